"""The default search against brute force, and on real panels with many local optima."""

from itertools import product

import numpy as np
import pytest
from support import real_panel

import grouppanel as gp
from grouppanel.exceptions import SelectionWarning
from grouppanel.grouping.hartigan import move_costs
from grouppanel.grouping.metric import Metric


def random_problem(n_entities, seed):
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(n_entities, 2, 2))
    return rng.normal(size=(n_entities, 2)), roots @ roots.swapaxes(1, 2) + 0.05 * np.eye(2)


def least_loss(params, weight, labels):
    weighted, total = np.einsum("npq,nq->np", weight, params), 0.0
    for group in set(labels):
        inside = np.asarray(labels) == group
        right = weighted[inside].sum(axis=0)
        total -= right @ np.linalg.solve(weight[inside].sum(axis=0), right)
    return total + (weighted * params).sum()


def test_the_cost_of_a_move_is_the_change_in_the_refitted_loss():
    params, weight = random_problem(12, 0)
    metric, labels = Metric(weight), np.arange(12) % 3
    centres, points = metric.fit(metric.points(params[None]), labels[None], 3)
    costs, before = (
        move_costs(metric, points, centres, labels[None])[0],
        least_loss(params, weight, labels),
    )
    for group, entity in product(range(3), range(12)):
        after = least_loss(params, weight, np.where(np.arange(12) == entity, group, labels))
        assert costs[group, entity] == pytest.approx(after - before, abs=1e-6)


@pytest.mark.filterwarnings("ignore::grouppanel.exceptions.GroupPanelWarning")
@pytest.mark.parametrize("seed", range(4))
def test_the_default_reaches_the_optimum_of_all_partitions(seed):
    params, weight = random_problem(8, seed)
    results = gp.group_estimates(params, cov=np.linalg.inv(weight), n_groups=3)
    best = min(least_loss(params, weight, (0, *rest)) for rest in product(range(3), repeat=7))
    assert least_loss(params, weight, results.groups.to_numpy(int)) == pytest.approx(best)


def munnell():
    formula = "np.log(gsp) ~ np.log(pcap) + np.log(pc) + np.log(emp) + unemp"
    return gp.GroupedOLS(formula, gp.datasets.munnell(), entity="state", time="year")


def savings():
    formula = "saving ~ saving_lag + inflation + real_interest + gdp_growth"
    data = real_panel("savings")
    return gp.GroupedOLS(formula, data, entity=data.columns[0], time="year")


@pytest.mark.filterwarnings("ignore::grouppanel.exceptions.SelectionWarning")
@pytest.mark.parametrize("build", [munnell, savings])
def test_seeds_agree_on_real_panels_where_restarts_do_not(build):
    model = build()
    default = [model.fit(4, seed=seed).ssr for seed in range(5)]
    restarts = [model.fit(4, seed=seed, refine=False).ssr for seed in range(5)]
    assert max(default) == pytest.approx(min(default + restarts))
    assert np.median(restarts) > 1.0001 * max(default)


def test_an_optimum_found_once_warns():
    params, weight = random_problem(250, 0)
    with pytest.warns(SelectionWarning, match="only one of the starts"):
        results = gp.group_estimates(
            params * 10, cov=np.linalg.inv(weight), n_groups=25, n_starts=2
        )
    assert "Raise n_starts" in " ".join(str(results.summary()).split())
