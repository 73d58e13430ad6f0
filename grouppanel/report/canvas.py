"""What every plot needs from matplotlib, which is an optional dependency."""

from typing import Any


def axes(ax: Any) -> Any:
    """``ax``, or the axes of a new figure."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install it with: python -m pip install matplotlib"
        ) from error
    return pyplot.subplots(layout="constrained")[1]


def literal(text: Any) -> str:
    """A name that matplotlib shows as it is, and not as mathematics."""
    return str(text).replace("$", r"\$")


def colour(group: int) -> str:
    """The colour of a group, numbered from 1, in every plot."""
    return f"C{(group - 1) % 10}"
