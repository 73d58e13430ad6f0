"""The verdict, the calibration of membership, shrunk predictions, and the search on real panels."""

import time
from functools import partial

import numpy as np
import pandas as pd

import grouppanel as gp
from benchmarks._common import DATA, KEYS, arguments, print_table, replicate
from benchmarks._slopes import in_groups, panel

VERDICTS = ("none", "groups", "continuum")


def normal(*sds, correlation=0.0):
    cov = np.outer(sds, sds) * np.where(np.eye(len(sds)), 1, correlation)
    return lambda rng: rng.multivariate_normal(np.ones(len(sds)), cov, 100)


OLS, LOGIT = (gp.GroupedOLS, {}), (gp.GroupedLogit, {"errors": "logit"})
DESIGNS = {
    "No differences": (in_groups([1], 100), *OLS),
    "No differences in two slopes, t(3) errors": (
        in_groups([[1, 1]], 100),
        gp.GroupedOLS,
        {"errors": "t3"},
    ),
    "No differences, median": (in_groups([1], 100), gp.GroupedQuantReg, {}),
    "No differences, logit": (in_groups([1], 100), *LOGIT),
    "Groups 0.8 apart": (in_groups([0.6, 1.4], 100), *OLS),
    "Groups 0.8 apart in two slopes": (in_groups([[0.6, 1.4], [1.4, 0.6]], 100), *OLS),
    "Groups 1.2 apart, members' sd 0.15": (
        in_groups([0.4, 1.6], 100),
        gp.GroupedOLS,
        {"scatter": 0.15},
    ),
    "Normal spread of 0.4": (normal(0.4), *OLS),
    "The same in two slopes": (normal(0.4, 0.4), *OLS),
    "The same, correlated 0.8": (normal(0.4, 0.4, correlation=0.8), *OLS),
    "Normal spread of 0.4, logit": (normal(0.4), *LOGIT),
    "Uniform spread, sd 0.4": (lambda rng: rng.uniform(0.3, 1.7, (100, 1)), *OLS),
    "Exponential spread, sd 0.4": (lambda rng: rng.exponential(0.4, (100, 1)), *OLS),
}


def one_verdict(design, seed):
    slopes, model, options = design
    formula, data, _ = panel(slopes, 30, seed, **options)
    found = model(formula, data, **KEYS).fit().heterogeneity()
    return [*(found.verdict == verdict for verdict in VERDICTS), found.sd.iloc[0]]


def verdict(reps, jobs):
    rows = (
        [name, *(f"{v:.2f}" for v in replicate(partial(one_verdict, design), reps, jobs).mean(0))]
        for name, design in DESIGNS.items()
    )
    print_table(["Truth (N=100, T=30)", *VERDICTS, "Mean `sd`"], rows)


def memberships(seed):
    formula, data, slopes = panel(in_groups([0.7, 1.3], 500), 10, seed)
    results = gp.GroupedOLS(formula, data, **KEYS).fit(2)
    return results.membership[2], slopes[:, 0] > 1


def membership(reps, jobs):
    said, true = np.hstack(replicate(memberships, reps, jobs))
    bins = pd.DataFrame({"said": said, "true": true}).groupby(np.minimum(said * 5, 4).astype(int))
    means = bins.mean()
    header = ["Mean probability, by fifth of (0, 1)", *means["said"].map("{:.2f}".format)]
    print_table(header, [["Share in the group", *means["true"].map("{:.2f}".format)]])


def real_panels():
    """By name: the formula, data, entity and time. Those that are not at hand are left out."""
    munnell, french = gp.datasets.munnell(), gp.datasets.french()
    recent = french[french["month"] >= french["month"].drop_duplicates().nlargest(60).min()]
    factors = "excess_return ~ market + smb + hml"
    levels = "np.log(gsp) ~ np.log(pcap) + np.log(pc) + np.log(emp) + unemp"
    panels = {
        "Annual Okun": ("du ~ growth", okun(munnell, "unemp", "gsp"), "state", "year"),
        "munnell in levels": (levels, munnell, "state", "year"),
        "French portfolios": (factors, french, "portfolio", "month"),
        "The same, last 60 months": (factors, recent, "portfolio", "month"),
        "Wages": ("lwage ~ exper + union + married", gp.datasets.wage_panel(), "person", "year"),
        "Grunfeld": ("invest ~ value + capital", gp.datasets.grunfeld(), "firm", "year"),
    }
    if DATA.exists():
        formulas = {
            "savings": "saving ~ saving_lag + inflation + real_interest + gdp_growth",
            "guns": "np.log(violent) ~ law + np.log(income) + np.log(prisoners) + density",
            "wdi_co2": "np.log(co2_pc) ~ np.log(gdp_pc_current) + imports_pct_gdp",
            "democracy": "democracy ~ democracy_lag + log_income_lag",
        }
        for name, formula in formulas.items():
            data = pd.read_csv(DATA / f"{name}.csv")
            panels[name] = formula, data, data.columns[0], "year"
        states = okun(pd.read_csv(DATA / "state_quarterly.csv"), "unemployment_rate", "real_gdp")
        panels["Quarterly Okun"] = "du ~ growth", states, "state", "quarter"
    return panels


def okun(data, unemployment, output):
    changes = (
        data[[unemployment, output]].assign(log=np.log(data[output])).groupby(data["state"]).diff()
    )
    return data.assign(du=changes[unemployment], growth=100 * changes["log"]).dropna(subset="du")


def held_out_errors(formula, data, entity, period, fold):
    """Sums of squares on one fifth of the periods: pooled, alone, groups and shrunk."""
    codes = pd.factorize(data[period], sort=True)[0]
    test = codes * 5 // (codes.max() + 1) == fold
    model = gp.GroupedOLS(formula, data[~test], entity=entity, time=period)
    grouped, pooled, rows = model.fit(), model.fit(1), data[test]
    y = eval(formula.split("~")[0], {"np": np}, rows)
    # What an entity's own rows do not determine is pooled.
    own = grouped.entity_params.fillna(pooled.group_params.loc[1])
    own = own.reindex(data[entity].unique()).fillna(pooled.group_params.loc[1])
    columns = {term: eval(term, {"np": np}, data) for term in own}
    left = eval(formula.split("~")[0], {"np": np}, data) - sum(
        values * data[entity].map(own[term]) for term, values in columns.items()
    )
    alone = left[test] - rows[entity].map(left[~test].groupby(data[entity]).mean())
    predictions = (
        pooled.predict(rows),
        grouped.predict(rows),
        grouped.predict(rows, coefficients="shrunk"),
    )
    errors = pd.concat([alone, *(y - p for p in predictions)], axis=1).dropna()
    return (errors**2).sum().to_numpy()[[1, 0, 2, 3]]


def prediction(reps, jobs):
    def row(name, spec):
        totals = replicate(partial(held_out_errors, *spec), 5, jobs).sum(axis=0)
        return [
            name,
            *(f"{v:.2f}" for v in totals[1:] / totals[0]),
            f"{totals[3] / totals[:3].min():.3f}",
        ]

    header = ["Squared error over the pooled", "Alone", "Groups", "Shrunk", "Shrunk over the best"]
    print_table(header, (row(*item) for item in real_panels().items()))


def searched(model, n_groups, seed, **options):
    start = time.perf_counter()
    return model.fit(n_groups, seed=seed, **options).ssr, time.perf_counter() - start


def search(reps, jobs):
    def row(name, blocked):
        formula, data, entity, period = panels[name]
        terms, keys = formula.split(" ~ ")[1].split(" + "), {"entity": entity, "time": period}
        model = gp.GroupedOLS(formula, data, **keys)
        if blocked:
            model = gp.BlockedOLS(formula, data, **keys, blocks=[terms[:2], terms[2:]])
        cells = []
        for g in (3, 4, 5):
            ssr, seconds = replicate(partial(searched, model, g), 10, jobs).T
            plain = replicate(partial(searched, model, g, refine=False), 10, jobs)[:, 0]
            best = min(
                ssr.min(), replicate(partial(searched, model, g, n_starts=100), 2, jobs)[:, 0].min()
            )
            reached = [(values <= best * (1 + 1e-9)).sum() for values in (ssr, plain)]
            cells.append(f"{reached[0]} ({reached[1]}), {seconds.mean():.1f} s")
        return [name + ", two blocks" * blocked, *cells]

    panels = real_panels()
    names = [name for name in ("munnell in levels", "savings", "guns") if name in panels]
    header = ["Seeds of 10 at the best (with `refine=False`)", "G=3", "G=4", "G=5"]
    print_table(header, (row(name, blocked) for blocked in (False, True) for name in names))


PARTS = {"verdict": verdict, "membership": membership, "prediction": prediction, "search": search}

if __name__ == "__main__":
    options = arguments(__doc__, 300, PARTS)
    for part in options.only:
        PARTS[part](options.reps, options.jobs)
