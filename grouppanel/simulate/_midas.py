"""The designs of Rho, Liu and Ahn, sections 2.2 and 3.3, and a panel like their application."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import integer, one_of
from grouppanel._typing import Floats, Ints
from grouppanel.exceptions import OptionError
from grouppanel.midas.weight_basis import WeightBasis
from grouppanel.simulate._sample import Sample, autoregress, equal_groups, long_frame, pack, start

SHAPES = ("exponential", "hump", "linear", "cyclical", "discrete")
_WEEKS, _YEARS_BEFORE = 13, 1  # in a quarter; of claims before the first quarter


@dataclass(frozen=True, repr=False)
class MixedSample(Sample):
    """A simulated panel at two frequencies.

    Attributes
    ----------
    high_freq : pandas.DataFrame
        The long frame for ``high_freq=``.
    weights : pandas.DataFrame
        The true weights, group by position. ``params`` has their sum.
    """

    high_freq: pd.DataFrame
    weights: pd.DataFrame


def midas(
    n_periods: int = 100,
    m: int = 20,
    *,
    shape: str = "exponential",
    scale: float = 0.2,
    error_sd: float = 0.125,
    seed: Any = 0,
) -> MixedSample:
    """One series that depends on an AR(1) of a higher frequency: section 2.2 of Rho, Liu and Ahn.

    Parameters
    ----------
    n_periods : int
    m : int
        High-frequency observations in a period.
    shape : {"exponential", "hump", "linear", "cyclical", "discrete"}
        That of the weights.
    scale : float
        Multiplies the weights: the paper's alpha_1.
    error_sd : float
    seed : int or sequence of int

    Returns
    -------
    MixedSample
        For ``MIDAS``. ``data`` has ``time`` (1, 2, ...) and ``y``; ``high_freq`` has ``time``
        (1, 1 + 1/m, ...) and ``x``.
    """
    sample = _design(1, n_periods, m, [shape], scale, error_sd, 0.5, seed)
    data, high_freq = (frame.drop(columns="entity") for frame in (sample.data, sample.high_freq))
    return replace(sample, data=data, high_freq=high_freq)


def midas_panel(
    n_entities: int = 30,
    n_periods: int = 100,
    m: int = 20,
    *,
    shapes: Sequence[str] = ("cyclical", "exponential"),
    scale: float = 0.4,
    error_sd: float = 0.125,
    seed: Any = 0,
) -> MixedSample:
    """Equal groups of such series, without an intercept: section 3.3 of Rho, Liu and Ahn.

    Parameters
    ----------
    n_entities, n_periods, m : int
    shapes : sequence of str
        That of each group's weights, as in ``midas``.
    scale, error_sd, seed
        As in ``midas``.

    Returns
    -------
    MixedSample
        For ``GroupedMIDAS``, with ``entity`` in both frames.
    """
    shapes = [shapes] if isinstance(shapes, str) else shapes
    return _design(n_entities, n_periods, m, shapes, scale, error_sd, 0.0, seed)


def okun(
    n_entities: int = 51,
    n_periods: int = 56,
    *,
    delta: float = 1.0,
    error_sd: float = 0.15,
    seed: Any = 0,
) -> MixedSample:
    """Invented states with quarterly unemployment and output, and seasonal weekly claims.

    A national cycle and each state's own move output and claims. Three equal groups have Okun
    coefficients of -0.20, -0.12 and -0.04, and weights that add up to 1.2, 0.9 and 0.6.

    Parameters
    ----------
    n_entities : int
    n_periods : int
        Quarters from 2005Q1. Claims begin a year earlier, and end six weeks into the next quarter.
    delta : float
        Multiplies the differences between the groups. Zero gives one group.
    error_sd : float
    seed : int or sequence of int

    Returns
    -------
    MixedSample
        For ``MixedFreqOkun``. ``data`` has ``state``, ``quarter``, ``unemployment_rate`` and
        ``real_gdp``; ``high_freq`` has ``state``, ``week_ending`` and ``claims``.
    """
    rng, _ = start(n_entities, n_periods, seed)
    _require_numbers(delta=delta, error_sd=error_sd)
    quarters = pd.period_range("2005Q1", periods=n_periods, freq="Q")
    first = quarters[0].start_time - pd.DateOffset(years=_YEARS_BEFORE)
    weeks = pd.date_range(
        first, (quarters[-1] + 1).start_time + pd.Timedelta(days=41), freq="W-SAT"
    )
    size = (n_entities, len(weeks))  # every number below is invented
    cycle = 0.12 * autoregress(rng.standard_normal(len(weeks)), 0.98)
    cycle = cycle + 0.12 * autoregress(rng.standard_normal(size), 0.97)
    claims = cycle + 0.08 * rng.standard_normal(size)
    angle = 2 * np.pi * np.asarray(weeks.day_of_year) / 365.25
    season = rng.uniform(0.5, 1.5, (n_entities, 1)) * (
        0.2 * np.cos(angle) + 0.1 * np.cos(2 * angle)
    )

    # The sum, and the line and two harmonics that give a rising, a flat and a falling shape.
    contrast = np.array([1.0, 0.0, -1.0] if delta else [0.0])[:, None] * delta
    slopes = -0.12 - 0.08 * contrast[:, 0]
    shapes = np.array([0.9, 0, 0, 0, 0, 0]) + contrast * [0.3, 0.25, 0.03, 0, 0, 0]
    labels, basis = equal_groups(n_entities, len(slopes)), WeightBasis(_WEEKS, 1, 2)
    growth = 0.5 + 0.8 * rng.standard_normal((n_entities, n_periods))
    change = error_sd * rng.standard_normal(growth.shape)
    for t, quarter in enumerate(quarters):
        inside = (weeks >= quarter.start_time) & (weeks <= quarter.end_time)
        growth[:, t] -= 2 * cycle[:, inside].mean(axis=1)
        weights = shapes[labels] @ basis.matrix(int(inside.sum())).T
        change[:, t] += slopes[labels] * growth[:, t] + (weights * claims[:, inside]).sum(axis=1)
    rate = np.cumsum(change - change.mean(axis=1, keepdims=True), axis=1)
    rate += rng.uniform(2.5, 4, (n_entities, 1)) - rate.min(axis=1, keepdims=True)
    level = rng.uniform(7, 10, (n_entities, 1))

    states = [f"S{number:0{len(str(n_entities))}d}" for number in range(1, n_entities + 1)]
    data = _by_state(
        states,
        "quarter",
        quarters.astype(str),
        unemployment_rate=rate,
        real_gdp=np.exp(level + 4 + np.cumsum(growth, axis=1) / 100),
    )
    weekly = _by_state(states, "week_ending", weeks, claims=np.exp(level + season + claims).round())
    output, term = "I(100 * diff(np.log(real_gdp)))", "midas(np.log(claims), seasonal='stl')"
    formula = f"diff(unemployment_rate) ~ {output} + {term}"
    params = np.column_stack([slopes, shapes[:, 0]])
    sample = pack(data, formula, labels, params, [output, f"{term}[sum]"])
    sample = replace(sample, groups=sample.groups.set_axis(pd.Index(states, name="state")))
    return _mixed(sample, weekly, shapes @ basis.matrix().T)


def _design(
    n_entities: int,
    n_periods: int,
    m: int,
    shapes: Sequence[str],
    scale: float,
    error_sd: float,
    intercept: float,
    seed: Any,
) -> MixedSample:
    from scipy.signal import lfilter

    rng, size = start(n_entities, n_periods, seed)
    m = integer("m", m, 2)
    _require_numbers(scale=scale, error_sd=error_sd)
    if not len(shapes):
        raise OptionError("shapes must name at least one shape.")
    weights = scale * np.array([_shape(name, m) for name in shapes])
    labels: Ints = equal_groups(n_entities, len(weights))
    shocks = rng.standard_normal((n_entities, n_periods * m))
    shocks[:, 0] /= np.sqrt(1 - 0.9**2)
    x = 0.5 / (1 - 0.9) + lfilter([1], [1, -0.9], shocks)
    y = intercept + error_sd * rng.standard_normal(size)
    y += np.einsum("ntm,nm->nt", x.reshape(*size, m), weights[labels])
    high_freq = long_frame({"x": x}, 0)
    high_freq["time"] = 1 + high_freq["time"] / m
    sums = weights.sum(axis=1, keepdims=True)
    sample = pack(long_frame({"y": y}), "y ~ midas(x)", labels, sums, ["midas(x)[sum]"])
    return _mixed(sample, high_freq, weights)


def _shape(name: str, m: int) -> Floats:
    """The weight functions of the paper's section 2.2, with its parameters."""
    name, j = one_of("shape", name, SHAPES), np.arange(m)
    if name == "linear":
        return (1 + 0.05 * (j - 1)) / (m + 0.05 * m * (m + 1) / 2)
    if name == "cyclical":
        return 100 / m**2 * np.sin(0.01 + 2 * np.pi * j / (m - 1))
    if name == "discrete":
        return 5 / m * (5 * j >= 4 * m)
    curve = np.exp(7e-4 * j - 6e-3 * j**2 if name == "exponential" else 0.08 * j * (1 - 2 * j / m))
    return curve / curve.sum()


def _mixed(sample: Sample, high_freq: pd.DataFrame, weights: Floats) -> MixedSample:
    positions = pd.RangeIndex(1, weights.shape[1] + 1, name="position")
    table = pd.DataFrame(weights, sample.params.index, positions)
    return MixedSample(**vars(sample), high_freq=high_freq, weights=table)


def _by_state(states: list[str], name: str, times: pd.Index, **columns: Floats) -> pd.DataFrame:
    index = pd.MultiIndex.from_product([states, times], names=["state", name])
    return pd.DataFrame({k: values.ravel() for k, values in columns.items()}, index).reset_index()


def _require_numbers(**options: Any) -> None:
    for name, value in options.items():
        if not isinstance(value, Real) or not 0 <= float(value) < np.inf:
            raise OptionError(f"{name} must be a number of at least 0, not {value!r}.")
