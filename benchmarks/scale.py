"""Time and peak memory at up to 100,000 entities, each case in a fresh process. Needs Unix."""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd

import grouppanel as gp
from benchmarks._common import KEYS, arguments, print_table

MODELS = {"ols": gp.GroupedOLS, "logit": gp.GroupedLogit, "quantile": gp.GroupedQuantReg}
SLOPES = np.array([[-1, 0.5, 0.5], [0, 0.5, -0.5], [1, -0.5, 0.5]])


def measure(name, n_entities, longest=50):
    """Seconds, peak gigabytes (the data included) and accuracy, with T=50 and p=3."""
    rng = np.random.default_rng(0)
    lengths = np.append(longest, np.full(n_entities - 1, 50))
    entity = np.repeat(np.arange(n_entities), lengths)
    data = pd.DataFrame({"entity": entity, "y": rng.normal(0, 0.5, n_entities)[entity]})
    data["time"] = data.groupby("entity").cumcount()
    for j in range(3):
        data[f"x{j + 1}"] = rng.standard_normal(len(data))
        data["y"] += SLOPES[entity % 3, j] * data[f"x{j + 1}"]
    data["y"] += rng.logistic(size=len(data))
    if name == "logit":
        data["y"] = data["y"] > 0
    start = time.perf_counter()
    results = MODELS[name]("y ~ x1 + x2 + x3", data, **KEYS).fit(3)
    assert results.converged and np.isfinite(results.bse).all()
    elapsed = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    return (
        elapsed,
        peak / 1e9,
        gp.metrics.accuracy(results.groups.index % 3, results.groups.to_numpy()),
    )


def alone(*case):
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(measure, *case).result()


def row(name):
    small, large, lopsided = alone(name, 10_000), alone(name, 100_000), alone(name, 10_000, 50_000)
    cells = [f"{case[0]:.1f} s, {case[1]:.2f} GB" for case in (small, large, lopsided)]
    return [
        MODELS[name].__name__,
        *cells[:2],
        f"{large[0] / small[0]:.1f}",
        f"{large[2]:.3f}",
        cells[2],
    ]


if __name__ == "__main__":
    header = [
        "Model",
        "N=10,000",
        "N=100,000",
        "Ratio of times",
        "Accuracy",
        "N=10,000, one with T=50,000",
    ]
    print_table(header, map(row, arguments(__doc__, 1, MODELS).only))
