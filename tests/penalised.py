"""Small dense problems and a general optimiser, for the tests of fusion and the C-Lasso."""

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from support import KEYS, unbalance

import grouppanel as gp

KINDS = ["plain", "common term", "time effects", "rank deficient"]


def small_problem(kind, n_entities=6):
    """Estimates, and from the raw rows the sum of squares as a function of working coordinates."""
    data = unbalance(gp.simulate.linear(n_entities, 12, delta=0.8, n_regressors=3, seed=4).data)
    if kind == "rank deficient":
        data = data.assign(x2=data["x2"].where(data["entity"] != 2, 1.0))
    options = {"common term": {"common": ["x3"]}, "time effects": {"time_effects": True}}
    formula = "y ~ x1 + x2" + (" + x3" if kind == "common term" else "")
    model = gp.GroupedOLS(formula, data, **KEYS, **options.get(kind, {}))
    estimates = model.fit(1)._estimates
    entities = pd.get_dummies(data["entity"]).to_numpy(float)
    common = {"common term": data[["x3"]], "time effects": pd.get_dummies(data["time"])}
    free = np.column_stack([entities, common.get(kind, data[[]])]).astype(float)
    net = np.eye(len(data)) - free @ np.linalg.pinv(free)
    x = data[["x1", "x2"]].to_numpy()
    y = net @ (data["y"] - x @ estimates.origin)
    design = net @ (entities[:, :, None] * (x @ estimates.basis)[:, None]).reshape(len(data), -1)
    return estimates, design, y


def smoothed_minimum(objective, start):
    """BFGS on ``objective(x, smoothing)`` with its gradient, as the smoothing goes to zero."""
    for smoothing in (1e-2, 1e-3, 1e-4, 1e-5, 1e-6):
        start = minimize(objective, start, (smoothing,), jac=True, options={"gtol": 1e-8}).x
    return start
