"""How often 95% intervals cover where groups overlap: those of the refit, and the adjusted ones."""

import warnings
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.signal import lfilter

import grouppanel as gp
from benchmarks._common import KEYS, arguments, print_table, replicate
from benchmarks._slopes import in_groups, panel
from grouppanel.exceptions import IdentificationWarning


@dataclass
class Design:
    centres: list
    n_entities: int
    n_periods: int
    model: type = gp.GroupedOLS
    shares: list | None = None
    options: dict = field(default_factory=dict)
    choose: bool = False

    def fit(self, seed):
        """The results, and the true coefficients in their order."""
        slopes = in_groups(self.centres, self.n_entities, self.shares)
        formula, data, _ = panel(slopes, self.n_periods, seed, **self.options)
        common = self.options.get("common", False)
        roles = {"common": ["z"], "time_effects": True} if common else {}
        model = self.model(formula, data, **KEYS, **roles)
        results = model.fit(None if self.choose else len(self.centres))
        return results, np.append(self.centres, [0.5] * common)


def two(**options):
    return Design([0.7, 1.3], 100, 15, options=options)


def logit(n, t, **options):
    return Design([0.5, 1.5], n, t, gp.GroupedLogit, options={"errors": "logit", **options})


def blocked(seed):
    slopes = in_groups([[0.7, 0.6], [0.7, 1.4], [1.3, 0.6], [1.3, 1.4]], 150)
    formula, data, _ = panel(slopes, 15, seed)
    model = gp.BlockedOLS(formula, data, **KEYS, blocks=[["x1"], ["x2"]])
    return model.fit(2), np.array([0.7, 1.3, 0.6, 1.4])


def published(seed):
    rng = np.random.default_rng(seed)
    se = rng.uniform(0.15, 0.35, 150)
    estimates = rng.choice([0.7, 1.3], 150) + se * rng.normal(size=150)
    return gp.group_estimates(estimates, se=se, n_groups=2), np.array([0.7, 1.3])


def intercepts(seed):
    _, data, effects = panel(in_groups([0, 1.2], 300), 6, seed)
    effect = effects[data["entity"], 0]
    data["x"] = data["x1"] + effect
    data["y"] = effect + data["x"] + data["z"]
    model = gp.GroupedOLS("y ~ x", data, **KEYS, intercept="grouped", common=["x"])
    return model.fit(2), np.array([0, 1.2, 1])


def instrumented(seed, n=150, t=20, *, strength=(1, 1), count=1, kind=""):
    """x is its instruments plus half the error, and noise; ``kind`` names a departure from that.

    Each entity's first stage is drawn from the range ``strength``.
    """
    _, data, slopes = panel(in_groups([0.7, 1.3], n), t, seed)
    rng, entity = np.random.default_rng([seed, 1]), data["entity"]
    error, noise = rng.normal(size=(2, len(data)))
    names = ["x1", *(f"z{j}" for j in range(1, count))]
    data[names[1:]] = rng.normal(size=(len(data), count - 1))
    signal = rng.uniform(*strength, n)[entity] * data[names].sum(axis=1) / np.sqrt(count)
    error = (error**2 - 1) / np.sqrt(2) if kind == "skewed" else error
    x, options = signal + 0.5 * error + 0.5 * noise, {"transform": "within"}
    if kind == "binary":
        x = 2.0 * (x > 0)
    elif kind == "differences":
        names, options = ["diff(x1)"], {}
    elif kind == "own lags":
        x = lfilter([1], [1, -0.5], x.to_numpy().reshape(n, t)).ravel()
        names, options = ["lag(x, 2)"], {}
    elif kind == "time effects":
        shock = rng.normal(size=t)[data["time"]]
        x, error, options = x + shock, error + shock, options | {"time_effects": True}
    data["x"], data["y"] = x, slopes[entity, 0] * x + error
    if kind == "mismeasured":
        data["x"], data["y"] = signal + 0.7 * noise, slopes[entity, 0] * signal + 0.7 * error
    model = gp.GroupedIV(f"y ~ [x ~ {' + '.join(names)}]", data, **KEYS, **options)
    return model.fit(2), np.array([0.7, 1.3])


def dynamic(seed, instruments):
    """y = a_i + b lag(y) + c x + e, for (b, c) of (0.3, 0.7) and (0.6, 1.3)."""
    centres, n, t = [[0.3, 0.7], [0.6, 1.3]], 150, 20
    _, data, slopes = panel(in_groups(centres, n), 2 * t, seed)
    x, y = (data[name].to_numpy().reshape(n, -1) for name in ("x1", "z"))
    y = y + slopes[:, 1:] * x + np.random.default_rng([seed, 1]).normal(size=(n, 1))
    for period in range(1, 2 * t):
        y[:, period] += slopes[:, 0] * y[:, period - 1]
    data = data.assign(y=y.ravel()).query(f"time >= {t}")
    model = gp.GroupedIV(f"y ~ [lag(y) ~ {instruments}] + x1", data, **KEYS)
    return model.fit(2), np.ravel(centres)


THREE = [[0.4, 1.6], [1, 1], [1.6, 0.4]]
PARTS = {
    "main": {
        "Least squares, (0.4, 1.6), (1, 1), (1.6, 0.4); N=100, T=15": Design(THREE, 100, 15).fit,
        "Least squares, 0.7 and 1.3; N=100, T=15": two().fit,
        "The same, N=500, T=10": Design([0.7, 1.3], 500, 10).fit,
        "Least squares, 0.6 (three quarters) and 1.4; N=2,000, T=8": Design(
            [0.6, 1.4], 2000, 8, shares=[0.75, 0.25]
        ).fit,
        "Median, 0.75 and 1.25; N=200, T=30": Design([0.75, 1.25], 200, 30, gp.GroupedQuantReg).fit,
        "Logit, 0.5 and 1.5; N=200, T=40": logit(200, 40).fit,
        "The same, N=1,000, T=12": logit(1000, 12).fit,
    },
    "variations": {
        "Error sd from 0.5 to 1.5": two(unequal=True).fit,
        "Half to all of each entity's rows": two(unbalanced=True).fit,
        "A common term and time effects": two(common=True).fit,
        "t(3) errors": two(errors="t3").fit,
        "x twice as spread in one group": two(telling=True).fit,
        "Loose: members' sd 0.1": two(scatter=0.1).fit,
    },
    "others": {
        "Three groups as above, loose: members' sd 0.15": Design(
            THREE, 100, 15, options={"scatter": 0.15}
        ).fit,
        "Three groups as above, G chosen": Design(THREE, 100, 15, choose=True).fit,
        "0.7 and 1.3; N=500, T=20, G chosen": Design([0.7, 1.3], 500, 20, choose=True).fit,
        "Blocks, 0.7 and 1.3 by 0.6 and 1.4; N=150, T=15": blocked,
        "Intercepts 0 and 1.2, correlated with x; N=300, T=6": intercepts,
        "Published, 0.7 and 1.3, errors 0.15 to 0.35; N=150": published,
    },
    "instruments": {
        "0.7 and 1.3; N=150, T=20": instrumented,
        "N=500, T=10": partial(instrumented, n=500, t=10),
        "Three instruments": partial(instrumented, count=3),
        "First stages from 0.5 to 1.5": partial(instrumented, strength=(0.5, 1.5)),
        "First stages of 0.5": partial(instrumented, strength=(0.5, 0.5)),
        "In differences": partial(instrumented, kind="differences"),
        "Time effects": partial(instrumented, kind="time effects"),
        "x measured with error": partial(instrumented, kind="mismeasured"),
        "x binary": partial(instrumented, kind="binary"),
        "Skewed errors": partial(instrumented, kind="skewed"),
        "x persistent, by its second lag": partial(instrumented, kind="own lags"),
        "Lagged outcome, by 2SLS": partial(dynamic, instruments="lag(y, 2) + lag(y, 3)"),
        "Lagged outcome, by GMM": partial(dynamic, instruments="gmm(y, 2, 4, collapse=True)"),
    },
}


def one_sample(design, seed):
    """Rows of coefficients: both coverages, the adjusted error and its bse, and any warning."""
    results, truth = design(seed)
    if len(results.params) != len(truth):
        return np.full((5, len(truth)), np.nan)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", IdentificationWarning)
        adjusted = results.adjusted()
    limits = results.conf_int(), adjusted.conf_int()
    covered = [(limit[0] <= truth) & (truth <= limit[1]) for limit in limits]
    return [*covered, adjusted.params - truth, adjusted.bse, np.full(len(truth), bool(caught))]


def row(name, design, reps, jobs):
    samples = replicate(partial(one_sample, design), reps, jobs)
    right = ~np.isnan(samples).all(axis=(1, 2))
    refit, adjusted, error, bse, warned = samples[right].swapaxes(0, 1)
    name += "" if right.all() else f" (right in {right.mean():.2f})"
    covers = adjusted.mean(axis=0)
    ratio = (bse.mean(axis=0) / error.std(axis=0, ddof=1)).max()
    figures = refit.mean(), covers.mean(), covers.min(), ratio, warned.mean()
    return [name, *(f"{value:.2f}" for value in figures)]


if __name__ == "__main__":
    options = arguments(__doc__, 500, PARTS)
    for part in options.only:
        print_table(
            ["Design", "Refit", "Adjusted", "Its worst", "Error / sd", "Warned"],
            (row(*item, options.reps, options.jobs) for item in PARTS[part].items()),
        )
