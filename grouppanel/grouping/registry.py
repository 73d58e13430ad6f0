"""The methods and criteria that can group one partition."""

from typing import Any

from grouppanel._registry import Registry
from grouppanel.data.panel import Panel
from grouppanel.exceptions import OptionError, SizeLimitError
from grouppanel.grouping.criteria import cv, eigengap, ic, mixture
from grouppanel.grouping.methods import (
    classo,
    clusterwise,
    convex,
    fusion,
    kmeans,
    pam,
    sbsa,
    spectral,
)
from grouppanel.grouping.problem import Criterion, Method
from grouppanel.losses.base import Loss

METHODS: Registry[Method] = Registry(
    "method", (m.METHOD for m in (classo, clusterwise, convex, fusion, kmeans, pam, sbsa, spectral))
)
CRITERIA: Registry[Criterion] = Registry(
    "criterion", (c.CRITERION for c in (cv, eigengap, ic, mixture))
)


def find_method(name: Any, loss: Loss, panel: Panel) -> Method:
    """The method of that name, if it can serve this model at this size."""
    method, n_entities = METHODS.find(name), panel.n_entities
    objection = _objection(method, loss, panel)
    if objection:
        usable = [other.name for other in METHODS if not _objection(other, loss, panel)]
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


def find_criterion(name: Any, loss: Loss) -> Criterion:
    """The criterion of that name, if the data it needs are there."""
    criterion = CRITERIA.find(name)
    if criterion.uses_raw_data and not loss.raw_data:
        raise OptionError(
            f"criterion={criterion.name!r} needs the raw data. Use 'mixture' or 'eigengap'."
        )
    return criterion


def _objection(method: Method, loss: Loss, panel: Panel) -> str | None:
    if method.uses_raw_data and not loss.raw_data:
        return "it needs the raw data"
    return method.objection(loss, panel)
