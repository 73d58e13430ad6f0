"""Lloyd's algorithm, for many starts and draws at once.

Every decision that depends on the estimates goes through ``choose``, so that the selective test
can record them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.grouping.metric import Metric, Points

MAX_ITERATIONS = 1000  # a limit on work
_CELLS = 400_000  # distances held at once: more would leave the cache

# Takes costs of shape (runs, options, ...) and picks an option.
Chooser = Callable[[Floats], Ints]


def cheapest(costs: Floats) -> Ints:
    """The lowest cost along the second axis; the first, if several tie."""
    if costs.shape[1] > 8 or costs.ndim < 3 or costs.size < 2000:
        return costs.argmin(axis=1)
    # argmin is slow along a short axis. The thresholds above affect only the speed.
    best, choice = costs[:, 0], np.zeros(costs[:, 0].shape, dtype=np.int8)
    for option in range(1, costs.shape[1]):
        np.maximum(choice, (costs[:, option] < best).view(np.int8) * np.int8(option), out=choice)
        best = np.minimum(best, costs[:, option])
    return choice.astype(np.intp)


@dataclass(frozen=True)
class Runs:
    """Where R runs ended: labels (R, N), losses (R,) and convergence (R,)."""

    labels: Ints
    loss: Floats
    converged: Bools


def assign(distances: Floats, choose: Chooser = cheapest) -> Ints:
    """(R, G, N) -> (R, N): the nearest centres. An empty group takes the worst-fitted entity."""
    runs, n_groups, _ = distances.shape
    labels = choose(distances)
    cells = labels + n_groups * np.arange(runs)[:, None]
    sizes = np.bincount(cells.ravel(), minlength=runs * n_groups).reshape(runs, n_groups)
    for group in np.flatnonzero((sizes == 0).any(axis=0)):
        lacking = np.flatnonzero(sizes[:, group] == 0)
        current = labels[lacking]
        misfit = np.take_along_axis(distances[lacking], current[:, None], axis=1)[:, 0]
        can_leave = np.take_along_axis(sizes[lacking], current, axis=1) > 1
        mover = choose(np.where(can_leave, -misfit, np.inf))
        sizes[lacking, labels[lacking, mover]] -= 1
        sizes[lacking, group] = 1
        labels[lacking, mover] = group
    return labels


def descend(
    metric: Metric, points: Points, labels: Ints, n_groups: int, choose: Chooser = cheapest
) -> Runs:
    """Alternate centres and assignments from ``labels`` until nobody moves."""
    final = Runs(labels.copy(), np.zeros(len(labels)), np.zeros(len(labels), dtype=bool))
    active = np.arange(len(labels))
    earlier = labels
    for _ in range(MAX_ITERATIONS):
        centres, moved = metric.fit(points, labels, n_groups)
        distances = metric.distances(moved, centres)
        updated = assign(distances, choose)
        # Only entities tied to rounding error can move back and forth.
        done = (updated == labels).all(axis=1) | (updated == earlier).all(axis=1)
        if done.any():
            own = np.take_along_axis(distances[done], updated[done, None], axis=1)
            final.labels[active[done]] = updated[done]
            final.loss[active[done]] = own.sum(axis=(1, 2)) + moved.penalty[done]
            final.converged[active[done]] = True
            if done.all():
                return final
            going = np.flatnonzero(~done)
            active, points = active[going], points.take(going)
            labels, updated = labels[going], updated[going]
        earlier, labels = labels, updated
    final.labels[active], final.loss[active] = labels, metric.loss(points, labels, n_groups)
    return final


def restarts(
    metric: Metric,
    draws: Floats,
    counts: Sequence[int],
    n_starts: int,
    seed: int,
    eligible: Bools,
    choose: Chooser = cheapest,
) -> list[Runs]:
    """For each number of groups, the best of ``n_starts`` runs on each of the (B, N, p) draws.

    Only ``eligible`` entities serve as initial centres.
    """
    n_draws, n_entities, p = draws.shape
    points = metric.points(draws)
    size = n_entities * max(*counts, p)
    batch = max(1, _CELLS // (size * n_starts)) if choose is cheapest else n_draws
    pieces = []
    for first in range(0, n_draws, batch):
        some = points.take(np.arange(n_draws)[first : first + batch])
        pieces.append(_best_of_starts(metric, some, counts, n_starts, seed, eligible, choose))
    return [
        Runs(
            np.concatenate([run.labels for run in same]),
            np.concatenate([run.loss for run in same]),
            np.concatenate([run.converged for run in same]),
        )
        for same in zip(*pieces, strict=True)
    ]


def _best_of_starts(
    metric: Metric,
    points: Points,
    counts: Sequence[int],
    n_starts: int,
    seed: int,
    eligible: Bools,
    choose: Chooser,
) -> list[Runs]:
    n_draws = len(points.params)
    points = points.take(np.repeat(np.arange(n_draws), n_starts))
    distances = _seed_distances(metric, points, max(counts), n_starts, seed, eligible, choose)
    best = []
    for n_groups in counts:
        if n_groups == 1:  # every start ends alike
            first = points.take(n_starts * np.arange(n_draws))
            best.append(descend(metric, first, np.zeros(first.squares.shape, np.intp), 1, choose))
            continue
        runs = descend(metric, points, assign(distances[:, :n_groups], choose), n_groups, choose)
        # Starts that find one partition tie but for rounding; the factor makes the first win.
        losses = runs.loss.reshape(n_draws, n_starts) * (1 + 1e-10 * np.arange(n_starts))
        winner = choose(losses) + n_starts * np.arange(n_draws)
        best.append(Runs(runs.labels[winner], runs.loss[winner], runs.converged[winner]))
    return best


def _seed_distances(
    metric: Metric,
    points: Points,
    n_groups: int,
    n_starts: int,
    seed: int,
    eligible: Bools,
    choose: Chooser,
) -> Floats:
    """(R, G, N): distances from the initial centres, which are entities' own estimates.

    Even starts sample them uniformly, as Wan, Sun and Xu do. Odd starts favour entities far from
    the centres so far (k-means++), which finds small groups. The random numbers depend on
    neither the data nor the number of groups.
    """
    runs, n_entities, _ = points.params.shape
    every, start = np.arange(runs), np.arange(runs) % n_starts
    spreading = np.flatnonzero(start % 2 == 1)
    available = np.tile(eligible, (runs, 1))
    distances = np.empty((runs, n_groups, n_entities))
    nearest = np.empty((len(spreading), 0, n_entities))
    for g in range(n_groups):
        # With E_i independent exponentials, argmax_i d_i / E_i is a draw in proportion to d_i.
        rng = np.random.default_rng([seed, g])
        exponentials = rng.exponential(size=(n_starts, n_entities))[start]
        picks = np.where(available, exponentials, np.inf).argmin(axis=1)
        if g and len(spreading):
            both = np.concatenate([nearest, distances[spreading, g - 1 : g]], axis=1)
            nearest = np.take_along_axis(both, choose(both)[:, None], axis=1)
            keys = -nearest[:, 0] / exponentials[spreading]
            picks[spreading] = choose(np.where(available[spreading], keys, np.inf))
        available[every, picks] = False
        distances[:, g] = metric.distances(points, points.params[every, picks][:, None])[:, 0]
    return distances
