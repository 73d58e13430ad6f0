"""The covariance clustered on any column, or on two."""

from collections.abc import Sequence

import numpy as np

from grouppanel._checks import count, listing
from grouppanel._typing import Floats, Ints
from grouppanel.data.absorbed import contains
from grouppanel.inference.covariance.base import Covariance, CovarianceInputs
from grouppanel.inference.estimation import Estimation
from grouppanel.sample.clusters import Clusters

# Our choices: the usual rule of thumb for all the clusters, and the fewest behind one group.
_FEW, _FEW_IN_GROUP = 30, 5


def by_column(inputs: CovarianceInputs, ways: Sequence[Clusters]) -> Covariance:
    """c B' (sum_c s_c s_c') B. For two ways, Cameron, Gelbach and Miller's V_1 + V_2 - V_12.

    c is that of fixest and reghdfe: C / (C - 1) for the fewer clusters, times (n - 1) / (n - K) for
    a linear model, where K leaves out the effects that are nested in some clusters.
    """
    fit = inputs.fit
    codes = [way.of_rows(fit.panel) for way in ways]
    sizes = [int(own.max()) + 1 for own in codes]
    matrix = sum(_outer_sums(inputs, own) for own in codes)
    if len(codes) == 2:
        cells = np.unique(codes[0] * sizes[1] + codes[1], return_inverse=True)[1]
        matrix = matrix - _outer_sums(inputs, cells)
    factor = min(sizes) / (min(sizes) - 1)
    if fit.loss.linear_corrections:
        factor *= (fit.panel.n_rows - 1) / (fit.panel.n_rows - counted_coefficients(fit, codes))
    matrix, cautions = factor * np.asarray(matrix), few_clusters(fit, ways)
    scale = np.sqrt(np.diag(inputs.nonrobust)).clip(1e-150)
    if (np.diag(matrix) < -1e-9 * scale**2).any():
        values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
        matrix = (vectors * values.clip(0)) @ vectors.T * np.outer(scale, scale)
        cautions += (
            "Two-way clustering gave a negative variance, as it can with few clusters. Its "
            "negative eigenvalues were set to zero; clustering one way is safer.",
        )
    parts = [
        f"{way.name} ({count(size, 'cluster')})" for way, size in zip(ways, sizes, strict=True)
    ]
    note = f"Standard errors are clustered by {' and by '.join(parts)}."
    return Covariance(matrix, min(sizes) - 1, (note,), cautions=cautions, across_entities=True)


def few_clusters(fit: Estimation, ways: Sequence[Clusters]) -> tuple[str, ...]:
    """A caution for each way that has few clusters, in all or behind some group."""
    cautions = []
    for way in ways:
        codes = way.of_rows(fit.panel)
        thin = []
        for labels in fit.layout.labels:
            cells = np.unique(codes * len(labels) + fit.panel.segments.expand(labels))
            spanned = np.bincount(cells % len(labels))
            thin += [f"group {g} has {k}" for g, k in enumerate(spanned, 1) if k < _FEW_IN_GROUP]
        if codes.max() + 1 < _FEW or thin:
            among = f", of which {listing(thin)}" * (bool(thin) and max(fit.layout.counts) > 1)
            cautions.append(
                f"There are only {count(int(codes.max()) + 1, 'cluster')} of {way.name}{among}. "
                "With so few, standard errors tend to be too small, and tests reject too often."
            )
    return tuple(cautions)


def counted_coefficients(fit: Estimation, ways: Sequence[Ints]) -> int:
    """Those that are not nested in the clusters of some way, with a constant for those that are."""
    panel, design, effects = fit.panel, fit.refit.design, fit.panel.effects

    def nested(levels: Ints) -> bool:
        return any(contains(levels, codes) for codes in ways)

    own, shared = int(design.basis.active.sum()), design.shared_rank
    if own and nested(panel.segments.entity):
        own = 1
    if effects is None or effects.only_periods:
        if (effects is not None or panel.grouped_dummies) and nested(panel.ranks()):
            shared = int((~fit.layout.dummies(panel) & design.estimable).sum())
    elif min(effects.signs) > 0:
        # A level that is redundant only beside the uncounted entity effects does count.
        levels = sum(np.count_nonzero(np.bincount(c)) - 1 for c in effects.codes if not nested(c))
        constant = not own and effects.codes.max() < effects.size
        shared += int(levels + constant) - design.nuisance.effects_rank
    return int(np.clip(own + shared, 1, panel.n_rows - 1))


def _outer_sums(inputs: CovarianceInputs, codes: Ints) -> Floats:
    """Clusters of one row, which two ways often make, need no sums."""
    several = np.bincount(codes) > 1
    number = int(several.sum())
    sums = inputs.summed_influence(np.where(several, several.cumsum() - 1, number)[codes], number)
    if several.all():
        return sums.T @ sums
    return sums.T @ sums + inputs.of_independent_rows(inputs.sandwich.scores**2 * ~several[codes])
