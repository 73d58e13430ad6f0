"""Whether the residuals of different entities move together."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from grouppanel._typing import Floats, Ints
from grouppanel.checks.finding import Answer
from grouppanel.checks.scores.rows import uncorrelated_residuals
from grouppanel.checks.scores.signs import skewed_tail
from grouppanel.data.panel import Panel
from grouppanel.data.segments import Segments, evenly
from grouppanel.estimates.first_stage import FirstStage
from grouppanel.exceptions import IdentificationError
from grouppanel.fit import Fit, remembered
from grouppanel.text.phrases import outcome, show_pvalue, text_of_test

_MOST_ENTITIES, _MOST_CELLS = 3_000, 30_000_000  # limits on work, which grows with the pairs
# Our choice. Among more entities, the slightest error in their persistence would pass for
# dependence.
_MOST_TESTED = 200
_SHIFTS, _NO_DOUBT = 100, 0.3  # limits on work: shifts only raise p, so a large one needs none
_FEWEST_PERIODS, _FEWEST_ENTITIES = 4, 3  # beyond what the effects take


@dataclass(frozen=True, repr=False)
class DependenceTest:
    """A test that the errors of different entities are independent.

    Attributes
    ----------
    cd : float
        Pesaran's CD statistic, as other software prints it. It is not standard normal after time
        effects or factors, nor with persistent errors, so read ``pvalue``.
    mean_abs_correlation : float
        Of the residuals of two entities, over all pairs. Chance alone gives about 0.8 / sqrt(T).
    pvalue : float
        Valid also after time effects or factors, and with persistent errors.
    n_entities : int
        Those behind ``cd`` and the mean: all, or an even sample of 3,000.
    """

    cd: float
    mean_abs_correlation: float
    pvalue: float
    n_entities: int
    _advice: tuple[str, ...] = field(default=(), compare=False)

    def __repr__(self) -> str:
        rows = [
            ("p-value", show_pvalue(self.pvalue)),
            ("Mean absolute correlation", f"{self.mean_abs_correlation:.3f}"),
            ("Pesaran's CD (descriptive)", f"{self.cd:.3f}"),
        ]
        heading = f"The entities are independent: {outcome(self.pvalue)}"
        return text_of_test(heading, rows, *self._advice)


def check(fit: Fit) -> Iterator[Answer]:
    """What dependence does to the fit is for ``shared_shocks`` to say."""
    yield Answer.of_test(dependence(fit))


@remembered
def dependence(fit: Fit) -> DependenceTest:
    """CD = sum_(i<j) sqrt(T_ij) r_ij / sqrt(pairs), over the periods that each pair shares."""
    fit.require_rows("dependence_test()")
    pvalue = independence_pvalue(fit)
    panel, (resid, chosen) = fit.panel, _residuals(fit, _MOST_ENTITIES)
    sample = replace(panel, y=resid).take(chosen)
    values, present = _wide(sample, sample.y), _wide(sample, np.ones(sample.n_rows))
    shared, sums, squares = present @ present.T, values @ present.T, values**2 @ present.T
    spread = squares - sums**2 / shared.clip(1)
    usable = (shared > 2) & (spread > 1e-12 * squares)
    pairs = np.triu(usable & usable.T, 1)
    if not pairs.any():
        raise _too_small()
    covariance = (values @ values.T - sums * sums.T / shared.clip(1))[pairs]
    correlation = covariance / np.sqrt((spread * spread.T)[pairs])
    cd = np.sqrt(shared[pairs]) @ correlation / np.sqrt(len(correlation))
    return DependenceTest(float(cd), float(np.abs(correlation).mean()), pvalue, len(chosen))


@remembered
def independence_pvalue(fit: Fit) -> float:
    """From the innovations z: their squared correlations and, without period effects, their mean.

    The first is sum z_is z_it z_js z_jt over i != j and |s - t| > 1; the second, sum z_it z_jt.
    Each term has mean zero and is uncorrelated with the others, which gives the variances.
    """
    (resid, entities), n_means = _residuals(fit, _MOST_TESTED), fit.n_period_means
    if len(entities) < _FEWEST_ENTITIES:
        raise _too_small()
    panel = replace(fit.panel, y=resid, weights=np.ones(len(resid))).take(entities)
    segments, cells = panel.segments, panel.ranks()
    if panel.grouped_dummies:
        cells = cells + (cells.max() + 1) * segments.expand(fit.layout.labels[0, entities])
    if panel.effects is not None and not panel.effects.only_periods:
        levels = panel.effects.codes[np.array(panel.effects.signs) > 0]
        cells = np.unique([cells, *levels], axis=1, return_inverse=True)[1].ravel()
    removed = bool(panel.grouped_dummies or panel.effects or n_means)
    z, precision = _innovations(panel, cells if removed else None)
    if removed:  # the fit made each period's residuals sum to zero, in these directions
        loadings = fit.refit.individual[entities, len(panel.individual) - n_means :].T
        columns = segments.expand(np.vstack([np.ones(len(entities)), loadings]) * precision)
        rows = np.flatnonzero(z)[np.argsort(cells[z != 0], kind="stable")]
        by_cell = Segments(np.unique(cells[rows], return_counts=True)[1])
        if len(rows):
            z[rows] = uncorrelated_residuals(z[None, rows], columns[:, rows], by_cell)[0]
    wide = _wide(panel, z)
    n_entities, n_periods = (np.count_nonzero(wide.any(axis=axis)) for axis in (1, 0))
    observed = _statistics(wide)
    enough = n_entities >= _FEWEST_ENTITIES - removed and n_periods >= _FEWEST_PERIODS
    if not enough or np.isnan(observed).any():
        raise _too_small()
    squares = _pairs(wide**2).clip(0)
    skewness = 4 / n_entities + 4 / n_periods, 8 * (squares**1.5).sum() / (2 * squares.sum()) ** 1.5

    def pvalue(statistics: Floats) -> float:
        squared, signed = map(skewed_tail, statistics, skewness)
        least = min(signed, squared)
        return squared if removed else least * (2 - least)  # Sidak's correction

    if pvalue(observed) > _NO_DOUBT:
        return pvalue(observed)
    null = _shifted_statistics(wide)
    mean, sd = np.nanmean(null, axis=0).clip(0), np.nanstd(null, axis=0).clip(1)
    return pvalue((observed - mean) / sd)


def _statistics(wide: Floats) -> Floats:
    """Each in its standard deviations, if the innovations are serially uncorrelated."""
    totals = np.array([_products(wide), _pairs(wide).sum()])
    variances = np.array([4 * _products(wide**2), 2 * _pairs(wide**2).sum()])
    return totals / np.sqrt(np.where(variances > 0, variances, np.nan))


def _shifted_statistics(wide: Floats) -> Floats:
    """With each entity's series rotated by itself, which keeps any autocorrelation that is left."""
    rng, present = np.random.default_rng(0), wide != 0
    segments, values = Segments(present.sum(axis=1)), wide[present]
    starts, sizes = segments.expand(segments.starts), segments.expand(segments.sizes)
    shifted, draws = wide.copy(), []
    for _ in range(_SHIFTS):
        steps = segments.expand(rng.integers(1 << 30, size=len(wide)))
        shifted[present] = values[starts + (np.arange(len(values)) + steps) % sizes]
        draws.append(_statistics(shifted))
    return np.array(draws)


def _residuals(fit: Fit, most: int) -> tuple[Floats, Ints]:
    """Those of all rows, and at most so many entities that have any, spread by their size."""
    panel, resid = fit.panel, fit.panel.y - fit.loss.mean(fit.refit.linear)
    squares = panel.segments.sum(resid**2)
    varies = squares > 1e-24 * panel.segments.sum(panel.y**2).mean()
    order = np.flatnonzero(varies)[np.argsort(squares[varies], kind="stable")]
    most = min(most, max(_MOST_CELLS // (panel.ranks().max() + 1), _FEWEST_ENTITIES))
    return resid, evenly(order, most)


def _innovations(panel: Panel, cells: Ints | None) -> tuple[Floats, Floats]:
    """Of the residuals ``y``, free of the individual terms; and each entity's scale for a shock."""
    segments, resid, ones = panel.segments, panel.y, np.ones(panel.n_rows)
    stage = FirstStage(panel.without("grouped").without("common"))
    for _ in range(0 if cells is None else 3):
        # A period's effect carries the noisy entities' errors into the quiet ones' residuals.
        assert cells is not None
        variances = segments.mean(resid**2)
        weights = segments.expand(1 / (variances + 0.01 * np.median(variances) + 1e-300))
        means = np.bincount(cells, weights * resid) / np.bincount(cells, weights).clip(1e-300)
        resid = stage.basis.residuals((resid - means[cells])[None], ones)[0]
    resid = stage.basis.residuals(resid[None], ones)[0]
    if resid @ resid <= 1e-20 * (panel.y @ panel.y):
        raise _too_small()
    noise = stage.errors(resid, ones)[0]
    shock = np.random.default_rng(0).normal(size=panel.n_rows)[panel.ranks()]
    white = noise.whiten(np.concatenate([[resid, shock], panel.individual]))
    z = uncorrelated_residuals(white[:1], white[2:], segments)[0]
    return z, np.sqrt(segments.mean(white[1] ** 2))


def _products(wide: Floats) -> float:
    """sum z_is z_it z_js z_jt over i != j and |s - t| > 1."""
    squares, neighbours = wide**2, wide[:, 1:] * wide[:, :-1]
    terms = (wide @ wide.T) ** 2 - squares @ squares.T - 2 * neighbours @ neighbours.T
    return float(terms.sum() - np.trace(terms))


def _pairs(wide: Floats) -> Floats:
    """(T,): sum z_it z_jt over i != j."""
    return wide.sum(axis=0) ** 2 - (wide**2).sum(axis=0)


def _wide(panel: Panel, values: Floats) -> Floats:
    ranks = panel.ranks()
    table = np.zeros((panel.n_entities, ranks.max() + 1))
    table[panel.segments.entity, ranks] = values
    return table


def _too_small() -> IdentificationError:
    return IdentificationError(
        f"The dependence test needs at least {_FEWEST_ENTITIES} entities with residuals in the "
        f"same periods, and {_FEWEST_PERIODS} periods beyond each entity's own coefficients."
    )
