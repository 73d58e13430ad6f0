"""Accuracy and the choice of G, beside Yu, Gu and Volgushev's Tables 1 to 3, 5 and 6."""

from functools import partial

import numpy as np

import grouppanel as gp
from benchmarks._common import KEYS, arguments, print_table, replicate, with_error
from grouppanel import simulate

THREE = [[0.4, 1.6], [1, 1], [1.6, 0.4]]


def quantile(n, t, model, errors="normal"):
    return gp.GroupedQuantReg, partial(simulate.quantile, n, t, model=model, errors=errors)


def logit(n, t):
    return gp.GroupedLogit, partial(simulate.logit, n, t)


def linear(n, t, **options):
    return gp.GroupedOLS, partial(simulate.linear, n, t, **options)


# Each design with the paper's accuracy, and its share of right choices by the eigen-gap.
DESIGNS = {
    "Logit, n=30, T=30": (logit(30, 30), 0.963, None),
    "Logit, n=60, T=30": (logit(60, 30), 0.963, None),
    "Logit, n=60, T=60": (logit(60, 60), 0.989, None),
    "Model 1, n=30, T=60, t(3)": (quantile(30, 60, 1, "t3"), 0.948, 0.59),
    "Model 1, n=60, T=60": (quantile(60, 60, 1), 0.964, 0.99),
    "Model 1, n=60, T=120": (quantile(60, 120, 1), 0.994, 1.00),
    "Model 2, n=40, T=40": (quantile(40, 40, 2), 0.942, 0.28),
    "Model 2, n=60, T=80": (quantile(60, 80, 2), 0.985, 1.00),
    "Least squares, one group, N=100, T=15": (linear(100, 15, delta=0), None, None),
    "The same, x and errors AR(0.7)": (linear(100, 15, delta=0, autocorrelation=0.7), None, None),
    "Least squares, three groups, N=100, T=15": (linear(100, 15, slopes=THREE), None, None),
    "Wan, Sun and Xu's three groups, δ=0.6, N=60, T=15": (linear(60, 15), None, None),
}


def limit(results, sample):
    """The accuracy of giving each entity the true coefficients under which its loss is lowest."""
    fit = results._fit
    losses = [
        fit.loss.entity_losses(fit.panel, row @ fit.panel.grouped)
        for row in sample.params.to_numpy()
    ]
    return np.mean(np.argmin(losses, axis=0) + 1 == sample.groups[fit.sample.entities])


def scores(design, seed):
    model_class, generate = design
    sample = generate(seed=seed)
    model = model_class(sample.formula, sample.data, **KEYS)
    fits = [model.fit(len(sample.params), refine=refine) for refine in (True, False)]
    accuracy = [gp.metrics.accuracy(sample.groups[fit.groups.index], fit.groups) for fit in fits]
    return [*accuracy, limit(fits[0], sample), len(fits[0].dropped)]


def accuracy(reps, jobs):
    def row(name, design, paper):
        *shares, dropped = replicate(partial(scores, design), reps, jobs).T
        return [name, *map(with_error, shares), paper or "", f"{dropped.mean():.1f}"]

    print_table(
        ["Design, G given", "Default", "refine=False", "True slopes", "Paper", "Constant outcomes"],
        (
            row(name, design, paper)
            for name, (design, paper, _) in DESIGNS.items()
            if paper or "three" in name
        ),
    )


def right_choices(design, seed):
    model_class, generate = design
    sample = generate(seed=seed)
    model = model_class(sample.formula, sample.data, **KEYS)
    criteria = ["mixture", "eigengap"] + ["ic"] * (model_class is gp.GroupedOLS)
    return [model.fit(criterion=c).n_groups == sample.groups.nunique() for c in criteria]


def choice(reps, jobs):
    def row(name, design, paper):
        shares = [with_error(v, 2) for v in replicate(partial(right_choices, design), reps, jobs).T]
        return [name, *shares[:2], "" if paper is None else f"{paper:.2f}", *(shares[2:] or [""])]

    print_table(
        ["Share with the right G", "mixture (default)", "eigengap", "Paper's eigen-gap", "ic"],
        (row(name, design, paper) for name, (design, _, paper) in DESIGNS.items()),
    )


PARTS = {"accuracy": accuracy, "choice": choice}

if __name__ == "__main__":
    options = arguments(__doc__, 300, PARTS)
    for part in options.only:
        PARTS[part](options.reps, options.jobs)
