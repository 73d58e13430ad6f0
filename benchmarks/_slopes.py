"""Panels with any true slopes, for the benchmarks of adjusted intervals and of the verdict."""

import numpy as np
import pandas as pd
from scipy.special import expit


def in_groups(centres, n_entities, shares=None):
    """(N, p) slopes, with each entity's group drawn at random."""
    centres = np.reshape(centres, (len(centres), -1))
    return lambda rng: centres[rng.choice(len(centres), n_entities, p=shares)]


def panel(
    draw_slopes,
    n_periods,
    seed,
    *,
    errors="normal",
    scatter=0.0,
    unequal=False,
    unbalanced=False,
    common=False,
    telling=False,
):
    """y = a_i + x'b_i + e, with standard normal x, a and e, and the true slopes.

    ``scatter`` is the sd of the members around their group. ``unequal`` draws each entity's error
    sd from (0.5, 1.5), and ``unbalanced`` keeps from half to all of its rows. ``common`` adds
    0.5 z and time effects, both correlated with x. ``telling`` doubles x where the first slope
    is above one.
    """
    rng = np.random.default_rng(seed)
    slopes = draw_slopes(rng)
    slopes = slopes + scatter * rng.normal(size=slopes.shape)
    n, p = slopes.shape
    shape = (n, n_periods)
    x, z, shock = rng.normal(size=(p, *shape)), rng.normal(size=shape), rng.normal(size=n_periods)
    if telling:
        x = x * np.where(slopes[:, :1] > 1, 2, 1)
    if common:
        x, z = x + 0.5 * shock, z + 0.5 * x[0]
    index = (
        rng.normal(size=(n, 1)) + np.einsum("pnt,np->nt", x, slopes) + common * (0.5 * z + shock)
    )
    noise = rng.standard_t(3, shape) / np.sqrt(3) if errors == "t3" else rng.normal(size=shape)
    y = index + noise * (rng.uniform(0.5, 1.5, (n, 1)) if unequal else 1)
    if errors == "logit":
        y = 1.0 * (rng.uniform(size=shape) < expit(index))
    entity, time = np.indices(shape)
    columns = {"entity": entity, "time": time, "y": y, "z": z}
    columns |= {f"x{j + 1}": values for j, values in enumerate(x)}
    data = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    if unbalanced:
        data = data[(rng.uniform(size=shape) < rng.uniform(0.5, 1, (n, 1))).ravel()]
    formula = "y ~ " + " + ".join([f"x{j + 1}" for j in range(p)] + ["z"] * common)
    return formula, data, slopes
