"""What ``adjusted()`` returns, when it warns, and what the summary says of it."""

import pickle

import numpy as np
import pytest
from cases import models_with
from overlap import ols, panel, prose, two_groups
from statsmodels.iolib.summary2 import summary_col
from support import KEYS

import grouppanel as gp
from grouppanel.exceptions import IdentificationWarning


@pytest.fixture(scope="module")
def overlapping():
    return ols(two_groups(400, 0), 15).fit(2)


@pytest.mark.filterwarnings("ignore::grouppanel.exceptions.GroupPanelWarning")
@models_with(entity_estimates=True)
def test_every_model_keeps_its_names_and_gains_no_precision(case):
    results = case.clean
    before, adjusted = results.params.copy(), results.adjusted()
    assert results.params.equals(before) and adjusted.params.index.equals(before.index)
    assert (adjusted.bse >= results.bse * (1 - 1e-9)).all()
    assert (np.abs(adjusted.params - before) < 3 * adjusted.bse).all()
    assert adjusted.shares.sum() == pytest.approx(np.size(results.n_groups))
    assert adjusted.group_params.shape == results.group_params.shape
    assert "share" in str(adjusted.summary()) and "toprule" in adjusted.table().as_latex()
    assert pickle.loads(pickle.dumps(adjusted)).bse.equals(adjusted.bse)


def test_known_single_and_certain_groups_are_left_alone():
    slopes = two_groups(40, 0, 0, 5)
    model = ols(slopes, 30)
    for results in (model.fit(groups=dict(enumerate(slopes))), model.fit(1), model.fit(2)):
        adjusted = results.adjusted()
        assert adjusted.params.equals(results.params) and adjusted.bse.equals(results.bse)
    assert "Report adjusted()" in results.summary().verdict[0]
    assert "overlap" not in prose(results.summary())
    assert "results.adjusted()" not in str(results.summary())


def test_the_summary_prints_both_tables_where_they_differ(overlapping):
    text, adjusted = prose(overlapping.summary()), overlapping.adjusted()
    assert text.index("Report adjusted()") < text.index("Group 1") and "groups overlap" in text
    for value in (*overlapping.params, *adjusted.params, *adjusted.bse):
        assert f"{value:.4f}" in text
    assert np.ptp(adjusted.params) < np.ptp(overlapping.params)


def test_it_goes_into_tables(overlapping):
    adjusted = overlapping.adjusted()
    shown = f"{adjusted.params.iloc[0]:.3f}"
    assert shown in str(summary_col([overlapping, adjusted], float_format="%.3f"))
    assert "x[G1]" in str(gp.compare({"refit": overlapping, "adjusted": adjusted}))
    assert "allow for the grouping" in adjusted.table(selective=False).notes[0]
    assert adjusted.t_test("x[G1] = 0").tvalue == pytest.approx(adjusted.tvalues.iloc[0])


def test_units_do_not_matter(overlapping):
    data = panel(two_groups(400, 0), 15, 0)
    scaled = gp.GroupedOLS("y ~ x", data.assign(x=data["x"] * 1e6), **KEYS).fit(2).adjusted()
    np.testing.assert_allclose(scaled.params * 1e6, overlapping.adjusted().params, rtol=1e-4)
    np.testing.assert_allclose(scaled.bse * 1e6, overlapping.adjusted().bse, rtol=1e-3)


@pytest.mark.filterwarnings("ignore::grouppanel.exceptions.SelectionWarning")
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("low", "high", "asked"), [(1, 1, 2), (0.5, 1.5, 3)])
def test_too_many_groups_warn(low, high, asked, seed):
    results = ols(two_groups(100, seed, low, high), 15, seed).fit(asked)
    with pytest.warns(IdentificationWarning) as caught:
        adjusted = results.adjusted()
    said = "merely divide noise" if low == high else "This fit has 3"
    assert any(said in str(warning.message) for warning in caught)
    assert said in prose(adjusted.summary()) and said in prose(adjusted.table(selective=False))


def test_a_tiny_group_warns():
    results = ols(np.repeat([1, 2.5], [58, 2]), 20).fit(2)
    with pytest.warns(IdentificationWarning, match="Fewer than 5 entities .* group 2"):
        results.adjusted()


def test_overlapping_groups_with_lagged_instruments_warn():
    sample = gp.simulate.dynamic(200, 20, delta=0.45, seed=0)
    results = gp.GroupedIV(sample.formula, sample.data, **KEYS).fit(3)
    with pytest.warns(IdentificationWarning) as caught:
        results.adjusted()
    assert any("only part of the bias" in str(warning.message) for warning in caught)
