"""What the shape of the spread does to the comparison of groups with a continuum."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from grouppanel import tuning
from grouppanel._typing import Floats, Ints
from grouppanel.data.panel import Layout
from grouppanel.estimates.entity import assemble
from grouppanel.population.candidates import SCATTERS, fitted_model
from grouppanel.population.of_estimates import Population
from grouppanel.population.shape.cells import Cells
from grouppanel.population.shape.gap import kept_shares, sides_of, solid_splits
from grouppanel.population.shape.hump import best_hump

_EXACT, _LOOSE, _CONTINUUM = range(3)  # the order of ``KINDS``


def with_shape(population: Population, bic: Floats, labels: Sequence[Ints]) -> Floats:
    """The (kinds, candidates) ``bic`` of the members' ``labels`` into 1, 2, ... groups, mended.

    A gap rules out every continuum, and components that follow it are groups however unequal their
    scatter. Without a gap, the continuum may be a hump of any shape.
    """
    kind, best = divmod(int(bic.argmin()), bic.shape[1])
    if kind == _EXACT and best == 0:
        return bic
    (cloud,), (gap,), bic = population.clouds, population.gaps, bic.copy()
    if gap.shown and kind == _CONTINUUM:
        follow = np.array([sides_of(cloud, own, gap) is not None for own in labels])
        if np.isfinite(bic[:, follow]).any():
            bic[_LOOSE, follow] = bic[_LOOSE:, follow].min(axis=0)
            bic[_CONTINUUM] = np.inf
            bic[:, ~follow & (bic.min(axis=0) < bic[:, follow].min())] = np.inf
    elif not gap.shown and kind != _CONTINUUM and (hump := _bic_of_a_hump(population)) < bic.min():
        bic[_CONTINUUM, 0] = hump
    return bic


def by_gaps(population: Population, bic: Floats, labels: Sequence[Ints]) -> Floats:
    """With the best loose components joined into the fewest groups that keep the gaps between them.

    Real paths scatter in many directions and in no normal way, so more components fit better.
    """
    kind, best = divmod(int(bic.argmin()), bic.shape[1])
    if kind == _CONTINUUM or kind == _EXACT and best + 1 < tuning.TOO_MANY_PATHS:
        return bic
    (cloud,), (gap,), parts = population.clouds, population.gaps, labels[best]
    sets = solid_splits(cloud, parts, gap)
    if len(sets) > best:
        return bic
    wanted = [np.argmax([np.isin(parts, groups) for groups in sets], axis=0)]
    if len(sets) > 2 and (beyond := sides_of(cloud, parts, gap)) is not None:
        wanted.append(np.where(beyond[parts], 0, 1))  # at least the widest gap
    for sides, c in product(wanted, range(best)):
        if (kept_shares(sides, labels[c]) >= tuning.FOLLOW_THE_GAP).all():
            bic, value = bic.copy(), bic.min()
            bic[:_CONTINUUM, c + 1 :] = np.inf
            bic[_LOOSE if c else _CONTINUUM, c] = value
            break
    return bic


def _bic_of_a_hump(population: Population) -> float:
    """The bell-shaped continuum's, less what a hump gains on it along each uncorrelated line."""
    (cloud,), gain = population.clouds, 0.0
    for line in cloud.uncorrelated:
        values, noise = cloud.take(cloud.informed(line)).along(line)
        n = len(values)
        alone = assemble(np.ones((n, 1, 1)), values[:, None], noise[:, None, None], nobs=np.ones(n))
        bell = _bell(Population.of(alone, (np.arange(1),)), n)
        # The models of the estimates measure their densities in units of the noise.
        hump = best_hump(Cells.of(values, noise)).deviance - np.log(2 * np.pi * noise).sum()
        gain += max(bell - hump - tuning.PRICE_OF_A_HUMP * np.log(n), 0)
    return _bell(population, population.members.max() + 1) - gain


def _bell(population: Population, n_entities: int) -> float:
    one = Layout.of(np.zeros(n_entities, dtype=np.intp), population.estimates.n_terms)
    return fitted_model(population, one, SCATTERS[1:]).bic
