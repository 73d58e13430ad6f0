"""Tables for a paper: what they hold, and their formats."""
