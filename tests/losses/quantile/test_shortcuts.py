"""The quick quantile solvers reach the optimum that the general methods do."""

import numpy as np
import pytest
from support import lp_quantile

from grouppanel.algebra.basis import EntityBasis
from grouppanel.algebra.design import Design
from grouppanel.data.panel import Layout, Panel
from grouppanel.data.segments import Segments
from grouppanel.losses.quantile import reduction as quantile_reduction
from grouppanel.losses.quantile import simplex as quantile_simplex
from grouppanel.losses.quantile import solver


def loss(fit, weights, q):
    return weights * solver.check_loss(fit.resid, q)


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("k", [1, 2, 5])
def test_each_entity_reaches_its_lp_optimum(k, tied):
    rng = np.random.default_rng(k)
    segments = Segments(np.array([1, 2, 5, 6, 8, 20, 21, 20, 90, 400]))
    n, q = segments.n_rows, np.array([0.5, 0.5, 0.2, 0.5, 0.25, 0.5, 0.97, 0.1, 0.5, 0.02])
    columns = np.vstack([np.ones(n), rng.standard_normal((k - 1, n))])
    y, weights = rng.standard_cauchy(n), rng.exponential(size=n)
    if tied:
        columns, y, weights = columns.round(), y.round(), np.ones(n)
    basis = EntityBasis.of(columns, segments, weights)
    fit = solver.fit_by_entity(basis, y, weights, q)
    rows = np.split(np.arange(n), segments.starts[1:])
    expected = [
        lp_quantile(columns[:, r].T, y[r], level, weights[r])[1]
        for r, level in zip(rows, q, strict=True)
    ]
    found = segments.sum(loss(fit, weights, segments.expand(q)))
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)
    np.testing.assert_allclose(segments.sum(columns * fit.scores), 0, atol=1e-6)
    if not tied:
        assert quantile_simplex.vertices(basis, y, weights, q)[2][segments.sizes > k].all()


def large_panel(case):
    rng = np.random.default_rng(0)
    segments = Segments(rng.integers(1, 100, 240))
    n, period = segments.n_rows, np.concatenate([np.arange(size) for size in segments.sizes])
    x, ones = rng.uniform(size=(3, n)), np.ones((1, n))
    y = x[0] * (segments.entity % 3) + (0.2 + x[1]) * rng.standard_t(2, n)
    rare = (np.arange(n) % 4001 == 7)[None] * 1.0
    common = {"rare dummy": np.vstack([x[2:], rare]), "pooled": ones}.get(case, x[2:])
    individual = {"pooled": ones[:0], "trends": np.vstack([ones, period])}.get(case, ones)
    weights = rng.exponential(size=n) if case == "weights" else ones[0]
    y = y.round() if case == "tied" else y
    ids = np.arange(segments.n_entities)
    return Panel(y, x[:2], common, individual, weights, segments, period, ids, np.arange(n))


@pytest.mark.parametrize("q", [0.5, 0.9])
@pytest.mark.parametrize("case", ["effects", "pooled", "weights", "trends", "rare dummy", "tied"])
def test_merging_rows_keeps_the_optimum(case, q, monkeypatch):
    panel = large_panel(case)
    design, weights = Design.of(panel, Layout.of(panel.ids % 3, 2)), panel.weights
    shortcuts = []

    def recorded(*arguments):
        shortcuts.append(quantile_reduction.fit_reduced(*arguments))
        return shortcuts[-1]

    monkeypatch.setattr(solver, "fit_reduced", recorded)
    fit = solver.fit_jointly(design, panel.y, weights, q)
    whole = solver.interior_point(design.factor, panel.y, weights, q, Segments([panel.n_rows]))
    assert fit.converged and (case == "tied" or shortcuts[0] is not None)
    assert loss(fit, weights, q).sum() == pytest.approx(loss(whole, weights, q).sum(), rel=1e-9)
    linear = panel.y - fit.resid
    np.testing.assert_allclose(design.factor(weights).fitted(weights * linear), linear, atol=1e-7)
    if case != "tied":
        np.testing.assert_allclose(fit.scores, whole.scores, atol=1e-3)
