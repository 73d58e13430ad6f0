"""The logit: Firth's estimator for single entities, maximum likelihood for groups."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit, logit

from grouppanel._typing import Bools, Floats
from grouppanel.algebra.basis import EntityBasis
from grouppanel.algebra.design import Design
from grouppanel.data.panel import Layout, Panel
from grouppanel.estimates.entity import Estimates
from grouppanel.estimates.first_stage import FirstStage
from grouppanel.losses.base import Loss, Refit, Sandwich
from grouppanel.losses.glm import solver


class LogitLoss(Loss):
    """The binomial deviance."""

    name = "logit"
    use_t = False
    shift_equivariant = False

    @staticmethod
    def uninformative(panel: Panel) -> dict[str, Bools]:
        segments = panel.segments
        basis = EntityBasis.of(panel.individual, segments, panel.weights)
        left = basis.residuals(np.ones((1, panel.n_rows)), panel.weights)[0]
        has_intercept = segments.max(np.abs(left)) < 1e-8
        constant = segments.max(panel.y) == segments.min(panel.y)
        return {"the outcome never varies": constant & has_intercept}

    def estimates(self, panel: Panel) -> Estimates:
        # Firth's penalty is worth a fixed number of rows, so a row must count for about one.
        weights = panel.weights / panel.segments.expand(panel.segments.mean(panel.weights))
        stage = FirstStage(replace(panel, weights=weights))
        if stage.separable:
            linear, converged = solver.firth_by_entity(stage.basis, panel.y, weights)
        else:
            everywhere = np.ones(panel.n_rows, dtype=bool)
            linear, converged = solver.firth_jointly(stage.design, panel.y, weights, everywhere)
        resid, variance = solver.residual_and_variance(panel.y, linear)
        score_sd = weights * np.sqrt(variance)
        rho = stage.autocorrelation(resid / np.sqrt(variance.clip(1e-3)), score_sd)
        estimates = stage.estimates(linear, weights * variance, score_sd, rho)
        return replace(estimates, converged=converged)

    def null_estimates(self, panel: Panel) -> Estimates:
        """One Newton step from the pooled fit, with the variances there.

        A logit's own variance grows with its estimate, which would make the test far too timid.
        """
        pooled = LogitLoss().refit(panel, Layout.pooled(panel))
        stage = FirstStage(panel)
        resid, variance = solver.residual_and_variance(panel.y, pooled.linear)
        curvature, score_sd = panel.weights * variance, panel.weights * np.sqrt(variance)
        step = stage.design.factor(curvature).fitted(panel.weights * resid)
        standardised = (resid - variance * step) / np.sqrt(variance.clip(1e-3))
        rho = stage.autocorrelation(standardised, score_sd)
        # Fitted entity effects leave the scores less variance than the formula gives.
        rows = panel.segments.sizes
        score_sd *= panel.segments.expand(np.sqrt(rows / (rows - len(panel.individual)).clip(1)))
        return stage.estimates(pooled.linear + step, curvature, score_sd, rho)

    def refit(self, panel: Panel, layout: Layout, offset: Floats | float = 0.0) -> Refit:
        design = Design.of(panel, layout)
        linear, separated, converged = solver.maximum_likelihood(
            design, panel.y, panel.weights, offset
        )
        penalised = None
        if separated.any():
            penalised = np.isin(layout.labels[0], layout.labels[0, separated])
            rows = panel.segments.expand(penalised)
            linear, converged = solver.firth_jointly(design, panel.y, panel.weights, rows, offset)
        scores = panel.weights * solver.residual_and_variance(panel.y, linear)[0]
        objective = float(self.row_losses(panel, linear).sum())
        refit = Refit.from_linear(
            design,
            layout,
            linear - offset,
            scores,
            objective,
            converged=converged,
            penalised=penalised,
        )
        return replace(refit, linear=linear)

    def sandwich(self, panel: Panel, refit: Refit, options: Mapping[str, Any]) -> Sandwich:
        _, variance = solver.residual_and_variance(panel.y, refit.linear)
        return Sandwich.of(refit, panel.weights * variance)

    def row_losses(self, panel: Panel, linear: Floats) -> Floats:
        return panel.weights * solver.deviance(panel.y, linear)

    def entity_losses(self, panel: Panel, offset: Floats) -> Floats:
        basis = EntityBasis.of(panel.individual, panel.segments, panel.weights)
        linear = solver.profile(basis, panel.y, panel.weights, offset)
        return panel.segments.sum(self.row_losses(panel, linear))

    def best_constant(self, panel: Panel) -> float:
        return float(logit(super().best_constant(panel)))

    def mean(self, linear: Floats) -> Floats:
        return expit(linear)
