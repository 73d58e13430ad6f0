"""Learns each entity's noise from its residuals, with the help of everybody else's.

One series is too short to choose its own process. So the share of the entities that follow each
process in the dictionary is estimated first, and serves as every entity's prior (empirical Bayes).
"""

from dataclasses import replace

import numpy as np

from grouppanel import tuning
from grouppanel._typing import Floats, Ints
from grouppanel.algebra.basis import EntityBasis
from grouppanel.data.segments import Segments, evenly
from grouppanel.estimates.noise.kalman import Series
from grouppanel.estimates.noise.model import ProcessMixture
from grouppanel.estimates.noise.processes import WHITE, dictionary
from grouppanel.estimates.noise.volatility import shared_volatility
from grouppanel.estimates.shrinkage import VariancePrior, shrink_variances

# Limits on work. So many rows determine an autocorrelation to 0.01.
_SAMPLE_ROWS, _SAMPLE_ENTITIES = 8_000, 30
# EM is stopped early on purpose, which spreads the shares over processes that look alike.
_EM_STEPS, _LEVEL_STEPS = 60, 10


def learn_noise(
    resid: Floats,
    columns: Floats,
    segments: Segments,
    period: Ints,
    *,
    usual: int = WHITE,
    volatile: bool = True,
    ordered: bool = True,
) -> ProcessMixture:
    """From residuals that are not all zero, and the orthonormal ``columns`` that were fitted.

    Parameters
    ----------
    usual
        The process that needs no evidence.
    volatile
        Whether the variance may move in time, for all entities together.
    ordered
        Whether the periods have an order. Without one the process is the ``usual``.
    """
    size = np.sqrt(np.mean(resid**2))
    data = np.concatenate([columns, resid[None] / size])
    spans = segments.max(period) - segments.min(period) + 1
    series = Series(dictionary(np.median(spans)), segments, period, np.ones(segments.n_rows))
    df = segments.sizes - (segments.sum(columns**2) > 0).sum(axis=0)
    which, shares, fits = np.array([usual]), np.ones(1), None

    chosen, every = _sample(data[-1], series, df), np.arange(len(series.processes))
    if len(chosen) and ordered:
        sample, rows = series.take(chosen)
        fits = _restricted_fits(sample, data[:, rows], every)
        which, shares, own = _shares(*fits, df[chosen], usual)
        # A fit that ignores a crisis absorbs much of it, and takes some for persistence. So the
        # path is estimated again given itself, and again given the processes that it leaves.
        for attempt in range(3 * volatile):
            path = _volatility(sample, data[:, rows], own, df[chosen], period)
            if path is None:
                break
            series = replace(series, volatility=path)
            sample, fits = replace(sample, volatility=path[rows]), None
            if attempt == 1:
                again = _restricted_fits(sample, data[:, rows], every)
                which, shares, own = _shares(*again, df[chosen], usual)

    if fits is not None and len(chosen) == segments.n_entities:
        log_volumes, squares = fits[0][which], fits[1][which]
    else:
        log_volumes, squares = _restricted_fits(series, data, which)
    posterior, scales = _posterior(log_volumes, squares, df, shares)
    return ProcessMixture(series, which, posterior, scales, np.full(segments.n_rows, size))


def _sample(resid: Floats, series: Series, df: Ints) -> Ints:
    """Entities whose residuals show a shape, evenly spaced by their autocorrelation."""
    segments = series.segments
    squares = segments.sum(resid**2)
    usable = np.flatnonzero((df > 1) & (squares > 1e-16 * squares.mean()))
    most = max(_SAMPLE_ENTITIES, _SAMPLE_ROWS * len(usable) // max(segments.sizes[usable].sum(), 1))
    lagged = segments.sum(resid * np.roll(resid, 1) * (segments.gaps(series.period) > 0))
    order = np.lexsort([squares[usable], (lagged[usable] / squares[usable]).round(8)])
    return np.sort(evenly(usable[order], most))


def _restricted_fits(series: Series, data: Floats, which: Ints) -> tuple[Floats, Floats]:
    """(K, N) each: log |Omega| + log |X'Omega^-1 X|, and the generalised sum of squares."""
    if which.tolist() == [WHITE]:
        grams = series.segments.cross(data / series.volatility, data)[None]
        logs = np.zeros(grams.shape[:2])  # with one process, nothing is compared
    else:
        grams, logs = series.grams(data, which)
    diagonal = np.einsum("knii->kni", grams)
    absent = diagonal == 0
    diagonal += 1e-13 * diagonal + absent
    pivots = np.einsum("knii->kni", np.linalg.cholesky(grams)) ** 2
    return logs + np.log(pivots[..., :-1]).sum(axis=2), pivots[..., -1] * ~absent[..., -1]


def _shares(
    log_volumes: Floats, squares: Floats, df: Ints, usual: int
) -> tuple[Ints, Floats, Ints]:
    """The processes in use, their shares, and each entity's likeliest.

    They rest on the restricted likelihood with the scale integrated out, so on shapes alone.
    """
    logs = -(log_volumes + df * np.log(squares)) / 2
    logs -= logs.max(axis=0)
    likelihoods, shares = np.exp(logs), np.full(len(logs), 1 / len(logs))
    for _ in range(_EM_STEPS):
        shares *= likelihoods @ (1 / (shares @ likelihoods)) / len(df)
    marginal = shares @ likelihoods
    if 2 * (np.log(marginal) - logs[usual]).sum() < tuning.EVIDENCE_OF_DEPENDENCE:
        return np.array([usual]), np.ones(1), np.full(len(df), usual)
    posterior = shares[:, None] * likelihoods / marginal
    highest = posterior.max(axis=1)
    used = np.flatnonzero(highest >= min(tuning.UNUSED_PROCESS, highest.max()))
    return used, shares[used], posterior.argmax(axis=0)


def _volatility(series: Series, data: Floats, own: Ints, df: Ints, period: Ints) -> Floats | None:
    """For the rows of any ``period``, from the innovations of these entities; None if constant."""
    segments, ones = series.segments, np.ones(series.segments.n_rows)
    white = series.whiten(data, own) if own.any() else data / np.sqrt(series.volatility)
    basis = EntityBasis.of(white[:-1], segments, ones)
    squares = basis.residuals(white[-1:], ones)[0] ** 2
    squares /= segments.expand(shrink_variances(segments.sum(squares) / df, df))
    expected = (1 - np.einsum("kn,kn->n", basis.q, basis.q)).clip(0)
    return shared_volatility(squares * series.volatility, expected, series.period, period)


def _posterior(
    log_volumes: Floats, squares: Floats, df: Ints, shares: Floats
) -> tuple[Floats, Floats]:
    """(K, N) each: the probability of each process, and the entity's variance under it.

    The variances have a scaled inverse chi-squared prior, fitted to those of all entities.
    """

    def given(prior_squares: float, prior_df: float) -> Floats:
        logs = -(log_volumes + (prior_df + df) * np.log(prior_squares + squares)) / 2
        logs *= squares.any(axis=0)  # without residuals, no process is likelier than its share
        odds = shares[:, None] * np.exp(logs - logs.max(axis=0))
        return odds / odds.sum(axis=0)

    squares = np.where(df > 0, squares, 0)
    logs = np.log(squares + 1e-200)
    typical = (given(1e-200, 0) * logs).sum(axis=0)
    first = prior = VariancePrior.of(np.exp(typical) / df.clip(1), df)
    # Processes that the shapes cannot tell apart imply different variances. EM finds their level.
    for _ in range(_LEVEL_STEPS * (len(shares) > 1)):
        shift = ((given(prior.df * prior.variance, prior.df) * logs).sum(axis=0) - typical).mean()
        prior = replace(first, variance=first.variance * np.exp(shift))
    return given(prior.df * prior.variance, prior.df), prior.shrunk(squares / df.clip(1), df)
