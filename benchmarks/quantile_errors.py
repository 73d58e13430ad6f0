"""Quantile regression with entity effects: coverage, entity variances, and what they decide."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

import grouppanel as gp
from benchmarks._common import KEYS, arguments, print_table, replicate, with_error

PERIODS, QUANTILES = (10, 30, 60), (0.5, 0.75, 0.9)


def panel(n_entities, n_periods, design, seed):
    """Slopes of one on x1 and x2, at every quantile unless the scale moves with x2."""
    rng, shape = np.random.default_rng(seed), (n_entities, n_periods)
    effects = rng.standard_normal((n_entities, 1))
    x1, x2 = effects + rng.standard_normal(shape), rng.uniform(size=shape)
    errors = rng.standard_t(3, shape) if design == "t(3)" else rng.standard_normal(shape)
    if design == "scale 1 + x2":
        errors *= 1 + x2
    if design == "scale by entity":
        errors *= rng.lognormal(0, 0.7, (n_entities, 1))
    entity, time = np.indices(shape)
    columns = {"entity": entity, "time": time, "y": effects + x1 + x2 + errors, "x1": x1, "x2": x2}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def covers(n_periods, design, seed):
    model = gp.GroupedQuantReg("y ~ x1 + x2", panel(50, n_periods, design, seed), **KEYS)
    shares = []
    for q in QUANTILES:
        truth = np.array([1, 1 + stats.norm.ppf(q) * (design == "scale 1 + x2")])
        nid = model.fit(1, q=q)
        for results in (nid, nid.get_robustcov_results("cluster", {"density": "kernel"})):
            limits = results.conf_int()
            shares.append(((limits[0] < truth) & (truth < limits[1])).mean())
    return shares


def coverage(reps, jobs):
    cases = [*product(["normal"], PERIODS), *product(["t(3)", "scale 1 + x2"], PERIODS[:2])]
    header = [f"q={q}, {density}" for q, density in product(QUANTILES, ("nid", "kernel"))]
    rows = (
        [f"{design}, T={periods}"]
        + [with_error(run, 2) for run in replicate(partial(covers, periods, design), reps, jobs).T]
        for design, periods in cases
    )
    print_table(["Coverage of 95% intervals, N=50", *header], rows)


def bias(reps, jobs):
    def slope(n_periods):
        data = panel(50 * reps, n_periods, "scale 1 + x2", 0)
        results = gp.GroupedQuantReg("y ~ x1 + x2", data, **KEYS).fit(1, q=0.9)
        return f"{results.params.iloc[1]:.2f} ({results.bse.iloc[1]:.2f})"

    header = [f"Slope of x2 at q=0.9, N={50 * reps:,}", *(f"T={t}" for t in PERIODS), "truth"]
    print_table(header, [["scale 1 + x2", *map(slope, PERIODS), f"{1 + stats.norm.ppf(0.9):.2f}"]])


def entities(reps, jobs):
    def ratio(design, n_periods, q):
        model = gp.GroupedQuantReg("y ~ x1 + x2", panel(5 * reps, n_periods, design, 0), **KEYS)
        results = model.fit(1, q=q, cov_kwds={"density": "kernel"})
        z = (results.entity_params - results.entity_params.mean()) / results.entity_bse
        return f"{np.sqrt((z**2).to_numpy().mean()):.2f}"

    designs = ("normal", "t(3)", "scale 1 + x2", "scale by entity")
    rows = (
        [design, *(", ".join(ratio(design, periods, q) for q in QUANTILES) for periods in PERIODS)]
        for design in designs
    )
    header = ["Scatter over entity_bse, at q = 0.5, 0.75, 0.9", *(f"T={t}" for t in PERIODS)]
    print_table(header, rows)


def groups_found(number, n_entities, n_periods, seed):
    sample = gp.simulate.quantile(n_entities, n_periods, model=number, seed=seed)
    data, n_groups = sample.data, len(sample.params)
    fit = partial(
        gp.GroupedQuantReg(sample.formula, data, **KEYS).fit, cov_kwds={"density": "kernel"}
    )
    default = fit()
    fits = default if default.n_groups == n_groups else fit(n_groups)
    fits = fits, fit(n_groups, method="clusterwise")
    # With the true slopes, each entity takes the group with the least check loss.
    losses = {}
    for group, slopes in sample.params.iterrows():
        resid = data["y"] - data[["x1", "x2"]] @ slopes
        losses[group] = (resid - resid.groupby(data["entity"]).transform("median")).abs()
    limit = pd.DataFrame(losses).groupby(data["entity"]).sum().idxmin(axis=1)
    found = [*(results.groups for results in fits), limit]
    accuracies = [gp.metrics.accuracy(sample.groups, groups) for groups in found]
    return default.n_groups == n_groups, default.n_groups > n_groups, *accuracies


def grouping(reps, jobs):
    # The last two are Yu, Gu and Volgushev's accuracies for spectral and for Zhang, Wang and Zhu.
    cases = [(1, 60, 60, "0.964, 0.920"), (2, 40, 40, "0.942, 0.824"), (4, 60, 15, "")]
    rows = (
        [f"Model {number}, N={n}, T={periods}"]
        + list(map(with_error, replicate(partial(groups_found, number, n, periods), reps, jobs).T))
        + [paper]
        for number, n, periods, paper in cases
    )
    accuracies = ["accuracy: default", "clusterwise", "true slopes", "paper: spectral, clusterwise"]
    print_table(["Grouped slopes", "right G", "too many", *accuracies], rows)


PARTS = {"coverage": coverage, "bias": bias, "entities": entities, "grouping": grouping}

if __name__ == "__main__":
    options = arguments(__doc__, 100, PARTS)
    for part in options.only:
        PARTS[part](options.reps, options.jobs)
