"""What users are told of distinct groups, groups that merely fit best, layers and humps."""

import numpy as np
import pandas as pd
import pytest
from cases import models_with
from overlap import ols, panel, prose, two_groups
from support import KEYS, real_panel

import grouppanel as gp

pytestmark = pytest.mark.filterwarnings("ignore::grouppanel.exceptions.GroupPanelWarning")


def layered():
    spread = np.random.default_rng(1).uniform(0, 0.8, 120)
    return ols(4.0 * (np.arange(120) % 2) + spread, 30)


@pytest.mark.parametrize("seed", range(4))
def test_a_skewed_spread_is_a_continuum(seed):
    results = ols(0.2 * np.random.default_rng(seed).lognormal(0, 1, 400), 30, seed).fit()
    found = results.heterogeneity()
    assert (results.n_groups, found.verdict) == (1, "continuum") and found.gap_pvalue > 0.05


def test_close_groups_are_a_description():
    results = ols(two_groups(200, 0, 0.77, 1.23), 30).fit()
    assert results.n_groups == 2 and results.heterogeneity().gap_pvalue > 0.05
    for output in (results.summary(), results.table(), results.heterogeneity(), results.diagnose()):
        assert "one hump is not ruled out" in prose(output) and "distinct" not in prose(output)
    assert results.diagnose().verdict == "doubtful"


def test_groups_may_scatter_unequally():
    slopes = np.append(np.zeros(100), np.random.default_rng(0).normal(3, 0.9, 200))
    found = ols(slopes, 30).fit().heterogeneity()
    assert found.verdict == "groups" and found.gap_pvalue < 0.001


def test_the_coarse_split_is_the_claim():
    results = layered().fit()
    found = results.diagnose()
    assert results.n_groups > 2 and found.verdict == "groups"
    assert "finer splits may be by degree" in found.advice
    assert found.stability.runs["same_side"].min() == 1
    assert layered().fit(2).diagnose().verdict == "groups"


def test_a_weak_test_is_no_objection():
    """Trends are tested on few late periods."""
    data = panel(np.zeros(40), 11, 0).assign(x=lambda d: d["time"])
    data["y"] += 0.7 * (data["entity"] % 2) * data["x"]
    found = gp.GroupedOLS("y ~ x", data, **KEYS).fit().diagnose()
    assert found.split.pvalue > 0.05 and found.verdict == "groups"


def test_groups_that_end_halfway_are_contradicted():
    data = panel(np.zeros(60), 80, 0)
    data["y"] += 2 * (data["entity"] % 2) * data["x"] * (data["time"] < 40)
    found = gp.GroupedOLS("y ~ x", data, **KEYS).fit().diagnose()
    assert found.heterogeneity.gap_pvalue < 0.01 and found.verdict == "doubtful"
    assert "late periods contradict" in found.advice


def test_entities_that_lack_a_term_do_not_hide_a_gap():
    data = panel(10.0 * (np.arange(60) % 2), 20, 0)
    data["x"] *= data["entity"] < 30
    data["y"] = np.where(data["entity"] < 30, data["y"], panel(np.zeros(60), 20, 1)["y"])
    assert gp.GroupedOLS("y ~ x + z", data, **KEYS).fit().heterogeneity().gap_pvalue < 0.001


@models_with(entity_estimates=True)
def test_every_model_shows_its_gap(case):
    plt = pytest.importorskip("matplotlib.pyplot")
    found = case.clean.heterogeneity()
    ax = found.plot(block=1)
    assert found.gap_pvalue < 0.05 or case.clean.model.__class__ is gp.GroupedProbit  # too short
    assert {"Best groups", "Best single hump"} <= {line.get_label() for line in ax.lines}
    plt.close(ax.figure)


def test_the_plot_is_in_the_users_units():
    plt = pytest.importorskip("matplotlib.pyplot")
    data = panel(two_groups(100, 0, 1, 3), 30, 0).assign(x=lambda d: d["x"] / -100)
    ax = gp.GroupedOLS("y ~ x", data, **KEYS).fit().heterogeneity().plot()
    x, y = next(line for line in ax.lines if line.get_label() == "Best groups").get_data()
    peaks = x[1:-1][(y[1:-1] > y[2:]) & (y[1:-1] > y[:-2])]
    np.testing.assert_allclose(np.sort(peaks), [-300, -100], atol=8)
    area = sum(bar.get_width() * bar.get_height() for bar in ax.patches)
    assert abs(y.sum() * (x[1] - x[0])) == pytest.approx(area, rel=0.05)
    plt.close(ax.figure)


@pytest.mark.parametrize(
    ("name", "model", "formula", "options"),
    [
        ("electricity", gp.GroupedOLS, "y ~ x", {}),
        ("electricity", gp.GroupedOLS, "y ~ 1", {"time_effects": "grouped"}),
        ("senate", gp.GroupedLogit, "y ~ x", {}),
        ("chicks_and_pigs", gp.GroupedOLS, "y ~ x", {}),
    ],
)
def test_real_types_are_distinct(name, model, formula, options):
    data = real_panel(f"controls/{name}")
    results = model(formula, data, entity="id", time="t", **options).fit()
    assert 1 < results.n_groups < 8 and "Report adjusted()" in prose(results.summary())
    assert results.heterogeneity().gap_pvalue < 0.01
    types = pd.crosstab(results.groups, data.groupby("id")["known"].first())
    assert types.max(axis=1).sum() >= 0.95 * results.n_entities
