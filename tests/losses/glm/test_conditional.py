"""The conditional logit against statsmodels, enumeration and a known truth."""

from itertools import combinations

import numpy as np
import pytest
from overlap import panel, two_groups
from scipy.special import logsumexp
from statsmodels.discrete.conditional_models import ConditionalLogit
from support import KEYS, interacted, unbalance

import grouppanel as gp

pytestmark = pytest.mark.filterwarnings("ignore::grouppanel.exceptions.DroppedEntityWarning")


def logit(data, formula="y ~ x + z", **options):
    return gp.GroupedLogit(formula, data, **KEYS, **options)


@pytest.mark.parametrize("n_periods", [4, 12, 70])
def test_known_groups_equal_statsmodels(n_periods):
    slopes = two_groups(600 // n_periods + 10, 0, 0.5, 1.5)
    data = unbalance(panel(slopes, n_periods, 0, binary=True))
    results = logit(data, common=["z"]).fit(
        groups=dict(enumerate(slopes)), conditional=True, cov_type="nonrobust"
    )
    data = data[data["entity"].isin(results.groups.dropna().index)]
    design = interacted(data, results.groups.dropna(), ["x"], ["z"])
    reference = ConditionalLogit(data["y"], design, groups=data["entity"]).fit(
        method="newton", start_params=results.params.to_numpy() * 1.1
    )
    np.testing.assert_allclose(results.params, reference.params, rtol=1e-6)
    np.testing.assert_allclose(results.bse, reference.bse, rtol=1e-6)
    assert results.llf == pytest.approx(reference.llf)


def test_clustered_errors_by_enumeration():
    data = panel(np.ones(80), 6, 1, binary=True)
    results = logit(data).fit(1, conditional=True)
    scores, information = [], np.zeros((2, 2))
    for _, rows in data.groupby("entity"):
        x, y = rows[["x", "z"]].to_numpy(), rows["y"].to_numpy()
        if 0 < y.sum() < 6:
            sums = np.array([x[list(c)].sum(0) for c in combinations(range(6), int(y.sum()))])
            logs = sums @ results.params.to_numpy()
            p = np.exp(logs - logsumexp(logs))
            scores.append(y @ x - p @ sums)
            information += np.cov(sums.T, aweights=p, ddof=0)
    influence, n = np.array(scores) @ np.linalg.inv(information), len(scores)
    np.testing.assert_allclose(np.sum(scores, axis=0), 0, atol=1e-6)
    np.testing.assert_allclose(results.cov_params(), influence.T @ influence * n / (n - 1))


def test_it_removes_the_bias_of_entity_effects():
    model = logit(panel(np.ones(3000), 4, 0, binary=True), "y ~ x")
    results = model.fit(1, conditional=True)
    assert model.fit(1).params.iloc[0] > 1.3
    assert abs(results.params.iloc[0] - 1) < 3 * results.bse.iloc[0]
    assert "conditional logit" in str(results.summary())


def test_estimated_groups_are_those_of_the_ordinary_logit():
    model = logit(panel(two_groups(40, 0, -1, 1), 40, 0, binary=True), "y ~ x")
    plain, results = model.fit(), model.fit(conditional=True)
    assert results.groups.equals(plain.groups) and results.n_groups == 2
    assert (results.params.abs() < plain.params.abs()).all()


def test_what_it_cannot_condition_on_is_refused():
    data = panel(np.ones(40), 10, 0, binary=True)
    with pytest.raises(ValueError, match="conditional"):
        logit(data, intercept="common").fit(1, conditional=True)
    with pytest.raises(ValueError, match="conditional"):
        logit(data, individual=["z"]).fit(1, conditional=True)
    with pytest.raises(ValueError, match="conditional"):
        logit(data).fit(1, conditional=True, bias_correction="jackknife")
