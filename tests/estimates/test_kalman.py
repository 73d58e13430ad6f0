"""The recursions, against dense matrices that are built from the processes' definitions."""

import numpy as np
import pytest
from scipy import linalg
from scipy.signal import lfilter
from statsmodels.tsa.arima_process import arma_acovf

from grouppanel.data.segments import Segments
from grouppanel.estimates.noise.kalman import Series
from grouppanel.estimates.noise.processes import dictionary

PROCESSES = dictionary(12)
EVERY = np.arange(len(PROCESSES))
LAYOUTS = {
    "gaps": [[0, 1, 2, 5, 6, 11], [3, 4, 9], [7], range(40)],
    "one calendar": [range(6), range(4), *[range(6)] * 5],
}


def dense(k, periods, volatility):
    """The stationary covariance, plus what each row's shock has beyond its usual variance."""
    ar = [1, -PROCESSES.transition[k, 0, 0], -PROCESSES.transition[k, 1, 0]]
    variance, lag = PROCESSES.shock[k, 0, 0], periods[:, None] - periods
    ma = [1, PROCESSES.shock[k, 0, 1] / variance]
    response = np.where(lag >= 0, lfilter(ma, ar, np.eye(41)[0])[abs(lag)], 0)
    extra = variance * (response * (volatility - 1)) @ response.T
    usual = arma_acovf(ar, ma, 41, variance)[abs(lag)]
    return usual + extra + np.diag(PROCESSES.white[k] * volatility)


@pytest.fixture(params=LAYOUTS)
def series(request):
    periods = [np.array(own) for own in LAYOUTS[request.param]]
    period = np.concatenate(periods)
    return Series(PROCESSES, Segments([len(p) for p in periods]), period, 1.5 + np.sin(period))


def blocks(series, processes):
    edges = series.segments.starts[1:]
    parts = zip(*(np.split(v, edges) for v in (series.period, series.volatility)), strict=True)
    return [dense(k, *part) for k, part in zip(processes, parts, strict=False)]


def test_likelihoods(series):
    columns = np.random.default_rng(0).normal(size=(3, series.segments.n_rows))
    grams, logs = series.grams(columns, EVERY)
    for k in EVERY:
        own = np.split(columns, series.segments.starts[1:], axis=1)
        for i, (x, omega) in enumerate(zip(own, blocks(series, [k] * 9), strict=True)):
            np.testing.assert_allclose(grams[k, i], x @ np.linalg.solve(omega, x.T), rtol=1e-5)
            assert logs[k, i] == pytest.approx(np.linalg.slogdet(omega)[1], abs=1e-5)


def test_innovations_with_a_process_for_each_entity(series):
    own, identity = EVERY[::-6][: series.segments.n_entities], np.eye(series.segments.n_rows)
    root = np.linalg.cholesky(linalg.block_diag(*blocks(series, own)))
    np.testing.assert_allclose(series.whiten(root.T, own), identity, atol=1e-6)


def test_products_with_a_mixture(series):
    segments = series.segments
    weights = np.random.default_rng(1).uniform(size=(len(EVERY), segments.n_entities))
    omega = sum(
        linalg.block_diag(*blocks(series, [k] * 9)) * segments.expand(weights[k]) for k in EVERY
    )
    product = series.covary(np.eye(segments.n_rows), EVERY[:, None], weights)
    np.testing.assert_allclose(product, omega, rtol=1e-7)
    np.testing.assert_allclose(series.variances(EVERY[:, None], weights), np.diag(omega))


def test_covariances_under_each_process(series):
    columns = np.random.default_rng(2).normal(size=(2, series.segments.n_rows))
    found, own = (
        series.covariances(columns, EVERY),
        np.split(columns, series.segments.starts[1:], 1),
    )
    for k in EVERY:
        expected = [x @ omega @ x.T for x, omega in zip(own, blocks(series, [k] * 9), strict=True)]
        np.testing.assert_allclose(found[k], expected, rtol=1e-6)


def test_every_process_has_a_variance_of_one_around_its_mean():
    for k in EVERY:
        omega = dense(k, np.arange(12), np.ones(12))
        assert (np.trace(omega) - omega.sum() / 12) / 11 == pytest.approx(1)
