"""Every safeguard of the pipeline serves every structure, with raw data or without."""

import warnings

import numpy as np
import pytest
from support import KEYS

import grouppanel as gp
from grouppanel.exceptions import ConvergenceWarning, DroppedEntityWarning, SelectionWarning
from grouppanel.grouping import lloyd

FORMULA = "y ~ x1 + x2"


def partition(data, **options):
    return gp.GroupedOLS(FORMULA, data, **KEYS).fit(**options)


def blocks(data, **options):
    return gp.BlockedOLS(FORMULA, data, **KEYS, blocks=[["x1"], ["x2"]]).fit(**options)


def time_effects(data, **options):
    return gp.GroupedOLS(FORMULA, data, **KEYS, time_effects="grouped").fit(**options)


def published(data, **options):
    return gp.group_estimates(gp.entity_estimates(FORMULA, data, **KEYS), **options)


pytestmark = pytest.mark.parametrize("fit", [partition, blocks, time_effects, published])


def two_groups(n_entities):
    return gp.simulate.linear(n_entities, 20, slopes=[[0, 0], [4, 4]]).data


def test_too_few_entities_to_choose_the_number(fit):
    with pytest.warns(SelectionWarning) as caught:
        fit(two_groups(4))
    assert sum("With 4 entities" in str(warning.message) for warning in caught) == 1


def test_a_choice_of_max_groups(fit):
    with pytest.warns(SelectionWarning, match="Raise max_groups"):
        results = fit(two_groups(30), max_groups=2)
    assert np.all(np.equal(results.n_groups, 2))


def test_an_iteration_limit(fit, monkeypatch):
    data, options = gp.simulate.linear(200, 8, delta=0).data, {"n_groups": 4, "n_starts": 1}
    assert fit(data, refine=False, **options).converged
    monkeypatch.setattr(lloyd, "MAX_ITERATIONS", 1)
    with pytest.warns(ConvergenceWarning, match="iteration limit"):
        assert not fit(data, refine=False, **options).converged


def test_an_entity_without_a_group(fit):
    with pytest.warns(DroppedEntityWarning, match=r"\b7\b"):
        results = fit(two_groups(30).query("entity != 7 or time == 1"), n_groups=2)
    assert list(results.dropped.index) == [7]
    assert list(results.groups.index) == [entity for entity in range(1, 31) if entity != 7]


@pytest.mark.parametrize(("n_entities", "options"), [(4, {"n_groups": 2}), (30, {"max_groups": 3})])
def test_no_warning_without_a_reason(fit, n_entities, options):
    with warnings.catch_warnings():
        warnings.simplefilter("error", gp.exceptions.GroupPanelWarning)
        results = fit(two_groups(n_entities), **options)
    assert np.all(np.equal(results.n_groups, 2))
