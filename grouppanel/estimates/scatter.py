"""Estimates scatter by their noise plus their true spread, so the scatter bounds the noise."""

from dataclasses import replace

import numpy as np

from grouppanel import tuning
from grouppanel.estimates.entity import Estimates

_LEAST_FACTOR = 1e-4  # keeps the precisions finite where all estimates are the same


def within_scatter(estimates: Estimates) -> Estimates:
    """With less noise in any term whose errors exceed the scatter of all its estimates.

    V becomes V - (1 - s) V a a'V / a'Va for the term a'b, which scales its variance by s and raises
    no other. No variance goes below the scatter, so precise entities stay as they are. It never
    looks at groups, within which a search has shrunk the scatter.
    """
    known = estimates.determined()
    known &= known.sum(axis=0) >= tuning.FEWEST_FOR_SCATTER
    terms = np.flatnonzero(known.any(axis=0))
    rows, known = estimates.basis[terms], known[:, terms]
    values = np.where(known, estimates.params @ rows.T, np.nan)
    cov, precision, open_terms = estimates.cov, estimates.precision, np.ones(len(terms), dtype=bool)
    while open_terms.any():
        variances = np.where(known, np.einsum("jp,npq,jq->nj", rows, cov, rows), np.nan)
        allowed = tuning.LARGEST_ERROR_RATIO**2 * np.nanvar(values, axis=0, ddof=1)
        median = np.nanquantile(variances, 0.5, axis=0, method="higher")
        factors = np.where(open_terms, allowed / median.clip(1e-300), 1)
        j = int(factors.argmin())  # the worst first, so that the order of the terms plays no part
        if factors[j] >= 1:
            break
        least, open_terms[j] = max(factors[j], _LEAST_FACTOR), False
        own = np.where(variances[:, j] > 0, variances[:, j], np.inf)
        factor, unit = (
            (allowed[j] / own).clip(least, 1)[:, None, None],
            rows[j] / own[:, None] ** 0.5,
        )
        moved = cov @ unit[:, :, None]
        cov = cov - (1 - factor) * moved * moved.swapaxes(1, 2)
        precision = precision + (1 / factor - 1) * unit[:, :, None] * unit[:, None]
    return replace(estimates, cov=cov, precision=precision)


def level_variance(periods: float) -> float:
    """That of the factor by which all entities' variances may be off, with so many periods."""
    return tuning.LEVEL_ERROR**2 + (tuning.ERROR_BY_PERIODS / periods) ** 2
