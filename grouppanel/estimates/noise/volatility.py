"""One path of volatility for all entities, since errors swell together in a crisis."""

import numpy as np
from scipy.special import chdtrc

from grouppanel import tuning
from grouppanel._typing import Floats, Ints
from grouppanel.estimates.shrinkage import VariancePrior


def shared_volatility(
    squares: Floats, expected: Floats, period: Ints, wanted: Ints
) -> Floats | None:
    """For the ``wanted`` periods, v_t = sum_i squares_it / sum_i expected_it, shrunk towards one.

    How far it is shrunk depends on how much the entities disagree, so one entity's outlier makes
    no crisis. None if the periods differ no more than that explains.
    """
    periods, code = np.unique(period, return_inverse=True)
    total = np.bincount(code, expected)
    seen = total > 0.5
    spare = np.count_nonzero(expected > 1e-6) - seen.sum()
    if seen.sum() < 2 or spare < seen.sum():
        return None
    ratios = np.bincount(code, squares) / np.where(seen, total, np.inf)
    mean = total @ ratios / total.sum()
    # The variance of a row's square over its squared mean: 2 if errors are normal.
    relative = (squares / ratios.clip(1e-12)[code] - expected)[seen[code]]
    dispersion = max(relative @ relative / (expected @ expected) * (1 + seen.sum() / spare), 2.0)
    df = 2 / dispersion * seen * total**2 / np.bincount(code, expected**2).clip(1e-12)
    ratios = (ratios / mean).clip(tuning.LEAST_VOLATILITY)
    bartlett = df @ (ratios - 1 - np.log(ratios)) / (1 + np.mean(1 / df[seen]) / 3)
    if chdtrc(seen.sum() - 1, bartlett) > tuning.STRICT_LEVEL:
        return None
    # A crisis is no draw from the distribution of calm periods, so it is hardly shrunk.
    prior, gaps = VariancePrior.of(ratios, df), np.log(ratios / np.median(ratios[seen]))
    calm = max(np.median(gaps[seen] ** 2), np.median(1 / df[seen]))
    weight = prior.df / (1 + seen * gaps**2 / (tuning.CRISIS * calm))
    path = (weight * prior.variance + df * ratios) / (weight + df)
    position = np.searchsorted(periods, wanted).clip(max=len(periods) - 1)
    return np.where(periods[position] == wanted, path[position], 1.0)
