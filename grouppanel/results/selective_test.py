"""What a selective test returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from grouppanel._checks import proportion
from grouppanel._typing import Floats
from grouppanel.exceptions import OptionError
from grouppanel.inference.selective import truncated
from grouppanel.inference.wald import critical_value
from grouppanel.text.document import number
from grouppanel.text.phrases import show_pvalue, text_of_test


@dataclass(frozen=True, repr=False, eq=False)
class SelectiveTest:
    """A test that two groups have the same coefficients.

    Attributes
    ----------
    group_a, group_b : int
    term : str or None
        None for the joint test.
    statistic : float
        The Wald statistic: the squared difference in standard errors.
    df : int
    pvalue : float
        Valid although the groups were estimated.
    log_pvalue : float
        Its natural logarithm, which stays accurate where ``pvalue`` rounds to zero.
    naive_pvalue : float
        From the same statistic, as if the groups had been known.
    truncation : list of (float, float)
        The values of ``statistic`` at which the same selection would have been made.
    difference : pandas.Series
        Group a minus group b, by term.
    conditioning : str
        "groups", "path", or "none" for known groups.
    """

    group_a: int
    group_b: int
    term: str | None
    statistic: float
    df: int
    pvalue: float
    log_pvalue: float
    naive_pvalue: float
    truncation: list[tuple[float, float]]
    difference: pd.Series
    conditioning: str
    _standard_error: float = field(default=np.nan)
    _find_support: Callable[[], Floats] | None = None
    _df: float = np.inf
    _caveat: str = ""

    def conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """The selective confidence interval for the difference in one term.

        It excludes zero exactly when ``pvalue`` is below ``alpha``. It is wide when a slightly
        different sample would have given other groups.

        Parameters
        ----------
        alpha : float
            0.05 gives a 95% interval.

        Returns
        -------
        lower, upper : float
        """
        alpha = proportion("alpha", alpha)
        if self.df != 1:
            raise OptionError("A confidence interval is for one term: give term= to the test.")
        difference, scale = float(self.difference.iloc[0]), self._standard_error
        if self.conditioning == "none":
            margin = critical_value(alpha, self._df) * scale
            return difference - margin, difference + margin
        limits = truncated.normal_interval(np.sqrt(self.statistic), self._support, alpha)
        lower, upper = sorted(float(np.copysign(scale, difference) * limit) for limit in limits)
        return lower, upper

    @cached_property
    def _support(self) -> Floats:
        assert self._find_support is not None
        return self._find_support()

    def __repr__(self) -> str:
        known = self.conditioning == "none"
        title = "Wald test" if known else "Selective test"
        rows = [(f"Difference in {term}", number(value)) for term, value in self.difference.items()]
        rows.append((f"Wald statistic ({self.df} df)", f"{self.statistic:.3f}"))
        if known:
            rows.append(("p-value", show_pvalue(self.pvalue)))
            note = "The groups were given, not estimated, so the ordinary test is valid."
        else:
            rows.append(("Selective p-value", show_pvalue(self.pvalue)))
            rows.append(("Naive p-value (invalid)", show_pvalue(self.naive_pvalue)))
            parts = [f"[{low:.4g}, {high:.4g}]" for low, high in self.truncation]
            event = (
                "Both groups appear"
                if self.conditioning == "groups"
                else "k-means takes the same steps"
            )
            note = f"{event} for statistics in {', '.join(parts[:4])}{', ...' * (len(parts) > 4)}."
        terms = self.term or "all grouped terms"
        heading = f"{title}: group {self.group_a} = group {self.group_b}, {terms}"
        return text_of_test(heading, rows, note + self._caveat)
