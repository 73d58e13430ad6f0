"""Analytic covariances of a refit. They treat the groups as known."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from grouppanel._checks import count, integer, keywords, one_of
from grouppanel._typing import Bools, Floats, Ints
from grouppanel.data.panel import Panel
from grouppanel.exceptions import IdentificationError
from grouppanel.losses.base import Loss, Refit, Sandwich

MIN_CLUSTERS = 5
_FEW_CLUSTERS = 12
_NEGLIGIBLE = 1e-4
DEFAULT_REPS = 200
_KEYWORDS = {
    "nonrobust": (),
    "robust": (),
    "cluster": ("maxlags",),
    "HAC": ("maxlags",),
    "driscoll-kraay": ("maxlags",),
    "bootstrap": ("reps",),
}


@dataclass(frozen=True)
class CovarianceChoice:
    """A checked ``cov_type`` with its ``cov_kwds``."""

    kind: str
    options: Mapping[str, Any]

    @classmethod
    def of(cls, cov_type: Any, cov_kwds: Any, loss: Loss) -> "CovarianceChoice":
        kind = one_of("cov_type", cov_type, _KEYWORDS)
        extra = {} if kind == "bootstrap" else loss.cov_keywords
        options = keywords("cov_kwds", cov_kwds, (*_KEYWORDS[kind], *extra), f"cov_type={kind!r}")
        for key, value in options.items():
            if key in extra:
                options[key] = one_of(key, value, extra[key])
            else:
                options[key] = integer(key, value, 2 if key == "reps" else 0)
        return cls(kind, options)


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
    """

    matrix: Floats
    kind: str
    df: float | None
    notes: tuple[str, ...] = ()
    thin_groups: tuple[tuple[int, int], ...] = ()
    converged: bool = True
    substituted: tuple[int, ...] = ()
    cautions: tuple[str, ...] = ()

    def without_zeros(self, plain: Floats, estimable: Bools) -> "Covariance":
        """With the nonrobust variances ``plain`` where ours vanish.

        That happens when the rows or entities behind a coefficient fit it exactly.
        """
        zero = estimable & (np.diag(self.matrix) < _NEGLIGIBLE * np.diag(plain))
        if not zero.any():
            return self
        matrix = self.matrix + np.where(zero & zero[:, None], plain, 0)
        return replace(self, matrix=matrix, substituted=tuple(np.flatnonzero(zero).tolist()))


def analytic_covariance(
    choice: CovarianceChoice, loss: Loss, panel: Panel, refit: Refit, wanted: Ints
) -> Covariance:
    """The covariance of the ``wanted`` coefficients."""
    pieces = loss.sandwich(panel, refit, choice.options)
    if refit.df_resid <= 0 and not pieces.errors_known:
        raise IdentificationError(
            f"The model has {refit.design.rank:,} coefficients, effects included, and only "
            f"{count(panel.n_rows, 'row')}. Use fewer groups or terms."
        )
    bread = pieces.bread[:, wanted]
    inflation = panel.n_rows / refit.df_resid if loss.linear_corrections else 1.0
    df: float = refit.df_resid
    thin: list[tuple[int, int]] = []
    lags = choice.options.get("maxlags", default_lags(panel.n_rows / panel.n_entities))

    if choice.kind == "nonrobust":
        matrix = pieces.nonrobust[np.ix_(wanted, wanted)]
        note = "Standard errors assume independent errors of the kind that the model specifies."
    elif choice.kind == "robust":
        scores = pieces.scores if pieces.score_sd is None else pieces.score_sd
        matrix = inflation * bread.T @ pieces.columns.gram(scores**2) @ bread
        note = "Standard errors allow for heteroskedasticity, but not for any correlation."
    elif choice.kind == "HAC":
        matrix = inflation * _within_entity_hac(pieces, bread, panel, lags)
        note = (
            f"Standard errors are Newey-West within each entity, with {count(lags, 'lag')}; they "
            "assume independent entities."
        )
    elif choice.kind == "driscoll-kraay":
        periods, period = np.unique(panel.period, return_inverse=True)
        if len(periods) < 3:
            raise IdentificationError(
                "Driscoll-Kraay errors need many periods, and at least three."
            )
        lags = choice.options.get("maxlags", default_lags(len(periods)))
        influence = pieces.columns.times_matrix(bread) * pieces.scores
        sums = np.array([np.bincount(period, column) for column in influence])
        matrix = inflation * newey_west(sums, np.zeros(len(periods), np.intp), periods, lags)
        df = len(periods) - 1
        note = (
            f"Standard errors are Driscoll-Kraay, with {count(lags, 'lag')}; they allow for "
            f"correlation across entities, and need many periods (here {len(periods):,})."
        )
    else:
        thin, unclustered, fewest = _thin_groups(panel, refit)
        matrix = _clustered(pieces, bread, panel, refit, loss, ~unclustered)
        note = "Standard errors are clustered by entity; they assume independent entities."
        if fewest < min(_FEW_CLUSTERS, panel.n_entities):
            note += f" One group has only {fewest} clusters, so its intervals are somewhat narrow."
        if pieces.errors_known:
            matrix += (
                bread.T @ pieces.columns.gram(panel.segments.expand(1.0 * unclustered)) @ bread
            )
        elif unclustered.any():
            matrix += inflation * _within_entity_hac(pieces, bread, panel, lags, unclustered)
            note += (
                f" Where fewer than {MIN_CLUSTERS} entities inform a coefficient, their "
                f"group's errors are Newey-West within entity, with {count(lags, 'lag')}."
            )
        df = df if unclustered.all() else panel.n_entities - 1
    notes = (note, pieces.note) if pieces.note else (note,)
    matrix, plain = (matrix + matrix.T) / 2, pieces.nonrobust[np.ix_(wanted, wanted)]
    if pieces.errors_known:  # scatter, which grouping shrinks, cannot beat the known noise
        matrix += np.diag((np.diag(plain) - np.diag(matrix)).clip(0))
    covariance = Covariance(
        matrix,
        choice.kind,
        df if loss.use_t else None,
        notes,
        tuple(thin),
        pieces.converged,
        cautions=pieces.cautions,
    )
    return covariance.without_zeros(plain, refit.design.estimable[wanted])


def default_lags(periods: float) -> int:
    """Newey and West's rule of thumb."""
    return int(4 * (periods / 100) ** (2 / 9))


def newey_west(values: Floats, series: Ints, period: Ints, lags: int) -> Floats:
    """(K, K): the Bartlett-weighted long-run sum of squares of (K, n) values in sorted series."""
    total = values @ values.T
    for offset in range(1, lags + 1):
        distance = period[offset:] - period[:-offset]
        weight = (1 - distance / (lags + 1)).clip(0) * (series[offset:] == series[:-offset])
        if not weight.any():
            break
        cross = (values[:, offset:] * weight) @ values[:, :-offset].T
        total += cross + cross.T
    return total


def _within_entity_hac(
    pieces: Sandwich, bread: Floats, panel: Panel, lags: int, entities: Bools | None = None
) -> Floats:
    columns, scores, period = pieces.columns, pieces.scores, panel.period
    if entities is not None:
        columns, rows = columns.take(np.flatnonzero(entities))
        scores, period = scores[rows], period[rows]
    return newey_west(columns.times_matrix(bread) * scores, columns.segments.entity, period, lags)


def _clustered(
    pieces: Sandwich, bread: Floats, panel: Panel, refit: Refit, loss: Loss, entities: Bools
) -> Floats:
    """With Stata's factors, which count a constant but not the effects nested in the clusters."""
    sums = pieces.columns.entity_sums(pieces.scores)[entities] @ bread
    factor = panel.n_entities / max(panel.n_entities - 1, 1)
    if loss.linear_corrections:
        coefficients = refit.design.shared_rank + bool(len(panel.individual))
        factor *= (panel.n_rows - 1) / (panel.n_rows - coefficients)
    return factor * sums.T @ sums


def _thin_groups(panel: Panel, refit: Refit) -> tuple[list[tuple[int, int]], Bools, int]:
    """The groups with too few clusters, their members, and the fewest clusters in any other.

    A policy dummy may change in only two of a group's twenty states: that is two clusters.
    The entities behind a common term that varies in so few count as members too.
    """
    layout = refit.layout
    varies = refit.design.basis.varying(panel.grouped, panel.weights)
    informing = np.bincount(layout.slots()[varies], minlength=layout.size)
    slopes = len(panel.grouped) - panel.grouped_dummies
    thin, members = [], np.full(panel.n_entities, panel.n_entities < MIN_CLUSTERS)
    fewest = panel.n_entities
    for block, columns in enumerate(layout.blocks):
        for group, positions in enumerate(layout.positions(block)):
            inside = layout.labels[block] == group
            clusters = informing[positions[(columns < slopes) & refit.design.estimable[positions]]]
            least = int(clusters.min(initial=inside.sum()))
            if least >= MIN_CLUSTERS:
                fewest = min(fewest, least)
            else:
                thin.append((block, group))
                members |= inside & varies.any(axis=1)
    common = panel.common[: len(panel.common) - panel.common_dummies]
    varies = refit.design.basis.varying(common, panel.weights)
    members |= varies[:, varies.sum(axis=0) < MIN_CLUSTERS].any(axis=1)
    return thin, members, fewest
