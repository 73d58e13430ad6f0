"""The fits and objects whose released behaviour is pinned. Only the public interface is used."""

import inspect
from functools import cache, partial

import numpy as np
import pandas as pd

import grouppanel as gp
from grouppanel import simulate

KEYS = {"entity": "entity", "time": "time"}
ANALYTIC = ("cluster", "nonrobust", "robust", "HAC", "driscoll-kraay")


def _panel(model, sample, formula=None, **options):
    """On unbalanced rows with weights in the column w. Returns the model and the true groups."""
    data = sample.data.assign(w=lambda d: 1.5 + np.sin(d.index))
    data = data[data.index % 13 != 5]
    if hasattr(sample, "high_freq"):
        options["high_freq"] = sample.high_freq
    return model(formula or sample.formula, data, **KEYS, **options).fit, sample.groups


def _ols(**options):
    return _panel(gp.GroupedOLS, simulate.linear(24, 20, delta=0.7), **options)


def _logit(**options):
    return _panel(gp.GroupedLogit, simulate.logit(24, 40), **options)


def _quantile(**options):
    fit, groups = _panel(gp.GroupedQuantReg, simulate.quantile(24, 41, model=4), **options)
    return partial(fit, q=0.37), groups  # at which no solution is tied


def _quantile_intercepts():
    sample = simulate.quantile_intercepts(15, 31)
    common = list(sample.data.columns.drop(["entity", "time", "y"]))
    fit, groups = _panel(gp.GroupedQuantReg, sample, intercept="grouped", common=common)
    return partial(fit, q=0.37), groups


def _blocked(**options):
    blocks = [["x1", "x2"], ["x3", "x4"]]
    sample = simulate.blocked(40, 15, n_groups=(2, 3))
    return _panel(gp.BlockedOLS, sample, blocks=blocks, **options)


def _midas(term="midas(x, degree=1, harmonics=1)"):
    return _panel(gp.GroupedMIDAS, simulate.midas_panel(12, 40, 8), f"y ~ {term}")


def _okun():
    sample = simulate.okun(15, 28)
    keys = {"entity": "state", "time": "quarter", "high_freq_time": "week_ending"}
    model = gp.MixedFreqOkun(sample.formula, sample.data, high_freq=sample.high_freq, **keys)
    return model.fit, sample.groups


def _munnell():
    data, formula = gp.datasets.munnell(), "diff(unemp) ~ diff(np.log(gsp))"
    states = data["state"].unique()
    model = gp.GroupedOLS(formula, data, entity="state", time="year", time_effects=True)
    return model.fit, pd.Series([state < "M" for state in states], states)


def entity_table():
    """Estimates by entity, one of which lacks a term and one all of them."""
    data = simulate.linear(12, 20, delta=1).data
    data.loc[data["entity"] == 2, "x2"] = 1.0
    data = data[(data["entity"] != 5) | (data["time"] == 1)]
    return gp.entity_estimates("y ~ x1 + x2", data, **KEYS)


def _published():
    rng = np.random.default_rng(0)
    groups, se = np.arange(24) % 3, rng.uniform(0.1, 0.3, (24, 2))
    params = groups[:, None] * [1.0, -0.5] + se * rng.normal(size=se.shape)
    return partial(gp.group_estimates, params, se=se), pd.Series(groups)


def _corrected(build):
    fit, groups = build()
    return partial(fit, bias_correction="jackknife"), groups


def _time_effects(**options):
    sample = simulate.time_effects(36, 6, slope_gap=0.5)
    return _panel(gp.GroupedOLS, sample, time_effects="grouped", **options)


# Each gives a function with the arguments of ``fit``, and some known groups.
MODELS = {
    "ols": _ols,
    "ols, weights and roles": partial(_ols, weights="w", common=["x2"], time_effects=True),
    "ols, intercepts": partial(_ols, intercept="grouped", common=["x1", "x2"]),
    "ols, jackknife": partial(_corrected, _ols),
    "munnell": _munnell,
    "iv, difference": lambda: _panel(gp.GroupedIV, simulate.dynamic(24, 40)),
    "iv, within": lambda: _panel(gp.GroupedIV, simulate.dynamic(24, 40), transform="within"),
    "logit": _logit,
    "logit, weights and roles": partial(_logit, weights="w", common=["x2"]),
    "logit, jackknife": partial(_corrected, _logit),
    "quantile": _quantile,
    "quantile, weights and roles": partial(_quantile, weights="w", common=["x2"]),
    "quantile, intercepts": _quantile_intercepts,
    "blocked": _blocked,
    "blocked, time effects": partial(_blocked, time_effects=True),
    "grouped time effects": _time_effects,
    "grouped time effects, entity effects": partial(_time_effects, formula="y ~ x"),
    "midas": _midas,
    "midas, smooth": partial(_midas, "midas(x, smooth=True)"),
    "okun": _okun,
    "published": _published,
}
MODELS = {name: cache(build) for name, build in MODELS.items()}

ESTIMATED = {
    **{name: (name, {}) for name in MODELS},
    **{
        f"ols by {method}": ("ols", {"method": method})
        for method in ("spectral", "pam", "fusion", "classo", "clusterwise")
    },
    **{f"{name} by ic": (name, {"criterion": "ic"}) for name in ("ols", "blocked")},
    "grouped time effects by ic": ("grouped time effects", {"criterion": "ic"}),
    "ols by eigengap": ("ols", {"criterion": "eigengap"}),
    "logit by classo": ("logit", {"method": "classo", "criterion": "ic"}),
    "quantile by clusterwise": ("quantile", {"method": "clusterwise"}),
    "quantile by convex": ("quantile, intercepts", {"method": "convex", "criterion": "ic"}),
}


@cache
def single_series():
    sample = simulate.midas(60, 8)
    return gp.MIDAS("y ~ midas(x)", sample.data, time="time", high_freq=sample.high_freq)


_STATISTICS = [
    "nobs",
    "df_resid",
    "rsquared",
    "rsquared_within",
    "ssr",
    "llf",
    "llnull",
    "prsquared",
    "objective",
]


def _numbers(results, others):
    numbers = {
        name: float(getattr(results, name)) for name in _STATISTICS if hasattr(results, name)
    }
    numbers["params"] = results.params.to_dict()
    for cov_type, fit in others.items():
        numbers[f"bse, {cov_type}"] = fit.bse.tolist()
        numbers[f"df, {cov_type}"] = float(fit.df_inference)
    return numbers


def known_group_numbers(name):
    """Coefficients, fit statistics and every covariance."""
    if name == "single series":
        kinds = ("HAC", "robust", "nonrobust")
        fits = {kind: single_series().fit(cov_type=kind) for kind in kinds}
        return _numbers(fits["HAC"], fits)
    fit, groups = MODELS[name]()
    results = fit(groups=groups)
    kinds = ANALYTIC[:3] if name == "published" else ANALYTIC
    others = {kind: results.get_robustcov_results(kind) for kind in kinds}
    others["bootstrap"] = results.get_robustcov_results("bootstrap", {"reps": 10})
    return _numbers(results, others)


def estimated_group_numbers(name):
    """The groups, the criterion that chose their number, and what follows from them."""
    model, options = ESTIMATED[name]
    results = MODELS[model]()[0](max_groups=4, **options)
    return {
        **_numbers(results, {"cluster": results}),
        "groups": np.ravel(results.groups).astype(int).tolist(),
        "criterion": results.selection["criterion"].tolist(),
    }


_CLASSES = ("ols", "iv, within", "logit", "quantile", "blocked", "midas", "okun")


def _objects():
    """One of every kind of object that the interface hands out."""
    objects = {"MIDAS": single_series(), "results, single series": single_series().fit()}
    for name in (*_CLASSES, "grouped time effects", "published"):
        objects[f"results, {name}"] = MODELS[name]()[0](n_groups=2)
    for model in (objects[f"results, {name}"].model for name in _CLASSES):
        objects[type(model).__name__] = model
    ols = objects["results, ols"]
    return objects | {
        "several quantiles": MODELS["quantile"]()[0](2, q=[0.3, 0.6]),
        "marginal effects": objects["results, logit"].get_margeff(),
        "rolling forecast": objects["results, single series"].rolling_forecast(58),
        "selective test": ols.selective_test(1, 2),
        "homogeneity test": ols.homogeneity_test(),
        "summary": ols.summary(),
        "comparison": gp.compare([ols]),
        "sample": simulate.linear(6, 5),
        "mixed sample": simulate.midas(20, 8),
    }


def _signature(member):
    """[name, kind, default] for each parameter; None for what is not a function."""
    is_error = inspect.isclass(member) and issubclass(member, Exception)
    if is_error or not (inspect.isroutine(member) or inspect.isclass(member)):
        return None
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(member).parameters.values()
    ]


def _members(owner, names):
    static = {name: inspect.getattr_static(owner, name) for name in names if name[0] != "_"}
    return {
        name: _signature(getattr(owner, name))
        if callable(member) or isinstance(member, classmethod)
        else None
        for name, member in sorted(static.items())
    }


def interface():
    """Every name without an underscore, by the module or object that has it."""
    modules = (gp, gp.datasets, gp.metrics, gp.simulate, gp.exceptions)
    found = {module.__name__: _members(module, module.__all__) for module in modules}
    return found | {name: _members(item, dir(item)) for name, item in _objects().items()}
