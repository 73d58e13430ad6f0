"""Results, summaries and plots."""
