"""Pairwise fusion: its accuracy, the size of its selective test, and its speed and memory.

Monte Carlo standard errors are in brackets.
"""

import tracemalloc
from functools import partial

import numpy as np

import grouppanel as gp
from benchmarks._common import KEYS, arguments, print_table, replicate, seconds, with_error

SLOPES = [[0.4, 1.6], [1, 1], [1.6, 0.4]]
SETTINGS = {
    "Default": {},
    "SCAD": {"method_kwds": {"penalty": "scad"}},
    "`refine=False`": {"refine": False},
    'The paper\'s: `refine=False, criterion="ic"`': {"refine": False, "criterion": "ic"},
}


def three_groups(n_entities, n_periods, seed):
    sample = gp.simulate.linear(n_entities, n_periods, slopes=SLOPES, seed=seed)
    return sample, gp.GroupedOLS(sample.formula, sample.data, **KEYS)


def true_slopes_accuracy(sample):
    """The share classified correctly by least squares at the true slopes."""
    data, terms = sample.data, list(sample.params.columns)
    within = data[["y", *terms]] - data.groupby("entity")[["y", *terms]].transform("mean")
    squares = (within[terms] @ sample.params.T).sub(within["y"], axis=0) ** 2
    return gp.metrics.accuracy(sample.groups, squares.groupby(data["entity"]).sum().idxmin(axis=1))


def scores(n_periods, seed):
    sample, model = three_groups(100, n_periods, seed)
    fits = [model.fit(method="fusion", **setting) for setting in SETTINGS.values()]
    fits.append(model.fit(method="kmeans"))
    rows = [(gp.metrics.accuracy(sample.groups, fit.groups), fit.n_groups == 3) for fit in fits]
    return [*rows, (true_slopes_accuracy(sample), np.nan)]


def accuracy(reps, jobs):
    """A sample takes five fits, so this part uses a quarter of the samples."""
    runs = [replicate(partial(scores, t), max(reps // 4, 2), jobs) for t in (20, 40)]
    rows = [
        [
            name,
            *(with_error(run[:, j, k]) if j < 5 or not k else "" for run in runs for k in (0, 1)),
        ]
        for j, name in enumerate([*SETTINGS, "k-means", "True slopes"])
    ]
    print_table(["N=100", "T=20: correct", "G = 3", "T=40: correct", "G = 3"], rows)


def searched(seed):
    sample, model = three_groups(60, 25, seed)
    fits = [
        model.fit(3, method="fusion", method_kwds={"theta": theta}) for theta in (None, "search")
    ]
    shares = [gp.metrics.accuracy(sample.groups, fit.groups) for fit in fits]
    return [*shares, fits[1].path["theta"][0]]


def search(reps, jobs):
    """A search takes up to a dozen paths, so this part uses a tenth of the samples."""
    default, found, thetas = replicate(searched, max(reps // 10, 2), jobs).T
    row = [with_error(default), with_error(found), *np.quantile(thetas, [0.5, 0, 1]).round(1)]
    print_table(
        ["Correct at theta = 3", "After the search", "Median theta", "Least", "Most"], [row]
    )


def null_pvalues(method, refine, seed):
    sample = gp.simulate.linear(30, 15, delta=0, seed=seed)
    model = gp.GroupedOLS(sample.formula, sample.data, **KEYS)
    try:
        results = model.fit(2, method=method, refine=refine)
    except gp.exceptions.IdentificationError:  # a path need not have two clusters
        return np.nan, np.nan
    naive = results.wald_test("x1[G1] = x1[G2], x2[G1] = x2[G2]").pvalue
    return results.selective_test(1, 2).pvalue, naive


def size(reps, jobs, method="fusion"):
    def row(refine):
        pvalues = replicate(partial(null_pvalues, method, refine), reps, jobs)
        selective, naive = pvalues[~np.isnan(pvalues[:, 0])].T
        rates = (selective < 0.05, selective, naive < 0.05)
        return [f"`refine={refine}`", len(naive), *map(with_error, rates)]

    header = ["", "Samples", "Rejected at 5%", "Mean p-value", "Rejected by the ordinary test"]
    print_table(header, map(row, (True, False)))


def speed(reps, jobs):
    def row(n_entities):
        fit = partial(three_groups(n_entities, 40, 0)[1].fit, method="fusion")
        elapsed = seconds(fit, 3 if n_entities < 1000 else 1)
        tracemalloc.start()
        results = fit()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return [
            f"{n_entities:,}",
            len(results.path),
            results.n_groups,
            f"{elapsed:.2f}",
            peak // 10**6,
        ]

    header = ["N", "Values of lambda", "Groups chosen", "Seconds", "Peak allocation, MB"]
    print_table(header, map(row, (200, 1000, 3000)))
    time_of_test("fusion")


def time_of_test(method):
    model = three_groups(60, 40, 0)[1]
    given, chosen = (
        seconds(lambda n=n: model.fit(n, method=method).selective_test(1, 2), 1) for n in (3, None)
    )
    print(f"\nA fit and a selective test, N=60: {given:.1f} s (G given), {chosen:.1f} s (chosen).")


PARTS = {part.__name__: part for part in (accuracy, search, size, speed)}

if __name__ == "__main__":
    options = arguments(__doc__, 200, PARTS)
    for part in options.only:
        PARTS[part](options.reps, options.jobs)
