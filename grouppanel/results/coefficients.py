"""Coefficients with a covariance: the part of the results that statsmodels users know."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.wrapper import ResultsWrapper

from grouppanel._caller import warn
from grouppanel._checks import flag, integer
from grouppanel._typing import Floats
from grouppanel.checks.estimates import on_the_errors, undetermined
from grouppanel.exceptions import ConvergenceWarning, IdentificationError, OptionError
from grouppanel.fit import Fit
from grouppanel.formula.patsy_adapter import linear_restrictions
from grouppanel.inference.wald import wald_statistic
from grouppanel.report.tables.columns import Source
from grouppanel.results import intervals, tables
from grouppanel.results.nonlinear import NonlinearResults, delta_method, for_each_group
from grouppanel.text.document import Summary


class CoefficientResults(ResultsWrapper):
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

    _title: str
    _treatment_of_groups = "given the groups"

    # stargazer recognises results by the base class. None of its behaviour is wanted.
    __getattribute__ = object.__getattribute__
    __dir__ = object.__dir__

    @property
    def save(self) -> Any:
        raise AttributeError("Results have no file format. Store tidy() and groups as tables.")

    load = save

    bse, tvalues = property(intervals.bse), property(intervals.tvalues)
    pvalues, conf_int, tidy = property(intervals.pvalues), intervals.conf_int, intervals.tidy

    def __init__(self, model: Any, fit: Fit, coefficients: pd.DataFrame | None = None) -> None:
        table = fit.coefficients if coefficients is None else coefficients
        self._fit, self._terms = fit, table.drop(columns="estimate")
        self.params = table["estimate"].rename(None).copy()
        self.nobs, self.df_resid = fit.nobs, fit.refit.df_resid
        # Table packages pair model.exog_names with params, which differ between fits.
        self.model = copy.copy(model)
        self.model.exog_names = list(table.index)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._title}; print(results.summary()) shows it>"

    @property
    def cov_type(self) -> str:
        """The kind of covariance."""
        return self._fit.covariance.kind

    @property
    def converged(self) -> bool:
        """Whether every iteration met its tolerance."""
        return self._fit.converged

    @property
    def use_t(self) -> bool:
        """Whether tests use Student's t rather than the normal distribution."""
        return self._fit.covariance.df is not None

    @property
    def df_inference(self) -> float:
        """Degrees of freedom of the t distribution; infinite for the normal."""
        return np.inf if self._fit.covariance.df is None else self._fit.covariance.df

    @property
    def df_params(self) -> pd.Series:
        """Each coefficient's degrees of freedom: ``df_inference``, or fewer in a small group."""
        dfs = self._fit.covariance.dfs
        return pd.Series(self.df_inference if dfs is None else dfs, self.params.index, dtype=float)

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of ``params``.

        Returns
        -------
        pandas.DataFrame
        """
        known = self.params.notna().to_numpy()
        matrix = np.where(known & known[:, None], self._fit.covariance.matrix, np.nan)
        return pd.DataFrame(matrix, self.params.index, self.params.index)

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
        raise NotImplementedError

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

        effect, null, cov, df = self._restrictions(r_matrix)
        sd = np.sqrt(np.diag(cov))
        with np.errstate(divide="ignore", invalid="ignore"):  # an exact fit has no error
            t = (effect - null) / sd
        if np.isfinite(df):
            return ContrastResults(effect=effect, t=t, sd=sd, df_denom=df)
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

        effect, null, cov, df_denom = self._restrictions(r_matrix)
        statistic, df = wald_statistic(effect - null, cov), len(effect)
        if np.isfinite(df_denom) if use_f is None else use_f:
            df_denom = df_denom if np.isfinite(df_denom) else self.df_resid
            return ContrastResults(F=statistic / df, df_denom=df_denom, df_num=df)
        return ContrastResults(
            chi2=statistic, df_denom=df, statistic=statistic, distribution="chi2", dist_args=(df,)
        )

    def f_test(self, r_matrix: Any) -> Any:
        """Test linear restrictions jointly by F: short for ``wald_test(r_matrix, use_f=True)``.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As for ``t_test``; separate restrictions by commas.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return self.wald_test(r_matrix, use_f=True)

    def nonlinear(
        self, function: Callable[[pd.Series], Any], *, by_group: bool = False
    ) -> NonlinearResults:
        """A function of the coefficients, such as a long-run effect, by the delta method.

        Its errors treat the groups as ``bse`` does. To test whether two estimated groups differ,
        use ``selective_test``.

        Parameters
        ----------
        function : callable
            Takes a Series like ``params``, and returns a number, or a list, Series or dict of
            numbers, as in ``lambda b: b["x[G1]"] / (1 - b["lag(y)[G1]"])``.
        by_group : bool
            Call it for each group, with that group's and the common coefficients under their
            plain names, as in ``lambda b: b["x"] / (1 - b["lag(y)"])``.

        Returns
        -------
        NonlinearResults
            Prints as a table, and has ``params``, ``bse``, ``pvalues``, ``conf_int()``,
            ``cov_params()`` and ``tidy()``.
        """
        if not callable(function):
            raise OptionError(
                "function must take the coefficients and return numbers, as in "
                f"lambda b: 1 / b[{self.params.index[0]!r}]; got {function!r}."
            )
        if flag("by_group", by_group):
            function = for_each_group(function, self._terms)
        values, cov, used = delta_method(function, self.params, self.cov_params())
        groups = f", {self._treatment_of_groups}" * self._fit.selected
        df = self._fit.covariance.df_of(used)
        return NonlinearResults(values, cov, df, f"By the delta method{groups}.")

    table = tables.table

    def _table_sources(self) -> dict[str, tuple[Any, Source]]:
        return {"": (self, self._table_source)}

    @property
    def _table_source(self) -> Source:
        return Source(self._fit)

    def _restrictions(self, r_matrix: Any) -> tuple[Floats, Floats, Floats, float]:
        """R b, q, R V R' and the degrees of freedom, for the restrictions R b = q."""
        matrix, null = linear_restrictions(r_matrix, list(self.params.index))
        used = self.params[matrix.any(axis=0)]
        if used.hasnans:
            raise IdentificationError(str(undetermined(used.index[used.isna()])))
        if self.bse[matrix.any(axis=0)].hasnans:
            raise IdentificationError(
                "Time effects have no Driscoll-Kraay errors, nor any clustered by period, and a "
                "single cluster has no CR2 error. Use another cov_type."
            )
        cov = matrix @ self.cov_params().fillna(0).to_numpy() @ matrix.T
        df = min(map(self._df_of_contrast, matrix))
        return matrix @ self.params.fillna(0).to_numpy(), null, cov, df

    def _df_of_contrast(self, weights: Floats) -> float:
        """Welch's, for a sum of parts from different groups."""
        covariance = self._fit.covariance
        if covariance.dfs is None:
            return self.df_inference
        groups = self._terms["group"].fillna(0).to_numpy(int)
        parts = [weights * (groups == g) for g in np.unique(groups[weights != 0])]
        dfs = np.array([covariance.df_of(part != 0) for part in parts])
        variances = np.array([part @ np.nan_to_num(covariance.matrix) @ part for part in parts])
        spread = variances**2 @ (1 / dfs)
        if not spread > 0:
            return covariance.df_of(weights != 0)
        return float(min(variances.sum() ** 2 / spread, self.df_inference))

    def _with_covariance(
        self, cov_type: Any, cov_kwds: Any, maxlags: Any, n_jobs: Any, progress: Any
    ) -> Any:
        if maxlags is not None:
            cov_kwds = {**(cov_kwds or {}), "maxlags": integer("maxlags", maxlags, 0)}
        fit = self._fit
        request = fit.rules.request(fit.sample, fit.loss, cov_type, cov_kwds, n_jobs, progress)
        fit = replace(fit, covariance=fit.rules.covariance(request, fit))
        if not fit.covariance.converged:
            warn("The covariance reached an iteration limit.", ConvergenceWarning)
        for finding in on_the_errors(fit):
            finding.warn()
        return type(self)(self.model, fit)


def fit_behind(results: CoefficientResults) -> Fit:
    """For code that is handed results and not their fit. It is no attribute, to stay private."""
    return results._fit  # noqa: SLF001
