"""Groups from the early periods, put to the test in the later ones."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from grouppanel import tuning
from grouppanel._checks import count, integer, proportion
from grouppanel._typing import Bools, Floats, Ints
from grouppanel.algebra.basis import EntityBasis
from grouppanel.algebra.nuisance import individual_basis
from grouppanel.checks.finding import Answer, Finding, objection, on_a_test
from grouppanel.checks.scores.paths import same_paths
from grouppanel.checks.scores.rows import Scores
from grouppanel.checks.subsample import positions, span, subsample
from grouppanel.data.feedback import follow_the_outcome, steps_and_trends
from grouppanel.data.panel import Layout, Panel
from grouppanel.exceptions import GroupPanelError, IdentificationError
from grouppanel.fit import Fit, Results, group_numbers
from grouppanel.losses.base import Loss, Refit
from grouppanel.text.document import number
from grouppanel.text.phrases import outcome, show_pvalue, span_text, text_of_test

_FEWEST_PERIODS, _MOST_BLOCKS = 4, 20
_FEWEST_SPARE = 3  # late rows beyond an entity's own coefficients


@dataclass(frozen=True)
class Part:
    """One test. ``df`` is that of a t statistic, and None for a standardised one.

    ``margin`` is the one-sided 95% margin of error of the share of the early differences that last.
    """

    statistic: float
    pvalue: float
    df: int | None = None
    margin: float = np.inf


@dataclass(frozen=True, repr=False, eq=False)
class SplitTest:
    """A test that groups found in the early periods do not differ in the late ones.

    Attributes
    ----------
    statistic, pvalue : float
        One-sided: only late differences in the direction of the early ones count. With two
        ``parts``, the clearer one, and twice its p-value.
    parts : pandas.DataFrame
        The ``statistic``, ``df`` and ``pvalue`` for the "coefficients", which allow for any
        dependence between entities; and for grouped "time effects", which cannot.
    groups : pandas.Series, or with blocks pandas.DataFrame
        From the early periods.
    params : pandas.DataFrame
        Their coefficients in the ``early`` and the ``late`` periods, by term and group.
    early, late : tuple
        The first and the last time of each part.
    most_lasting : float
        The share of the early differences in the coefficients that the late periods show, at its
        upper 95% limit. If it is large, a test that does not reject is merely weak.
    interleaved : bool
        Whether the parts are alternate runs of periods, as when a grouped term does not vary
        within both halves.
    """

    statistic: float
    pvalue: float
    parts: pd.DataFrame
    groups: Any
    params: pd.DataFrame
    early: tuple[Any, Any]
    late: tuple[Any, Any]
    most_lasting: float = np.inf
    interleaved: bool = False

    def __repr__(self) -> str:
        heading = (
            f"The groups of {span_text(self.early)} are alike in {span_text(self.late)}: "
            f"{outcome(self.pvalue)}"
        )
        if self.interleaved:
            heading = f"The groups of some periods are alike in the others: {outcome(self.pvalue)}"
        rows = [("Statistic", f"{self.statistic:.3f}"), ("p-value", show_pvalue(self.pvalue))]
        if len(self.parts) > 1:
            rows += [
                (f"p-value, {k} alone", show_pvalue(p)) for k, p in self.parts["pvalue"].items()
            ]
        allows = {
            "coefficients": "The test of the slopes allows for any dependence between entities.",
            "time effects": "The test of the time effects assumes independent entities.",
        }
        text = text_of_test(heading, rows, *(allows[name] for name in self.parts.index))
        return f"{text}\n\n{self.params.map(number).to_string()}" if len(self.params) else text


def split_test(self: Results, share: float = 0.5, gap: int | None = None) -> SplitTest:
    """Find the groups in the early periods, and test in the late ones that they do not differ.

    Unlike a selective test it allows for any dependence between entities, and it serves
    grouped time effects. It has less power. It finds as many groups as this fit has, or two in
    place of one; groups that were given stay as they are.

    Parameters
    ----------
    share : float
        Of the periods outside the gap, the share that finds the groups.
    gap : int, optional
        Periods to skip between the two parts. By default 1 up to T = 26, and 2 up to T = 91.

    Returns
    -------
    SplitTest
        With ``statistic``, ``pvalue``, the early ``groups``, and their ``params`` in each part.
    """
    gap = None if gap is None else integer("gap", gap, 0)
    return split(self._fit, proportion("share", share), gap)


def check(fit: Fit) -> Iterator[Finding | Answer]:
    try:
        test = split(fit, 0.5, None)
    except IdentificationError:
        if fit.verdict is None:  # so there is no other test either
            yield objection("untested", "The panel is too short to test for groups.")
        raise
    yield from on_a_test(fit, test)
    if test.pvalue < tuning.LEVEL or max(fit.layout.counts) == 1:
        return
    if fit.given or fit.verdict is None:  # nothing else speaks for them
        cause = f"The late periods do not confirm the early groups (p = {test.pvalue:.2f})."
        yield objection("split", cause, pvalue=test.pvalue)
    elif fit.verdict == "groups" and test.most_lasting < tuning.LASTING:
        cause = (
            "The late periods contradict the early groups: at most "
            f"{max(test.most_lasting, 0):.0%} of their differences last."
        )
        yield objection("split", cause, lasting=test.most_lasting)


def split(fit: Fit, share: float, gap: int | None) -> SplitTest:
    """The first ``share`` of the periods find the groups, unless they are given."""
    fit.require_rows("split_test()")
    fit.panel.require_order("split_test()")
    if not fit.panel.n_grouped:
        raise IdentificationError("The model has no grouped term, so no groups to test.")
    panel, ranks = fit.panel, fit.panel.ranks()
    n_periods = int(ranks.max()) + 1
    gap = max(1, int(np.cbrt(n_periods) / 1.5)) if gap is None else gap
    n_early = int(share * (n_periods - gap))
    early_rows, late_rows = ranks < n_early, ranks >= n_early + gap
    sizes = f"{count(n_early, 'early period')} and {max(n_periods - n_early - gap, 0)} late"
    if interleaved := not _vary_in_both(panel, early_rows, late_rows):
        early_rows, late_rows = _interleaved(ranks, share, gap)
    try:
        early = subsample(fit, early_rows)
        entities, layout = _early_groups(fit, early)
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
        judged = fit.has_own_noise and not panel.grouped_dummies
        distinct = judged and fit.gap_pvalue < tuning.STRICT_LEVEL
        parts["coefficients"] = _same_direction(
            fit.loss, both, groups, before.estimated, late_rows[rows], distinct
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
    table = pd.DataFrame([vars(part) for part in parts.values()], list(parts))
    best, labels = table.loc[table["pvalue"].idxmin()], before.layout.labels
    members = fit.group_table(labels, labels >= 0, fit.sample.entities[entities])
    return SplitTest(
        float(best["statistic"]),
        min(float(best["pvalue"]) * len(parts), 1.0),
        table.astype({"df": "Int64"})[["statistic", "df", "pvalue"]],
        members if fit.sample.blocked else members.astype(np.intp),
        pd.DataFrame({"early": _slopes(fit, before), "late": _slopes(fit, after)}),
        span(fit, early_rows),
        span(fit, late_rows),
        _lasting(both, before, after) + float(table["margin"].min()),
        interleaved,
    )


def _vary_in_both(panel: Panel, early: Bools, late: Bools) -> bool:
    """Whether most entities' grouped terms do. Parts too short to divide again count as such."""

    def varying(rows: Bools) -> Floats:
        part = panel.where(rows)
        basis = EntityBasis.of(part.individual, part.segments, part.weights)
        return np.asarray(basis.varying(part.grouped, part.weights).sum(axis=0))

    if min(len(np.unique(panel.period[rows])) for rows in (early, late)) < 2 * _FEWEST_SPARE:
        return True
    return bool((2 * np.minimum(varying(early), varying(late)) >= varying(early | late)).all())


def _interleaved(ranks: Ints, share: float, gap: int) -> tuple[Bools, Bools]:
    """Each half of the periods is split as the whole would be."""
    n_periods = int(ranks.max()) + 1
    length = -(-n_periods // 2)
    n_early, place = int(share * (length - gap)), ranks % length
    return place < n_early, (place >= n_early + gap) & (ranks != length - 1)


def _slopes(fit: Fit, refit: Refit) -> pd.Series:
    """By term and group, without any grouped time effects."""
    n_slopes, values = len(fit.panel.grouped), {}
    for block, columns in enumerate(refit.layout.blocks):
        for column, where in zip(columns, refit.layout.positions(block).T, strict=True):
            if column < n_slopes:
                numbers = group_numbers(len(where))
                values[fit.sample.grouped[column]] = pd.Series(refit.estimated[where], numbers)
    return pd.concat(values, names=["term"]) if values else pd.Series(dtype=float)


def _early_groups(fit: Fit, early: Panel) -> tuple[Ints, Layout]:
    """The entities that have a group there, and those groups. One group becomes two."""
    counts = fit.layout.counts if max(fit.layout.counts) > 1 else (2,) * len(fit.layout.counts)
    entities = positions(fit, early)
    if fit.given and max(fit.layout.counts) > 1:
        labels, known = fit.layout.labels[:, entities], fit.assigned[:, entities]
        blocks = (np.arange(early.n_grouped),) if early.grouped_dummies else fit.layout.blocks
    else:
        grouping = fit.structure.again(early, n_groups=counts, criterion=None).grouping
        labels, known, blocks = grouping.layout.labels, grouping.informed, grouping.layout.blocks
    keep = known.any(axis=0)
    return entities[keep], Layout(labels[:, keep], counts, blocks)


def _gaps(panel: Panel, layout: Layout, params: Floats) -> Floats:
    """(N, p): how far each entity's group has its slopes from the mean."""
    slopes = params[layout.slots()[:, : len(panel.grouped)]]
    return np.nan_to_num(slopes - np.nansum(slopes, axis=0) / np.isfinite(slopes).sum(0).clip(1))


def _lasting(panel: Panel, before: Refit, after: Refit) -> float:
    """The slope of the late differences on the early ones, in what they do to the outcome."""
    columns = individual_basis(panel).residuals(panel.grouped, panel.weights)
    layouts = replace(before.layout, labels=after.layout.labels), after.layout
    early, late = (
        panel.segments.dot(columns, _gaps(panel, layout, refit.estimated))
        for layout, refit in zip(layouts, (before, after), strict=True)
    )
    return float(early @ late / max(early @ early, 1e-300))


def _same_direction(
    loss: Loss, panel: Panel, layout: Layout, early: Floats, late: Bools, distinct: bool
) -> Part:
    """A t test on the sums by period of d_it e_it, which allows any dependence between entities.

    e are the innovations of the pooled fit, and d_it = x_it'(b_g - mean b) is how the ``early``
    coefficients say that a row should differ from it. Only a positive sum supports them.
    """
    gaps = _gaps(panel, layout, early)
    panel = panel.with_common_effects(layout.labels[0])  # so that only the slopes are pooled
    resid, individual, regressors, instruments = _innovations(
        loss, panel, layout if distinct else None, gaps, late
    )

    rows, ones = panel.where(late), np.ones(late.sum())
    basis = EntityBasis.of(individual, rows.segments, ones)
    varies = rows.segments.expand(basis.varying(instruments[:1], ones)[:, 0])
    resid, regressors, instruments = (
        basis.residuals(part, ones) for part in (resid, regressors, instruments)
    )
    own, regressors = regressors[0], regressors[1:]
    # The pooled coefficients are fitted again, to the late rows alone.
    direction, pooled = instruments[0], instruments[1:]
    lengths = np.linalg.norm(pooled, axis=1, keepdims=True).clip(1e-150)
    pooled, regressors = pooled / lengths, regressors / lengths
    inverse = np.linalg.pinv(pooled @ regressors.T, rcond=1e-10)
    errors = resid[0] - inverse @ (pooled @ resid[0]) @ regressors
    explained = inverse @ (pooled @ own) @ regressors
    contrast = direction - (regressors @ direction) @ inverse @ pooled

    spare = 1 - np.einsum("kn,kn->n", basis.q, basis.q)  # own coefficients shrink the residuals
    used, spare_rows = varies & (spare > 1e-6), rows.segments.expand(rows.segments.sum(spare))
    enough = used.any() and np.median(spare_rows[used]).round() >= _FEWEST_SPARE
    if not enough or contrast @ contrast <= 1e-16 * (direction @ direction):
        return Part(np.nan, np.nan)
    weights, period = contrast[used] / np.sqrt(spare[used]), rows.period[used]
    return _t_test(weights * errors[used], period, weights @ (own - explained)[used])


def _innovations(
    loss: Loss, panel: Panel, distinct: Layout | None, gaps: Floats, late: Bools
) -> list[Floats]:
    """In the late rows: the residuals, the individual columns, regressors, and their instruments.

    The first regressor is d, for the (N, p) ``gaps``. The pooled terms follow. The noise is learnt
    around any ``distinct`` groups, whose differences would pass for persistence. Groups in doubt
    would take up real persistence, and make the test reject too often.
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
    around = scores if distinct is None else Scores.of(loss, panel, loss.refit(panel, distinct))
    noise = around.noise(levels, volatile=False)
    regressors = columns(panel.grouped, own.grouped, own.common)
    parts = scores.whitened(noise, panel.individual, regressors)
    instruments = parts[-1]
    if given is not None:
        instruments = columns(given.grouped, given.grouped, given.common) * scores.slope
    return [part[:, late] for part in (*parts, instruments)]


def _t_test(values: Floats, period: Ints, promised: float) -> Part:
    """On the sums in blocks of periods. It stays valid if their variances differ.

    Their total would be ``promised`` if the early differences lasted in full.
    """
    periods, rank = np.unique(period, return_inverse=True)
    if len(periods) < _FEWEST_PERIODS:
        return Part(np.nan, np.nan)
    n_blocks = int(
        np.clip(round(tuning.BLOCKS_BY_ROOT * np.sqrt(len(periods))), _FEWEST_PERIODS, _MOST_BLOCKS)
    )
    sums = np.bincount(rank * n_blocks // len(periods), values)
    margin = special.stdtrit(n_blocks - 1, 0.95) * np.sqrt(n_blocks) * sums.std(ddof=1)
    # This ignores signs. It keeps one crisis from deciding the test.
    largest = tuning.LARGEST_SUM * np.median(np.abs(sums))
    sums = sums.clip(-largest, largest)
    t = sums.mean() * np.sqrt(n_blocks) / max(sums.std(ddof=1), 1e-300)
    margin = margin / promised if promised > 0 else np.inf
    return Part(float(t), float(special.stdtr(n_blocks - 1, -t)), n_blocks - 1, margin)
