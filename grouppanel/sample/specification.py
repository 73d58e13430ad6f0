"""A model's formula and options, before any data are read."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from grouppanel._caller import warn
from grouppanel._checks import one_of
from grouppanel.exceptions import DataWarning, OptionError
from grouppanel.formula.terms import ParsedFormula

ROLES = ("grouped", "common", "individual")


@dataclass(frozen=True)
class Specification:
    """What the user asked for, as given.

    ``functions`` and ``extras`` carry a model's own formula functions and their data. ``omitted``
    names the columns that an earlier reading found redundant.
    """

    formula: str
    entity: Any = None
    time: Any = None
    common: Any = None
    individual: Any = None
    intercept: str = "individual"
    time_effects: bool | str = False
    weights: Any = None
    missing: str = "drop"
    factors: Any = None
    factor_lags: Any = None
    absorb: Any = None
    omitted: tuple[str, ...] = ()
    freq: Any = None
    binary: bool = False
    linear_mean: bool = True
    namespace: Mapping[str, Any] = field(default_factory=dict)
    functions: Mapping[str, Callable[..., Any]] = field(default_factory=dict)
    extras: Mapping[str, Any] = field(default_factory=dict)


def roles_of_effects(spec: Specification, formula: ParsedFormula) -> tuple[str | None, str | None]:
    """The roles of the intercept and of the time effects."""
    intercept = one_of("intercept", spec.intercept, ROLES)
    if formula.entity_effects and intercept != "individual":
        raise OptionError(f"EntityEffects in the formula contradicts intercept={intercept!r}.")
    if not formula.intercept and intercept != "individual":
        raise OptionError(f"The formula removes the intercept, but intercept={intercept!r}.")
    if isinstance(spec.time_effects, bool | np.bool_):
        time = "common" if spec.time_effects or formula.time_effects else None
    elif spec.time_effects == "grouped":
        if formula.time_effects:
            raise OptionError("TimeEffects in the formula contradicts time_effects='grouped'.")
        time = "grouped"
    else:
        raise OptionError(
            f"time_effects must be False, True or 'grouped', not {spec.time_effects!r}."
        )
    alone = formula.time_effects and not formula.entity_effects
    if alone and formula.intercept and intercept == "individual":
        warn(
            "TimeEffects without EntityEffects: this model has entity effects too, by default, "
            "where linearmodels would have none. Add + EntityEffects to keep them without this "
            "warning, or give intercept='common' for time effects alone.",
            DataWarning,
        )
    return intercept if formula.intercept or formula.entity_effects else None, time
