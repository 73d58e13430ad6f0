"""k-means on the raw check and logit losses, against brute force."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from support import KEYS, assert_same_fit, interacted, lp_quantile, unbalance

import grouppanel as gp
from grouppanel.exceptions import OptionError

QUANTILE = gp.simulate.quantile(24, 21, model=1, seed=2)


def splits(n_entities):
    for labels in product((1, 2), repeat=n_entities - 1):
        if 2 in labels:
            yield pd.Series((1, *labels), range(1, n_entities + 1))


def design(data, groups, common):
    grouped = [term for term in ("x1", "x2") if term not in common]
    effects = pd.get_dummies(data["entity"], dtype=float)
    return np.column_stack([interacted(data, groups, grouped, common), effects])


@pytest.mark.parametrize("common", [[], ["x2"]])
def test_check_loss_reaches_the_best_split(common):
    data = unbalance(gp.simulate.quantile(6, 15, slopes=[[0, 0], [0.4, 0.4]]).data)
    model = gp.GroupedQuantReg("y ~ x1 + x2", data, common=common, **KEYS)
    least = min(lp_quantile(design(data, g, common), data["y"], 0.6)[1] for g in splits(6))
    assert model.fit(2, q=0.6, method="clusterwise").objective == pytest.approx(least)


@pytest.mark.parametrize("common", [[], ["x2"]])
def test_logit_reaches_the_best_split(common):
    data = gp.simulate.logit(6, 60, slopes=[[-0.2, 0.5], [0.2, 0.5]], seed=1).data
    model = gp.GroupedLogit("y ~ x1 + x2", data, common=common, **KEYS)
    most = max(sm.Logit(data["y"], design(data, g, common)).fit(disp=0).llf for g in splits(6))
    assert model.fit(2, method="clusterwise").llf == pytest.approx(most)


def test_nobody_would_move_and_k_means_is_improved():
    model = gp.GroupedQuantReg(QUANTILE.formula, QUANTILE.data, **KEYS)
    results, plain = model.fit(3, method="clusterwise"), model.fit(3, method="kmeans")
    assert results.converged and results.objective < plain.objective
    assert results.classify(QUANTILE.data).tolist() == results.groups.tolist()


def test_order_names_and_units_do_not_matter():
    def fit(data):
        return gp.GroupedQuantReg(QUANTILE.formula, data, **KEYS).fit(4, method="clusterwise")

    results = fit(QUANTILE.data)
    other = QUANTILE.data.sample(frac=1, random_state=0).assign(
        entity=lambda d: -d["entity"], y=lambda d: 1e5 * d["y"], x2=lambda d: d["x2"] / 1e3
    )
    np.testing.assert_array_equal(fit(other).groups.to_numpy()[::-1], results.groups)
    assert_same_fit(pickle.loads(pickle.dumps(results)), results)


def test_chooses_the_number_and_places_entities_too_short_to_estimate():
    sample = gp.simulate.quantile(18, 25, model=4)
    data = sample.data.query("entity != 1 or time <= 2")
    model = gp.GroupedQuantReg(sample.formula, data, **KEYS)
    results = model.fit(method="clusterwise", max_groups=4)
    assert results.entity_params.loc[1].isna().all()
    assert results.groups[1] == results.classify(data)[1]
    assert results.groups.drop(1).equals(sample.groups.drop(1))


def test_selective_test_on_the_check_loss():
    def test(gap):
        data = gp.simulate.quantile(8, 21, slopes=[[0, 0], [gap, 0]]).data
        model = gp.GroupedQuantReg("y ~ x1 + x2", data, **KEYS)
        return model.fit(2, method="clusterwise", n_starts=2).selective_test(1, 2)

    assert test(1).pvalue < 0.01
    null = test(0)
    assert null.pvalue > max(0.05, null.naive_pvalue)


def test_logit_groups_well_but_has_no_selective_test():
    sample = gp.simulate.logit(18, 50)
    results = gp.GroupedLogit(sample.formula, sample.data, **KEYS).fit(3, method="clusterwise")
    assert gp.metrics.accuracy(*sample.groups.align(results.groups, join="inner")) > 0.9
    with pytest.raises(OptionError, match="raw binary outcomes.*spectral"):
        results.selective_pvalues()


def test_least_squares_is_k_means_and_options_are_checked():
    model = gp.GroupedOLS(QUANTILE.formula, QUANTILE.data, **KEYS)
    assert_same_fit(model.fit(3, method="clusterwise"), model.fit(3))
    with pytest.raises(OptionError, match="descents"):
        model.fit(3, method="clusterwise", method_kwds={"descents": 0})
