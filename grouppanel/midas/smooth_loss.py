"""Least squares with Breitung and Roling's penalty on rough weights.

The penalty is written as extra rows with an outcome of zero, so the ordinary solvers apply.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.algebra.design import Design
from grouppanel.algebra.nuisance import Nuisance
from grouppanel.data.effects import Effects
from grouppanel.data.panel import Layout, Panel
from grouppanel.data.segments import Segments
from grouppanel.estimates.entity import Estimates
from grouppanel.estimates.first_stage import FirstStage
from grouppanel.estimates.noise.model import Dependence, Noise
from grouppanel.estimates.shrinkage import shrink_variances
from grouppanel.exceptions import IdentificationError, SizeLimitError
from grouppanel.losses.base import Loss, Refit, Sandwich
from grouppanel.losses.squares import SquaresLoss
from grouppanel.midas.complexity import CrossProducts

MAX_CELLS = 30_000_000  # a limit on memory
_MARGIN = 3  # our grid goes so many decades past the smoothing that halves any one function
_FAR = 10_000  # periods between extra rows, so that none is another's neighbour
_MIN_RESIDUAL_DF = 5  # our choice: with fewer, an entity's variance needs the penalty as a prior


class _SmoothedDesign(Design):
    """The real rows of a penalised design, whose rank is the effective number of coefficients."""

    effective: float

    @property
    def shared_rank(self) -> int:
        return round(self.effective)


@dataclass(frozen=True)
class SmoothedRefit(Refit):
    """A refit with each term's smoothing parameter. ``objective`` leaves the penalty out."""

    smoothing: tuple[float, ...] = ()


class SmoothLoss(SquaresLoss):
    """SSR + lambda sum_j (w_j - 2 w_(j-1) + w_(j-2))^2, for each entity and each term's weights.

    Parameters
    ----------
    roughness : (terms, p + c)
        What each grouped and common coefficient, squared, adds to each term's roughness.
    given
        Each term's parameter, or None to choose it: once for the entities' own estimates, and
        again given the groups, which need less.
    """

    ordinary_least_squares = frees_terms = False
    no_jackknife = (
        "The jackknife would double the noise that smooth= removes. Use degree= and harmonics=, "
        "or bias_correction=None."
    )
    not_shift_equivariant = (
        "With smooth=, a selective test needs groups that depend on the entities' estimates "
        "alone. Use the default method and criterion, or degree= and harmonics=."
    )

    def __init__(self, roughness: Floats, given: Sequence[float | None], criterion: str) -> None:
        self.roughness, self.given, self.criterion = roughness, given, criterion

    def estimates(self, panel: Panel) -> Estimates:
        products = CrossProducts(panel)
        penalty = self._choose(products) @ self.roughness
        padded, real = with_penalty_rows(panel, penalty)
        stage, segments = FirstStage(padded), panel.segments
        factor = stage.design.factor(padded.weights)
        linear = factor.fitted(padded.weights * padded.y)
        ssr = segments.sum(self.row_losses(panel, linear[real]))
        df = (segments.sizes - segments.sum(factor.leverage()[real])).clip(0)
        if not (df > 1e-3).any() or not ssr.any():
            raise IdentificationError(
                "With smooth=, the entities need more rows than unpenalised coefficients of their "
                "own. Remove terms or grouped time effects, or use degree= and harmonics=."
            )
        variances = shrink_variances(ssr / np.maximum(df, 1e-3), df * (df > 1e-3))
        # An entity with too few rows has no variance in some directions. There the penalty is
        # read as a prior, which gives it one.
        short = segments.sizes < stage.basis.active.sum(axis=1) + _MIN_RESIDUAL_DF
        row_variances = padded.weights * padded.segments.expand(variances)
        noise = _WithPrior(
            _dependent(_smooth_part(panel, penalty / products.squares), row_variances[real]),
            real,
            row_variances * (padded.segments.expand(short) & ~real),
        )
        estimates = stage.estimates(
            linear, padded.weights, noise, error_variance=float(variances.mean()), sort_key=ssr
        )
        return replace(estimates, nobs=segments.sizes.astype(float))

    def unpenalised(self, panel: Panel) -> Panel:
        products = CrossProducts(panel)
        return _smooth_part(panel, self._choose(products) @ self.roughness / products.squares)

    def null_estimates(self, panel: Panel, own: Estimates) -> Estimates:
        return own

    def refit(self, panel: Panel, layout: Layout) -> Refit:
        """b = (D'WD + P)^-1 D'Wy, where the diagonal P sums the entities' penalties."""
        products = CrossProducts(panel, layout.labels[0])
        smoothing = self._choose(products)
        penalty = smoothing @ self.roughness
        padded, real = with_penalty_rows(panel, penalty)
        fit = super().refit(padded, layout)
        size = products.fit(penalty)
        linear, scores = fit.linear[real], fit.scores[real]
        return SmoothedRefit(
            fit.params,
            fit.effects,
            fit.individual,
            linear,
            scores,
            float(scores @ (panel.y - linear)),
            _on_real_rows(fit.design, panel, real, size.own + size.shared),
            layout,
            smoothing=tuple(smoothing.tolist()),
        )

    def sandwich(self, panel: Panel, refit: Refit, options: Mapping[str, Any]) -> Sandwich:
        """The bread is B = (D'WD + P)^-1, and the nonrobust covariance s^2 B D'WD B."""
        assert isinstance(refit, SmoothedRefit)
        design, p = refit.design, len(panel.grouped)
        penalty = np.array(refit.smoothing) @ self.roughness
        slots = refit.layout.slots()[:, :p].ravel()
        members = np.bincount(slots, np.tile(penalty[:p], panel.n_entities), refit.layout.size)
        diagonal = np.concatenate([members, panel.n_entities * penalty[p:]])
        factor, transform = design.factor(panel.weights), design.transform
        gram = factor.shared_gram
        undetermined = design.null @ design.null.T
        hessian = gram + (transform.T * diagonal) @ transform + undetermined
        bread = (np.linalg.inv(hessian) - undetermined) @ transform.T
        scale = refit.objective / max(refit.df_resid, 1)
        note = "Standard errors take the smoothing as given, and leave out its bias."
        return Sandwich(factor.net, refit.scores, bread, scale * bread.T @ gram @ bread, note=note)

    def holding(self, panel: Panel, role: str, offset: Floats) -> tuple[Loss, Panel]:
        grouped, common = np.split(self.roughness, [len(panel.grouped)], axis=1)
        left = common if role == "grouped" else grouped
        terms = np.flatnonzero(left.any(axis=1)).tolist()
        loss = SmoothLoss(left[terms], [self.given[j] for j in terms], self.criterion)
        return loss if len(terms) else SquaresLoss(), super().holding(panel, role, offset)[1]

    def baseline(self, panel: Panel, *, within: bool) -> float:
        return SquaresLoss().baseline(panel, within=within)

    def _choose(self, products: CrossProducts) -> Floats:
        """A coarse grid for one term at a time, then finer ones around the best."""
        grids = {}
        for term, roughness in enumerate(self.roughness):
            if self.given[term] is None:
                halving = np.log10(products.squares[roughness > 0] / roughness[roughness > 0])
                grids[term] = (halving.min() - _MARGIN, halving.max() + _MARGIN)
        logs = np.array(
            [grids[j][1] if g is None else np.log10(g) for j, g in enumerate(self.given)]
        )
        for step, radius in ((0.5, np.inf), (0.1, 0.5)):
            for term, (low, high) in grids.items():
                top, bottom = min(high, logs[term] + radius), max(low, logs[term] - radius)
                grid, values = np.arange(top, bottom, -step), []
                for logs[term] in grid:
                    values.append(products.fit(10**logs @ self.roughness).criterion(self.criterion))
                if np.isinf(values).all():
                    raise IdentificationError(
                        "There are too few rows to choose the smoothing. Give it, as in smooth=100."
                    )
                logs[term] = grid[np.argmin(values)]
        return 10**logs


def with_penalty_rows(panel: Panel, penalty: Floats) -> tuple[Panel, Bools]:
    """Each entity's rows followed by one for each penalised coefficient; and which are real."""
    penalised = np.flatnonzero(penalty)
    segments = Segments(panel.segments.sizes + len(penalised))
    if segments.n_rows * len(penalty) > MAX_CELLS:
        raise SizeLimitError(
            f"smooth= handles at most {MAX_CELLS:,} rows times coefficients, counting one row for "
            f"each entity and weight; there are {segments.n_rows:,} times {len(penalty):,}. "
            "degree= and harmonics= have no such limit."
        )
    place: Ints = np.arange(segments.n_rows) - segments.expand(
        segments.starts + panel.segments.sizes
    )
    real, p = place < 0, len(panel.grouped)

    def padded(values: Floats, extra: Any) -> Floats:
        result = np.empty((*values.shape[:-1], segments.n_rows), dtype=values.dtype)
        result[..., real], result[..., ~real] = values, extra
        return result

    def unaffected(effects: Effects | None) -> Effects | None:
        return effects and replace(effects, codes=padded(effects.codes, effects.size))

    rows = np.diag(np.sqrt(penalty))[:, penalised[place[~real]]]
    return replace(
        panel,
        y=padded(panel.y, 0),
        grouped=padded(panel.grouped, rows[:p]),
        common=padded(panel.common, rows[p:]),
        individual=padded(panel.individual, 0),
        weights=padded(panel.weights, 1),
        segments=segments,
        period=padded(panel.period, panel.period.max() + _FAR * (1 + place[~real])),
        rows=padded(panel.rows, -1),
        effects=unaffected(panel.effects),
        grouped_effects=unaffected(panel.grouped_effects),
    ), real


def _on_real_rows(padded: Design, panel: Panel, real: Bools, effective: float) -> Design:
    design = copy.copy(padded)
    design.__class__ = _SmoothedDesign
    assert isinstance(design, _SmoothedDesign)
    design.effective, design.segments, design.weights = effective, panel.segments, panel.weights
    vars(design).pop("_plain", None)
    design.nuisance = Nuisance.of(panel)
    design.basis = design.nuisance.basis
    design.original = padded.original.for_rows(panel, np.arange(panel.n_entities))
    shared, coded = padded.shared, padded.shared.coded
    if coded is not None:
        coded = replace(coded, effects=coded.effects.take(np.flatnonzero(real)), q=coded.q[:, real])
    own = design.original.holding(shared.grouped[:, real], shared.common[:, real])
    design.shared = replace(own, coded=coded)
    return design


def _smooth_part(panel: Panel, shrinkage: Floats) -> Panel:
    """With only the functions that the penalty leaves mostly alone."""
    p, kept = len(panel.grouped), shrinkage < 1
    return replace(panel, grouped=panel.grouped[kept[:p]], common=panel.common[kept[p:]])


def _dependent(panel: Panel, variances: Floats) -> Noise:
    """Scores with these variances, and the dependence that an unpenalised fit leaves."""
    stage = FirstStage(panel)
    resid = panel.y - stage.design.factor(panel.weights).fitted(panel.weights * panel.y)
    sd = np.sqrt(variances)
    return stage.dependent(panel.weights * resid / sd, sd, volatile=True)


@dataclass(frozen=True)
class _WithPrior:
    """The noise of the ``real`` rows, beside independent extra rows with (n,) ``variances``."""

    noise: Noise
    real: Bools
    variances: Floats

    @property
    def dependence(self) -> Dependence:
        return self.noise.dependence

    def covary(self, columns: Floats, *, roughly: bool = False) -> Floats:
        product = columns * self.variances
        product[:, self.real] = self.noise.covary(columns[:, self.real], roughly=roughly)
        return product
