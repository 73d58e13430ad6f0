"""The model of the noise in both directions: false alarms on placebos, and sight on controls."""

from functools import partial

import numpy as np

import grouppanel as gp
from benchmarks import _controls, _over_time
from benchmarks._common import KEYS, arguments, print_table, replicate
from benchmarks._slopes import panel
from benchmarks.dependence import size
from grouppanel.exceptions import IdentificationError

AR, MEDIAN = {"rho": 0.5}, {"model_class": gp.GroupedQuantReg}
OVER_TIME = {
    "Levels, independent errors": ("level", {}),
    "Levels": ("level", AR),
    "Levels, AR(0.7)": ("level", {"rho": 0.7}),
    "Levels, AR(0.8)": ("level", {"rho": 0.8}),
    "Levels, T=8": ("level", AR | {"n_periods": 8}),
    "Levels, unequal variances": ("level", AR | {"errors": "unequal"}),
    "Levels, a shared cycle, unbalanced": ("level", AR | {"errors": "shared", "unbalanced": True}),
    "Levels, a cycle felt unequally": ("level", AR | {"errors": "factor"}),
    "Trends": ("trend", AR),
    "Steps": ("step", AR),
    "A shared series, random-walk errors": ("shared series", {"errors": "walks"}),
    "Median levels": ("level", AR | MEDIAN),
    "Logit trends": ("trend", AR | {"errors": "logit", "model_class": gp.GroupedLogit}),
    "Poisson levels": ("level", AR | {"errors": "poisson", "model_class": gp.GroupedPoisson}),
    "Levels with an sd of 0.3": ("level", AR | {"sd": 0.3}),
    "Levels with an sd of 0.5": ("level", AR | {"sd": 0.5}),
    "Trends with an sd of 0.5": ("trend", AR | {"sd": 0.5}),
}


def claims(column, options, seed):
    results = _over_time.model(column, seed, **options).fit()
    differ = results.heterogeneity().verdict != "none", results.homogeneity_test().pvalue < 0.05
    return *differ, results.entity_params.iloc[:, 0].var(), (results.entity_bse**2).mean().iloc[0]


def over_time(reps, jobs):
    def row(name, design):
        *shares, scatter, noise = replicate(partial(claims, *design), reps, jobs).mean(axis=0)
        return [name, *(f"{value:.2f}" for value in (*shares, np.sqrt(noise / scatter)))]

    header = ["N=60, T=30, AR(0.5)", "Verdict", "Homogeneity", "Error over scatter"]
    print_table(header, (row(*item) for item in OVER_TIME.items()))


def error_over_scatter(results):
    return (results.entity_bse.median() / results.entity_params.std()).max()


def controls(reps, jobs):
    def row(name, model):
        results = model.fit()
        verdict, p = results.heterogeneity().verdict, results.homogeneity_test().pvalue
        shown = f"{p:.2g}" if p > 1e-4 else "<0.0001"
        return name, verdict, shown, f"{error_over_scatter(results):.2f}"

    models = {name: _controls.model(*case) for name, case in _controls.PLAINLY_DIFFER.items()}
    print_table(
        ["Plainly differ", "Verdict", "Homogeneity", "Error over scatter"],
        (row(name, model) for name, model in models.items() if model),
    )
    ratios, gaps = {}, {}
    for case in [*_controls.PLAINLY_DIFFER.values(), *_controls.ORDINARY]:
        try:
            results = (model := _controls.model(*case)) and model.fit()
            found = results and results.heterogeneity()
        except IdentificationError as error:
            print(f"\nNot fitted: {case}. {error}")
            continue
        if results:
            ratios[str(case)] = error_over_scatter(results)
            gaps[str(case)] = (
                ((found.mean - found.mean_group.params) / found.mean_group.bse).abs().max()
            )
    print(f"\nOf {len(ratios)} fits, the largest error over scatter is {max(ratios.values()):.2f}.")
    print("The mean is over two errors from the mean group in:", *(k for k in gaps if gaps[k] > 2))


def spread(model_class, n_entities, n_periods, sd, seed):
    errors = "logit" if model_class is gp.GroupedLogit else "normal"
    formula, data, _ = panel(
        lambda rng: rng.normal(1, sd, (n_entities, 1)), n_periods, seed, errors=errors
    )
    found = model_class(formula, data, **KEYS).fit(1).heterogeneity()
    return found.verdict == "none", found.sd_upper.iloc[0] >= sd, found.sd_upper.iloc[0]


def limits(reps, jobs):
    def row(model_class, n, t, sd):
        values = replicate(partial(spread, model_class, n, t, sd), reps, jobs).mean(axis=0)
        return [f"{model_class.__name__}, N={n}, T={t}", sd, *(f"{v:.2f}" for v in values)]

    cases = [
        *((gp.GroupedOLS, 50, 15, sd) for sd in (0, 0.2, 0.4)),
        (gp.GroupedOLS, 300, 8, 0.2),
        (gp.GroupedQuantReg, 50, 30, 0.2),
        *((gp.GroupedLogit, 60, 20, sd) for sd in (0.3, 0.6)),
    ]
    header = ["Normal slopes", "True sd", 'Verdict "none"', "`sd_upper` covers", "Its mean"]
    print_table(header, (row(*case) for case in cases))


def each_term(model_class, seed):
    errors = "logit" if model_class is gp.GroupedLogit else "normal"
    formula, data, _ = panel(lambda rng: rng.normal(1, [0, 0.8], (60, 2)), 30, seed, errors=errors)
    results = model_class(formula, data, **KEYS).fit(1)
    return [results.homogeneity_test(term).pvalue < 0.05 for term in ("x1", "x2")]


def terms(reps, jobs):
    def row(model_class):
        shares = replicate(partial(each_term, model_class), reps, jobs).mean(axis=0)
        return [model_class.__name__, *(f"{share:.2f}" for share in shares)]

    header = ["`terms=`, N=60, T=30", "A term that is equal", "One with an sd of 0.8"]
    print_table(header, map(row, (gp.GroupedOLS, gp.GroupedQuantReg, gp.GroupedLogit)))


PARTS = {
    "controls": controls,
    "over-time": over_time,
    "limits": limits,
    "terms": terms,
    "placebos": partial(size, gp.GroupedOLS),
}

if __name__ == "__main__":
    options = arguments(__doc__, 200, PARTS)
    for part in options.only:
        PARTS[part](options.reps, options.jobs)
