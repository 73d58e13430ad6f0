"""The errors and warnings that grouppanel raises."""

from statsmodels.tools.sm_exceptions import ConvergenceWarning as _StatsmodelsConvergenceWarning

__all__ = [
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "DependenceWarning",
    "DownloadError",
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


class DownloadError(GroupPanelError, ConnectionError):
    """Data could not be had from their server."""


class GroupPanelWarning(UserWarning):
    """Base class of every warning."""


class ConvergenceWarning(GroupPanelWarning, _StatsmodelsConvergenceWarning):
    """An iteration limit was reached."""


class DataWarning(GroupPanelWarning):
    """The data were usable, but look like a mistake."""


class DependenceWarning(GroupPanelWarning):
    """Shocks that the entities share bias the slopes, and so the groups."""


class DroppedEntityWarning(GroupPanelWarning):
    """Some entities have no group; ``results.dropped`` says why."""


class IdentificationWarning(GroupPanelWarning):
    """Some coefficients are not determined within their group."""


class SelectionWarning(GroupPanelWarning):
    """The choice of the number of groups may not be trustworthy."""


class SeparationWarning(GroupPanelWarning):
    """Some outcomes are predicted perfectly, so Firth's penalty was used."""


class WeakInstrumentWarning(GroupPanelWarning):
    """The instruments explain little of an endogenous regressor."""
