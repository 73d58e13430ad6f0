"""Finds the entities and terms that a fit cannot use, before any fit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from grouppanel._checks import listing
from grouppanel._typing import Bools
from grouppanel.algebra.basis import EntityBasis
from grouppanel.algebra.design import Design
from grouppanel.data.panel import Layout, Panel
from grouppanel.data.reader import PanelData
from grouppanel.exceptions import DataError, IdentificationError
from grouppanel.losses.base import Loss

NO_VARIATION = "no grouped term varies; its rows stay in the fit"


def keep_entities(panel: Panel, keep: Bools) -> Panel:
    """Some of the entities, with weights that again average one."""
    if keep.all():
        return panel
    panel = panel.take(np.flatnonzero(keep))
    return replace(panel, weights=panel.weights / panel.weights.mean())


def usable_entities(
    data: PanelData, panel: Panel, loss: type[Loss]
) -> tuple[Panel, dict[int, str]]:
    """The panel without the entities that inform no coefficient, and the reason for each."""
    absent = np.setdiff1d(np.arange(len(data.index.entities)), panel.ids)
    reasons = dict.fromkeys(absent.tolist(), "no complete row")
    basis = EntityBasis.of(panel.individual, panel.segments, panel.weights)
    absorbed = panel.segments.sizes <= basis.active.sum(axis=1)
    hopeless = {
        "too few rows: its own effects fit them exactly": absorbed,
        **loss.uninformative(panel),
    }
    keep = np.ones(panel.n_entities, dtype=bool)
    for reason, entities in hopeless.items():
        reasons |= dict.fromkeys(panel.ids[entities & keep].tolist(), reason)
        keep &= ~entities
    if not keep.any():
        raise DataError(
            f"No entity can be used ({listing(dict.fromkeys(reasons.values()))}). Check entity= "
            "and time=, or use intercept='common'."
        )
    return keep_entities(panel, keep), reasons


def check_terms(data: PanelData, panel: Panel) -> Bools:
    """Refuse terms that even one group could not determine; return who informs a grouped term."""
    design = Design.of(panel, Layout.pooled(panel))
    varying = design.basis.varying(panel.grouped, panel.weights)
    names = data.names["grouped"] + data.names["common"]
    dummy = Layout.pooled(panel).dummies(panel)
    undetermined = np.flatnonzero(~design.estimable & ~dummy)
    if not len(undetermined):
        return np.count_nonzero(varying, axis=1) > 0

    named = np.concatenate([panel.grouped, panel.common])[undetermined]
    absorbed = ~design.basis.varying(named, panel.weights).any(axis=0)
    culprits = [names[j] for j in (undetermined[absorbed] if absorbed.any() else undetermined)]
    if not data.differenced and not named.any(axis=1).all():
        zero = [names[j] for j in undetermined[~named.any(axis=1)]]
        problem = f"{listing(zero)}: zero in every row used. Remove it."
    elif absorbed.any():
        own = (
            "the entity effects"
            if data.names["individual"] == ["Intercept"]
            else "the individual terms"
        )
        problem = (
            f"{listing(culprits)}: absorbed by {own}, as it does not vary within any entity "
            "beyond them. Remove it, or use intercept='common' or 'grouped'."
        )
    elif (~design.estimable & dummy).any():
        problem = (
            f"{listing(culprits)}: collinear with the time effects, as a trend or a variable that "
            "is the same for all entities is. Remove it, or the time effects."
        )
    else:
        problem = f"{listing(culprits, 10)}: collinear with each other. Remove one of them."
    raise IdentificationError(f"Cannot estimate {problem}")


def dropped_series(data: PanelData, reasons: dict[int, str]) -> pd.Series:
    """The reasons, by the entities' own labels."""
    ids = sorted(reasons)
    return pd.Series(
        [reasons[i] for i in ids], data.index.entities[ids], dtype=object, name="reason"
    )
