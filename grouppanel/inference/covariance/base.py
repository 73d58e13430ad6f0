"""What a kind of covariance is given, and what it returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from grouppanel import tuning
from grouppanel._checks import count
from grouppanel._typing import Bools, Floats, Ints
from grouppanel.exceptions import IdentificationError
from grouppanel.inference.estimation import Estimation
from grouppanel.losses.base import Sandwich

# Of the nonrobust variance; our choice. A sandwich is so small only when its residuals are zero.
_NEGLIGIBLE, _QUIETER = 1e-4, 1e-2


@dataclass(frozen=True)
class Covariance:
    """A covariance matrix with what a reader must know of it.

    Attributes
    ----------
    df
        Degrees of freedom of t tests, or None for the normal distribution.
    thin_groups
        (block, group) of those with too few clusters, whose errors are HAC.
    substituted
        The coefficients whose variances are the nonrobust ones.
    cautions
        Reasons not to trust it.
    across_entities
        Whether it allows for correlation between entities.
    dfs : (K,) or None
        Each coefficient's own degrees of freedom, if some have fewer than ``df``.
    kind
        The ``cov_type``, which is filled in afterwards.
    """

    matrix: Floats
    df: float | None
    notes: tuple[str, ...] = ()
    thin_groups: tuple[tuple[int, int], ...] = ()
    converged: bool = True
    substituted: tuple[int, ...] = ()
    cautions: tuple[str, ...] = ()
    across_entities: bool = False
    kind: str = ""
    dfs: Floats | None = None

    def df_of(self, coefficients: Any) -> float:
        """The fewest among some coefficients; infinite for the normal distribution."""
        usual = np.inf if self.df is None else self.df
        return usual if self.dfs is None else float(self.dfs[coefficients].min(initial=usual))

    def without_zeros(self, plain: Floats, estimable: Bools) -> "Covariance":
        """With the nonrobust variances ``plain`` where ours vanish.

        That happens when the rows or entities behind a coefficient fit it exactly.
        """
        zero = estimable & (np.diag(self.matrix) < _NEGLIGIBLE * np.diag(plain))
        if not zero.any():
            return self
        matrix = self.matrix + np.where(zero & zero[:, None], plain, 0)
        dfs = None if self.dfs is None else np.where(zero, self.df or np.inf, self.dfs)
        return replace(
            self, matrix=matrix, dfs=dfs, substituted=tuple(np.flatnonzero(zero).tolist())
        )


@dataclass(frozen=True)
class CovarianceInputs:
    """A fit, with the checked ``cov_kwds`` and the options for workers."""

    fit: Estimation
    options: Mapping[str, Any]
    n_jobs: int
    progress: bool | None

    @cached_property
    def sandwich(self) -> Sandwich:
        return self.fit.estimator.sandwich(self.fit.panel, self.fit.refit, self.options)

    @property
    def bread(self) -> Floats:
        return self.sandwich.bread

    @property
    def nonrobust(self) -> Floats:
        """(K, K): the covariance if the model's own error assumptions hold."""
        return self.sandwich.nonrobust

    @property
    def df_factor(self) -> float:
        """n / (n - K) for a linear model, otherwise one."""
        fit = self.fit
        return fit.panel.n_rows / fit.refit.df_resid if fit.loss.linear_corrections else 1.0

    @cached_property
    def information(self) -> Floats:
        """The Gram matrix of the sandwich's columns under its ``curvature``."""
        assert self.sandwich.curvature is not None
        return self.sandwich.columns.gram(self.sandwich.curvature)

    @cached_property
    def autocorrelation(self) -> float:
        """Of the scores, with every entity counting alike, and without the bias of its effects."""
        panel, scores = self.fit.panel, self.sandwich.scores
        segments, follows = panel.segments, panel.segments.gaps(panel.period) == 1
        scores = scores / segments.expand(np.sqrt(segments.mean(scores**2)).clip(1e-150))
        if panel.why_no_order or not follows.any():
            return 0.0
        now, before = scores[follows], scores[np.flatnonzero(follows) - 1]
        rho = 2 * (now @ before) / max(now @ now + before @ before, 1e-300)
        rho += len(panel.individual) * (1 + rho) / max(np.median(segments.sizes) - 1, 1)
        # Within two errors of zero, the errors are taken for independent.
        return float(min(rho, tuning.NEAR_RANDOM_WALK)) if rho > 2 / np.sqrt(len(now)) else 0.0

    def yardstick(self) -> Floats:
        """``nonrobust``, on their own scale where a coefficient's entities are far quieter.

        Otherwise one entity in other units would make the others' variances pass for zero.
        """
        pieces, panel = self.sandwich, self.fit.panel
        if pieces.curvature is None or not self.fit.loss.raw_data:
            return self.nonrobust
        own = panel.segments.sum(pieces.scores**2) / panel.segments.sum(pieces.curvature).clip(
            1e-300
        )
        typical = np.median(own)
        exact = own <= 1e-20 * np.maximum(panel.segments.mean(panel.y**2), typical)
        variances = panel.segments.expand(np.where(exact, typical, own)) * pieces.curvature
        share = np.diag(self.of_independent_rows(variances)) / np.diag(self.nonrobust).clip(1e-300)
        scale = np.sqrt(np.where((share < _QUIETER) & ~exact.all() & (share > 1e-20), share, 1))
        return self.nonrobust * np.outer(scale, scale)

    def influence(self) -> Floats:
        """(K, n): how each row moves the coefficients. A sandwich sums products of these."""
        return self.sandwich.columns.times_matrix(self.bread) * self.sandwich.scores

    def summed_influence(self, codes: Ints, number: int) -> Floats:
        """(number, K): ``influence`` over the rows of each code, without forming it."""
        return self.sandwich.columns.sums_by(codes, number, self.sandwich.scores) @ self.bread

    def of_independent_rows(self, variances: Floats) -> Floats:
        """(K, K): B' (sum_t v_t x_t x_t') B, for rows whose scores have these variances."""
        return self.bread.T @ self.sandwich.columns.gram(variances) @ self.bread


@dataclass(frozen=True)
class CovarianceType:
    """A value of ``cov_type``.

    Attributes
    ----------
    options
        The keys of ``cov_kwds``, each a whole number, with its least value.
    analytic
        Whether it rests on the sandwich, whose notes and cautions it then inherits.
    cluster_ways
        How many columns the key ``groups`` may name. They reach ``compute`` as ``Clusters``.
    """

    name: str
    compute: Callable[[CovarianceInputs], Covariance]
    options: Mapping[str, int] = field(default_factory=dict)
    analytic: bool = True
    cluster_ways: int = 0

    def estimate(self, inputs: CovarianceInputs) -> Covariance:
        """``compute``, between the checks and corrections that every kind gets."""
        fit = inputs.fit
        if self.analytic and fit.refit.df_resid <= 0 and fit.loss.raw_data:
            raise IdentificationError(
                f"The model has {fit.refit.design.rank:,} coefficients, effects included, and only "
                f"{count(fit.panel.n_rows, 'row')}. Use fewer groups or terms."
            )
        found = replace(self.compute(inputs), kind=self.name)
        if self.analytic:
            pieces, matrix = inputs.sandwich, (found.matrix + found.matrix.T) / 2
            if not fit.loss.raw_data:  # scatter, which grouping shrinks, cannot beat known noise
                matrix += np.diag(np.diag(inputs.nonrobust - matrix).clip(0))
            found = replace(
                found,
                matrix=matrix,
                df=found.df if fit.loss.use_t else None,
                notes=(*found.notes, *filter(None, [pieces.note])),
                converged=pieces.converged,
                cautions=(*found.cautions, *pieces.cautions),
            )
        estimable = fit.refit.design.estimable
        if self.name == "nonrobust" or found.without_zeros(inputs.nonrobust, estimable) is found:
            return found
        return found.without_zeros(inputs.yardstick(), estimable)
