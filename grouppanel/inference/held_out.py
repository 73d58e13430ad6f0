"""How well the groups predict periods that had no part in finding them."""

from dataclasses import replace

import numpy as np

from grouppanel._typing import Floats, Ints
from grouppanel.data.panel import Layout
from grouppanel.exceptions import GroupPanelError, IdentificationError
from grouppanel.inference.estimation import Estimation
from grouppanel.inference.heterogeneity import Heterogeneity
from grouppanel.inference.shrunk import Fold, folds


def held_out_losses(fit: Estimation, best: Heterogeneity) -> dict[str, float]:
    """Over that of pooling: for the groups if there are several, shrinking, and entities alone."""
    if not fit.loss.predicts_outcome:
        raise IdentificationError("This model's coefficients are not those that predict best.")
    chosen, parts = folds(fit, best.members)
    start, totals = best.fitted.model.labels[0][:, chosen], []
    for fold in parts:
        try:
            linear = dict(
                zip(("shrunk", "pooled", "alone"), fold.by_source(best.fitted, start), strict=True)
            )
            linear["pooled"] = _by_group(fold, Layout.pooled(fold.train))
            if max(fit.layout.counts) > 1:
                linear["groups"] = _by_group(fold, _groups(fit, fold, best.members[chosen]))
        except GroupPanelError:  # too few rows are left; the other folds decide
            continue
        totals.append({k: fold.loss.row_losses(fold.test, v).sum() for k, v in linear.items()})
    if not totals or not sum(own["pooled"] for own in totals):
        raise IdentificationError("There are too few periods to hold some out.")
    names = [name for name in ("pooled", "groups", "shrunk", "alone") if name in totals[0]]
    sums = np.array([[own[name] for name in names] for own in totals]).sum(axis=0)
    return dict(zip(names, (sums / sums[0]).tolist(), strict=True))


def _groups(fit: Estimation, fold: Fold, entities: Ints) -> Layout:
    own, layout = fit.structure, fit.layout
    if not own.estimated:
        return replace(layout, labels=layout.labels[:, entities[fold.train.ids]])
    settings = replace(own.settings, n_groups=layout.counts, criterion=None)
    again = type(own)(settings, fold.loss, fold.train, own.blocks)
    again.estimates, again.thorough = fold.estimates, False
    return again.grouping.layout


def _by_group(fold: Fold, layout: Layout) -> Floats:
    return fold.linear(fold.loss.refit(fold.train, layout).params[layout.slots()])
