"""The split-panel jackknife."""

import numpy as np
import pytest
from support import KEYS

import grouppanel as gp
from grouppanel.exceptions import IdentificationError, OptionError
from grouppanel.losses.gmm.loss import GMMLoss
from grouppanel.losses.jackknife import Jackknife
from grouppanel.losses.quantile.loss import QuantileLoss
from grouppanel.results.coefficients import fit_behind

pytestmark = pytest.mark.filterwarnings("ignore::grouppanel.exceptions.DroppedEntityWarning")


@pytest.mark.parametrize("periods", [30, 31])
@pytest.mark.parametrize("model_class", [gp.GroupedOLS, gp.GroupedLogit])
def test_it_combines_separate_fits_to_the_halves(model_class, periods):
    sample = gp.simulate.logit(60, periods, slopes=[[-0.5, 1], [0.5, 1]])
    data = sample.data

    def fit(rows, **options):
        model = model_class(sample.formula, rows, **KEYS, common=["x2"], time_effects=True)
        return model.fit(groups=sample.groups, **options)

    cuts = {periods // 2, (periods + 1) // 2}
    halves = [
        fit(data[side]).params for c in cuts for side in (data["time"] <= c, data["time"] > c)
    ]
    plain, corrected = fit(data), fit(data, bias_correction="jackknife")
    np.testing.assert_allclose(
        corrected.params, 2 * plain.params - np.mean(halves, axis=0), rtol=1e-6
    )
    np.testing.assert_allclose(corrected.bse, plain.bse)
    np.testing.assert_allclose(
        corrected.predict(data.loc[corrected.resid.index]), corrected.fittedvalues, atol=1e-8
    )
    for effect in ("entity", "time"):  # the effects are refitted beside the corrected slopes
        np.testing.assert_allclose(corrected.resid.groupby(data[effect]).mean(), 0, atol=1e-8)
    assert "jackknife" in str(corrected.summary())


@pytest.mark.parametrize(
    ("loss_class", "model_class", "formula", "options"),
    [
        (QuantileLoss, gp.GroupedQuantReg, "y ~ x1 + x2", {}),
        (GMMLoss, gp.GroupedIV, "y ~ x1 + [x2 ~ z1 + z2]", {"transform": "within"}),
    ],
    ids=["quantile", "gmm"],
)
def test_it_wraps_any_loss(loss_class, model_class, formula, options):
    sample = gp.simulate.linear(30, 22)  # halves of 11 rows have unique medians
    noise = np.random.default_rng(0).normal(size=(2, len(sample.data)))
    data = sample.data.assign(z1=lambda d: d["x2"] + noise[0], z2=lambda d: d["x2"] + noise[1])
    whole, early, late = (
        model_class(formula, rows, **KEYS, **options).fit(groups=sample.groups)
        for rows in (data, data.query("time <= 11"), data.query("time > 11"))
    )
    assert early.groups.equals(whole.groups) and late.groups.equals(whole.groups)
    fit = fit_behind(whole)
    assert isinstance(fit.loss, loss_class)
    corrected = Jackknife(fit.loss).refit(fit.panel, fit.layout).params
    expected = 2 * whole.params - (early.params + late.params) / 2
    np.testing.assert_allclose(corrected, expected, rtol=1e-6)
    assert not np.allclose(corrected, whole.params, rtol=1e-3)


def logit(n_entities):
    sample = gp.simulate.logit(n_entities, 20, slopes=[[-0.5, 0.5], [0.5, 0.5]])
    return gp.GroupedLogit(sample.formula, sample.data, **KEYS), sample, "x1"


def autoregression(n_entities):
    sample = gp.simulate.dynamic(n_entities, 18, delta=1, kappa=0.1)  # 20 rows with a lag
    return gp.GroupedOLS("y ~ x1 + x2 + lag(y)", sample.data, **KEYS), sample, "lag(y)"


@pytest.mark.parametrize("design", [logit, autoregression])
def test_it_removes_most_of_the_bias(design):
    model, sample, term = design(12_000)
    fits = (model.fit(groups=sample.groups, bias_correction=c) for c in (None, "jackknife"))
    truth = sample.params[term].iloc[-1]
    plain, corrected = (fit.group_params[term].iloc[-1] - truth for fit in fits)
    assert abs(corrected) < abs(plain) / 2


def test_it_leaves_the_groups_and_enters_the_bootstrap():
    model, *_ = autoregression(30)
    options = {"cov_type": "bootstrap", "cov_kwds": {"reps": 10}}
    plain, corrected = (model.fit(3, bias_correction=c, **options) for c in (None, "jackknife"))
    assert plain.groups.equals(corrected.groups)
    assert not np.allclose(plain.bse, corrected.bse)


def test_where_it_cannot_work():
    data = gp.simulate.linear(10).data.assign(law=lambda d: d["time"] > 12)
    with pytest.raises(IdentificationError, match="in one half"):
        gp.GroupedOLS("y ~ x1 + law", data, **KEYS).fit(1, bias_correction="jackknife")
    with pytest.raises(OptionError, match="has none"):
        gp.GroupedOLS("y ~ x1", data, **KEYS, intercept="common").fit(bias_correction="jackknife")
