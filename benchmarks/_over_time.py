"""Panels whose grouped column is a function of time: a level, trend, step or shared series."""

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

import grouppanel as gp
from benchmarks._common import KEYS
from benchmarks._placebos import autoregressive

COLUMNS = {
    "level": lambda t, rng: np.ones(len(t)),
    "trend": lambda t, rng: (t - t.mean()) / t.std(),
    "step": lambda t, rng: 2.0 * (t >= len(t) / 2),
    "shared series": lambda t, rng: rng.normal(size=len(t)),
}


def model(
    column,
    seed,
    *,
    rho=0.0,
    n_entities=60,
    n_periods=30,
    sd=0.0,
    errors="normal",
    unbalanced=False,
    model_class=gp.GroupedOLS,
):
    """y = b_i z_t + e, where b_i has that ``sd`` and e is an AR(1) with a variance of one.

    Other ``errors`` have "unequal" sizes, a "shared" cycle that all feel alike or a "factor" that
    they feel unequally, are random "walks", or give a "logit" or "poisson" outcome.
    """
    rng, shape = np.random.default_rng([seed, 22]), (n_entities, n_periods)
    z = COLUMNS[column](np.arange(n_periods), rng)
    shocks = rng.normal(size=shape)
    e = shocks.cumsum(axis=1) if errors == "walks" else autoregressive(shocks, rho)
    cycle = autoregressive(rng.normal(size=(1, n_periods)), rho)
    if errors == "unequal":
        e *= np.exp(rng.normal(0, 0.5, (n_entities, 1)))
    elif errors == "shared":
        e += 2 * cycle
    elif errors == "factor":
        e += rng.normal(1, 0.5, (n_entities, 1)) * cycle
    mean = rng.normal(0, sd, (n_entities, 1)) * z
    if column != "level":
        mean += rng.normal(0, 0.5, (n_entities, 1))
    y = mean + e
    if errors == "logit":
        y = 1.0 * (ndtr(e) < expit(mean))
    elif errors == "poisson":
        y = rng.poisson(np.exp(1 + mean + 0.3 * e))
    entity, time = np.indices(shape).reshape(2, -1)
    data = pd.DataFrame({"entity": entity, "time": time, "y": y.ravel(), "z": z[time]})
    if unbalanced:
        data = data[(rng.uniform(size=shape) < rng.uniform(0.5, 1, (n_entities, 1))).ravel()]
    if column == "level":
        return model_class("y ~ 1", data, **KEYS, intercept="grouped")
    return model_class("y ~ z", data, **KEYS)
