"""The designs of Yu, Gu and Volgushev (section 4), Gu and Volgushev (section 5), and our own."""

from typing import Any

import numpy as np

from grouppanel._checks import flag, number_above
from grouppanel._typing import Floats, Ints
from grouppanel.exceptions import OptionError
from grouppanel.simulate._sample import Sample, equal_groups, long_frame, noise, pack, start

_QUANTILE_SLOPES = {
    1: [[0.1, 0.1], [0.2, 0.2], [0.3, 0.3]],
    2: [[0.1, 0.1], [0.2, 0.2], [3, 3], [3.1, 3.1]],
    4: [[-5, 1], [0, 1], [3, 1]],
}


def logit(
    n_entities: int = 60, n_periods: int = 30, *, slopes: Any = None, seed: Any = 0
) -> Sample:
    """The logit design of Yu, Gu and Volgushev. Entities that separate are kept.

    Parameters
    ----------
    n_entities, n_periods : int
    slopes : array_like, optional
        Two coefficients for each of some equal groups; by default (-4, 1), (0, 1) and (4, 1).
    seed : int or sequence of int

    Returns
    -------
    Sample
    """
    rng, shape = start(n_entities, n_periods, seed)
    slopes = _two_slopes([[-4, 1], [0, 1], [4, 1]] if slopes is None else slopes)
    labels = equal_groups(n_entities, len(slopes))
    x1, x2 = _correlated_regressors(rng, shape, 2, 0.2)
    index = 1 + slopes[labels, :1] * x1 + slopes[labels, 1:] * x2
    return _sample((index >= rng.logistic(size=shape)).astype(int), x1, x2, labels, slopes)


def probit(
    n_entities: int = 60, n_periods: int = 30, *, slopes: Any = None, seed: Any = 0
) -> Sample:
    """A probit with entity effects, and two standard normal regressors that move with them.

    Parameters
    ----------
    n_entities, n_periods : int
    slopes : array_like, optional
        Two coefficients for each of some equal groups; by default (-1, 0.5), (0, 0.5), (1, 0.5).
    seed : int or sequence of int

    Returns
    -------
    Sample
    """
    rng, shape = start(n_entities, n_periods, seed)
    slopes = _two_slopes([[-1, 0.5], [0, 0.5], [1, 0.5]] if slopes is None else slopes)
    labels, x1, x2, index = _with_entity_effects(rng, shape, slopes)
    return _sample((index >= rng.standard_normal(shape)).astype(int), x1, x2, labels, slopes)


def poisson(
    n_entities: int = 60,
    n_periods: int = 30,
    *,
    slopes: Any = None,
    rate: float = 3.0,
    overdispersion: float = 0.5,
    seed: Any = 0,
) -> Sample:
    """Counts with the effects and regressors of ``probit``, and a column ``exposure`` near one.

    Parameters
    ----------
    n_entities, n_periods : int
    slopes : array_like, optional
        Two coefficients for each of some equal groups; by default (-0.6, 0.3), (0, 0.3) and
        (0.6, 0.3).
    rate : float
        The typical mean count.
    overdispersion : float
        The variance is mu + ``overdispersion`` mu^2: negative binomial, or at zero Poisson.
    seed : int or sequence of int

    Returns
    -------
    Sample
        Fit it with ``exposure="exposure"``.
    """
    rng, shape = start(n_entities, n_periods, seed)
    slopes = _two_slopes([[-0.6, 0.3], [0, 0.3], [0.6, 0.3]] if slopes is None else slopes)
    labels, x1, x2, index = _with_entity_effects(rng, shape, slopes)
    exposure = rng.uniform(0.5, 1.5, shape)
    mean = number_above("rate", rate) * exposure * np.exp(index)
    if overdispersion != 0:
        mean *= rng.gamma(1 / number_above("overdispersion", overdispersion), overdispersion, shape)
    data = long_frame({"y": rng.poisson(mean), "x1": x1, "x2": x2, "exposure": exposure})
    return pack(data, "y ~ x1 + x2", labels, slopes, ["x1", "x2"])


def quantile(
    n_entities: int = 60,
    n_periods: int = 60,
    *,
    model: int = 1,
    slopes: Any = None,
    errors: str = "normal",
    seed: Any = 0,
) -> Sample:
    """The quantile designs of Yu, Gu and Volgushev with grouped slopes.

    Parameters
    ----------
    n_entities, n_periods : int
    model : {1, 2, 4}
        Model 1 has three close groups and Model 2 two pairs of them, both with errors whose scale
        is 0.5 x2. Model 4 has three distant groups. Their Model 3 is ``quantile_intercepts``.
    slopes : array_like, optional
        Two coefficients for each group, in place of the model's.
    errors : {"normal", "t3"}
    seed : int or sequence of int

    Returns
    -------
    Sample
    """
    rng, shape = start(n_entities, n_periods, seed)
    if model not in _QUANTILE_SLOPES:
        raise OptionError(
            f"model must be 1, 2 or 4, not {model!r}. Model 3 is quantile_intercepts."
        )
    slopes = _two_slopes(_QUANTILE_SLOPES[model] if slopes is None else slopes)
    effects = rng.uniform(size=(n_entities, 1)) if model == 1 else np.ones((n_entities, 1))
    error = noise(rng, errors, shape, unit=False)
    if model == 4:
        labels = equal_groups(n_entities, len(slopes))
        x1, x2 = _correlated_regressors(rng, shape, 1, np.sqrt(0.05))
    else:
        labels = rng.integers(len(slopes), size=n_entities)
        x1, x2 = 0.3 * effects + rng.standard_normal(shape), rng.uniform(size=shape)
        error *= 0.5 * x2
    y = effects + slopes[labels, :1] * x1 + slopes[labels, 1:] * x2 + error
    return _sample(y, x1, x2, labels, slopes)


def quantile_intercepts(
    n_entities: int = 30,
    n_periods: int = 30,
    *,
    scale_shift: bool = False,
    rho: float = 0.0,
    intercepts: Any = (1, 2, 3),
    errors: str = "normal",
    seed: Any = 0,
) -> Sample:
    """Grouped intercepts beside a common slope of one: the designs of Gu and Volgushev.

    Parameters
    ----------
    n_entities, n_periods : int
    scale_shift : bool
        Whether the errors are multiplied by 1 + 0.1 x.
    rho : float
        The loading of x on the intercept; the paper uses 0 and 0.5.
    intercepts : sequence of float
        One for each of some equal groups.
    errors : {"normal", "t3"}
    seed : int or sequence of int

    Returns
    -------
    Sample
        Fit it with ``common=["x"], intercept="grouped"``.
    """
    rng, shape = start(n_entities, n_periods, seed)
    levels = np.asarray(intercepts, dtype=float).reshape(-1, 1)
    labels = equal_groups(n_entities, len(levels))
    x = rho * levels[labels] + rng.standard_normal((n_entities, 1)) + rng.standard_normal(shape)
    scale = 1 + 0.1 * x * flag("scale_shift", scale_shift)
    y = levels[labels] + x + scale * noise(rng, errors, shape, unit=False)
    return pack(long_frame({"y": y, "x": x}), "y ~ x", labels, levels, ["Intercept"])


def _two_slopes(slopes: Any) -> Floats:
    slopes = np.atleast_2d(np.asarray(slopes, dtype=float))
    if slopes.shape[1:] != (2,):
        raise OptionError(
            f"slopes needs two coefficients for each group, not the shape {slopes.shape}."
        )
    return slopes


def _correlated_regressors(
    rng: np.random.Generator, shape: tuple[int, int], first_sd: float, second_sd: float
) -> tuple[Floats, Floats]:
    level = 0.5 + rng.standard_normal((shape[0], 1))
    return level + rng.normal(0, first_sd, shape), level + rng.normal(0, second_sd, shape)


def _with_entity_effects(
    rng: np.random.Generator, shape: tuple[int, int], slopes: Floats
) -> tuple[Ints, Floats, Floats, Floats]:
    """Labels, regressors and the linear predictor, for effects with a standard deviation of 0.4."""
    labels, effects = equal_groups(shape[0], len(slopes)), rng.normal(0, 0.4, (shape[0], 1))
    x1, x2 = effects / 2 + rng.standard_normal((2, *shape))
    return labels, x1, x2, effects + slopes[labels, :1] * x1 + slopes[labels, 1:] * x2


def _sample(y: Floats, x1: Floats, x2: Floats, labels: Ints, slopes: Floats) -> Sample:
    return pack(
        long_frame({"y": y, "x1": x1, "x2": x2}), "y ~ x1 + x2", labels, slopes, ["x1", "x2"]
    )
