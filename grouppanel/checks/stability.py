"""Whether the groups survive another seed, and leaving out entities or periods."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from grouppanel import tuning
from grouppanel._checks import integer, listing
from grouppanel._parallel import check_workers, run_tasks
from grouppanel._typing import Bools, Counts, Floats, Ints
from grouppanel.checks import gaps
from grouppanel.checks.finding import Answer, Finding, Severity, objection
from grouppanel.checks.subsample import positions, span, subsample
from grouppanel.data.segments import evenly
from grouppanel.exceptions import GroupPanelError, IdentificationError
from grouppanel.fit import Fit, Results
from grouppanel.population.selection import Selection
from grouppanel.population.shape.gap import kept_shares
from grouppanel.text.phrases import entity_name, span_text, wrapped

_CHANGES = {
    "seed": "Another seed",
    "entities": "Without some entities",
    "periods": "Without some periods",
}
_REPS = 20
_MOST_ROWS = 4_000  # a limit on the work of diagnose(): beyond it, the runs fall in proportion


@dataclass(frozen=True)
class Change:
    """One of ``_CHANGES``, with the new seed, or the entities or periods to leave out."""

    kind: str
    values: Ints


@dataclass(frozen=True)
class Run:
    """``same`` is (N,): one if an entity kept its group, and NaN if it took no part.

    ``same_side`` is described in ``Stability``. ``counts`` is None if no groups could be found;
    nobody then keeps a group.
    """

    change: Change
    counts: Counts | None
    same: Floats
    same_side: float = 0.0
    continuum: bool = False


@dataclass(frozen=True, repr=False, eq=False)
class Stability:
    """How often the groups survive a small change. Groups are matched by their overlap.

    Attributes
    ----------
    overall : float
        The share of the entities that keep their group, averaged over the kinds of change.
    table : pandas.DataFrame
        For another "seed", and for leaving out "entities" or "periods": the number of ``runs``,
        the share with the ``same_n_groups``, and the share of entities in the ``same_group``.
    entities : pandas.DataFrame
        For each entity, the share of the runs in which it keeps its group: by kind of change,
        and ``overall``.
    runs : pandas.DataFrame
        Each run's ``change``, ``detail`` (the seed, or what was left out), ``n_groups`` (missing
        if none could be found), ``same_group`` and ``same_side``. The last forgives splits within
        the sets that gaps separate: it is the share of a set's members whose new group is mostly
        of that set, averaged over the sets.
    """

    overall: float
    table: pd.DataFrame
    entities: pd.DataFrame
    runs: pd.DataFrame
    _n_groups: Any
    _decisive: list[str]

    def __repr__(self) -> str:
        columns = {
            "runs": self.table["runs"],
            "same number of groups": self.table["same_n_groups"].map("{:.0%}".format),
            "entities in the same group": self.table["same_group"].map("{:.0%}".format),
        }
        cells = pd.DataFrame(columns).rename(_CHANGES).rename_axis(None)
        shares = self.entities["overall"].sort_values(kind="stable")
        unsure = [f"{entity_name(k)} ({v:.0%})" for k, v in shares[shares < tuning.STABLE].items()]
        least = f"Least often in their own group: {listing(unsure)}." if unsure else ""
        heading = f"On average {self.overall:.0%} of the entities keep their group"
        remarks = wrapped(_changes_of_number(self, self._n_groups), least)
        return "\n".join([heading, cells.to_string(), *remarks])


def stability(
    self: Results, reps: int = _REPS, *, n_jobs: int = 1, progress: bool | None = None
) -> Stability:
    """Search again with other seeds, without some entities, and without some periods.

    If the fit chose the number of groups, every run chooses it again.

    Parameters
    ----------
    reps : int
        The periods are cut into so many runs of consecutive ones, or single ones if they are
        fewer, and each is left out in turn. The entities are cut into half as many parts at
        random, and a quarter as many seeds are tried.
    n_jobs : int
        Workers. The result does not depend on it.
    progress : bool, optional
        By default a bar appears for long work in a terminal or notebook.

    Returns
    -------
    Stability
        With ``overall``, a ``table`` by kind of change, ``entities`` and ``runs``.
    """
    check_workers(n_jobs, progress)
    return _stability(self._fit, integer("reps", reps, 2), 1, n_jobs, progress)


def check(fit: Fit, n_jobs: int = 1, progress: bool | None = None) -> Iterator[Finding | Answer]:
    cost = fit.panel.n_rows * (1 if fit.grouping.by_rows is None else 3)
    quick = {"thorough": False} if fit.panel.grouped_dummies else {}  # a gap is easy to find
    found = _stability(fit, _REPS, min(_MOST_ROWS / cost, 1), n_jobs, progress, **quick)
    members, runs = found.runs.groupby("change")["same_side"].mean().min(), len(found.runs)
    decisive = found._decisive  # noqa: SLF001
    stable = members >= tuning.STABLE and not decisive
    if fit.selected:
        yield Answer("yes" if stable else "no", f"members {members:.0%} ({runs} runs)", found)
    else:
        number = found.table["same_n_groups"].min()
        yield Answer(
            "yes" if number >= tuning.STABLE else "no", f"G {number:.0%} ({runs} runs)", found
        )
    if not stable and fit.selected and fit.verdict in ("groups", None):
        cause = "Small changes to the sample change the groups."
        if members >= tuning.STABLE:
            cause = f"The groups rest on few periods: they go without {listing(decisive, 3)}."
        yield objection("stability", cause, members=members)
    changes = _changes_of_number(found, fit.shown(fit.layout.counts))
    if changes and gaps.claim(fit).counts == fit.layout.counts:
        yield Finding("changes of number", Severity.REMARK, changes, about="groups")


def _stability(
    fit: Fit, reps: int, share: float, n_jobs: int, progress: bool | None, **settings: Any
) -> Stability:
    """``reps`` changes that lack periods, half as many that lack entities, and a quarter of seeds.

    Only a ``share`` of each kind is run.
    """
    if not fit.structure.estimated:
        raise IdentificationError(
            "stability() repeats the search for groups, and this fit made none. Fit without "
            "groups= and without n_groups=1."
        )
    panel, seed = fit.panel, fit.structure.settings.seed
    seeds = [np.array([seed + j]) for j in range(1, max(reps // 4, 1) + 1)]
    # This order of the entities does not depend on their names.
    order = panel.segments.sum(fit.loss.row_losses(panel, fit.refit.linear)).argsort(kind="stable")
    order = np.random.default_rng([seed, 5_000_011]).permutation(order)
    entities = [np.sort(p) for p in np.array_split(order, min(max(reps // 2, 2), len(order)))]
    periods = np.unique(panel.period)
    runs = np.array_split(periods, min(reps, len(periods))) if fit.loss.raw_data else []
    changes = [
        Change(kind, parts[j])
        for kind, parts in zip(_CHANGES, (seeds, entities, runs), strict=True)
        for j in evenly(np.arange(len(parts)), max(round(share * len(parts)), 1))
    ]
    run = partial(_run, fit, gaps.claim(fit).labels, settings)
    found = run_tasks(run, changes, n_jobs=n_jobs, progress=progress, label="stability")
    same = pd.DataFrame([run.same for run in found], columns=fit.sample.entities)
    each = pd.DataFrame(
        {
            "change": [run.change.kind for run in found],
            "detail": [_detail(fit, run.change) for run in found],
            "n_groups": pd.array(
                [run.counts and fit.shown(run.counts) for run in found], dtype=object
            ),
            "same_group": same.mean(axis=1),
            "same_side": [run.same_side for run in found],
        }
    )
    by_kind = each.assign(same=[run.counts == fit.layout.counts for run in found])
    table = by_kind.groupby("change", sort=False).agg(
        runs=("same", "size"), same_n_groups=("same", "mean"), same_group=("same_group", "mean")
    )
    entities = same.groupby(each["change"], sort=False).mean().T.rename_axis(columns=None)
    entities = entities.assign(overall=entities.mean(axis=1))[fit.has_group]
    overall = float(table["same_group"].mean())
    # A continuum in place of close groups is a near miss. No differences, or others, are not.
    decisive = [
        detail
        for run, detail in zip(found, each["detail"], strict=True)
        if run.change.kind == "periods" and run.counts and not run.continuum
        if run.same_side < tuning.BY_CHANCE
    ]
    return Stability(overall, table, entities, each, fit.shown(fit.layout.counts), decisive)


def _detail(fit: Fit, change: Change) -> str:
    if change.kind == "entities":
        return listing(map(entity_name, fit.sample.entities[change.values]), 3)
    if change.kind == "periods":
        return span_text(span(fit, np.isin(fit.panel.period, change.values)))
    return str(change.values[0])


def _changes_of_number(found: Stability, n_groups: Any) -> str:
    """Which runs found another number of groups; empty if none did."""
    other = found.runs[[counts != n_groups for counts in found.runs["n_groups"]]]
    periods = other[other["change"] == "periods"]
    if not len(other):
        return ""
    text = f"The number of groups changes in {len(other)} of {len(found.runs)} runs"
    cases = [
        f"{run.detail} gives {'none' if run.n_groups is None else run.n_groups}"
        for run in periods.itertuples()
    ]
    return text + (f": leaving out {listing(cases, 3)}." if cases else ".")


def _run(fit: Fit, sides: Ints, settings: dict[str, Any], change: Change) -> Run:
    panel = fit.panel
    entities, same = np.arange(panel.n_entities), np.full(panel.n_entities, np.nan)
    try:
        if change.kind == "seed":
            structure = fit.structure.again(seed=int(change.values[0]), **settings)
        else:
            of_rows = panel.segments.entity if change.kind == "entities" else panel.period
            rows = ~np.isin(of_rows, change.values)
            entities = np.unique(panel.segments.entity[rows])
            smaller = subsample(fit, rows)
            entities = positions(fit, smaller)
            structure = fit.structure.again(smaller, **settings)
        grouping = structure.grouping
    except GroupPanelError:
        same[entities] = 0
        return Run(change, None, np.where(fit.assigned.any(axis=0), same, np.nan))
    known = fit.assigned[:, entities] & grouping.informed
    blocks = zip(fit.layout.labels[:, entities], grouping.layout.labels, known, strict=True)
    kept = np.all([_kept(before, after, both) | ~both for before, after, both in blocks], axis=0)
    same[entities] = np.where(known.any(axis=0), kept, np.nan)
    pairs = zip(sides[:, entities], grouping.layout.labels, known, strict=True)
    same_side = min(_on_their_side(before[both], after[both]) for before, after, both in pairs)
    judged = structure.criterion_name == "mixture"
    continuum = judged and Selection.of(grouping.candidates).verdict == "continuum"
    return Run(change, grouping.layout.counts, same, same_side, continuum)


def _on_their_side(sides: Ints, after: Ints) -> float:
    return float(kept_shares(sides, after).mean()) if len(sides) else 1.0


def _kept(before: Ints, after: Ints, known: Bools) -> Bools:
    """Under the one-to-one match of the groups on which most entities agree."""
    overlap = np.zeros((before.max() + 1, after.max() + 1))
    np.add.at(overlap, (before[known], after[known]), 1)
    matched = np.zeros(overlap.shape, dtype=bool)
    matched[linear_sum_assignment(overlap, maximize=True)] = True
    return matched[before, after]
