"""absorb=, and terms with redundant dummies, against regressions with every dummy."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from support import KEYS

import grouppanel as gp
from grouppanel.exceptions import (
    DataError,
    DataWarning,
    IdentificationError,
    IdentificationWarning,
    OptionError,
)
from grouppanel.grouping.hartigan import move_costs
from grouppanel.grouping.metric import Metric

SLOPES = "x:C(g) + C(entity)"


def frame(n_entities=36, n_periods=8, missing=0.08):
    rng = np.random.default_rng(0)
    entity, time = np.nonzero(rng.random((n_entities, n_periods)) >= missing)
    data = pd.DataFrame({"entity": entity, "time": time, "g": entity // 4 % 2})
    data["region"] = np.array(list("NESW"))[entity % 4]
    data["job"] = rng.integers(4, size=len(data))
    shock = rng.normal(size=(4, n_periods))[entity % 4, time]
    data["z"], data["e"] = rng.normal(size=(2, len(data)))
    data["x"] = shock + data["z"] + rng.normal(size=len(data))
    data["y"] = (2 * data["g"] - 1) * data["x"] + shock + data["job"] / 2 + data["e"]
    return data


DATA = frame()


def ols(data=DATA, formula="y ~ x", **options):
    return gp.GroupedOLS(formula, data, **KEYS, **options)


def slopes(values):
    return values.filter(like="x:").to_numpy()


@pytest.mark.parametrize(("ours", "theirs"), [("nonrobust", "nonrobust"), ("robust", "HC1")])
@pytest.mark.parametrize(
    ("options", "dummies"),
    [
        ({"absorb": ["region:time"]}, "C(region):C(time)"),
        ({"absorb": "region ^ time", "time_effects": True}, "C(region):C(time)"),
        ({"absorb": ["job", "region"], "time_effects": True}, "C(job) + C(time)"),
        ({"absorb": ["region:time", "job"]}, "C(region):C(time) + C(job)"),
    ],
)
def test_least_squares(options, dummies, ours, theirs):
    results = ols(**options).fit(groups="g", cov_type=ours)
    reference = smf.ols(f"y ~ {SLOPES} + {dummies}", DATA).fit(cov_type=theirs)
    np.testing.assert_allclose(results.params, slopes(reference.params))
    np.testing.assert_allclose(results.bse, slopes(reference.bse))
    assert results.df_resid == reference.df_resid
    np.testing.assert_allclose(results.predict(DATA[::-3]), reference.fittedvalues[::-3])


@pytest.mark.parametrize(("cluster", "counted"), [("entity", 2 + 32), ("region", 2 + 1)])
def test_clustered_errors_leave_nested_effects_uncounted(cluster, counted):
    results = ols(absorb=["region:time"]).fit(groups="g", cov_kwds={"groups": cluster})
    codes = {"groups": pd.factorize(DATA[cluster])[0], "use_correction": False}
    reference = smf.ols(f"y ~ {SLOPES} + C(region):C(time)", DATA).fit("pinv", "cluster", codes)
    n, k = len(DATA), DATA[cluster].nunique()
    factor = k / (k - 1) * (n - 1) / (n - counted)
    np.testing.assert_allclose(results.bse, slopes(reference.bse) * np.sqrt(factor))


def test_the_other_losses_agree_with_their_dummies():
    data = frame(60, 6).assign(b=lambda d: d["y"] + 2 * d["e"].to_numpy()[::-1] > 1)
    for model_class, formula, options in [
        (gp.GroupedLogit, "b ~ x", {}),
        (gp.GroupedQuantReg, "y ~ x", {}),
        (gp.GroupedIV, "y ~ [x ~ z]", {"transform": "within"}),
        (gp.GroupedIV, "y ~ [x ~ z]", {}),
    ]:
        options = {**KEYS, **options, "time_effects": True}
        ours = model_class(formula, data, **options, absorb=["job"]).fit(groups="g")
        dummies = model_class(f"{formula} + C(job)", data, **options, common=["C(job)"])
        dummies = dummies.fit(groups="g")
        np.testing.assert_allclose(ours.params, dummies.params[:2], rtol=1e-5)
        np.testing.assert_allclose(ours.bse, dummies.bse[:2], rtol=1e-3)


def test_groups_are_found_jointly_with_the_effects():
    data = frame(12, 10).assign(y=lambda d: d["y"] + 3 * d["e"], region=lambda d: d["entity"] % 2)
    model = ols(data, absorb=["region:time"])
    results = model.fit(2)
    for entity in results.groups.index:
        moved = results.groups.copy()
        moved[entity] = 3 - moved[entity]
        assert model.fit(groups=moved).ssr > results.ssr


def test_the_leading_directions_give_the_groups_that_all_give(monkeypatch):
    model = ols(frame(80, 20), absorb=["region:time"])
    exact = model.fit()
    monkeypatch.setattr("grouppanel.estimates.coupling._MOST_DIRECTIONS", 0)
    leading = ols(frame(80, 20), absorb=["region:time"]).fit()
    assert exact.n_groups == 2
    pd.testing.assert_series_equal(leading.groups, exact.groups)
    tests = [results.selective_test(1, 2).statistic for results in (exact, leading)]
    assert tests[1] == pytest.approx(tests[0], rel=0.1)


def test_singletons_are_left_out_in_turn_and_reported():
    extra = pd.DataFrame({"entity": 99, "time": [0, 1], "region": ["alone", "N"], "g": 0})
    data = pd.concat([DATA, extra.assign(x=[1.0, 2], y=[3.0, 1])], ignore_index=True)
    with pytest.warns(DataWarning, match="2 rows .* region:time .singletons"):
        model = ols(data, absorb=["region:time"])
    results, plain = model.fit(groups="g"), ols(absorb=["region:time"]).fit(groups="g")
    np.testing.assert_allclose(results.bse, plain.bse)
    assert "singletons" in str(results.summary())
    assert "region:time (32 levels)" in str(results.summary())


def test_predict_refuses_what_the_fit_does_not_determine():
    results = pickle.loads(pickle.dumps(ols(absorb=["region:time"]).fit(groups="g")))
    rows = DATA[:4].assign(region=["N", "new", None, "E"])  # its own, and then another's
    with pytest.warns(DataWarning, match="2 with a category.*1 with regressors"):
        predicted = results.predict(rows)
    np.testing.assert_allclose(predicted, [results.fittedvalues[0], np.nan, np.nan, np.nan])


def test_time_effects_are_reported_unless_absorbed_ones_contain_them():
    reference = smf.ols("y ~ x + C(entity) + C(job) + C(time)", DATA).fit()
    effects = ols(absorb=["job"], time_effects=True).fit(1).time_effects
    np.testing.assert_allclose(effects[1:], reference.params.filter(like="time"))
    assert ols(absorb=["region:time"], time_effects=True).fit(1).time_effects.isna().all()


def test_grouped_intercepts_keep_their_difference():
    results = ols(absorb=["region:time"], intercept="grouped", common=["x"]).fit(groups="g")
    reference = smf.ols("y ~ x + g + C(region):C(time)", DATA).fit()
    assert np.ptp(results.group_params["Intercept"]) == pytest.approx(abs(reference.params["g"]))


@pytest.mark.parametrize(
    ("formula", "options", "error", "words"),
    [
        ("y ~ x", {"absorb": ["regoin:time"]}, DataError, "regoin.*region"),
        ("y ~ x", {"absorb": ["z"]}, DataError, "effects of z explain y exactly"),
        ("y ~ x", {"absorb": 3}, OptionError, "must be a list"),
        ("y ~ x", {"absorb": ["job"], "time_effects": "grouped"}, OptionError, "does not go"),
        ("y ~ x + job", {"absorb": ["job"]}, IdentificationError, "job: absorbed by the effects"),
        ("y ~ x + C(region)", {}, IdentificationError, "absorbed by the entity effects"),
        ("y ~ x + C(time)", {"time_effects": True}, IdentificationError, "with the time effects"),
    ],
)
def test_errors(formula, options, error, words):
    with pytest.raises(error, match=words):
        ols(DATA, formula, **options)


def test_an_event_study_omits_its_reference_period():
    with pytest.warns(IdentificationWarning, match=r"Omitted.*\[3\]:g"):
        model = ols(DATA, "y ~ C(time, Treatment(3)):g", time_effects=True)
    results = model.fit(1, cov_type="nonrobust")
    terms = " + ".join(f"I(g * (time == {t}))" for t in range(8) if t != 3)
    reference = smf.ols(f"y ~ C(entity) + C(time) + {terms}", DATA).fit()
    np.testing.assert_allclose(results.params, reference.params[-7:])
    np.testing.assert_allclose(results.bse, reference.bse[-7:])
    np.testing.assert_allclose(results.predict(DATA[:9]), reference.fittedvalues[:9])
    assert "Omitted" in str(results.summary())


def test_an_empty_cell_is_omitted_and_not_predicted():
    empty, term = (DATA["job"] == 2) & (DATA["time"] == 5), "C(job):C(time)"
    with pytest.warns(IdentificationWarning, match="Omitted"):
        results = ols(DATA[~empty], f"y ~ x + {term}", common=[term]).fit(1)
    reference = smf.ols(f"y ~ x + C(entity) + {term}", DATA[~empty]).fit()
    assert results.params["x[G1]"] == pytest.approx(reference.params["x"])
    with pytest.warns(DataWarning, match="has not seen"):
        assert results.predict(DATA).isna().equals(empty)


def test_a_large_fit_skips_the_variances_and_finds_the_same_groups(monkeypatch):
    plain = ols(time_effects=True).fit(3)
    monkeypatch.setattr("grouppanel.grouping.structures.one_partition._LARGE", 0)
    quick = ols(time_effects=True).fit(3)
    assert "estimates" not in vars(quick._fit.structure)
    pd.testing.assert_series_equal(quick.groups, plain.groups)
    assert quick.selective_test(1, 3).pvalue == pytest.approx(plain.selective_test(1, 3).pvalue)


def test_a_term_with_an_omitted_dummy_has_no_marginal_effect():
    data = gp.simulate.poisson(30, 12, seed=1).data
    data["since"] = np.where(
        data["entity"] < 10, -99, (data["time"] - 4 - data["entity"] % 4).clip(-2, 2)
    )
    with pytest.warns(IdentificationWarning, match="Omitted"):
        results = gp.GroupedPoisson("y ~ x1 + C(since)", data, **KEYS).fit(1)
    with pytest.warns(gp.exceptions.GroupPanelWarning):
        effects = results.get_margeff().margeff.iloc[0]
    assert list(effects.isna()) == [False] + [True] * 5


def test_an_exactly_identified_event_study():
    data = DATA.assign(dose=DATA["entity"] % 5, offer=DATA["entity"] % 5 + DATA["entity"] % 2)
    formula = "y ~ x + [C(time):dose ~ C(time):offer]"
    with pytest.warns(IdentificationWarning, match="Omitted"):
        model = gp.GroupedIV(formula, data, **KEYS, time_effects=True)
    assert model.fit(1).params.notna().sum() == 8


def test_the_cost_of_a_move_allows_for_the_effects_of_small_regions():
    """Without that the search sticks, and the selective test rejects nearly every true null."""
    data = frame(60, 8, 0).assign(region=lambda d: d["entity"] // 3, y=lambda d: d["e"])
    estimates = ols(data, absorb=["region:time"]).fit(1)._estimates
    metric, labels = Metric.of(estimates), 1 * (estimates.params.T > 0)
    points = metric.points(estimates.params[None])
    centres, moved = metric.fit(points, labels, 2)
    costs = move_costs(metric, moved, centres, labels)[0].sum(axis=0)
    flipped = labels ^ np.eye(60, dtype=int)
    exact = metric.loss(points.take(np.zeros(60, int)), flipped, 2) - metric.loss(points, labels, 2)
    lloyd = np.ptp(metric.distances(moved, centres)[0], axis=0)
    assert (costs > exact - 1e-8).all()
    assert np.mean(costs - exact) < 0.3 * np.mean(np.abs(lloyd - exact))
