"""Finds methods and criteria by name. A module in ``methods`` or ``criteria`` is its own entry."""

import pkgutil
from functools import cache
from importlib import import_module
from typing import Any

from grouppanel._checks import one_of
from grouppanel.data.panel import Panel
from grouppanel.exceptions import OptionError, SizeLimitError
from grouppanel.grouping.problem import Criterion, Method
from grouppanel.losses.base import Loss


@cache
def _names(folder: str) -> tuple[str, ...]:
    modules = pkgutil.iter_modules(import_module(f"grouppanel.grouping.{folder}").__path__)
    return tuple(module.name for module in modules if not module.name.startswith("_"))


def _method(name: str) -> Method:
    return import_module(f"grouppanel.grouping.methods.{name}").METHOD


def find_method(name: Any, loss: Loss | None, panel: Panel | None, n_entities: int) -> Method:
    """The method of that name, if it can serve this model at this size."""
    method = _method(one_of("method", name, _names("methods")))
    objection = _objection(method, loss, panel)
    if objection:
        usable = [n for n in _names("methods") if not _objection(_method(n), loss, panel)]
        raise OptionError(
            f"method={method.name!r} does not suit this model: {objection}. "
            f"Methods that do: {', '.join(map(repr, usable))}."
        )
    if method.max_entities is not None and n_entities > method.max_entities:
        raise SizeLimitError(
            f"method={method.name!r} handles at most {method.max_entities:,} entities, and there "
            f"are {n_entities:,}. method='kmeans' has no limit."
        )
    return method


def find_criterion(name: Any, panel: Panel | None) -> Criterion:
    """The criterion of that name, if the data it needs are there."""
    name = one_of("criterion", name, _names("criteria"))
    criterion = import_module(f"grouppanel.grouping.criteria.{name}").CRITERION
    if criterion.uses_raw_data and panel is None:
        raise OptionError(f"criterion={name!r} needs the raw data. Use 'mixture' or 'eigengap'.")
    return criterion


def _objection(method: Method, loss: Loss | None, panel: Panel | None) -> str | None:
    if method.uses_raw_data and panel is None:
        return "it needs the raw data"
    return method.objection(loss, panel)
