"""The designs of Wan, Sun and Xu, section 5.1."""

from typing import Any

import numpy as np

from grouppanel._checks import integer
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


def linear(
    n_entities: int = 60,
    n_periods: int = 15,
    *,
    delta: float = 0.6,
    n_regressors: int = 2,
    slopes: Any = None,
    errors: str = "normal",
    autocorrelation: float = 0.0,
    unequal_variances: bool = False,
    seed: Any = 0,
) -> Sample:
    """A static panel with entity effects: DGPs 1 to 3, 5 and 6 of Wan, Sun and Xu.

    Parameters
    ----------
    n_entities, n_periods : int
    delta : float
        The separation of three equal groups. With two regressors their slopes are (1 - delta, 1),
        (1, 1 + sqrt(3) delta) and (1 + delta, 1). Zero gives one group.
    n_regressors : int
        2 for DGPs 1 to 3, 4 for DGP 5 and 6 for DGP 6.
    slopes : array_like, optional
        Your own coefficients, group by regressor, in place of ``delta`` and ``n_regressors``.
    errors : {"normal", "t3", "chi2"}
        DGP 1, 2 or 3. Each has variance one.
    autocorrelation : float
        An AR(1) coefficient for the regressors and the errors.
    unequal_variances : bool
        Whether each entity's errors are scaled by its own draw from U(0.5, 2).
    seed : int or sequence of int

    Returns
    -------
    Sample
    """
    rng, shape = start(n_entities, n_periods, seed)
    if not -1 < autocorrelation < 1:
        raise OptionError(f"autocorrelation must lie between -1 and 1, not {autocorrelation!r}.")
    if slopes is None:
        p = integer("n_regressors", n_regressors, 2)
        first = np.arange(p) < p // 2
        lift = np.sqrt(3) if p == 2 else 1
        slopes = (
            1 + delta * np.array([-1.0 * first, lift * ~first, first]) if delta else np.ones((1, p))
        )
    slopes = np.atleast_2d(np.asarray(slopes, dtype=float))
    labels = equal_groups(n_entities, len(slopes))
    effects = rng.standard_normal((n_entities, 1))
    x = 0.2 * effects + autoregress(rng.standard_normal((slopes.shape[1], *shape)), autocorrelation)
    error = autoregress(noise(rng, errors, shape, unit=True), autocorrelation)
    if unequal_variances:
        error *= rng.uniform(0.5, 2, (n_entities, 1))
    y = np.einsum("pnt,np->nt", x, slopes[labels]) + effects + error
    terms = [f"x{j + 1}" for j in range(len(x))]
    data = long_frame({"y": y, **dict(zip(terms, x, strict=True))})
    return pack(data, "y ~ " + " + ".join(terms), labels, slopes, terms)


def dynamic(
    n_entities: int = 60,
    n_periods: int = 15,
    *,
    delta: float = 0.6,
    kappa: float = 0.2,
    seed: Any = 0,
) -> Sample:
    """An AR(1) panel with two exogenous regressors: DGP 4 of Wan, Sun and Xu.

    Three earlier periods, numbered -2 to 0, are included, so that ``n_periods`` rows remain for
    each entity once the instruments have been lagged.

    Parameters
    ----------
    n_entities, n_periods : int
    delta : float
        The separation of the slopes, as in ``linear``.
    kappa : float
        The autoregressive coefficients are 0.6 - kappa, 0.6 and 0.6 + kappa. With ``delta`` and
        ``kappa`` zero there is one group.
    seed : int or sequence of int

    Returns
    -------
    Sample
        Its formula is for ``GroupedIV``.
    """
    rng, _ = start(n_entities, n_periods, seed)
    params = np.array(
        [[1 - delta, 1, 0.6 - kappa], [1, 1 + np.sqrt(3) * delta, 0.6], [1 + delta, 1, 0.6 + kappa]]
    )
    params = params if delta or kappa else params[:1]
    labels = equal_groups(n_entities, len(params))
    own, burn_in = params[labels], 50
    effects = rng.standard_normal(n_entities)
    x1, x2, y = rng.standard_normal((3, n_entities, burn_in + n_periods + 3))
    y += own[:, :1] * x1 + own[:, 1:2] * x2
    for t in range(1, y.shape[1]):
        y[:, t] += own[:, 2] * y[:, t - 1] + effects * (1 - own[:, 2])
    data = long_frame({"y": y[:, burn_in:], "x1": x1[:, burn_in:], "x2": x2[:, burn_in:]}, -2)
    formula = "y ~ x1 + x2 + [lag(y) ~ lag(y, 2) + lag(y, 3)]"
    return pack(data, formula, labels, params, ["x1", "x2", "lag(y)"])
