"""Effects as codes against the same effects as dense dummies, on every path of the solver."""

import numpy as np
import pytest

from grouppanel.algebra import effect_system
from grouppanel.algebra.design import Design
from grouppanel.data import effects as coded
from grouppanel.data.effects import Effects
from grouppanel.data.panel import Layout, Panel
from grouppanel.data.segments import Segments
from grouppanel.exceptions import SizeLimitError


def make(n_entities, n_periods, kind, n_own):
    rng = np.random.default_rng([n_entities, n_own])
    entity, time = np.nonzero(rng.random((n_entities, n_periods)) < 0.85)
    n, region = len(entity), entity % 3
    effects = {
        "periods": Effects(time[None], n_periods),
        "nested": Effects((region * n_periods + time)[None], 3 * n_periods),
        "two": Effects(
            np.array([time, n_periods + rng.integers(5, size=n)]), n_periods + 5, (1, 1)
        ),
        "differenced": Effects(time[None], n_periods).differenced(),
    }[kind]
    y, *x = rng.normal(size=(4, n))
    own = np.array([np.ones(n), rng.normal(size=n)])[:n_own]
    rows = rng.uniform(0.2, 3, n), Segments(np.bincount(entity)), time, np.arange(n_entities)
    return Panel(y, np.array(x[:2]), x[2][None], own, *rows, np.arange(n), effects=effects)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("n_own", [0, 1, 2])
@pytest.mark.parametrize("kind", ["periods", "nested", "two", "differenced"])
@pytest.mark.parametrize("shape", [(30, 7), (9, 25)])
def test_against_dense_least_squares(shape, kind, n_own, sparse, monkeypatch):
    if sparse:
        monkeypatch.setattr(coded, "_DENSE_CELLS", 0)
        monkeypatch.setattr(coded, "_DENSE_BY_ROW", 0)
        monkeypatch.setattr(effect_system, "_CHUNK", 4)
    panel = make(*shape, kind, n_own)
    design = Design.of(panel, Layout.of(panel.ids % 2, 2))
    shared = design.original.times_matrix(np.eye(5))
    member = panel.segments.entity == panel.ids[:, None]
    own = (panel.individual[:, None] * member).reshape(-1, panel.n_rows)
    nuisance = np.vstack([own, panel.effects.times(np.eye(panel.effects.size))])
    whole = np.vstack([shared, nuisance]).T
    assert design.rank == np.linalg.matrix_rank(whole)

    weights = np.random.default_rng(0).uniform(0.1, 5, panel.n_rows)
    factor, root = design.factor(weights), np.sqrt(weights)
    inverse = np.linalg.pinv(whole * root[:, None], 1e-10)
    fitted = factor.fitted(weights * panel.y)
    np.testing.assert_allclose(fitted, whole @ inverse @ (root * panel.y), atol=1e-8)
    params, effects, _ = design.coefficients(fitted)
    np.testing.assert_allclose(params, inverse[:5] @ (root * panel.y), atol=1e-8)
    left = fitted - params @ shared - panel.effects.times(effects)
    np.testing.assert_allclose(design.basis.residuals(left[None], panel.weights), 0, atol=1e-8)

    leverage = np.einsum("nk,kn->n", whole * root[:, None], inverse)
    if sparse:  # to first order
        assert factor.leverage().sum() == pytest.approx(leverage.sum(), rel=0.15)
    else:
        np.testing.assert_allclose(factor.leverage(), leverage, atol=1e-8)
    net, bread = factor.net, factor.shared_inverse() @ design.transform.T
    influence = inverse[:5] / root
    np.testing.assert_allclose(net.times_matrix(bread), influence, atol=1e-8)
    np.testing.assert_allclose(
        bread.T @ net.gram(panel.y**2) @ bread, influence * panel.y**2 @ influence.T, atol=1e-8
    )
    np.testing.assert_allclose(
        net.entity_sums(panel.y) @ bread, member * panel.y @ influence.T, atol=1e-8
    )
    periods = panel.period == np.arange(shape[1])[:, None]
    np.testing.assert_allclose(
        net.sums_by(panel.period, shape[1], panel.y) @ bread,
        periods * panel.y @ influence.T,
        atol=1e-8,
    )


def test_too_many_connected_levels_are_refused(monkeypatch):
    monkeypatch.setattr(effect_system, "_CHUNK", 4)
    monkeypatch.setattr(effect_system, "MAX_CONNECTED", 10)
    panel = make(30, 7, "two", 1)
    with pytest.raises(SizeLimitError, match="12 levels"):
        Design.of(panel, Layout.pooled(panel))
