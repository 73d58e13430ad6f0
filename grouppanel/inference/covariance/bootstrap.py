"""The bootstrap over entities, which groups each resample afresh."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment

from grouppanel._parallel import run_tasks
from grouppanel._typing import Bools, Floats, Ints
from grouppanel.data.panel import Layout, Panel
from grouppanel.estimates.entity import Estimates
from grouppanel.exceptions import GroupPanelError, IdentificationError
from grouppanel.grouping.procedure import Procedure
from grouppanel.inference.covariance.base import MIN_CLUSTERS, Covariance
from grouppanel.losses.base import Loss, Refit

_BATCH = 10

# From the entities drawn and their panel to its groups.
Regrouper = Callable[[Ints, Panel], Layout]


@dataclass(frozen=True)
class Regroup:
    """Runs the fit's procedure on a resample, with the number of groups held fixed."""

    procedure: Procedure
    loss: Loss
    estimates: Estimates

    def __call__(self, drawn: Ints, panel: Panel) -> Layout:
        # Common coefficients tie the estimates together; otherwise each entity keeps its own.
        coupled = self.estimates.coupling is not None
        estimates = self.loss.estimates(panel) if coupled else self.estimates.take(drawn)
        grouping = self.procedure.run(self.procedure.problem(estimates, self.loss, panel))
        return Layout.of(grouping.problem.for_all(grouping.labels), len(panel.grouped))


def bootstrap_covariance(
    refit_of: Callable[[Panel, Layout], Refit],
    panel: Panel,
    refit: Refit,
    wanted: Ints,
    regroup: Regrouper | None,
    *,
    order: Ints,
    assigned: Bools,
    reps: int,
    seed: int,
    n_jobs: int,
    progress: bool | None,
) -> Covariance:
    """The covariance of the ``wanted`` coefficients over resamples of the entities.

    Without ``regroup`` the groups are known, and each is resampled by itself. ``order`` lists
    the entities in an order that their names do not affect.
    """
    assigned = np.broadcast_to(assigned, refit.layout.labels.shape)
    if panel.n_entities < 2:
        raise IdentificationError("The bootstrap resamples entities, and there is only one.")
    work = partial(_replicate, refit_of, panel, refit.layout, regroup, order, assigned, seed)
    batches = [range(first, min(first + _BATCH, reps)) for first in range(0, reps, _BATCH)]
    outcomes = run_tasks(work, batches, n_jobs=n_jobs, progress=progress, label="bootstrap")
    draws = np.concatenate([params for params, _ in outcomes])[:, wanted]
    estimable = refit.design.estimable[wanted]
    usable = np.isfinite(draws[:, estimable]).all(axis=1)
    if usable.sum() < max(2, reps / 4):
        raise IdentificationError(
            f"Only {usable.sum()} of {reps} bootstrap resamples determine every coefficient. Use "
            "fewer groups, or cov_type='cluster'."
        )
    how = (
        "each grouped afresh, with the number of groups fixed" if regroup else "drawn within groups"
    )
    notes = [f"Standard errors come from {usable.sum():,} bootstrap resamples of entities, {how}."]
    if not usable.all():
        notes.append(
            f"Left out: {(~usable).sum():,} resamples in which a coefficient was undetermined."
        )
    blocks = zip(refit.layout.labels, assigned, strict=True)
    if min(np.bincount(labels[known]).min() for labels, known in blocks) < MIN_CLUSTERS:
        notes.append(
            f"The bootstrap is unreliable for a group of fewer than {MIN_CLUSTERS} entities."
        )
    matrix = np.atleast_2d(np.cov(np.nan_to_num(draws[usable]), rowvar=False))
    converged = all(done for _, done in outcomes)
    return Covariance(matrix, "bootstrap", None, tuple(notes), converged=converged)


def _replicate(
    refit_of: Callable[[Panel, Layout], Refit],
    panel: Panel,
    layout: Layout,
    regroup: Regrouper | None,
    order: Ints,
    assigned: Bools,
    seed: int,
    numbers: range,
) -> tuple[Floats, bool]:
    params = np.full((len(numbers), layout.size + len(panel.common)), np.nan)
    converged = True
    cells = np.unique(layout.labels.T, axis=0, return_inverse=True)[1].ravel()
    strata = [order] if regroup else [order[cells[order] == cell] for cell in np.unique(cells)]
    for row, number in enumerate(numbers):
        rng = np.random.default_rng([seed, 1_000_003, number])
        drawn = np.concatenate([rng.choice(stratum, len(stratum)) for stratum in strata])
        resample = panel.take(drawn)
        before = Layout(layout.labels[:, drawn], layout.counts, layout.blocks)
        try:
            groups = (
                _matched(regroup(drawn, resample), before, assigned[:, drawn])
                if regroup
                else before
            )
            fit = refit_of(resample, groups)
        except GroupPanelError:  # counted with the undetermined ones, and reported
            continue
        params[row], converged = fit.estimated, converged and fit.converged
    return params, converged


def _matched(new: Layout, before: Layout, assigned: Bools) -> Layout:
    """``new`` with the labels that agree most with the entities' original groups."""
    labels = np.empty_like(new.labels)
    for block, n_groups in enumerate(before.counts):
        overlap = np.zeros((n_groups, n_groups))
        known = assigned[block]
        np.add.at(overlap, (new.labels[block, known], before.labels[block, known]), 1)
        labels[block] = linear_sum_assignment(overlap, maximize=True)[1][new.labels[block]]
    return Layout(labels, before.counts, before.blocks)
