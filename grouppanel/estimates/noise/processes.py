"""The dictionary of error processes: ARMA(2, 1), with or without white noise on top.

    e_t = a_t + w_t,   (1 - r_1 L)(1 - r_2 L) a_t = (1 + m L) u_t

In state-space form s_t = A s_(t-1) + (1, m)' u_t, and a_t is the first element of s_t.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from grouppanel import tuning
from grouppanel._typing import Floats, Ints

WHITE, DIFFERENCED_WHITE = 0, 1
_SHORTEST, _LONGEST = 8, 600  # the T that matter for that, and for the processes' scale

_AR1 = (-0.85, -0.6, -0.4, -0.2, -0.1, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.96, 1)
_AR2 = ((0.5, 0.3), (0.6, 0.6), (0.8, 0.4), (0.8, 0.8))
_SMOOTHER_THAN_WALKS = (0.15, 0.35, 0.55, 0.7, 0.8, 0.9, 1)  # the second root, beside one
_CYCLES = (0.7 * np.exp(1j), 0.8 * np.exp(0.5j), 0.92 * np.exp(0.25j))
_MASKED = ((0.7, 0.5), (0.9, 0.75), (0.9, 0.4), (1, 0.9), (1, 0.7), (1, 0.4), (1, 0.15))
# r_1, r_2, m, and the white noise's share of the variance within an entity.
_DICTIONARY = (
    (0, 0, 0, 0),
    (0, 0, -1, 0),
    *((r, 0, 0, 0) for r in _AR1),
    *((*roots, 0, 0) for roots in _AR2),
    *((1, r, 0, 0) for r in _SMOOTHER_THAN_WALKS),
    *((r, r.conjugate(), 0, 0) for r in _CYCLES),
    *((r, 0, 0, share) for r, share in _MASKED),
    *((1, 0.9, 0, share) for share in (0.2, 0.02)),
    *((1, 1, m, 0) for m in (-0.5, -0.85)),  # random walks with a drift
    *((r, 0, -1, 0) for r in (0.5, 0.8)),  # differences of stationary series
    *((0, 0, m, 0) for m in (-0.6, 0.5, 0.9)),
)


@dataclass(frozen=True)
class Processes:
    """K processes, each scaled to a variance of one around its mean in T periods.

    Attributes
    ----------
    transition, shock, stationary : (K, 2, 2)
        A, the covariance of (1, m)' u_t, and that of s_t.
    white : (K,)
        The variance of w_t.
    autocorrelation : (K,)
        That of the AR(1) which looks as smooth in T periods. A faint random walk's own is high.
    floor, ceiling : (K,)
        The limits on the variance along a level or a trend of unit length.
    """

    transition: Floats
    shock: Floats
    stationary: Floats
    white: Floats
    autocorrelation: Floats
    floor: Floats
    ceiling: Floats

    def __len__(self) -> int:
        return len(self.white)

    def over(self, steps: Ints) -> tuple[Floats, Floats]:
        """(S, K, 2, 2) each: A^g, and the covariance that the shocks before the last one add.

        A step g of zero starts a series, from the stationary distribution.
        """
        power = np.tile(np.eye(2), (len(steps), len(self), 1, 1)) * (steps > 0)[:, None, None, None]
        square = self.transition
        for bit in range(int(steps.max()).bit_length()):
            odd = (steps >> bit) % 2 == 1
            power[odd], square = power[odd] @ square, square @ square
        earlier = self.stationary - power @ self.stationary @ power.swapaxes(2, 3) - self.shock
        return power, earlier * (steps != 1)[:, None, None, None]


def dictionary(periods: float) -> Processes:
    """For series that span about so many periods."""
    return _dictionary(int(np.clip(periods, _SHORTEST, _LONGEST)))


@lru_cache(maxsize=32)
def _dictionary(periods: int) -> Processes:
    first, second, ma, share = np.array(_DICTIONARY, dtype=complex).T
    unit = min(1 - tuning.LOCAL_TO_UNITY / periods, tuning.LARGEST_ROOT)
    first, second = (np.where(root == 1, unit, root) for root in (first, second))
    transition = np.zeros((len(ma), 2, 2))
    transition[:, 0, 0], transition[:, 1, 0] = (first + second).real, -(first * second).real
    transition[:, 0, 1] = 1
    loading = np.column_stack([np.ones(len(ma)), ma.real])
    shock = loading[:, :, None] * loading[:, None, :]

    stationary = _stationary(transition[:, 0, 0], transition[:, 1, 0], ma.real)
    lagged, within = stationary, np.zeros(len(ma))
    for lag in range(1, periods):  # the mean of Var(e_s - e_t) / 2 over all pairs
        lagged = transition @ lagged
        pairs = 2 * (periods - lag) / (periods * (periods - 1))
        within += pairs * (stationary - lagged)[:, 0, 0]
    scale = ((1 - share.real) / within)[:, None, None]
    roughness = (scale * (stationary - transition @ stationary))[:, 0, 0] + share.real
    ar1 = np.flatnonzero((second == 0) & (ma == 0) & (share == 0))
    ar1 = ar1[roughness[ar1].argsort()]
    autocorrelation = np.interp(roughness, roughness[ar1], first.real[ar1])
    # No residuals show the lowest frequencies, where levels are; the spectrum is continued there.
    lowest = min(tuning.FADES_WITHIN / periods, tuning.HIGHEST_FREQUENCY)
    lag = np.exp(-1j * np.linspace(lowest, np.pi, 200))[:, None]
    spectrum = scale[:, 0, 0] * np.abs((1 + ma * lag) / (1 - first * lag) / (1 - second * lag)) ** 2
    # An AR(1) that fades at some rate has twice the spectrum at zero that it has at that frequency.
    limits = share.real + spectrum.min(axis=0), share.real + 2 * spectrum.max(axis=0)
    moments = scale * shock, scale * stationary, share.real
    return Processes(transition, *moments, autocorrelation, *limits)


def _stationary(ar1: Floats, ar2: Floats, ma: Floats) -> Floats:
    """(K, 2, 2), for unit shocks. The closed form stays accurate near a double unit root."""
    ar_variance = (1 - ar2) / ((1 + ar2) * (1 - ar1 - ar2) * (1 + ar1 - ar2))
    ar_first = ar1 / (1 - ar2)
    variance = ar_variance * (1 + ma**2 + 2 * ma * ar_first)
    first = (ar1 * variance + ma) / (1 - ar2)
    cross = ar2 * first + ma
    return np.array([[variance, cross], [cross, ar2**2 * variance + ma**2]]).transpose(2, 0, 1)
