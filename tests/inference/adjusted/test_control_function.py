"""Adjusted intervals with instruments."""

import warnings

import numpy as np
import pandas as pd
import pytest

import grouppanel as gp

KEYS = {"entity": "id", "time": "t"}
pytestmark = pytest.mark.filterwarnings("ignore::grouppanel.exceptions.GroupPanelWarning")


def sample(n, t, seed, spread=0.0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"id": np.repeat(np.arange(n), t), "t": np.tile(np.arange(t), n)})
    data[["z", "z2", "w", "u", "v", "v2"]] = rng.normal(size=(n * t, 6))
    strength = 1 + spread * rng.uniform(-1, 1, n)[data["id"]]
    data["x"] = strength * data["z"] + 0.5 * data["u"] + 0.5 * data["v"]
    data["x2"] = data["z2"] + 0.5 * data["u"] + 0.5 * data["v2"]
    data["y"] = np.where(data["id"] % 2, 0.7, 1.3) * data["x"] + data["u"]
    return data


@pytest.mark.parametrize("spread", [0, 0.5])
def test_the_bias_of_the_refit_goes(spread):
    model = gp.GroupedIV("y ~ [x ~ z]", sample(2000, 12, 0, spread), **KEYS, transform="within")
    results = model.fit(2)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        adjusted = results.adjusted()
    assert not any("part of the bias" in str(warning.message) for warning in caught)
    assert (abs(results.params - [0.7, 1.3]) > 4 * results.bse).any()
    assert (abs(adjusted.params - [0.7, 1.3]) < 3 * adjusted.bse).all()


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ w + [x ~ z + z2]", {"time_effects": True}),
        ("y ~ w + [x + x2 ~ z + z2]", {"common": ["x2", "w"]}),
        ("y ~ [x + x2 ~ z + z2]", {"weights": "size"}),
        ("y ~ w + [x ~ diff(z)]", {"individual": ["w"], "transform": "difference"}),
        ("y ~ [x ~ z]", {"intercept": "common"}),
    ],
)
def test_other_roles_and_short_entities(formula, options):
    data = sample(300, 20, 0).assign(size=lambda d: 1 + d["id"] % 3)
    data = data[data["t"] < 3 + data["id"]]
    results = gp.GroupedIV(formula, data, **KEYS, **{"transform": "within", **options}).fit(2)
    adjusted, names = results.adjusted(), ["x[G1]", "x[G2]"]
    assert np.allclose(np.sort(adjusted.params[names]), [0.7, 1.3], atol=0.08)
    assert np.allclose(results.membership.sum(axis=1), 1)
