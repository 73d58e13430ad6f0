"""Panels in which all entities have the same slopes, but which are as awkward as real ones."""

from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import pandas as pd

import grouppanel as gp
from benchmarks._common import DATA, KEYS


@dataclass(frozen=True)
class Arrays:
    """A balanced panel: ``x`` is (terms, N, T) and ``y`` is (N, T)."""

    x: np.ndarray
    y: np.ndarray
    time_effects: bool = True

    def frame(self):
        entity, time = np.indices(self.y.shape).reshape(2, -1)
        terms = {f"x{j}": column.ravel() for j, column in enumerate(self.x, 1)}
        return pd.DataFrame({"entity": entity, "time": time, "y": self.y.ravel(), **terms})

    def model(self, model_class=gp.GroupedOLS, **options):
        formula = "y ~ " + " + ".join(f"x{j + 1}" for j in range(len(self.x)))
        options.setdefault("time_effects", self.time_effects)
        return model_class(formula, self.frame(), **KEYS, **options)


def autoregressive(shocks, rho):
    """Stationary with a variance of one, from standard normal (N, T) shocks."""
    series = shocks.copy()
    for t in range(1, series.shape[1]):
        series[:, t] = rho * series[:, t - 1] + np.sqrt(1 - rho**2) * shocks[:, t]
    return series


def _differing(x, e, rng):
    return autoregressive(x, 0.8), autoregressive(e, rng.uniform(0, 0.9, len(e)))


def _crisis(x, e, rng):
    size, middle = np.ones(x.shape[1]), x.shape[1] // 2
    size[middle - 1 : middle + 2] = 4
    return x * size, e * size


def _factors(x, e, rng, *, spread, shared):
    factors = rng.normal(size=(1 if shared else 2, 1, x.shape[1]))
    return np.array([x, e]) + rng.normal(1, spread, (2, len(x), 1)) * factors


# Each turns independent normal regressors and errors into those of a design.
SHAPES = {
    "independent": lambda x, e, rng: (x, e),
    "persistence differs": _differing,
    "random walks": lambda x, e, rng: (x.cumsum(axis=1), e.cumsum(axis=1)),
    "a crisis": _crisis,
    "separate factors": partial(_factors, spread=1, shared=False),
    "one factor in both": partial(_factors, spread=0.7, shared=True),
}


def simulated(name, seed, n_entities=50, n_periods=40, gap=0.0):
    """The slope is one; or half the entities have it ``gap`` above the others."""
    rng = np.random.default_rng([seed, 13])
    x, e = SHAPES[name](*rng.normal(size=(2, n_entities, n_periods)), rng)
    slopes = 1 + gap * (np.arange(n_entities)[:, None] % 2 - 0.5)
    return Arrays(x[None], rng.normal(size=(n_entities, 1)) + slopes * x + e)


@cache
def _real():
    """The outcomes in levels, and the regressions. Only the first of each ships with a package."""

    def table(data, entity, time):
        return lambda column: data.set_index([entity, time])[column].unstack().to_numpy(float)

    annual = table(gp.datasets.munnell(), "state", "year")
    outcomes = {"output": 100 * np.log(annual("gsp"))}
    growth, change = np.diff(outcomes["output"]), np.diff(annual("unemp"))
    regressions = {"annual Okun": Arrays(growth[None], change)}
    if DATA.exists():
        quarterly = table(pd.read_csv(DATA / "state_quarterly.csv"), "state", "quarter")
        world = table(pd.read_csv(DATA / "wdi_co2.csv"), "country", "year")
        outcomes["unemployment"] = quarterly("unemployment_rate")
        outcomes["crime"] = np.log(
            table(pd.read_csv(DATA / "guns.csv"), "state", "year")("violent")
        )
        outcomes["CO2"] = np.log(world("co2_pc"))
        growth = 100 * np.diff(np.log(quarterly("real_gdp")))
        okun = regressions["quarterly Okun"] = Arrays(
            growth[None], np.diff(outcomes["unemployment"])
        )
        regressions["quarterly Okun, no time effects"] = replace(okun, time_effects=False)
        causes = np.array([np.log(world("gdp_pc_current")), world("imports_pct_gdp") / 100])
        regressions["CO2"] = Arrays(causes, outcomes["CO2"], time_effects=False)
    return outcomes, regressions


@cache
def _residuals(name):
    """Around each entity's own slopes."""
    real = _real()[1][name]
    alone = real.model().fit(groups=pd.Series(np.arange(len(real.y))), cov_type="nonrobust")
    return alone.resid.to_numpy().reshape(real.y.shape)


def unrelated(name, seed):
    """A real outcome on a random walk."""
    y = _real()[0][name]
    return Arrays(np.random.default_rng([seed, 14]).normal(size=(1, *y.shape)).cumsum(axis=2), y)


def shifted(name, seed):
    """Real regressors, and real residuals that are rotated in time and signed by entity."""
    real, rng = _real()[1][name], np.random.default_rng([seed, 15])
    n_entities, n_periods = real.y.shape
    periods = (rng.choice([-1, 1]) * np.arange(n_periods) + rng.integers(n_periods)) % n_periods
    errors = _residuals(name)[:, periods] * rng.choice([-1, 1], (n_entities, 1))
    return replace(real, y=real.x.sum(axis=0) + errors)


def signed(name, seed):
    """The same, but each pair of periods gets one sign, so the entities stay dependent."""
    real, rng = _real()[1][name], np.random.default_rng([seed, 16])
    pair = (np.arange(real.y.shape[1]) + rng.integers(2)) // 2
    signs = rng.choice([-1, 1], pair.max() + 1)[pair]
    return replace(real, y=real.x.sum(axis=0) + _residuals(name) * signs)


def designs():
    """Functions of a seed, by name."""
    outcomes, regressions = _real()
    found = {name: partial(simulated, name) for name in SHAPES}
    found |= {f"{name}, unrelated": partial(unrelated, name) for name in outcomes}
    for name in regressions:
        found |= {f"{name}, {how.__name__}": partial(how, name) for how in (shifted, signed)}
    return found
