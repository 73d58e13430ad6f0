"""Generalised linear models: one loss, and a file for each family."""
