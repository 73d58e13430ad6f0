"""The plots draw the results' own numbers."""

import sys
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from cases import CASES, every_panel, models_with
from support import KEYS, assert_nothing_is_clipped

import grouppanel as gp
from grouppanel.exceptions import IdentificationError, OptionError

pyplot = pytest.importorskip("matplotlib.pyplot")
RESULTS = CASES[0].model().fit()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def drawn(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_xydata()


def assert_uses_the_given_axes(plot):
    ax = pyplot.subplots()[1]
    assert plot(ax=ax) is ax
    ax.figure.canvas.draw()
    assert ax.has_data()
    assert_nothing_is_clipped(ax)


@every_panel
def test_every_panel_plots_its_coefficients(case):
    assert_uses_the_given_axes(case.clean.plot_coefficients)


@models_with(entity_estimates=True)
def test_entity_estimates_are_plotted(case):
    assert_uses_the_given_axes(case.clean.plot_entities)


@models_with(grouped_time_effects=True)
def test_time_effects_are_plotted_in_place_of_entities(case):
    assert_uses_the_given_axes(case.clean.plot_time_effects)
    with pytest.raises(IdentificationError, match="no entity has estimates of its own"):
        case.clean.plot_entities()


@models_with(panel=False)
def test_one_series_plots_its_weights(case):
    assert_uses_the_given_axes(case.clean.plot_midas_weights)


def test_entities():
    members = RESULTS.entity_params[RESULTS.groups == 2]
    ax = RESULTS.plot_entities("x2", "x1")
    np.testing.assert_allclose(drawn(ax, "Group 2"), members[["x2", "x1"]])
    outline = ax.collections[1].get_paths()[0].vertices
    reach = np.sqrt(5.991) * RESULTS.entity_bse.loc[members.index[0], ["x2", "x1"]]
    np.testing.assert_allclose(np.ptp(outline, axis=0) / 2, reach, rtol=0.01)
    np.testing.assert_allclose(
        drawn(RESULTS.plot_entities("x1"), "Group 2")[:, 1], sorted(members["x1"])
    )


def test_coefficients_and_selection():
    bars = RESULTS.plot_coefficients("x2").containers[0].lines[2][0].get_segments()
    np.testing.assert_allclose(bars[0][:, 0], RESULTS.conf_int().loc["x2[G1]"])
    assert drawn(RESULTS.plot_selection(), "Chosen").tolist() == [
        [3, RESULTS.selection["criterion"].min()]
    ]


def test_path():
    results = CASES[0].model().fit(3, method="fusion")
    points = results.plot_path().lines[0].get_xydata()
    np.testing.assert_allclose(points, results.path.sort_values("lam")[["lam", "n_groups"]])


def test_dollar_signs_are_not_mathematics():
    data = CASES[0].data.rename(columns={"x1": "$a_^$"})
    ax = gp.GroupedOLS("y ~ Q('$a_^$')", data, **KEYS).fit(2).plot_entities()
    ax.figure.canvas.draw()  # as mathematics this name would not parse
    assert r"\$a_^\$" in ax.get_ylabel()


def test_plots_that_do_not_apply_say_why():
    with pytest.raises(OptionError, match="was given"):
        CASES[0].clean.plot_selection()
    with pytest.raises(OptionError, match="penalised methods"):
        RESULTS.plot_path()


def test_without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        RESULTS.plot_entities()


def scattered(n, outlier=None):
    """Published estimates in two groups, on two terms."""
    values = np.random.default_rng(0).normal(size=(n, 2)) + 8 * (np.arange(n) % 2)[:, None]
    errors = np.ones((n, 2))
    if outlier:
        values[0, 1] = errors[0, 1] = outlier
    table = pd.DataFrame(values, [f"Country {i}" for i in range(n)], ["a", "b"])
    return gp.group_estimates(table, se=errors, n_groups=2)


def written(ax):
    return [text.get_text() for text in (*ax.texts, *ax.get_xticklabels())]


def test_eighteen_entities_are_all_named_and_no_name_hides_another():
    data = gp.datasets.french().query("family != 'industry' and month >= '2000'")
    model = gp.GroupedOLS("excess_return ~ smb + hml", data, entity="portfolio", time="month")
    ax = model.fit(3).plot_entities()
    assert_nothing_is_clipped(ax)
    assert sorted(text.get_text() for text in ax.texts) == sorted(set(data["portfolio"]))
    boxes = [pyplot.Text.get_window_extent(text) for text in ax.texts]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_ninety_entities_get_one_ellipse_for_each_group():
    results = scattered(90)
    ax = results.plot_entities()
    assert [len(c.get_paths()) for c in ax.collections] == [1, 1] and len(ax.texts) == 8
    outline = ax.collections[1].get_paths()[0].vertices
    radii = np.hypot(*(outline - results.group_params.loc[2].to_numpy()).T)
    np.testing.assert_allclose(radii, np.sqrt(5.991), rtol=1e-3)
    ax = results.plot_entities(ellipses=True, names=["Country 7"])
    assert sum(len(c.get_paths()) for c in ax.collections) == 90
    assert [text.get_text() for text in ax.texts] == ["Country 7"]
    with pytest.raises(OptionError, match="Atlantis"):
        results.plot_entities(names=["Atlantis"])


@pytest.mark.parametrize("terms", [("b",), ("a", "b")])
def test_an_outlier_is_shown_with_its_value_but_does_not_set_the_scale(terms):
    results = scattered(40, outlier=500)
    ax = results.plot_entities(*terms)
    assert ax.get_ylim()[1] < 20 and "Off the scale" in ax.get_legend().texts[-1].get_text()
    assert any(text.startswith("Country 0 (") and text.endswith("500)") for text in written(ax))
    assert_nothing_is_clipped(ax)
    assert results.plot_entities(*terms, zoom=False).get_ylim()[1] > 500


def test_a_small_distant_group_stays_on_the_scale():
    values = np.r_[np.random.default_rng(0).normal(size=45), 100 + np.arange(5) / 5]
    ax = gp.group_estimates(values, se=np.ones(50), n_groups=2).plot_entities()
    assert ax.get_ylim()[1] > 100


def test_groups_differ_by_marker_and_take_labels():
    labels = {"x1": r"Growth, $\Delta y$", "Group 2": "Farms", 7: "Ohio"}
    ax = RESULTS.plot_entities(labels=labels)
    lines = ax.get_legend().get_lines()[:3]
    assert len({line.get_marker() for line in lines}) == len({x.get_color() for x in lines}) == 3
    assert ax.get_xlabel() == labels["x1"] and "Ohio" in written(ax)
    ax = RESULTS.adjusted().plot_coefficients(labels=labels)
    assert len({bars.lines[0].get_marker() for bars in ax.containers}) == 3
    assert ax.get_yticklabels()[0].get_text() == labels["x1"]
    assert ax.get_legend().texts[1].get_text() == "Farms" and "allowing" in ax.get_xlabel()
    with pytest.raises(OptionError, match="dictionary"):
        RESULTS.plot_entities(labels=["Growth"])


def test_long_names_and_many_groups_stay_in_the_figure():
    results = CASES[0].model().fit(8)
    labels = {f"Group {g}": f"Economies of the kind number {g}" for g in range(1, 9)}
    labels["x1"] = "The growth of real gross domestic product per head, " * 3
    for plot in (results.plot_entities, results.plot_coefficients):
        assert_nothing_is_clipped(plot(labels=labels))
    assert_nothing_is_clipped(scattered(48).plot_entities("a", ax=pyplot.subplots()[1]))


def test_no_penalty_is_negative():
    results = CASES[0].model().fit(3, method="fusion")
    assert results.path["lam"].min() == 0
    ax = results.plot_path()
    assert_nothing_is_clipped(ax)
    assert ax.get_xlim()[0] == 0 and ax.get_xlim()[1] > results.path["lam"].max()
    assert not any("-" in text or "\N{MINUS SIGN}" in text for text in written(ax))


def test_the_users_own_layout_and_style():
    for ax in (scattered(48).plot_entities("a"), RESULTS.plot_coefficients()):
        ax.figure.tight_layout()
        assert_nothing_is_clipped(ax)
    with pyplot.style.context("dark_background"):
        ax = RESULTS.plot_selection(ax=pyplot.subplots(2, 2)[1][0, 0])
        assert ax.lines[1].get_color() == "white"
    legend, below = ax.get_legend().get_window_extent(), ax.figure.axes[2].get_window_extent()
    assert below.y1 < legend.y0 and legend.y1 < ax.get_window_extent().y0
