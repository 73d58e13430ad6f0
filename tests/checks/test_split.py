"""The split test: its size under dependence, its power, and the fits that it shows."""

import awkward
import numpy as np
import pytest
from overlap import panel
from support import KEYS, replicate

import grouppanel as gp
from grouppanel.exceptions import IdentificationError, OptionError


def test_size_with_dependent_entities_and_persistent_errors():
    def pvalue(seed):
        kind = ["two factors", "walks", "crisis"][seed % 3]
        model = awkward.model(kind, seed, time_effects=bool(seed % 2))
        return model.fit(1, n_starts=1).split_test().pvalue

    awkward.assert_size(replicate(pvalue, 120))


def test_its_groups_and_coefficients_are_those_of_fits_to_each_part():
    data = awkward.frame("plain", periods=30, gap=1.5)
    test = gp.GroupedOLS("y ~ x", data, **KEYS).fit(2).split_test(0.4, gap=5)
    assert (test.early, test.late) == ((0, 9), (15, 29)) and test.pvalue < 0.001
    early = gp.GroupedOLS("y ~ x", data[data["time"] <= 9], **KEYS).fit(2)
    late = gp.GroupedOLS("y ~ x", data[data["time"] >= 15], **KEYS).fit(groups=early.groups)
    assert test.groups.equals(early.groups)
    np.testing.assert_allclose(test.params.T, [early.params, late.params])


def test_groups_that_swap_their_slopes_are_not_confirmed():
    data = awkward.frame("plain", gap=2)
    swapped = np.where(data["time"] < 12, data["y"], awkward.frame("plain", gap=-2)["y"])
    assert gp.GroupedOLS("y ~ x", data.assign(y=swapped), **KEYS).fit(2).split_test().pvalue > 0.9


def test_grouped_intercepts_are_not_filtered_away():
    data = awkward.frame("plain")
    model = gp.GroupedOLS("y ~ x", data, **KEYS, intercept="grouped", common=["x"])
    assert model.fit(2).split_test().pvalue < 0.01


def test_a_policy_that_changes_early_cannot_be_split():
    data = awkward.frame("plain").assign(x=lambda d: 1.0 * (d["time"] > d["time"].min()))
    with pytest.raises(IdentificationError, match="both early and late"):
        gp.GroupedOLS("y ~ x", data, **KEYS).fit(2).split_test()


def test_a_step_halfway_is_split_in_alternate_runs():
    def rejects(gap, seed):
        data = panel(np.zeros(40), 32, seed).assign(x=lambda d: 1.0 * (d["time"] >= 16))
        data["y"] += gap * (data["entity"] % 2) * data["x"]
        test = gp.GroupedOLS("y ~ x", data, **KEYS).fit(2).split_test()
        assert test.interleaved
        return test.pvalue < 0.05

    assert replicate(lambda seed: rejects(0, seed), 30).mean() <= 0.14
    assert replicate(lambda seed: rejects(2, seed), 5).all()


@pytest.mark.filterwarnings("ignore::grouppanel.exceptions.GroupPanelWarning")
def test_slopes_on_a_shared_regressor_do_not_pass_for_persistence():
    """Everybody faces the same x, which comes in long runs and is rarer early."""
    rng, data = np.random.default_rng(0), panel(np.zeros(60), 120, 0)
    runs = np.repeat(rng.random(40) < np.repeat([0.25, 0.6], 20), 3)
    data["x"] = 1.0 * runs[data["time"]]
    index = np.where(data["entity"] % 2, 5, -3) * (data["x"] - 0.5)
    data["y"] = 1 * (index + rng.logistic(size=len(data)) > 0)
    assert gp.GroupedLogit("y ~ x", data, **KEYS).fit(2).split_test().pvalue < 0.01


def paths(seed, **design):
    sample = gp.simulate.time_effects(40, 12, seed=seed, **design)
    model = gp.GroupedOLS(sample.formula, sample.data, **KEYS, time_effects="grouped", common=["x"])
    return model.fit(1, n_starts=2, refine=False).split_test().pvalue


def test_grouped_time_effects():
    def null(seed):
        return paths(seed, n_groups=1, autocorrelation=0.6, entity_effects=bool(seed % 2))

    awkward.assert_size(replicate(null, 100))
    assert np.mean(replicate(lambda seed: paths(seed, n_groups=2), 20) < 0.05) > 0.5


@pytest.mark.parametrize("periods", [3, 6])
def test_too_few_periods_are_refused(periods):
    with pytest.raises(IdentificationError, match=r"split test has too .* early period"):
        awkward.model("plain", periods=periods).fit(1).split_test()


@pytest.mark.parametrize("options", [{"share": 1}, {"gap": -1}])
def test_bad_options_are_refused(options):
    with pytest.raises(OptionError, match=next(iter(options))):
        awkward.model("plain").fit(1).split_test(**options)
