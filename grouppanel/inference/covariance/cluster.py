"""The covariance clustered by entity, with a fallback for groups that have too few."""

import numpy as np

from grouppanel._checks import count
from grouppanel._typing import Bools
from grouppanel.algebra.nuisance import varying
from grouppanel.data.panel import Panel
from grouppanel.inference.covariance.base import Covariance, CovarianceInputs, CovarianceType
from grouppanel.inference.covariance.by_column import by_column, counted_coefficients
from grouppanel.inference.covariance.hac import within_entities
from grouppanel.losses.base import Refit

# Our choices. The scores of a group sum to zero, so C clusters have C - 1 degrees of freedom:
# below the first number that is too few to use, and below the second few enough to mention.
MIN_CLUSTERS, _FEW_CLUSTERS = 5, 12


def cluster(inputs: CovarianceInputs) -> Covariance:
    """c B' (sum_i s_i s_i') B, with s_i the sum of entity i's scores.

    c is Stata's: N / (N - 1), times (n - 1) / (n - K) for a linear model, where K counts a
    constant but not the effects nested in the clusters.
    """
    loss, panel, refit = inputs.fit.loss, inputs.fit.panel, inputs.fit.refit
    ways = inputs.options.get("groups", ())
    if not all(way.are_the_entities(panel) for way in ways):
        return by_column(inputs, ways)
    thin, unclustered, fewest = _thin_groups(panel, refit)
    sums = inputs.sandwich.columns.entity_sums(inputs.sandwich.scores)[~unclustered] @ inputs.bread
    factor = panel.n_entities / max(panel.n_entities - 1, 1) if loss.cluster_correction else 1.0
    if loss.linear_corrections:
        coefficients = refit.design.shared_rank + bool(len(panel.individual))
        if panel.effects is not None and not panel.effects.only_periods:
            coefficients = counted_coefficients(inputs.fit, [panel.segments.entity])
        factor *= (panel.n_rows - 1) / (panel.n_rows - coefficients)
    matrix = factor * sums.T @ sums
    note = "Standard errors are clustered by entity; they assume independent entities."
    if fewest < min(_FEW_CLUSTERS, panel.n_entities):
        note += f" One group's errors rest on only {fewest} clusters, so they are somewhat small."
    if not loss.raw_data:
        matrix += inputs.of_independent_rows(panel.segments.expand(1.0 * unclustered))
    elif unclustered.any():
        added, lags = within_entities(inputs, unclustered)
        matrix += added
        note += (
            f" Where fewer than {MIN_CLUSTERS} entities inform a coefficient, their group's "
            f"errors are Newey-West within entity, with {count(lags, 'lag')}."
        )
    df = refit.df_resid if unclustered.all() else panel.n_entities - 1
    return Covariance(matrix, df, (note,), tuple(thin))


def _thin_groups(panel: Panel, refit: Refit) -> tuple[list[tuple[int, int]], Bools, int]:
    """The groups with too few clusters, their members, and the fewest clusters in any other.

    A policy dummy may change in only two of a group's twenty states: that is two clusters.
    The entities behind a common term that varies in so few count as members too.
    """
    layout = refit.layout
    varies = varying(panel)
    informing = np.bincount(layout.slots()[varies], minlength=layout.size)
    slopes = len(panel.grouped)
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
    varies = refit.design.basis.varying(panel.common, panel.weights)
    members |= varies[:, varies.sum(axis=0) < MIN_CLUSTERS].any(axis=1)
    return thin, members, fewest


CLUSTER = CovarianceType("cluster", cluster, {"maxlags": 0}, cluster_ways=2)
