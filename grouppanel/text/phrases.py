"""Names, p-values and the text of a test, as every output spells them."""

import re
import textwrap
from collections.abc import Iterable
from typing import Any

from grouppanel.tuning import LEVEL

_WIDTH = 88


def entity_name(label: Any) -> str:
    """An entity as the summary prints it."""
    return "/".join(map(str, label)) if isinstance(label, tuple) else str(label)


def groups_text(counts: tuple[int, ...]) -> str:
    """'1 group', '3 groups', '2 x 3 groups'."""
    return " x ".join(map(str, counts)) + " group" + "s" * (counts != (1,))


def span_text(times: tuple[Any, Any]) -> str:
    """'1971', or '1971 to 1978'."""
    first, last = (str(time).removesuffix(" 00:00:00") for time in times)
    return first if first == last else f"{first} to {last}"


def show_pvalue(value: float) -> str:
    """Three significant digits, and no claim of an exact zero."""
    return "<1e-300" if value < 1e-300 else f"{value:.3g}"


def outcome(pvalue: float) -> str:
    """For the first line of a test."""
    return f"{'rejected' if pvalue < LEVEL else 'not rejected'} at {LEVEL:.0%}"


def wrapped(*notes: str) -> list[str]:
    return [line for note in notes for line in textwrap.wrap(note, _WIDTH)]


def text_of_test(heading: str, rows: list[tuple[str, str]], *notes: str) -> str:
    """A heading, labelled values that line up, and notes."""
    width = max(len(label) + len(value) for label, value in rows) + 3
    return "\n".join([heading, *(f"  {a}{b:>{width - len(a)}}" for a, b in rows), *wrapped(*notes)])


def sentences(texts: Iterable[str]) -> list[str]:
    return re.split(r"(?<=\.) ", " ".join(texts))


def pvalue_text(pvalue: float) -> str:
    """For a sentence."""
    return "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.{3 if pvalue < 0.1 else 2}f}"
