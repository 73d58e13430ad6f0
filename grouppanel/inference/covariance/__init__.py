"""The covariance of a refit: a file for each ``cov_type``."""
