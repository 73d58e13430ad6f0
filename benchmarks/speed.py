"""Seconds from formula to standard errors, beside other packages on the same data in one run.

Rivals that are not installed are skipped: R with quantreg and flexmix, and groupedpaneldatamodels.
"""

import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import statsmodels.api as sm

import grouppanel as gp
from benchmarks._common import KEYS, arguments, print_table, seconds
from grouppanel import simulate

THREE = [[0.4, 1.6], [1, 1], [1.6, 0.4]]
HEADER = ["Task", "Program", "Seconds", "Times ours", "Accuracy"]

R_QUANTREG = """
library(quantreg)
parts <- split(d, d$entity)
seconds <- system.time(for (p in parts) summary(rq(y ~ x1 + x2, data = p), se = "nid"))[["elapsed"]]
cat(seconds)
"""
R_FLEXMIX = """
library(flexmix)
set.seed(0)
seconds <- system.time({
  for (v in c("y", "x1", "x2")) d[[v]] <- d[[v]] - ave(d[[v]], d$entity)
  fit <- stepFlexmix(y ~ x1 + x2 - 1 | entity, data = d, k = 3, nrep = 10, verbose = FALSE)
})[["elapsed"]]
cat(seconds, clusters(fit)[!duplicated(d$entity)])
"""


def fit(model_class, sample, n_groups=3):
    results = model_class(sample.formula, sample.data, **KEYS).fit(n_groups)
    assert np.isfinite(results.bse).all()
    return results


def entity_loop(model_class, sample, **options):
    """The first stage alone, from arrays."""
    columns = sample.data[["y", "x1", "x2"]].to_numpy().reshape(len(sample.groups), -1, 3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for rows in columns:
            try:
                _ = model_class(rows[:, 0], sm.add_constant(rows[:, 1:])).fit(**options).bse
            except np.linalg.LinAlgError:  # a separated logit
                continue


def in_r(script, sample):
    """The seconds and any labels that the script prints; None without R or the package."""
    if shutil.which("Rscript") is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        sample.data.to_csv(Path(folder) / "d.csv", index=False)
        code = f'd <- read.csv("d.csv")\n{script}'
        run = subprocess.run(["Rscript", "-e", code], cwd=folder, capture_output=True, text=True)
    if run.returncode:
        print(f"R failed: {run.stderr.strip().splitlines()[0]}", file=sys.stderr)
        return None
    elapsed, *labels = map(float, run.stdout.split())
    return elapsed, labels or None


def grouped_panel_data_models(sample):
    if find_spec("groupedpaneldatamodels") is None:
        return None
    from groupedpaneldatamodels import GroupedFixedEffects

    columns = sample.data[["y", "x1", "x2"]].to_numpy().reshape(len(sample.groups), -1, 3)
    start = time.perf_counter()
    fitted = GroupedFixedEffects(columns[:, :, :1], columns[:, :, 1:], 3, entity_effects=True).fit()
    elapsed, labels = time.perf_counter() - start, np.zeros(len(columns))
    for group, members in fitted.params["g"].items():
        labels[members] = group
    return elapsed, labels


def race(task, model_class, sample, rivals):
    ours, groups = seconds(partial(fit, model_class, sample), 5), fit(model_class, sample).groups
    yield [
        task,
        model_class.__name__,
        f"{ours:.3f}",
        1,
        f"{gp.metrics.accuracy(sample.groups[groups.index], groups):.3f}",
    ]
    for name, run in rivals.items():
        outcome = run(sample)
        if outcome is None:
            yield ["", name, "not installed", "", ""]
            continue
        elapsed, labels = outcome
        accuracy = (
            "" if labels is None else f"{gp.metrics.accuracy(sample.groups.to_numpy(), labels):.3f}"
        )
        yield ["", name, f"{elapsed:.2f}", f"{elapsed / ours:.1f}", accuracy]


def rivals():
    def loop(model_class, **options):
        return lambda sample: (
            seconds(partial(entity_loop, model_class, sample, **options), 2),
            None,
        )

    def rows():
        yield from race(
            "Quantile, N=1,000, T=100",
            gp.GroupedQuantReg,
            simulate.quantile(1000, 100),
            {
                "statsmodels loop, first stage only": loop(sm.QuantReg),
                "R quantreg loop with nid, first stage only": partial(in_r, R_QUANTREG),
            },
        )
        yield from race(
            "Logit, N=1,000, T=100",
            gp.GroupedLogit,
            simulate.logit(1000, 100),
            {"statsmodels loop, first stage only": loop(sm.Logit, disp=0)},
        )
        yield from race(
            "Least squares, N=1,000, T=40",
            gp.GroupedOLS,
            simulate.linear(1000, 40, slopes=THREE),
            {
                "R flexmix, 10 starts": partial(in_r, R_FLEXMIX),
                "groupedpaneldatamodels": grouped_panel_data_models,
            },
        )

    print_table(HEADER, rows())


def choosing():
    def row(model_class, generate, n, t):
        sample = generate(n, t)
        given, chosen = (seconds(partial(fit, model_class, sample, g), 5) for g in (3, None))
        return [
            model_class.__name__,
            f"{n:,} x {t}",
            f"{given:.3f}",
            f"{chosen:.3f}",
            f"{chosen / given:.1f}",
        ]

    models = [
        (gp.GroupedOLS, partial(simulate.linear, slopes=THREE), 40),
        (gp.GroupedLogit, simulate.logit, 100),
        (gp.GroupedQuantReg, simulate.quantile, 100),
    ]
    rows = (row(m, generate, *size) for m, generate, t in models for size in ((50, 30), (1000, t)))
    print_table(["Model", "N x T", "G given", "G chosen", "Ratio"], rows)


def importing():
    def row(module):
        run = partial(subprocess.run, [sys.executable, "-c", f"import {module}"], check=True)
        return [module, f"{seconds(run, 5):.2f}"]

    print_table(["Import", "Seconds"], map(row, ("grouppanel", "statsmodels.formula.api")))


PARTS = {part.__name__: part for part in (rivals, choosing, importing)}

if __name__ == "__main__":
    for part in arguments(__doc__, 1, PARTS).only:
        PARTS[part]()
