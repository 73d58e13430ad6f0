"""Grouped time effects: python -m benchmarks.time_effects.

The part "rival" needs the package groupedpaneldatamodels, and it and "seeds" need democracy.csv.
"""

import time
from functools import partial
from importlib.util import find_spec
from itertools import product

import numpy as np
import pandas as pd

import grouppanel as gp
from benchmarks._common import DATA, KEYS, arguments, print_table, replicate, seconds, with_error

SLOPES = ["democracy_lag", "log_income_lag"]
# Whether the slopes are common, whether there are entity effects, and the number of groups.
CASES = list(product((True, False), (False, True), (2, 3, 4, 5)))
DESIGNS = {
    "N = 100, T = 7": {},
    "N = 100, T = 4": {"n_periods": 4, "amplitude": 2},
    "N = 500, T = 7": {"n_entities": 500},
    "N = 100, T = 50, paths 0.8 apart": {"n_periods": 50, "amplitude": 0.8},
    "T = 10, entity effects, 20% missing": {"n_periods": 10, "entity_effects": True, "keep": 0.8},
    "T = 15, AR(0.5) errors": {"n_periods": 15, "autocorrelation": 0.5},
    "T = 7, t(3) errors": {"errors": "t3"},
    "T = 2, grouped slopes, N = 200": {
        "n_entities": 200,
        "n_periods": 2,
        "n_groups": 2,
        "amplitude": 8,
        "common": None,
    },
    "One group, T = 7": {"n_groups": 1},
    "One group, T = 15, AR(0.5) errors": {"n_groups": 1, "n_periods": 15, "autocorrelation": 0.5},
}


def democracy():
    if not (DATA / "democracy.csv").exists():
        print(f"\nSkipped: democracy.csv is not in {DATA}.")
        return None
    return pd.read_csv(DATA / "democracy.csv").sort_values(["country", "year"])


def democracy_model(data, common, effects):
    return gp.GroupedOLS(
        "democracy ~ " + " + ".join(SLOPES),
        data,
        entity="country",
        time="year",
        common=SLOPES if common else None,
        intercept="individual" if effects else "grouped",
        time_effects="grouped",
    )


def labels(common, effects, n_groups):
    return ["common" if common else "grouped", "yes" if effects else "no", n_groups]


def ssr_of(model, n_groups, refine, seed):
    return model.fit(n_groups, refine=refine, seed=seed).ssr


def seeds(options):
    data = democracy()
    if data is None:
        return

    def rows():
        for common, effects, n_groups in CASES:
            fit = partial(ssr_of, democracy_model(data, common, effects), n_groups)
            ssr, plain = (
                replicate(partial(fit, refine), options.reps, options.jobs)
                for refine in (True, False)
            )
            best = min(ssr.min(), plain.min())
            reach = [f"{(runs < best + 1e-8).sum()} of {len(runs)}" for runs in (ssr, plain)]
            yield [*labels(common, effects, n_groups), f"{best:.4f}", *reach]

    print_table(["slopes", "entity effects", "G", "least SSR", "seeds", "refine=False"], rows())


def rival(options):
    if find_spec("groupedpaneldatamodels") is None:
        print("\nSkipped: groupedpaneldatamodels is not installed.")
        return
    data = democracy()
    if data is None:
        return
    from groupedpaneldatamodels import GroupedFixedEffects

    countries = data["country"].unique()
    y, x = (data[c].to_numpy().reshape(len(countries), 7, -1) for c in (["democracy"], SLOPES))

    def theirs(model, common, effects, n_groups):
        """Its own sum of squares, ours on its groups (to show one model), and its seconds."""
        start = time.perf_counter()
        fit = GroupedFixedEffects(
            y, x, n_groups, heterogeneous_beta=not common, entity_effects=effects
        ).fit()
        elapsed = time.perf_counter() - start
        groups = {countries[i]: g for g, members in fit.params["g"].items() for i in members}
        return np.square(fit.resid).sum(), model.fit(groups=groups).ssr, elapsed

    def rows():
        for common, effects, n_groups in CASES:
            model, case = democracy_model(data, common, effects), labels(common, effects, n_groups)
            try:
                runs = np.array(
                    [theirs(model, common, effects, n_groups) for _ in range(options.reps)]
                )
            except IndexError:  # version 0.1.2, with common slopes
                yield [*case, "", "raises IndexError", "", "", "", ""]
                continue
            worst = replicate(partial(ssr_of, model, n_groups, True), options.reps).max()
            figures = [worst, runs[:, 0].min(), runs[:, 0].max()]
            times = [seconds(partial(model.fit, n_groups), 1), runs[:, 2].min()]
            gap = f"{np.abs(runs[:, 0] - runs[:, 1]).max():.0e}"
            yield [*case, *(f"{v:.4f}" for v in figures), gap, *(f"{v:.2f}" for v in times)]

    header = ["our worst SSR", "its best", "its worst", "refit gap", "our seconds", "its seconds"]
    print_table(["slopes", "entity effects", "G", *header], rows())


def simulated(seed=0, keep=1.0, common="x", **design):
    sample = gp.simulate.time_effects(**design, seed=seed)
    data = sample.data.sample(frac=keep, random_state=seed)
    model = gp.GroupedOLS(sample.formula, data, common=common, time_effects="grouped", **KEYS)
    return sample, data, model


def performance(design, seed):
    sample, data, model = simulated(seed, **design)
    n_groups, paths = len(sample.params), sample.params.iloc[:, 1:].to_numpy()
    fit = model.fit(n_groups)
    resid = pd.DataFrame(
        (data["y"] - data["x"]).to_numpy()[:, None] - paths.T[data["time"] - 1], data["entity"]
    )
    if design.get("entity_effects"):
        resid -= resid.groupby("entity").transform("mean")
    limit = (resid**2).groupby("entity").sum().idxmin(axis=1) + 1 == sample.groups
    low, high = fit.conf_int().loc["x" if "x" in fit.params else "x[G1]"]
    search = {"max_groups": 6, "refine": False}  # without the local search, to save time
    chosen = [model.fit(criterion=name, **search).n_groups for name in ("mixture", "ic")]
    accuracy = gp.metrics.accuracy(sample.groups[fit.groups.index], fit.groups)
    return accuracy, limit.mean(), low <= 1 <= high, *(np.array(chosen) == n_groups)


def simulation(options):
    def rows():
        for name, design in DESIGNS.items():
            runs = replicate(partial(performance, design), options.reps, options.jobs)
            yield [name, *map(with_error, runs.T[:2]), *(with_error(r, 2) for r in runs.T[2:])]

    header = ["accuracy", "true paths", "slope's coverage", "right G: mixture", "right G: ic"]
    print_table(["design", *header], rows())


def speed(options):
    def rows():
        for n, t, keep in [
            (100, 7, 1),
            (200, 50, 1),
            (200, 50, 0.85),
            (1000, 100, 1),
            (10_000, 10, 1),
        ]:
            model = simulated(keep=keep, n_entities=n, n_periods=t, entity_effects=True)[2]
            times = seconds(partial(model.fit, 3), 1), seconds(model.fit, 1)
            yield [f"{n:,}", t, f"{1 - keep:.0%}", *(f"{value:.2f}" for value in times)]

    print_table(["N", "T", "missing", "seconds, G = 3", "seconds, G chosen"], rows())


PARTS = [seeds, rival, simulation, speed]

if __name__ == "__main__":
    chosen = arguments(__doc__, 20, [part.__name__ for part in PARTS])
    for part in PARTS:
        if part.__name__ in chosen.only:
            part(chosen)
