"""Summaries and plots, as functions of results."""
