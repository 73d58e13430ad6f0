"""Finds the user's own code, for warnings that point at it and formulas that see its names."""

import sys
import warnings
from types import FrameType


def user_frame() -> tuple[FrameType, int]:
    """The nearest frame outside this package, and how far above the caller it is."""
    frame, depth = sys._getframe(1), 0  # noqa: SLF001
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in (
        "grouppanel",
        "functools",
    ):
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the user's line."""
    warnings.warn(message, category, stacklevel=user_frame()[1] + 1)
