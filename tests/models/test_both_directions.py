"""Real panels: differences that anyone can see are found, and placebos made of them show none."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.datasets import fertility
from support import real_panel, replicate

import grouppanel as gp

pytestmark = pytest.mark.filterwarnings("ignore::grouppanel.exceptions.GroupPanelWarning")
LEVELS, YEARS = {"intercept": "grouped"}, {"time_effects": True}
OLS, MEDIAN = gp.GroupedOLS, gp.GroupedQuantReg


def load(name):
    """With the columns id and t."""
    if name == "fertility":
        years = [str(year) for year in range(1960, 2012, 2)]
        data = fertility.load_pandas().data.melt("Country Code", years, "t", "y").dropna()
        return data.assign(id=data["Country Code"], t=data["t"].astype(int))
    data = getattr(gp.datasets, name)() if hasattr(gp.datasets, name) else real_panel(name)
    entity, time = (dict.fromkeys(names, new) for new, names in NAMES.items())
    return data.rename(columns=entity | time)


NAMES = {"id": ("person", "state", "country", "firm"), "t": ("year", "quarter")}
DIFFER = [
    ("wage_panel", OLS, "lwage ~ 1", LEVELS | YEARS),
    ("munnell", OLS, "log(gsp) ~ t", {}),
    ("munnell", MEDIAN, "log(gsp) ~ t", {}),
    ("fertility", OLS, "y ~ t", {}),
    ("guns", MEDIAN, "log(violent) ~ 1", LEVELS),
    ("phillips_sul_gdp", OLS, "diff(log(gdp)) ~ 1", LEVELS | YEARS),
    ("controls/beer", OLS, "y ~ x", LEVELS | {"common": ["x"]}),
    ("controls/electricity", OLS, "y ~ x", {}),
]
ORDINARY = [
    ("munnell", OLS, "log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp", {}),
    ("grunfeld", MEDIAN, "invest ~ value + capital", YEARS),
    ("state_quarterly", OLS, "diff(unemployment_rate) ~ diff(log(real_gdp))", YEARS),
]


@pytest.mark.parametrize("case", DIFFER + ORDINARY, ids=lambda case: f"{case[0]} {case[2]}")
def test_controls(case):
    name, model_class, formula, options = case
    results = model_class(formula, load(name), entity="id", time="t", **options).fit(max_groups=3)
    found = results.heterogeneity()
    assert (results.entity_bse.median() <= 1.1 * results.entity_params.std()).all()
    assert ((found.mean - results.entity_params.mean()).abs() < found.mean_group.bse).all()
    if case in DIFFER:
        assert found.verdict != "none" and results.homogeneity_test().pvalue < 0.01


def test_a_real_outcome_on_unrelated_walks():
    states = gp.datasets.munnell()

    def alarms(seed):
        steps = pd.Series(np.random.default_rng(seed).normal(size=len(states)))
        data = states.assign(x=steps.groupby(states["state"]).cumsum())
        model = OLS("log(gsp) ~ x", data, entity="state", time="year", **YEARS)
        two = model.fit(2, n_starts=1)
        tests = two.selective_test(1, 2), two.homogeneity_test()
        return *(test.pvalue < 0.05 for test in tests), model.fit(max_groups=2).n_groups > 1

    assert (replicate(alarms, 25).mean(axis=0) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 25)).all()
