"""Checks of options, and the phrases that messages share."""

import difflib
import re
from collections.abc import Collection, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from grouppanel.exceptions import OptionError


def listing(items: Iterable[Any], limit: int = 5) -> str:
    """The first few items, and how many more there are. 'Korea, Rep.' calls for semicolons."""
    names = [str(item) for item in items]
    more = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    separator = "; " if any(re.search(r",(?![^()]*\))", name) for name in names[:limit]) else ", "
    return separator.join(names[:limit]) + more


def count(number: int, noun: str) -> str:
    """'1 row', '2 rows', '3 entities'."""
    plural = noun[:-1] + "ies" if noun[-1] == "y" and noun[-2] not in "aeiou" else noun + "s"
    return f"{number:,} {noun if number == 1 else plural}"


def suggestion(name: Any, known: Iterable[Any]) -> str:
    """' Did you mean ...?' if a known name is close, otherwise nothing."""
    folded = {str(item).lower().strip(): item for item in known}
    close = difflib.get_close_matches(str(name).lower().strip(), folded, n=1)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""


def one_of(name: str, value: Any, allowed: Collection[str]) -> str:
    """The allowed spelling of ``value``, which may be in any letter case."""
    for option in allowed:
        if isinstance(value, str) and value.lower() == option.lower():
            return option
    choices = ", ".join(repr(option) for option in allowed)
    raise OptionError(f"{name}={value!r} is not one of {choices}.{suggestion(value, allowed)}")


def integer(name: str, value: Any, minimum: int) -> int:
    """``value`` as an int of at least ``minimum``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise OptionError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)


def flag(name: str, value: Any) -> bool:
    """``value`` as a bool; text such as 'False' is refused."""
    if not isinstance(value, bool | np.bool_):
        raise OptionError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def proportion(name: str, value: Any) -> float:
    """``value`` as a float strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise OptionError(f"{name} must be a number strictly between 0 and 1, not {value!r}.")
    return float(value)


def keywords(name: str, given: Any, allowed: Collection[str], owner: str) -> dict[str, Any]:
    """A copy of the dictionary ``given``, whose keys must all be ``allowed``."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise OptionError(f"{name} must be a dictionary, not {given!r}.")
    for key in given:
        if key not in allowed:
            takes = f"takes {', '.join(map(repr, allowed))}" if allowed else "takes none"
            raise OptionError(
                f"{name} has the unknown key {key!r}: {owner} {takes}.{suggestion(key, allowed)}"
            )
    return dict(given)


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
