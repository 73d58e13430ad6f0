"""How much of the bias from entity effects the split-panel jackknife removes, at T=20."""

from functools import partial

import grouppanel as gp
from benchmarks._common import KEYS, arguments, print_table, replicate, with_error


def logit(seed, n_entities=100):
    sample = gp.simulate.logit(n_entities, 20, slopes=[[-0.5, 0.5], [0.5, 0.5]], seed=seed)
    return gp.GroupedLogit(sample.formula, sample.data, **KEYS), sample, "x1"


def autoregression(seed, n_entities=100):
    sample = gp.simulate.dynamic(
        n_entities, 18, delta=1, kappa=0.1, seed=seed
    )  # 20 rows with a lag
    return gp.GroupedOLS("y ~ x1 + x2 + lag(y)", sample.data, **KEYS), sample, "lag(y)"


def errors(design, known, seed):
    """The error in the last group's coefficient, without and with the correction."""
    model, sample, term = design(seed)
    how = {"groups": sample.groups} if known else {"n_groups": len(sample.params)}
    fits = [model.fit(**how, bias_correction=correction) for correction in (None, "jackknife")]
    return [fit.group_params[term].iloc[-1] - sample.params[term].iloc[-1] for fit in fits]


def row(name, design, known, options):
    plain, corrected = replicate(partial(errors, design, known), options.reps, options.jobs).T
    removed = 1 - abs(corrected.mean() / plain.mean())
    groups = "known" if known else "estimated"
    return [name, groups, with_error(plain, 4), with_error(corrected, 4), f"{removed:.0%}"]


if __name__ == "__main__":
    options = arguments(__doc__, 500)
    designs = {"Logit slope 0.5": logit, "AR(1) coefficient 0.7": autoregression}
    print_table(
        ["Design (N=100)", "Groups", "Bias", "Bias with jackknife", "Removed"],
        (
            row(name, design, known, options)
            for name, design in designs.items()
            for known in (True, False)
        ),
    )
