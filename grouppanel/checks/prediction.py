"""How well the groups predict periods that had no part in finding them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from grouppanel import tuning
from grouppanel._typing import Floats
from grouppanel.checks import gaps
from grouppanel.checks.finding import Answer, Finding, Severity, objection
from grouppanel.data.panel import Layout
from grouppanel.exceptions import GroupPanelError, IdentificationError
from grouppanel.fit import Fit
from grouppanel.inference.shrunk import Fold, folds


def check(fit: Fit) -> Iterator[Finding | Answer]:
    losses = pd.Series(_held_out_losses(fit), name="loss")
    own = "groups" if "groups" in losses else "shrunk"
    gains = losses[own] < 1 - tuning.LEAST_GAIN
    yield Answer("yes" if gains else "no", f"{own}: loss {losses[own] - 1:+.1%}", losses)
    if losses[own] >= 1 and own == "groups" and (fit.verdict == "groups" or fit.given):
        yield objection(
            "prediction", "The groups predict no better than pooling.", loss=losses[own]
        )
    changes = ", ".join(f"{name} {loss - 1:+.1%}" for name, loss in losses.drop("pooled").items())
    cause = f"Loss on held-out periods, against pooling: {changes}."
    yield Finding("held-out losses", Severity.REMARK, cause)


def _held_out_losses(fit: Fit) -> dict[str, float]:
    """Over that of pooling: for the groups if there are several, shrinking, and entities alone."""
    if fit.panel.grouped_dummies:
        raise IdentificationError("Grouped time effects say nothing of held-out periods.")
    best, totals = fit.best_model, []
    if not fit.loss.predicts_outcome:
        raise IdentificationError("This model's coefficients are not those that predict best.")
    for fold in folds(fit):
        try:
            linear = dict(zip(("shrunk", "pooled", "alone"), fold.by_source(best), strict=True))
            linear["pooled"] = _by_group(fold, Layout.pooled(fold.train))
            if max(fit.layout.counts) > 1:
                linear["groups"] = _by_group(fold, _groups(fit, fold))
        except GroupPanelError:  # too few rows are left; the other folds decide
            continue
        totals.append({k: fold.loss.row_losses(fold.test, v).sum() for k, v in linear.items()})
    if not totals or not sum(own["pooled"] for own in totals):
        raise IdentificationError("There are too few periods to hold some out.")
    names = [name for name in ("pooled", "groups", "shrunk", "alone") if name in totals[0]]
    sums = np.array([[own[name] for name in names] for own in totals]).sum(axis=0)
    return dict(zip(names, (sums / sums[0]).tolist(), strict=True))


def _groups(fit: Fit, fold: Fold) -> Layout:
    structure, layout = fit.structure, fit.layout
    if not structure.estimated:
        return replace(layout, labels=layout.labels[:, fold.train.ids])
    counts = gaps.claim(fit).counts
    return structure.regroup(counts, fold.train, loss=fold.loss, estimates=fold.estimates)


def _by_group(fold: Fold, layout: Layout) -> Floats:
    return fold.linear(fold.loss.refit(fold.train, layout).params[layout.slots()])
