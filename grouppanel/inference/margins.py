"""Average marginal effects of a logit within each group, with their delta-method covariance."""

import numpy as np
from scipy.special import expit

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.algebra.design import Design
from grouppanel.data.panel import Panel
from grouppanel.losses.base import Refit


def average_effects(
    panel: Panel, refit: Refit, cov: Floats, assigned: Bools, columns: Ints, *, discrete: bool
) -> tuple[Floats, Floats]:
    """(G m,), (G m, G m): the effects of m ``columns`` of [grouped, common], group by group.

    ``cov`` is that of the leading coefficients. Entity and time effects move with those, and add
    noise of their own.
    """
    layout, segments, linear = refit.layout, panel.segments, refit.linear
    values = np.concatenate([panel.grouped, panel.common])
    probability = expit(linear)
    density = probability * (1 - probability)
    curvature = panel.weights * density.clip(1e-150)
    effects = panel.effects_only()
    nuisance = Design.of(effects, layout.for_columns(len(effects.grouped))).factor(curvature)
    free = ~layout.dummies(panel)[: len(cov)]

    estimates, gradients, own_noise = [], [], []
    for group, positions in enumerate(layout.positions(0)):
        share = panel.weights * segments.expand((layout.labels[0] == group) & assigned)
        share /= share.sum()
        places = np.concatenate([positions, layout.size + np.arange(len(panel.common))])
        for column in columns:
            x, coefficient = values[column], refit.params[places[column]]
            if discrete and np.isin(x, (0, 1)).all():
                on, off = expit(linear + (1 - x) * coefficient), expit(linear - x * coefficient)
                effect = share @ (on - off)
                through_index = share * (on * (1 - on) - off * (1 - off))
                direct = share @ (on * (1 - on) * (1 - x) + off * (1 - off) * x)
            else:
                direct = share @ density
                effect = coefficient * direct
                through_index = share * coefficient * density * (1 - 2 * probability)
            absorbed = nuisance.fitted(through_index)
            gradient = refit.design.original.transposed_times(through_index - curvature * absorbed)
            gradient[places[column]] += direct
            estimates.append(effect if refit.design.estimable[places[column]] else np.nan)
            gradients.append(gradient[: len(cov)] * free)
            own_noise.append(absorbed * np.sqrt(curvature))
    jacobian, noise = np.array(gradients), np.array(own_noise)
    return np.array(estimates), jacobian @ np.nan_to_num(cov) @ jacobian.T + noise @ noise.T
