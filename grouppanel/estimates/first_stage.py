"""What the losses share when they fit each entity its own grouped coefficients."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from grouppanel._typing import Bools, Floats
from grouppanel.algebra.basis import EntityBasis
from grouppanel.algebra.design import Design
from grouppanel.algebra.nuisance import Nuisance
from grouppanel.data.feedback import follow_the_outcome, functions_of_time
from grouppanel.data.panel import Panel
from grouppanel.estimates import coupling
from grouppanel.estimates.entity import Estimates, assemble
from grouppanel.estimates.noise.along_time import AlongTime, EntityNoise
from grouppanel.estimates.noise.learning import learn_noise
from grouppanel.estimates.noise.model import Independent, Noise, ProcessMixture
from grouppanel.estimates.noise.processes import DIFFERENCED_WHITE, WHITE
from grouppanel.estimates.noise.seasons import seasons
from grouppanel.estimates.noise.shared import mean_correlation, without_period_means
from grouppanel.estimates.scatter import within_scatter


class FirstStage:
    """The model with individual and grouped coefficients by entity, and common ones jointly.

    Attributes
    ----------
    basis
        The individual columns, then the grouped ones.
    design
        That basis beside the common columns and the effects.
    own
        Where the grouped columns are in the basis.
    residual_df : (N,)
        Rows less the entity's own coefficients.
    """

    def __init__(self, panel: Panel, *, differenced: bool = False) -> None:
        self.differenced = differenced
        self.panel, self.segments = panel, panel.segments
        columns = np.concatenate([panel.individual, panel.grouped])
        self.basis = EntityBasis.of(columns, panel.segments, panel.weights)
        self.design = Design.ungrouped(Nuisance.beside(self.basis, panel), panel.common)
        self.own = slice(len(panel.individual), None)
        self.residual_df = panel.segments.sizes - self.basis.active.sum(axis=1)

    @property
    def separable(self) -> bool:
        """Whether the entities can be fitted one by one."""
        return self.design.shared_rank == 0

    @cached_property
    def of_time(self) -> Bools:
        """(p,): the grouped columns that are the same function of time for everybody."""
        return functions_of_time(self.panel.grouped, self.panel)

    def noise(
        self, resid: Floats, sd: Floats, *, held: Bools | None = None, volatile: bool = True
    ) -> tuple[EntityNoise, Floats]:
        """``errors``, as far as they make the entities' own coefficients differ by chance."""
        panel, segments, ones = self.panel, self.segments, np.ones(len(resid))
        ranks = panel.ranks()
        errors, variances = self.errors(resid, sd, held=held, volatile=volatile)
        of_time, along, shared = self.of_time, None, 0.0
        if of_time.any():
            individual = panel.individual[functions_of_time(panel.individual, panel)]
            columns = np.concatenate([individual, panel.grouped[of_time]]) * sd
            along = AlongTime.of(errors, columns, len(individual))
            # What all entities share moves all such coefficients alike.
            if (left := without_period_means(resid, sd, segments, ranks)) is not None:
                basis = EntityBasis.of(self.basis.q * sd, segments, ones)
                left = basis.residuals(left[None], ones)[0]
                own = self.errors(left, sd, held=held, volatile=volatile)[0]
                absent = 1 - segments.sizes / (ranks.max() + 1)
                along = AlongTime.of(own, columns, len(individual)).with_some_of(along, absent)
        if not of_time.all() and panel.effects is None:
            others = np.concatenate([panel.individual, panel.grouped[of_time]]) * sd
            net = EntityBasis.of(others, segments, ones).residuals(
                panel.grouped[~of_time] * sd, ones
            )
            shared = mean_correlation(net, resid, segments, ranks)
        return EntityNoise(errors, along, shared), variances

    def errors(
        self, resid: Floats, sd: Floats, *, held: Bools | None = None, volatile: bool = True
    ) -> tuple[ProcessMixture, Floats]:
        """The noise behind the residuals of a fit to the columns times ``sd``; and their variances.

        The likelihood of a process fits those columns again. That would trade a lagged outcome's
        coefficient for persistence, so it is held, as are the grouped ones in ``held``.
        """
        panel, segments, ones = self.panel, self.segments, np.ones(len(resid))
        columns = np.concatenate([panel.individual, panel.grouped])
        free = ~follow_the_outcome(columns, panel)
        free[self.own] &= True if held is None else ~held
        order = np.argsort(~free, kind="stable")
        q = EntityBasis.of(columns[order] * sd, segments, ones).q
        # Held and common coefficients make the residuals smaller too.
        left = self.residual_df + (segments.sum(q[free.sum() :] ** 2) > 0).sum(axis=0)
        lost = self.design.shared_rank / max(self.residual_df.sum(), 1)
        inflation = segments.expand(left / self.residual_df.clip(1)) / max(1 - lost, 1e-3)
        noise = learn_noise(
            resid * np.sqrt(inflation),
            q[: free.sum()],
            segments,
            panel.period,
            usual=DIFFERENCED_WHITE if self.differenced else WHITE,
            volatile=volatile,
            ordered=not panel.why_no_order,
        )
        variances = noise.residual_variances(q)
        season, share = seasons(resid, segments, panel.period)
        if season and not panel.why_no_order:
            seasonal = share * self.per_degree_of_freedom(variances) / noise.sd[0] ** 2
            noise = replace(noise, season=season, seasonal=seasonal)
        return noise, variances

    def per_degree_of_freedom(self, variances: Floats) -> Floats:
        """(N,): the residuals' expected squares over their degrees of freedom, if they have any."""
        known, sums = self.residual_df > 0, self.segments.sum(variances)
        known &= sums > 0
        return np.where(known, sums / self.residual_df.clip(1), sums.sum() / self.residual_df.sum())

    def dependent(self, resid: Floats, score_sd: Floats, *, volatile: bool = False) -> Noise:
        """Scores whose size a model gives, with the dependence that standardised residuals show.

        The size is that around the entity's own fit, as the model's estimate of it is.
        """
        basis = EntityBasis.of(self.basis.q * score_sd, self.segments, np.ones(len(resid)))
        left = basis.residuals(resid[None], np.ones(len(resid)))[0]
        if (
            self.residual_df.sum() <= self.design.shared_rank
            or left @ left <= 1e-20 * resid @ resid
        ):
            return Independent(score_sd**2)
        noise, variances = self.noise(left, score_sd, volatile=volatile)
        size = self.per_degree_of_freedom(variances)
        size = np.where(self.residual_df > 0, size, self.segments.mean(noise.errors.variances()))
        return noise.scaled(score_sd / self.segments.expand(np.sqrt(size)))

    def covariance(self, curvature: Floats, noise: Noise) -> Floats:
        """(N, p, p): the grouped block of H_i^-1 X_i' Omega_i X_i H_i^-1, with H_i = X_i' C X_i."""
        bread = np.linalg.inv(self.basis.gram(self.basis.q * curvature))[:, :, self.own]
        influence = self.segments.combine(self.basis.q, bread)
        cov = self.segments.cross(influence, noise.covary(influence))
        return (cov + cov.swapaxes(1, 2)) / 2

    def estimates(
        self,
        linear: Floats,
        curvature: Floats,
        noise: Noise | None,
        *,
        cov: Floats | None = None,
        error_variance: float | None = None,
        sort_key: Floats | None = None,
    ) -> Estimates:
        """Package a fit.

        Parameters
        ----------
        linear : (n,)
            The fitted linear predictor.
        curvature : (n,)
            The expected second derivative of each row's loss.
        noise
            None if only k-means will read the result. Then give any ``cov``.
        cov : (N, p, p), optional
            In place of ``covariance``.
        error_variance, sort_key
            See ``assemble``.
        """
        panel, coordinates = self.panel, self.design.coefficients(linear)[2]
        if cov is None:
            assert noise is not None
            cov = self.covariance(curvature, noise)
        coupled = coupling.couple(
            panel, self.design.nuisance, curvature, noise, by_precision=error_variance is None
        )
        if noise and coupled is not None and not coupling.keeps_all_effects(panel):
            cov = cov * coupling.inflation(panel, coupled, cov)[:, None, None]
        estimates = assemble(
            self.basis.r[:, self.own, self.own],
            coordinates[:, self.own],
            cov,
            nobs=self.segments.sizes.astype(float),
            sort_key=sort_key,
            error_variance=error_variance,
            coupling=coupled,
        )
        if noise is None:
            return estimates
        return within_scatter(replace(estimates, dependence=noise.dependence))
