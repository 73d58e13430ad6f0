"""The dependence test, and what the summary says of shared shocks."""

import re
import warnings
from itertools import combinations

import awkward
import numpy as np
import pandas as pd
import pytest
from overlap import prose
from scipy.signal import lfilter
from support import KEYS, replicate, unbalance

import grouppanel as gp
from grouppanel.exceptions import DependenceWarning, IdentificationError


@pytest.mark.parametrize(("time_effects", "cd"), [(False, 30.3685), (True, -1.557853)])
def test_cd_against_plm(time_effects, cd):
    formula = "np.log(gsp) ~ np.log(pcap) + np.log(pc) + np.log(emp) + unemp"
    keys = {"entity": "state", "time": "year", "time_effects": time_effects}
    test = gp.GroupedOLS(formula, gp.datasets.munnell(), **keys).fit(1).dependence_test()
    assert test.cd == pytest.approx(cd, rel=2e-6)
    assert test.pvalue < 0.001  # also where time effects hide the dependence from CD


def test_pairs_use_the_periods_that_they_share():
    data = unbalance(awkward.frame("two factors", n=8), 0.3)
    results = gp.GroupedOLS("y ~ x", data, **KEYS).fit(1)
    wide = data.assign(e=results.resid).pivot(index="time", columns="entity", values="e")
    pairs = [wide[list(pair)].dropna() for pair in combinations(wide, 2)]
    r, sizes = np.array([(pair.corr().iloc[0, 1], len(pair)) for pair in pairs]).T
    test = results.dependence_test()
    assert test.cd == pytest.approx(np.sqrt(sizes) @ r / np.sqrt(28))
    assert test.mean_abs_correlation == pytest.approx(np.abs(r).mean())


@pytest.mark.parametrize("options", [{}, {"time_effects": True}, {"factors": "cce"}], ids=str)
def test_size(options):
    def pvalue(seed):
        kind = ["unequal", "walks", "crisis"][seed % 3]
        return awkward.model(kind, seed, **options).fit(1).dependence_test().pvalue

    awkward.assert_size(replicate(pvalue, 60))


def test_overlapping_growth_rates_are_not_dependent():
    def pvalue(seed):
        data = awkward.frame("walks", seed, n=50, periods=44)
        return (
            gp.GroupedOLS("diff(y, 4) ~ diff(x, 4)", data, **KEYS).fit(1).dependence_test().pvalue
        )

    assert np.mean(replicate(pvalue, 15) < 0.05) < 0.3


def test_the_advice_can_be_followed_beside_an_aggregate_regressor():
    data = awkward.frame("one factor", n=50, periods=40).assign(oil=lambda d: np.sin(d["time"]))
    with pytest.warns(DependenceWarning, match="list oil in individual="):
        results = gp.GroupedOLS("y ~ x + oil", data, **KEYS).fit()
    assert "time_effects=True" not in prose(results.summary())
    assert (
        gp.GroupedOLS("y ~ x + oil", data, **KEYS, factors="cce", individual=["oil"]).fit().n_groups
        == 1
    )


def test_a_factor_in_both_draws_a_warning_that_its_remedy_silences():
    options = {"n": 50, "periods": 40, "time_effects": True}
    with pytest.warns(DependenceWarning, match="factors='cce'"):
        results = awkward.model("one factor", **options).fit()
    summary = results.summary()
    assert summary.verdict[0].startswith("Do not report") and "factors='cce'" in summary.verdict[0]
    assert prose(summary).count("are dependent") == prose(summary).count("cce") == 1
    assert results.dependence_test().pvalue < 1e-6 and results.diagnose().verdict == "doubtful"
    with warnings.catch_warnings():
        warnings.simplefilter("error", DependenceWarning)
        mended = awkward.model("one factor", **options, factors="cce").fit()
        awkward.model("two factors", **options).fit()  # these bias nothing
    assert mended.n_groups == 1 and "are dependent" not in prose(mended.summary())


@pytest.mark.parametrize(
    ("times", "advice", "option"),
    [
        (lambda t: t + 1980, "cov_type='driscoll-kraay'", {"cov_type": "driscoll-kraay"}),
        (lambda t: t, "['entity', 'time']", {"cov_kwds": {"groups": ["entity", "time"]}}),
        (
            lambda t: pd.Categorical(t.map("item {}".format), ordered=True),
            "['entity', 'time']",
            {"cov_kwds": {"groups": ["entity", "time"]}},
        ),
    ],
    ids=["years", "numbers", "questionnaire"],
)
def test_the_summary_says_how_much_too_small_the_errors_are(times, advice, option):
    data = awkward.frame("two factors", n=100, periods=40)
    results = gp.GroupedOLS("y ~ x", data.assign(time=times(data["time"])), **KEYS).fit(1)
    robust, text = results.get_robustcov_results(**option), prose(results.summary())
    ratio = float(re.search(r"are ([\d.]+) times these", text)[1])
    assert ratio == pytest.approx(robust.bse.iloc[0] / results.bse.iloc[0], abs=0.1)
    assert advice in text and ("driscoll" in text) == ("driscoll" in advice)
    assert "times these" in prose(results.dependence_test())
    assert "are dependent" not in prose(robust.summary())


def test_numbered_periods_whose_shocks_persist_get_driscoll_kraay():
    data, rng = awkward.frame("plain", n=60, periods=80), np.random.default_rng(0)
    f, g = lfilter([1], [1, -0.8], rng.normal(size=(2, 80)))[:, data["time"]]
    data = data.assign(x=data["x"] + f, y=data["y"] + f + g)
    assert "driscoll-kraay" in prose(gp.GroupedOLS("y ~ x", data, **KEYS).fit(1).summary())


@pytest.mark.parametrize("kind", ["plain", "walks", "crisis"])
def test_independent_entities_get_no_such_note(kind):
    assert "are dependent" not in prose(awkward.model(kind, gap=1).fit(2).summary())


@pytest.mark.parametrize("size", [{"n": 2}, {"periods": 3}])
def test_too_small_a_panel_is_refused(size):
    with pytest.raises(IdentificationError, match="3 entities .* 4 periods"):
        awkward.model("plain", **size).fit(1).dependence_test()
