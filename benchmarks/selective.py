"""Size, power, coverage and speed of the selective test, and the size of the homogeneity test."""

from functools import partial

import numpy as np
import pandas as pd

import grouppanel as gp
from benchmarks._common import DATA, KEYS, arguments, print_table, replicate, seconds, with_error
from benchmarks._slopes import panel
from grouppanel import simulate

null = partial(simulate.linear, delta=0)


def spread_by_regressor(seed):
    sample = null(seed=seed)
    data = sample.data
    noise = np.random.default_rng([seed, 1]).standard_normal(len(data))
    data["y"] = data["x1"] + data["x2"] + (data["x1"] ** 2 / 2 + 0.5) ** 0.5 * noise
    return sample


def published(formula, data, **keys):
    """A stand-in model that groups a table of entity estimates."""
    table = gp.entity_estimates(formula, data, **keys)
    return type(
        "Published", (), {"fit": lambda n_groups: gp.group_estimates(table, n_groups=n_groups)}
    )


# Every design has one true group and is fitted with three: (model, sample, test of one term?).
SIZE = {
    "DGP 1": (gp.GroupedOLS, null, False),
    "DGP 2, t(3) errors": (gp.GroupedOLS, partial(null, errors="t3"), False),
    "DGP 3, chi-squared errors": (gp.GroupedOLS, partial(null, errors="chi2"), False),
    "DGP 5, one of four terms": (gp.GroupedOLS, partial(null, n_regressors=4), True),
    "Variances differ by entity": (gp.GroupedOLS, partial(null, unequal_variances=True), False),
    "Variance grows with x1": (gp.GroupedOLS, spread_by_regressor, False),
    "x and errors AR(0.5), T=40": (
        gp.GroupedOLS,
        partial(null, 60, 40, autocorrelation=0.5),
        False,
    ),
    "x and errors AR(0.7), T=15": (gp.GroupedOLS, partial(null, autocorrelation=0.7), False),
    "A common term and time effects": (
        partial(gp.GroupedOLS, common=["x2"], time_effects=True),
        null,
        False,
    ),
    "DGP 4 by GMM": (gp.GroupedIV, partial(simulate.dynamic, delta=0, kappa=0), False),
    "Quantile, spectral, T=60": (
        gp.GroupedQuantReg,
        partial(simulate.quantile, slopes=[0.2, 0.2]),
        False,
    ),
    "Logit, spectral, T=60": (
        gp.GroupedLogit,
        partial(simulate.logit, 60, 60, slopes=[1, 1]),
        False,
    ),
    "group_estimates": (published, null, False),
}


def random_test(design, seed, conditioning="groups", **options):
    """The test of a random pair of three fitted groups."""
    model, generate, one_term = design
    sample = generate(seed=seed)
    results = model(sample.formula, sample.data, **KEYS).fit(3, **options)
    rng = np.random.default_rng([seed, 2])
    a, b = rng.choice([1, 2, 3], 2, replace=False)
    term = rng.choice(sample.params.columns) if one_term else None
    return results.selective_test(a, b, term, conditioning)


def rejections(design, seed, **options):
    test = random_test(design, seed, **options)
    return test.pvalue < 0.05, test.pvalue < 0.5, test.naive_pvalue < 0.05


def size(reps, jobs):
    rows = (
        [name, *map(with_error, replicate(partial(rejections, design), reps, jobs).T)]
        for name, design in SIZE.items()
    )
    print_table(
        ["Design (N=60; T=15 unless stated)", "p < 0.05", "p < 0.5", "Naive p < 0.05"], rows
    )


def chosen_rejection(seed):
    """Two distant true groups split by a criterion-chosen G; x2 is the same in both."""
    sample = simulate.linear(40, 15, slopes=[[0.6, 1], [1.4, 1]], seed=seed)
    results = gp.GroupedOLS(sample.formula, sample.data, **KEYS).fit(max_groups=4)
    return results.selective_test(1, 2, "x2").pvalue < 0.05 if results.n_groups > 1 else np.nan


def chosen(reps, jobs):
    rejected = replicate(chosen_rejection, reps, jobs)
    row = ["Slopes (0.6, 1) and (1.4, 1), test of x2", with_error(rejected[~np.isnan(rejected)])]
    print_table(["G chosen (N=40, T=15)", "p < 0.05"], [row])


def of_a_short_logit(terms, seed):
    """The groups differ in x1 alone, so a test of x2 has a true null."""
    slopes = np.repeat([[0.4, 1], [1.6, 1]], 100, axis=0)[:, :terms]
    formula, data, _ = panel(lambda rng: slopes, 15, seed, errors="logit")
    results = gp.GroupedLogit(formula, data, **KEYS).fit()
    several, found = results.n_groups > 1, results.heterogeneity()
    rejects = results.selective_test(1, 2, "x2").pvalue < 0.05 if several and terms > 1 else np.nan
    shrunk = results.shrunk_params["x1"].mean() if seed % 4 == 0 else np.nan
    return several, results.n_groups == found.n_groups, shrunk, rejects


def short_logit(reps, jobs):
    def row(name, terms):
        runs = replicate(partial(of_a_short_logit, terms), reps // 4 * terms**2, jobs).T
        return [
            name,
            *(with_error(v[~np.isnan(v)], 2) if v.size > np.isnan(v).sum() else "" for v in runs),
        ]

    header = ["Logit, N=200, T=15", "G > 1", "G is the verdict's", "Mean shrunk x1", "p < 0.05"]
    print_table(header, [row("Slopes 0.4 and 1.6", 1), row("And an equal x2, which is tested", 2)])


def power(reps, jobs):
    def row(delta):
        design = (gp.GroupedOLS, partial(simulate.linear, delta=delta), False)
        settings = [{}, {"conditioning": "path", "n_starts": 1}]
        runs = [replicate(partial(rejections, design, **s), reps, jobs) for s in settings]
        return [delta, *(with_error(run[:, 0]) for run in runs)]

    print_table(["δ (DGP 1)", "groups (default)", "path, one start"], map(row, (0, 0.4, 0.6)))


def covers(delta, seed):
    sample = simulate.linear(delta=delta, seed=seed)
    results = gp.GroupedOLS(sample.formula, sample.data, **KEYS).fit(3)
    # The target is the difference that these same groups would show without any noise.
    data = sample.data
    slopes = sample.params.loc[data["entity"].map(sample.groups)].to_numpy()
    noiseless = data.assign(y=(slopes * data[["x1", "x2"]]).sum(axis=1))
    within = noiseless[["y", "x1", "x2"]] - noiseless.groupby("entity").transform("mean")
    group = data["entity"].map(results.groups)
    a, b = np.random.default_rng([seed, 2]).choice([1, 2, 3], 2, replace=False)
    first, second = (
        np.linalg.lstsq(
            within.loc[group == g, ["x1", "x2"]], within.loc[group == g, "y"], rcond=None
        )[0][0]
        for g in (a, b)
    )
    lower, upper = results.selective_test(a, b, "x1").conf_int()
    return lower <= first - second <= upper, upper - lower


def coverage(reps, jobs):
    def row(delta):
        covered, length = replicate(partial(covers, delta), reps, jobs).T
        return [delta, with_error(covered), f"{np.median(length):.2f}"]

    print_table(["δ (DGP 1)", "Coverage of 95% interval", "Median length"], map(row, (0, 0.6)))


def homogeneity_rejections(design, seed):
    model, generate, _ = design
    sample = generate(seed=seed)
    test = model(sample.formula, sample.data, **KEYS).fit(1).homogeneity_test()
    classical = test.wald_pvalue if test.delta_adjusted is None else test.delta_adjusted_pvalue
    return np.array([test.pvalue, classical]) < 0.05


def homogeneity(reps, jobs):
    names = [
        name for name in SIZE if name.split(",")[0] not in ("DGP 3", "DGP 5", "group_estimates")
    ]
    rows = (
        [
            name,
            *map(with_error, replicate(partial(homogeneity_rejections, SIZE[name]), reps, jobs).T),
        ]
        for name in names
    )
    print_table(["Design", "pvalue < 0.05", "Adjusted Δ, or else Wald"], rows)


def speed(reps, jobs):
    sample = simulate.linear()
    given = gp.GroupedOLS(sample.formula, sample.data, **KEYS).fit(3)
    sample = simulate.linear(50, 50, n_regressors=7, delta=0.4)
    wide = gp.GroupedOLS(sample.formula, sample.data, **KEYS).fit()
    rows = [
        ["One test, N=60, G=3 given", f"{seconds(lambda: given.selective_test(1, 2)):.2f}"],
        [
            f"Whole table, N=50, p=7, G={wide.n_groups} chosen",
            f"{seconds(wide.selective_pvalues, 1):.1f}",
        ],
    ]
    print_table(["Task, on one core", "Seconds"], rows)


def co2(reps, jobs):
    if not (DATA / "wdi_co2.csv").exists():
        print(f"\nThe CO2 application is skipped: wdi_co2.csv is not in {DATA}.")
        return
    data = pd.read_csv(DATA / "wdi_co2.csv")
    formula = "np.log(co2_pc) ~ np.log(gdp_pc_current) + I(imports_pct_gdp / 100)"
    results = gp.GroupedOLS(formula, data, entity="country", time="year").fit(2)
    print(f"\n{results.summary(selective=True)}\n\n{results.homogeneity_test()}")
    paper = data.groupby("country")["paper_group"].first()
    print(f"\nAgreement with the paper's groups: {gp.metrics.accuracy(paper, results.groups):.2f}")


PARTS = {
    part.__name__: part
    for part in (size, chosen, short_logit, power, coverage, homogeneity, speed, co2)
}

if __name__ == "__main__":
    options = arguments(__doc__, 1000, PARTS)
    for part in options.only:
        PARTS[part](options.reps, options.jobs)
