"""Panel regressions with unknown groups, and p-values that stay valid after grouping.

The names listed here, and those in ``datasets``, ``simulate``, ``metrics`` and ``exceptions``, are
the public interface. The other modules may change in any release.
"""

from grouppanel import datasets, exceptions, metrics, simulate
from grouppanel._version import __version__
from grouppanel.exceptions import ConvergenceWarning
from grouppanel.models.logit import GroupedLogit
from grouppanel.models.ols import GroupedOLS
from grouppanel.models.published import group_estimates
from grouppanel.models.quantile import GroupedQuantReg

__all__ = [
    "ConvergenceWarning",
    "GroupedLogit",
    "GroupedOLS",
    "GroupedQuantReg",
    "__version__",
    "datasets",
    "exceptions",
    "group_estimates",
    "metrics",
    "simulate",
]
