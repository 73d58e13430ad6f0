"""Difference GMM on Wan, Sun and Xu's dynamic design: accuracy, size and coverage."""

from functools import partial

import numpy as np

import grouppanel as gp
from benchmarks._common import KEYS, arguments, print_table, replicate, with_error
from grouppanel import simulate

FEW, ALL, PLAIN = "gmm(y, 2, 4, collapse=True)", "gmm(y, 2)", "lag(y, 2) + lag(y, 3)"


def model(data, instruments, **options):
    return gp.GroupedIV(f"y ~ x1 + x2 + [lag(y) ~ {instruments}]", data, **KEYS, **options)


def with_gaps(data, seed):
    return data[np.random.default_rng([seed, 1]).random(len(data)) > 0.05]


def by_true_slopes(sample, data):
    """Each entity's group with the least sum of squares in levels, beside its own intercept."""
    lagged = data.assign(time=data["time"] + 1)[["entity", "time", "y"]]
    rows = data.merge(lagged.rename(columns={"y": "lag(y)"}))
    resid = (rows[sample.params.columns] @ sample.params.T).sub(rows["y"], axis=0)
    return resid.groupby(rows["entity"]).var().idxmin(axis=1)


def shares_correct(design, gaps, seed):
    sample = simulate.dynamic(60, 30, **design, seed=seed)
    data = with_gaps(sample.data, seed) if gaps else sample.data
    found = [model(data, instruments).fit(3).groups for instruments in (FEW, PLAIN)]
    return [gp.metrics.accuracy(sample.groups, g) for g in (by_true_slopes(sample, data), *found)]


def accuracy(reps, jobs):
    designs = {
        "δ=0.6, κ=0.2": ({}, False),
        "The same, 5% of rows missing": ({}, True),
        "δ=0.4, κ=0.1": ({"delta": 0.4, "kappa": 0.1}, False),
    }
    rows = (
        [name, *map(with_error, replicate(partial(shares_correct, *design), reps, jobs).T)]
        for name, design in designs.items()
    )
    print_table(["Design (N=60, T=30)", "True slopes", "gmm()", "Lags 2 and 3, by 2SLS"], rows)


def rejections(n_periods, awkward, seed):
    """Of the test of a random pair of three fitted groups, where there is one."""
    data = simulate.dynamic(60, n_periods, delta=0, kappa=0, seed=seed).data
    options = {"common": ["x2"], "time_effects": True} if awkward else {}
    results = model(with_gaps(data, seed) if awkward else data, FEW, **options).fit(3)
    test = results.selective_test(*np.random.default_rng([seed, 2]).choice([1, 2, 3], 2, False))
    return test.pvalue < 0.05, test.naive_pvalue < 0.05


def size(reps, jobs):
    designs = {
        "T=30": (30, False),
        "T=30, gaps, a common term and time effects": (30, True),
        "T=10": (10, False),
    }
    rows = (
        [name, *map(with_error, replicate(partial(rejections, *design), reps, jobs).T)]
        for name, design in designs.items()
    )
    print_table(["One true group (N=60)", "Selective p < 0.05", "Naive p < 0.05"], rows)


def covered(results, truth):
    """The share of all coefficients, and of those of the lagged outcome."""
    limits = results.conf_int().to_numpy().T.reshape(2, *truth.shape)
    inside = (limits[0] <= truth.to_numpy()) & (truth.to_numpy() <= limits[1])
    return inside.mean(), inside[:, -1].mean()


def intervals(n_entities, n_periods, design, instruments, steps, seed):
    sample = simulate.dynamic(n_entities, n_periods, **design, seed=seed)
    results = model(sample.data, instruments).fit(3, steps=steps)
    return *covered(results, sample.params), *covered(results.adjusted(), sample.params)


def coverage(reps, jobs):
    close = {"delta": 0.4, "kappa": 0.1}
    designs = {
        "N=60, T=30, δ=0.6; three lags, collapsed": (60, 30, {}, FEW, 1),
        "The same, all lags, not collapsed": (60, 30, {}, ALL, 1),
        "N=300, T=15, δ=0.4; three lags, collapsed": (300, 15, close, FEW, 1),
        "The same, two steps": (300, 15, close, FEW, 2),
    }
    rows = (
        [name, *(f"{v:.2f}" for v in replicate(partial(intervals, *design), reps, jobs).mean(0))]
        for name, design in designs.items()
    )
    print_table(["Design", "Refit", "Its lag(y)", "Adjusted", "Its lag(y)"], rows)


def known_groups(correlation, seed):
    """Coverage with and without Windmeijer's correction, and the rejections of both tests."""
    sample = simulate.dynamic(300, 4, seed=seed)
    data = sample.data
    if correlation:  # an error of measurement in y makes the equation's errors MA(1)
        data["y"] += np.random.default_rng([seed, 1]).standard_normal(len(data))
    results = model(data, ALL).fit(groups=sample.groups, steps=2)
    errors = results, results.get_robustcov_results("nonrobust")
    tests = results.overid_test(), results.serial_test(2)
    return [covered(r, sample.params)[0] for r in errors] + [
        (t.pvalue < 0.05).mean() for t in tests
    ]


def tests(reps, jobs):
    rows = (
        [name, *map(with_error, replicate(partial(known_groups, correlation), reps, jobs).T)]
        for name, correlation in (("Valid", False), ("y is measured with error", True))
    )
    print_table(["Instruments", "Covers", "Uncorrected", "Hansen rejects", "m2 rejects"], rows)


PARTS = {"accuracy": accuracy, "size": size, "coverage": coverage, "tests": tests}

if __name__ == "__main__":
    options = arguments(__doc__, 200, PARTS)
    for part in options.only:
        PARTS[part](options.reps, options.jobs)
