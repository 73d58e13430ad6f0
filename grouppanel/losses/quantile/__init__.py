"""Quantile regression: the check loss, its solvers and its densities."""
