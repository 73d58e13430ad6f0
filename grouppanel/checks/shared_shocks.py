"""The two ways in which shocks that entities share can mislead a reader of the fit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from grouppanel import tuning
from grouppanel._checks import listing
from grouppanel._typing import Floats
from grouppanel.algebra.basis import EntityBasis
from grouppanel.checks.dependence import DependenceTest, dependence, independence_pvalue
from grouppanel.checks.finding import Finding, Severity
from grouppanel.checks.scores.dispersion import dispersion
from grouppanel.checks.scores.rows import Scores, without
from grouppanel.data.factors import period_means, same_for_all_entities
from grouppanel.data.feedback import functions_of_time, steps_and_trends
from grouppanel.data.segments import Segments, evenly
from grouppanel.exceptions import DependenceWarning, IdentificationError
from grouppanel.fit import Fit, Results, remembered
from grouppanel.inference.covariance.base import CovarianceInputs
from grouppanel.inference.covariance.driscoll_kraay import DRISCOLL_KRAAY

_MOST_ROWS = 20_000  # a limit on work


def factor_bias(fit: Fit) -> Iterator[Finding]:
    """If a factor is clearly in both the regressors and the errors."""
    if share := explained_by_regressors_means(fit):
        cause = (
            "The entities are dependent: common factors move both the regressors and the errors, "
            "which biases the slopes and can create groups."
        )
        move = f", and list {listing(own)} in individual=" if (own := _aggregate_terms(fit)) else ""
        remedy, numbers = f"Refit with factors='cce'{move}.", {"explained": share}
        yield Finding(
            "dependence", Severity.STOP, cause, remedy, numbers, warning=DependenceWarning
        )


def understated_errors(fit: Fit) -> Iterator[Finding]:
    """If the entities are dependent, and errors that allow for it are much larger."""
    if not fit.loss.raw_data or explained_by_regressors_means(fit):
        return
    # A linear model's errors cost less than the test, and most often settle the matter.
    if not fit.loss.quadratic and independence_pvalue(fit) >= tuning.STRICT_LEVEL:
        return
    ratios, option = _errors_that_allow_for_it(fit)
    on_average, at_worst = tuning.UNDERSTATED_ERRORS
    material = len(ratios) and (ratios.mean() >= on_average or ratios.max() >= at_worst)
    if material and independence_pvalue(fit) < tuning.STRICT_LEVEL:
        low, high = ratios.min(), ratios.max()
        times = f"{high:.1f}" if high - low < 0.1 else f"{low:.1f} to {high:.1f}"
        cause = f"The entities are dependent: errors that allow for it are {times} times these."
        remedy = f"Use {option} where it gives larger ones." if low < 0.9 else f"Use {option}."
        yield Finding("dependence", Severity.CORRECTION, cause, remedy, {"ratio": high})


def matter(fit: Fit) -> bool:
    """Whether they understate the errors."""
    try:
        return any(understated_errors(fit))
    except IdentificationError:  # too small a panel to tell
        return False


@remembered
def _errors_that_allow_for_it(fit: Fit) -> tuple[Floats, str]:
    """Their ratios to the fit's, and the option that gives them.

    Driscoll and Kraay's lags need periods that follow each other in time. Plain numbers may be the
    items of a questionnaire, so there the shocks themselves must show such an order.
    """
    if fit.panel.ranks().max() + 1 < tuning.FEWEST_FOR_SHARED_SHOCKS or fit.refit.df_resid <= 0:
        return np.zeros(0), ""
    own, index, calendar = np.diag(fit.covariance.matrix), fit.data.index, fit.data.index.calendar
    slopes = fit.refit.design.estimable & ~fit.layout.dummies(fit.panel) & (own > 0)
    # A grouped level or trend is that over these periods, shared swings included.
    panel = fit.panel
    slow = functions_of_time(panel.grouped, panel) & steps_and_trends(panel.grouped, panel)
    slopes[fit.layout.slots()[:, np.flatnonzero(slow)]] = False

    def ratios(**options: int) -> Floats:
        robust = DRISCOLL_KRAAY.compute(CovarianceInputs(fit, options, 1, False)).matrix
        return np.sqrt(np.diag(robust)[slopes].clip(0) / own[slopes])

    lagged = ratios(maxlags=0) if panel.why_no_order else ratios()
    if not calendar.is_time:
        by_period = ratios(maxlags=0)
        if calendar.ranked or lagged.sum() <= tuning.UNDERSTATED_ERRORS[0] * by_period.sum():
            clusters = [*index.entities.names, index.times.name][-2:]
            return by_period, f"errors clustered both ways, with cov_kwds={{'groups': {clusters}}}"
    return lagged, "cov_type='driscoll-kraay'"


def _aggregate_terms(fit: Fit) -> list[str]:
    """Time effects and period means would absorb these."""
    panel, names = fit.panel, [*fit.slopes, *fit.sample.common]
    columns = np.concatenate([panel.grouped, panel.common])
    terms = dict(zip(fit.data.matrix.names, fit.data.matrix.terms, strict=True))
    found = np.flatnonzero(same_for_all_entities(columns, panel))
    return list(dict.fromkeys(terms[names[j]] for j in found if names[j] in terms))


@remembered
def explained_by_regressors_means(fit: Fit) -> float:
    """The share of the errors that moves with the regressors' period means; zero unless clear.

    Each entity has its own slopes and its own loadings. A factor in both the regressors and the
    errors biases every slope, and no covariance mends that.
    """
    panel, fewest = fit.panel, tuning.FEWEST_FOR_SHARED_SHOCKS
    unsuited = not fit.loss.linear_mean or panel.grouped_dummies or fit.n_period_means
    if unsuited or not fit.loss.raw_data or panel.n_entities < fewest:
        return 0.0
    panel, ranks = fit.loss.unpenalised(panel), panel.ranks()
    columns = np.concatenate([panel.grouped, panel.common])
    sizes = np.bincount(ranks)
    if np.median(sizes) < fewest or len(sizes) < fewest or not len(columns):
        return 0.0

    resid, slope = fit.loss.standardised(fit.panel, fit.refit)
    order = np.argsort(panel.segments.sum(panel.y**2 * (2.0 + ranks)), kind="stable")
    chosen = evenly(order, max(_MOST_ROWS * panel.n_entities // panel.n_rows, 2 * fewest))
    segments, rows = panel.segments.take(chosen)
    means = period_means(columns, panel)[:, ranks[rows]]
    # An entity's own coefficients on the regressors take up any differences in slopes.
    own = np.concatenate([panel.individual[:, rows], columns[:, rows], np.ones((1, len(rows)))])
    sample = replace(panel.take(chosen), individual=own, grouped=means, weights=np.ones(len(rows)))
    scores = Scores(sample, resid[rows], slope[rows], None)
    try:
        rough = _explained(segments, own * slope[rows], means * slope[rows], resid[rows])
        if rough < tuning.EXPLAINED_BY_FACTORS:
            return 0.0
        white = scores.whitened(scores.noise(), own, means)
        share = _explained(segments, white[1], white[2], white[0][0])
        if share < tuning.EXPLAINED_BY_FACTORS:
            return 0.0
        errors, means = without(white[1], segments, white[0], white[2])
        test = dispersion(sample, errors[0], means, means[:0])
    except IdentificationError:  # too few rows to tell
        return 0.0
    level = tuning.STRICT_LEVEL if test.across_entities else tuning.LEVEL_IF_SHORT
    return share if test.pvalue < level else 0.0


def _explained(segments: Segments, own: Floats, means: Floats, resid: Floats) -> float:
    """The entities' average adjusted R-squared of ``means``, beside their ``own`` columns."""
    ones = np.ones(len(resid))
    basis = EntityBasis.of(np.concatenate([own, means]), segments, ones)
    variances = []
    for part in (basis.first(len(own)), basis):
        df = segments.sizes - part.active.sum(axis=1)
        variances.append(segments.sum(part.residuals(resid[None], ones)[0] ** 2) / df.clip(1))
    usable = (df > 0) & (variances[0] > 1e-20 * segments.mean(resid**2))
    return float(1 - (variances[1][usable] / variances[0][usable]).mean()) if usable.any() else 0.0


def dependence_test(self: Results) -> DependenceTest:
    """Test that the errors of different entities are independent.

    Most standard errors assume that, and so do the selective tests.

    Returns
    -------
    DependenceTest
        With ``pvalue``, Pesaran's ``cd`` and ``mean_abs_correlation``. Printed, it says what
        any dependence does to this fit.
    """
    fit, test = self._fit, dependence(self._fit)
    advice = list(map(str, [*factor_bias(fit), *understated_errors(fit)]))
    if not advice and test.pvalue < tuning.LEVEL:
        advice = ["No sign was found that it makes these standard errors too small."]
        if fit.loss.linear_mean and not (fit.n_period_means or fit.panel.grouped_dummies):
            advice.append("To see whether it biases the slopes, compare a fit with factors='cce'.")
    return replace(test, _advice=tuple(advice))
