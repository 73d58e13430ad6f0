"""A mixed-frequency regression for one time series."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import count
from grouppanel.data.columns import as_frame
from grouppanel.data.formula import ParsedFormula
from grouppanel.data.panel import Layout
from grouppanel.data.reader import Specification
from grouppanel.exceptions import IdentificationError
from grouppanel.midas.model import MixedFrequencyModel
from grouppanel.midas.smooth_loss import SmoothLoss, with_penalty_rows
from grouppanel.models import screening
from grouppanel.results.midas_single import MIDASResults, series_covariance
from grouppanel.results.rows import RawFit

_ENTITY, _NAME, _TIME = "_series", "series", "period"


class MIDAS(MixedFrequencyModel):
    """A regression of one series on others of a higher frequency, by least squares.

    Parameters
    ----------
    formula : str
        With at least one term ``midas(expr, ...)``, whose options ``GroupedMIDAS`` lists. It sees
        the caller's variables, ``np``, ``lag(x, k=1)`` and ``diff(x, k=1)``.
    data : DataFrame or Series
        One row for each period.
    time : str, optional
        Its time column. By default its index.
    high_freq : DataFrame, Series or a list of them
        One row for each day, week or month, and one frame for each frequency.
    high_freq_time : str or list of str, optional
        Its time column. By default its index, or the column named by ``time``.
    horizon : int
        The outcome is that many periods later than all the regressors.
    weights : str, optional
        A column that multiplies each row's loss.
    missing : {"drop", "raise"}

    References
    ----------
    Rho, Liu and Ahn (2021). Revealing cluster structures based on mixed sampling frequencies,
    section 2.

    Examples
    --------
    >>> import grouppanel as gp
    >>> sample = gp.simulate.midas(seed=1)
    >>> model = gp.MIDAS("y ~ midas(x)", sample.data, time="time", high_freq=sample.high_freq)
    >>> len(model.fit().midas_weights())
    20
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        time: Any = None,
        high_freq: Any,
        high_freq_time: Any = None,
        horizon: int = 0,
        weights: str | None = None,
        missing: str = "drop",
    ) -> None:
        self._time = time
        frame = self._as_panel(data)
        if time is None:
            time = _TIME if frame.index.name is None else frame.index.name
        parsed = ParsedFormula.of(formula)
        super().__init__(
            self._prepare(formula, ([], time), high_freq, high_freq_time, horizon),
            frame,
            entity=_ENTITY,
            time=time,
            intercept="grouped" if parsed.intercept and not parsed.entity_effects else "individual",
            weights=weights,
            missing=missing,
        )
        self.formula = formula

    def __repr__(self) -> str:
        return f"<MIDAS: {self.formula}; {count(self._panel.n_rows, 'period')}>"

    def fit(
        self, *, cov_type: str = "HAC", cov_kwds: Mapping[str, Any] | None = None
    ) -> MIDASResults:
        """Estimate the model.

        Parameters
        ----------
        cov_type : {"HAC", "robust", "nonrobust"}
            The default is Newey-West.
        cov_kwds : dict, optional
            ``maxlags`` for "HAC". By default Newey and West's rule, and at least the horizon.

        Returns
        -------
        MIDASResults
        """
        panel = self._panel
        refit = self._loss.refit(panel, Layout.pooled(panel))
        raw = RawFit(self._data, self._loss, panel, refit, np.ones(1, dtype=bool), None, 0)
        return MIDASResults(self, raw, series_covariance(raw, cov_type, cov_kwds, self.horizon))

    def _as_panel(self, data: Any) -> pd.DataFrame:
        """The rows as those of one entity."""
        frame = as_frame(data.to_frame() if isinstance(data, pd.Series) else data)
        unnamed = {_TIME: frame.index} if self._time is None and frame.index.name is None else {}
        return frame.assign(**{_ENTITY: _NAME}, **unnamed)

    def _load(self, spec: Specification, frame: pd.DataFrame) -> None:
        self._data, self._panel = data, panel = self._read(spec, frame)
        self.endog_names, self.exog_names = data.outcome_name, data.names["grouped"]
        if data.time_effects:
            raise IdentificationError("Time effects would fit one series exactly. Remove them.")
        penalty = np.zeros(len(panel.grouped))
        if isinstance(self._loss, SmoothLoss):
            # Any penalty determines the rough part; this one is on the scale of the columns.
            penalty = self._loss.roughness.any(axis=0) * panel.grouped.var(axis=1)
        free = int((penalty == 0).sum())
        if panel.n_rows <= free:
            raise IdentificationError(
                f"The model has {count(free, 'coefficient')} and only "
                f"{count(panel.n_rows, 'complete period')}. Lower degree= or harmonics=, or use "
                "smooth=True."
            )
        screening.check_terms(data, with_penalty_rows(panel, penalty)[0])
