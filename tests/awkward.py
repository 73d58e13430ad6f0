"""Panels with persistent errors, a crisis or shared shocks, whose slopes are known."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from support import KEYS

import grouppanel as gp


def frame(kind, seed=0, n=30, periods=24, gap=0.0):
    """The slope of y on x is one, less half the ``gap`` in even entities and more in odd ones."""
    rng = np.random.default_rng([seed, 31])
    x, e = rng.normal(size=(2, n, periods))
    f, g = rng.normal(size=(2, periods))
    own = rng.normal(1, 0.8, (2, n, 1))
    swell = 1 + 3 * np.isin(np.arange(periods), [5, 6])
    x, e = {
        "plain": lambda: (x, e),
        "unequal": lambda: (x, e * np.exp(own[0])),
        "walks": lambda: (x.cumsum(1), e.cumsum(1)),
        "smooth": lambda: (x.cumsum(1), lfilter([1], [1, -1.7, 0.7], e)),
        "half persistent": lambda: (x.cumsum(1), np.where(own[0] > 1, e.cumsum(1), e)),
        "crisis": lambda: (x * swell, e * swell),
        "two factors": lambda: (x + own[0] * f, e + own[1] * g),
        "one factor": lambda: (x + own[0] * f, e + own[1] * f),
    }[kind]()
    entity, time = np.indices(x.shape)
    y = (1 + gap * (entity % 2 - 0.5)) * x + e + rng.normal(size=(n, 1))
    columns = {"entity": entity, "time": time, "x": x, "y": y}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def model(kind, seed=0, model_class=gp.GroupedOLS, *, n=30, periods=24, gap=0.0, **options):
    return model_class("y ~ x", frame(kind, seed, n, periods, gap), **KEYS, **options)


def assert_size(pvalues):
    """At most 5% and about 30% are below those levels, within three standard errors."""
    pvalues = np.ravel(pvalues)
    error = 3 / np.sqrt(len(pvalues))
    assert np.mean(pvalues < 0.05) < 0.05 + error * np.sqrt(0.05 * 0.95)
    assert abs(np.mean(pvalues < 0.3) - 0.3) < error * np.sqrt(0.3 * 0.7)
