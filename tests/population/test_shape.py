"""The best hump and the best groups against brute force, and the test for a gap by simulation."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from grouppanel.population.shape.cells import Cells
from grouppanel.population.shape.gap import gap_test, solid_splits
from grouppanel.population.shape.hump import best_hump
from grouppanel.population.shape.lines import Cloud
from grouppanel.population.shape.peaks import best_peaks

SD = 0.19
PEAKS = (0, 0.1, 300), (2, 0.4, 200)  # mean, sd and size


def seen(truth, rng):
    truth = np.reshape(truth, (len(truth), -1))
    n, p = truth.shape
    cov = np.tile(SD**2 * np.eye(p), (n, 1, 1))
    return Cloud(truth + SD * rng.normal(size=truth.shape), cov, np.eye(p), np.ones(n, dtype=bool))


def share_shown(draw, reps=30):
    rngs = map(np.random.default_rng, range(reps))
    return np.mean([gap_test(seen(draw(rng), rng)).shown for rng in rngs])


def test_the_hump_is_the_best_of_all_modes_and_weights():
    rng = np.random.default_rng(0)
    sd = rng.uniform(0.1, 0.3, 60)
    cells = Cells.of(rng.exponential(0.5, 60) + sd * rng.normal(size=60), sd**2)
    nodes, masses = np.polynomial.legendre.leggauss(60)
    ends = cells.knots[:, None, None, None], cells.knots[None, :, None, None]
    points = ends[0] + (ends[1] - ends[0]) * (nodes[:, None] + 1) / 2
    normal = stats.norm.pdf(cells.values, points, np.sqrt(cells.variances))
    densities = np.einsum("mkqn,q->mkn", normal, masses / 2)
    weights = np.full(densities.shape[:2], 1 / len(cells.knots))
    for _ in range(2000):
        mixed = np.einsum("mk,mkn->mn", weights, densities)
        weights *= np.einsum("mkn,mn->mk", densities, cells.counts / mixed) / cells.total
    hump = best_hump(cells)
    assert hump.deviance == pytest.approx((-2 * np.log(mixed) @ cells.counts).min(), abs=0.15)
    grid = np.linspace(-3, 8, 2000)
    density = hump.density(grid, 0 * grid + 0.01)
    assert integrate.trapezoid(density, grid) == pytest.approx(1, abs=1e-3)
    rises = np.diff(density)[np.abs(np.diff(density)) > 1e-9] > 0
    assert np.count_nonzero(np.diff(rises)) == 1


def test_two_unequal_peaks_are_those_of_maximum_likelihood():
    values = np.append(*(stats.norm(*p).ppf((np.arange(n) + 0.5) / n) for *p, n in PEAKS))

    def deviance(p):
        parts = stats.norm.pdf(values[:, None], p[:2], np.sqrt(0.05**2 + p[2:4] ** 2))
        return -2 * np.log(parts @ [p[4], 1 - p[4]]).sum()

    best = optimize.minimize(deviance, [0, 2, 0.1, 0.4, 0.6], method="Nelder-Mead").x
    peaks = best_peaks(Cells.of(values, np.full(500, 0.05**2)), 0.7)
    found = [*peaks.centres, *np.sqrt(peaks.scatter), peaks.shares[0]]
    np.testing.assert_allclose(found, best, atol=0.015)


@pytest.mark.parametrize("n_terms", [1, 3])
@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, size: rng.uniform(0, 1.4, size),
        lambda rng, size: rng.uniform(0, 30, size),
        lambda rng, size: 0.2 * rng.lognormal(0, 1, size),
        lambda rng, size: 0.25 * rng.standard_t(3, size),
    ],
    ids=["uniform", "wide uniform", "lognormal", "t(3)"],
)
def test_a_hump_has_no_gap(draw, n_terms):
    assert share_shown(lambda rng: draw(rng, (80, n_terms))) <= 0.14


def oblique(rng):
    """Neither term shows the gap by itself."""
    along, across = rng.normal(0, 1.5, 80), 0.8 * (np.arange(80) % 2)
    return np.column_stack([along + across, along - across])


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: 0.9 * (np.arange(80) % 2),
        lambda rng: 3.0 * (np.arange(80) % 7),
        lambda rng: np.append(np.zeros(50), rng.normal(3, 0.6, 30)),
        lambda rng: np.append(1.2 * (np.arange(80) % 2), [30, 60, 500]),
        lambda rng: np.append(np.zeros(94), np.full(6, 8)),
        oblique,
    ],
    ids=["two", "seven", "unequal scatter", "outliers", "a small far one", "oblique"],
)
def test_groups_have_one(draw):
    assert share_shown(draw, 15) >= 0.85


def test_an_outlier_is_no_group():
    assert share_shown(lambda rng: np.append(rng.normal(0, 0.3, 60), 40), 15) <= 0.14


def test_the_units_do_not_matter():
    cloud = seen(oblique(rng := np.random.default_rng(0)), rng)
    units = np.array([1e3, 1e-2])
    cov = cloud.cov * np.outer(units, units)
    other = Cloud(5 + cloud.points * units, cov, np.diag(1 / units), cloud.complete)
    assert gap_test(other).statistic == pytest.approx(gap_test(cloud).statistic, rel=0.02)


def test_layers_are_told_from_solid_splits():
    rng = np.random.default_rng(0)
    truth = np.concatenate([rng.normal(0, 0.5, 100), np.full(40, 5), np.full(40, 7)])
    cloud = seen(truth, rng)
    labels = np.digitize(cloud.points[:, 0], [0, 3, 6])
    assert solid_splits(cloud, labels, gap_test(cloud)) == [[0, 1], [2], [3]]


def test_groups_may_follow_the_lesser_of_two_gaps_that_cross():
    first, second = np.arange(200) % 2, np.arange(200) // 2 % 2
    cloud = seen(np.column_stack([5.0 * first, 1.2 * second]), np.random.default_rng(0))
    gap = gap_test(cloud)
    assert gap.sides(second) is None and solid_splits(cloud, second, gap) == [[0], [1]]
    assert solid_splits(cloud, np.arange(200) // 100, gap) == [[0, 1]]
