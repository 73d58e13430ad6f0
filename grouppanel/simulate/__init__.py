"""The simulation designs of the papers. Each returns the data with the truth."""

from grouppanel.simulate._linear import dynamic, linear
from grouppanel.simulate._nonlinear import logit, quantile, quantile_intercepts
from grouppanel.simulate._sample import Sample

__all__ = ["Sample", "dynamic", "linear", "logit", "quantile", "quantile_intercepts"]
