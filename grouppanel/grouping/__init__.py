"""From entity estimates to labels."""
