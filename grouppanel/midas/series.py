"""What is done to one high-frequency series: seasonal adjustment, and forecasts of its end."""

from dataclasses import dataclass

import numpy as np

from grouppanel._typing import Floats, Ints

_SEASONAL_WINDOW = 7  # cycles; this and the trend's window are statsmodels' defaults
_CYCLES_FOR_DRIFT = 6  # our choice: with fewer cycles the seasonal is locally constant
_AR_ORDER, _ROWS_PER_LAG = 4, 10  # our choices: the most lags, and the rows that each needs


@dataclass(frozen=True)
class Seasonal:
    """The seasonal component of a series, from the tick ``first`` on."""

    first: int
    factors: Floats
    period: int

    @classmethod
    def of(cls, values: Floats, first: int, period: int, *, robust: bool) -> "Seasonal":
        """STL of a series without gaps. If ``robust``, a hurricane does not become a season."""
        from statsmodels.tsa.seasonal import STL

        trend = int(np.ceil(1.5 * period / (1 - 1.5 / _SEASONAL_WINDOW))) | 1
        stl = STL(
            values,
            period=period,
            seasonal=_SEASONAL_WINDOW,
            trend=trend,
            # With few cycles, a line through each season would take most of the noise with it.
            seasonal_deg=int(len(values) >= _CYCLES_FOR_DRIFT * period),
            robust=robust,
            trend_jump=-(-trend // 10),  # for speed, interpolate over a tenth of each window
            low_pass_jump=-(-period // 10),
        )
        return cls(first, np.asarray(stl.fit().seasonal), period)

    def at(self, ticks: Ints) -> Floats:
        """The factors; outside the span that was adjusted, those of its nearest cycle."""
        place, size = ticks - self.first, len(self.factors)
        later = size - self.period + (place - size) % self.period
        place = np.where(place < 0, place % self.period, np.where(place < size, place, later))
        return self.factors[place]


def without_gaps(values: Floats) -> tuple[Floats, int]:
    """From the first observation to the last, with gaps interpolated; and where that begins."""
    seen = np.flatnonzero(~np.isnan(values))
    return np.interp(np.arange(seen[0], seen[-1] + 1), seen, values[seen]), int(seen[0])


def continuation(values: Floats, steps: int, how: str) -> tuple[Floats, Floats]:
    """AR forecasts, and R with R R' their errors' covariance: s times the impulse responses."""
    constant, slopes = 0.0, np.ones(1)
    variance = float(np.mean(np.diff(values) ** 2)) if len(values) > 1 else 0.0
    order = min(_AR_ORDER, len(values) // _ROWS_PER_LAG)
    if how == "ar" and order:
        lagged = np.lib.stride_tricks.sliding_window_view(values, order + 1)[:, ::-1]
        means = lagged.mean(axis=0)
        now, before = lagged[:, 0] - means[0], lagged[:, 1:] - means[1:]
        fitted = np.linalg.lstsq(before, now, rcond=1e-10)[0]
        if np.abs(np.roots([1, *-fitted])).max() <= 1:  # else the last value is safer
            constant, slopes = means[0] - means[1:] @ fitted, fitted
            variance = ((now - before @ fitted) ** 2).sum() / (len(now) - order - 1)
    p = len(slopes)
    extended, response = np.pad(values[-p:], (0, steps)), np.zeros(p + steps)
    for t in range(p, p + steps):
        extended[t] = constant + slopes @ extended[t - p : t][::-1]
        response[t] = (t == p) + slopes @ response[t - p : t][::-1]
    distance = np.subtract.outer(np.arange(steps), np.arange(steps))
    return extended[p:], np.sqrt(variance) * np.tril(response[p:][np.abs(distance)])
