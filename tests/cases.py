"""One small data set for each kind of model, on which the contract and input tests run."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import KEYS

import grouppanel as gp
from grouppanel import simulate


@dataclass(frozen=True, eq=False)
class Case:
    """The data have the columns entity, time (the years from 2001), y, x1 and x2.

    Attributes
    ----------
    linear
        False where the mean is not linear in the coefficients, which then ignore the units of y.
    panel
        False for one series. It has no entities, and so no groups, effects or roles of terms.
    entity_estimates
        False where no entity has estimates of its own.
    grouped_time_effects
        If so, they absorb every function of time alone, and ``params`` lists them.
    """

    name: str
    model_class: type
    generate: object
    formula: str = "y ~ x1 + x2"
    options: dict = field(default_factory=dict)
    n_groups: object = 3
    binary: bool = False
    linear: bool = True
    panel: bool = True
    entity_estimates: bool = True
    grouped_time_effects: bool = False

    @property
    def data(self):
        return _data(self).copy()

    def model(self, data=None, formula=None, **options):
        data = self.data if data is None else data
        formula, options = formula or self.formula, {**KEYS, **self.options, **options}
        if "blocks" in options:  # tests rewrite the second term
            options["blocks"] = [["x1"], [formula.split(" + ")[1]]]
        if not self.panel:  # every term of one series is common
            options = {k: v for k, v in options.items() if k not in ("entity", "common")}
        return self.model_class(formula, data, **options)

    def estimate(self, model, **options):
        """``model.fit``, with the true number of groups if it has any."""
        return model.fit(self.n_groups, **options) if self.panel else model.fit(**options)

    def fit(self, data=None, formula=None, **options):
        return self.estimate(self.model(data, formula, **options))

    @property
    def cov_types(self):
        """The analytic ones, of which the default is first."""
        of_series = ["HAC", "robust", "nonrobust"]
        return ["cluster", *of_series, "driscoll-kraay"] if self.panel else of_series

    @property
    def clean(self):
        return _clean(self)


@cache
def _data(case):
    data = case.generate()
    return data.assign(time=data["time"] + 2000)


@cache
def _clean(case):
    return case.fit()


def _endogenous():
    data = simulate.linear(24, 24, delta=1).data
    noise = simulate.linear(24, 24, seed=1).data
    return data.assign(x3=noise["x1"], z=noise["x1"] + 0.3 * noise["x2"], y=data["y"] + noise["x1"])


MONTHLY = pd.DataFrame(
    {
        "month": pd.period_range("2000-01", "2092-12", freq="M"),
        "m": np.random.default_rng(0).normal(size=93 * 12),
    }
)
MIXED = {"high_freq": MONTHLY, "high_freq_time": "month"}


def _linear():
    return simulate.linear(24, 24, delta=0.7).data


def _two_types_in_each_block():
    return simulate.linear(24, 24, slopes=[[0, 0], [0, 1.5], [1.5, 0], [1.5, 1.5]]).data


def _paths():
    # With 23 periods, a column that cycles through the rows is no function of time.
    sample = simulate.linear(24, 23, delta=0.7)
    data = sample.data
    return data.assign(y=data["y"] + np.sin(data["time"] * data["entity"].map(sample.groups)))


def _one_series():
    return simulate.linear(1, 92, slopes=[1, 1]).data


CASES = [
    Case("ols", gp.GroupedOLS, _linear),
    Case("iv", gp.GroupedIV, _endogenous, "y ~ x1 + x2 + [x3 ~ z]"),
    # Lags of y, or longer ones, would reach levels and rows that the shared tests shift and drop.
    Case("gmm", gp.GroupedIV, _endogenous, "y ~ x1 + x2 + [x3 ~ gmm(z, 0, 1, collapse=True)]"),
    Case(
        "logit",
        gp.GroupedLogit,
        lambda: simulate.logit(24, 48, slopes=[[-1, 1], [0, 1], [1, 1]]).data,
        binary=True,
        linear=False,
    ),
    Case(
        "probit",
        gp.GroupedProbit,
        lambda: simulate.probit(24, 48).data,
        binary=True,
        linear=False,
    ),
    Case(
        "poisson",
        gp.GroupedPoisson,
        lambda: simulate.poisson(24, 24, rate=6, overdispersion=0.05).data,
        options={"exposure": "exposure"},
        linear=False,
    ),
    # An odd number of periods makes each entity's median unique.
    Case("quantile", gp.GroupedQuantReg, lambda: simulate.quantile(24, 25, model=4).data),
    Case(
        "blocked",
        gp.BlockedOLS,
        _two_types_in_each_block,
        options={"blocks": [["x1"], ["x2"]]},
        n_groups=(2, 2),
    ),
    Case("midas", gp.GroupedMIDAS, _linear, "y ~ x1 + x2 + midas(m, degree=0, harmonics=0)", MIXED),
    Case("okun", gp.MixedFreqOkun, _linear, "y ~ x1 + x2 + midas(m, degree=1, harmonics=0)", MIXED),
    Case(
        "time effects",
        gp.GroupedOLS,
        _paths,
        options={"time_effects": "grouped"},
        entity_estimates=False,
        grouped_time_effects=True,
    ),
    Case(
        "series",
        gp.MIDAS,
        _one_series,
        "y ~ x1 + x2 + midas(m, degree=1, harmonics=0)",
        MIXED,
        n_groups=None,
        panel=False,
        entity_estimates=False,
    ),
]
PANELS = [case for case in CASES if case.panel]


def models_with(**capabilities):
    """Run a test on the cases whose fields have these values."""
    cases = [c for c in CASES if all(getattr(c, k) == v for k, v in capabilities.items())]
    assert cases
    return pytest.mark.parametrize("case", cases, ids=lambda case: case.name)


every_model = models_with()
every_panel = models_with(panel=True)
