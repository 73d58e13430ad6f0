"""Panels with any true slopes, for the tests of overlapping groups and of the verdict."""

import numpy as np
import pandas as pd
from scipy.special import expit
from support import KEYS

import grouppanel as gp


def two_groups(n_entities, seed, low=0.7, high=1.3, share=0.5):
    return np.where(np.random.default_rng([seed, 1]).uniform(size=n_entities) < share, low, high)


def normal_spread(n_entities, seed, sd=0.4):
    return np.random.default_rng([seed, 1]).normal(1, sd, n_entities)


def panel(slopes, n_periods, seed, binary=False):
    """y = a_i + b_i x + e with standard normal x, a and e, or the logit of the same index."""
    rng, shape = np.random.default_rng(seed), (len(slopes), n_periods)
    x, z = rng.normal(size=(2, *shape))
    index = rng.normal(size=(len(slopes), 1)) + np.asarray(slopes)[:, None] * x
    y = 1.0 * (rng.uniform(size=shape) < expit(index)) if binary else index + rng.normal(size=shape)
    columns = dict(
        zip(("entity", "time", "y", "x", "z"), (*np.indices(shape), y, x, z), strict=True)
    )
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def ols(slopes, n_periods, seed=0):
    return gp.GroupedOLS("y ~ x", panel(slopes, n_periods, seed), **KEYS)


def prose(summary):
    """Its text without the line breaks."""
    return " ".join(str(summary).split())
