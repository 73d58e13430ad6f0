"""Coefficients with a covariance: the part of the results that statsmodels users know."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy import special
from statsmodels.base.wrapper import ResultsWrapper

from grouppanel._checks import listing, proportion
from grouppanel._typing import Floats
from grouppanel.exceptions import IdentificationError, OptionError
from grouppanel.inference.covariance.base import Covariance
from grouppanel.report.document import Block, Summary, coefficient_cells

Facts = list[tuple[str, str]]


class _SeenAsStatsmodels(ResultsWrapper):
    """stargazer recognises results by this base class. None of its behaviour is wanted."""

    __getattribute__ = object.__getattribute__
    __dir__ = object.__dir__

    @property
    def save(self) -> Any:
        raise AttributeError("Results have no file format. Store tidy() and groups as tables.")

    load = save


class CoefficientResults(_SeenAsStatsmodels):
    """Estimates, standard errors and tests.

    Attributes
    ----------
    model
        The model that was fitted.
    params : pandas.Series
        Grouped coefficients are named like ``x[G1]``, and common ones by their term.
    nobs : int
    df_resid : int
        Observations less all coefficients, entity and time effects included.
    cov_type : str
    converged : bool
        False if any step reached its iteration limit.
    """

    def __init__(
        self,
        model: Any,
        params: pd.Series,
        covariance: Covariance,
        *,
        nobs: int,
        df_resid: int,
        converged: bool,
    ) -> None:
        self.model, self.params = model, params
        self.nobs, self.df_resid = nobs, df_resid
        self._covariance, self._fit_converged = covariance, converged

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._title()}; print(results.summary()) shows it>"

    @property
    def cov_type(self) -> str:
        """The kind of covariance."""
        return self._covariance.kind

    @property
    def converged(self) -> bool:
        """Whether every iteration met its tolerance."""
        return self._fit_converged and self._covariance.converged

    @property
    def use_t(self) -> bool:
        """Whether tests use Student's t rather than the normal distribution."""
        return self._covariance.df is not None

    @property
    def df_inference(self) -> float:
        """Degrees of freedom of the t distribution; infinite for the normal."""
        return np.inf if self._covariance.df is None else self._covariance.df

    @property
    def bse(self) -> pd.Series:
        """Standard errors."""
        variances = np.diag(self.cov_params()).clip(0)
        return pd.Series(np.sqrt(variances), self.params.index)

    @property
    def tvalues(self) -> pd.Series:
        """Coefficients over their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for a coefficient of zero. They treat the groups as known."""
        size = -self.tvalues.abs()
        return 2 * (special.stdtr(self.df_inference, size) if self.use_t else special.ndtr(size))

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of ``params``.

        Returns
        -------
        pandas.DataFrame
        """
        known = self.params.notna().to_numpy()
        matrix = np.where(known & known[:, None], self._covariance.matrix, np.nan)
        return pd.DataFrame(matrix, self.params.index, self.params.index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals that treat the groups as known.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.

        Returns
        -------
        pandas.DataFrame
            The lower and upper limits, in columns 0 and 1 as in statsmodels.
        """
        margin = self._critical_value(alpha) * self.bse
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin})

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row for each coefficient.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.

        Returns
        -------
        pandas.DataFrame
            Indexed like ``params``, with the columns ``term``, ``group`` (missing for a common
            term), ``estimate``, ``std_error``, ``statistic``, ``pvalue``, ``conf_low`` and
            ``conf_high``.
        """
        limits = self.conf_int(alpha)
        return self._terms.assign(
            estimate=self.params,
            std_error=self.bse,
            statistic=self.tvalues,
            pvalue=self.pvalues,
            conf_low=limits[0],
            conf_high=limits[1],
        )

    def t_test(self, r_matrix: Any) -> Any:
        """Test linear restrictions one at a time, treating the groups as known.

        To compare two estimated groups use ``selective_test``: this test would reject far too
        often.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Such as ``"x1[G1] = 2 * x2[G1]"``, a matrix R for R b = 0, or a pair (R, q).

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        from statsmodels.stats.contrast import ContrastResults

        effect, null, cov = self._restrictions(r_matrix)
        sd = np.sqrt(np.diag(cov))
        with np.errstate(divide="ignore", invalid="ignore"):  # an exact fit has no error
            t = (effect - null) / sd
        if self.use_t:
            return ContrastResults(effect=effect, t=t, sd=sd, df_denom=self.df_inference)
        return ContrastResults(effect=effect, statistic=t, sd=sd, distribution="norm")

    def wald_test(self, r_matrix: Any, use_f: bool | None = None, scalar: bool = True) -> Any:
        """Test linear restrictions jointly, treating the groups as known.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As for ``t_test``; separate restrictions by commas.
        use_f : bool, optional
            F or chi-squared. By default F where t tests are used.
        scalar : bool
            Accepted as in statsmodels. The statistic is always a scalar.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        from statsmodels.stats.contrast import ContrastResults

        statistic, df = self._wald(r_matrix)
        if self.use_t if use_f is None else use_f:
            df_denom = self.df_inference if self.use_t else self.df_resid
            return ContrastResults(F=statistic / df, df_denom=df_denom, df_num=df)
        return ContrastResults(
            chi2=statistic, df_denom=df, statistic=statistic, distribution="chi2", dist_args=(df,)
        )

    def summary(self, alpha: float = 0.05) -> Summary:
        """The table of results.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.

        Returns
        -------
        Summary
            Prints as text, renders in a notebook, and has ``as_html`` and ``as_latex``.
        """
        return Summary(self._title(), *self._facts(), self._blocks(alpha), self._notes())

    @cached_property
    def _terms(self) -> pd.DataFrame:
        groups = pd.array([None] * len(self.params), dtype="Int64")
        return pd.DataFrame({"term": self.params.index, "group": groups}, self.params.index)

    def _title(self) -> str:
        return "Regression Results"

    def _facts(self) -> tuple[Facts, Facts]:
        """The two halves of the summary's header."""
        return [("No. Observations:", f"{self.nobs:,}")], [("Covariance Type:", self.cov_type)]

    def _blocks(self, alpha: float) -> list[Block]:
        return [self._block("Coefficients", self.tidy(alpha), alpha)]

    def _block(self, title: str, rows: pd.DataFrame, alpha: float, caption: str = "") -> Block:
        cells = coefficient_cells(rows, rows["term"], "t" if self.use_t else "z", alpha)
        return Block(title, cells, caption)

    def _notes(self) -> list[str]:
        notes = list(self._covariance.notes)
        undetermined = self.params.index[self.params.isna()]
        if len(undetermined):
            notes.append(undetermined_message(undetermined))
        if (self.bse == 0).any():
            notes.append("The model fits some rows exactly, so their standard errors are zero.")
        notes += self._error_cautions()
        if not self.converged:
            notes.append(
                "NOT CONVERGED: an iteration limit was reached, so do not rely on these numbers."
            )
        return notes

    def _error_cautions(self) -> list[str]:
        """Reasons to distrust the standard errors. Each is both a note and a warning."""
        covariance = self._covariance
        names = listing(self.params.index[list(covariance.substituted)])
        zero = (
            f"The {self.cov_type} standard error of {names} would be zero, as too few rows or "
            "entities inform it. The nonrobust one is shown; do not rely on it."
        )
        return [*covariance.cautions, *[zero] * bool(covariance.substituted)]

    def _critical_value(self, alpha: float) -> float:
        level = 1 - proportion("alpha", alpha) / 2
        return special.stdtrit(self.df_inference, level) if self.use_t else special.ndtri(level)

    def _restrictions(self, r_matrix: Any) -> tuple[Floats, Floats, Floats]:
        names = list(self.params.index)
        try:
            constraint = patsy.DesignInfo(names).linear_constraint(r_matrix)
        except (patsy.PatsyError, ValueError) as error:
            raise OptionError(
                f"Cannot read the restrictions. The coefficients are {listing(names, 12)}.\n{error}"
            ) from error
        matrix = constraint.coefs
        undetermined = self.params.index[self.params.isna().to_numpy() & matrix.any(axis=0)]
        if len(undetermined):
            raise IdentificationError(undetermined_message(undetermined))
        cov = matrix @ self.cov_params().fillna(0).to_numpy() @ matrix.T
        return matrix @ self.params.fillna(0).to_numpy(), constraint.constants[:, 0], cov

    def _wald(self, r_matrix: Any) -> tuple[float, int]:
        effect, null, cov = self._restrictions(r_matrix)
        sd = np.sqrt(np.diag(cov))
        if (sd <= 0).any() or np.linalg.eigvalsh(cov / np.outer(sd, sd))[0] < 1e-12:
            raise IdentificationError(
                "The restrictions have a singular covariance: some repeat others, or there are "
                "more of them than clusters. Remove some, or use cov_type='HAC'."
            )
        t = (effect - null) / sd
        return float(t @ np.linalg.solve(cov / np.outer(sd, sd), t)), len(t)


def undetermined_message(names: Sequence[str]) -> str:
    """Why some coefficients are NaN."""
    return (
        f"No estimate for {listing(names)}: among the members of that group the term does not "
        "vary, or is collinear with others. Use fewer groups, or make the term common."
    )
