"""How often a true null is rejected in a given group of few entities."""

from functools import partial

import numpy as np
import pandas as pd

import grouppanel as gp
from benchmarks._common import KEYS, arguments, print_table, replicate
from benchmarks._placebos import autoregressive

SIZES, OTHERS = (1, 2, 4, 8), 15
# The periods, the autocorrelation of x and the errors, and the kind of x.
DESIGNS = {
    "T=10": (10, 0, "normal"),
    "T=30": (30, 0, "normal"),
    "T=20, AR(0.6)": (20, 0.6, "normal"),
    "T=12, a step": (12, 0, "step"),
    "T=12, one row": (12, 0, "spike"),
}
MODELS = {"Least squares": gp.GroupedOLS, "Median": gp.GroupedQuantReg, "Logit": gp.GroupedLogit}


def rejections(model, design, seed):
    """One panel holds a group of each size, beside a large one."""
    (n_periods, rho, kind), rng = design, np.random.default_rng(seed)
    sizes = np.repeat([*SIZES, OTHERS], [*SIZES, OTHERS])
    entity, time = np.indices((len(sizes), n_periods))
    x, e = (autoregressive(rng.normal(size=time.shape), rho) for _ in "xe")
    date = rng.integers(2, n_periods - 2, (len(sizes), 1))
    x = {"normal": x, "step": 1.0 * (time >= date), "spike": 1.0 * (time == date)}[kind]
    y = 1.0 * (e > 0) if model is gp.GroupedLogit else e
    columns = {"entity": entity, "time": time, "x": x, "y": y, "size": sizes[entity]}
    data = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    results = model("y ~ x", data, **KEYS).fit(groups="size")
    pvalues = pd.Series(results.pvalues.to_numpy(), results.group_labels.to_numpy())
    return pvalues.reindex(SIZES) < 0.05


def cell(model, design, options):
    shares = replicate(partial(rejections, model, design), options.reps, options.jobs).mean(axis=0)
    return ", ".join(f"{share:.2f}" for share in shares)


if __name__ == "__main__":
    options = arguments(__doc__, 500)
    rows = (
        [name, *(cell(model, design, options) for model in MODELS.values())]
        for name, design in DESIGNS.items()
    )
    print_table(["Groups of 1, 2, 4 and 8", *MODELS], rows)
