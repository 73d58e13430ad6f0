"""A small panel with every kind of column, and least squares on it by another route."""

import numpy as np
import pandas as pd
from support import KEYS

import grouppanel as gp

_rng = np.random.default_rng(0)
DATA = pd.DataFrame({"entity": np.repeat(range(6), 16), "time": np.tile(range(2001, 2017), 6)})
DATA[["x", "z", "y"]] = _rng.normal(size=(len(DATA), 3))
DATA["w"], DATA["k"] = np.exp(DATA["z"]), _rng.integers(1, 4, len(DATA))
DATA["size"] = DATA["k"].map({1: "large", 2: "medium", 3: "small"})
DATA[["a", "b", "c"]] = _rng.uniform(size=(len(DATA), 3)) < 0.5


def earlier(column, k=1):
    return DATA.groupby("entity")[column].shift(k)


def slopes(columns, data=DATA):
    """Of y on these columns and a dummy for each entity."""
    terms = np.column_stack(columns).astype(float)
    design = np.column_stack([terms, pd.get_dummies(data["entity"], dtype=float)])
    rows = ~np.isnan(design).any(axis=1) & data["y"].notna()
    return np.linalg.lstsq(design[rows], data["y"][rows], rcond=None)[0][: terms.shape[1]]


def model(terms, data=DATA, **options):
    return gp.GroupedOLS(f"y ~ {terms}", data, **KEYS, **options)
