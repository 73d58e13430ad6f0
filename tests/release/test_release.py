"""What the releases promised: their names, their numbers, and the files that users have stored."""

import json
import os
import shutil
import socket
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import grouppanel as gp
from grouppanel import tuning
from grouppanel.exceptions import DroppedEntityWarning
from release import catalogue, catalogue_fb336b4

HERE = Path(__file__).parent
interface = cache(catalogue_fb336b4.interface)
columns = cache(catalogue_fb336b4.columns)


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


def assert_same_calls(old, new):
    assert not old.keys() - new.keys()
    assert not {name: why for name in old if (why := broken_calls(old[name], new[name]))}


@pytest.mark.parametrize("owner", pinned("interface"))
def test_names_and_signatures(owner):
    assert_same_calls(pinned("interface")[owner], interface()[owner])


def by_owner(blocks):
    owners = {}
    for shared, members in blocks.items():
        for owner in shared.split(" | "):
            owners.setdefault(owner, {}).update(members)
    return owners


@pytest.mark.parametrize("owner", by_owner(pinned("interface_fb336b4")))
def test_names_and_signatures_of_fb336b4(owner):
    assert_same_calls(by_owner(pinned("interface_fb336b4"))[owner], interface()[owner])


def test_errors_are_caught_as_before():
    now = catalogue_fb336b4.error_bases()
    for name, bases in pinned("labels_fb336b4")["bases"].items():
        assert set(bases) <= set(now[name]), name


@pytest.mark.parametrize("name", pinned("labels_fb336b4")["frames"])
def test_frames_keep_their_index_and_columns(name):
    old, new = pinned("labels_fb336b4")["frames"][name], columns()[name]
    assert new["index"] == old["index"]
    assert not set(old["columns"]) - set(new["columns"])


def assert_same_numbers(found, expected):
    assert list(found.get("params", ())) == list(expected.get("params", ()))
    for key, value in expected.items():
        pair = (list(v.values()) if isinstance(v, dict) else v for v in (found[key], value))
        np.testing.assert_allclose(*pair, rtol=1e-6, atol=1e-10, err_msg=key)


@pytest.mark.parametrize("name", pinned("known_groups"))
def test_numbers_for_known_groups(name):
    assert_same_numbers(catalogue.known_group_numbers(name), pinned("known_groups")[name])


# These hold tests or intervals for groups of under ten entities, which rejected too often.
WITH_SMALL_GROUPS = {
    *("tidy", "time varying", "midas weights", "okun table"),
    *("table of ols, weights and roles", "table of poisson", "table of a comparison"),
}


@pytest.fixture
def uncorrected(monkeypatch):
    """Without the correction for small groups, all else must be as it was."""

    def forget_the_fits():
        for value in (*vars(catalogue).values(), *vars(catalogue_fb336b4).values()):
            getattr(value, "cache_clear", lambda: None)()

    monkeypatch.setattr(tuning, "FEW_CLUSTERS", 0)
    forget_the_fits()
    yield
    forget_the_fits()


@pytest.mark.parametrize("name", pinned("known_groups_fb336b4"))
def test_numbers_for_known_groups_of_fb336b4(name, request):
    if name in WITH_SMALL_GROUPS:
        request.getfixturevalue("uncorrected")
    assert_same_numbers(catalogue_fb336b4.NUMBERS[name](), pinned("known_groups_fb336b4")[name])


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


@pytest.mark.parametrize("place", ["cache_dir", "XDG_CACHE_HOME", "home"])
@pytest.mark.parametrize("state", catalogue_fb336b4.CACHES)
def test_a_stored_cache_of_fetch_okun_opens_whole(state, place, tmp_path, monkeypatch):
    def refuse(*arguments, **options):
        pytest.fail("fetch_okun tried to download a series that is in the cache.")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    options, folder = catalogue_fb336b4.CACHES[state][0], tmp_path / ".cache" / "grouppanel"
    if place == "cache_dir":
        folder = tmp_path / "project"
        options = options | {"cache_dir": folder}
    elif place == "XDG_CACHE_HOME":
        folder = tmp_path / "grouppanel"
        monkeypatch.setenv(place, str(tmp_path))
    shutil.copytree(HERE / "okun_cache_v1", folder)
    for path in folder.rglob("*.csv"):  # git does not keep the time, which dates the download
        os.utime(path, (pd.Timestamp("2006-01-15 12:00").to_pydatetime().timestamp(),) * 2)

    quarterly, weekly = frames = gp.datasets.fetch_okun(state, **options)
    assert frames.quarterly is quarterly and frames.weekly is weekly
    rate, output, claims = (
        catalogue_fb336b4.invented_series(state + name) for name in ("UR", "RQGSP", "ICLAIMS")
    )
    assert quarterly["quarter"].tolist() == ["2005Q1", "2005Q2", "2005Q3"]
    by_quarter = rate.to_numpy().reshape(3, 3).mean(axis=1)
    np.testing.assert_allclose(quarterly["unemployment_rate"], by_quarter)
    np.testing.assert_array_equal(quarterly["real_gdp"], output)
    assert weekly["week_ending"].tolist() == claims.index.tolist()
    np.testing.assert_array_equal(weekly["claims"], claims)
    for frame in frames:
        assert set(frame["state"]) == {state} and frame.attrs["retrieved"] == "2006-01-15"
