"""The size of every test under persistence, crises and shared shocks; their power; real panels."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import grouppanel as gp
from benchmarks._common import DATA, KEYS, arguments, print_table, replicate, seconds
from benchmarks._placebos import SHAPES, designs, simulated
from grouppanel.checks.shared_shocks import explained_by_regressors_means as explained

CONFOUNDED = "one factor in both"
INDEPENDENT_ENTITIES = list(SHAPES)[:4]


def rejections(design, model_class, options, seed):
    two = design(seed).model(model_class, **options).fit(2, cov_type="nonrobust")
    tests = [two.selective_test(1, 2)]
    if model_class is not gp.GroupedOLS and seed % 4:  # the rest is slow, so gets fewer samples
        return tests[0].pvalue < 0.05, np.nan, np.nan, np.nan
    tests += [two.homogeneity_test()]
    tests += [two.split_test()] if model_class is gp.GroupedOLS else []
    # The search of the default fit(), without its refit.
    default = two._fit.structure.again(n_groups=(None,), criterion="mixture", thorough=False)
    outcomes = [test.pvalue < 0.05 for test in tests]
    return *outcomes, max(default.grouping.layout.counts) > 1, explained(two._fit) > 0


def size(model_class, reps, jobs):
    cases = {name: (design, {}) for name, design in designs().items()}
    confounded = cases.pop(CONFOUNDED)[0]
    cases[f"{CONFOUNDED}, with `factors`"] = confounded, {"factors": "cce"}

    def rows():
        shares = []
        for name, (design, options) in cases.items():
            shares.append(replicate(partial(rejections, design, model_class, options), reps, jobs))
            yield name, np.nanmean(shares[-1], axis=0)
        yield "Mean", np.nanmean(shares, axis=(0, 1))
        without = replicate(partial(rejections, confounded, model_class, {}), reps // 5, jobs)
        yield f"{CONFOUNDED}, without", np.nanmean(without, axis=0)

    split = ["Split"] * (model_class is gp.GroupedOLS)
    print_table(
        [model_class.__name__, "Selective", "Homogeneity", *split, "G > 1", "Warned"],
        ([name, *(f"{share:.3f}" for share in shares)] for name, shares in rows()),
    )


def dependent(name, options, seed):
    return simulated(name, seed).model(**options).fit(1).dependence_test().pvalue < 0.05


def dependence(reps, jobs):
    removals = [{"time_effects": False}, {}, {"time_effects": False, "factors": "cce"}]

    def row(name):
        runs = reps if name in INDEPENDENT_ENTITIES else reps // 5
        shares = (replicate(partial(dependent, name, how), runs, jobs).mean() for how in removals)
        return [name, *(f"{share:.3f}" for share in shares)]

    header = ["Dependence test", "Entity effects", "Time effects", "`factors`"]
    print_table(header, map(row, [*INDEPENDENT_ENTITIES, CONFOUNDED]))


def detected(n_periods, gap, seed):
    results = simulated("independent", seed, 50, n_periods, gap).model(time_effects=False).fit(2)
    alike = results.homogeneity_test()
    others = results.selective_test(1, 2).pvalue, results.split_test().pvalue
    return np.array([alike.delta_adjusted_pvalue, alike.pvalue, *others]) < 0.05


def power(reps, jobs):
    def row(n_periods, gap):
        shares = replicate(partial(detected, n_periods, gap), reps, jobs).mean(axis=0)
        return [f"T={n_periods}, slopes {gap} apart", *(f"{share:.2f}" for share in shares)]

    cases = [(15, 0.4), (40, 0.24), (40, 0.6)]
    header = ["Power, N=50", "Adjusted Δ", "Homogeneity", "Selective", "Split"]
    print_table(header, (row(*case) for case in cases))


def paths_differ(design, seed):
    sample = gp.simulate.time_effects(60, 16, seed=seed, **design)
    keys = {"entity": "entity", "time": "time", "time_effects": "grouped"}
    model = gp.GroupedOLS(sample.formula, sample.data, **keys)
    return model.fit(1).split_test().pvalue < 0.05


def paths(reps, jobs):
    persistent = {"n_groups": 1, "autocorrelation": 0.7}
    cases = {
        "One group": {"n_groups": 1},
        "One group, AR(0.7) errors": persistent,
        "The same, with entity effects": persistent | {"entity_effects": True},
        "Three groups": {},
    }
    rows = (
        [name, f"{replicate(partial(paths_differ, case), reps, jobs).mean():.3f}"]
        for name, case in cases.items()
    )
    print_table(["Grouped time effects, N=60, T=16", "Split test rejects"], rows)


def beside_regions(size, n_entities, seed):
    """One true group, in regions of so many entities that each have their own shocks."""
    arrays, rng = simulated("independent", seed, n_entities, 20), np.random.default_rng([seed, 17])
    region = np.arange(n_entities) // size
    shocks = rng.normal(size=(2, region.max() + 1, 20))[:, region]
    data = replace(arrays, x=arrays.x + shocks[0], y=arrays.y + shocks.sum(axis=0)).frame()
    data["region"] = data["entity"] // size
    model = gp.GroupedOLS("y ~ x1", data, **KEYS, absorb=["region:time"])
    two = model.fit(2)
    tests = two.selective_test(1, 2), two.homogeneity_test(), two.dependence_test()
    return *(test.pvalue < 0.05 for test in tests), model.fit().n_groups > 1


def absorbed(reps, jobs):
    def row(size, n_entities):
        shares = replicate(partial(beside_regions, size, n_entities), reps, jobs).mean(axis=0)
        return [f"N={n_entities}, in regions of {size}", *(f"{share:.3f}" for share in shares)]

    header = ["Region by period, T=20", "Selective", "Homogeneity", "Dependence", "G > 1"]
    print_table(header, (row(*case) for case in [(10, 50), (3, 48), (3, 150)]))


def real_models():
    annual, states = gp.datasets.munnell(), {"entity": "state", "time": "year"}
    yield (
        "Okun, annual",
        partial(gp.GroupedOLS, "diff(unemp) ~ diff(100 * np.log(gsp))", annual, **states),
    )
    if DATA.exists():
        quarterly, world = (pd.read_csv(DATA / f"{n}.csv") for n in ("state_quarterly", "wdi_co2"))
        okun = "diff(unemployment_rate) ~ diff(100 * np.log(real_gdp))"
        yield (
            "Okun, quarterly",
            partial(gp.GroupedOLS, okun, quarterly, entity="state", time="quarter"),
        )
        co2 = "np.log(co2_pc) ~ np.log(gdp_pc_current) + I(imports_pct_gdp / 100)"
        yield "CO2", partial(gp.GroupedOLS, co2, world, entity="country", time="year")


def real(reps, jobs):
    removals = {"": {}, ", time effects": {"time_effects": True}, ", `factors`": {"factors": "cce"}}

    def row(name, model):
        results = model.fit()
        found = results.diagnose()
        tests = found.homogeneity, found.split, found.dependence
        return [
            name,
            results.n_groups,
            *(f"{test.pvalue:.2g}" if test.pvalue > 1e-4 else "<0.0001" for test in tests),
            "yes" if explained(results._fit) else "no",
            f"{found.stability.table['same_n_groups']['periods']:.2f}",
            found.verdict,
            f"{seconds(model.fit().diagnose, 1):.1f}",
        ]

    tests = ["Homogeneity", "Split", "Dependence"]
    print_table(
        ["Model", "G", *tests, "Warned", "Same G without a period", "Verdict", "Seconds"],
        (
            row(name + how, build(**o))
            for name, build in real_models()
            for how, o in removals.items()
        ),
    )


PARTS = {
    "least-squares": partial(size, gp.GroupedOLS),
    "median": partial(size, gp.GroupedQuantReg),
    **{part.__name__: part for part in (dependence, power, paths, absorbed, real)},
}

if __name__ == "__main__":
    options = arguments(__doc__, 500, PARTS)
    for part in options.only:
        PARTS[part](options.reps, options.jobs)
