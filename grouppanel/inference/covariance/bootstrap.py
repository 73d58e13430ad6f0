"""The bootstrap over entities, which groups each resample afresh."""

from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment

from grouppanel._parallel import run_tasks
from grouppanel._typing import Bools, Floats, Ints
from grouppanel.data.panel import Layout
from grouppanel.exceptions import GroupPanelError, IdentificationError
from grouppanel.inference.covariance.base import Covariance, CovarianceInputs, CovarianceType
from grouppanel.inference.covariance.cluster import MIN_CLUSTERS
from grouppanel.inference.estimation import Estimation

_REPS = 200  # a standard error is then accurate to 1 / sqrt(2 * 200) = 5%
_BATCH = 10  # resamples in one task for a worker


def bootstrap(inputs: CovarianceInputs) -> Covariance:
    """sum_r (b_r - mean b)(b_r - mean b)' / (R - 1). Known groups are resampled one by one."""
    fit, panel, reps = inputs.fit, inputs.fit.panel, inputs.options.get("reps", _REPS)
    if panel.n_entities < 2:
        raise IdentificationError("The bootstrap resamples entities, and there is only one.")
    # This order of the entities does not depend on their names.
    order = panel.segments.sum(fit.loss.row_losses(panel, fit.refit.linear)).argsort(kind="stable")
    cells = np.unique(fit.layout.labels.T, axis=0, return_inverse=True)[1].ravel()[order]
    strata = [order] if fit.selected else [order[cells == cell] for cell in np.unique(cells)]
    batches = [range(first, min(first + _BATCH, reps)) for first in range(0, reps, _BATCH)]
    work = partial(_replicate, fit, strata)
    outcomes = run_tasks(
        work, batches, n_jobs=inputs.n_jobs, progress=inputs.progress, label="bootstrap"
    )
    draws = np.concatenate([params for params, _ in outcomes])[:, fit.reported]
    estimable = fit.refit.design.estimable[fit.reported]
    usable = np.isfinite(draws[:, estimable]).all(axis=1)
    if usable.sum() < max(2, reps / 4):  # our threshold
        raise IdentificationError(
            f"Only {usable.sum()} of {reps} bootstrap resamples determine every coefficient. Use "
            "fewer groups, or cov_type='cluster'."
        )
    how = (
        "each grouped afresh, with the number of groups fixed"
        if fit.selected
        else "drawn within groups"
    )
    notes = [f"Standard errors come from {usable.sum():,} bootstrap resamples of entities, {how}."]
    if not usable.all():
        notes.append(
            f"Left out: {(~usable).sum():,} resamples in which a coefficient was undetermined."
        )
    blocks = zip(fit.layout.labels, fit.assigned, strict=True)
    if min(np.bincount(labels[known]).min() for labels, known in blocks) < MIN_CLUSTERS:
        notes.append(
            f"The bootstrap is unreliable for a group of fewer than {MIN_CLUSTERS} entities."
        )
    matrix = np.atleast_2d(np.cov(np.nan_to_num(draws[usable]), rowvar=False))
    converged = all(done for _, done in outcomes)
    return Covariance(matrix, None, tuple(notes), converged=converged)


def _replicate(fit: Estimation, strata: list[Ints], numbers: range) -> tuple[Floats, bool]:
    layout, converged = fit.layout, True
    params = np.full((len(numbers), len(fit.refit.params)), np.nan)
    for row, number in enumerate(numbers):
        rng = np.random.default_rng([fit.structure.settings.seed, 1_000_003, number])
        drawn = np.concatenate([rng.choice(stratum, len(stratum)) for stratum in strata])
        resample = fit.panel.take(drawn)
        groups = Layout(layout.labels[:, drawn], layout.counts, layout.blocks)
        try:
            if fit.selected:
                found = fit.structure.regroup(layout.counts, drawn, resample)
                groups = _matched(found, groups, fit.assigned[:, drawn])
            refit = fit.estimator.refit(resample, groups)
        except GroupPanelError:  # counted with the undetermined ones, and reported
            continue
        params[row], converged = refit.estimated, converged and refit.converged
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


BOOTSTRAP = CovarianceType("bootstrap", bootstrap, {"reps": 2}, analytic=False)
