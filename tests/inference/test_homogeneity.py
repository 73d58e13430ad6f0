"""The homogeneity tests, against their textbook formulas and simulations."""

import numpy as np
import pytest
from scipy import stats
from support import KEYS

import grouppanel as gp


def test_pesaran_and_yamagata_by_their_formulas():
    n, t, k = 20, 12, 2
    sample = gp.simulate.linear(n, t, delta=0.2, unequal_variances=True)
    data = sample.data[["y", "x1", "x2"]].to_numpy().reshape(n, t, 3)
    data = data - data.mean(axis=1, keepdims=True)
    y, x = data[:, :, :1], data[:, :, 1:]
    xx, xy = x.swapaxes(1, 2) @ x, x.swapaxes(1, 2) @ y
    variance = ((y - x @ np.linalg.solve(xx.sum(0), xy.sum(0))) ** 2).sum(axis=1, keepdims=True) / (
        t - 1
    )
    gap = np.linalg.solve(xx, xy) - np.linalg.solve((xx / variance).sum(0), (xy / variance).sum(0))
    excess = np.sqrt(n) * ((gap.swapaxes(1, 2) @ xx @ gap / variance).mean() - k)

    test = gp.GroupedOLS(sample.formula, sample.data, **KEYS).fit(2).homogeneity_test()
    assert test.delta == pytest.approx(excess / np.sqrt(2 * k))
    assert test.statistic == pytest.approx(excess / np.sqrt(2 * k * (t - k - 1) / (t + 1)))
    assert test.pvalue == pytest.approx(stats.norm.sf(test.delta_adjusted))
    assert "Adjusted Delta" in repr(test)


def test_for_published_estimates_it_is_cochrans_q():
    values, se = np.array([0.1, 0.5, -0.2, 0.9]), np.array([0.2, 0.3, 0.1, 0.5])
    q = (((values - np.average(values, weights=se**-2)) / se) ** 2).sum()
    test = gp.group_estimates(values, se=se, n_groups=1).homogeneity_test()
    assert (test.statistic, test.df, test.pvalue) == pytest.approx((q, 3, stats.chi2.sf(q, 3)))


@pytest.mark.parametrize(
    ("model", "generate"),
    [(gp.GroupedLogit, gp.simulate.logit), (gp.GroupedQuantReg, gp.simulate.quantile)],
)
def test_the_wald_analogue_tells_one_group_from_two(model, generate):
    def test(slopes):
        sample = generate(100, 80, slopes=slopes)
        return model(sample.formula, sample.data, **KEYS).fit(1).homogeneity_test()

    assert abs(test([[0.3, 0.3]]).delta) < 3
    assert test([[0, 0.3], [0.5, 0.3]]).pvalue < 1e-6


def test_sampling_weights_do_not_enter():
    data = gp.simulate.linear(delta=0).data.assign(w=lambda d: np.exp(2 * np.sin(d.index)))
    weighted, plain = (
        gp.GroupedOLS("y ~ x1 + x2", data, **KEYS, weights=w).fit(1).homogeneity_test()
        for w in ("w", None)
    )
    assert (weighted.statistic, weighted.wald) == pytest.approx((plain.statistic, plain.wald))


@pytest.mark.filterwarnings("ignore::grouppanel.exceptions.DroppedEntityWarning")
def test_a_short_wide_logit_warns():
    sample = gp.simulate.logit(200, 8, slopes=[0.3, 0.3])
    results = gp.GroupedLogit(sample.formula, sample.data, **KEYS).fit(1)
    with pytest.warns(UserWarning, match="reject too often"):
        assert not results.homogeneity_test().wald_reliable
