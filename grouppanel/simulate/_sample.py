"""A simulated panel with its truth, and the random parts that the designs share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import integer, one_of
from grouppanel._typing import Floats, Ints


@dataclass(frozen=True, repr=False)
class Sample:
    """A simulated panel.

    Attributes
    ----------
    data : pandas.DataFrame
        With the columns ``entity``, ``time``, ``y`` and the regressors.
    formula : str
        The model that generated it.
    groups : pandas.Series
        Each entity's true group, from 1.
    params : pandas.DataFrame
        The true grouped coefficients, group by term. For a quantile design, those at the median.
    """

    data: pd.DataFrame
    formula: str
    groups: Any
    params: Any

    def __repr__(self) -> str:
        return f"<Sample of {self.formula}: {len(self.groups):,} entities, {len(self.data):,} rows>"


def start(
    n_entities: int, n_periods: int, seed: Any
) -> tuple[np.random.Generator, tuple[int, int]]:
    """The generator, and the checked shape of the panel."""
    shape = integer("n_entities", n_entities, 1), integer("n_periods", n_periods, 1)
    return np.random.default_rng(seed), shape


def long_frame(columns: dict[str, Floats], first_period: int = 1) -> pd.DataFrame:
    """(N, T) arrays as a long frame."""
    n_entities, n_periods = next(iter(columns.values())).shape
    index = {
        "entity": np.repeat(np.arange(1, n_entities + 1), n_periods),
        "time": np.tile(np.arange(n_periods) + first_period, n_entities),
    }
    return pd.DataFrame({**index, **{name: values.ravel() for name, values in columns.items()}})


def pack(
    data: pd.DataFrame, formula: str, labels: Ints, params: Floats, terms: list[str]
) -> Sample:
    """A sample from labels that start at zero."""
    groups = pd.Series(labels + 1, pd.RangeIndex(1, len(labels) + 1, name="entity"), name="group")
    numbers = pd.RangeIndex(1, len(params) + 1, name="group")
    return Sample(data, formula, groups, pd.DataFrame(params, numbers, terms, dtype=float))


def equal_groups(n_entities: int, n_groups: int) -> Ints:
    """Consecutive groups, as equal in size as they can be."""
    return np.arange(n_entities) * n_groups // n_entities


def noise(rng: np.random.Generator, kind: str, shape: tuple[int, ...], *, unit: bool) -> Floats:
    """Normal, t(3) or centred chi-squared(3) errors; ``unit`` scales them to variance one."""
    kind = one_of("errors", kind, ("normal", "t3", "chi2"))
    if kind == "t3":
        return rng.standard_t(3, shape) / (np.sqrt(3) if unit else 1)
    if kind == "chi2":
        return (rng.chisquare(3, shape) - 3) / (np.sqrt(6) if unit else 1)
    return rng.standard_normal(shape)


def autoregress(innovations: Floats, rho: float) -> Floats:
    """A stationary AR(1) along the last axis, with the innovations' variance."""
    series = innovations.copy()
    for t in range(1, series.shape[-1] if rho else 0):
        series[..., t] = rho * series[..., t - 1] + np.sqrt(1 - rho**2) * series[..., t]
    return series
