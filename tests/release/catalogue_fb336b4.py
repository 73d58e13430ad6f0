"""What the release fb336b4 added to ``catalogue``. Only the public interface is used.

No number here may rest on estimated groups or on the model of the entities' noise, since those may
be corrected. Of such results only the names are pinned.
"""

import re
from functools import cache, partial
from operator import methodcaller

import numpy as np
import pandas as pd

import grouppanel as gp
from grouppanel import simulate
from release import catalogue
from release.catalogue import ANALYTIC, KEYS

GMM = "y ~ x1 + x2 + [lag(y) ~ gmm(y, 2, 3)]"
COLLAPSED = "y ~ x1 + x2 + [lag(y) ~ gmm(y, 2, 5, collapse=True)]"
CURVE = "y ~ bs(trend(), df=4, include_intercept=True):x1 + x2"


def _panel(model, sample, formula=None, fit=None, **options):
    """As in ``catalogue``, with the columns region and treated. ``fit`` has options of the fit."""
    entity, row = sample.data["entity"], sample.data.index
    sample.data["region"], sample.data["treated"] = entity % 6, 1 * (np.sin(row**2) > 0)
    function, groups = catalogue._panel(model, sample, formula, **options)
    return partial(function, **fit or {}), groups


def _builder(model, design, *size, **defaults):
    return lambda **options: _panel(model, design(*size), **defaults | options)


_ols = _builder(gp.GroupedOLS, simulate.linear, 24, 20)
_logit = _builder(gp.GroupedLogit, simulate.logit, 24, 40)
_probit = _builder(gp.GroupedProbit, simulate.probit, 24, 40)
_poisson = _builder(gp.GroupedPoisson, simulate.poisson, 24, 20, exposure="exposure")
_iv = _builder(gp.GroupedIV, simulate.dynamic, 24, 40)
_gmm = _builder(gp.GroupedIV, simulate.dynamic, 90, 7, formula=GMM)
_JACKKNIFE, _TWO_STEPS = {"bias_correction": "jackknife"}, {"steps": 2}
_ABSORB = {"absorb": ["region:time"]}

NEW_MODELS = {
    "poisson": _poisson,
    "poisson, no exposure": partial(_poisson, exposure=None, time_effects=True),
    "poisson, weights and roles": partial(_poisson, weights="w", common=["x2"]),
    "poisson, jackknife": partial(_poisson, fit=_JACKKNIFE),
    "poisson, absorb": partial(_poisson, **_ABSORB),
    "probit": _probit,
    "probit, weights and roles": partial(_probit, weights="w", common=["x2"]),
    "probit, jackknife": partial(_probit, fit=_JACKKNIFE),
    "logit, conditional": partial(_logit, fit={"conditional": True}),
    "logit, time effects": partial(_logit, time_effects=True),
    "logit, dummy and square": partial(_logit, formula="y ~ x1 + I(x1 ** 2) + treated"),
    "ols, absorb": partial(_ols, **_ABSORB),
    "ols, cce": partial(_ols, factors="cce"),
    "ols, cce with lags": partial(_ols, factors="cce", factor_lags=1),
    "ols, curve": partial(_ols, formula=CURVE),
    "ols, regions": _ols,
    "iv, absorb": partial(_iv, transform="within", **_ABSORB),
    "iv, cce": partial(_iv, factors="cce"),
    "iv, two steps": partial(_iv, fit=_TWO_STEPS),
    "gmm": _gmm,
    "gmm, two steps": partial(_gmm, fit=_TWO_STEPS),
    "gmm, collapsed": partial(_gmm, formula=COLLAPSED, time_effects=True, fit=_TWO_STEPS),
}
MODELS = catalogue.MODELS | {name: cache(build) for name, build in NEW_MODELS.items()}


@cache
def known(name):
    fit, groups = MODELS[name]()
    return fit(groups=groups)


@cache
def estimated(name, **options):
    return MODELS[name]()[0](n_groups=2, **options)


def _estimates(results):
    return {"params": results.params.to_dict(), "bse": results.bse.tolist()}


def _columns(frame):
    numbers = frame.select_dtypes("number").astype(float)
    return {str(name): column.tolist() for name, column in numbers.items()}


def _printed(owner):
    """The numbers in a table's rows. A row without a label has the errors of the one above."""
    rows, above = {}, None
    for label, *cells in owner.table(digits=10).frame.itertuples():
        if numbers := re.findall(r"-?\d+\.?\d*", " ".join(cells).replace(",", "")):
            rows[label or f"{above}, error"] = [float(number) for number in numbers]
        above = label
    return rows


def _fit(name):
    results = known(name)
    kinds = ("cluster",) if "gmm" in name or "two steps" in name else ANALYTIC
    numbers = catalogue._numbers(results, {k: results.get_robustcov_results(k) for k in kinds})
    more = [key for key in ("deviance", "dispersion") if hasattr(results, key)]
    return numbers | {key: getattr(results, key) for key in more}


def _covariances(name, *kinds):
    numbers = {}
    for kind, options in kinds:
        results = known(name).get_robustcov_results(kind, options)
        numbers[f"bse, {kind}, {options}"] = results.bse.tolist()
        numbers[f"df, {kind}, {options}"] = float(results.df_inference)
    return numbers


def _iv_tests(name):
    results = known(name)
    tables = {
        "first stage": results.first_stage,
        "overid": results.overid_test().table,
        "serial 1": results.serial_test(1).table,
        "serial 2": results.serial_test().table,
    }
    return _columns(pd.concat([t.add_prefix(f"{key}, ") for key, t in tables.items()], axis=1))


def _ratio(params):
    return params["x1"] / params["x2"]


def _of(name, step, read=_estimates):
    return lambda: read(step(known(name)))


def _mean_group(results):
    return results.heterogeneity().mean_group


def _compared():
    return gp.compare({name: known(name) for name in ("ols", "ols, cce", "ols, absorb")})


_BY_COLUMN = [("cluster", {"groups": "region"}), ("cluster", {"groups": ["entity", "time"]})]
_BOOTSTRAP = ("bootstrap", {"reps": 5})
_COVARIANCES = {
    "ols, regions": [
        *_BY_COLUMN,
        ("nonparametric", None),
        ("HAC", {"maxlags": 1}),
        ("driscoll-kraay", {"maxlags": 1}),
        ("bootstrap", {"reps": 5, "groups": "region"}),
    ],
    "ols, cce": [("nonparametric", None), _BOOTSTRAP],
    "ols, absorb": _BY_COLUMN,
    "poisson": [*_BY_COLUMN, _BOOTSTRAP],
    "probit": [*_BY_COLUMN, _BOOTSTRAP],
    "gmm": [("nonrobust", None), ("robust", None), _BOOTSTRAP],
    "gmm, two steps": [("nonrobust", None)],
    "quantile": [("robust", {"density": "kernel"}), ("robust", {"bandwidth": "bofinger"})],
}

# Each gives a dict of numbers, or of lists of them.
NUMBERS = {
    **{name: partial(_fit, name) for name in NEW_MODELS},
    **{f"covariances of {n}": partial(_covariances, n, *v) for n, v in _COVARIANCES.items()},
    **{
        f"marginal effects of {name}": _of(name, methodcaller("get_margeff"))
        for name in ("logit", "logit, dummy and square", "probit", "poisson")
    },
    "marginal effects of a dummy": _of(
        "logit, dummy and square", methodcaller("get_margeff", dummy=True)
    ),
    **{f"adjusted {name}": _of(name, methodcaller("adjusted")) for name in ("ols", "poisson")},
    "shares": lambda: {
        name: getattr(known("munnell").adjusted(), name).tolist()
        for name in ("shares", "shares_bse")
    },
    **{
        f"mean group of {name}": _of(name, _mean_group)
        for name in ("ols", "ols, cce", "ols, weights and roles", "poisson", "published")
    },
    **{
        f"table of {name}": lambda name=name: _printed(known(name))
        for name in ("ols, weights and roles", "poisson", "gmm, two steps", "quantile", "blocked")
    },
    "table of a comparison": lambda: _printed(_compared()),
    "table of a mean group": _of("ols", _mean_group, _printed),
    **{f"tests of {n}": partial(_iv_tests, n) for n in ("iv, difference", "gmm, two steps")},
    "tidy": _of("ols, absorb", methodcaller("tidy"), _columns),
    "nonlinear": _of("ols", methodcaller("nonlinear", _ratio, by_group=True)),
    "time varying": _of("ols, curve", lambda r: r.time_varying().iloc[::7], _columns),
    "characteristics": _of("ols, regions", methodcaller("describe_groups", ["x1", "w"]), _columns),
    **{
        f"predictions of {name}": _of(name, lambda r: r.predict()[::97].to_frame("y"), _columns)
        for name in ("ols, absorb", "ols, cce", "poisson", "probit")
    },
    "midas weights": _of("midas", lambda r: r.midas_weights().iloc[::3], _columns),
    "okun table": _of("okun", methodcaller("okun_table"), _columns),
}


@cache
def _objects():
    """With those of ``catalogue``, one of every kind of object that the interface hands out."""
    ols, gmm = estimated("ols"), known("gmm")
    objects = {f"results, {name}": estimated(name) for name in ("poisson", "probit")}
    objects |= {type(results.model).__name__: results.model for results in objects.values()}
    return objects | {
        "adjusted": ols.adjusted(),
        "heterogeneity": ols.heterogeneity(),
        "mean group": ols.heterogeneity().mean_group,
        "nonlinear": ols.nonlinear(_ratio, by_group=True),
        "diagnosis": ols.diagnose(),
        "dependence test": ols.dependence_test(),
        "split test": ols.split_test(),
        "stability": ols.stability(2),
        "overid test": gmm.overid_test(),
        "serial test": gmm.serial_test(),
        "table": known("ols").table(),
        "table of a comparison": _compared().table(),
    }


def interface():
    """Every name without an underscore, by the module or object that has it."""
    found = {name: catalogue._members(item, dir(item)) for name, item in _objects().items()}
    return catalogue.interface() | found


def error_bases():
    """What catches each error and warning."""
    public = {name: getattr(gp.exceptions, name) for name in gp.exceptions.__all__}
    return {
        name: [c.__name__ for c in kind.__mro__[1:-3] if c.__name__[0] != "_"]
        for name, kind in public.items()
    }


def _frames():
    made, ols, single = _objects(), estimated("ols"), catalogue.single_series().fit()
    several = MODELS["quantile"]()[0](2, q=[0.3, 0.6])
    owners = made | {
        "ols": ols,
        "chosen": MODELS["ols"]()[0](max_groups=3),
        "chosen by ic": MODELS["ols"]()[0](max_groups=3, criterion="ic"),
        "chosen by cv": MODELS["ols"]()[0](max_groups=3, criterion="cv"),
        "sbsa": estimated("ols", method="sbsa"),
        "fusion": estimated("ols", method="fusion"),
        "classo": estimated("ols", method="classo"),
        "several quantiles": several,
        "single series": single,
        "rolling forecast": single.rolling_forecast(58),
        "marginal effects": known("poisson").get_margeff(),
        "comparison": _compared(),
        **{name: known(name) for name in ("blocked", "gmm", "midas", "okun", "ols, curve")},
    }
    attributes = {
        "ols": "tidy conf_int group_params group_bse entity_params entity_bse shrunk_params "
        "membership individual_params selective_pvalues",
        "chosen": "selection",
        "chosen by ic": "selection",
        "chosen by cv": "selection",
        "sbsa": "group_params",
        "fusion": "path",
        "classo": "path",
        "blocked": "tidy groups crosstab",
        "gmm": "first_stage",
        "midas": "midas_terms midas_weights",
        "okun": "okun_table",
        "ols, curve": "time_varying",
        "single series": "tidy midas_weights",
        "several quantiles": "tidy params group_params movement selective_pvalues",
        "rolling forecast": "table",
        "marginal effects": "tidy",
        "comparison": "params bse groups agreement",
        "adjusted": "tidy group_params",
        "heterogeneity": "table",
        "mean group": "tidy",
        "nonlinear": "tidy conf_int",
        "split test": "parts params",
        "stability": "table entities runs",
        "overid test": "table",
        "serial test": "table",
        "table": "frame",
    }
    for owner, names in attributes.items():
        for name in names.split():
            found = getattr(owners[owner], name)
            yield f"{name} of {owner}", found() if callable(found) else found
    yield "prediction of diagnosis", made["diagnosis"].prediction.to_frame().T
    for name, sample in (("single series", simulate.midas(60, 8)), ("okun", simulate.okun(15, 28))):
        for method in ("forecast", "nowcast"):
            yield f"{method} of {name}", getattr(owners[name], method)(sample.data)
    yield "selective_pvalues, adjusted", ols.selective_pvalues("path", adjust="holm")
    for model in ("probit", "poisson"):
        data = getattr(simulate, model)(6, 40).data
        yield f"entity_estimates, {model}", gp.entity_estimates("y ~ x1", data, **KEYS, model=model)
    for name in ("french", "grunfeld", "jobtraining", "munnell", "wage_panel"):
        yield f"datasets.{name}", getattr(gp.datasets, name)()
    designs = "blocked dynamic linear logit midas midas_panel okun poisson probit quantile "
    for name in f"{designs} quantile_intercepts time_effects".split():
        for part, value in vars(getattr(simulate, name)()).items():
            if part in ("data", "high_freq"):
                yield f"{part} of simulate.{name}", value


def columns():
    """Of each public DataFrame, the names of its index's levels, and of its columns."""
    return {
        name: {
            "index": [level for level in frame.index.names if level is not None],
            "columns": [str(column) for column in frame.columns],
        }
        for name, frame in _frames()
    }


# In the cache of fetch_okun, each state's server, and how that spells dates and missing values.
CACHES = {
    "CA": ({}, "observation_date", ""),
    "NY": ({"base_url": "https://mirror.invalid/fred"}, "DATE", "."),
}
_DATES = {
    "UR": pd.date_range("2005-01-01", periods=9, freq="MS"),
    "RQGSP": pd.date_range("2005-01-01", periods=3, freq="QS"),
    "ICLAIMS": pd.date_range("2004-12-25", periods=42, freq="W-SAT"),
}


def invented_series(name):
    """For a name such as CAUR. The fifth value is missing, if there is one."""
    dates = _DATES[name[2:]]
    steps = np.arange(len(dates))
    return pd.Series(sum(name.encode()) + steps**2 / 4, dates).where(steps != 4)
