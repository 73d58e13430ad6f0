"""What the release promised: its names, its numbers, and the table that users may have stored."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import grouppanel as gp
from grouppanel.exceptions import DroppedEntityWarning
from release import catalogue

HERE = Path(__file__).parent
interface = cache(catalogue.interface)


def pinned(part):
    return json.loads((HERE / f"{part}.json").read_text(encoding="utf-8"))


def broken_calls(old, new):
    """The ways in which a call that suited the ``old`` parameters may fail with the ``new``."""
    if old is None or new is None:
        return [] if old is new else ["it changed between a function and a value"]
    by_position = [p for p in old if p[1] == "POSITIONAL_OR_KEYWORD"]
    problems = [f"{p[0]} is gone or has changed" for p in old if p not in new]
    problems += ["the order changed"] * (new[: len(by_position)] != by_position)
    added = [p for p in new if p not in old and not p[1].startswith("VAR")]
    return problems + [f"{p[0]} is new and required" for p in added if p[2] is None]


def test_broken_calls_are_recognised():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert not broken_calls([a, b], [a, b, ["c", "KEYWORD_ONLY", "2"]])
    for new in ([a], [b, a], [a, [*b[:2], "2"]], [a, b, ["c", "KEYWORD_ONLY", None]], None):
        assert broken_calls([a, b], new)


@pytest.mark.parametrize("owner", pinned("interface"))
def test_names_and_signatures(owner):
    old, new = pinned("interface")[owner], interface()[owner]
    assert not old.keys() - new.keys()
    assert not {name: why for name in old if (why := broken_calls(old[name], new[name]))}


def assert_same_numbers(found, expected):
    assert list(found["params"]) == list(expected["params"])
    for key, value in expected.items():
        pair = (list(v.values()) if isinstance(v, dict) else v for v in (found[key], value))
        np.testing.assert_allclose(*pair, rtol=1e-6, atol=1e-10, err_msg=key)


@pytest.mark.parametrize("name", pinned("known_groups"))
def test_numbers_for_known_groups(name):
    assert_same_numbers(catalogue.known_group_numbers(name), pinned("known_groups")[name])


@pytest.mark.parametrize("name", pinned("estimated_groups"))
def test_estimated_groups_and_their_numbers(name):
    assert_same_numbers(catalogue.estimated_group_numbers(name), pinned("estimated_groups")[name])


def test_a_stored_table_of_entity_estimates_opens_whole():
    table = pd.read_csv(HERE / "entity_estimates_v1.csv", index_col="entity")
    with pytest.warns(DroppedEntityWarning, match="5"):
        results = gp.group_estimates(table, n_groups=3)
    kept = table.drop(5)
    np.testing.assert_allclose(results.entity_params, kept[["x1", "x2"]])
    np.testing.assert_allclose(results.entity_bse**2, kept[["cov(x1, x1)", "cov(x2, x2)"]])
    assert results.groups.tolist() == [1] * 4 + [2] * 3 + [3] * 4
    # A group's coefficients are the precision-weighted mean, which needs the covariances too.
    last = kept.loc[9:]
    cov = last[["cov(x1, x1)", "cov(x1, x2)", "cov(x1, x2)", "cov(x2, x2)"]].to_numpy()
    precision = np.linalg.inv(cov.reshape(-1, 2, 2))
    weighted = np.einsum("nij,nj->i", precision, last[["x1", "x2"]])
    np.testing.assert_allclose(
        results.group_params.loc[3], np.linalg.solve(precision.sum(axis=0), weighted)
    )
    with pytest.warns(DroppedEntityWarning):  # the eigen-gap reads the column nobs
        assert gp.group_estimates(table, criterion="eigengap").n_groups > 1


def test_todays_table_has_the_stored_format():
    stored, today = pd.read_csv(HERE / "entity_estimates_v1.csv"), catalogue.entity_table()
    assert list(today.reset_index().columns) == list(stored.columns)
    np.testing.assert_allclose(today[["x1", "x2", "nobs"]], stored[["x1", "x2", "nobs"]])
