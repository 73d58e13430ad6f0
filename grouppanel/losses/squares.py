"""Least squares."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from grouppanel._typing import Floats
from grouppanel.algebra.design import Design
from grouppanel.algebra.nuisance import individual_basis
from grouppanel.data.panel import Layout, Panel
from grouppanel.estimates.entity import Estimates
from grouppanel.estimates.first_stage import FirstStage
from grouppanel.estimates.heteroskedasticity import heteroskedasticity
from grouppanel.estimates.noise.model import Independent
from grouppanel.losses.base import Loss, Refit, Sandwich


class SquaresLoss(Loss):
    """The weighted sum of squared residuals."""

    quadratic = ordinary_least_squares = linear_corrections = True

    def estimates(self, panel: Panel) -> Estimates:
        """b_i = (X_i'W X_i)^-1 X_i'W y_i, with the sandwich of its noise and White's correction."""
        stage = FirstStage(panel)
        root = np.sqrt(panel.weights)
        linear = _fitted(stage.design, panel)
        resid = root * (panel.y - linear)
        ssr = panel.segments.squares((panel.y - linear)[None], panel.weights)[0]
        df = stage.residual_df.sum() - stage.design.shared_rank
        if df <= 0 or _is_rounding(ssr, panel):
            return self._without_residuals(stage, linear)

        errors, variances = stage.noise(resid, root)
        noise = errors.scaled(root)
        cov = stage.covariance(panel.weights, noise)
        white = heteroskedasticity(stage, resid, variances)
        return stage.estimates(
            linear,
            panel.weights,
            noise,
            cov=white @ cov @ white,
            error_variance=float(stage.per_degree_of_freedom(variances).mean()),
            sort_key=ssr,
        )

    def estimates_for_kmeans(self, panel: Panel) -> Estimates | None:
        if not self.ordinary_least_squares:
            return None
        stage, segments, weights = FirstStage(panel), panel.segments, panel.weights
        linear = _fitted(stage.design, panel)
        ssr = segments.squares((panel.y - linear)[None], weights)[0]
        if stage.residual_df.sum() <= stage.design.shared_rank or _is_rounding(ssr, panel):
            return None
        unit = np.tile(np.eye(len(panel.grouped)), (panel.n_entities, 1, 1))
        return stage.estimates(linear, weights, None, cov=unit, error_variance=1.0, sort_key=ssr)

    def refit(self, panel: Panel, layout: Layout) -> Refit:
        """b = (D'WD)^-1 D'Wy, where D interacts the grouped columns with the groups."""
        design = Design.of(panel, layout)
        linear = _fitted(design, panel)
        scores = panel.weights * (panel.y - linear)
        return Refit.from_linear(design, layout, linear, scores, float(scores @ (panel.y - linear)))

    def sandwich(self, panel: Panel, refit: Refit, options: Mapping[str, Any]) -> Sandwich:
        """The bread is (D'WD)^-1, and the nonrobust covariance SSR / (n - K) times that."""
        return Sandwich.of(refit, panel.weights, refit.objective / max(refit.df_resid, 1))

    def row_losses(self, panel: Panel, linear: Floats) -> Floats:
        return panel.weights * (panel.y - linear) ** 2

    def entity_losses(self, panel: Panel, offset: Floats) -> Floats:
        basis = individual_basis(panel)
        resid = basis.residuals((panel.y - offset)[None], panel.weights)[0]
        return panel.segments.sum(panel.weights * resid**2)

    def _without_residuals(self, stage: FirstStage, linear: Floats) -> Estimates:
        """Every entity fits exactly. k-means needs no variance, so any positive one will do."""
        panel = stage.panel
        pooled = self.refit(panel, Layout.pooled(panel))
        variance = pooled.objective / panel.n_rows or 1.0
        key = panel.segments.sum(self.row_losses(panel, pooled.linear))
        noise = Independent(variance * panel.weights)
        estimates = stage.estimates(
            linear, panel.weights, noise, error_variance=variance, sort_key=key
        )
        return replace(estimates, has_variance=False)


def _is_rounding(ssr: Floats, panel: Panel) -> bool:
    return bool(ssr.sum() <= 1e-26 * (panel.weights @ panel.y**2))


def _fitted(design: Design, panel: Panel) -> Floats:
    factor = design.factor(panel.weights)
    linear = factor.fitted(panel.weights * panel.y)
    return linear + factor.fitted(panel.weights * (panel.y - linear))
