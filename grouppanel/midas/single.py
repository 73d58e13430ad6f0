"""A mixed-frequency regression for one time series."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import count, one_of
from grouppanel.data.columns import as_frame
from grouppanel.data.panel import Panel
from grouppanel.exceptions import IdentificationError
from grouppanel.formula.terms import ParsedFormula
from grouppanel.inference.covariance.base import Covariance, CovarianceInputs, CovarianceType
from grouppanel.inference.covariance.hac import HAC, default_lags
from grouppanel.inference.covariance.registry import CovarianceRules
from grouppanel.losses.base import Loss
from grouppanel.midas.model import MixedFrequencyModel
from grouppanel.midas.results.classes import MIDASResults
from grouppanel.midas.smooth_loss import SmoothLoss, with_penalty_rows
from grouppanel.models import screening
from grouppanel.models.options import FitOptions
from grouppanel.sample.estimation import EstimationSample
from grouppanel.sample.reader import PanelData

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
    freq : str, number or pandas offset, optional
        The calendar of ``data``, as in "Q" or "Y-JUN". By default it is found from the times.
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
        freq: Any = None,
        high_freq: Any,
        high_freq_time: Any = None,
        horizon: int = 0,
        weights: str | None = None,
        missing: str = "drop",
    ) -> None:
        self._as_frame = partial(_as_one_entity, time)
        frame = self._as_frame(data)
        if time is None:
            time = _TIME if frame.index.name is None else frame.index.name
        parsed = ParsedFormula.of(formula)
        super().__init__(
            self._prepare(formula, ([], time), high_freq, high_freq_time, horizon),
            frame,
            entity=_ENTITY,
            time=time,
            freq=freq,
            intercept="grouped" if parsed.intercept and not parsed.entity_effects else "individual",
            weights=weights,
            missing=missing,
        )
        self.formula, self._rules = formula, _SeriesRules(self.horizon)

    def __repr__(self) -> str:
        return f"<MIDAS: {self.formula}; {count(self._sample.panel.n_rows, 'period')}>"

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
        return MIDASResults(self, self._fit(FitOptions(1, cov_type=cov_type, cov_kwds=cov_kwds)))

    def _screen(self, data: PanelData, panel: Panel, loss: Loss) -> EstimationSample:
        if data.time_effects:
            raise IdentificationError("Time effects would fit one series exactly. Remove them.")
        penalty = np.zeros(len(panel.grouped))
        if isinstance(loss, SmoothLoss):
            # Any penalty determines the rough part; this one is on the scale of the columns.
            penalty = loss.roughness.any(axis=0) * panel.grouped.var(axis=1)
        free = int((penalty == 0).sum())
        if panel.n_rows <= free:
            raise IdentificationError(
                f"The model has {count(free, 'coefficient')} and only "
                f"{count(panel.n_rows, 'complete period')}. Lower degree= or harmonics=, or use "
                "smooth=True."
            )
        varying = screening.check_terms(data, with_penalty_rows(panel, penalty)[0])
        entities, terms = data.index.entities, data.names["grouped"]
        return EstimationSample(
            panel, entities, terms, [], varying, {}, data, as_frame=self._as_frame
        )


def _as_one_entity(time: Any, data: Any) -> pd.DataFrame:
    frame = as_frame(data.to_frame() if isinstance(data, pd.Series) else data)
    unnamed = {_TIME: frame.index} if time is None and frame.index.name is None else {}
    return frame.assign(**{_ENTITY: _NAME}, **unnamed)


@dataclass
class _SeriesRules(CovarianceRules):
    """The covariances that suit one series, whose errors overlap if it has a horizon."""

    horizon: int

    def find(self, cov_type: Any) -> CovarianceType:
        return super().find(one_of("cov_type", cov_type, ("HAC", "robust", "nonrobust")))

    def estimate(self, kind: CovarianceType, inputs: CovarianceInputs) -> Covariance:
        if kind is not HAC:
            return kind.estimate(inputs)
        lags = inputs.options.get(
            "maxlags", max(default_lags(inputs.fit.panel.n_rows), self.horizon)
        )
        found = kind.estimate(replace(inputs, options={"maxlags": lags}))
        note = f"Standard errors are Newey-West, with {count(lags, 'lag')}."
        return replace(found, notes=(note, *found.notes[1:]))
