"""Errors clustered on any column or on two, and the bootstrap of those clusters."""

import awkward
import numpy as np
import pandas as pd
import pytest
from cases import every_panel
from known_panel import DATA, fit, panel_ols
from support import KEYS

import grouppanel as gp
from grouppanel.exceptions import DataError, IdentificationError, IdentificationWarning, OptionError

pytestmark = pytest.mark.filterwarnings("ignore:There are only")
FRAME = DATA.assign(region=DATA["entity"] % 8, batch=np.arange(len(DATA)) % 35)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("groups", [["region"], ["time"], ["batch"], ["entity", "time"]])
def test_the_sandwich_against_linearmodels(groups, weights):
    results = fit(FRAME, cov_kwds={"groups": groups}, weights=weights)
    model = panel_ols(results, weights)
    clusters = FRAME[groups].add_prefix("c").set_axis(model.dependent.index)
    plain = {"debiased": False, "auto_df": False, "count_effects": False}
    reference = model.fit(cov_type="clustered", clusters=clusters, **plain)
    n, fewest = len(FRAME), FRAME[groups].nunique().min()
    k = 7 + (1 if groups[0] in ("region", "entity") else 30)  # nested effects count as a constant
    factor = fewest / (fewest - 1) * (n - 1) / (n - k)
    names = results.params.index
    np.testing.assert_allclose(results.cov_params(), factor * reference.cov.loc[names, names])
    assert results.df_inference == fewest - 1


@pytest.mark.parametrize(
    ("groups", "expected"),
    [  # pyfixest 0.60.0, feols("log(gsp) ~ log(emp) + unemp | state + year"), by default
        (["initial"], [0.05059085906, 0.002590021675]),
        (["year"], [0.02599224557, 0.002544778468]),
        (["state", "year"], [0.05428237466, 0.003425517995]),
        (["initial", "year"], [0.0519531956, 0.003282285031]),
    ],
)
def test_the_factors_against_pyfixest(groups, expected):
    keys = {"entity": "state", "time": "year", "time_effects": True}
    data = gp.datasets.munnell().assign(initial=lambda d: d["state"].str[0])
    model = gp.GroupedOLS("np.log(gsp) ~ np.log(emp) + unemp", data, **keys)
    np.testing.assert_allclose(model.fit(1, cov_kwds={"groups": groups}).bse, expected, rtol=1e-7)


def test_values_serve_as_a_name_does_and_the_entity_is_the_default():
    named = fit(FRAME, cov_kwds={"groups": "region"})
    for given in (FRAME["region"][::-1], FRAME["region"].map("r{}".format).to_numpy()):
        np.testing.assert_allclose(fit(FRAME, cov_kwds={"groups": given}).bse, named.bse)
    assert "clustered by region (8 clusters)" in str(named.summary())
    np.testing.assert_array_equal(fit(cov_kwds={"groups": "entity"}).bse, fit().bse)


@every_panel
def test_every_model_takes_them(case):
    data = case.data.assign(pair=lambda d: d["entity"] // 2, twin=lambda d: -d["entity"])
    results = case.fit(data)
    same = results.get_robustcov_results(cov_kwds={"groups": ["entity", "twin"]})
    np.testing.assert_array_equal(same.bse, results.bse)
    paired = results.get_robustcov_results(cov_kwds={"groups": "pair"})
    assert 0.5 < (paired.bse / results.bse).median() < 1.5 and not paired.bse.equals(results.bse)


@pytest.mark.parametrize("column", ["region", "time"])
def test_the_bootstrap_resamples_those_clusters(column):
    data = awkward.frame("plain", n=160, periods=40).assign(region=lambda d: d["entity"] // 4)
    shock = np.random.default_rng(0).normal(size=40)[data[column]]
    model = gp.GroupedOLS("y ~ x", data.assign(y=data["y"] + shock * data["x"]), **KEYS)
    clustered = model.fit(1, cov_kwds={"groups": column})
    drawn = clustered.get_robustcov_results("bootstrap", {"groups": column, "reps": 100})
    assert drawn.bse.iloc[0] == pytest.approx(clustered.bse.iloc[0], rel=0.2)
    assert drawn.bse.iloc[0] > 1.5 * model.fit(1).bse.iloc[0]
    assert f"the clusters of {column}" in " ".join(drawn.summary().notes)


def test_a_bootstrap_of_periods_groups_again():
    model = awkward.model("plain", gap=2, periods=40)
    drawn = model.fit(2, cov_type="bootstrap", cov_kwds={"groups": "time", "reps": 30}, n_starts=2)
    np.testing.assert_allclose(drawn.bse, model.fit(2, cov_type="robust").bse, rtol=0.4)


def test_adjusted_errors_follow_the_clusters():
    data = awkward.frame("two factors", n=60, periods=30, gap=0.5)
    model = gp.GroupedOLS("y ~ x", data, **KEYS)
    plain, both = (
        model.fit(2, cov_kwds=k).adjusted() for k in (None, {"groups": ["entity", "time"]})
    )
    assert (both.bse > 1.2 * plain.bse).all() and both.df_inference == 29


@pytest.mark.parametrize("cov_type", ["cluster", "bootstrap"])
def test_few_clusters_warn(cov_type):
    data = FRAME.assign(region=FRAME["entity"] // 4)
    with pytest.warns(IdentificationWarning, match="only 8 clusters of region, of which group 1"):
        fit(data, cov_type, {"groups": "region"} | ({"reps": 20} if cov_type != "cluster" else {}))


def test_grouped_time_effects_have_no_errors_by_period():
    model = awkward.model("plain", gap=2, time_effects="grouped")
    results = model.fit(2, cov_kwds={"groups": ["entity", "time"]})
    assert results.group_bse.notna().all(axis=None)
    assert results.time_effects_bse[1:].isna().all(axis=None)


def test_a_negative_two_way_variance_is_mended_aloud():
    data = awkward.frame("plain", n=8, periods=8)
    board = (-1.0) ** (data["entity"] + data["time"])  # every row and column of it sums to zero
    model = gp.GroupedOLS("y ~ 1", data.assign(y=board), **KEYS, intercept="grouped")
    with pytest.warns(IdentificationWarning) as caught:
        results = model.fit(1, cov_kwds={"groups": ["entity", "time"]})
    assert any("negative variance" in str(w.message) for w in caught) and results.bse.iloc[0] > 0


@pytest.mark.parametrize(
    ("cov_type", "groups", "error", "message"),
    [
        ("cluster", "regoin", DataError, "Did you mean 'region'"),
        ("cluster", "nation", IdentificationError, "at least two"),
        ("cluster", "holes", DataError, r"\(holes\) is missing in 1 row"),
        ("cluster", ["region", "time", "batch"], OptionError, "one column or two"),
        ("cluster", np.arange(5), DataError, "5 values"),
        ("cluster", pd.Series([1, 2]), DataError, "index of the data"),
        ("bootstrap", ["region", "time"], OptionError, "takes one column"),
        ("HAC", "region", OptionError, "unknown key 'groups'"),
    ],
)
def test_bad_clusters_are_refused(cov_type, groups, error, message):
    data = FRAME.assign(nation=1, holes=FRAME["region"].where(FRAME.index != FRAME.index[3]))
    with pytest.raises(error, match=message):
        fit(data, cov_type, {"groups": groups})


def test_pesarans_errors_by_group_are_those_of_separate_fits():
    data = awkward.frame("unequal", gap=1).assign(odd=lambda d: d["entity"] % 2)
    both = gp.GroupedOLS("y ~ x", data, **KEYS).fit(groups="odd", cov_type="nonparametric")
    for group, label in both.group_labels.items():
        alone = gp.GroupedOLS("y ~ x", data[data["odd"] == label], **KEYS)
        assert both.bse[f"x[G{group}]"] == pytest.approx(
            alone.fit(1, cov_type="nonparametric").bse.iloc[0]
        )
    with pytest.raises(OptionError, match="for least squares"):
        gp.GroupedQuantReg("y ~ x", data, **KEYS).fit(1, cov_type="nonparametric")
