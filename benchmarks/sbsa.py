"""Binary segmentation: its accuracy, the size of its selective test, and its speed.

Monte Carlo standard errors are in brackets.
"""

from functools import partial

import grouppanel as gp
from benchmarks import fusion
from benchmarks._common import KEYS, arguments, print_table, replicate, seconds, with_error

SETTINGS = [
    {"method": "sbsa"},
    {"method": "sbsa", "refine": False},
    {"method": "sbsa", "refine": False, "method_kwds": {"sort_by": "coefficients"}},
    {"method": "kmeans"},
]
DESIGNS = {
    "Three groups on a line, N=100, T=15": (
        gp.GroupedOLS,
        partial(gp.simulate.linear, 100, 15, slopes=fusion.SLOPES),
    ),
    "The same, T=40": (gp.GroupedOLS, partial(gp.simulate.linear, 100, 40, slopes=fusion.SLOPES)),
    "Wan, Sun and Xu's DGP 1, N=60, T=15": (gp.GroupedOLS, gp.simulate.linear),
    "Logit, N=60, T=30": (gp.GroupedLogit, gp.simulate.logit),
    "Median, Model 1, N=60, T=60": (gp.GroupedQuantReg, gp.simulate.quantile),
}


def scores(model_type, design, seed):
    sample = design(seed=seed)
    model = model_type(sample.formula, sample.data, **KEYS)
    found = [model.fit(3, **setting).groups for setting in SETTINGS]
    shares = [gp.metrics.accuracy(sample.groups[groups.index], groups) for groups in found]
    return [*shares, model.fit(method="sbsa", max_groups=5).n_groups == 3]


def accuracy(reps, jobs):
    """A sample takes five fits, so this part uses a quarter of the samples."""
    rows = (
        [name, *map(with_error, replicate(partial(scores, *design), max(reps // 4, 2), jobs).T)]
        for name, design in DESIGNS.items()
    )
    header = ["Design", "Default", "`refine=False`", "And by coefficients", "k-means", "G = 3"]
    print_table(header, rows)


def size(reps, jobs):
    fusion.size(reps, jobs, "sbsa")


def speed(reps, jobs):
    def row(n_entities):
        sample = fusion.three_groups(n_entities, 40, 0)[0]

        def fit(method):
            return gp.GroupedOLS(sample.formula, sample.data, **KEYS).fit(3, method=method)

        times = (seconds(partial(fit, method), 2) for method in ("sbsa", "kmeans"))
        return [f"{n_entities:,}", *(f"{t:.2f}" for t in times)]

    print_table(["N", "Seconds, G = 3", "By k-means"], map(row, (200, 20_000)))
    fusion.time_of_test("sbsa")


PARTS = {part.__name__: part for part in (accuracy, size, speed)}

if __name__ == "__main__":
    options = arguments(__doc__, 200, PARTS)
    for part in options.only:
        PARTS[part](options.reps, options.jobs)
