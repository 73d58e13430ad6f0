"""The mean of each coefficient over the entities, its spread, and how much spread could hide."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from grouppanel import tuning
from grouppanel._typing import Bools, Floats
from grouppanel.algebra.basis import EntityBasis
from grouppanel.estimates.entity import Estimates
from grouppanel.estimates.scatter import level_variance
from grouppanel.inference.estimation import Estimation
from grouppanel.population.candidates import fitted_model
from grouppanel.population.of_estimates import Population
from grouppanel.population.of_rows import RowModel
from grouppanel.population.posterior import Posterior

_CONFIDENCE = 0.95


@dataclass(frozen=True)
class MeanGroup:
    """Pesaran and Smith's plain mean of the entities' own estimates.

    Attributes
    ----------
    params : (N, p)
        Those that enter it, and otherwise NaN.
    too_short : (N,)
        Left out: their coefficients use up their rows, and such estimates have no expectation.
    exact : (N,)
        Kept, although they leave no residual.
    """

    params: Floats
    too_short: Bools
    exact: Bools

    @classmethod
    def of(cls, fit: Estimation) -> "MeanGroup":
        panel, params = fit.panel, fit.entity_params
        too_short = exact = np.zeros(panel.n_entities, dtype=bool)
        if fit.loss.raw_data:
            segments, has_estimate = panel.segments, ~np.isnan(params).all(axis=1)
            columns = np.concatenate([panel.individual, panel.grouped])
            basis = EntityBasis.of(columns, segments, panel.weights)
            # One row is an unbiased estimate of a level, but two make a slope of any size.
            too_short = has_estimate & (segments.sizes == basis.active.sum(axis=1))
            too_short &= not panel.groups_only_intercept
            exact = has_estimate & ~too_short & ~basis.varying(panel.y[None], panel.weights)[:, 0]
        return cls(np.where(too_short[:, None], np.nan, params), too_short, exact)

    @property
    def sizes(self) -> Floats:
        """(p,): the entities behind each mean; NaN for fewer than two."""
        sizes = (~np.isnan(self.params)).sum(axis=0)
        return np.where(sizes > 1, sizes, np.nan)

    @property
    def mean(self) -> Floats:
        return np.nansum(self.params, axis=0) / self.sizes

    @property
    def cov(self) -> Floats:
        """sum_i (b_i - b)(b_i - b)' / (N (N - 1)), over the entities that have each."""
        gaps = np.nan_to_num((self.params - self.mean) / np.sqrt(self.sizes * (self.sizes - 1)))
        return gaps.T @ gaps


@dataclass(frozen=True)
class Spread:
    """(p,) each, of the true coefficients across the entities, in the user's units.

    Attributes
    ----------
    sd_upper
        The upper confidence limit of ``sd``.
    matters
        The least ``sd`` that would change what a reader concludes.
    """

    mean: Floats
    sd: Floats
    sd_upper: Floats
    matters: Floats
    mean_group: MeanGroup
    from_rows: bool = False
    converged: bool = True

    @property
    def could_matter(self) -> Bools:
        return ~(self.sd_upper <= self.matters)

    @property
    def means_differ(self) -> bool:
        """Whether some ``mean`` is more than two standard errors from the mean group."""
        group = self.mean_group
        return bool(((self.mean - group.mean) ** 2 > 4 * np.diag(group.cov) + 1e-20).any())


def spread(fit: Estimation) -> Spread:
    """The spread comes from the best model; the mean and the limit need none."""
    if not len(fit.panel.grouped):  # paths alone
        nobody, none = np.zeros(fit.panel.n_entities, dtype=bool), np.zeros(0)
        return Spread(none, none, none, none, MeanGroup(np.zeros((len(nobody), 0)), nobody, nobody))
    estimates, group = fit.entity_estimates, MeanGroup.of(fit)
    variances, model = estimates.standard_errors() ** 2, _model_of_the_slopes(fit)
    sd = model.sd() * (fit.selection.verdict != "none")
    level = level_variance(float(np.median(estimates.nobs))) if fit.loss.raw_data else 0.0
    mean, upper = np.full(estimates.n_terms, np.nan), np.full(estimates.n_terms, np.inf)
    for j in np.flatnonzero(group.sizes > 1):
        known = ~np.isnan(group.params[:, j]) & (variances[:, j] > 0)
        if known.sum() < 2:  # they fit their rows exactly
            continue
        values, noise = group.params[known, j], variances[known, j]
        total = noise + sd[j] ** 2
        mean[j] = np.average(
            values, weights=(tuning.WILD**2 * np.median(total) / total).clip(max=1)
        )
        upper[j] = np.sqrt(_largest_variance(values, noise, level, sd[j] ** 2))
    if isinstance(model, RowModel):  # the entities' own estimates are damped
        mean = model.pooled
    is_level = (fit.panel.grouped == 1).all(axis=1) & fit.loss.raw_data
    clear = (np.abs(mean) > tuning.CLEAR_MEAN * np.sqrt(np.diag(group.cov))) & ~is_level
    matters = np.where(
        clear,
        tuning.SHARE_OF_THE_MEAN * np.abs(mean),
        tuning.SHARE_OF_THE_ERRORS * _one_error(estimates),
    )
    return Spread(mean, sd, upper, matters, group, isinstance(model, RowModel), model.converged)


def _model_of_the_slopes(fit: Estimation) -> Posterior:
    """With grouped time effects, that of each entity's slopes beside its group's path."""
    if not fit.panel.grouped_dummies:
        return fit.best_model
    layout = fit.layout.for_columns(len(fit.panel.grouped))
    return fitted_model(Population.of(fit.entity_estimates, layout.blocks), layout)


def _largest_variance(values: Floats, noise: Floats, level: float, fitted: float) -> float:
    """The variance w of the true values at which Q(w) = sum_i (b_i - b)^2 / (v_i + w) is too small.

    Q has fewer degrees of freedom as the ``level`` of the v_i is less sure. It counts for no less
    than the ``fitted`` w would give, so that too little scatter never passes for proof of none.
    """
    df, centred = len(values) - 1, values - np.median(values)

    def observed(w: float) -> float:
        weights = 1 / (noise + w)
        return float(weights @ (centred - np.average(centred, weights=weights)) ** 2) / df

    def quantile(w: float) -> float:
        effective = 1 / (1 / df + level * np.mean(noise / (noise + w)) ** 2 / 2)
        return float(special.chdtri(effective, _CONFIDENCE) / effective)

    def excess(w: float) -> float:
        return max(observed(w), float(np.mean((noise + fitted) / (noise + w)))) - quantile(w)

    most = 2 * (centred.var(ddof=1) + noise.mean() + fitted) / quantile(0)
    return optimize.brentq(excess, 0, most, xtol=1e-9 * np.median(noise))


def _one_error(estimates: Estimates) -> Floats:
    """(p,): the coefficient at which a term moves the outcome as much as the errors do."""
    rows = np.mean(np.nan_to_num(estimates.nobs, nan=1))
    return np.sqrt(estimates.error_variance * rows) * np.linalg.norm(estimates.basis, axis=1)
