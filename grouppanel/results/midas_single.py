"""The results of a mixed-frequency regression for one series."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import count, integer, one_of
from grouppanel.inference.covariance.base import Covariance, CovarianceChoice, default_lags
from grouppanel.midas.rolling import MidasResults
from grouppanel.report.document import Block, number
from grouppanel.results.coefficients import Facts
from grouppanel.results.linear import LeastSquaresFit
from grouppanel.results.rows import RawFit


class MIDASResults(MidasResults, LeastSquaresFit):
    """The results of ``MIDAS.fit``.

    A midas term's first coefficient, ``[sum]``, is the sum of its weights; the others give their
    shape.
    """

    def __init__(self, model: Any, raw: RawFit, covariance: Covariance) -> None:
        params = pd.Series(raw.refit.estimated, raw.data.names["grouped"])
        super().__init__(
            model,
            params,
            covariance,
            nobs=raw.panel.n_rows,
            df_resid=raw.refit.df_resid,
            converged=True,
        )
        self._raw, self._refit_options = raw, {"cov_type": "nonrobust"}

    @property
    def aic(self) -> float:
        """Akaike's criterion as in statsmodels, with smoothed weights at their effective number."""
        return 2 * self.df_model - 2 * self.llf

    @property
    def bic(self) -> float:
        """Schwarz's criterion, counted in the same way."""
        return float(np.log(self.nobs) * self.df_model - 2 * self.llf)

    def get_robustcov_results(  # type: ignore[override]
        self,
        cov_type: str = "HAC",
        cov_kwds: Mapping[str, Any] | None = None,
        *,
        maxlags: int | None = None,
    ) -> "MIDASResults":
        """The same fit with another covariance.

        Parameters
        ----------
        cov_type, cov_kwds
            As for ``fit``.
        maxlags : int, optional
            Short for ``cov_kwds={"maxlags": ...}``, as statsmodels spells it.

        Returns
        -------
        MIDASResults
        """
        if maxlags is not None:
            cov_kwds = {**(cov_kwds or {}), "maxlags": integer("maxlags", maxlags, 0)}
        results = copy.copy(self)
        results._covariance = series_covariance(self._raw, cov_type, cov_kwds, self.model.horizon)
        return results

    def _rows(self, data: Any) -> pd.DataFrame:
        return self.model._as_panel(data)

    def _presented(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.droplevel(0).drop(columns="n_groups", errors="ignore")

    def _title(self) -> str:
        return "MIDAS Regression Results"

    def _facts(self) -> tuple[Facts, Facts]:
        index = self._raw.data.index
        first, last = index.times[index.time[self._raw.panel.rows[[0, -1]]]]
        span = " to ".join(str(time).removesuffix(" 00:00:00") for time in (first, last))
        left = [
            *self._model_facts(),
            ("Sample:", span),
            ("No. Observations:", f"{self.nobs:,}"),
            ("Df Residuals:", f"{self.df_resid:,}"),
            ("Covariance Type:", self.cov_type),
        ]
        right = [
            ("R-squared:", f"{self.rsquared:.3f}"),
            ("Adj. R-squared:", f"{self.rsquared_adj:.3f}"),
            ("Root MSE:", number(np.sqrt(self.scale))),
            ("Log-Likelihood:", f"{self.llf:.2f}"),
            ("AIC:", f"{self.aic:.2f}"),
            ("BIC:", f"{self.bic:.2f}"),
        ]
        return left, right

    def _block(self, title: str, rows: pd.DataFrame, alpha: float, caption: str = "") -> Block:
        return super()._block(title, self._without_modes(rows), alpha, caption)

    def _notes(self) -> list[str]:
        return [*self._midas_notes(), *self._row_notes(), *super()._notes()]


def series_covariance(raw: RawFit, cov_type: Any, cov_kwds: Any, horizon: int) -> Covariance:
    """A covariance that suits one series, whose errors overlap if it has a horizon."""
    kind = one_of("cov_type", cov_type, ("HAC", "robust", "nonrobust"))
    choice = CovarianceChoice.of(kind, cov_kwds, raw.loss)
    if kind != "HAC":
        return raw.covariance(choice, 1, False)
    lags = choice.options.get("maxlags", max(default_lags(raw.panel.n_rows), horizon))
    covariance = raw.covariance(replace(choice, options={"maxlags": lags}), 1, False)
    note = f"Standard errors are Newey-West, with {count(lags, 'lag')}."
    return replace(covariance, notes=(note, *covariance.notes[1:]))
