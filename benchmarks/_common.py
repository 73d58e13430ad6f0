"""What the benchmark scripts share: options, seeded replications and Markdown tables."""

import argparse
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from grouppanel.exceptions import GroupPanelWarning

KEYS = {"entity": "entity", "time": "time"}
# Real panels that may not be redistributed lie beside the checkout, if at all.
DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def arguments(description, reps, parts=()):
    """The options of every script: --reps, --jobs and, if it has several, which parts to run."""
    warnings.simplefilter("ignore", GroupPanelWarning)  # they would break up the tables
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--reps", type=int, default=reps, help="samples for each row")
    parser.add_argument("--jobs", type=int, default=-1, help="joblib workers")
    if parts:
        parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    return parser.parse_args()


def replicate(function, reps, jobs=1):
    """``function(seed)`` for the seeds 0, 1, ..., reps - 1, as an array with one row for each."""
    quiet = partial(_quietly, function)
    return np.array(Parallel(jobs)(delayed(quiet)(seed) for seed in range(reps)), dtype=float)


def with_error(values, digits=3):
    """A mean with its Monte Carlo standard error."""
    values = np.asarray(values, dtype=float)
    error = values.std(ddof=1) / np.sqrt(len(values))
    return f"{values.mean():.{digits}f} ({error:.{digits}f})"


def seconds(function, repeat=3):
    """The least wall time of a few calls."""
    times = []
    for _ in range(repeat):
        start = time.perf_counter()
        _quietly(lambda _: function(), None)
        times.append(time.perf_counter() - start)
    return min(times)


def print_table(header, rows):
    """Markdown, a row at a time, since rows may take minutes."""
    print("\n| " + " | ".join(header) + " |\n|" + "---|" * len(header), flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def _quietly(function, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GroupPanelWarning)
        return function(seed)
