"""GroupedPoisson and GroupedProbit at N=60, T=30: accuracy, size of the tests, and coverage."""

from functools import partial

import numpy as np
from scipy import special

import grouppanel as gp
from benchmarks._common import KEYS, arguments, print_table, replicate, with_error

# The mean count and overdispersion of each Poisson design.
DESIGNS = {
    "Poisson counts": (3, 0),
    "Overdispersed counts": (3, 0.5),
    "Rare, overdispersed counts": (0.4, 1),
    "Probit": None,
}
INTERCEPTS = np.linspace(-3, 3, 121)[:, None, None]  # around the true mean, for the oracle


def draw(design, seed, slopes=None, n_entities=60):
    if design is None:
        sample = gp.simulate.probit(n_entities, slopes=slopes, seed=seed)
        return gp.GroupedProbit(sample.formula, sample.data, **KEYS), sample
    options = {"rate": design[0], "overdispersion": design[1], "slopes": slopes, "seed": seed}
    sample = gp.simulate.poisson(n_entities, **options)
    return gp.GroupedPoisson(sample.formula, sample.data, **KEYS, exposure="exposure"), sample


def oracle(design, sample):
    """The likeliest groups under the true slopes and distribution, at the best intercepts."""
    column = {
        name: own.to_numpy().reshape(len(sample.groups), -1) for name, own in sample.data.items()
    }
    y, logs = column["y"], []
    for first, second in sample.params.to_numpy():
        linear = INTERCEPTS + first * column["x1"] + second * column["x2"]
        if design is None:
            rows = special.log_ndtr((2 * y - 1) * linear)
        else:
            mean, alpha = design[0] * column["exposure"] * np.exp(linear), design[1] or 1e-9
            rows = y * np.log(mean) - (y + 1 / alpha) * np.log1p(alpha * mean)
        logs.append(rows.sum(axis=2).max(axis=0))
    return np.argmax(logs, axis=0) + 1


def accuracy(design, seed):
    model, sample = draw(design, seed)
    found = model.fit(3).groups.reindex(sample.groups.index).dropna()
    truth, best = sample.groups[found.index], oracle(design, sample)[found.index - 1]
    ours, theirs = gp.metrics.accuracy(truth, found), np.mean(truth == best)
    return ours, theirs, theirs - ours, model.fit().n_groups == 3


def size(design, seed):
    model, _ = draw(design, seed, [[0.6, 0.3]])
    return [model.fit(2).selective_test(1, 2).pvalue < 0.05]


def homogeneity(design, seed):
    results = draw(design, seed, [[0.6, 0.3]])[0].fit(2)
    return results.homogeneity_test().pvalue < 0.05, results.heterogeneity().verdict != "none"


def coverage(design, seed):
    """Of the first slope in two groups that overlap, among 200 entities."""
    gap = 0.3 if design in (None, DESIGNS["Rare, overdispersed counts"]) else 0.15
    model, sample = draw(design, seed, [[0.5 - gap, 0.3], [0.5 + gap, 0.3]], 200)
    results, truth = model.fit(2), sample.params["x1"].to_numpy()
    limits = [own.conf_int().loc[["x1[G1]", "x1[G2]"]] for own in (results, results.adjusted())]
    return [np.mean((own[0] < truth) & (truth < own[1])) for own in limits]


PARTS = {
    "accuracy": (accuracy, ["Accuracy", "With the true slopes", "Shortfall", "Chooses 3 groups"]),
    "size": (size, ["Selective test rejects"]),
    "homogeneity": (homogeneity, ["Homogeneity test rejects", "Verdict finds differences"]),
    "coverage": (coverage, ["Refit covers", "adjusted() covers"]),
}


def row(function, name, options):
    values = replicate(partial(function, DESIGNS[name]), options.reps, options.jobs)
    return [name, *map(with_error, values.T)]


if __name__ == "__main__":
    options = arguments(__doc__, 200, PARTS)
    for function, header in map(PARTS.get, options.only):
        print_table(["Design", *header], (row(function, name, options) for name in DESIGNS))
