"""The simulation designs of the papers. Each returns the data with the truth."""

from grouppanel.simulate._blocked import blocked
from grouppanel.simulate._linear import dynamic, linear
from grouppanel.simulate._midas import MixedSample, midas, midas_panel, okun
from grouppanel.simulate._nonlinear import logit, poisson, probit, quantile, quantile_intercepts
from grouppanel.simulate._sample import Sample
from grouppanel.simulate._time_effects import time_effects

__all__ = [
    "MixedSample",
    "Sample",
    "blocked",
    "dynamic",
    "linear",
    "logit",
    "midas",
    "midas_panel",
    "okun",
    "poisson",
    "probit",
    "quantile",
    "quantile_intercepts",
    "time_effects",
]
