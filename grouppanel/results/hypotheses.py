"""What the selective and homogeneity tests return."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from grouppanel._checks import proportion
from grouppanel._typing import Floats
from grouppanel.exceptions import OptionError
from grouppanel.inference.scores.homogeneity import Homogeneity
from grouppanel.inference.selective import truncated
from grouppanel.inference.wald import critical_value
from grouppanel.report.hypotheses import homogeneity_text, selective_text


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
        return selective_text(self)


@dataclass(frozen=True, repr=False)
class HomogeneityTest:
    """A test that all entities have the same grouped coefficients.

    Attributes
    ----------
    name : str
    statistic, pvalue : float
        The test to report, in standard deviations. It allows for persistence, unequal variances
        and shocks that entities share. For published estimates it is the Wald test.
    allows_dependence : bool
        False if ``pvalue`` assumes independent entities, as it must with very few periods.
    delta, delta_pvalue : float
        The standardised dispersion, with its upper-tail normal p-value. For least squares it is
        Pesaran and Yamagata's, which assumes independent errors of constant variance.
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
    terms : tuple of str
        The coefficients that were tested; empty if all were.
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
    allows_dependence: bool = False
    terms: tuple[str, ...] = ()
    _drifts: bool = False

    def __repr__(self) -> str:
        return homogeneity_text(self, self._drifts)


def homogeneity_result(found: Homogeneity, terms: Sequence[str]) -> HomogeneityTest:
    """Led by the robust test, wherever there are rows."""
    wald, classical, scores = found.wald, found.classical, found.robust
    main = classical or wald
    wald_pvalue = float(special.chdtrc(wald.df, wald.statistic))
    adjusted = main.delta_adjusted
    adjusted_pvalue = None if adjusted is None else float(special.ndtr(-adjusted))
    return HomogeneityTest(
        "Score" if scores else "Wald",
        scores.statistic if scores else wald.statistic,
        scores.pvalue if scores else wald_pvalue,
        main.delta,
        float(special.ndtr(-main.delta)),
        adjusted,
        adjusted_pvalue,
        wald.statistic,
        wald_pvalue,
        wald.df,
        main.n_entities,
        not wald.too_short,
        bool(scores and scores.across_entities),
        tuple(terms),
        found.drifts,
    )
