"""Several quantiles in one call."""

import pickle

import numpy as np
import pandas as pd
import pytest
from support import KEYS, assert_same_fit

import grouppanel as gp
from grouppanel.exceptions import OptionError


def panel():
    """Entities 1-8 have a steeper upper tail: two groups at q=0.85, and one at the median."""
    rng = np.random.default_rng(0)
    entity, time = np.repeat(np.arange(1, 25), 151), np.tile(np.arange(151), 24)
    x, z, error = rng.uniform(0, 2, len(time)), *rng.standard_normal((2, len(time)))
    y = entity + x + z + error * np.where((entity <= 8) & (error > 0.5), 1 + 4 * x, 1)
    return pd.DataFrame({"entity": entity, "time": time, "y": y, "x": x, "z": z})


DATA = panel()
MODEL = gp.GroupedQuantReg("y ~ x + z", DATA, common=["z"], **KEYS)


@pytest.fixture(scope="module")
def results():
    return MODEL.fit(q=[0.85, 0.25, 0.5])


def test_each_quantile_is_its_own_fit(results):
    assert results.quantiles == list(results) == [0.25, 0.5, 0.85] and results.converged
    single = MODEL.fit(q=0.85)
    assert_same_fit(results[0.85], single)
    for name in ("params", "bse", "pvalues", "groups"):
        np.testing.assert_allclose(getattr(results, name)[0.85], getattr(single, name))
    pd.testing.assert_frame_equal(results.group_params.loc[0.85], single.group_params)
    np.testing.assert_allclose(results.predict(DATA.head())[0.85], single.predict(DATA.head()))
    assert np.isnan(results.params.loc["x[G2]", 0.5])
    assert results.tidy().groupby("q").size().tolist() == [2, 2, 3]


def test_membership_moves_where_it_should(results):
    assert results.n_groups.tolist() == [1, 1, 2]
    assert results.groups[0.85].tolist() == [2] * 8 + [1] * 16
    assert results.group_sizes[0.85].tolist() == [16, 8]
    assert results.transitions().to_numpy().tolist() == [[16, 8]]
    assert results.transitions(0.85, 0.5).to_numpy().tolist() == [[16], [8]]
    assert results.movement["moved"].tolist() == [0, 8]
    assert results.movement["adjusted_rand"].tolist() == [1, 0]


def test_selective_pvalues_by_quantile():
    table = MODEL.fit(2, q=[0.5, 0.85], method="kmeans").selective_pvalues(block=1)
    pvalues = table.groupby("q")["pvalue"].max()
    assert pvalues[0.85] < 0.001 and pvalues[0.5] > 0.05


def test_summary_and_pickle(results):
    summary = pickle.loads(pickle.dumps(results)).summary()
    for text in (summary.as_text(), summary.as_html(), summary.as_latex()):
        assert "from q = 0.5 to q = 0.85" in text
        assert f"{results.params.loc['x[G2]', 0.85]:.4f}" in text


def test_plot_shows_the_estimates(results):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    ax = results.plot_quantiles("x")
    points = {c.get_label(): c.get_offsets() for c in ax.collections}
    np.testing.assert_allclose(points["Group 1"][:, 1], results.params.loc["x[G1]"])
    np.testing.assert_allclose(points["Group 2"][:, 0], [0.85], atol=0.02)
    assert len(ax.lines) == 3
    given = pyplot.subplots()[1]
    assert results.plot_quantiles("z", given) is given
    np.testing.assert_allclose(given.lines[0].get_ydata(), results.params.loc["z"])
    with pytest.raises(OptionError, match="not one of the terms"):
        results.plot_quantiles("x[G1]")
    pyplot.close("all")


def test_a_list_of_one_and_fixed_effects_alone():
    model = gp.GroupedQuantReg("y ~ x", DATA, common=["x"], **KEYS)
    results = model.fit(q=np.arange(0.1, 0.35, 0.1))
    assert results.quantiles == [0.1, 0.2, 0.3] and results[0.1 + 0.2].q == 0.3
    assert "Entities by group" not in str(results.summary())
    one = model.fit(q=[0.5])
    assert one.movement.empty and one.params.shape == (1, 1) and "0.5" in str(one.summary())


@pytest.mark.parametrize("q", [[], [0.5, 0.5], [0.5, 1], [25, 75], "0.5", [[0.5]], [0.5, None]])
def test_bad_quantiles(q):
    with pytest.raises(OptionError, match="q must"):
        MODEL.fit(q=q)


def test_mistakes_name_the_remedy(results):
    with pytest.raises(KeyError, match=r"0\.25, 0\.5, 0\.85"):
        results[0.75]
    with pytest.raises(OptionError, match=r"0\.25, 0\.5, 0\.85"):
        results.transitions(0.5, 0.75)
    with pytest.raises(AttributeError, match=r"results\[0\.25\]\.resid"):
        _ = results.resid
