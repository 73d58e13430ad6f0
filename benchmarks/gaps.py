"""Groups or one hump: the test for a gap, diagnose() on placebos and real panels, and paths."""

from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment

import grouppanel as gp
from benchmarks import _controls, _placebos
from benchmarks._common import KEYS, arguments, print_table, replicate
from benchmarks._slopes import panel

HUMPS = {
    "Normal": lambda rng, n: rng.normal(0, 0.4, n),
    "Uniform": lambda rng, n: rng.uniform(0, 1.4, n),
    "Exponential": lambda rng, n: rng.exponential(0.4, n),
    "Lognormal": lambda rng, n: 0.2 * rng.lognormal(0, 1, n),
    "t(3)": lambda rng, n: 0.25 * rng.standard_t(3, n),
}
GROUPS = {
    "Two groups 0.8 apart": lambda rng, n: 0.8 * (rng.random(n) < 0.5),
    "Three groups 0.85 apart": lambda rng, n: 0.85 * rng.integers(3, size=n),
    "Two 1.2 apart, sd 0.15": lambda rng, n: 1.2 * (rng.random(n) < 0.5) + rng.normal(0, 0.15, n),
}
# The model, its terms, and the periods that give each estimate an error of about 0.19.
MODELS = {
    "One term": (gp.GroupedOLS, 1, 30),
    "Three terms": (gp.GroupedOLS, 3, 32),
    "Median": (gp.GroupedQuantReg, 1, 47),
    "Logit": (gp.GroupedLogit, 1, 170),
}


def slopes(name, n_entities, n_terms, rng):
    """Each term has a hump of its own. Groups differ in the first term alone, which is hardest."""
    if name in HUMPS:
        return np.column_stack([HUMPS[name](rng, n_entities) for _ in range(n_terms)])
    first = GROUPS[name](rng, n_entities)
    return np.outer(first - first.mean(), np.eye(n_terms)[0])


def one_verdict(name, n_entities, design, seed):
    model, n_terms, n_periods = design
    errors = "logit" if model is gp.GroupedLogit else "normal"
    draw = partial(slopes, name, n_entities, n_terms)
    formula, data, _ = panel(draw, n_periods, seed, errors=errors)
    found = model(formula, data, **KEYS).fit().heterogeneity()
    return found.verdict == "groups" and found.gap_pvalue < 0.05


def distinct(reps, jobs):
    def share(name, n, design):
        return f"{replicate(partial(one_verdict, name, n, design), reps, jobs).mean():.2f}"

    rows = (
        [
            name,
            *(", ".join(share(name, n, design) for n in (50, 200)) for design in MODELS.values()),
        ]
        for name in HUMPS | GROUPS
    )
    print_table(["Called distinct, at N=50 and 200", *MODELS], rows)


def says_groups(results):
    """diagnose() only adds objections, so it is run only where a gap is shown."""
    found = results.heterogeneity()
    shown = found.verdict == "groups" and found.gap_pvalue < 0.05
    return results.n_groups > 1, shown and results.diagnose().verdict == "groups"


def one_placebo(design, seed):
    return says_groups(design(seed).model(gp.GroupedOLS).fit())


def placebos(reps, jobs):
    shares = {
        name: replicate(partial(one_placebo, design), reps, jobs).mean(axis=0)
        for name, design in _placebos.designs().items()
    }
    rows = ([name, *(f"{v:.2f}" for v in values)] for name, values in shares.items())
    print_table(["Placebo", "G > 1", 'diagnose() says "groups"'], rows)


def path_model(sample, data=None, common="x"):
    data = sample.data if data is None else data
    return gp.GroupedOLS(sample.formula, data, **KEYS, common=common, time_effects="grouped")


def one_path_verdict(design, trend, seed):
    sample = gp.simulate.time_effects(seed=seed, **design)
    data, rng = sample.data, np.random.default_rng([seed, 1])
    own = HUMPS[trend](rng, data["entity"].max() + 1)[data["entity"]] if trend else 0
    results = path_model(sample, data.assign(y=data["y"] + own * data["time"])).fit(refine=False)
    found = results.heterogeneity()
    shown = found.verdict == "groups" and found.gap_pvalue < 0.05
    return results.n_groups == len(sample.params), found.verdict == "continuum", shown


def paths(reps, jobs):
    one = {"n_groups": 1, "n_periods": 15}
    designs = {
        "One group, AR(0.7) errors": (one | {"autocorrelation": 0.7}, None),
        "The same, T=7, entity effects": (
            {"n_groups": 1, "autocorrelation": 0.7, "entity_effects": True},
            None,
        ),
        "Each entity's trend from a normal": (one, "Normal"),
        "Each entity's trend from an exponential": (one, "Exponential"),
        "Three groups, T=7": ({}, None),
        "Three groups, T=15, AR(0.5) errors": ({"n_periods": 15, "autocorrelation": 0.5}, None),
    }
    rows = (
        [name, *(f"{v:.2f}" for v in replicate(partial(one_path_verdict, *d), reps, jobs).mean(0))]
        for name, d in designs.items()
    )
    print_table(["Paths, N=100", "Right G", "Continuum", "Called distinct"], rows)


def one_coverage(design, seed):
    sample = gp.simulate.time_effects(seed=seed, **design)
    results, covered = path_model(sample).fit(len(sample.params), refine=False), []
    true = sample.params.iloc[:, 1:].to_numpy()
    if design.get("entity_effects"):
        true = true[:, 1:] - true[:, :1]
    overlap = np.eye(len(true))[results.groups - 1].T @ np.eye(len(true))[sample.groups - 1]
    true = np.append(true[linear_sum_assignment(overlap, maximize=True)[1]], 1)
    for own in (results, results.adjusted()):
        low, high = own.conf_int().to_numpy().T
        inside = (low <= true) & (true <= high)
        covered += [inside[:-1].mean(), inside[-1]]
    return gp.metrics.accuracy(sample.groups, results.groups), *covered


def coverage(reps, jobs):
    two = {"n_groups": 2, "amplitude": 1}
    designs = {
        "Three groups, N=100": {},
        "Three groups, N=500": {"n_entities": 500},
        "Two closer groups, N=200": two | {"n_entities": 200},
        "The same, AR(0.5) errors, T=10": two
        | {"n_entities": 200, "n_periods": 10, "autocorrelation": 0.5},
        "The same, t(3) errors, entity effects": two
        | {"n_entities": 200, "errors": "t3", "entity_effects": True},
    }
    rows = (
        [name, *(f"{v:.2f}" for v in replicate(partial(one_coverage, d), reps, jobs).mean(0))]
        for name, d in designs.items()
    )
    header = ["Accuracy", "Refit: paths", "Slope", "Adjusted: paths", "Slope"]
    print_table(["Coverage, T=7", *header], rows)


def real(reps, jobs):
    def rows():
        for name, spec in _controls.WITH_TYPES.items():
            if (model := _controls.model(*spec)) is not None:
                results = model.fit()
                found = results.diagnose()
                yield [
                    name,
                    results.n_groups,
                    f"{found.heterogeneity.gap_pvalue:.1g}",
                    found.verdict,
                ]

    print_table(["Panel", "G", "Gap p", "Verdict"], rows())


PARTS = {part.__name__: part for part in (distinct, placebos, paths, coverage, real)}

if __name__ == "__main__":
    options = arguments(__doc__, 200, PARTS)
    for part in options.only:
        PARTS[part](options.reps, options.jobs)
