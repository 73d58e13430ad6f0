"""An unbalanced linear panel with known groups, for the tests of least squares and covariances."""

import numpy as np
import pandas as pd
from linearmodels import PanelOLS
from support import KEYS, interacted, unbalance

import grouppanel as gp

SAMPLE = gp.simulate.linear(30, 12, n_regressors=4, autocorrelation=0.3)

DATA = unbalance(SAMPLE.data).assign(w=lambda d: np.exp(np.sin(d.index)))

FORMULA = "y ~ x1 + x2 + x3"


def fit(data=DATA, cov_type="cluster", cov_kwds=None, **options):
    model = gp.GroupedOLS(FORMULA, data, **KEYS, **{"common": ["x3"], **options})
    return model.fit(groups=SAMPLE.groups, cov_type=cov_type, cov_kwds=cov_kwds)


def panel_ols(results, weights=None, **effects):
    index = pd.MultiIndex.from_frame(DATA[["entity", "time"]])
    design = interacted(DATA, results.groups, ["x1", "x2"], ["x3", "Intercept"]).set_axis(index)
    weights = None if weights is None else DATA[weights].set_axis(index)
    return PanelOLS(
        DATA["y"].set_axis(index), design, weights=weights, entity_effects=True, **effects
    )


def dummies(data, *columns):
    return pd.concat(
        [pd.get_dummies(data[c], prefix=c, drop_first=j > 0) for j, c in enumerate(columns)], axis=1
    ).astype(float)
