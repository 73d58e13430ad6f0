"""Finds the entities and terms that a fit cannot use, before any fit."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from grouppanel._caller import warn
from grouppanel._checks import listing
from grouppanel._typing import Bools
from grouppanel.algebra import nuisance
from grouppanel.algebra.design import Design
from grouppanel.data.panel import Layout, Panel
from grouppanel.exceptions import (
    DataError,
    GroupPanelWarning,
    IdentificationError,
    IdentificationWarning,
)
from grouppanel.losses.base import Loss
from grouppanel.losses.identification import free_directions
from grouppanel.report.notes import omitted_message
from grouppanel.sample.estimation import EstimationSample
from grouppanel.sample.reader import INTERCEPT, PanelData, Specification

Read = TypeVar("Read")


class RedundantDummies(IdentificationError):
    """Some terms could be estimated without the columns in ``names``."""

    def __init__(self, names: list[str]) -> None:
        super().__init__(f"Cannot estimate {listing(names)}: redundant beside the effects.")
        self.names = names


def without_redundant_dummies(read: Callable[[Specification], Read], spec: Specification) -> Read:
    """``read``, and again without any columns that it finds redundant."""
    try:
        return read(spec)
    except RedundantDummies as error:
        omitted = (*spec.omitted, *error.names)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GroupPanelWarning)  # given at the first reading
        found = read(replace(spec, omitted=omitted))
    warn(omitted_message(omitted), IdentificationWarning)
    return found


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
    reasons = dict.fromkeys(
        absent.tolist(), "no complete row" + " that is no singleton" * bool(data.absorbed)
    )
    basis = nuisance.individual_basis(panel)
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
    names = data.names["grouped"][: len(panel.grouped)] + data.names["common"]
    undetermined = np.flatnonzero(~design.estimable[~Layout.pooled(panel).dummies(panel)])
    if not len(undetermined):
        return nuisance.varying(panel)
    if redundant := _redundant_dummies(data, panel, names, [names[j] for j in undetermined]):
        raise RedundantDummies(redundant)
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
    elif data.absorbed and _due_to_effects(panel, design):
        effects = listing(["time"] * data.periods_have_effects + [f.name for f in data.absorbed])
        problem = (
            f"{listing(at_fault)}: absorbed by the effects of {effects}, as a variable is that is "
            "the same in all rows of a level. Remove it, or absorb coarser effects."
        )
    elif _due_to_effects(panel, design):
        problem = (
            f"{listing(at_fault)}: collinear with the time effects, as a trend or a variable that "
            "is the same for all entities is. Remove it, or the time effects."
        )
    else:
        problem = f"{listing(at_fault, 10)}: collinear with each other. Remove one of them."
    raise IdentificationError(f"Cannot estimate {problem}")


def _due_to_effects(panel: Panel, design: Design) -> bool:
    """Whether some term is undetermined only beside the time and absorbed effects."""
    plain = replace(panel, effects=None, grouped_effects=None)
    alone = Design.of(plain, Layout.pooled(plain))
    own = design.null.shape[1] > alone.null.shape[1]
    return own and not design.estimable[~Layout.pooled(panel).dummies(panel)].all()


def _redundant_dummies(
    data: PanelData, panel: Panel, names: list[str], undetermined: list[str]
) -> list[str]:
    """Of each term that the effects absorb in part: base levels first, then the last columns."""
    matrix, columns = data.matrix, np.concatenate([panel.grouped, panel.common])
    term_of, redundant = dict(zip(matrix.names, matrix.terms, strict=True)), []
    effects = panel.with_common_effects().without("grouped")
    for term in dict.fromkeys(term_of[name] for name in undetermined if name in matrix.bases):
        own = [name for name in names if term_of.get(name) == term]
        used = own + [INTERCEPT] * (INTERCEPT in names)
        alone = replace(effects, common=columns[[names.index(name) for name in used]])
        design = Design.of(alone, Layout.pooled(alone))
        free = (design.lengths[:, None] * free_directions(design))[: len(own)]
        if free.shape[1] >= len(own):  # absorbed whole
            return []
        for j in sorted(range(len(own)), key=lambda j: (-matrix.bases[own[j]], -j)):
            if (length := np.linalg.norm(free[j])) > 1e-6:
                redundant.append(own[j])
                free -= np.outer(free @ free[j], free[j]) / length**2
    return sorted(redundant, key=names.index)
