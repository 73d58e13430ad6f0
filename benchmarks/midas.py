"""Rho, Liu and Ahn's simulations, the size of the selective tests, and the state data.

Parts: weights (Table 1), forecasts (Table 2), selection (Table 3), groups (Tables 4 and 6),
inference, states, speed. Monte Carlo standard errors are in brackets.
"""

from functools import partial

import numpy as np
import pandas as pd

import grouppanel as gp
from benchmarks._common import DATA, KEYS, arguments, print_table, replicate, seconds, with_error
from grouppanel.metrics import adjusted_rand_index

FOURIER, SMOOTH = "midas(x)", "midas(x, smooth=True)"
STATES = {"entity": "state", "time": "quarter", "high_freq_time": "week_ending"}
OKUN = (
    "diff(unemployment_rate) ~ I(100 * diff(np.log(real_gdp))) + "
    "midas(np.log(claims), seasonal='stl')"
)

# (shape, T, m): the paper's Fourier and Breitung-Roling figures, at alpha_1 = 0.2.
TABLE_1 = {
    ("hump", 100, 20): (0.5695, 0.9052),
    ("cyclical", 100, 20): (0.5689, 0.9144),
    ("cyclical", 400, 20): (0.2848, 0.8426),
    ("cyclical", 100, 40): (0.2340, 0.6578),
    ("cyclical", 100, 150): (0.0465, 0.4870),
    ("discrete", 100, 20): (0.7854, 1.0838),
    ("discrete", 100, 60): (0.2356, 0.5797),
}
TABLE_2 = {"cyclical": (0.1353, 0.2102), "discrete": (0.1365, 0.2113)}
# Degree 2 with 3 harmonics, then AIC, AICc and BIC.
TABLE_3 = {
    "exponential": (0.5747, 0.1645, 0.1601, 0.1590),
    "hump": (0.5754, 0.1867, 0.1831, 0.1803),
    "linear": (0.5956, 0.1073, 0.0931, 0.0694),
    "cyclical": (0.5833, 0.3660, 0.3275, 0.2465),
    "discrete": (0.7969, 0.8623, 0.8575, 0.8650),
}
# The term, the options of fit, and the paper's adjusted Rand index, groups and weight error.
GROUPINGS = {
    "known groups": (FOURIER, None, ""),
    "k-means (default)": (FOURIER, {}, ""),
    "fusion": (FOURIER, {"method": "fusion"}, "0.996, 2.05, 0.65"),
    "fusion, the paper's BIC, no refinement": (
        FOURIER,
        {"method": "fusion", "criterion": "ic", "refine": False},
        "0.996, 2.05, 0.65",
    ),
    "C-Lasso, two groups given": (FOURIER, {"method": "classo", "n_groups": 2}, "1, 2, 5.82"),
    "fusion, smoothed weights": (SMOOTH, {"method": "fusion"}, "0.987, 2.18, 0.44"),
}


def median(values, digits=3):
    """A median with its bootstrap standard error."""
    resamples = np.random.default_rng(0).choice(values, (1000, len(values)))
    return f"{np.median(values):.{digits}f} ({np.median(resamples, axis=1).std():.{digits}f})"


def fit_series(sample, term):
    return gp.MIDAS(f"y ~ {term}", sample.data, time="time", high_freq=sample.high_freq).fit()


def panel_model(sample, term):
    return gp.GroupedMIDAS(f"y ~ {term}", sample.data, **KEYS, high_freq=sample.high_freq)


def weight_errors(terms, shape, n_periods, m, seed):
    """100 times the root mean squared error of a weight, which is the scale of Tables 1 and 3."""
    sample = gp.simulate.midas(n_periods, m, shape=shape, seed=seed)
    errors = [
        fit_series(sample, t).midas_weights()["weight"] - sample.weights.loc[1] for t in terms
    ]
    return 100 * np.sqrt(np.mean(np.square(errors), axis=1))


def beside(paper, draws, digits=3):
    """Each column's median, followed by the paper's figure."""
    pairs = zip(draws.T, paper, strict=True)
    return [
        cell for ours, theirs in pairs for cell in (median(ours, digits), f"{theirs:.{digits}f}")
    ]


def weights(reps, jobs):
    header = ["Shape", "T", "m", "Fourier", "Paper", "Smoothed", "Paper"]
    errors = partial(partial, weight_errors, (FOURIER, SMOOTH))
    rows = (
        [*design, *beside(paper, replicate(errors(*design), reps, jobs))]
        for design, paper in TABLE_1.items()
    )
    print_table(header, rows)


def forecast_errors(shape, seed):
    sample = gp.simulate.midas(shape=shape, seed=seed)
    return [fit_series(sample, t).rolling_forecast(window=50).rmsfe for t in (FOURIER, SMOOTH)]


def forecasts(reps, jobs):
    """A sample takes a hundred fits, so this part uses a tenth of the samples."""
    reps = max(reps // 10, 2)
    rows = (
        [shape, *beside(paper, replicate(partial(forecast_errors, shape), reps, jobs))]
        for shape, paper in TABLE_2.items()
    )
    print_table(["Shape", "Fourier", "Paper", "Smoothed", "Paper"], rows)


def selection(reps, jobs):
    terms = [FOURIER, *(f"midas(x, select={name!r})" for name in ("aic", "aicc", "bic"))]
    header = ["Shape", "(2, 3)", "Paper", "AIC", "Paper", "AICc", "Paper", "BIC", "Paper"]
    rows = (
        [
            shape,
            *beside(paper, replicate(partial(weight_errors, terms, shape, 100, 20), reps, jobs)),
        ]
        for shape, paper in TABLE_3.items()
    )
    print_table(header, rows)


def grouping_scores(seed):
    """The adjusted Rand index, number of groups and weight error of each way to group."""
    sample = gp.simulate.midas_panel(seed=seed)
    truth, scores = sample.weights.loc[sample.groups].to_numpy(), []
    models = {term: panel_model(sample, term) for term in (FOURIER, SMOOTH)}
    for term, options, _ in GROUPINGS.values():
        res = models[term].fit(**({"groups": sample.groups} if options is None else options))
        found = res.midas_weights()["weight"].unstack().loc[res.groups].to_numpy()
        error = 100 * np.sqrt(((found - truth) ** 2).sum(axis=1).mean())
        scores.append([adjusted_rand_index(sample.groups, res.groups), res.n_groups, error])
    x = sample.high_freq["x"].to_numpy().reshape(30, 100, 20)
    resid = sample.data["y"].to_numpy().reshape(30, 100, 1) - x @ sample.weights.to_numpy().T
    limit = adjusted_rand_index(sample.groups.to_numpy(), resid.var(axis=1).argmin(axis=1))
    return [*scores, [limit, 2, 0]]


def groups(reps, jobs):
    draws = replicate(grouping_scores, reps, jobs)
    rows = [
        [
            name,
            with_error(draws[:, j, 0]),
            with_error(draws[:, j, 1], 2),
            median(draws[:, j, 2], 2),
            f"{np.median(draws[:, j, 2]) / np.median(draws[:, 0, 2]):.2f}",
            paper,
        ]
        for j, (name, (_, _, paper)) in enumerate(GROUPINGS.items())
    ]
    rows.append(["limit: true weights", with_error(draws[:, -1, 0]), "", "", "", ""])
    header = [
        "Grouping",
        "Adjusted Rand",
        "Groups",
        "Weight error",
        "Over known",
        "Paper: Rand, groups, error",
    ]
    print_table(header, rows)


def rejections(design, seed):
    """Selective and naive rejections at 5% of equal weights in two groups forced on one."""
    if design == "okun":
        sample = gp.simulate.okun(30, 40, delta=0, seed=seed)
        model = gp.MixedFreqOkun(sample.formula, sample.data, **STATES, high_freq=sample.high_freq)
    else:
        model = panel_model(gp.simulate.midas_panel(30, 50, 12, shapes="hump", seed=seed), design)
    test = model.fit(2, n_starts=5).selective_test(1, 2, "midas")
    return test.pvalue < 0.05, test.naive_pvalue < 0.05


def inference(reps, jobs):
    designs = {
        "Fourier, N=30, T=50, m=12": FOURIER,
        "smoothed, the same": SMOOTH,
        "Okun with STL, N=30, T=40": "okun",
    }
    rows = (
        [name, *map(with_error, replicate(partial(rejections, design), reps, jobs).T)]
        for name, design in designs.items()
    )
    print_table(["One true group, two fitted", "Selective", "Naive"], rows)


def state_model(last="2019Q1", seasonal="stl"):
    quarterly = pd.read_csv(DATA / "state_quarterly.csv")
    weekly = pd.read_csv(DATA / "state_claims_weekly.csv")
    formula, rows = OKUN.replace("stl", seasonal), quarterly["quarter"] <= last
    return gp.MixedFreqOkun(formula, quarterly[rows], **STATES, high_freq=weekly)


def states(reps, jobs):
    model, rows = state_model("2018Q2"), []
    fits = {
        "default": model.fit(),
        "Driscoll-Kraay errors": model.fit(cov_type="driscoll-kraay"),
        "two groups": model.fit(2),
        "two groups, robust STL": state_model("2018Q2", "robust-stl").fit(2),
    }
    for name, res in fits.items():
        test = f"{res.selective_test(1, 2).pvalue:.3f}" if res.n_groups > 1 else ""
        for row in res.okun_table().itertuples():
            okun = f"{row.okun:.3f} ({row.okun_se:.3f})"
            total = f"{row.weight_sum:.2f} ({row.weight_sum_se:.2f})"
            rows.append([name, row.size, okun, total, test if row.Index == 1 else ""])
    print_table(["Fit", "States", "Okun coefficient", "Sum of weights", "Selective p"], rows)


def speed(reps, jobs):
    model = state_model()
    two, four = model.fit(2), model.fit(4)
    tasks = {
        "read, adjust and fit, choosing the groups": lambda: state_model().fit(),
        "the same with fusion": lambda: state_model().fit(method="fusion"),
        "selective table, two groups": two.selective_pvalues,
        "selective table, four groups": four.selective_pvalues,
    }
    print_table(["State data", "Seconds"], ([k, f"{seconds(f):.2f}"] for k, f in tasks.items()))


def main():
    parts = {
        f.__name__: f for f in (weights, forecasts, selection, groups, inference, states, speed)
    }
    options = arguments(__doc__, 200, parts)
    for name in options.only:
        if name in ("states", "speed") and not (DATA / "state_quarterly.csv").exists():
            print(f"\n{name}: skipped, since the state data are not in {DATA}")
        else:
            parts[name](options.reps, options.jobs)


if __name__ == "__main__":
    main()
