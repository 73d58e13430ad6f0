"""Panel regressions with unknown groups, and p-values that stay valid after grouping.

The names listed here, and those in ``datasets``, ``simulate``, ``metrics`` and ``exceptions``, are
the public interface. The other modules may change in any release.
"""

import warnings as _warnings

# statsmodels and SciPy add warning filters when imported; the user's should stay as they were.
with _warnings.catch_warnings():
    from grouppanel import datasets, exceptions, metrics, simulate
    from grouppanel._version import __version__
    from grouppanel.exceptions import ConvergenceWarning
    from grouppanel.midas.grouped import GroupedMIDAS
    from grouppanel.midas.okun import MixedFreqOkun
    from grouppanel.midas.single import MIDAS
    from grouppanel.models.blocked import BlockedOLS
    from grouppanel.models.entity_table import entity_estimates
    from grouppanel.models.glm import GroupedLogit, GroupedPoisson, GroupedProbit
    from grouppanel.models.iv import GroupedIV
    from grouppanel.models.ols import GroupedOLS
    from grouppanel.models.published import group_estimates
    from grouppanel.models.quantile import GroupedQuantReg
    from grouppanel.results.compare import compare

__all__ = [
    "MIDAS",
    "BlockedOLS",
    "ConvergenceWarning",
    "GroupedIV",
    "GroupedLogit",
    "GroupedMIDAS",
    "GroupedOLS",
    "GroupedPoisson",
    "GroupedProbit",
    "GroupedQuantReg",
    "MixedFreqOkun",
    "__version__",
    "compare",
    "datasets",
    "entity_estimates",
    "exceptions",
    "group_estimates",
    "metrics",
    "simulate",
]
