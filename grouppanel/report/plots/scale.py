"""The range of an axis of estimates, which a few wild ones must not set."""

import numpy as np

from grouppanel._typing import Bools, Floats

# Our choices. At most this share of the estimates leaves the scale, and only if the others then
# get this many times the room.
_MOST_OFF, _GAIN = 0.05, 2.0
_FENCE = 3  # interquartile ranges, Tukey's "far out"
_PAD = 0.06


def off_scale(values: Floats) -> Bools:
    """The few values that would crush the rest."""
    low, middle, high = np.quantile(values, [0.25, 0.5, 0.75])
    reach = _FENCE * (high - low)
    far = (values < low - reach) | (values > high + reach)
    far[np.argsort(-np.abs(values - middle))[max(1, int(_MOST_OFF * len(values))) :]] = False
    return far & (0 < _GAIN * np.ptp(values[~far]) < np.ptp(values))


def limits(values: Floats, margins: Floats, zoom: bool) -> tuple[float, float]:
    """Room for the values and their margins; with ``zoom``, for all but the wild ones."""
    margins = np.nan_to_num(margins, posinf=0)
    if zoom:
        kept = ~off_scale(values)
        values, margins = values[kept], margins[kept]
        margins = np.minimum(margins, max(_FENCE * np.median(margins), np.ptp(values) / 2))
    low, high = float((values - margins).min()), float((values + margins).max())
    pad = _PAD * (high - low or abs(high) or 1)
    return low - pad, high + pad


def pinned(values: Floats, ends: tuple[float, float]) -> Floats:
    """Values beyond the axis are moved to just inside it."""
    inset = 0.3 * _PAD * (ends[1] - ends[0])
    return np.clip(values, ends[0] + inset, ends[1] - inset)
