"""The check loss of quantile regression."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from grouppanel._typing import Floats
from grouppanel.algebra.basis import EntityBasis
from grouppanel.algebra.design import Design
from grouppanel.algebra.nuisance import individual_basis
from grouppanel.algebra.weighted import WeightedLeastSquares
from grouppanel.data.panel import Layout, Panel
from grouppanel.data.segments import Segments
from grouppanel.estimates.entity import Estimates
from grouppanel.estimates.first_stage import FirstStage
from grouppanel.exceptions import OptionError
from grouppanel.losses.base import Loss, Refit, Sandwich
from grouppanel.losses.quantile import solver, sparsity
from grouppanel.losses.quantile.interior import winsorised
from grouppanel.losses.quantile.simplex import sample_quantiles

# The fits at q +- h only enter a difference quotient, whose own error is far larger.
_BANDWIDTH_TOLERANCE = 1e-7
_TIED_SHARE = 0.1  # of the rows on one value, beyond which we warn; our choice


@dataclass(frozen=True)
class QuantileLoss(Loss):
    """The check loss sum_t w_t rho_q(y_t - eta_t)."""

    q: float

    default_method = "spectral"
    cov_keywords = {"density": ("nid", "kernel"), "bandwidth": sparsity.BANDWIDTHS}

    def estimates(self, panel: Panel) -> Estimates:
        """V_i = q (1 - q) H_i^-1 X_i'R X_i H_i^-1, with H_i = sum_t f_it x_it x_it', if unweighted.

        That is Yu, Gu and Volgushev's (8), but for our densities f and the dependence R, which is
        that of the clipped residuals.
        """
        stage, weights = FirstStage(panel), panel.weights
        if stage.separable:
            fit = solver.fit_by_entity(stage.basis, panel.y, weights, self.q)
        else:
            fit = solver.fit_jointly(stage.design, panel.y, weights, self.q)
        density, measured, converged = self._entity_densities(panel, stage.basis, fit.resid)
        score_sd = weights * np.sqrt(self.q * (1 - self.q))
        noise = stage.dependent(
            sparsity.clipped(fit.resid, panel.segments), score_sd, volatile=True
        )
        estimates = stage.estimates(panel.y - fit.resid, weights * density, noise)
        return replace(estimates, converged=fit.converged and converged, has_variance=measured)

    def null_estimates(self, panel: Panel, own: Estimates) -> Estimates:
        """b_i = b + H_i^-1 X_i's, for the rank scores s at the pooled fit b. f's level cancels."""
        panel = panel.without_row_weights()
        pooled, stage = self.refit(panel, Layout.pooled(panel)), FirstStage(panel)
        segments, weights = panel.segments, panel.weights
        signs = pooled.scores / weights
        variance = segments.sum(signs**2) / (segments.sizes - len(panel.individual)).clip(1)
        sd = segments.expand(np.sqrt(variance.clip(1e-6 * self.q * (1 - self.q))))
        density, _, _ = self._entity_densities(panel, stage.basis, panel.y - pooled.linear)
        step = stage.design.factor(weights * density).fitted(pooled.scores)
        noise = stage.dependent((signs - density * step) / sd, weights * sd)
        return stage.estimates(pooled.linear + step, weights * density, noise)

    def refit(self, panel: Panel, layout: Layout) -> Refit:
        design = Design.of(panel, layout)
        fit = solver.fit_jointly(design, panel.y, panel.weights, self.q)
        objective = float(panel.weights @ solver.check_loss(fit.resid, self.q))
        return Refit.from_linear(
            design, layout, panel.y - fit.resid, fit.scores, objective, converged=fit.converged
        )

    def sandwich(self, panel: Panel, refit: Refit, options: Mapping[str, Any]) -> Sandwich:
        """The bread is (sum_t w_t f_t d_t d_t')^-1; nonrobust is q (1 - q) (D'WD)^-1 / f^2."""
        edge = min(0.5, panel.n_entities / panel.n_rows)
        if len(panel.individual) and min(self.q, 1 - self.q) < 0.99 * edge:
            # Past 1/T the fit stops changing, while the formula's errors would shrink to zero.
            at_edge = replace(self, q=edge if self.q < 0.5 else 1 - edge)
            pieces = at_edge.sandwich(panel, at_edge.refit(panel, refit.layout), options)
            caution = (
                f"A typical entity has less than one row beyond the quantile {self.q:g}, so its "
                "effect sits at its most extreme row. Read the results as those of the milder "
                f"quantile {at_edge.q:.3g}, whose standard errors are shown."
            )
            return replace(pieces, cautions=(caution, *pieces.cautions))
        method, rule = options.get("density", "nid"), options.get("bandwidth", "hsheather")
        # Entities with effects of their own share nothing across groups, so each is a sample.
        samples = max(refit.layout.counts) if len(panel.individual) else 1
        h = float(sparsity.bandwidth(self.q, panel.n_rows / samples, rule))
        resid, converged = panel.y - refit.linear, True
        if method == "nid":
            density, h, converged = self._refit_densities(panel, refit, h)
        elif len(panel.individual):
            density = sparsity.powell_with_effects(resid, self.q, h, refit.design.basis)
        else:
            density = sparsity.powell(resid, panel.y, self.q, h)
        pieces = Sandwich.of(refit, panel.weights * density)
        variance = self.q * (1 - self.q)
        # Identically distributed errors have one density, which the rows estimate together.
        plain = Sandwich.of(refit, panel.weights, variance / _mean_density(density, refit) ** 2)
        name = "Powell's kernel" if method == "kernel" else "Hendricks-Koenker (nid)"
        rule = "Hall-Sheather" if rule == "hsheather" else "Bofinger"
        note = f"Densities: {name}, with the {rule} bandwidth {h:.3g}."
        tied = np.unique(panel.y, return_counts=True)[1].max()
        cautions = []
        if tied > max(_TIED_SHARE * panel.n_rows, 5):
            cautions.append(
                f"One value of the outcome takes {tied / panel.n_rows:.0%} of the rows, but these "
                "standard errors assume a continuous outcome. Use cov_type='bootstrap'."
            )
        return replace(
            pieces,
            nonrobust=plain.nonrobust,
            score_sd=panel.weights * np.sqrt(variance),
            note=note,
            cautions=tuple(cautions),
            converged=converged,
        )

    def standardised(self, panel: Panel, refit: Refit) -> tuple[Floats, Floats]:
        """The rank scores, and a rough density for each row."""
        resid, own = panel.y - refit.linear, refit.design.basis.active.sum(axis=1)
        scales = sparsity.entity_scales(resid, panel.segments, own) * _scale(resid, panel.y)
        scales = panel.segments.expand(scales)
        columns = np.concatenate([panel.grouped, panel.common, panel.individual])
        shape = sparsity.shared_shape(resid / scales, columns, panel.segments)
        return refit.scores / panel.weights, 1 / (scales * shape)

    def row_losses(self, panel: Panel, linear: Floats) -> Floats:
        return panel.weights * solver.check_loss(panel.y - linear, self.q)

    def entity_losses(self, panel: Panel, offset: Floats) -> Floats:
        resid = panel.y - offset
        if len(panel.individual):
            basis = individual_basis(panel)
            resid = solver.fit_by_entity(basis, resid, panel.weights, self.q).resid
        return panel.segments.sum(panel.weights * solver.check_loss(resid, self.q))

    def deviance_per_row(self, mean_loss: float) -> float:
        """2 log(mean loss): the check loss is the scale of an asymmetric Laplace distribution."""
        return 2 * super().deviance_per_row(mean_loss)

    def group_penalty(self, panel: Panel) -> float:
        """Gu and Volgushev's (4) without its constant: q (1 - q) s N T^(1/4).

        s is the sparsity of the fixed-effects residuals; the penalty is zero if they are tied at q.
        """
        if not panel.groups_only_intercept:
            raise OptionError(
                "criterion='ic' for quantile regression is Gu and Volgushev's, which is for "
                "grouped intercepts with common slopes, but this model groups slopes. Use "
                "criterion='mixture', or put every slope in common= with intercept='grouped'."
            )
        q, n = self.q, panel.n_rows
        resid = solver.fit_jointly(FirstStage(panel).design, panel.y, panel.weights, q).resid
        # One residual in T is zero by construction; a bandwidth for all rows would see only those.
        periods, everyone = n / panel.n_entities, Segments(np.array([n]))
        h = float(sparsity.bandwidth(q, periods))
        low, high = (
            sample_quantiles(resid, panel.weights, everyone, np.array([level]))[0]
            for level in (q - h, q + h)
        )
        if high - low <= 1e-8 * winsorised(panel.y - np.median(panel.y)).std():
            return 0.0
        size = panel.n_entities * periods**0.25
        return float(q * (1 - q) * (high - low) / (2 * h) * size)

    def best_constant(self, panel: Panel) -> float:
        order = panel.y.argsort()
        mass = np.cumsum(panel.weights[order])
        return float(panel.y[order[np.searchsorted(mass, self.q * mass[-1])]])

    def _entity_densities(
        self, panel: Panel, basis: EntityBasis, resid: Floats
    ) -> tuple[Floats, bool, bool]:
        """Densities for the entities' own fits, whether the data measure them, and convergence."""
        segments, weights = panel.segments, panel.weights
        columns = np.concatenate([panel.individual, panel.grouped])
        ones = np.ones((1, panel.n_rows))
        if basis.varying(ones, weights).any():  # quantiles differ above all by a constant
            basis = EntityBasis.of(np.concatenate([ones, columns]), segments, weights)
        # The residuals are net of the common terms, which are known far better than the rest.
        low, high = (
            solver.fit_by_entity(basis, resid, weights, q, _BANDWIDTH_TOLERANCE)
            for q in sparsity.around(self.q, sparsity.entity_bandwidth(self.q, segments.sizes))
        )
        scale = _scale(resid, panel.y)
        band = sparsity.Band.between(low.resid, high.resid, basis, weights, scale)
        measured = bool(band.measured.any())
        density, leverage = ones[0] / scale, weights * np.einsum("kn,kn->n", basis.q, basis.q)
        if measured:
            density = band.entity_densities(resid, columns, leverage, self.q)
        return density, measured, low.converged and high.converged

    def _refit_densities(self, panel: Panel, refit: Refit, h: float) -> tuple[Floats, float, bool]:
        """Hendricks and Koenker's densities, the bandwidth that gave them, and convergence."""
        design, weights, resid = refit.design, panel.weights, panel.y - refit.linear
        if np.abs(1 - design.factor(weights).fitted(weights)).max() > 1e-6:
            common = np.concatenate([np.ones((1, panel.n_rows)), panel.common])
            design = Design.of(replace(panel, common=common), refit.layout, design.nuisance)
        if len(panel.individual):
            # A narrower band would hold no outcome in most entities.
            h = max(h, 0.99 * panel.n_entities / panel.n_rows)
        low, high = (
            solver.fit_jointly(design, resid, weights, q, _BANDWIDTH_TOLERANCE)
            for q in map(float, sparsity.around(self.q, h))
        )
        scale, converged = _scale(resid, panel.y), low.converged and high.converged
        if not len(panel.individual):
            quotient = (low.resid - high.resid) / (2 * h)
            groups = panel.segments.expand(refit.layout.labels[0])
            return sparsity.hendricks_koenker(quotient, groups, scale), h, converged
        band = sparsity.Band.between(low.resid, high.resid, design.basis, weights, scale)
        if not band.measured.any():
            return np.full(panel.n_rows, 1 / scale), h, converged
        return band.shared_slope_densities(resid, design.shared_rank), h, converged


def _mean_density(density: Floats, refit: Refit) -> float:
    """sum f (1 - h) / sum (1 - h): the leverage h discounts the rows put on an entity's own fit."""
    basis = refit.design.basis
    if not len(basis.q):
        return float(density.mean())
    free = (1 - WeightedLeastSquares(basis, density).leverage()).clip(1e-12)
    return float(density @ free / free.sum())


def _scale(resid: Floats, y: Floats) -> float:
    """pi mean |e|: a rough sparsity, which is exact at the median of normal errors."""
    size = float(np.abs(winsorised(resid)).mean())
    spread = float(winsorised(y - np.median(y)).std())
    return np.pi * (size if size > 1e-9 * spread else spread or 1.0)
