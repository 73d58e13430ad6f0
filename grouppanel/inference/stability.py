"""Whether the groups survive another seed, and leaving out entities or periods."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment

from grouppanel._parallel import run_tasks
from grouppanel._typing import Bools, Floats, Ints
from grouppanel.data.segments import evenly
from grouppanel.exceptions import GroupPanelError, IdentificationError
from grouppanel.grouping.settings import Counts
from grouppanel.inference.estimation import Estimation
from grouppanel.inference.regrouping import positions, search_again, subsample

KINDS = ("seed", "entities", "periods")


@dataclass(frozen=True)
class Change:
    """One of ``KINDS``, with the new seed, or the entities' positions or periods to leave out."""

    kind: str
    values: Ints


@dataclass(frozen=True)
class Run:
    """``same`` is (N,): one if an entity kept its group, and NaN if it took no part.

    ``counts`` is None if no groups could be found; nobody then keeps a group.
    """

    change: Change
    counts: Counts | None
    same: Floats


def stability(
    fit: Estimation, reps: int, share: float, n_jobs: int, progress: bool | None
) -> list[Run]:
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
        for kind, parts in zip(KINDS, (seeds, entities, runs), strict=True)
        for j in evenly(np.arange(len(parts)), max(round(share * len(parts)), 1))
    ]
    return run_tasks(
        partial(_run, fit), changes, n_jobs=n_jobs, progress=progress, label="stability"
    )


def _run(fit: Estimation, change: Change) -> Run:
    panel, own = fit.panel, fit.structure
    entities, same = np.arange(panel.n_entities), np.full(panel.n_entities, np.nan)
    try:
        if change.kind == "seed":
            structure = search_again(fit, panel, seed=int(change.values[0]))
            structure.remembered = own.remembered
        else:
            of_rows = panel.segments.entity if change.kind == "entities" else panel.period
            rows = ~np.isin(of_rows, change.values)
            entities = np.unique(panel.segments.entity[rows])
            smaller = subsample(fit, rows)
            entities = positions(fit, smaller)
            structure = search_again(fit, smaller)
        grouping = structure.grouping
    except GroupPanelError:
        same[entities] = 0
        return Run(change, None, np.where(fit.assigned.any(axis=0), same, np.nan))
    known = fit.assigned[:, entities] & grouping.informed
    blocks = zip(fit.layout.labels[:, entities], grouping.layout.labels, known, strict=True)
    kept = np.all([_kept(before, after, both) | ~both for before, after, both in blocks], axis=0)
    same[entities] = np.where(known.any(axis=0), kept, np.nan)
    return Run(change, grouping.layout.counts, same)


def _kept(before: Ints, after: Ints, known: Bools) -> Bools:
    """Under the one-to-one match of the groups on which most entities agree."""
    overlap = np.zeros((before.max() + 1, after.max() + 1))
    np.add.at(overlap, (before[known], after[known]), 1)
    matched = np.zeros(overlap.shape, dtype=bool)
    matched[linear_sum_assignment(overlap, maximize=True)] = True
    return matched[before, after]
