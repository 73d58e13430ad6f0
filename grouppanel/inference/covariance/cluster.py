"""The covariance clustered by entity, with a fallback for groups that have too few."""

import numpy as np

from grouppanel import tuning
from grouppanel._checks import count
from grouppanel._typing import Bools
from grouppanel.algebra.nuisance import varying
from grouppanel.data.panel import Panel
from grouppanel.inference.covariance.base import Covariance, CovarianceInputs, CovarianceType
from grouppanel.inference.covariance.by_column import by_column, counted_coefficients
from grouppanel.inference.covariance.hac import within_entities
from grouppanel.inference.covariance.small_groups import Few, calibrated
from grouppanel.losses.base import Refit

# Our choice. The scores of a group sum to zero, so C clusters have C - 1 degrees of freedom, and
# below this number that is too few to use.
MIN_CLUSTERS = 5


def cluster(inputs: CovarianceInputs) -> Covariance:
    """c B' (sum_i s_i s_i') B, with s_i the sum of entity i's scores.

    c is Stata's: N / (N - 1), times (n - 1) / (n - K) for a linear model, where K counts a
    constant but not the effects nested in the clusters.
    """
    loss, panel, refit = inputs.fit.loss, inputs.fit.panel, inputs.fit.refit
    ways = inputs.options.get("groups", ())
    if not all(way.are_the_entities(panel) for way in ways):
        return by_column(inputs, ways)
    thin, unclustered, few = _thin_groups(panel, refit)
    sums = inputs.sandwich.columns.entity_sums(inputs.sandwich.scores)[~unclustered] @ inputs.bread
    factor = panel.n_entities / max(panel.n_entities - 1, 1) if loss.cluster_correction else 1.0
    if loss.linear_corrections:
        coefficients = refit.design.shared_rank + bool(len(panel.individual))
        if panel.effects is not None and not panel.effects.only_periods:
            coefficients = counted_coefficients(inputs.fit, [panel.segments.entity])
        factor *= (panel.n_rows - 1) / (panel.n_rows - coefficients)
    matrix = factor * sums.T @ sums
    note = "Standard errors are clustered by entity; they assume independent entities."
    lags = 0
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
    if not few or not loss.raw_data:
        return Covariance(matrix, df, (note,), tuple(thin))
    note += (
        f" Tests of coefficients that rest on fewer than {tuning.FEW_CLUSTERS} entities have "
        "small-sample corrections."
    )
    if inputs.sandwich.curvature is None and unclustered.any():
        note += f" This estimator has none below {MIN_CLUSTERS}, where tests may reject too often."
    return calibrated(Covariance(matrix, df, (note,), tuple(thin)), inputs, few, unclustered, lags)


def _thin_groups(panel: Panel, refit: Refit) -> tuple[list[tuple[int, int]], Bools, list[Few]]:
    """The groups with too few clusters, their members, and all coefficients that have few.

    A policy dummy may change in only two of a group's twenty states: that is two clusters.
    The entities behind a common term that varies in so few count as members too.
    """
    layout, estimable, varies = refit.layout, refit.design.estimable, varying(panel)
    thin, members = [], np.full(panel.n_entities, panel.n_entities < MIN_CLUSTERS)
    behind: dict[tuple[int, ...], list[int]] = {}

    def note(position: int, entities: Bools) -> int:
        if 0 < (number := int(entities.sum())) < tuning.FEW_CLUSTERS and estimable[position]:
            behind.setdefault(tuple(np.flatnonzero(entities).tolist()), []).append(position)
        return number

    for block, columns in enumerate(layout.blocks):
        for group, positions in enumerate(layout.positions(block)):
            inside = layout.labels[block] == group
            own = (columns < len(panel.grouped)) & estimable[positions]
            pairs = zip(positions[own], columns[own], strict=True)
            clusters = [note(position, inside & varies[:, j]) for position, j in pairs]
            if min([inside.sum(), *clusters]) < MIN_CLUSTERS:
                thin.append((block, group))
                members |= inside & varies.any(axis=1)
    for j, entities in enumerate(refit.design.basis.varying(panel.common, panel.weights).T):
        members |= entities & (note(layout.size + j, entities) < MIN_CLUSTERS)
    return thin, members, [Few(np.array(own), np.array(key)) for key, own in behind.items()]


CLUSTER = CovarianceType("cluster", cluster, {"maxlags": 0}, cluster_ways=2)
