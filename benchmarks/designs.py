"""Staggered adoption with and without event time, and the size of Nickell's bias."""

from functools import partial

import numpy as np
import pandas as pd

import grouppanel as gp
from benchmarks._common import KEYS, arguments, print_table, replicate


def adopters(seed, gap):
    """60 entities over 30 periods, which adopt in period 8, in 22 or never.

    The effect is 0.2 at once and grows by 0.2 a period; half of each cohort gain ``gap`` more.
    """
    entity, time = np.indices((60, 30)).reshape(2, -1)
    start = np.array([8, 22, 99])[entity % 3]
    treated, exposure = 1.0 * (time >= start), (time - start).clip(0)
    y = treated * (0.2 + 0.2 * exposure + gap * (entity < 30))
    y += 0.5 * np.random.default_rng(seed).normal(size=len(y))
    columns = {"entity": entity, "time": time, "y": y, "treated": treated, "exposure": exposure}
    return pd.DataFrame(columns)


def staggered(event_time, gap, seed):
    """Whether G is right, the cohorts are named, and the intervals for the first effect cover."""
    formula, common = ("y ~ treated", None)
    if event_time:
        formula, common = "y ~ treated + C(exposure)", ["C(exposure)"]
    model = gp.GroupedOLS(formula, adopters(seed, gap), **KEYS, common=common, time_effects=True)
    results, truth = model.fit(), np.unique([0.2, 0.2 + gap])
    named = "follow the cohorts" in " ".join(str(results.summary()).split())
    if results.n_groups != len(truth):
        return False, named, np.nan
    low, high = results.adjusted().conf_int().to_numpy()[: len(truth)].T
    return True, named, np.mean((low <= truth) & (truth <= high))


def nickell(n_periods, seed):
    """The coefficient of lag(y), which is 0.5: plain, by the jackknife, and by GMM."""
    rng = np.random.default_rng(seed)
    y = rng.normal(size=(200, 1)) + rng.normal(size=(200, n_periods + 21))
    for t in range(1, y.shape[1]):
        y[:, t] += 0.5 * y[:, t - 1]
    entity, time = np.indices((200, n_periods + 1)).reshape(2, -1)
    data = pd.DataFrame({"entity": entity, "time": time, "y": y[:, 20:].ravel()})
    ols = gp.GroupedOLS("y ~ lag(y)", data, **KEYS)
    iv = gp.GroupedIV("y ~ [lag(y) ~ gmm(y, 2, 4, collapse=True)]", data, **KEYS)
    fits = ols.fit(1), ols.fit(1, bias_correction="jackknife"), iv.fit(1)
    return [results.params.iloc[0] for results in fits]


def row(name, function, options):
    samples = pd.DataFrame(replicate(function, options.reps, options.jobs))
    return [name, *("" if np.isnan(mean) else f"{mean:.2f}" for mean in samples.mean())]


if __name__ == "__main__":
    options = arguments(__doc__, 100, ["staggered", "nickell"])
    if "staggered" in options.only:
        designs = {
            "One effect; `treated` alone": (False, 0),
            "One effect; with event time": (True, 0),
            "Two groups, 1.5 apart; with event time": (True, 1.5),
        }
        print_table(
            ["Design", "G is right", "Said to follow the cohorts", "Covers"],
            (row(name, partial(staggered, *own), options) for name, own in designs.items()),
        )
    if "nickell" in options.only:
        print_table(
            ["Periods", "Least squares", "Jackknife", "GMM"],
            (row(t, partial(nickell, t), options) for t in (5, 10, 20, 30)),
        )
