"""Checks of the options that the penalised methods share."""

from numbers import Real
from typing import Any

import numpy as np

from grouppanel.exceptions import OptionError


def number_above(name: str, value: Any, floor: float = 0) -> float:
    """``value`` as a finite float above ``floor``."""
    if not _is_above(value, floor):
        raise OptionError(f"{name} must be a finite number above {floor:g}, not {value!r}.")
    return float(value)


def positive_numbers(name: str, value: Any) -> list[float]:
    """One positive number or several, as an ascending list."""
    values: Any = (
        [value] if isinstance(value, Real | str | bytes) or not np.iterable(value) else value
    )
    if not hasattr(values, "__len__") or not len(values) or not all(map(_is_above, values)):
        raise OptionError(f"{name} must be a positive number or a list of them, not {value!r}.")
    return sorted(set(map(float, values)))


def _is_above(value: Any, floor: float = 0) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and floor < float(value) < np.inf
