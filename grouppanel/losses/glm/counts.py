"""Poisson pseudo-likelihood: nothing depends on the outcome's units, or on its being a count."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from grouppanel._typing import Bools, Floats
from grouppanel.algebra.basis import EntityBasis
from grouppanel.algebra.design import Design
from grouppanel.data.panel import Layout, Panel
from grouppanel.estimates.entity import Estimates
from grouppanel.estimates.first_stage import FirstStage
from grouppanel.losses.base import EntityLikelihood, Estimator, Loss, Refit, Sandwich
from grouppanel.losses.glm import solver
from grouppanel.losses.glm.loss import GLMLoss, modified_profile
from grouppanel.losses.glm.overdispersion import Overdispersion, learn_overdispersion, one_event
from grouppanel.losses.glm.poisson import Poisson

_ROUNDS = 2  # our choice: of learning the variances and fitting the entities with them
_FEW_EVENTS = 30  # our choice: with so many in an entity, Firth's half event hardly damps it


class PoissonLoss(GLMLoss):
    """The Poisson deviance for the groups. Entities are fitted with the variances they show."""

    default_method = "kmeans"

    def __init__(self) -> None:
        super().__init__(Poisson())

    def uninformative(self, panel: Panel) -> dict[str, Bools]:
        (zero,) = super().uninformative(panel).values()
        return {"the outcome is always zero": zero}

    def estimates(self, panel: Panel) -> Estimates:
        """Firth's b_i, with each row weighted by its mean over its variance.

        Any weights leave it consistent. These make it precise, and close to normal.
        """
        fits = self._entity_fits(panel)
        stage, mean, variances = fits.stage, fits.mean, fits.variances
        resid, slope = variances.standardised(panel.y, mean)
        noise = stage.dependent(resid, stage.panel.weights * slope)
        curvature = stage.panel.weights * slope**2
        estimates = stage.estimates(fits.linear - panel.fixed_part, curvature, noise)
        return replace(estimates, converged=fits.converged, has_variance=fits.has_variance)

    def null_estimates(self, panel: Panel, own: Estimates) -> Estimates:
        return Loss.null_estimates(self, panel, own)

    def with_many_effects(self, panel: Panel) -> Estimator:
        """Entity effects cause no bias."""
        return self

    def entity_likelihood(self, panel: Panel) -> EntityLikelihood:
        """The likelihood at each entity's best intercept, over its dispersion.

        That is the multinomial likelihood of its counts given their total. Where the variance
        grows faster than the mean, it is the negative binomial's.
        """

        def likelihood(shared: Floats) -> tuple[Floats, Floats]:
            fits = self._entity_fits(panel)
            variances, linear = fits.variances, shared + panel.fixed_part
            weights = fits.stage.panel.weights / panel.segments.expand(variances.scales)
            basis, start = _near_the_outcome(panel, linear)
            return modified_profile(variances.family, basis, panel.y, weights, start)

        return likelihood

    def damps_estimates(self, panel: Panel) -> bool:
        fits = self._entity_fits(panel)
        events = panel.segments.sum(panel.y) / fits.variances.scales
        return bool(np.median(events) < _FEW_EVENTS and not panel.y.all())

    def sandwich(self, panel: Panel, refit: Refit, options: Mapping[str, Any]) -> Sandwich:
        pieces, found = super().sandwich(panel, refit, options), dispersion(panel, refit)
        found = found if found > 0 else one_event(panel.y)
        return replace(pieces, nonrobust=found * pieces.nonrobust, dispersion=found)

    def standardised(self, panel: Panel, refit: Refit) -> tuple[Floats, Floats]:
        mean, rank = self.mean(refit.linear), refit.design.shared_rank
        variances = learn_overdispersion(panel.y, mean, panel.individual, panel.segments, rank)
        return (variances or _like_counts(panel)).standardised(panel.y, mean)

    def entity_losses(self, panel: Panel, offset: Floats) -> Floats:
        basis, start = _near_the_outcome(panel, offset + panel.fixed_part)
        weights = panel.weights / panel.segments.expand(_sizes(panel))
        linear = solver.profile_from(self.family, basis, panel.y, weights, start)
        return panel.segments.sum(self.row_losses(panel, linear))

    def deviance_per_row(self, mean_loss: float) -> float:
        """The dispersion is unknown, as the variance is in least squares."""
        return Loss.deviance_per_row(self, mean_loss)

    def _entity_fits(self, panel: Panel) -> "_EntityFits":
        if "entity fits" not in panel.cache:
            pooled = self.refit(panel, Layout.pooled(panel)).linear
            panel.cache["entity fits"] = _EntityFits(panel, pooled)
        return panel.cache["entity fits"]

    def _maximum_likelihood(self, design: Design, panel: Panel) -> tuple[Floats, Bools, bool]:
        unit, typical = _row_units(panel), np.exp(np.log(_sizes(panel)).mean())
        linear, separated, converged = solver.maximum_likelihood(
            self.family,
            design,
            panel.y / unit,
            panel.weights * unit / typical,
            panel.fixed_part - np.log(unit),
        )
        return linear + np.log(unit), separated, converged

    def _to_penalise(self, panel: Panel, linear: Floats) -> Bools:
        """Every row: under a log link, the penalty on an entity's intercept shrinks no slope."""
        return np.ones(panel.n_rows, dtype=bool)

    def _penalised(self, design: Design, panel: Panel, rows: Bools) -> tuple[Floats, bool]:
        """The smallest positive outcome counts as one event."""
        unit = _row_units(panel) + one_event(panel.y)
        weights, offset = panel.weights * unit / one_event(panel.y), panel.fixed_part - np.log(unit)
        linear, converged = solver.firth_jointly(
            self.family, design, panel.y / unit, weights, rows, offset
        )
        return linear + np.log(unit), converged


class _EntityFits:
    """Each entity's own ``linear`` predictor, its likely ``mean``, and the ``variances`` there."""

    def __init__(self, panel: Panel, pooled: Floats) -> None:
        segments, y = panel.segments, panel.y
        weights = panel.weights / segments.expand(segments.mean(panel.weights))
        self.stage = stage = FirstStage(replace(panel, weights=weights))
        self.variances, self.has_variance = _like_counts(panel), True
        self.mean = Poisson().mean(pooled)
        self._fit(self.variances.ratio(y))
        for _ in range(_ROUNDS):
            self.mean = self._between(pooled)
            columns, rank = stage.basis.q, stage.design.shared_rank
            found = learn_overdispersion(y, self.mean, columns, segments, rank)
            if found is None:
                self.has_variance = False
                break
            self.variances = found
            self._fit(found.ratio(self.mean))

    def _between(self, pooled: Floats) -> Floats:
        """The entities' own means, shrunk towards the pooled ones as far as noise explains the gap.

        An entity's own fit puts small means where it has zeros, which would hide their variance.
        """
        panel, segments = self.stage.panel, self.stage.segments
        information = self.variances.standardised(panel.y, self.mean)[1] ** 2
        basis = EntityBasis.of(panel.individual, segments, information)
        gap = basis.residuals((self.linear - pooled)[None], information)[0]
        noise = self.stage.basis.active[:, self.stage.own].sum(axis=1)
        excess = max(information @ gap**2 - noise.sum(), 0)
        signal = excess * segments.sum(information) / information.sum()
        linear = pooled + gap * segments.expand(signal / (signal + noise.clip(1)))
        weights = panel.weights / self.variances.ratio(self.mean)
        return Poisson().mean(solver.profile_from(Poisson(), basis, panel.y, weights, linear))

    def _fit(self, ratio: Floats) -> None:
        stage, panel = self.stage, self.stage.panel
        unit = _row_units(panel) + ratio  # Firth's steps are short unless a weight is one or more
        y, weights, offset = (
            panel.y / unit,
            panel.weights * unit / ratio,
            panel.fixed_part - np.log(unit),
        )
        if stage.separable:
            basis = EntityBasis.of(stage.basis.q, panel.segments, weights)
            linear, self.converged = solver.firth_by_entity(Poisson(), basis, y, weights, offset)
        else:
            everywhere = np.ones(panel.n_rows, dtype=bool)
            linear, self.converged = solver.firth_jointly(
                Poisson(), stage.design, y, weights, everywhere, offset
            )
        self.linear = linear + np.log(unit)


def dispersion(panel: Panel, refit: Refit) -> float:
    """Pearson's statistic over its degrees of freedom; NaN if it has none."""
    residuals, mean = Poisson().score_and_information(panel.y, refit.linear)
    pearson = float(panel.weights @ (residuals**2 / mean))
    return pearson / refit.df_resid if refit.df_resid > 0 else np.nan


def _like_counts(panel: Panel) -> Overdispersion:
    """A first guess. One event is the smallest positive outcome, unless the rows vary less."""
    segments, sizes = panel.segments, _sizes(panel)
    spread = segments.mean((panel.y - segments.expand(sizes)) ** 2) / sizes
    scales = np.minimum(one_event(panel.y), spread).clip(1e-8 * one_event(panel.y))
    return Overdispersion(0.0, scales, segments)


def _sizes(panel: Panel) -> Floats:
    """(N,): each entity's mean outcome, as if it had one event where it has none."""
    return np.maximum(panel.segments.sum(panel.y), one_event(panel.y)) / panel.segments.sizes


def _row_units(panel: Panel) -> Floats:
    """(n,): a positive m near y.

    The outcome y / m with weights w m and the offset -log m is the same problem. The solvers start
    near a mean of one, and their steps suppose as much.
    """
    return (panel.y + panel.segments.expand(_sizes(panel))) / 2


def _near_the_outcome(panel: Panel, linear: Floats) -> tuple[EntityBasis, Floats]:
    """A basis of the individual columns, and ``linear`` moved along it towards the log outcome."""
    if "near the outcome" not in panel.cache:
        unit = _row_units(panel)
        basis = EntityBasis.of(panel.individual, panel.segments, unit)
        panel.cache["near the outcome"] = basis, unit, np.log(unit)
    basis, unit, logs = panel.cache["near the outcome"]
    return basis, logs + basis.residuals((linear - logs)[None], unit)[0]
