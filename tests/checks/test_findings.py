"""The warnings about estimated groups appear when they should, and not otherwise."""

import warnings

import numpy as np
import pytest
import statsmodels.formula.api as smf
from overlap import ols, panel, prose, two_groups
from support import KEYS

import grouppanel as gp
from grouppanel.exceptions import (
    ConvergenceWarning,
    GroupPanelWarning,
    IdentificationWarning,
    SelectionWarning,
)
from grouppanel.population import em as mixture


def quietly(fit):
    with warnings.catch_warnings():
        warnings.simplefilter("error", GroupPanelWarning)
        return fit()


def intercepts(data):
    return gp.GroupedOLS("y ~ x", data, **KEYS, intercept="grouped", common=["x"])


def with_effects(effects, seed=0):
    """The regressor is correlated with the entity effects."""
    data = panel(np.zeros(len(effects)), 10, seed)
    x = data["x"] + effects[data["entity"]]
    return data.assign(x=x, y=effects[data["entity"]] + x + data["z"])


def test_too_few_intercepts_warn_and_show_fixed_effects():
    data = with_effects(np.random.default_rng(1).normal(0, 2, 80))
    within = smf.ols("y ~ x + C(entity)", data).fit().params["x"]
    with pytest.warns(IdentificationWarning, match=f"fixed effects.*{within:.4f}"):
        results = intercepts(data).fit(2)
    text = prose(results.summary())
    assert (
        "Report the slopes of fixed effects" in text
        and f"{results.params['x']:.4f} {within:.4f}" in text
    )


@pytest.mark.filterwarnings("ignore::grouppanel.exceptions.GroupPanelWarning")
def test_a_continuum_of_intercepts_is_not_pooled():
    model = intercepts(with_effects(np.random.default_rng(1).normal(0, 1, 80)))
    results = model.fit()
    assert results.heterogeneity().verdict == "continuum" and results.n_groups > 2
    assert abs(results.params["x"] - 1) < 0.4 * abs(model.fit(1).params["x"] - 1)


def test_true_groups_of_intercepts_do_not_warn():
    for seed in range(5):
        model = intercepts(with_effects(two_groups(80, seed, 0, 3), seed))
        assert quietly(model.fit).n_groups == 2


def test_the_states_production_function_is_not_pooled_silently():
    terms = ["np.log(pcap)", "np.log(pc)", "np.log(emp)", "unemp"]
    model = gp.GroupedOLS(
        "np.log(gsp) ~ " + " + ".join(terms),
        gp.datasets.munnell(),
        entity="state",
        time="year",
        intercept="grouped",
        common=terms,
    )
    with pytest.warns(IdentificationWarning, match="fixed effects"):
        model.fit(2)
    with pytest.warns(SelectionWarning, match="max_groups"):
        assert "-0.0261" in str(model.fit().summary())  # Baltagi's within estimate


def test_noisy_estimates_warn():
    with pytest.warns(SelectionWarning, match="too noisy.*could hide"):
        results = ols(two_groups(300, 0, 0.1, 0.3), 8).fit()
    assert results.n_groups == 1 and "cannot tell" in prose(results.summary())
    with pytest.warns(SelectionWarning, match="too noisy.*wrong group"):
        ols(np.ones(200), 20).fit(3)
    quietly(ols(two_groups(100, 0, 0.5, 1.5), 20).fit)


def test_instruments_weak_within_entities_warn_whatever_the_groups_f():
    def model(strength):
        data = panel(np.zeros(300), 20, 0)
        data["w"] = strength * data["z"] + data["x"]
        data["y"] += 0.5 * data["x"] + two_groups(300, 0, 0, 4)[data["entity"]] * data["w"]
        return gp.GroupedIV("y ~ [w ~ z]", data, **KEYS, transform="within")

    with pytest.warns(GroupPanelWarning) as caught:
        results = model(0.3).fit(2)
    assert any("own first stage" in str(warning.message) for warning in caught)
    assert results.first_stage["f"].min() > 50
    quietly(lambda: model(2).fit(2))


def test_persistent_errors_qualify_a_verdict_of_no_differences():
    formula = "np.log(gsp) ~ np.log(pc) + np.log(emp) + unemp"
    with pytest.warns(SelectionWarning, match="could hide"):
        results = gp.GroupedOLS(formula, gp.datasets.munnell(), entity="state", time="year").fit()
    assert "cannot tell" in prose(results.summary())


def test_a_discarded_candidate_does_not_make_the_fit_unconverged(monkeypatch):
    monkeypatch.setattr(mixture, "MAX_ITERATIONS", 1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        results = gp.GroupedLogit("y ~ x", panel(np.ones(60), 30, 0, binary=True), **KEYS).fit()
    assert results.n_groups == 1 and results.converged
    assert "candidate reached an iteration limit" in prose(results.summary())
