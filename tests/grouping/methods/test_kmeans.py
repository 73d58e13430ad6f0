"""k-means and its exact form on a line, against brute force."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from support import KEYS, interacted, unbalance

import grouppanel as gp
from grouppanel.algebra.intervals import best_intervals
from grouppanel.metrics import accuracy


@pytest.mark.parametrize(
    ("options", "periods"),
    [({}, 8), ({}, 3), ({"common": ["x2"], "time_effects": True}, 8), ({"common": ["x2"]}, 2)],
    ids=["plain", "too short to estimate alone", "time effects", "common only by pooling"],
)
def test_kmeans_finds_the_least_sum_of_squares(options, periods):
    data = gp.simulate.linear(8, periods, delta=0.3, seed=1).data
    data = unbalance(data) if periods > 3 else data
    results = gp.GroupedOLS("y ~ x1 + x2", data, **KEYS, **options).fit(2, n_starts=100)
    common = options.get("common", [])
    effects = pd.get_dummies(
        data[["entity", "time"][: 1 + ("time_effects" in options)]].astype(str)
    )
    best = np.inf
    for labels in product([1, 2], repeat=7):
        groups = pd.Series([1, *labels], range(1, 9))
        design = interacted(data, groups, [t for t in ("x1", "x2") if t not in common], common)
        design = design.join(effects).to_numpy(dtype=float)
        resid = data["y"] - design @ np.linalg.lstsq(design, data["y"], rcond=None)[0]
        best = min(best, resid @ resid)
    assert results.ssr == pytest.approx(best)


def test_a_common_term_that_is_constant_within_entities():
    sample = gp.simulate.quantile_intercepts(90, 20, intercepts=(0, 6))
    data = sample.data.assign(
        z=lambda d: np.sin(d["entity"]), y=lambda d: d["y"] + 5 * np.sin(d["entity"])
    )
    results = gp.GroupedOLS("y ~ x + z", data, **KEYS, common=["x", "z"], intercept="grouped").fit()
    assert accuracy(sample.groups, results.groups) == 1
    assert results.params["z"] == pytest.approx(5, abs=0.15)


def squares(values, weights, labels):
    means = np.bincount(labels, weights * values) / np.bincount(labels, weights).clip(1e-300)
    return weights @ (values - means[labels]) ** 2


@pytest.mark.parametrize("digits", [0, 6])
def test_intervals_beat_every_partition(digits):
    rng = np.random.default_rng(0)
    values, weights = rng.standard_normal((3, 6)).round(digits), rng.exponential(size=6)
    best = best_intervals(values, weights, 6)
    for n_groups, run in product((1, 2, 3, 6), range(3)):
        labels = best[n_groups - 1, run]
        everything = map(np.array, product(range(n_groups), repeat=6))
        least = 0 if n_groups == 6 else min(squares(values[run], weights, e) for e in everything)
        assert squares(values[run], weights, labels) == pytest.approx(least, abs=1e-12)
        assert set(labels) == set(range(n_groups))


def test_intervals_beat_every_pair_of_cuts_among_many():
    rng = np.random.default_rng(1)
    values, weights = np.sort(rng.standard_t(3, 75)), rng.exponential(size=75)
    cuts = combinations(range(1, 75), 2)
    least = min(squares(values, weights, np.digitize(range(75), cut)) for cut in cuts)
    found = best_intervals(values[None], weights, 3)[2, 0]
    assert squares(values, weights, found) == pytest.approx(least)
