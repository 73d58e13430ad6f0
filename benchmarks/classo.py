"""The classifier-Lasso: accuracy, the choice of G, the savings data, test size and speed.

The comparison in "speed" needs the package groupedpaneldatamodels, and "savings" needs
savings.csv. Monte Carlo standard errors are in brackets.
"""

import time
from functools import partial
from importlib.util import find_spec

import numpy as np
import pandas as pd

import grouppanel as gp
from benchmarks import fusion
from benchmarks._common import DATA, KEYS, arguments, print_table, replicate, seconds, with_error
from benchmarks.fusion import three_groups, true_slopes_accuracy


def shares_correct(sample, model):
    fits = (model.fit(3, method="classo", refine=refine).groups for refine in (False, True))
    return [gp.metrics.accuracy(sample.groups[groups.index], groups) for groups in fits]


def linear(seed):
    sample, model = three_groups(200, 40, seed)
    return [*shares_correct(sample, model), true_slopes_accuracy(sample)]


def logit(seed):
    sample = gp.simulate.logit(60, 30, seed=seed)
    model = gp.GroupedLogit(sample.formula, sample.data, **KEYS)
    panel = model._sample.panel
    losses = [model._loss.entity_losses(panel, b @ panel.grouped) for b in sample.params.to_numpy()]
    limit = gp.metrics.accuracy(sample.groups.to_numpy()[panel.ids], np.argmin(losses, axis=0))
    return [*shares_correct(sample, model), limit]


def gmm(seed):
    sample = gp.simulate.dynamic(60, 40, seed=seed)
    return shares_correct(sample, gp.GroupedIV(sample.formula, sample.data, **KEYS))


def accuracy(reps, jobs):
    designs = [
        ("Least squares, N=200, T=40", linear, ""),
        ("Logit, N=60, T=30", logit, "0.877, 0.928, 0.941, 0.876"),  # Yu, Gu and Volgushev, Table 1
        ("GMM, N=60, T=40", gmm, ""),
    ]
    rows = (
        [name, *[*map(with_error, replicate(design, reps, jobs).T), ""][:3], paper]
        for name, design, paper in designs
    )
    print_table(["Design", "`refine=False`", "Default", "True slopes", "Published"], rows)


def right_number(n_periods, seed):
    fit = partial(three_groups(100, n_periods, seed)[1].fit, method="classo", max_groups=5)
    return fit(criterion="ic", refine=False).n_groups == 3, fit().n_groups == 3


def number(reps, jobs):
    """A sample takes fits of up to five groups, so this part uses a quarter of the samples."""
    rows = (
        [t, *map(with_error, replicate(partial(right_number, t), max(reps // 4, 2), jobs).T)]
        for t in (15, 40)
    )
    print_table(["T", 'G = 3 by `criterion="ic", refine=False`', "By default"], rows)


def one_logit_group(seed):
    sample = gp.simulate.logit(1000, 25, slopes=[[1, 1]], seed=seed)
    model = gp.GroupedLogit(sample.formula, sample.data, **KEYS)
    fit = model.fit(method="classo", criterion="ic", refine=False, max_groups=3)
    linear_penalty = 2 / 3 * 2 * fit.selection.index / np.sqrt(fit.nobs)
    return fit.n_groups == 1, (fit.selection["misfit"] + linear_penalty).idxmin() == 1


def three_logit_groups(seed):
    sample = gp.simulate.logit(60, 30, seed=seed)
    model = gp.GroupedLogit(sample.formula, sample.data, **KEYS)
    fit = model.fit(method="classo", criterion="ic", refine=False, max_groups=5)
    linear_penalty = 2 / 3 * 2 * fit.selection.index / np.sqrt(fit.nobs)
    return fit.n_groups == 3, (fit.selection["misfit"] + linear_penalty).idxmin() == 3


def binary(reps, jobs):
    """The criterion for a logit. The samples are costly, so this part uses a tenth of them."""
    designs = {
        "One group, N=1,000, T=25": one_logit_group,
        "Three groups, N=60, T=30": three_logit_groups,
    }
    rows = (
        [name, *map(with_error, replicate(design, max(reps // 10, 2), jobs).T)]
        for name, design in designs.items()
    )
    print_table(["Logit", "Right G", "With the penalty of least squares"], rows)


def by_distance(slopes, seed):
    sample = gp.simulate.linear(100, 15, slopes=slopes, seed=seed)
    model = gp.GroupedOLS(sample.formula, sample.data, **KEYS)
    fit = partial(model.fit, len(slopes), method="classo")
    fits = [fit(refine=False, method_kwds={"distance": d}) for d in ("relative", "absolute")]
    return [gp.metrics.accuracy(sample.groups, one.groups) for one in (*fits, fit())]


def distance(reps, jobs):
    """Uses a quarter of the samples."""
    rows = (
        [
            slopes,
            *map(with_error, replicate(partial(by_distance, slopes), max(reps // 4, 2), jobs).T),
        ]
        for slopes in (fusion.SLOPES, [[0, 0], [0.6, 0.6], [1.2, 1.2]])
    )
    print_table(["Slopes", "Relative", "Absolute", "Relative, refined"], rows)


def savings(reps, jobs):
    if not (DATA / "savings.csv").exists():
        print(f"\nThe savings application is skipped: savings.csv is not in {DATA}.")
        return
    data = pd.read_csv(DATA / "savings.csv")
    authors = data.groupby("country")["authors_pgmm_group"].first()
    names = ["saving", "saving_lag", "inflation", "real_interest", "gdp_growth"]
    data[names] = data.groupby("country")[names].transform(lambda v: (v - v.mean()) / v.std())
    models = [
        ("GMM, second lag", gp.GroupedIV, "[saving_lag ~ lag(saving_lag)]"),
        (
            "GMM, second and third lags",
            gp.GroupedIV,
            "[saving_lag ~ lag(saving_lag) + lag(saving_lag, 2)]",
        ),
        ("Least squares", gp.GroupedOLS, "saving_lag"),
        ("Least squares, without the lag", gp.GroupedOLS, "1"),
    ]

    def row(name, model_type, term):
        formula = f"saving ~ inflation + real_interest + gdp_growth + {term}"
        model = model_type(formula, data, entity="country", time="year")
        fits = [model.fit(2, method="classo", refine=refine) for refine in (False, True)]
        shares = [gp.metrics.accuracy(authors, fit.groups) for fit in fits]
        chosen = model.fit(method="classo", criterion="ic", refine=False, max_groups=5).n_groups
        sizes = ", ".join(map(str, sorted(fits[0].group_sizes, reverse=True)))
        return [name, sizes, *(f"{s * len(authors):.0f} ({s:.2f})" for s in shares), chosen]

    header = ["Model", "Sizes", "Agree, `refine=False`", "Agree, default", 'G by `"ic"`']
    print_table(header, (row(*model) for model in models))


def size(reps, jobs):
    fusion.size(reps, jobs, "classo")


def speed(reps, jobs):
    def ours(sample, n_groups=3):
        model = gp.GroupedOLS(sample.formula, sample.data, **KEYS)
        return model.fit(n_groups, method="classo", refine=False)

    def row(n_entities):
        sample = three_groups(n_entities, 40, 0)[0]
        times = (seconds(partial(ours, sample, g), 1 + 2 * (n_entities < 1000)) for g in (3, None))
        return [f"{n_entities:,}", *(f"{t:.2f}" for t in times)]

    print_table(["N", "Seconds, G = 3", "Seconds, G chosen from 1 to 8"], map(row, (200, 5000)))
    fusion.time_of_test("classo")
    if find_spec("groupedpaneldatamodels") is None:
        print("\nThe comparison is skipped: groupedpaneldatamodels is not installed.")
        return
    rival(three_groups(30, 40, 0)[0])  # so that compiling is not counted

    def comparison(seed):
        sample = three_groups(200, 40, seed)[0]
        labels, theirs = rival(sample)
        mine = seconds(partial(ours, sample), 1)
        shares = (gp.metrics.accuracy(sample.groups, g) for g in (ours(sample).groups, labels))
        return [
            seed,
            f"{mine:.2f}",
            f"{theirs:.1f}",
            f"{theirs / mine:.0f}",
            *(f"{s:.3f}" for s in shares),
        ]

    header = ["Seed", "Our seconds", "Its seconds", "Ratio", "Our accuracy", "Its accuracy"]
    print_table(header, map(comparison, range(3)))


def rival(sample):
    """The labels and seconds of groupedpaneldatamodels at its defaults."""
    from groupedpaneldatamodels import GroupedFixedEffects

    n_entities = len(sample.groups)
    y, x = (
        sample.data[c].to_numpy(copy=True).reshape(n_entities, -1, len(c))
        for c in (["y"], ["x1", "x2"])
    )
    start = time.perf_counter()
    model = GroupedFixedEffects(y, x, G=3, model="su_shi_phillips", entity_effects=True)
    model.fit()
    elapsed, labels = time.perf_counter() - start, np.full(n_entities, -1)
    for group, members in model.params["g"].items():
        labels[members] = group
    return labels, elapsed


PARTS = {part.__name__: part for part in (accuracy, number, binary, distance, savings, size, speed)}

if __name__ == "__main__":
    options = arguments(__doc__, 200, PARTS)
    for part in options.only:
        PARTS[part](options.reps, options.jobs)
