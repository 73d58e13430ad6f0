"""Real panels give the figures that are known for them."""

import numpy as np
import pytest
from support import real_panel

import grouppanel as gp
from grouppanel.exceptions import DroppedEntityWarning

STATES = {"entity": "state", "time": "year"}
COUNTRIES = {"entity": "country", "time": "year"}


@pytest.mark.parametrize(
    ("name", "entities", "periods"),
    [
        ("munnell", 48, 17),
        ("french", 30, 819),
        ("wage_panel", 545, 8),
        ("jobtraining", 157, 3),
        ("grunfeld", 11, 20),
    ],
)
def test_bundled_panels_are_long_and_balanced(name, entities, periods):
    keys = getattr(gp.datasets, name)().iloc[:, :2]
    assert list(keys.nunique()) == [entities, periods]
    assert len(keys) == len(keys.drop_duplicates()) == entities * periods


def test_french_portfolios_group_by_size():
    model = gp.GroupedQuantReg(
        "excess_return ~ smb + market", gp.datasets.french(), entity="portfolio", time="month"
    )
    results = model.fit(2)
    assert set(results.groups.filter(like="S5")) == {1} and set(
        results.groups.filter(like="S1")
    ) == {2}
    assert results.group_params["market"].between(0.9, 1.1).all()


def test_co2_groups_are_the_papers_but_barely_differ():
    data = real_panel("wdi_co2")
    model = gp.GroupedOLS(
        "np.log(co2_pc) ~ np.log(gdp_pc_current) + I(imports_pct_gdp / 100)", data, **COUNTRIES
    )
    np.testing.assert_allclose(
        model.fit(groups="paper_group").group_params, [[0.02, 0], [0.42, 0.43]], atol=0.01
    )
    assert model.fit().n_groups == 1
    results = model.fit(2)
    assert (
        gp.metrics.accuracy(data.groupby("country")["paper_group"].first(), results.groups) >= 0.9
    )
    test = results.selective_test(1, 2)
    assert test.naive_pvalue < 1e-5 and test.pvalue > 0.05
    alike = results.homogeneity_test()  # the errors are nearly random walks, which Delta ignores
    assert alike.delta_adjusted_pvalue < 1e-10 and alike.pvalue > 0.05


@pytest.mark.parametrize("model_class", [gp.GroupedOLS, gp.GroupedQuantReg])
def test_states_whose_law_never_changes(model_class):
    data = real_panel("guns")
    switches = data.groupby("state")["law"].nunique() > 1
    both = model_class("np.log(violent) ~ law + np.log(income)", data, **STATES).fit(2)
    assert len(both.groups) == 51
    assert both.entity_params["law"].notna().equals(switches.rename("law"))
    with pytest.warns(DroppedEntityWarning):
        alone = model_class("np.log(violent) ~ law", data, **STATES, time_effects=True).fit(2)
    assert list(alone.groups.index) == list(switches.index[switches])
    assert alone.nobs == len(data) and alone.params.iloc[0] < 0 < alone.params.iloc[1]


def test_no_country_is_lost_to_separation():
    model = gp.GroupedLogit(
        "war ~ war_lag + gdp_growth + pop_growth", real_panel("civil_war"), **COUNTRIES
    )
    results = model.fit(2)
    assert results.converged and len(results.groups) == 38
    assert np.isfinite(results.entity_params["gdp_growth"]).all()
    assert (results.group_params["war_lag"] > 3).all()


def test_commuting_zones():
    data = real_panel("cz_mobility").set_index("cz")
    with pytest.warns(DroppedEntityWarning, match="146 entities"):
        results = gp.group_estimates(data["theta25"], se=data["se25"])
    assert results.nobs == 595 and results.n_groups <= 3


def test_five_year_steps():
    data = real_panel("democracy")
    model = gp.GroupedOLS(
        "democracy ~ democracy_lag + log_income_lag",
        data,
        **COUNTRIES,
        intercept="common",
        time_effects=True,
    )
    np.testing.assert_allclose(model.fit(1).group_params.loc[1], [0.665, 0.083], atol=0.001)
    assert gp.GroupedOLS("democracy ~ lag(democracy)", data, **COUNTRIES).fit(1).nobs == 90 * 6


@pytest.mark.filterwarnings("ignore::grouppanel.exceptions.SelectionWarning")
def test_a_cycle_that_the_states_share_makes_no_groups():
    okun = "diff(unemployment_rate) ~ diff(100 * np.log(real_gdp))"
    results = gp.GroupedOLS(
        okun, real_panel("state_quarterly"), entity="state", time="quarter"
    ).fit()
    assert results.n_groups == 1 and results.homogeneity_test().pvalue > 0.5
