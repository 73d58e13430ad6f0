"""What every model class promises."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from cases import every_model, every_panel
from scipy import stats
from support import KEYS, assert_same_fit, unbalance

import grouppanel as gp
from grouppanel.exceptions import IdentificationError, OptionError


def first_block(results):
    return pd.DataFrame(results.groups).iloc[:, 0]


@every_model
def test_row_order_changes_nothing(case):
    data = case.data.sample(frac=1, random_state=1)
    results = case.fit(data)
    assert_same_fit(results, case.clean, rtol=1e-12)
    assert list(results.resid.index) == [i for i in data.index if i in case.clean.resid.index]
    pd.testing.assert_series_equal(results.resid.sort_index(), case.clean.resid)


@pytest.mark.parametrize("seed", range(2))
@every_panel
def test_entity_names_change_nothing(case, seed):
    data = case.data
    old = data["entity"].unique()
    names = dict(zip(old, np.random.default_rng(seed).permutation(old) + 100, strict=True))
    # Too many groups and one start leave the most room for the order of entities to matter.
    options = {"n_starts": 1, "seed": seed}
    many = tuple(np.add(case.n_groups, 1)) if np.ndim(case.n_groups) else case.n_groups + 2
    before = case.model().fit(many, **options)
    after = case.model(data.assign(entity=data["entity"].map(names))).fit(many, **options)
    np.testing.assert_array_equal(after.groups.loc[list(names.values())], before.groups)
    np.testing.assert_allclose(after.params, before.params, rtol=1e-5)


@pytest.mark.parametrize(("first", "second"), [(1e12, 1e-6), (0.37, 250.0)])
@every_model
def test_units_change_no_grouping(case, first, second):
    data, outcome = case.data, 1 if case.binary else 1000
    scaled = data.assign(x1=data["x1"] * first, x2=data["x2"] * second, y=data["y"] * outcome)
    if case.panel:
        before, after = case.model().fit(max_groups=4), case.model(scaled).fit(max_groups=4)
        np.testing.assert_array_equal(after.groups, before.groups)
    else:
        before, after = case.clean, case.fit(scaled)
    units = before.tidy()["term"].map({"x1": first, "x2": second}).fillna(1) / outcome**case.linear
    np.testing.assert_allclose(after.params * units, before.params, rtol=1e-5)
    np.testing.assert_allclose(after.tvalues, before.tvalues, rtol=1e-3)


@every_panel
def test_entity_effects_absorb_a_constant_for_each_entity(case):
    data = case.data
    shift = 50 * np.sin(data["entity"])
    moved = data.assign(x1=data["x1"] + shift, y=data["y"] + (shift**2 if case.linear else 0))
    assert_same_fit(case.fit(moved), case.clean, rtol=1e-5)


@every_panel
def test_seed_and_workers(case):
    options = {"cov_type": "bootstrap", "cov_kwds": {"reps": 12}, "n_starts": 2}
    model = case.model()
    first = model.fit(case.n_groups, seed=3, **options)
    with pytest.importorskip("joblib").parallel_config(backend="threading"):
        again = model.fit(case.n_groups, seed=3, n_jobs=2, **options)
    pd.testing.assert_series_equal(first.bse, again.bse, check_exact=True)
    assert not np.allclose(first.bse, model.fit(case.n_groups, seed=4, **options).bse)


@every_panel
def test_unbalanced_panel_recovers_the_groups(case):
    data = unbalance(case.data, 0.1)
    results = case.fit(data)
    assert results.converged
    assert np.isfinite(results.bse).all()
    assert set(results.resid.index) <= set(data.index)
    assert gp.metrics.accuracy(first_block(case.clean), first_block(results)) > 0.85


@every_panel
def test_known_groups_reproduce_the_fit(case):
    assert_same_fit(case.model().fit(groups=case.clean.groups), case.clean)


@every_model
def test_index_and_from_formula_are_the_same_call(case):
    keys = ["entity", "time"] if case.panel else ["time"]
    indexed = case.data.set_index(keys)
    options = {k: v for k, v in case.options.items() if k not in KEYS}
    results = case.estimate(case.model_class.from_formula(case.formula, indexed, **options))
    assert_same_fit(results, case.clean, rtol=1e-12)
    assert results.resid.index.names == keys


@every_model
def test_statsmodels_interface(case):
    results = case.clean
    names = list(results.params.index)
    assert names[0] == ("x1[G1]" if case.panel else "Intercept")
    assert results.model.exog_names == names
    assert results.nobs == len(results.resid) > results.df_resid > 0
    np.testing.assert_allclose(np.diag(results.cov_params()), results.bse**2)
    assert (results.df_params <= results.df_inference).all()
    assert results.use_t == np.isfinite(results.df_inference)
    reference = stats.t(results.df_params)
    np.testing.assert_allclose(results.pvalues, 2 * reference.sf(abs(results.params / results.bse)))
    width = results.conf_int(0.1).diff(axis=1)[1]
    np.testing.assert_allclose(width, 2 * reference.ppf(0.95) * results.bse)
    assert list(results.tidy().index) == names

    t = results.t_test(f"{names[0]} = {names[1]}")
    wald = results.wald_test(f"{names[0]} = {names[1]}")
    assert t.effect[0] == pytest.approx(results.params.iloc[0] - results.params.iloc[1])
    assert wald.statistic == pytest.approx(np.squeeze(t.statistic) ** 2)
    assert wald.pvalue == pytest.approx(np.squeeze(t.pvalue))
    assert str(t) and str(wald)


@every_panel
def test_group_interface(case):
    results = case.model().fit(max_groups=4)
    groups = first_block(results)
    assert groups.index.name == "entity"
    assert sorted(groups.unique()) == list(range(1, groups.max() + 1))
    assert results.params.filter(like="x1[G").is_monotonic_increasing
    assert results.converged is True
    assert results.dropped.empty
    assert results.selection["chosen"].sum() == 1
    assert results.selection["chosen"].idxmax() == results.selection["criterion"].idxmin()
    if case.entity_estimates:
        assert results.entity_params.index.equals(groups.index)
    else:
        with pytest.raises(IdentificationError, match="no entity has estimates of its own"):
            _ = results.entity_params
    assert results.entity_effects.index.equals(groups.index)
    if isinstance(results.groups, pd.Series):
        np.testing.assert_array_equal(results.group_sizes, groups.value_counts().sort_index())
        assert results.group_params.loc[2, "x2"] == results.params["x2[G2]"]
        assert results.group_bse.loc[2, "x2"] == results.bse["x2[G2]"]
        np.testing.assert_allclose(results.membership.sum(axis=1), 1)
        assert (results.membership.idxmax(axis=1) == groups).mean() > 0.9


@pytest.mark.parametrize("cov_type", ["NonRobust", "robust", "cluster", "hac", "Driscoll-Kraay"])
@every_model
def test_every_covariance(case, cov_type):
    if cov_type.lower() not in map(str.lower, case.cov_types):
        with pytest.raises(OptionError, match="'HAC', 'robust'"):
            case.estimate(case.model(), cov_type=cov_type)
        with pytest.raises(OptionError, match="'HAC', 'robust'"):
            case.clean.get_robustcov_results(cov_type)
        return
    direct = case.estimate(case.model(), cov_type=cov_type)
    switched = case.clean.get_robustcov_results(cov_type)
    pd.testing.assert_series_equal(direct.bse, switched.bse)
    assert direct.cov_type.lower() == cov_type.lower()
    assert case.clean.cov_type == case.cov_types[0]
    names = direct.params.index
    if case.grouped_time_effects:
        # Driscoll-Kraay gives them no errors, and they outnumber the clusters.
        effects = names.str.startswith("time[")
        assert list(direct.bse.isna()) == list(effects & (cov_type == "Driscoll-Kraay"))
        names = names[~effects] if cov_type in ("cluster", "Driscoll-Kraay") else names
    assert np.linalg.eigvalsh(direct.cov_params().loc[names, names])[0] > 0
    assert (direct.bse / case.clean.bse)[names].between(0.25, 4).all()


@every_model
def test_maxlags_is_short_for_cov_kwds(case):
    short = case.clean.get_robustcov_results("HAC", maxlags=7)
    long = case.clean.get_robustcov_results("HAC", {"maxlags": 7})
    pd.testing.assert_series_equal(short.bse, long.bse)
    assert not np.allclose(short.bse, case.clean.get_robustcov_results("HAC").bse)


@every_panel
def test_every_fit_has_a_first_block(case):
    results = case.model().fit(groups=case.clean.groups)
    by_block = results.selective_test(1, 2, "x1", block=1)
    assert by_block.statistic == results.selective_test(1, 2, "x1").statistic
    with pytest.raises(OptionError, match="block=3 is not one of"):
        results.selective_test(1, 2, block=3)


@every_model
def test_predict_on_the_same_rows_gives_the_fitted_values(case):
    results = case.clean
    rows = case.data.loc[results.fittedvalues.index[::-3]].drop(columns="y")
    np.testing.assert_allclose(results.predict(rows), results.fittedvalues[rows.index], atol=1e-8)
    np.testing.assert_allclose(results.predict(), results.fittedvalues)


@every_panel
def test_classify_recovers_the_fitted_groups(case):
    found = case.clean.classify(case.data)
    assert (np.asarray(found) == np.asarray(case.clean.groups)).mean() > 0.9


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
@every_model
def test_models_and_results_survive_copying(case, clone):
    model = case.model(formula=case.formula.replace("x2", "standardize(np.exp(x2 / 4))"))
    results = case.estimate(model)
    rows = case.data.loc[results.fittedvalues.index[:7]]
    pd.testing.assert_series_equal(clone(results).predict(rows), results.predict(rows))
    assert str(clone(results).summary()) == str(results.summary())
    assert_same_fit(case.estimate(clone(model)), results, rtol=1e-12)


@every_model
def test_summary_shows_what_was_fitted(case):
    summary = case.clean.summary()
    for text in (summary.as_text(), summary.as_html(), summary.as_latex()):
        assert case.model_class.__name__ in text
        assert f"{case.clean.params.iloc[0]:.4f}" in text
        assert ("clustered by entity" if case.panel else "Newey-West") in " ".join(text.split())
    assert max(map(len, summary.as_text().splitlines())) <= 100


@every_model
def test_misspelt_options_are_errors(case):
    written, meant = ("clustered", "cluster") if case.panel else ("robustt", "robust")
    with pytest.raises(TypeError, match="n_group"):
        case.model().fit(n_group=2)
    with pytest.raises(TypeError, match="time_effect"):
        case.model(time_effect=True)
    with pytest.raises(OptionError, match=f"Did you mean '{meant}'"):
        case.model().fit(cov_type=written)
    with pytest.raises(OptionError, match="Did you mean 'maxlags'"):
        case.model().fit(cov_type="HAC", cov_kwds={"maxlag": 2})
