"""Pairwise fusion, and what it must have in common with the classifier-Lasso."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from penalised import KINDS, small_problem, smoothed_minimum
from support import KEYS, assert_same_fit, interacted, real_panel, unbalance

import grouppanel as gp
from grouppanel.exceptions import IdentificationError, OptionError, SizeLimitError
from grouppanel.grouping.methods.fusion import penalty_path
from grouppanel.grouping.methods.fusion.admm import Penalty, Solver
from grouppanel.metrics import accuracy

both_methods = pytest.mark.parametrize("method", ["fusion", "classo"])


def fusion_objective(design, y, name, theta, lam):
    def objective(flat, smoothing):
        params = flat.reshape(-1, 2)
        differences = params[:, None] - params
        t = np.sqrt((differences**2).sum(axis=2) + smoothing**2 + 1e-300)
        if name == "mcp":
            value = np.where(t < theta * lam, lam * t - t**2 / (2 * theta), theta * lam**2 / 2)
            slope = np.maximum(lam - t / theta, 0)
        else:
            pieces = [t <= lam, t <= theta * lam]
            middle = (2 * theta * lam * t - t**2 - lam**2) / (2 * (theta - 1))
            value = np.select(pieces, [lam * t, middle], (theta + 1) * lam**2 / 2)
            slope = np.select(pieces, [lam, (theta * lam - t) / (theta - 1)], 0)
        resid = y - design @ flat
        gradient = ((slope / t)[:, :, None] * differences).sum(axis=1).ravel() - design.T @ resid
        return resid @ resid / 2 + np.triu(value, 1).sum(), gradient

    return objective


def solve(estimates, name, theta, lam):
    draws = estimates.params[None] / np.sqrt(estimates.error_variance)
    solver = Solver(estimates, Penalty(name, theta), 1e-7, 10_000)
    solution = solver.solve(draws, penalty_path.unpenalised(estimates, draws), np.array([lam]))
    assert solution.converged[0]
    return solution


@pytest.fixture(scope="module")
def sample():
    return gp.simulate.linear(30, 25, delta=0.8, seed=2)


@pytest.fixture(scope="module")
def model(sample):
    return gp.GroupedOLS(sample.formula, sample.data, **KEYS)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["mcp", "scad"])
def test_nearly_convex_problem_has_the_minimum_of_a_general_optimiser(kind, name):
    estimates, design, y = small_problem(kind)
    solutions = (solve(estimates, name, 100, lam) for lam in np.geomspace(0.1, 2, 40))
    solution = next(one for one in solutions if 1 < one.counts[0] < 6)
    objective = fusion_objective(
        design, y / np.sqrt(estimates.error_variance), name, 100, solution.lam[0]
    )
    reference = smoothed_minimum(objective, np.zeros(12)).reshape(6, 2)
    np.testing.assert_allclose(solution.params[0], reference, atol=2e-4)
    together = np.linalg.norm(reference[:, None] - reference, axis=2) < 1e-3
    np.testing.assert_array_equal(solution.labels[0, :, None] == solution.labels[0], together)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("name", "theta"), [("mcp", 3), ("scad", 3.7)])
def test_a_general_optimiser_cannot_improve_on_a_concave_solution(kind, name, theta):
    estimates, design, y = small_problem(kind, 12)
    objective = fusion_objective(design, y / np.sqrt(estimates.error_variance), name, theta, 0.5)
    solution = solve(estimates, name, theta, 0.5)
    ours = solution.params.ravel()
    reference = smoothed_minimum(objective, ours + np.random.default_rng(0).normal(0, 1e-3, 24))
    assert 1 < solution.counts[0] < 12
    assert objective(ours, 0)[0] == pytest.approx(objective(reference, 0)[0], abs=1e-4)


def test_path_runs_from_everybody_apart_to_everybody_together(model, sample):
    results = model.fit(3, method="fusion", refine=False)
    path = results.path
    assert accuracy(sample.groups, results.groups) == 1
    assert path["lam"].is_monotonic_increasing and path["converged"].all()
    assert path["n_groups"].iloc[[0, -1]].tolist() == [30, 1]
    assert path.loc[path["chosen"], "n_groups"].tolist() == [3]


@pytest.mark.parametrize("penalty", ["mcp", "scad"])
def test_convexity_check_is_that_of_the_whitened_design(model, sample, penalty):
    results = model.fit(3, method="fusion", refine=False, method_kwds={"penalty": penalty})
    data = sample.data
    x = data[["x1", "x2"]] - data.groupby("entity")[["x1", "x2"]].transform("mean")
    groups = x.groupby(data["entity"].map(results.groups))
    least = min(np.linalg.eigvals(np.linalg.solve(x.T @ x, g.T @ g)).min() for _, g in groups)
    row = results.path.query("chosen").iloc[0]
    assert row["curvature"] == pytest.approx(least)
    assert row["theta_needed"] == pytest.approx(1 / least + (penalty == "scad"))
    assert not row["convex"] and "fails" in " ".join(str(results.summary()).split())
    options = {"penalty": penalty, "theta": 8}
    wider = model.fit(3, method="fusion", refine=False, method_kwds=options)
    assert wider.path.query("chosen")["convex"].all()


@pytest.mark.parametrize(("penalty", "first"), [("mcp", 3), ("scad", 3.7)])
def test_search_stops_at_the_first_theta_that_passes(penalty, first):
    sample = gp.simulate.linear(18, 60, delta=1)
    model = gp.GroupedOLS(sample.formula, sample.data, **KEYS)

    def chosen(theta):
        options = {"penalty": penalty, "theta": theta}
        fit = model.fit(3, method="fusion", refine=False, method_kwds=options)
        assert accuracy(sample.groups, fit.groups) == 1
        return fit.path.query("chosen").iloc[0]

    assert not chosen(first)["convex"]
    pd.testing.assert_series_equal(chosen("search"), chosen(1.5 * first))
    assert chosen("search")["convex"]


def test_search_treats_each_draw_and_number_by_itself():
    sample = gp.simulate.linear(9, 60, delta=1)
    model = gp.GroupedOLS(sample.formula, sample.data, **KEYS)
    structure = model.fit(2, method="fusion", method_kwds={"theta": "search"})._fit.structure
    problem, partition = structure.problem, structure.method.partition
    draws = problem.draws + 4 * np.random.default_rng(0).standard_normal((3, 9, 2))
    together = partition(replace(problem, draws=draws), [2, 3])
    for b, n_groups in [(0, 3), (1, 2), (2, 3)]:
        (alone,) = partition(replace(problem, draws=draws[[b]]), [n_groups])
        assert alone.found[0] and accuracy(alone.labels[0], together[n_groups - 2].labels[b]) == 1


def test_search_says_when_no_theta_passes():
    options = {"method": "fusion", "refine": False, "method_kwds": {"theta": "search"}}
    with pytest.raises(IdentificationError, match="No theta up to 20"):
        gp.group_estimates([0, 0.1, -0.1, 0, 500], se=[1, 1, 1, 1, 20], n_groups=2, **options)


def test_a_lambda_from_the_path_gives_its_clusters(model):
    path = model.fit(3, method="fusion").path
    row = path[path["n_groups"].between(4, 8)].iloc[0]
    options = {"method": "fusion", "method_kwds": {"lam": row["lam"]}}
    fixed = model.fit(**options, refine=False, max_groups=10)
    assert (fixed.n_groups, fixed.group_sizes.max()) == (row["n_groups"], row["largest"])
    assert fixed.path["lam"].tolist() == [row["lam"]]
    assert model.fit(3, **options).n_groups == 3
    with pytest.raises(IdentificationError, match=rf"on its path are {row['n_groups']}\."):
        model.fit(3, **options, refine=False)


def test_the_users_grid_is_the_path(model):
    path = model.fit(3, method="fusion", method_kwds={"lam": np.array([1.2, 0.3, 0.6])}).path
    assert path["lam"].tolist() == [0.3, 0.6, 1.2]


@pytest.mark.parametrize("refine", [False, True])
def test_every_number_of_groups_is_reached(refine):
    values = [0, 1, 2.03, 3.09, 20, 21.01, 50]  # four of the gaps fall within one step of the grid
    for n_groups in (3, 5, 6, 7):
        results = gp.group_estimates(
            values, se=[0.1] * 7, n_groups=n_groups, method="fusion", refine=refine
        )
        assert (results.group_sizes > 0).sum() == n_groups


def test_refine_does_not_spend_a_group_on_an_outlier():
    values = np.r_[np.linspace(-1, 1, 15), np.linspace(5, 7, 15), 18]
    options = {"se": np.ones(31), "n_groups": 2, "method": "fusion"}
    assert gp.group_estimates(values, **options, refine=False).group_sizes.tolist() == [30, 1]
    assert gp.group_estimates(values, **options).group_sizes.tolist() == [15, 16]


def test_bic_counts_every_row(model, sample):
    results = model.fit(method="fusion", criterion="ic", refine=False)
    data, n = sample.data, len(sample.data)
    x = pd.concat(
        [interacted(data, results.groups, ["x1", "x2"]), pd.get_dummies(data["entity"])], axis=1
    )
    ssr = np.linalg.lstsq(x.to_numpy(float), data["y"], rcond=None)[1][0]
    assert results.n_groups == 3
    assert results.selection.loc[3, "criterion"] == pytest.approx(
        np.log(ssr / n) + np.log(n) * 6 / n
    )
    refined = model.fit(method="fusion", criterion="ic")
    pd.testing.assert_frame_equal(refined.selection, results.selection)


def test_very_unequal_precisions_converge_quickly():
    data = gp.simulate.linear(40, 10, n_regressors=3, seed=3).data
    data["x1"] *= np.exp(np.random.default_rng(0).normal(0, 2, 41))[data["entity"]]
    model = gp.GroupedOLS("y ~ x1 + x2 + x3", data, **KEYS, time_effects=True)
    assert model.fit(2, method="fusion", method_kwds={"max_iterations": 1500}).converged


@pytest.mark.parametrize(("shape", "limit"), [((3001, 1), "3,000"), ((2900, 5), "2,828")])
def test_size_limit(shape, limit):
    values = np.random.default_rng(0).normal(size=shape)
    with pytest.raises(SizeLimitError, match=f"at most {limit} entities.*kmeans"):
        gp.group_estimates(values, se=np.ones(shape), method="fusion")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty": "lasso"}, "'mcp', 'scad'"),
        ({"theta": 1}, "theta for MCP.*above 1"),
        ({"penalty": "SCAD", "theta": 2}, "theta for SCAD.*above 2"),
        ({"theta": np.inf}, "finite"),
        ({"theta": "auto"}, "not one of 'search'"),
        ({"lambda": 1}, "Did you mean 'lam'"),
    ],
)
def test_bad_options(model, options, message):
    with pytest.raises(OptionError, match=message):
        model.fit(method="fusion", method_kwds=options)


@both_methods
@pytest.mark.parametrize("lam", [0, -1, np.nan, "1", True, [], [1, None], [[1]], np.array(1.0)])
def test_bad_lambda(model, method, lam):
    with pytest.raises(OptionError, match="lam must be a positive number"):
        model.fit(method=method, method_kwds={"lam": lam})


@both_methods
def test_iteration_limit_is_reported(model, method):
    with pytest.warns(gp.ConvergenceWarning):
        results = model.fit(3, method=method, method_kwds={"max_iterations": 1})
    assert not results.converged and not results.path["converged"].all()


@both_methods
def test_order_names_and_units_do_not_matter(sample, method):
    data = unbalance(sample.data)
    options = {"method": method, "refine": False}
    first = gp.GroupedOLS(sample.formula, data, **KEYS).fit(4, **options)
    other = data.sample(frac=1, random_state=0)
    other = other.assign(entity=100 - other["entity"], x1=other["x1"] * 1e9, y=other["y"] / 1e4)
    second = gp.GroupedOLS("y ~ x2 + x1", other, **KEYS).fit(4, **options)
    assert accuracy(first.groups, second.groups.rename(lambda entity: 100 - entity)) == 1
    pd.testing.assert_frame_equal(first.path, second.path, rtol=1e-6)
    copy = pickle.loads(pickle.dumps(first))
    assert_same_fit(first, copy)
    pd.testing.assert_frame_equal(first.path, copy.path)


@both_methods
def test_entities_that_determine_one_slope_join_their_group(method):
    sample = gp.simulate.linear(40, 30, slopes=[[0, -2], [2, 2]], seed=1)
    data = sample.data
    fixed = data["entity"] % 2 == 0
    data["y"] -= fixed * data["x2"] * data["entity"].map(sample.groups).map(sample.params["x2"])
    data["x2"] *= ~fixed
    results = gp.GroupedOLS(sample.formula, data, **KEYS).fit(2, method=method, refine=False)
    assert accuracy(sample.groups, results.groups) == 1


@both_methods
def test_roles_of_terms(method):
    sample = gp.simulate.linear(30, 25, slopes=[[0, 1, 0], [2, 1, 0]], seed=1)
    data = sample.data
    data["y"] += 5 * np.sin(data["time"]) + data["x3"] * (data["entity"] % 3) * 4
    roles = {"common": ["x2"], "individual": ["x3"], "time_effects": True}
    results = gp.GroupedOLS(sample.formula, data, **KEYS, **roles).fit(method=method, max_groups=4)
    assert accuracy(sample.groups, results.groups) == 1


@both_methods
@pytest.mark.parametrize(
    ("model_type", "sample"),
    [
        (gp.GroupedLogit, gp.simulate.logit(30, 100, slopes=[[-1, 1], [1, 1]])),
        (gp.GroupedQuantReg, gp.simulate.quantile(30, 40, model=4)),
        (gp.GroupedIV, gp.simulate.dynamic(30, 60, delta=1)),
    ],
    ids=["logit", "quantile", "iv"],
)
def test_other_losses(method, model_type, sample):
    model = model_type(sample.formula, sample.data, **KEYS)
    for options in ({"n_groups": len(sample.params)}, {"criterion": "ic", "max_groups": 4}):
        results = model.fit(method=method, **options)
        assert results.converged and accuracy(sample.groups, results.groups) == 1


@both_methods
def test_midas(method):
    sample = gp.simulate.midas_panel()
    model = gp.GroupedMIDAS(sample.formula, sample.data, **KEYS, high_freq=sample.high_freq)
    assert accuracy(sample.groups, model.fit(method=method, max_groups=4).groups) == 1


@both_methods
def test_published_estimates_with_equal_errors(method):
    values = np.r_[np.linspace(-1, 1, 10), np.linspace(7, 9, 10)]
    results = gp.group_estimates(values, se=np.ones(20), method=method, refine=False, max_groups=3)
    assert results.groups.tolist() == [1] * 10 + [2] * 10


@both_methods
def test_a_policy_that_many_states_never_changed(method):
    formula, keys = "np.log(violent) ~ law + np.log(income)", {"entity": "state", "time": "year"}
    model = gp.GroupedOLS(formula, real_panel("guns"), **keys, time_effects=True)
    results = model.fit(2, method=method)
    assert results.converged and len(results.groups) == 51


@both_methods
@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize("time_effects", [False, True])
def test_draws_in_a_batch_do_not_affect_each_other(method, refine, time_effects):
    sample = gp.simulate.linear(20, 15, seed=3)
    model = gp.GroupedOLS(sample.formula, sample.data, **KEYS, time_effects=time_effects)
    structure = model.fit(3, method=method, refine=refine)._fit.structure
    problem = structure.problem
    noise = np.random.default_rng(0).normal(size=(4, 20, 2))
    draws = problem.draws + noise * np.array([0.1, 1, 3, 30])[:, None, None]
    batch = structure.partitions(replace(problem, draws=draws), [2, 4])
    for b in range(4):
        alone = structure.partitions(replace(problem, draws=draws[[b]]), [2, 4])
        for together, single in zip(batch, alone, strict=True):
            assert together.found[b] == single.found[0]
            assert accuracy(together.labels[b], single.labels[0]) == 1


@both_methods
def test_selective_test_tells_real_groups_from_noise(model, method):
    assert model.fit(3, method=method).selective_test(1, 3).pvalue < 1e-6
    null = gp.simulate.linear(20, 15, delta=0, seed=0)
    results = gp.GroupedOLS(null.formula, null.data, **KEYS).fit(2, method=method)
    assert results.wald_test("x1[G1] = x1[G2], x2[G1] = x2[G2]").pvalue < 0.01
    assert results.selective_test(1, 2).pvalue > 0.01
    with pytest.raises(OptionError, match="conditioning='groups'"):
        results.selective_test(1, 2, conditioning="path")


@both_methods
def test_bootstrap_regroups_resamples_with_repeated_entities(model, method):
    clustered = model.fit(3, method=method)
    resampled = model.fit(3, method=method, cov_type="bootstrap", cov_kwds={"reps": 12})
    assert resampled.converged and (resampled.bse / clustered.bse).between(0.4, 2.5).all()
