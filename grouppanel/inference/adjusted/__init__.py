"""Coefficients and errors that allow for the grouping, by integrating the labels out."""
