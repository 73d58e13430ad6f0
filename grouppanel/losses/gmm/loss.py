"""Instrumental variables: two-stage least squares by entity for grouping, and by group after."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.algebra.basis import EntityBasis
from grouppanel.algebra.columns import SharedColumns
from grouppanel.algebra.design import Design
from grouppanel.data.feedback import follow_the_outcome
from grouppanel.data.panel import Layout, Panel
from grouppanel.estimates.entity import Estimates
from grouppanel.estimates.first_stage import FirstStage
from grouppanel.estimates.heteroskedasticity import heteroskedasticity
from grouppanel.estimates.noise.model import Independent
from grouppanel.losses.base import Estimator, Instruments, Loss, Refit, Sandwich
from grouppanel.losses.gmm.control import control
from grouppanel.losses.gmm.moments import Moments
from grouppanel.losses.gmm.steps import MIN_CORRELATION, LinearGMM, undetermined
from grouppanel.losses.gmm.weighting import WeightedMoments, WeightMatrix, in_metric
from grouppanel.losses.squares import SquaresLoss


@dataclass(frozen=True, eq=False)
class GMMLoss(Loss):
    """sum_i u_i' P_i u_i, with P_i = Z_i (Z_i'Z_i)^-1 Z_i': Wan, Sun and Xu's (4.10) for 2SLS.

    Attributes
    ----------
    grouped_endogenous, common_endogenous : (p,), (c,)
    differenced
        Whether the rows are first differences, whose errors are correlated by construction.
    weight_matrix
        Gives the matrix that takes the place of (Z_i'Z_i)^-1 in the entities' own estimates.
    """

    grouped_endogenous: Bools
    common_endogenous: Bools
    differenced: bool
    weight_matrix: WeightMatrix | None = None

    quadratic = linear_corrections = instrumented = True
    predicts_outcome = frees_terms = False

    def estimates(self, panel: Panel) -> Estimates:
        """b_i = (X_i'P_i X_i)^-1 X_i'P_i y_i, as least squares on the projections P_i X_i."""
        weights, basis = panel.weights, self.entity_instruments(panel)
        grouped, common = panel.grouped.copy(), panel.common.copy()
        for columns, endogenous in (
            (grouped, self.grouped_endogenous),
            (common, self.common_endogenous),
        ):
            columns[endogenous] -= basis.residuals(columns[endogenous], weights)
        if self.weight_matrix is None:
            return self._on_projections(panel, grouped, common)
        basis, roots = self._weighted(panel, self.weight_matrix).exact_instruments(grouped)
        grouped -= basis.residuals(grouped, weights)
        return in_metric(self._on_projections(panel, grouped, common), roots)

    def _on_projections(self, panel: Panel, grouped: Floats, common: Floats) -> Estimates:
        segments, weights = panel.segments, panel.weights
        # What the projections leave out does not touch an entity's own estimates, but it would
        # leak into the common ones. The pooled coefficients take it out.
        pooled = self.refit(panel, Layout.pooled(panel))
        left_out = np.concatenate([panel.grouped - grouped, panel.common - common])
        y = panel.y - pooled.params @ left_out
        projected = replace(panel, y=y, grouped=grouped, common=common)
        stage = FirstStage(projected, differenced=self.differenced)
        linear = stage.design.factor(weights).fitted(weights * y)

        # The structural residuals need the estimates, which need no variance.
        root = np.sqrt(weights)
        rough = stage.estimates(linear, weights, Independent(weights), error_variance=1.0)
        excess = rough.in_user_units(rough.params) - pooled.params[: len(grouped)]
        resid = root * (y - linear - segments.dot(panel.grouped - grouped, excess))
        ssr, df = segments.sum(resid**2), stage.residual_df
        if df.sum() <= stage.design.shared_rank or ssr.sum() <= 1e-26 * (weights @ y**2):
            return replace(rough, has_variance=False)

        errors, variances = stage.noise(resid, root, held=self.grouped_endogenous)
        noise, white = errors.scaled(root), heteroskedasticity(stage, resid, variances)
        cov = white @ stage.covariance(weights, noise) @ white
        typical = float(np.median(stage.per_degree_of_freedom(variances)))
        return stage.estimates(
            linear, weights, noise, cov=cov, error_variance=typical, sort_key=ssr
        )

    def controlled_estimates(self, panel: Panel) -> Estimates | None:
        """Least squares on the regressors and their first stages' residuals, in the same roles.

        None beside a lagged outcome, whose residuals hold the errors of other periods.
        """
        if follow_the_outcome(np.concatenate([panel.grouped, panel.common]), panel).any():
            return None
        fitted, flags = self.instruments(panel), (self.grouped_endogenous, self.common_endogenous)
        own = np.concatenate([panel.individual, panel.grouped[~self.grouped_endogenous]])
        grouped, common = (
            np.vstack([x, *map(partial(control, panel, own), x[endogenous], first[endogenous])])
            for x, first, endogenous in zip(
                (panel.grouped, panel.common), (fitted.grouped, fitted.common), flags, strict=True
            )
        )
        exogenous = np.zeros(len(grouped), dtype=bool), np.zeros(len(common), dtype=bool)
        rows = replace(panel, grouped=grouped, common=common, instruments=grouped[:0])
        return GMMLoss(*exogenous, self.differenced).estimates(rows)

    def refit(self, panel: Panel, layout: Layout) -> Refit:
        """b = (D'PD)^-1 D'Py, where P projects on the instruments interacted with the groups."""
        design = Design.of(panel, layout)
        columns, fitted, inverse = self._two_stages(panel, design, layout)
        linear = inverse @ (fitted @ (panel.weights * panel.y)) @ columns
        resid = design.nuisance.residuals((panel.y - linear)[None])[0]
        scores = panel.weights * resid
        return Refit.from_linear(design, layout, panel.y - resid, scores, scores @ resid)

    def two_step(self) -> Estimator:
        return TwoStep(self)

    def solve(self, panel: Panel, layout: Layout, design: Design | None = None) -> LinearGMM:
        """The refit as GMM, which a second step and the tests of the moments need."""
        moments = self.moments(panel, layout.labels[0])
        return LinearGMM(panel, layout, design or Design.of(panel, layout), moments)

    def moments(self, panel: Panel, labels: Ints, *, plain: bool = False) -> Moments:
        """Those of the refit, weighted as in its first step or, if ``plain``, as in 2SLS."""
        grouped, common = self._grouped_instruments(panel), panel.common[~self.common_endogenous]
        by_period = np.zeros(len(grouped), dtype=bool)
        return Moments(panel, labels, grouped, common, by_period, differenced=False)

    def by_entity(self, panel: Panel) -> tuple["GMMLoss", Panel]:
        """The loss and the rows that the entities' own estimates come from."""
        return self, panel

    def refit_effects(self, effects: Panel, layout: Layout, offset: Floats) -> Refit:
        return SquaresLoss().refit_effects(effects, layout, offset)  # they instrument themselves

    def holding(self, panel: Panel, role: str, offset: Floats) -> tuple[Loss, Panel]:
        none: dict[str, Any] = {f"{role}_endogenous": np.zeros(0, dtype=bool)}
        loss = replace(self, **none)
        endogenous = loss.grouped_endogenous.any() or loss.common_endogenous.any()
        return loss if endogenous else SquaresLoss(), super().holding(panel, role, offset)[1]

    def sandwich(self, panel: Panel, refit: Refit, options: Mapping[str, Any]) -> Sandwich:
        """The columns are PD, the bread (D'PD)^-1, and the residuals the structural y - Db."""
        design = refit.design
        _, fitted, inverse = self._two_stages(panel, design, refit.layout)
        columns = SharedColumns.of_common(fitted, panel.segments)
        bread = inverse @ design.transform.T
        scale = refit.objective / max(refit.df_resid, 1)
        return Sandwich(columns, refit.scores, bread, scale * design.transform @ bread)

    def row_losses(self, panel: Panel, linear: Floats) -> Floats:
        return panel.weights * (panel.y - linear) ** 2

    def entity_losses(self, panel: Panel, offset: Floats) -> Floats:
        if self.weight_matrix is not None:
            return self._weighted(panel, self.weight_matrix).objective(panel.y - offset)
        loadings = self.entity_instruments(panel).loadings((panel.y - offset)[None], panel.weights)
        return (loadings[:, len(panel.individual) :, 0] ** 2).sum(axis=1)

    def instruments(self, panel: Panel) -> Instruments:
        exogenous = self._grouped_instruments(panel)
        first = replace(panel, grouped=exogenous, common=panel.common[~self.common_endogenous])
        design = Design.of(first, Layout.pooled(first))
        grouped, common = panel.grouped.copy(), panel.common.copy()
        for columns, endogenous in (
            (grouped, self.grouped_endogenous),
            (common, self.common_endogenous),
        ):
            for j in np.flatnonzero(endogenous):  # an entity's mean would bring in its later errors
                params, effects, _ = design.coefficients(columns[j])
                columns[j] = design.original.times(params) + panel.effects_part(effects)
        return Instruments(grouped, common, self.differenced)

    def entity_instruments(self, panel: Panel) -> EntityBasis:
        """The individual columns, the exogenous grouped ones, and the excluded instruments.

        Common columns stay out: time dummies alone would fit any entity's regressors exactly.
        """
        columns = np.concatenate([panel.individual, self._grouped_instruments(panel)])
        return EntityBasis.of(columns, panel.segments, panel.weights)

    def _weighted(self, panel: Panel, matrix: WeightMatrix) -> WeightedMoments:
        return WeightedMoments.of(panel, self._grouped_instruments(panel), matrix)

    def _grouped_instruments(self, panel: Panel) -> Floats:
        assert panel.instruments is not None
        return np.concatenate([panel.grouped[~self.grouped_endogenous], panel.instruments])

    def _two_stages(
        self, panel: Panel, design: Design, layout: Layout
    ) -> tuple[Floats, Floats, Floats]:
        """D, PD and (D'PD)^-1, for the design's shared columns D and a first stage by group."""
        grouped = self._grouped_instruments(panel)
        first = replace(panel, grouped=grouped, common=panel.common[~self.common_endogenous])
        by_group = layout.for_columns(len(grouped))
        factor = Design.of(first, by_group, design.nuisance).factor(panel.weights)
        columns = design.factor(panel.weights).net.times_matrix(np.eye(design.shared.size))
        fitted = np.array([factor.fitted(panel.weights * column) for column in columns])
        null = design.null @ design.null.T
        gram = (fitted * panel.weights) @ fitted.T + null
        whole = (columns * panel.weights) @ columns.T + null
        if linalg.eigvalsh(gram, whole)[0] < MIN_CORRELATION**2:
            raise undetermined(layout.counts[0])
        return columns, fitted, np.linalg.inv(gram) - null


@dataclass
class TwoStep:
    """A loss's refit, repeated with the inverse of the clustered covariance of its moments."""

    loss: GMMLoss
    note: str = ""

    def refit(self, panel: Panel, layout: Layout) -> Refit:
        return self.loss.solve(panel, layout).refit(2)

    def sandwich(self, panel: Panel, refit: Refit, options: Mapping[str, Any]) -> Sandwich:
        """With Windmeijer's correction, which only the nonrobust covariance lacks."""
        return self.loss.solve(panel, refit.layout, refit.design).sandwich(2)

    def baseline(self, panel: Panel, *, within: bool) -> float:
        return self.loss.baseline(panel, within=within)
