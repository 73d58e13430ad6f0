"""One small panel for each model class, on which the contract and input tests run."""

from dataclasses import dataclass, field
from functools import cache

import pytest
from support import KEYS

import grouppanel as gp
from grouppanel import simulate


@dataclass(frozen=True, eq=False)
class Case:
    """Every panel has the columns entity, time (integers), y, x1 and x2."""

    name: str
    model_class: type
    generate: object
    formula: str = "y ~ x1 + x2"
    options: dict = field(default_factory=dict)
    n_groups: object = 3
    binary: bool = False

    @property
    def data(self):
        return _data(self).copy()

    def model(self, data=None, formula=None, **options):
        data = self.data if data is None else data
        return self.model_class(
            formula or self.formula, data, **{**KEYS, **self.options, **options}
        )

    def fit(self, data=None, formula=None, **options):
        return self.model(data, formula, **options).fit(self.n_groups)

    @property
    def clean(self):
        return _clean(self)


@cache
def _data(case):
    return case.generate()


@cache
def _clean(case):
    return case.fit()


def _endogenous():
    data = simulate.linear(24, 24, delta=1).data
    noise = simulate.linear(24, 24, seed=1).data
    return data.assign(x3=noise["x1"], z=noise["x1"] + 0.3 * noise["x2"], y=data["y"] + noise["x1"])


CASES = [
    Case("ols", gp.GroupedOLS, lambda: simulate.linear(24, 24, delta=0.7).data),
    Case("iv", gp.GroupedIV, _endogenous, "y ~ x1 + x2 + [x3 ~ z]"),
    Case(
        "logit",
        gp.GroupedLogit,
        lambda: simulate.logit(24, 48, slopes=[[-1, 1], [0, 1], [1, 1]]).data,
        binary=True,
    ),
    # An odd number of periods makes each entity's median unique.
    Case("quantile", gp.GroupedQuantReg, lambda: simulate.quantile(24, 25, model=4).data),
]

every_model = pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
