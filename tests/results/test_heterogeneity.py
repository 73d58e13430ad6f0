"""The verdict against known truths, and the mean-group estimate against R's plm."""

import numpy as np
import pytest
from cases import models_with
from overlap import normal_spread, ols, prose, two_groups
from support import replicate

import grouppanel as gp

TRUTHS = {
    "none": lambda seed: np.ones(100),
    "groups": lambda seed: two_groups(100, seed, 0.6, 1.4),
    "continuum": lambda seed: normal_spread(100, seed),
}


@pytest.mark.parametrize("truth", TRUTHS)
def test_the_verdict_and_the_spread_are_right(truth):
    def sample(seed):
        slopes = TRUTHS[truth](seed)
        results = ols(slopes, 30, seed).fit()
        found = results.heterogeneity()
        right = found.verdict == truth and results.n_groups == 1 + (truth == "groups")
        return right, found.mean["x"] - slopes.mean(), found.sd["x"] - slopes.std()

    right, mean_error, sd_error = replicate(sample, 30).mean(axis=0)
    assert right >= 0.85 and abs(mean_error) < 0.015 and abs(sd_error) < 0.02


@pytest.mark.filterwarnings("ignore::grouppanel.exceptions.SelectionWarning")
@pytest.mark.parametrize("options", [{"n_groups": 1}, {"n_groups": 4}, {"criterion": "ic"}])
def test_the_verdict_does_not_depend_on_the_fit(options):
    model = ols(TRUTHS["groups"](0), 30)
    found, default = model.fit(**options).heterogeneity(), model.fit().heterogeneity()
    assert (found.verdict, found.n_groups) == ("groups", 2)
    assert found.table["criterion"][0] == pytest.approx(default.table["criterion"][0], abs=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_many_short_entities_are_no_continuum(seed):
    assert ols(np.ones(1000), 4, seed).fit(max_groups=2).heterogeneity().verdict == "none"


def test_the_summary_opens_with_the_verdict():
    model = ols(TRUTHS["continuum"](0), 30)
    text = prose(model.fit().summary())
    assert text.index("vary continuously") < text.index("Dep. Variable") and "shrunk_params" in text
    assert "merely divide that spread" in prose(model.fit(3).summary())


def test_mean_group_equals_plm():
    formula = "np.log(gsp) ~ np.log(pcap) + np.log(pc) + np.log(emp) + unemp"
    results = gp.GroupedOLS(formula, gp.datasets.munnell(), entity="state", time="year").fit(1)
    found = results.heterogeneity().mean_group
    np.testing.assert_allclose(found.params, [-0.104851, 0.218254, 0.933478, -0.003722], atol=1e-6)
    np.testing.assert_allclose(found.bse, [0.079913, 0.050086, 0.075007, 0.001643], atol=1e-6)


@models_with(entity_estimates=True)
def test_every_model_finds_its_groups(case):
    found = case.clean.heterogeneity()
    assert found.verdict == "groups" and found.table["chosen"].sum() == 1
    assert found.table["criterion"].is_monotonic_increasing
    np.testing.assert_allclose(found.mean_group.params, case.clean.entity_params.mean())
    assert "groups" in str(found)


@models_with(grouped_time_effects=True)
def test_grouped_time_effects_have_a_verdict(case):
    found = case.clean.heterogeneity()
    assert (found.verdict, found.n_groups) == ("groups", case.n_groups)
