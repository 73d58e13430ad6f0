"""BlockedOLS beside the tables of Cytrynbaum (2020): python -m benchmarks.blocked."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

import grouppanel as gp
from benchmarks._common import KEYS, arguments, print_table, replicate, seconds, with_error

AR, HK = "ar1", "heteroskedastic"
SIGNS = [[-1], [1]]
# The paper's coverage, parameter MSE and cluster loss.
TABLE_1 = {
    (1.57, AR): (0.90, 0.047, 0.044),
    (1.57, HK): (0.89, 0.053, 0.050),
    (1.26, AR): (0.86, 0.055, 0.074),
    (0.94, AR): (0.75, 0.059, 0.13),
    (0.63, AR): (0.53, 0.058, 0.22),
    (0.31, AR): (0.25, 0.052, 0.37),
}
TABLE_2 = {
    (50, 5): (0.761, 0.154, 0.134),
    (50, 10): (0.873, 0.051, 0.046),
    (50, 20): (0.916, 0.009, 0.007),
    (250, 5): (0.756, 0.133, 0.123),
    (250, 20): (0.935, 0.007, 0.007),
}
# The same, then Table 4's parameter MSE with one block.
TABLE_3 = {
    (1, 2): (0.90, 0.026, 0.035, 0.027),
    (2, 3): (0.84, 0.070, 0.090, 0.079),
    (3, 3): (0.81, 0.085, 0.106, 0.108),
    (4, 4): (0.77, 0.114, 0.132, 0.163),
}
TABLE_6 = {2: (0.91, 0.060, 0.015), 5: (0.90, 0.068, 0.016)}
HEADER = ["coverage", "paper", "MSE / p", "paper", "loss per block", "paper", "true slopes"]


def model_of(sample):
    blocks = {name: list(table) for name, table in sample.params.items()}
    return gp.BlockedOLS(sample.formula, sample.data, blocks=blocks, **KEYS)


def true_slopes(sample):
    """(N, p)."""
    return np.hstack([table.loc[sample.groups[name]] for name, table in sample.params.items()])


def limit(sample):
    """The loss per block of least-squares classification with the true slopes."""
    tables = [table.to_numpy() for table in sample.params.values()]
    types = np.array(list(product(*(range(len(table)) for table in tables))))
    slopes = np.hstack([table[types[:, b]] for b, table in enumerate(tables)])
    errors = sample.data[["y"]].to_numpy() - sample.data.filter(like="x").to_numpy() @ slopes.T
    best = (errors**2).reshape(len(sample.groups), -1, len(types)).sum(axis=1).argmin(axis=1)
    return (types[best] + 1 != sample.groups.to_numpy()).mean()


def performance(design, options, seed):
    sample = gp.simulate.blocked(**design, seed=seed)
    fit = model_of(sample).fit(tuple(map(len, sample.params.values())), **options)
    limits, covered, wrong, slopes = fit.conf_int(), [], [], []
    for name, truth in sample.params.items():
        found = fit.group_params[truth.columns].iloc[: len(truth)].to_numpy()
        match = linear_sum_assignment(((truth.to_numpy()[:, None] - found) ** 2).sum(axis=2))[1]
        for (g, row), term in product(enumerate(match), truth.columns):
            low, high = limits.loc[f"{term}[G{row + 1}]"]
            covered.append(low <= truth[term].iloc[g] <= high)
        labels = fit.groups[name].to_numpy(int) - 1
        wrong.append((match[sample.groups[name] - 1] != labels).mean())
        slopes.append(found[labels])
    mse = ((np.hstack(slopes) - true_slopes(sample)) ** 2).mean()
    return np.mean(covered), mse, np.mean(wrong), limit(sample)


def row(options, design, paper, **fit):
    runs = replicate(partial(performance, design, fit), options.reps, options.jobs)
    cells = [cell for j in range(3) for cell in (with_error(runs[:, j]), paper[j])]
    return [*cells, with_error(runs[:, 3])]


def separation(options):
    rows = (
        [angle, errors, *row(options, {"angle": angle, "errors": errors}, paper)]
        for (angle, errors), paper in TABLE_1.items()
    )
    print_table(["angle", "errors", *HEADER], rows)


def sizes(options):
    rows = (
        [n, t, *row(options, {"n_entities": n, "n_periods": t}, paper)]
        for (n, t), paper in TABLE_2.items()
    )
    print_table(["N", "T", *HEADER], rows)


def unblocked_mse(counts, seed):
    sample = gp.simulate.blocked(n_groups=counts, seed=seed)
    fit = gp.GroupedOLS(sample.formula, sample.data, **KEYS).fit(int(np.prod(counts)))
    return ((fit.group_params.loc[fit.groups].to_numpy() - true_slopes(sample)) ** 2).mean()


def clusters(options):
    rows = (
        [
            counts,
            *row(options, {"n_groups": counts}, paper),
            with_error(replicate(partial(unblocked_mse, counts), options.reps, options.jobs)),
            paper[3],
        ]
        for counts, paper in TABLE_3.items()
    )
    print_table(["groups", *HEADER, "MSE / p, one block", "paper"], rows)


def dimension(options):
    rows = ([p, *row(options, {"slopes": [SIGNS] * p}, paper)] for p, paper in TABLE_6.items())
    print_table(["blocks", *HEADER], rows)


def bootstrap(options):
    fit = {"cov_type": "bootstrap", "cov_kwds": {"reps": 50}}
    runs = replicate(partial(performance, {}, fit), options.reps, options.jobs)
    print_table(["bootstrap coverage at angle pi / 2", "paper"], [[with_error(runs[:, 0]), 0.88]])


def choices(counts, n_periods, seed):
    model = model_of(gp.simulate.blocked(150, n_periods, n_groups=counts, seed=seed))
    fits = [model.fit(max_groups=6), model.fit(criterion="ic", max_groups=6)]
    return [np.abs(np.subtract(fit.n_groups, counts)).mean() for fit in fits]


def selection(options):
    def rows():
        designs = [((1, 1), 10, ""), ((2, 3), 10, 0.03), ((4, 4), 10, 0.73), ((4, 4), 20, "")]
        for counts, n_periods, paper in designs:
            runs = replicate(partial(choices, counts, n_periods), options.reps, options.jobs)
            yield [counts, n_periods, *(with_error(run, 2) for run in runs.T), paper]

    print("\nMean distance per block between the chosen and the true numbers of groups, N = 150")
    print_table(["groups", "T", "mixture", "Cp", "paper's Cp"], rows())


def rejects(gap, refine, seed):
    slopes = [[[1, 0], [1 + gap, 0]], [[0, 1], [-1, 0]]]
    sample = gp.simulate.blocked(40, 15, slopes=slopes, entity_effects=True, seed=seed)
    test = model_of(sample).fit(2, refine=refine).selective_test(1, 2, block=1)
    return test.pvalue < 0.05, test.naive_pvalue < 0.05


def selective(options):
    def rows():
        for gap, refine, share in [(0, True, 1), (0, False, 1), (1.0, True, 0.2)]:
            reps = max(2, int(share * options.reps))
            runs = replicate(partial(rejects, gap, refine), reps, options.jobs)
            yield [gap, refine, reps, *map(with_error, runs.T)]

    print("\nRejections at 5% in block 1, beside a block with two groups; N = 40, T = 15")
    print_table(["true gap", "refine", "samples", "selective", "naive"], rows())


def few_starts(seed):
    sample = gp.simulate.blocked(30, 20, slopes=[[[1] * 6], [[0], [1]]], seed=seed)
    return model_of(sample).fit(2, n_starts=3).selective_test(1, 2, block=1).pvalue < 0.05


def starts(options):
    runs = replicate(few_starts, options.reps, options.jobs)
    print_table(["six terms, n_starts=3, N = 30, T = 20: selective"], [[with_error(runs)]])


def beside_regions(n_entities, n_periods, gap, seed):
    """Regions of three, with shocks in y and both regressors. Block 2 has one true group."""
    rng, region = np.random.default_rng(seed), np.arange(n_entities) // 3
    shocks = rng.normal(size=(3, n_entities, n_periods))[:, region]
    x1, x2 = rng.normal(size=(2, n_entities, n_periods)) + shocks[:2]
    slope = 1 + gap * rng.integers(2, size=(n_entities, 1))
    y = slope * x1 + shocks.sum(axis=0) + rng.normal(size=x1.shape)
    entity, time = np.indices(y.shape)
    columns = {"entity": entity, "time": time, "region": region[entity], "y": y, "x1": x1, "x2": x2}
    data = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    model = gp.BlockedOLS("y ~ x1 + x2", data, blocks=["x1", "x2"], absorb=["region:time"], **KEYS)
    test = model.fit(2).selective_test(1, 2, block=1)
    return test.pvalue < 0.05, test.naive_pvalue < 0.05


def in_regions(designs, options):
    def rows():
        for *design, share in designs:
            reps = max(2, int(share * options.reps))
            runs = replicate(partial(beside_regions, *design), reps, options.jobs)
            yield [*design, reps, *map(with_error, runs.T)]

    print("\nRejections at 5% in block 1, with region by period absorbed, in regions of three")
    print_table(["N", "T", "true gap", "samples", "selective", "naive"], rows())


def absorbed(options):
    in_regions([(24, 12, 0, 1), (24, 12, 1.5, 0.1)], options)


def absorbed_larger(options):
    in_regions([(48, 20, 0, 1), (150, 20, 0, 0.5)], options)


def production():
    return gp.BlockedOLS(
        "np.log(gsp) ~ np.log(pc) + np.log(pcap) + np.log(emp) + unemp",
        gp.datasets.munnell(),
        entity="state",
        time="year",
        blocks={"capital": ["np.log(pc)", "np.log(pcap)"], "labour": ["np.log(emp)"]},
        common=["unemp"],
    )


def munnell(options):
    def rows():
        for counts, refine in product([(2, 2), (3, 3)], (True, False)):
            ssr = [production().fit(counts, refine=refine, seed=seed).ssr for seed in range(20)]
            yield [counts, refine, f"{min(ssr):.4f}", f"{max(ssr):.4f}"]

    print_table(["groups", "refine", "least SSR of 20 seeds", "greatest"], rows())
    print(production().fit((2, 2)).summary())
    print(
        "Chosen:", production().fit().n_groups, "by Cp:", production().fit(criterion="ic").n_groups
    )


def speed(options):
    paper = model_of(gp.simulate.blocked(n_groups=(2, 3)))
    twelve = model_of(gp.simulate.blocked(slopes=[SIGNS] * 12))
    large = model_of(gp.simulate.blocked(10_000, 20, n_groups=(2, 3)))
    cases = {
        "N = 150, T = 10, (2, 3) given": partial(paper.fit, (2, 3)),
        "the same, chosen": paper.fit,
        "the same, by Cp over 8 x 8": partial(paper.fit, criterion="ic"),
        "one selective test": partial(paper.fit((2, 3)).selective_test, 1, 2, block=1),
        "N = 150, T = 10, twelve blocks of two, given": partial(twelve.fit, 2),
        "twelve blocks, chosen": twelve.fit,
        "N = 10,000, T = 20, (2, 3) given": partial(large.fit, (2, 3)),
    }
    print_table(["fit", "seconds"], ([k, f"{seconds(f, 1):.2f}"] for k, f in cases.items()))


PARTS = [separation, sizes, clusters, dimension, bootstrap, selection]
PARTS += [selective, starts, absorbed, absorbed_larger, munnell, speed]

if __name__ == "__main__":
    chosen = arguments(__doc__, 100, [part.__name__ for part in PARTS])
    for part in PARTS:
        if part.__name__ in chosen.only:
            part(chosen)
