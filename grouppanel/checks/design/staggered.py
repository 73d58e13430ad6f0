"""A treatment that switches on at different dates, and groups that merely follow those dates."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from grouppanel import tuning
from grouppanel._typing import Bools, Floats, Ints
from grouppanel.checks.design.columns import regressors
from grouppanel.checks.finding import Finding, Severity
from grouppanel.data.panel import Panel
from grouppanel.exceptions import IdentificationWarning
from grouppanel.fit import Fit, remembered

KIND = "staggered adoption"


@dataclass(frozen=True)
class Adoption:
    """How one column switches.

    Attributes
    ----------
    dates : (N,)
        The first period after the switch; infinite before or after all, for those without one.
    seen : (N,)
        The entities that switch and have a row in the period before, which makes the date exact.
    """

    dates: Floats
    seen: Bools


def check(fit: Fit) -> Iterator[Finding]:
    yield from _on_adoption(fit)


@remembered
def _on_adoption(fit: Fit) -> list[Finding]:
    if fit.sample.data is None or fit.panel.why_no_order:
        return []
    panel, columns, found = fit.data.panel, regressors(fit.data), []
    for name, column in columns.items():
        if (adoption := adoption_of(column, panel)) is None:
            continue
        modelled = _in_event_time(adoption, column, list(columns.values()), panel)
        opening = f"{name} switches at different dates (staggered adoption)"
        share = _share_by_cohort(fit, adoption.dates[np.searchsorted(panel.ids, fit.panel.ids)])
        if share >= tuning.FOLLOW_THE_COHORTS:
            cause = (
                f"{opening}, and the groups follow the cohorts: one effect that changes with "
                "exposure would look the same."
            )
            instead = "effects by finer event time" if modelled else "effects by event time"
            severity, remedy, numbers = Severity.OBJECTION, "", {"share": share}
        elif modelled:
            continue
        else:
            cause = (
                f"{opening}. If its effect changes with exposure, a single coefficient misleads, "
                "and cohorts can pass for groups."
            )
            severity, remedy = Severity.CORRECTION, "Check it first with dummies for event time."
            instead, numbers = "", {}
        found.append(
            Finding(KIND, severity, cause, remedy, numbers, "fit", instead, IdentificationWarning)
        )
    return found


def adoption_of(column: Floats, panel: Panel) -> Adoption | None:
    """If nearly all entities in which it moves leave zero for good, or take one step one way."""
    segments, period = panel.segments, panel.period
    changes = np.append(False, column[1:] != column[:-1])
    changes[segments.starts] = False
    moves = segments.sum(changes.astype(np.intp))
    first, last = column[segments.starts], column[segments.starts + segments.sizes - 1]
    once, movers = moves == 1, np.count_nonzero(moves)
    enough = max(tuning.ADOPT_FOR_GOOD * movers, 2)
    if np.count_nonzero((moves > 0) & (once | (first == 0))) < enough:
        return None
    row = np.arange(panel.n_rows)
    switch = segments.min(np.where(changes, row, panel.n_rows))
    lapses = segments.max((column == 0) & (row >= segments.expand(switch)))
    ways = (first == 0) & (moves > 0) & ~lapses, once & (last > first), once & (last < first)
    adopts = max(ways, key=np.count_nonzero)
    switch = switch[adopts]
    # A dummy for one period can be on in every entity's last row, or off after its first.
    before = switch - segments.starts[adopts]
    lasts = np.where(last[adopts] == 0, before, segments.sizes[adopts] - before)
    if len(switch) < enough or lasts.max() < 2:
        return None
    if period[switch - 1].max() < period[switch].min():  # one date, hidden by missing rows
        return None
    dates = np.where(np.isin(first, first[adopts]), np.inf, -np.inf)
    dates[adopts] = period[switch]
    seen = adopts.copy()
    seen[adopts] = period[switch] - period[switch - 1] == 1
    return Adoption(dates, seen)


def _in_event_time(adoption: Adoption, own: Floats, columns: list[Floats], panel: Panel) -> bool:
    """Whether the model traces the effect by exposure, as beside an event study's last bin."""
    rows = np.flatnonzero(panel.segments.expand(adoption.seen))
    event = panel.period[rows] - panel.segments.expand(adoption.dates)[rows]
    _, example, cell = np.unique(event, return_index=True, return_inverse=True)
    if len(example) == len(rows):
        return False
    steps = 0
    for column in columns:
        values = column[rows]
        path = values[example]
        if np.array_equal(values, path[cell]):
            turns = np.count_nonzero(np.diff(path))
            if turns > 1:
                return True
            steps += turns == 1 and column is not own
    return steps > 1  # one lead or lag of the treatment traces no path


def _share_by_cohort(fit: Fit, dates: Floats) -> float:
    """How much of the estimated groups the dates explain, with or without the untreated."""
    if not fit.selected:
        return 0.0
    return max(
        _association(labels[who], dates[who])
        for labels, assigned in zip(fit.layout.labels, fit.assigned, strict=True)
        for who in (assigned, assigned & np.isfinite(dates))
    )


def _association(labels: Ints, dates: Floats) -> float:
    """The larger of Cramer's V squared and the R^2 of the dates' ranks; zero if it may be chance.

    The first sees a few cohorts in any order, and the second many small ones.
    """
    group, cohort = (np.unique(codes, return_inverse=True)[1] for codes in (labels, dates))
    n = len(group)
    if not n or not group.max() or not cohort.max():
        return 0.0
    table = np.zeros((group.max() + 1, cohort.max() + 1))
    np.add.at(table, (group, cohort), 1)
    sizes = table.sum(axis=1)
    chi2 = n * ((table**2 / np.outer(sizes, table.sum(axis=0))).sum() - 1)
    df = group.max() * cohort.max()
    ranks = stats.rankdata(cohort) - (n + 1) / 2
    r2 = (np.bincount(group, ranks) ** 2 / sizes).sum() / (ranks @ ranks)
    tests = (
        ((chi2 - df) / max(n * (min(table.shape) - 1) - df, 1), special.chdtrc(df, max(chi2, 0))),
        (r2, special.chdtrc(group.max(), (n - 1) * r2)),
    )
    return max(float(share) * (pvalue < tuning.STRICT_LEVEL) for share, pvalue in tests)
