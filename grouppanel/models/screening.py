"""Finds the entities and terms that a fit cannot use, before any fit."""

import numpy as np

from grouppanel._checks import listing
from grouppanel._typing import Bools
from grouppanel.algebra.basis import EntityBasis
from grouppanel.algebra.design import Design
from grouppanel.data.panel import Layout, Panel
from grouppanel.data.reader import PanelData
from grouppanel.data.sample import EstimationSample
from grouppanel.exceptions import DataError, IdentificationError
from grouppanel.losses.base import Loss


def estimation_sample(data: PanelData, panel: Panel, loss: Loss) -> EstimationSample:
    """The entities that can be used, if every term can be estimated from them."""
    panel, reasons = usable_entities(data, panel, loss)
    names, varying = data.names, check_terms(data, panel)
    return EstimationSample(
        panel, data.index.entities, names["grouped"], names["common"], varying, reasons, data
    )


def usable_entities(data: PanelData, panel: Panel, loss: Loss) -> tuple[Panel, dict[int, str]]:
    """The panel without the entities that inform no coefficient, and the reason for each."""
    absent = np.setdiff1d(np.arange(len(data.index.entities)), panel.ids)
    reasons = dict.fromkeys(absent.tolist(), "no complete row")
    basis = EntityBasis.of(panel.individual, panel.segments, panel.weights)
    absorbed = panel.segments.sizes <= basis.active.sum(axis=1)
    uninformative = {
        "too few rows: its own effects fit them exactly": absorbed,
        **loss.uninformative(panel),
    }
    keep = np.ones(panel.n_entities, dtype=bool)
    for reason, entities in uninformative.items():
        reasons |= dict.fromkeys(panel.ids[entities & keep].tolist(), reason)
        keep &= ~entities
    if not keep.any() and data.period_means is not None:
        raise IdentificationError(
            f"factors='cce' gives each entity {len(panel.individual)} coefficients of its own, and "
            "none has more periods than that. Use fewer terms or factor_lags, or time_effects=True."
        )
    if not keep.any():
        raise DataError(
            f"No entity can be used ({listing(dict.fromkeys(reasons.values()))}). Check entity= "
            "and time=, or use intercept='common'."
        )
    return panel.with_entities(keep), reasons


def check_terms(data: PanelData, panel: Panel) -> Bools:
    """Refuse terms that even one group could not determine; say which grouped ones vary where."""
    design = Design.of(panel, Layout.pooled(panel))
    varying = design.basis.varying(panel.grouped, panel.weights)
    names = data.names["grouped"] + data.names["common"]
    dummy = Layout.pooled(panel).dummies(panel)
    undetermined = np.flatnonzero(~design.estimable & ~dummy)
    if not len(undetermined):
        return varying

    named = np.concatenate([panel.grouped, panel.common])[undetermined]
    absorbed = ~design.basis.varying(named, panel.weights).any(axis=0)
    at_fault = [names[j] for j in (undetermined[absorbed] if absorbed.any() else undetermined)]
    if not data.differenced and not named.any(axis=1).all():
        zero = [names[j] for j in undetermined[~named.any(axis=1)]]
        problem = f"{listing(zero)}: zero in every row used. Remove it."
    elif absorbed.any() and data.period_means is not None:
        problem = (
            f"{listing(at_fault)}: absorbed by the entity effects and the period means of "
            "factors='cce', as a term is that is the same for all entities or constant in each. "
            "Remove it, or list it in individual=."
        )
    elif absorbed.any():
        own = (
            "the entity effects"
            if data.names["individual"] == ["Intercept"]
            else "the individual terms"
        )
        problem = (
            f"{listing(at_fault)}: absorbed by {own}, as it does not vary within any entity "
            "beyond them. Remove it, or use intercept='common' or 'grouped'."
        )
    elif (~design.estimable & dummy).any():
        problem = (
            f"{listing(at_fault)}: collinear with the time effects, as a trend or a variable that "
            "is the same for all entities is. Remove it, or the time effects."
        )
    else:
        problem = f"{listing(at_fault, 10)}: collinear with each other. Remove one of them."
    raise IdentificationError(f"Cannot estimate {problem}")
