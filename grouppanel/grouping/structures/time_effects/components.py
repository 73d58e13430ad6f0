"""A mixture for the entities' residual paths: multivariate t with AR(1) correlation."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import gammaln

from grouppanel._typing import Floats, Ints
from grouppanel.algebra.basis import EntityBasis
from grouppanel.estimates import serial
from grouppanel.grouping.metric import one_hot
from grouppanel.grouping.mixture import DF, MAX_ITERATIONS
from grouppanel.grouping.structures.time_effects.objective import PathLoss

_TOLERANCE = 0.01  # in deviance
_BOUNDS = (-0.9, 0.98)
# In a short panel, extra groups would make up for tails of the wrong weight.
_TAILS = (3.0, DF, 15.0, 100.0)


@dataclass(frozen=True)
class PathMixture:
    """A fit, with the (G, N) ``membership``."""

    deviance: float
    autocorrelation: float
    membership: Floats
    converged: bool


def fit_path_mixture(loss: PathLoss, labels: Ints) -> PathMixture:
    """The shares, scale, autocorrelation and tails, around the least-squares fit to ``labels``."""
    panel, segments = loss.panel, loss.panel.segments
    n_groups = int(labels.max()) + 1
    loss = loss.with_groups(n_groups)
    fit, root = loss.fit(labels[None]), np.sqrt(panel.weights)
    resid = root * (fit.mix[0] @ loss.rows - fit.paths[0][:, loss.time])
    columns = np.concatenate([resid, root * loss.basis.q])
    steps, shares = serial.gaps(panel.period, segments), one_hot(labels[None], n_groups)[0]
    rank = segments.sizes - loss.basis.active.sum(axis=1)
    own_share, ones = shares * loss.leverage(fit)[0].clip(0, 1), np.ones(panel.n_rows)
    room = max(rank @ (1 - own_share.sum(axis=0)), 1)
    least = max(loss.tolerance / panel.n_rows, 1e-200)

    def at(rho: float, df: float = DF) -> PathMixture:
        link = np.append(0, np.where(steps > 0, rho**steps, 0))
        white = (columns - link * np.roll(columns, 1, axis=1)) / np.sqrt(1 - link**2)
        basis = EntityBasis.of(white[n_groups:], segments, ones)
        distances = segments.sum(basis.residuals(white[:n_groups], ones) ** 2)
        lengths = np.diagonal(basis.r, axis1=1, axis2=2)[basis.active]
        volume = np.log(1 - link**2).sum() + 2 * np.log(lengths).sum()
        scale = max((distances * shares).sum() / room, least)
        # A group of one fits its member exactly, which is no evidence for the group.
        distances = np.maximum(distances, own_share * rank * scale)
        deviance, membership, converged = _fit_shares(distances, rank, shares, scale, least, df)
        return PathMixture(deviance + volume, rho, membership, converged)

    rho = 0.0
    if rank.max() > 1:
        search = {"bounds": _BOUNDS, "method": "bounded", "options": {"xatol": 0.003}}
        rho = float(minimize_scalar(lambda value: at(value).deviance, **search).x)
    return min((at(rho, df) for df in _TAILS), key=lambda mixture: mixture.deviance)


def _fit_shares(
    distances: Floats, rank: Ints, membership: Floats, scale: float, least: float, df: float
) -> tuple[float, Floats, bool]:
    power, previous = (df + rank) / 2, np.inf
    constant = (rank * np.log(np.pi * df) - 2 * (gammaln(power) - gammaln(df / 2))).sum()
    for _ in range(MAX_ITERATIONS):
        stretch = 1 + distances / (df * scale)
        logs = np.log(membership.mean(axis=1, keepdims=True).clip(1e-300)) - power * np.log(stretch)
        total = np.logaddexp.reduce(logs, axis=0)
        membership = np.exp(logs - total)
        deviance = constant + rank.sum() * np.log(scale) - 2 * total.sum()
        if previous - deviance < _TOLERANCE:
            return deviance, membership, True
        # Dividing by the weights' sum, not the count, reaches the same scale in far fewer steps.
        weights = membership * 2 * power / (df * stretch)
        spread = (weights * distances).sum() / rank.sum() / weights.sum(axis=0).mean()
        previous, scale = deviance, max(spread, least)
    return deviance, membership, False
