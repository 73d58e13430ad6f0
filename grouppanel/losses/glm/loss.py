"""A GLM: Firth's estimator for single entities, maximum likelihood for groups."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from grouppanel import tuning
from grouppanel._typing import Bools, Floats
from grouppanel.algebra.basis import EntityBasis
from grouppanel.algebra.design import Design
from grouppanel.algebra.nuisance import individual_basis
from grouppanel.algebra.weighted import WeightedLeastSquares
from grouppanel.data.panel import Layout, Panel
from grouppanel.estimates.entity import Estimates
from grouppanel.estimates.first_stage import FirstStage
from grouppanel.exceptions import OptionError
from grouppanel.losses.base import EntityLikelihood, Estimator, Loss, Refit, Sandwich
from grouppanel.losses.glm import conditional, solver
from grouppanel.losses.glm.family import Family
from grouppanel.losses.jackknife import Jackknife

_MIN_INFORMATION = 1e-3  # our floor in Pearson residuals, so that no one row decides the noise
_CERTAINTY = 25.0  # a linear predictor, net of the individual terms, at which odds are 10^11


class GLMLoss(Loss):
    """The deviance of a family: -2 sum_t w_t log f(y_t | eta_t)."""

    default_method = "spectral"
    use_t = linear_mean = False

    def __init__(self, family: Family) -> None:
        self.family, self.binary_outcome = family, family.binary
        self.not_shift_equivariant = (
            f"This fit's groups depend on the raw {'binary ' * family.binary}outcomes, which "
            "cannot be moved along a line. For selective tests use method='spectral' or 'kmeans' "
            "with criterion='mixture' or 'eigengap'."
        )

    def uninformative(self, panel: Panel) -> dict[str, Bools]:
        segments = panel.segments
        basis = EntityBasis.of(panel.individual, segments, panel.weights)
        left = basis.residuals(np.ones((1, panel.n_rows)), panel.weights)[0]
        has_intercept = segments.max(np.abs(left)) < 1e-8
        highest = segments.max(panel.y)
        constant = (highest == segments.min(panel.y)) & np.isin(highest, self.family.bounds)
        return {"the outcome never varies": constant & has_intercept}

    def estimates(self, panel: Panel) -> Estimates:
        """Firth's b_i, whose covariance without weights or autocorrelation is (X_i'C X_i)^-1."""
        # Firth's penalty is worth a fixed number of rows, so a row must count for about one.
        weights = panel.weights / panel.segments.expand(panel.segments.mean(panel.weights))
        stage = FirstStage(replace(panel, weights=weights))
        offset = panel.fixed_part
        if stage.separable:
            linear, converged = solver.firth_by_entity(
                self.family, stage.basis, panel.y, weights, panel.offset
            )
        else:
            everywhere = np.ones(panel.n_rows, dtype=bool)
            linear, converged = solver.firth_jointly(
                self.family, stage.design, panel.y, weights, everywhere, offset
            )
        score, information = self.family.score_and_information(panel.y, linear)
        score_sd = weights * np.sqrt(information)
        pearson = score / np.sqrt(information.clip(_MIN_INFORMATION))
        noisy = panel.segments.sum(pearson**2) > tuning.LEAST_DISPERSION * stage.residual_df
        noise = stage.dependent(pearson * panel.segments.expand(noisy), score_sd)
        estimates = stage.estimates(linear - offset, weights * information, noise)
        return replace(estimates, converged=converged)

    def null_estimates(self, panel: Panel, own: Estimates) -> Estimates:
        """b_i = b + (X_i'C X_i)^-1 X_i's, with scores s and information C at the pooled fit b.

        An entity's own variance grows with its estimate, which would make the test conservative.
        """
        panel = panel.without_row_weights()
        pooled = self.refit(panel, Layout.pooled(panel))
        stage = FirstStage(panel)
        score, information = self.family.score_and_information(panel.y, pooled.linear)
        curvature, score_sd = panel.weights * information, panel.weights * np.sqrt(information)
        step = stage.design.factor(curvature).fitted(panel.weights * score)
        standardised = (score - information * step) / np.sqrt(information.clip(_MIN_INFORMATION))
        # Fitted entity effects leave the scores less variance than the formula gives.
        rows = panel.segments.sizes
        score_sd *= panel.segments.expand(np.sqrt(rows / (rows - len(panel.individual)).clip(1)))
        return stage.estimates(
            pooled.linear + step - panel.fixed_part,
            curvature,
            stage.dependent(standardised, score_sd),
        )

    def refit(self, panel: Panel, layout: Layout) -> Refit:
        """Maximum likelihood, with Firth's adjustment where outcomes are separated."""
        design = Design.of(panel, layout)
        linear, separated, converged = self._maximum_likelihood(design, panel)
        penalised = None
        if separated.any():
            labels = layout.labels[0]
            penalised = np.isin(labels, labels[panel.segments.max(separated)])
            rows = panel.segments.expand(penalised) & (separated | self._to_penalise(panel, linear))
            linear, converged = self._penalised(design, panel, rows)
            linear, settled = self._with_levels_refitted(panel, layout, linear)
            converged &= settled
        scores = panel.weights * self.family.score_and_information(panel.y, linear)[0]
        objective = float(self.row_losses(panel, linear).sum())
        refit = Refit.from_linear(
            design,
            layout,
            linear - panel.fixed_part,
            scores,
            objective,
            converged=converged,
            penalised=penalised,
        )
        return replace(refit, linear=linear)

    def refit_effects(self, effects: Panel, layout: Layout, offset: Floats) -> Refit:
        return self.refit(replace(effects, offset=offset + effects.fixed_part), layout)

    def holding(self, panel: Panel, role: str, offset: Floats) -> tuple[Loss, Panel]:
        return self, replace(panel.without(role), offset=offset + panel.fixed_part)

    def conditional(self, panel: Panel) -> Estimator:
        if objection := conditional.objection(self.family, panel):
            raise OptionError(
                f"conditional=True does not suit this model: {objection}. Try "
                "bias_correction='jackknife'."
            )
        return conditional.ConditionalLogit(self)

    def with_many_effects(self, panel: Panel) -> Estimator:
        return (
            Jackknife(self)
            if conditional.objection(self.family, panel)
            else conditional.ConditionalLogit(self)
        )

    def entity_likelihood(self, panel: Panel) -> EntityLikelihood:
        """The conditional likelihood if there is one, and otherwise the modified profile one."""
        family, segments, offset = self.family, panel.segments, panel.fixed_part
        if panel.offset is not None:  # as the shared part is, it must be net to be bounded
            offset = individual_basis(panel).residuals(panel.offset[None], panel.weights)[0]
        if not conditional.objection(family, panel):
            likelihood = conditional.ConditionalLikelihood(family, panel).value_and_scores
            return _bounded(likelihood, offset)
        weights = panel.weights / segments.expand(segments.mean(panel.weights))
        basis = EntityBasis.of(panel.individual, segments, weights)

        def profiled(shared: Floats) -> tuple[Floats, Floats]:
            start = basis.residuals(shared[None], weights)[0]
            return modified_profile(family, basis, panel.y, weights, start)

        return _bounded(profiled, offset)

    def damps_estimates(self, panel: Panel) -> bool:
        return True

    def sandwich(self, panel: Panel, refit: Refit, options: Mapping[str, Any]) -> Sandwich:
        _, curvature = self.family.score_and_curvature(panel.y, refit.linear)
        return Sandwich.of(refit, panel.weights * curvature)

    def standardised(self, panel: Panel, refit: Refit) -> tuple[Floats, Floats]:
        score, information = self.family.score_and_information(panel.y, refit.linear)
        root = np.sqrt(information.clip(_MIN_INFORMATION))
        return score / root, root

    def row_losses(self, panel: Panel, linear: Floats) -> Floats:
        return panel.weights * self.family.deviance(panel.y, linear)

    def entity_losses(self, panel: Panel, offset: Floats) -> Floats:
        basis = individual_basis(panel)
        linear = solver.profile(
            self.family, basis, panel.y, panel.weights, offset + panel.fixed_part
        )
        return panel.segments.sum(self.row_losses(panel, linear))

    def baseline(self, panel: Panel, *, within: bool) -> float:
        if panel.offset is None or (within and (len(panel.individual) or panel.effects)):
            return super().baseline(panel, within=within)
        bare = replace(panel.without("grouped").without("common"), individual=panel.individual[:0])
        bare = replace(bare, common=np.ones((1, panel.n_rows)))
        return self.refit(bare, Layout.pooled(bare)).objective

    def deviance_per_row(self, mean_loss: float) -> float:
        return mean_loss

    def best_constant(self, panel: Panel) -> float:
        return self.family.link(super().best_constant(panel))

    def mean(self, linear: Floats) -> Floats:
        return self.family.mean(linear)

    def _maximum_likelihood(self, design: Design, panel: Panel) -> tuple[Floats, Bools, bool]:
        arguments = panel.y, panel.weights, panel.fixed_part
        return solver.maximum_likelihood(self.family, design, *arguments)

    def _penalised(self, design: Design, panel: Panel, rows: Bools) -> tuple[Floats, bool]:
        arguments = panel.y, panel.weights, rows, panel.fixed_part
        return solver.firth_jointly(self.family, design, *arguments)

    def _to_penalise(self, panel: Panel, linear: Floats) -> Bools:
        """Of a separated group, the rows that are certain. On others it would shrink the slopes."""
        return self.family.score_and_information(panel.y, linear)[1] < solver.CERTAIN

    def _with_levels_refitted(
        self, panel: Panel, layout: Layout, linear: Floats
    ) -> tuple[Floats, bool]:
        """Intercepts and effects by maximum likelihood, beside the penalised slopes.

        The penalty gives each of them half an event, which would inflate the fitted means.
        """
        grouped, common, individual = (
            columns[(columns == 1).all(axis=1)]
            for columns in (panel.grouped, panel.common, panel.individual)
        )
        levels = replace(
            panel, grouped=grouped, common=common, individual=individual, offset=linear
        )
        if not (levels.n_grouped or levels.has_common or len(individual)):
            return linear, True
        design = Design.of(levels, layout.for_columns(levels.n_grouped))
        linear, separated, converged = self._maximum_likelihood(design, levels)
        return (
            self._penalised(design, levels, separated) if separated.any() else (linear, converged)
        )


def modified_profile(
    family: Family, basis: EntityBasis, y: Floats, weights: Floats, start: Floats
) -> tuple[Floats, Floats]:
    """(N,), (n,): l(a_i) + log |sum_t c_t z_t z_t'| / 2, and its slope by each row's eta.

    a_i are the best coefficients of the individual terms z, and c is the information. It leaves a
    bias of order 1/T^2 under a canonical link; another has its own ``profile_power``.
    """
    segments, linear = basis.segments, solver.profile_from(family, basis, y, weights, start)
    score, curvature = family.score_and_curvature(y, linear)
    value, score = -segments.sum(weights * family.deviance(y, linear)) / 2, weights * score
    if not len(basis.q):
        return value, score
    if power := family.profile_power:
        own = WeightedLeastSquares(basis, weights * family.score_and_information(y, linear)[1])
        value += power * np.linalg.slogdet(own.gram)[1] / 2
        score += power * own.leverage() * family.information_slope(linear)
    curvature = weights * curvature  # a_i follows the shared part
    return value, score - curvature * WeightedLeastSquares(basis, curvature).fitted(score)


def _bounded(likelihood: EntityLikelihood, offset: Floats | float) -> EntityLikelihood:
    """Flat where outcomes are certain, so that a search survives a group that is separated."""

    def bounded(shared: Floats) -> tuple[Floats, Floats]:
        linear = shared + offset
        value, scores = likelihood(linear.clip(-_CERTAINTY, _CERTAINTY))
        return value, scores * (np.abs(linear) < _CERTAINTY)

    return bounded
