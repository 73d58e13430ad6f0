"""Grouped quantile intercepts: Tables 1 to 5 of Gu and Volgushev (2019), timings, and real data."""

import time
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import grouppanel as gp
from benchmarks._common import DATA, KEYS, arguments, print_table, replicate, seconds, with_error
from grouppanel.exceptions import IdentificationError

# The design, then the paper's share with three groups, mean match, and the slope's RMSE and
# coverage with grouped and with free effects. Its table of matches at q=0.75 is left out.
ROWS = [
    ((30, 15, 0.5, {}), 0.504, 0.659, (0.060, 0.792), (0.062, 0.924)),
    ((30, 30, 0.5, {}), 0.803, 0.877, (0.036, 0.900), (0.042, 0.906)),
    ((30, 60, 0.5, {}), 0.984, 0.989, (0.022, 0.942), (0.030, 0.932)),
    ((90, 30, 0.5, {}), 0.872, 0.912, (0.020, 0.914), (0.024, 0.955)),
    ((30, 30, 0.5, {"errors": "t3"}), 0.744, 0.820, (0.042, 0.874), (0.047, 0.908)),
    ((30, 30, 0.5, {"scale_shift": True}), 0.814, 0.880, (0.035, 0.893), (0.041, 0.894)),
    ((30, 30, 0.5, {"rho": 0.5}), 0.788, 0.865, (0.037, 0.889), (0.042, 0.906)),
    ((30, 30, 0.75, {}), 0.734, None, (0.041, 0.856), (0.045, 0.895)),
]
PAPER = {"method": "convex", "refine": False}


def model(data, intercept="grouped"):
    return gp.GroupedQuantReg("y ~ x", data, common=["x"], intercept=intercept, **KEYS)


def with_true_parameters(sample, errors="normal", scale_shift=False, rho=0):
    """Each entity's group by the likelihood of its outcomes."""
    data = sample.data
    density = stats.t(3) if errors == "t3" else stats.norm()
    scale = 1 + 0.1 * data["x"] * scale_shift
    fits = {
        group: pd.Series(density.logpdf((data["y"] - data["x"] - level) / scale), data["entity"])
        for group, level in sample.params["Intercept"].items()
    }
    return pd.DataFrame(fits).groupby(level=0).sum().idxmax(axis=1)


def one_sample(n_entities, n_periods, q, design, seed):
    sample = gp.simulate.quantile_intercepts(n_entities, n_periods, seed=seed, **design)
    fit = partial(model(sample.data).fit, q=q)
    default, convex = fit(), fit(criterion="ic", cov_type="robust", **PAPER)

    def match(results=None, **options):
        try:
            results = results if results and results.n_groups == 3 else fit(3, **options)
        except IdentificationError:  # the path goes from four groups straight to two
            return np.nan
        return gp.metrics.accuracy(sample.groups, results.groups)

    def slope(results):
        low, high = results.conf_int().loc["x"]
        return results.params["x"] - 1, low < 1 < high

    return (
        *(results.n_groups == 3 for results in (default, fit(criterion="ic"), convex)),
        match(default),
        match(method="spectral", refine=False),
        match(convex, **PAPER),
        gp.metrics.accuracy(sample.groups, with_true_parameters(sample, **design)),
        *slope(default),
        *slope(convex),
        *slope(model(sample.data, "individual").fit(q=q)),
    )


def tables(reps, jobs):
    counts, matches, slopes = [], [], []
    for (n, periods, q, design), share, match, grouped, free in ROWS:
        runs = replicate(partial(one_sample, n, periods, q, design), reps, jobs).T
        name = ", ".join([f"N={n}, T={periods}, q={q}", *(f"{k}={v}" for k, v in design.items())])
        counts.append([name, *(with_error(run, 2) for run in runs[:3]), share])
        found = [with_error(run[np.isfinite(run)]) for run in runs[3:7]]
        matches.append([name, *found[:3], f"{np.isnan(runs[5]).mean():.2f}", match or "", found[3]])
        ours = [(np.sqrt(np.mean(runs[j] ** 2)), runs[j + 1].mean()) for j in (7, 9, 11)]
        cells = [f"{rmse:.3f}, {cover:.2f}" for rmse, cover in (*ours[:2], grouped, ours[2], free)]
        slopes.append([name, *cells])
    print_table(["Share with G = 3", "default", "k-means, ic", "convex, ic", "paper"], counts)
    columns = ["default", "spectral", "convex", "convex skips 3", "paper", "true parameters"]
    print_table(["Accuracy at G = 3", *columns], matches)
    columns = ["default", "convex, ic", "paper", "fixed effects", "paper"]
    print_table(["Slope: RMSE, coverage", *columns], slopes)


def null_pvalues(seed):
    data = gp.simulate.quantile_intercepts(30, 30, intercepts=[0], seed=seed).data
    test = model(data).fit(2).selective_test(1, 2)
    return test.pvalue < 0.05, test.naive_pvalue < 0.05


def selective(reps, jobs):
    rejections = replicate(null_pvalues, 2 * reps, jobs).T
    row = ["One group split in two, N=30, T=30", *map(with_error, rejections)]
    print_table(["Rejections at 5%", "selective", "naive"], [row])


def speed(reps, jobs):
    small = gp.simulate.quantile_intercepts(90, 60).data
    large = gp.simulate.quantile_intercepts(5000, 50).data
    grid = {"lam": np.arange(1, 71) / 200}
    tasks = {
        "convex, ic, N=90, T=60": lambda: model(small).fit(criterion="ic", **PAPER),
        "convex on the paper's 70 penalties": lambda: model(small).fit(method_kwds=grid, **PAPER),
        "convex, seeking every number up to 90": lambda: model(small).fit(max_groups=90, **PAPER),
        "fixed effects, N=5,000, T=50": lambda: model(large, "individual").fit(),
        "grouped intercepts, N=5,000, T=50": lambda: model(large).fit(),
    }

    def row(name, task):
        elapsed, start = seconds(task, 1), time.process_time()
        task()
        used = time.process_time() - start
        tracemalloc.start()
        task()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return name, f"{elapsed:.2f}", f"{used:.2f}", f"{peak / 1e6:.0f}"

    header = ["From formula to errors", "seconds", "CPU seconds", "MB allocated"]
    print_table(header, (row(*task) for task in tasks.items()))


def guns(reps, jobs):
    if not (DATA / "guns.csv").exists():
        print(f"\nSkipped the right-to-carry regression: guns.csv is not in {DATA}.")
        return
    terms = ["law", "np.log(prisoners)", "np.log(income)", "afam"]
    build = partial(
        gp.GroupedQuantReg,
        "np.log(violent) ~ " + " + ".join(terms),
        pd.read_csv(DATA / "guns.csv"),
        entity="state",
        time="year",
        common=terms,
        time_effects=True,
    )
    grouped = partial(build(intercept="grouped").fit, max_groups=20)
    fits = {
        "one intercept": build(intercept="common").fit,
        "fixed effects": build().fit,
        "k-means, ic": partial(grouped, criterion="ic"),
        "convex, ic": partial(grouped, criterion="ic", **PAPER),
    }

    def row(name, fit):
        return name, *(
            f"{one.params['law']:.3f} ({one.bse['law']:.3f})"
            + (f", {one.n_groups} groups" if one.n_groups > 1 else "")
            for one in fit(q=[0.25, 0.5, 0.75]).values()
        )

    print_table(["Coefficient on law", "q=0.25", "q=0.5", "q=0.75"], map(row, fits, fits.values()))


PARTS = {"tables": tables, "selective": selective, "speed": speed, "guns": guns}

if __name__ == "__main__":
    options = arguments(__doc__, 100, PARTS)
    for part in options.only:
        PARTS[part](options.reps, options.jobs)
