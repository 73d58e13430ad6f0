"""What each model adds to the results."""
