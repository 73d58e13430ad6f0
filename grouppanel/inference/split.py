"""Groups from the early periods, put to the test in the later ones."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from grouppanel._checks import count
from grouppanel._typing import Bools, Floats, Ints
from grouppanel.algebra.basis import EntityBasis
from grouppanel.data.feedback import follow_the_outcome, steps_and_trends
from grouppanel.data.panel import Layout, Panel
from grouppanel.exceptions import GroupPanelError, IdentificationError
from grouppanel.inference.estimation import Estimation
from grouppanel.inference.regrouping import positions, search_again, subsample
from grouppanel.inference.scores.paths import same_paths
from grouppanel.inference.scores.rows import Scores
from grouppanel.losses.base import Loss, Refit

# Our choices. Long blocks of periods are closer to independent, but few of them cost power. So
# their number grows with the root of the periods.
_BLOCKS_BY_ROOT, _FEWEST_PERIODS, _MOST_BLOCKS = 1.2, 4, 20
_FEWEST_SPARE = 3  # late rows beyond an entity's own coefficients
_LARGEST_SUM = 3.0  # of the median block's: two standard deviations of a normal


@dataclass(frozen=True)
class Part:
    """One test. ``df`` is that of a t statistic, and None for a standardised one."""

    statistic: float
    pvalue: float
    df: int | None = None


@dataclass(frozen=True)
class Split:
    """The tests, by what they compare, and the fits that they rest on.

    Attributes
    ----------
    entities
        Those that were grouped, as positions in the fit.
    early, late
        The refits given those groups.
    early_rows, late_rows : (n,)
    """

    parts: dict[str, Part]
    entities: Ints
    early: Refit
    late: Refit
    early_rows: Bools
    late_rows: Bools


def split(fit: Estimation, share: float, gap: int | None, *, given: bool) -> Split:
    """The first ``share`` of the periods find the groups, unless they are ``given``."""
    panel, ranks = fit.panel, fit.panel.ranks()
    n_periods = int(ranks.max()) + 1
    gap = max(1, int(np.cbrt(n_periods) / 1.5)) if gap is None else gap
    n_early = int(share * (n_periods - gap))
    early_rows, late_rows = ranks < n_early, ranks >= n_early + gap
    sizes = f"{count(n_early, 'early period')} and {max(n_periods - n_early - gap, 0)} late"
    try:
        early = subsample(fit, early_rows)
        entities, layout = _early_groups(fit, early, given)
        early = early.take(np.searchsorted(positions(fit, early), entities))
        before = fit.loss.refit(early, layout).renumbered()
        late = subsample(fit, late_rows & np.isin(panel.segments.entity, entities))
        labels = before.layout.labels[:, np.searchsorted(entities, positions(fit, late))]
        blocks = fit.layout.blocks if not panel.grouped_dummies else (np.arange(late.n_grouped),)
        if any(len(np.unique(row)) < 2 for row in labels[np.array(layout.counts) > 1]):
            raise IdentificationError("Only one of the groups has rows in the late periods.")
        after = fit.loss.refit(late, Layout(labels, layout.counts, blocks))
    except GroupPanelError as error:
        raise IdentificationError(
            f"The split test has too little data, with {sizes}. {error}"
        ) from None

    both, rows = panel.take(positions(fit, late)), panel.segments.take(positions(fit, late))[1]
    groups, parts = replace(before.layout, labels=labels), {}
    if len(panel.grouped):
        parts["coefficients"] = _same_direction(
            fit.loss, both, groups, before.estimated, late_rows[rows]
        )
    if panel.grouped_dummies:
        paths = same_paths(fit.loss, both, labels[0], late_rows[rows])
        parts["time effects"] = Part(*paths)
    parts = {name: part for name, part in parts.items() if np.isfinite(part.pvalue)}
    if not parts and n_periods - n_early - gap >= _FEWEST_PERIODS + len(panel.individual):
        raise IdentificationError(
            "The split test needs grouped terms that vary within the same entities both early and "
            "late, which a policy that changes once does not."
        )
    if not parts:
        raise IdentificationError(
            f"The split test has too few periods, with {sizes}: it needs {_FEWEST_PERIODS} late "
            f"ones, and {_FEWEST_SPARE} beyond each entity's own coefficients."
        )
    return Split(parts, entities, before, after, early_rows, late_rows)


def _early_groups(fit: Estimation, early: Panel, given: bool) -> tuple[Ints, Layout]:
    """The entities that have a group there, and those groups. One group becomes two."""
    counts = fit.layout.counts if max(fit.layout.counts) > 1 else (2,) * len(fit.layout.counts)
    entities = positions(fit, early)
    if given:
        labels, known = fit.layout.labels[:, entities], fit.assigned[:, entities]
        blocks = (np.arange(early.n_grouped),) if early.grouped_dummies else fit.layout.blocks
    else:
        grouping = search_again(fit, early, n_groups=counts, criterion=None).grouping
        labels, known, blocks = grouping.layout.labels, grouping.informed, grouping.layout.blocks
    keep = known.any(axis=0)
    return entities[keep], Layout(labels[:, keep], counts, blocks)


def _same_direction(loss: Loss, panel: Panel, layout: Layout, early: Floats, late: Bools) -> Part:
    """A t test on the sums by period of d_it e_it, which allows any dependence between entities.

    e are the innovations of the pooled fit, and d_it = x_it'(b_g - mean b) is how the ``early``
    coefficients say that a row should differ from it. Only a positive sum supports them.
    """
    slopes = early[layout.slots()[:, : len(panel.grouped)]]
    known = ~np.isnan(slopes)
    gaps = np.nan_to_num(slopes - np.nansum(slopes, axis=0) / known.sum(axis=0).clip(1))
    panel = panel.with_common_effects(layout.labels[0])  # so that only the slopes are pooled
    resid, individual, regressors, instruments = _innovations(loss, panel, gaps, late)

    rows, ones = panel.where(late), np.ones(late.sum())
    basis = EntityBasis.of(individual, rows.segments, ones)
    varies = rows.segments.expand(basis.varying(instruments[:1], ones)[:, 0])
    resid, regressors, instruments = (
        basis.residuals(part, ones) for part in (resid, regressors[1:], instruments)
    )
    # The pooled coefficients are fitted again, to the late rows alone.
    direction, pooled = instruments[0], instruments[1:]
    lengths = np.linalg.norm(pooled, axis=1, keepdims=True).clip(1e-150)
    pooled, regressors = pooled / lengths, regressors / lengths
    inverse = np.linalg.pinv(pooled @ regressors.T, rcond=1e-10)
    errors = resid[0] - inverse @ (pooled @ resid[0]) @ regressors
    contrast = direction - (regressors @ direction) @ inverse @ pooled

    spare = 1 - np.einsum("kn,kn->n", basis.q, basis.q)  # own coefficients shrink the residuals
    used, spare_rows = varies & (spare > 1e-6), rows.segments.expand(rows.segments.sum(spare))
    enough = used.any() and np.median(spare_rows[used]).round() >= _FEWEST_SPARE
    if not enough or contrast @ contrast <= 1e-16 * (direction @ direction):
        return Part(np.nan, np.nan)
    return _t_test((contrast * errors)[used] / np.sqrt(spare[used]), rows.period[used])


def _innovations(loss: Loss, panel: Panel, gaps: Floats, late: Bools) -> list[Floats]:
    """In the late rows: the residuals, the individual columns, regressors, and their instruments.

    The first regressor is d, for the (N, p) ``gaps``. The pooled terms follow.
    """
    panel = panel.without_row_weights()
    scores = Scores.of(loss, panel, loss.refit(panel, Layout.pooled(panel)))
    given, own = scores.instruments, scores.panel

    def columns(grouped: Floats, pooled: Floats, common: Floats) -> Floats:
        moving = np.concatenate([panel.segments.dot(grouped, gaps)[None], pooled])
        return np.concatenate([scores.net(moving), common])

    # Differences in these must not pass for persistence, which the filter would remove.
    lagged, smooth = follow_the_outcome(own.grouped, own), steps_and_trends(own.grouped, own)
    levels = np.vstack([own.grouped[lagged], *(own.grouped[smooth] * on for on in (late, ~late))])
    regressors = columns(panel.grouped, own.grouped, own.common)
    parts = scores.whitened(scores.noise(levels, volatile=False), panel.individual, regressors)
    instruments = parts[-1]
    if given is not None:
        instruments = columns(given.grouped, given.grouped, given.common) * scores.slope
    return [part[:, late] for part in (*parts, instruments)]


def _t_test(values: Floats, period: Ints) -> Part:
    """On the sums in blocks of periods. It stays valid if their variances differ."""
    periods, rank = np.unique(period, return_inverse=True)
    if len(periods) < _FEWEST_PERIODS:
        return Part(np.nan, np.nan)
    n_blocks = int(
        np.clip(round(_BLOCKS_BY_ROOT * np.sqrt(len(periods))), _FEWEST_PERIODS, _MOST_BLOCKS)
    )
    sums = np.bincount(rank * n_blocks // len(periods), values)
    # This ignores signs. It keeps one crisis from deciding the test.
    largest = _LARGEST_SUM * np.median(np.abs(sums))
    sums = sums.clip(-largest, largest)
    t = sums.mean() * np.sqrt(n_blocks) / max(sums.std(ddof=1), 1e-300)
    return Part(float(t), float(special.stdtr(n_blocks - 1, -t)), n_blocks - 1)
