"""The check loss of quantile regression."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from grouppanel._typing import Floats
from grouppanel.losses import quantile_solver as solver
from grouppanel.losses import sparsity
from grouppanel.losses.base import Loss, Refit, Sandwich
from grouppanel.losses.basis import EntityBasis
from grouppanel.losses.design import Design
from grouppanel.losses.estimates import Estimates
from grouppanel.losses.first_stage import FirstStage
from grouppanel.panel.arrays import Layout, Panel

# The fits at q +- h only enter a difference quotient, whose own error is far larger.
_BANDWIDTH_TOLERANCE = 1e-7


@dataclass(frozen=True)
class QuantileLoss(Loss):
    """The weighted check loss at quantile ``q``."""

    q: float

    name = "check"
    cov_keywords = {"density": ("nid", "kernel"), "bandwidth": sparsity.BANDWIDTHS}

    def estimates(self, panel: Panel) -> Estimates:
        stage, segments, weights = FirstStage(panel), panel.segments, panel.weights
        if stage.separable:
            fit = solver.fit_by_entity(stage.basis, panel.y, weights, self.q)
        else:
            fit = solver.fit_jointly(stage.design, panel.y, weights, self.q)
        # The residuals are net of the common terms, which are known far better than the rest.
        h = sparsity.bandwidth(self.q, segments.sizes)
        low, high = (
            solver.fit_by_entity(stage.basis, fit.resid, weights, q, _BANDWIDTH_TOLERANCE)
            for q in (self.q - h, self.q + h)
        )
        quotient = (low.resid - high.resid) / segments.expand(2 * h)
        density = sparsity.hendricks_koenker(quotient, segments, _scale(fit.resid, panel.y))
        score_sd = weights * np.sqrt(self.q * (1 - self.q))
        rho = stage.autocorrelation(fit.scores / score_sd, score_sd)
        estimates = stage.estimates(panel.y - fit.resid, weights * density, score_sd, rho)
        return replace(
            estimates,
            converged=fit.converged and low.converged and high.converged,
            has_variance=bool(np.abs(quotient).max() > 1e-5 * _scale(fit.resid, panel.y)),
        )

    def refit(self, panel: Panel, layout: Layout) -> Refit:
        design = Design.of(panel, layout)
        fit = solver.fit_jointly(design, panel.y, panel.weights, self.q)
        objective = float(panel.weights @ solver.check_loss(fit.resid, self.q))
        return Refit.from_linear(
            design, layout, panel.y - fit.resid, fit.scores, objective, converged=fit.converged
        )

    def sandwich(self, panel: Panel, refit: Refit, options: Mapping[str, Any]) -> Sandwich:
        method, rule = options.get("density", "nid"), options.get("bandwidth", "hsheather")
        # An entity's own coefficient is estimated from its rows alone, and so is its density.
        nobs = panel.n_rows / (panel.n_entities if len(panel.individual) else 1)
        h = float(sparsity.bandwidth(self.q, nobs, rule))
        resid, converged = panel.y - refit.linear, True
        if method == "kernel":
            density = sparsity.powell(resid, panel.y, self.q, h)
        else:
            low, high = (
                solver.fit_jointly(refit.design, resid, panel.weights, q, _BANDWIDTH_TOLERANCE)
                for q in (self.q - h, self.q + h)
            )
            quotient = (low.resid - high.resid) / (2 * h)
            density = sparsity.hendricks_koenker(quotient, panel.segments, _scale(resid, panel.y))
            converged = low.converged and high.converged
        pieces = Sandwich.of(refit, panel.weights * density)
        variance = self.q * (1 - self.q)
        # Identically distributed errors have one density, which the rows estimate together.
        plain = Sandwich.of(refit, panel.weights, variance / density.mean() ** 2)
        name = "Powell's kernel" if method == "kernel" else "Hendricks-Koenker (nid)"
        rule = "Hall-Sheather" if rule == "hsheather" else "Bofinger"
        return replace(
            pieces,
            nonrobust=plain.nonrobust,
            score_sd=panel.weights * np.sqrt(variance),
            note=f"Densities: {name}, with the {rule} bandwidth {h:.3g}.",
            converged=converged,
        )

    def row_losses(self, panel: Panel, linear: Floats) -> Floats:
        return panel.weights * solver.check_loss(panel.y - linear, self.q)

    def entity_losses(self, panel: Panel, offset: Floats) -> Floats:
        resid = panel.y - offset
        if len(panel.individual):
            basis = EntityBasis.of(panel.individual, panel.segments, panel.weights)
            resid = solver.fit_by_entity(basis, resid, panel.weights, self.q).resid
        return panel.segments.sum(panel.weights * solver.check_loss(resid, self.q))

    def best_constant(self, panel: Panel) -> float:
        order = panel.y.argsort()
        mass = np.cumsum(panel.weights[order])
        return float(panel.y[order[np.searchsorted(mass, self.q * mass[-1])]])


def _scale(resid: Floats, y: Floats) -> float:
    """A rough sparsity: that of a normal median with these absolute residuals."""
    size = float(np.abs(resid).mean())
    return np.pi * (size if size > 1e-9 * y.std() else float(y.std()) or 1.0)
