"""The bootstrap over entities or other clusters, which groups each resample afresh."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment

from grouppanel._parallel import run_tasks
from grouppanel._typing import Bools, Floats, Ints
from grouppanel.data.panel import Layout, Panel
from grouppanel.exceptions import GroupPanelError, IdentificationError
from grouppanel.inference.covariance.base import Covariance, CovarianceInputs, CovarianceType
from grouppanel.inference.covariance.by_column import few_clusters
from grouppanel.inference.covariance.cluster import MIN_CLUSTERS
from grouppanel.inference.estimation import Estimation

_REPS = 200  # a standard error is then accurate to 1 / sqrt(2 * 200) = 5%
_BATCH = 10  # resamples in one task for a worker
# Gives the entities of a resample, its panel, and whether they kept all their rows.
Draw = Callable[[np.random.Generator], tuple[Ints, Panel, bool]]


def bootstrap(inputs: CovarianceInputs) -> Covariance:
    """sum_r (b_r - mean b)(b_r - mean b)' / (R - 1). Known groups are resampled one by one."""
    fit, panel, reps = inputs.fit, inputs.fit.panel, inputs.options.get("reps", _REPS)
    if panel.n_entities < 2:
        raise IdentificationError("The bootstrap resamples entities, and there is only one.")
    ways = [way for way in inputs.options.get("groups", ()) if not way.are_the_entities(panel)]
    losses = fit.loss.row_losses(panel, fit.refit.linear)
    if ways:
        codes, whole = ways[0].of_rows(panel), ways[0].hold_whole_entities(panel)
        # This numbering of the clusters, like the order below, does not depend on any names.
        codes = np.bincount(codes, losses).argsort(kind="stable").argsort()[codes]
        draw: Draw = partial(_draw_clusters, fit, codes, whole)
    else:
        order = panel.segments.sum(losses).argsort(kind="stable")
        cells = np.unique(fit.layout.labels.T, axis=0, return_inverse=True)[1].ravel()[order]
        strata = [order] if fit.selected else [order[cells == cell] for cell in np.unique(cells)]
        draw = partial(_draw_entities, panel, strata)
    batches = [range(first, min(first + _BATCH, reps)) for first in range(0, reps, _BATCH)]
    work = partial(_replicate, fit, draw)
    outcomes = run_tasks(
        work, batches, n_jobs=inputs.n_jobs, progress=inputs.progress, label="bootstrap"
    )
    draws = np.concatenate([params for params, _ in outcomes])
    estimable = fit.refit.design.estimable
    usable = np.isfinite(draws[:, estimable]).all(axis=1)
    if usable.sum() < max(2, reps / 4):  # our threshold
        raise IdentificationError(
            f"Only {usable.sum()} of {reps} bootstrap resamples determine every coefficient. Use "
            "fewer groups, or cov_type='cluster'."
        )
    how = "" if ways else ", drawn within groups"
    if fit.selected:
        how = ", each grouped afresh, with the number of groups fixed"
    units = f"the clusters of {ways[0].name}" if ways else "entities"
    notes = [f"Standard errors come from {usable.sum():,} bootstrap resamples of {units}{how}."]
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
    return Covariance(
        matrix,
        int(codes.max()) if ways and fit.loss.use_t else None,
        tuple(notes),
        converged=converged,
        cautions=few_clusters(fit, ways),
        across_entities=bool(ways),
    )


def _draw_entities(
    panel: Panel, strata: list[Ints], rng: np.random.Generator
) -> tuple[Ints, Panel, bool]:
    drawn = np.concatenate([rng.choice(stratum, len(stratum)) for stratum in strata])
    return drawn, panel.take(drawn), True


def _draw_clusters(
    fit: Estimation, codes: Ints, whole: bool, rng: np.random.Generator
) -> tuple[Ints, Panel, bool]:
    """Clusters that cut across entities, such as years, repeat rows through their weights."""
    panel, n_clusters = fit.panel, codes.max() + 1
    times = np.bincount(rng.integers(n_clusters, size=n_clusters), minlength=n_clusters)[codes]
    if whole:
        drawn = np.repeat(np.arange(panel.n_entities), times[panel.segments.starts])
        return drawn, panel.take(drawn), True
    resample = replace(panel.numbered(), weights=panel.weights * times).where(times > 0)
    resample = fit.loss.usable(resample)
    return resample.ids, resample, False


def _replicate(fit: Estimation, draw: Draw, numbers: range) -> tuple[Floats, bool]:
    layout, converged = fit.layout, True
    params = np.full((len(numbers), len(fit.refit.params)), np.nan)
    # Common coefficients tie the estimates together; otherwise each entity keeps its own.
    separate = fit.selected and fit.structure.from_entity_estimates and not fit.panel.has_common
    for row, number in enumerate(numbers):
        rng = np.random.default_rng([fit.structure.settings.seed, 1_000_003, number])
        drawn, resample, whole = draw(rng)
        groups = Layout(layout.labels[:, drawn], layout.counts, layout.blocks)
        try:
            if fit.selected:
                estimates = fit.structure.estimates.take(drawn) if whole and separate else None
                found = fit.structure.regroup(layout.counts, resample, estimates=estimates)
                groups = _matched(found, groups, fit.assigned[:, drawn])
            elif tuple(len(np.unique(row)) for row in groups.labels) != layout.counts:
                continue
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


BOOTSTRAP = CovarianceType("bootstrap", bootstrap, {"reps": 2}, analytic=False, cluster_ways=1)
