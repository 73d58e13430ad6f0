"""Grouped quantile intercepts, against a general LP solver, brute force and known truth."""

import pickle
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import linprog
from support import KEYS, assert_same_fit, interacted, lp_quantile, real_panel, unbalance

import grouppanel as gp
from grouppanel.exceptions import IdentificationError, OptionError, SizeLimitError

SAMPLE = gp.simulate.quantile_intercepts(18, 40, intercepts=(1, 2.5, 4))
SMALL = unbalance(gp.simulate.quantile_intercepts(9, 11, seed=3).data).assign(
    w=lambda d: np.exp(np.sin(d.index)), z=lambda d: np.cos(d.index)
)


def model(data=SAMPLE.data, formula="y ~ x", kind=gp.GroupedQuantReg, **options):
    return kind(formula, data, **{**KEYS, "common": ["x"], "intercept": "grouped", **options})


def dummies(column):
    return pd.get_dummies(column, dtype=float).to_numpy()


@pytest.mark.parametrize("q", [0.25, 0.5])
def test_fixed_effects_regression_is_the_lp_solution(q):
    results = model(SMALL, intercept="individual", weights="w").fit(q=q)
    design = np.column_stack([SMALL["x"], dummies(SMALL["entity"])])
    params, objective = lp_quantile(design, SMALL["y"], q, SMALL["w"] / SMALL["w"].mean())
    assert results.n_groups == 1 and list(results.params.index) == ["x"]
    assert results.objective == pytest.approx(objective, rel=1e-9)
    np.testing.assert_allclose([results.params["x"], *results.entity_effects], params, atol=1e-7)


def test_an_effect_that_is_not_unique_is_the_middle_one():
    results = model(intercept="individual").fit()
    net = SAMPLE.data["y"] - results.params["x"] * SAMPLE.data["x"]
    np.testing.assert_allclose(results.entity_effects, net.groupby(SAMPLE.data["entity"]).median())


def penalised_lp(data, effects, q, lam, weights, extra):
    """Gu and Volgushev's (7) by HiGHS, in which tied effects are held equal."""
    n, size = len(data), len(effects)
    design = np.column_stack([dummies(data["entity"]), data["x"], *extra])
    pairs = np.array(list(combinations(range(size), 2)))
    contrast = np.zeros((len(pairs), design.shape[1]))
    contrast[np.arange(len(pairs))[:, None], pairs] = [1, -1]
    distance = np.abs(contrast[:, :size] @ effects)
    tied = distance < 1e-7
    penalty = 2 * lam / (size * (size - 1)) / np.where(tied, np.inf, distance) ** 2
    slack = sparse.diags(np.concatenate([np.ones(n), ~tied]))
    cost = [np.zeros(design.shape[1]), q * weights / n, penalty, (1 - q) * weights / n, penalty]
    solution = linprog(
        n * np.concatenate(cost),
        A_eq=sparse.hstack([sparse.csr_matrix(np.vstack([design, contrast])), slack, -slack]),
        b_eq=np.concatenate([data["y"], np.zeros(len(pairs))]),
        bounds=[(None, None)] * design.shape[1] + [(0, None)] * (2 * (n + len(pairs))),
        method="highs-ipm",
    )
    assert solution.success, solution.message
    return solution.fun / n, 1 + (np.diff(np.sort(solution.x[:size])) > 1e-7).sum(), tied.any()


@pytest.mark.parametrize("q", [0.5, 0.8])
@pytest.mark.parametrize("case", ["plain", "tied", "weights", "individual", "time"])
def test_convex_path_matches_a_general_solver(case, q):
    data, options, formula, extra = SMALL, {}, "y ~ x", []
    weights = np.ones(len(data))
    if case == "tied":
        data = data.round({"y": 0, "x": 0})
    elif case == "weights":
        options, weights = {"weights": "w"}, (data["w"] / data["w"].mean()).to_numpy()
    elif case == "individual":
        options, formula = {"individual": ["z"]}, "y ~ x + z"
        extra = [dummies(data["entity"]) * data[["z"]].to_numpy()]
    elif case == "time":
        options, extra = {"time_effects": True}, [dummies(data["time"])[:, 1:]]
    results = model(data, formula, **options).fit(q=q, method="convex")
    estimates = results._estimates  # of fixed effects, with time effects of their own
    effects = estimates.in_user_units(estimates.params)[:, 0]
    assert results.converged and results.path["n_groups"].iloc[-1] == 1
    for row in results.path.iloc[::3].itertuples():
        objective, n_groups, tied = penalised_lp(data, effects, q, row.lam, weights, extra)
        assert row.objective == pytest.approx(objective, rel=1e-7)
        assert tied if case == "tied" else row.n_groups == n_groups


def test_criterion_is_the_papers():
    data, q = gp.simulate.quantile_intercepts(12, 21, seed=1).data, 0.5
    results = model(data).fit(q=q, method="convex", criterion="ic", refine=False)
    design = np.column_stack([data["x"], dummies(data["entity"])])
    resid = data["y"] - design @ lp_quantile(design, data["y"], q)[0]
    h = (1.5 * 1.959964**2 / (2 * np.pi) / 21) ** (1 / 3)
    sparsity = np.diff(np.quantile(resid, [q - h, q + h], method="inverted_cdf"))[0] / (2 * h)
    loss = lp_quantile(interacted(data, results.groups, ["Intercept"], ["x"]), data["y"], q)[1]
    expected = loss + q * (1 - q) * sparsity * results.n_groups * 12 * 21**0.25 / 10
    assert results.selection.loc[results.n_groups, "criterion"] == pytest.approx(expected)
    assert results.path["ic"].min() == pytest.approx(expected)
    options = {"method": "convex", "criterion": "ic", "refine": False}
    other = model(data).fit(q=q, method_kwds={"rho": 0.15}, **options)
    expected = loss + 1.5 * (expected - loss)
    assert other.selection.loc[results.n_groups, "criterion"] == pytest.approx(expected)
    assert other.path["ic"].min() == pytest.approx(other.selection["criterion"].min())


def test_convex_takes_a_grid_and_says_what_it_found():
    grid = {"lam": [0.1, 50, 0.15]}
    results = model().fit(3, method="convex", method_kwds=grid)
    assert results.path["lam"].tolist() == [0.1, 0.15, 50]
    assert results.path["n_groups"].tolist() == [3, 3, 1]
    with pytest.raises(IdentificationError, match="path has 1, 3 groups"):
        model().fit(4, method="convex", method_kwds=grid)
    with pytest.raises(OptionError, match="positive number"):
        model().fit(3, method="convex", method_kwds={"lam": [0.1, -1]})


def test_what_does_not_apply_is_refused():
    slopes = model(common=None, intercept="individual")
    with pytest.raises(OptionError, match="only the intercept grouped"):
        slopes.fit(method="convex")
    with pytest.raises(OptionError, match="quantile regression"):
        model(kind=gp.GroupedOLS).fit(method="convex")
    with pytest.raises(OptionError, match="groups slopes"):
        slopes.fit(criterion="ic")
    with pytest.raises(SizeLimitError, match="kmeans"):
        model(gp.simulate.quantile_intercepts(501, 3).data).fit(3, method="convex")
    mostly_zero = SAMPLE.data.assign(y=lambda d: d["y"] * (d["time"] <= 4))
    with pytest.raises(IdentificationError, match="tied"):
        model(mostly_zero).fit(criterion="ic")


@pytest.mark.parametrize("seed", range(3))
def test_least_squares_intercepts_reach_the_global_optimum(seed):
    data = gp.simulate.quantile_intercepts(7, 5, rho=0.5, seed=seed).data
    least = min(
        np.linalg.lstsq(
            np.column_stack([np.ones(35), np.repeat((0, *labels), 5), data["x"]]), data["y"], None
        )[1][0]
        for labels in product((0, 1), repeat=6)
        if any(labels)
    )
    assert model(data, kind=gp.GroupedOLS).fit(2).ssr == pytest.approx(least)


@pytest.mark.parametrize("criterion", ["mixture", "ic"])
@pytest.mark.parametrize("method", ["kmeans", "spectral", "convex"])
def test_every_method_finds_the_groups(method, criterion):
    results = model().fit(method=method, criterion=criterion)
    assert results.groups.equals(SAMPLE.groups) and results.converged
    assert (abs(results.params - [1, 2.5, 4, 1]) < 3 * results.bse).all()


@pytest.mark.parametrize("method", ["kmeans", "convex"])
def test_order_names_and_units_do_not_matter(method):
    data = unbalance(gp.simulate.quantile_intercepts(15, 15).data)
    options = {"q": 0.43, "method": method, "refine": False}
    results = model(data).fit(4, **options)
    other = data.sample(frac=1, random_state=0).assign(
        entity=lambda d: -d["entity"], y=lambda d: 1e6 * d["y"] + 1e8, x=lambda d: d["x"] / 1e4
    )
    moved = model(other).fit(4, **options)
    np.testing.assert_array_equal(moved.groups.to_numpy()[::-1], results.groups)
    assert moved.params["x"] == pytest.approx(1e10 * results.params["x"])
    assert moved.bse["x"] == pytest.approx(1e10 * results.bse["x"], rel=1e-3)
    assert_same_fit(pickle.loads(pickle.dumps(results)), results)


@pytest.mark.parametrize("method", ["kmeans", "convex"])
def test_selective_test_tells_real_groups_from_none(method):
    def test(*intercepts):
        data = gp.simulate.quantile_intercepts(6, 21, intercepts=intercepts).data
        return model(data).fit(2, method=method).selective_test(1, 2)

    assert test(0, 3).pvalue < 0.01
    null = test(0, 0)
    assert null.pvalue > max(0.05, null.naive_pvalue)


def test_path_conditioning_needs_the_restarts():
    with pytest.raises(OptionError, match="conditioning='groups'"):
        model().fit(3).selective_test(1, 2, conditioning="path")
    slope = model(kind=gp.GroupedOLS, common=None, intercept="individual").fit(2, n_starts=1)
    assert 0 < slope.selective_test(1, 2, conditioning="path").pvalue < 1


def test_bootstrap_agrees_with_clustered_errors():
    results = model().fit(3)
    ratio = results.get_robustcov_results("bootstrap", {"reps": 40}).bse / results.bse
    assert ratio.between(0.5, 2).all()


def test_right_to_carry():
    guns = real_panel("guns").rename(columns={"state": "entity", "year": "time"})
    guns = guns.assign(y=np.log(guns["violent"]), jail=np.log(guns["prisoners"]))
    terms = ["law", "jail", "afam"]
    fitted = model(guns, "y ~ law + jail + afam", common=terms)
    for method in ("kmeans", "convex"):
        results = fitted.fit(method=method, criterion="ic", max_groups=20)
        design = interacted(guns, results.groups, ["Intercept"], terms)
        assert results.objective == pytest.approx(lp_quantile(design, guns["y"], 0.5)[1])
        assert results.converged and 3 < results.n_groups < 20
        assert results.groups["North Dakota"] < results.groups["Florida"]
