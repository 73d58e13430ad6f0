"""A method, GLM families and a covariance, each added from outside the package."""

from unittest.mock import Mock

import numpy as np
import overlap
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special, stats
from support import KEYS, interacted, unbalance

import grouppanel as gp
from grouppanel.checks.assessment import CHECKS, Check, Stage
from grouppanel.checks.finding import Answer, Finding, Severity
from grouppanel.exceptions import DroppedEntityWarning, OptionError
from grouppanel.grouping.problem import Method, Partition
from grouppanel.grouping.registry import METHODS
from grouppanel.inference.covariance.base import Covariance, CovarianceType
from grouppanel.inference.covariance.registry import COVARIANCES
from grouppanel.losses.glm.family import Family
from grouppanel.losses.glm.loss import GLMLoss
from grouppanel.models.base import GroupedModel
from grouppanel.results.by_model.glm import GroupedGLMResults

pytestmark = pytest.mark.usefixtures("own_registries")


def with_dummies(data, groups):
    effects = pd.get_dummies(data["entity"], prefix="entity", dtype=float)
    return interacted(data, groups, ["x1", "x2"]).join(effects)


def slices(problem, counts):
    rank = problem.draws[:, :, 0].argsort(axis=1).argsort(axis=1)
    return [Partition.of(rank * g // rank.shape[1], g) for g in counts]


def test_a_method():
    sample = gp.simulate.linear(30, 20, slopes=[[-2, 0], [0, 0], [2, 0]])
    data = sample.data
    model = gp.GroupedOLS("y ~ x1", data, **KEYS)
    with pytest.raises(OptionError, match="slices"):
        model.fit(5, method="slices")
    watched = Mock(wraps=slices)
    METHODS.add(Method("slices", "equal slices", watched))

    results = model.fit(5, method="slices", refine=False)
    slopes = pd.Series({e: np.polyfit(d["x1"], d["y"], 1)[0] for e, d in data.groupby("entity")})
    assert results.groups.tolist() == (pd.qcut(slopes, 5, labels=False) + 1).tolist()
    assert "equal slices" in str(results.summary())

    # The criteria, refinement, selective tests and the bootstrap come with it.
    chosen = model.fit(method="slices")
    assert gp.metrics.accuracy(sample.groups, chosen.groups) == 1
    assert chosen.selective_test(1, 3).pvalue < 0.01
    watched.reset_mock()
    bootstrap = chosen.get_robustcov_results("bootstrap", {"reps": 30})
    assert watched.call_count == 30 and bootstrap.bse.gt(0).all()


def test_a_name_is_never_taken_over():
    with pytest.raises(ValueError, match="'KMeans' exists already"):
        METHODS.add(Method("KMeans", "equal slices", slices))


class Probit(Family):
    label, binary, bounds = "Probit", True, (0, 1)

    def link(self, mean):
        return special.ndtri(mean)

    def mean(self, linear):
        return special.ndtr(linear)

    def derivatives(self, linear):
        density = stats.norm.pdf(linear)
        return density, -linear * density

    def variance(self, mean):
        return mean * (1 - mean)

    def deviance(self, y, linear):
        return -2 * special.log_ndtr((2 * y - 1) * linear)


class Poisson(Family):
    label, bounds = "Poisson", (0,)

    def link(self, mean):
        return np.log(mean)

    def mean(self, linear):
        return np.exp(linear)

    def derivatives(self, linear):
        return np.exp(linear), np.exp(linear)

    def variance(self, mean):
        return mean

    def deviance(self, y, linear):
        return 2 * (np.exp(linear) - y * linear + special.gammaln(y + 1))


class GroupedProbit(GroupedModel):
    _loss = GLMLoss(Probit())
    _results_type = GroupedGLMResults


class GroupedPoisson(GroupedModel):
    _loss = GLMLoss(Poisson())
    _results_type = GroupedGLMResults


@pytest.mark.parametrize(
    ("model_class", "theirs", "draw"),
    [
        (
            GroupedProbit,
            sm.families.Binomial(sm.families.links.Probit()),
            lambda rng, linear: rng.binomial(1, special.ndtr(linear)),
        ),
        (GroupedPoisson, sm.families.Poisson(), lambda rng, linear: rng.poisson(np.exp(linear))),
    ],
    ids=["probit", "poisson"],
)
def test_a_glm_family(model_class, theirs, draw):
    rng = np.random.default_rng(0)
    data = pd.MultiIndex.from_product([range(21), range(80)], names=list(KEYS)).to_frame(False)
    data[["x1", "x2"]] = rng.normal(size=(len(data), 2))
    slope = np.where(data["entity"] % 2, 0.7, -0.7)
    data["y"] = draw(rng, slope * data["x1"] + 0.3 * data["x2"] + np.sin(data["entity"]) / 2)
    data.loc[data["entity"] == 20, "y"] = 0  # at a bound of the mean
    with pytest.warns(DroppedEntityWarning, match="never varies"):
        results = model_class("y ~ x1 + x2", data, **KEYS).fit(cov_type="nonrobust")
    assert results.converged and results.groups.tolist() == [1, 2] * 10

    kept, names = data.query("entity < 20"), results.params.index
    reference = sm.GLM(kept["y"], with_dummies(kept, results.groups), theirs).fit(tol=1e-13)
    np.testing.assert_allclose(results.params, reference.params[names], rtol=1e-5)
    np.testing.assert_allclose(results.bse, reference.bse[names], rtol=1e-5)
    np.testing.assert_allclose(results.predict(kept), reference.fittedvalues, rtol=1e-4)
    assert results.llf == pytest.approx(reference.llf)
    assert results.llnull == pytest.approx(reference.llnull)
    assert f"Grouped {model_class._loss.family.label} Results" in str(results.summary())

    change = (results.predict(kept.assign(x1=kept["x1"] + 1e-6)) - results.fittedvalues) / 1e-6
    expected = change.groupby(kept["entity"].map(results.groups)).mean()
    np.testing.assert_allclose(results.get_margeff().margeff["x1"], expected, rtol=1e-4)


def by_period(inputs):
    periods, period = np.unique(inputs.fit.panel.period, return_inverse=True)
    sums = np.array([np.bincount(period, row) for row in inputs.influence()])
    return Covariance(sums @ sums.T, len(periods) - 1, ("Errors are clustered by period.",))


@pytest.mark.parametrize(
    ("model_class", "theirs"), [(gp.GroupedOLS, sm.OLS), (gp.GroupedLogit, sm.Logit)]
)
def test_a_covariance(model_class, theirs):
    data = unbalance(gp.simulate.logit(18, 40, slopes=[[-0.8, 1], [0.8, 1]]).data)
    model = model_class("y ~ x1 + x2", data, **KEYS)
    with pytest.raises(OptionError, match="period"):
        model.fit(2, cov_type="period")
    COVARIANCES.add(CovarianceType("period", by_period))

    results = model.fit(2, cov_type="period")
    rows, names = data.loc[results.resid.index], results.params.index
    reference = theirs(rows["y"], with_dummies(rows, results.groups)).fit(
        cov_type="cluster", cov_kwds={"groups": rows["time"], "use_correction": False}
    )
    expected = reference.cov_params().loc[names, names]
    np.testing.assert_allclose(results.cov_params(), expected, rtol=1e-5)
    assert results.cov_type == "period" and "clustered by period" in str(results.summary())
    assert results.df_inference == (39 if theirs is sm.OLS else np.inf)
    pd.testing.assert_series_equal(model.fit(2).get_robustcov_results("period").bse, results.bse)


def test_a_check():
    def lopsided(fit):
        share = fit.groups.value_counts(normalize=True).max()
        yield Answer("yes" if share < 0.8 else "no", f"largest: {share:.0%}")
        if fit.selected and share >= 0.8:
            cause = "One group holds most of the entities."
            yield Finding(
                "lopsided", Severity.OBJECTION, cause, "Look for outliers.", {"share": share}
            )

    results = overlap.ols(np.repeat([0, 2], [34, 6]), 20).fit()
    assert "Report adjusted()" in results.summary().verdict[0]
    CHECKS.add(Check("balance", lopsided, Stage.REPORT, "Are the groups balanced?"))
    found = results.diagnose()
    assert found.verdict == "doubtful" and "largest: 85%" in str(found)
    for shown in (results.summary(), results.adjusted().table(selective=False), found):
        assert "holds most of the entities" in overlap.prose(shown)
    assert "only as a description" in results.summary().verdict[0]
