"""What the selective and homogeneity tests return."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from grouppanel._checks import proportion
from grouppanel._typing import Floats
from grouppanel.exceptions import OptionError
from grouppanel.inference.homogeneity import Dispersion
from grouppanel.inference.selective import truncated
from grouppanel.report.document import number

TOO_SHORT = "With so few periods for this many entities, the Wald test may reject too often."


def show_pvalue(value: float) -> str:
    """Three significant digits, and no claim of an exact zero."""
    return "<1e-300" if value < 1e-300 else f"{value:.3g}"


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
    _critical_value: Callable[[float], float] | None = None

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
        if self._critical_value is not None:
            margin = self._critical_value(alpha) * scale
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
        width = max(len(label) + len(value) for label, value in rows) + 3
        terms = self.term or "all grouped terms"
        heading = f"{title}: group {self.group_a} = group {self.group_b}, {terms}"
        return "\n".join([heading, *(f"  {a}{b:>{width - len(a)}}" for a, b in rows), note])


@dataclass(frozen=True, repr=False)
class HomogeneityTest:
    """A test that all entities have the same grouped coefficients.

    Attributes
    ----------
    name : str
    statistic, pvalue : float
        The test to report: the adjusted Delta for least squares, otherwise the Wald statistic.
    delta, delta_pvalue : float
        The standardised dispersion, with its upper-tail normal p-value.
    delta_adjusted, delta_adjusted_pvalue : float or None
        Pesaran and Yamagata's small-sample version; for least squares only.
    wald, wald_pvalue : float or None
        The dispersion in the estimates' own covariances, which allow for serial correlation,
        with its chi-squared p-value.
    df : int
        Of ``wald``.
    n_entities : int
        Those with enough rows to take part.
    wald_reliable : bool
        False if the periods are too few for this many entities, so that ``wald`` may over-reject.
    """

    name: str
    statistic: float
    pvalue: float
    delta: float
    delta_pvalue: float
    delta_adjusted: float | None
    delta_adjusted_pvalue: float | None
    wald: float
    wald_pvalue: float
    df: int
    n_entities: int
    wald_reliable: bool

    @classmethod
    def _of(cls, wald: Dispersion, classical: Dispersion | None) -> "HomogeneityTest":
        main = classical or wald
        wald_pvalue = float(special.chdtrc(wald.df, wald.statistic))
        adjusted = main.delta_adjusted
        adjusted_pvalue = None if adjusted is None else float(special.ndtr(-adjusted))
        return cls(
            "Pesaran-Yamagata" if classical else "Wald",
            wald.statistic if adjusted is None else adjusted,
            wald_pvalue if adjusted_pvalue is None else adjusted_pvalue,
            main.delta,
            float(special.ndtr(-main.delta)),
            adjusted,
            adjusted_pvalue,
            wald.statistic,
            wald_pvalue,
            wald.df,
            main.n_entities,
            not wald.too_short,
        )

    def __repr__(self) -> str:
        rows = [
            ("Delta", self.delta, self.delta_pvalue),
            ("Adjusted Delta", self.delta_adjusted, self.delta_adjusted_pvalue),
            (f"Wald ({self.df:,} df)", self.wald, self.wald_pvalue),
        ]
        lines = [
            f"{self.name} test that all {self.n_entities:,} entities have the same coefficients",
            f"  {'':<20}{'statistic':>12}{'p-value':>12}",
        ]
        lines += [
            f"  {a:<20}{b:>12.3f}{show_pvalue(c):>12}"
            for a, b, c in rows
            if b is not None and c is not None
        ]
        if self.delta_adjusted is not None:
            lines.append(
                "Delta assumes serially uncorrelated errors; the Wald test allows for AR(1)."
            )
        return "\n".join([*lines, *[TOO_SHORT] * (not self.wald_reliable)])
