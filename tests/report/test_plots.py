"""The plots draw the results' own numbers."""

import sys

import numpy as np
import pytest
from cases import CASES, every_panel, models_with
from support import KEYS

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
