"""One case of ``benchmarks.effects``, with whichever grouppanel is on the path."""

import json
import resource
import sys
import time
import warnings

import numpy as np
import pandas as pd

import grouppanel as gp

SLOPES = np.array([[0.4, 1.6], [1, 1], [1.6, 0.4]])
MODELS = {"logit": gp.GroupedLogit, "quantile": gp.GroupedQuantReg}


def frame(task, n_entities, n_periods, rho):
    rng, shape = np.random.default_rng(0), (n_entities, n_periods)
    errors = rng.logistic(size=shape) if task == "logit" else rng.normal(size=shape)
    for t in range(1, n_periods):
        errors[:, t] = rho * errors[:, t - 1] + np.sqrt(1 - rho**2) * errors[:, t]
    entity, period = np.indices(shape).reshape(2, -1)
    x1, x2 = rng.normal(size=(2, len(entity)))
    y = (
        rng.normal(size=n_entities)[entity]
        + SLOPES[entity % 3, 0] * x1
        + SLOPES[entity % 3, 1] * x2
    )
    y += errors.ravel()
    columns = {"entity": entity, "time": period, "x1": x1, "x2": x2}
    columns |= (
        {"group": entity % 3, "region": entity % 50}
        if task in ("known", "pyfixest by group")
        else {}
    )
    return pd.DataFrame({**columns, "y": y > 0 if task == "logit" else y})


def timed_part(task, data, options):
    """A function that does the work, and returns coefficients and errors."""
    if task.startswith("pyfixest"):
        import pyfixest

        terms = ["x1", "x2"]
        if task == "pyfixest by group":
            own = {f"{x}_{g}": data[x] * (data["group"] == g) for g in range(3) for x in terms}
            data, terms = data.assign(**own), list(own)
        formula = f"y ~ {' + '.join(terms)} | {options['effects']}"

        def theirs():
            fit = pyfixest.feols(formula, data, vcov={"CRV1": "entity"})
            return [*fit.coef(), *fit.se()]

        return theirs

    def fit(**given):
        model_class = MODELS.get(task, gp.GroupedOLS)
        return model_class("y ~ x1 + x2", data, entity="entity", time="time", **options).fit(
            **given
        )

    if task == "table":
        results = fit()
        return lambda: list(results.selective_pvalues()["pvalue"])
    if task == "summary":
        return lambda: [len(str(fit().summary()))]

    def ours():
        results = fit(groups="group") if task == "known" else fit(n_groups=3)
        return [*results.params, *results.bse]

    return ours


def run(task, shape, repeat, options):
    work, seconds = timed_part(task, frame(task, *shape, options.pop("rho", 0)), options), []
    for _ in range(repeat):
        start = time.process_time()
        numbers = work()
        seconds.append(time.process_time() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    return {"seconds": min(seconds), "memory": peak / 1e9, "numbers": numbers}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    try:
        print(json.dumps(run(*json.loads(sys.argv[1]))))
    except ModuleNotFoundError:
        print(json.dumps({"failed": "not installed"}))
    except gp.exceptions.SizeLimitError:
        print(json.dumps({"failed": "refused"}))
