"""Batched solvers and refits: arrays in, arrays out.

In the formulas, n counts rows, N entities, T an entity's rows and K coefficients. X_i holds entity
i's regressors, D (with rows d_t) the regressors interacted with the groups, W the weights w_t, and
C each row's curvature. Unexplained numbers of 1e-5 or less are guards against rounding.
"""
