"""stability() and diagnose(), on panels whose answer is known."""

import pickle

import awkward
import numpy as np
import pandas as pd
import pytest
from cases import every_panel
from overlap import normal_spread, ols, prose
from support import KEYS

import grouppanel as gp
from grouppanel.exceptions import IdentificationError


def test_a_run_without_a_period_is_a_fit_without_it():
    data = awkward.frame("plain", periods=8, gap=0.8)
    results = gp.GroupedOLS("y ~ x", data, **KEYS).fit(2)
    found = results.stability()
    kept = pd.DataFrame(
        gp.GroupedOLS("y ~ x", data[data["time"] != t], **KEYS).fit(2).groups == results.groups
        for t in range(8)
    )
    runs = found.runs[found.runs["change"] == "periods"]
    assert list(runs["detail"]) == list("01234567") and kept.mean(axis=None) < 1
    np.testing.assert_allclose(runs["same_group"], kept.mean(axis=1))
    np.testing.assert_allclose(found.entities["periods"], kept.mean())
    assert list(found.table["runs"]) == [5, 10, 8]


def test_groups_that_one_period_makes_are_exposed():
    data = awkward.frame("plain", n=40, periods=12)
    last = data["time"] == 11
    data.loc[last, "x"] = 12
    data.loc[last, "y"] += 12 * (data["entity"] % 2) * 2
    results = gp.GroupedOLS("y ~ x", data, **KEYS).fit()
    found = results.stability(12)
    assert results.n_groups == 2 and found.runs["n_groups"].iloc[-1] == 1
    assert "leaving out 11 gives 1" in prose(found)
    assert results.diagnose().verdict == "doubtful"


def test_workers_and_names_do_not_matter():
    data = awkward.frame("plain", gap=0.5)
    renamed = data.assign(entity=-data["entity"])
    first, second = (
        gp.GroupedOLS("y ~ x", d, **KEYS).fit(2).stability(4, n_jobs=jobs).entities
        for d, jobs in ((data, 1), (renamed, 2))
    )
    np.testing.assert_allclose(first, second[::-1])


@pytest.mark.parametrize(
    ("slopes", "verdict", "advice"),
    [
        (np.arange(50) % 2, "groups", "Report adjusted()"),
        (np.ones(50), "none", "Report the pooled fit"),
        (normal_spread(50, 0, 0.6), "continuum", "the mean and spread"),
    ],
)
def test_the_three_plain_answers_fit_one_screen(slopes, verdict, advice):
    found = ols(slopes, 30).fit().diagnose()
    assert found.verdict == verdict and advice in found.advice and not found.skipped
    assert len(str(found).splitlines()) <= 24
    assert (found.prediction["shrunk"] < 0.95) == (verdict != "none")


def test_forced_groups_of_noise_are_not_endorsed():
    found = ols(np.ones(50), 30).fit(2).diagnose()
    assert found.verdict == "none" and "n_groups=1" in found.advice
    assert found.prediction["groups"] > 1 and found.split.pvalue > 0.05


@every_panel
def test_every_model_confirms_its_true_groups(case):
    results = case.clean
    found = results.stability(2)
    assert found.entities.index.equals(results.groups.index) and found.overall > 0.6
    assert results.split_test().pvalue < 0.05 and results.dependence_test().pvalue > 0.001
    assert not case.entity_estimates or results.homogeneity_test().pvalue < 0.01


def test_what_cannot_be_checked_is_named():
    values = np.repeat([0.0, 3.0], 10) + np.random.default_rng(0).normal(0, 0.2, 20)
    found = gp.group_estimates(values, se=[0.2] * 20).diagnose()
    assert found.verdict == "groups" and set(found.skipped) == {"split", "prediction", "dependence"}
    assert "published estimates lack" in prose(pickle.loads(pickle.dumps(found)))


def test_given_groups_are_tested_but_not_searched_again():
    data = awkward.frame("plain", gap=1).assign(odd=lambda d: d["entity"] % 2)
    results = gp.GroupedOLS("y ~ x", data, **KEYS).fit(groups="odd")
    with pytest.raises(IdentificationError, match="made none"):
        results.stability()
    found = results.diagnose()
    assert found.verdict == "groups" and found.split.groups.equals(results.groups)
