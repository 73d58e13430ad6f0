"""Average marginal effects of a GLM within each group, with their delta-method covariance."""

import numpy as np

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.algebra.design import Design
from grouppanel.data.panel import Panel
from grouppanel.losses.base import Refit
from grouppanel.losses.glm.family import Family


def average_effects(
    family: Family,
    panel: Panel,
    refit: Refit,
    cov: Floats,
    assigned: Bools,
    columns: Ints,
    *,
    discrete: bool,
) -> tuple[Floats, Floats]:
    """(G m,), (G m, G m): the effects of m ``columns`` of [grouped, common], group by group.

    An effect is the group's mean of b mu'(eta) or, if ``discrete``, of mu(x = 1) - mu(x = 0).
    ``cov`` is that of the leading coefficients. Entity and time effects move with those, and add
    noise of their own.
    """
    layout, segments, linear = refit.layout, panel.segments, refit.linear
    values = np.concatenate([panel.grouped, panel.common])
    first, second = family.derivatives(linear)
    curvature = panel.weights * family.score_and_information(panel.y, linear)[1]
    effects = panel.effects_only()
    nuisance = Design.of(effects, layout.for_columns(effects.n_grouped)).factor(curvature)
    free = ~layout.dummies(panel)[: len(cov)]

    estimates, gradients, own_noise = [], [], []
    for group, positions in enumerate(layout.positions(0)):
        share = panel.weights * segments.expand((layout.labels[0] == group) & assigned)
        share /= share.sum()
        places = np.concatenate(
            [positions[: len(panel.grouped)], layout.size + np.arange(len(panel.common))]
        )
        for column in columns:
            x, coefficient = values[column], refit.params[places[column]]
            if discrete and np.isin(x, (0, 1)).all():
                on, off = linear + (1 - x) * coefficient, linear - x * coefficient
                effect = share @ (family.mean(on) - family.mean(off))
                slope_on, slope_off = family.derivatives(on)[0], family.derivatives(off)[0]
                through_index = share * (slope_on - slope_off)
                direct = share @ (slope_on * (1 - x) + slope_off * x)
            else:
                direct = share @ first
                effect = coefficient * direct
                through_index = share * coefficient * second
            absorbed = nuisance.fitted(through_index)
            gradient = refit.design.original.transposed_times(through_index - curvature * absorbed)
            gradient[places[column]] += direct
            estimates.append(effect if refit.design.estimable[places[column]] else np.nan)
            gradients.append(gradient[: len(cov)] * free)
            own_noise.append(absorbed * np.sqrt(curvature))
    jacobian, noise = np.array(gradients), np.array(own_noise)
    return np.array(estimates), jacobian @ np.nan_to_num(cov) @ jacobian.T + noise @ noise.T
