"""Least squares within entities and across them, on which every loss is built."""
