"""The errors and warnings that grouppanel raises."""

import sys
import warnings
from types import FrameType

from statsmodels.tools.sm_exceptions import ConvergenceWarning as _StatsmodelsConvergenceWarning

__all__ = [
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "DroppedEntityWarning",
    "FormulaError",
    "GroupPanelError",
    "GroupPanelWarning",
    "IdentificationError",
    "IdentificationWarning",
    "OptionError",
    "SelectionWarning",
    "SeparationWarning",
    "SizeLimitError",
    "WeakInstrumentWarning",
]


class GroupPanelError(ValueError):
    """Base class of every error about the user's input."""


class DataError(GroupPanelError):
    """The data cannot be read as a panel."""


class FormulaError(GroupPanelError):
    """The formula cannot be parsed or evaluated."""


class OptionError(GroupPanelError):
    """An option is unknown, out of range, or at odds with another."""


class IdentificationError(GroupPanelError):
    """The data cannot determine what was asked for."""


class SizeLimitError(GroupPanelError):
    """The problem is too large for the chosen method."""


class GroupPanelWarning(UserWarning):
    """Base class of every warning."""


class ConvergenceWarning(GroupPanelWarning, _StatsmodelsConvergenceWarning):
    """An iteration limit was reached."""


class DataWarning(GroupPanelWarning):
    """The data were usable, but look like a mistake."""


class DroppedEntityWarning(GroupPanelWarning):
    """Some entities have no group; ``results.dropped`` says why."""


class IdentificationWarning(GroupPanelWarning):
    """Some coefficients are not determined within their group."""


class SelectionWarning(GroupPanelWarning):
    """The choice of the number of groups may not be trustworthy."""


class SeparationWarning(GroupPanelWarning):
    """A logit predicts some outcomes perfectly, so Firth's penalty was used."""


class WeakInstrumentWarning(GroupPanelWarning):
    """The instruments explain little of an endogenous regressor."""


def _user_frame() -> tuple[FrameType, int]:
    """The nearest frame outside this package, and how far above the caller it is."""
    frame, depth = sys._getframe(1), 0
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in (
        "grouppanel",
        "functools",
    ):
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def _warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the user's line."""
    warnings.warn(message, category, stacklevel=_user_frame()[1] + 1)
