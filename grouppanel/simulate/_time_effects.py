"""A design with grouped time effects."""

from typing import Any

import numpy as np

from grouppanel._checks import flag, integer
from grouppanel.exceptions import OptionError
from grouppanel.simulate._sample import (
    Sample,
    autoregress,
    equal_groups,
    long_frame,
    noise,
    pack,
    start,
)


def time_effects(
    n_entities: int = 100,
    n_periods: int = 7,
    *,
    n_groups: int = 3,
    amplitude: float = 1.5,
    slope_gap: float = 0.0,
    entity_effects: bool = False,
    errors: str = "normal",
    autocorrelation: float = 0.0,
    seed: Any = 0,
) -> Sample:
    """A panel whose groups follow different paths, with a regressor that follows them too.

    Parameters
    ----------
    n_entities, n_periods : int
    n_groups : int
        Of equal sizes.
    amplitude : float
        Group g's path is ``amplitude * cos(pi * g * (t - 1/2) / n_periods)``. While there are
        more periods than groups, any two paths are ``amplitude`` apart in root mean square.
    slope_gap : float
        Group g's slope on x is ``1 + slope_gap * (g - 1)``.
    entity_effects : bool
        Whether to add standard normal fixed effects, which x also follows.
    errors : {"normal", "t3", "chi2"}
        Each has variance one.
    autocorrelation : float
        An AR(1) coefficient for the errors.
    seed : int or sequence of int

    Returns
    -------
    Sample
        ``params`` has the slope in the column ``x``, then the paths in ``time[1]``, ....
    """
    rng, shape = start(n_entities, n_periods, seed)
    if not -1 < autocorrelation < 1:
        raise OptionError(f"autocorrelation must lie between -1 and 1, not {autocorrelation!r}.")
    numbers = np.arange(integer("n_groups", n_groups, 1))[:, None]
    labels = equal_groups(n_entities, n_groups)
    by_period = amplitude * np.cos(np.pi * (numbers + 1) * (np.arange(n_periods) + 0.5) / n_periods)
    slopes = 1 + slope_gap * numbers
    own = rng.standard_normal((n_entities, 1)) * flag("entity_effects", entity_effects)
    effects = by_period[labels] + own
    x = 0.5 * effects + rng.standard_normal(shape)
    error = autoregress(noise(rng, errors, shape, unit=True), autocorrelation)
    data = long_frame({"y": slopes[labels] * x + effects + error, "x": x})
    terms = ["x", *(f"time[{t + 1}]" for t in range(n_periods))]
    formula = "y ~ x" if entity_effects else "y ~ x - 1"
    return pack(data, formula, labels, np.hstack([slopes, by_period]), terms)
