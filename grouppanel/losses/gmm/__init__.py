"""Instrumental variables: two-stage least squares, difference GMM, and a second step."""
