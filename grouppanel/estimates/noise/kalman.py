"""Products with the covariance matrix Omega of a process, and with its inverse root.

Recursions over each entity's rows cost time in proportion to the rows, with gaps or without.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.data.segments import Segments
from grouppanel.estimates.noise.processes import Processes

_CELLS = 2_000_000  # a limit on memory: rows times processes times columns


@dataclass(frozen=True)
class Series:
    """The entities' rows in time. ``volatility`` multiplies the variance of each row's shocks."""

    processes: Processes
    segments: Segments
    period: Ints
    volatility: Floats

    def take(self, entities: Ints) -> tuple["Series", Ints]:
        """The series of some entities, and their rows."""
        segments, rows = self.segments.take(entities)
        return Series(self.processes, segments, self.period[rows], self.volatility[rows]), rows

    def reversed(self) -> "Series":
        """With time running backwards, and so the rows and the entities too."""
        segments = Segments(self.segments.sizes[::-1])
        return Series(self.processes, segments, -self.period[::-1], self.volatility[::-1])

    def grams(self, columns: Floats, which: Ints) -> tuple[Floats, Floats]:
        """(K, N, m, m), (K, N): X_i' Omega^-1 X_i and log |Omega|, under each of some processes."""
        shape = (len(which), self.segments.n_entities)
        grams, logs = np.empty((*shape, len(columns), len(columns))), np.empty(shape)
        for batch in self._batches(which[:, None], len(columns)):
            white, logs[:, batch.entities] = batch.by_entity(columns)
            grams[:, batch.entities] = white @ white.swapaxes(2, 3)
        return grams, logs

    def whiten(self, columns: Floats, own: Ints) -> Floats:
        """(m, n): each row's standardised error of prediction from the rows before it.

        ``own`` is each entity's process.
        """
        white = np.empty_like(columns)
        for batch in self._batches(own[None], len(columns)):
            batch.store(batch.whiten(batch.padded(columns))[0][:, :, 0], white)
        return white

    def covary(self, columns: Floats, which: Ints, weights: Floats) -> Floats:
        """(m, n): sum_k weights_ki Omega_k X_i. ``which`` is (K, 1), or (1, N) for one each."""
        product = np.empty_like(columns)
        for batch in self._batches(which, len(columns)):
            batch.store(batch.covary(columns, weights[:, batch.entities]), product)
        return product

    def covariances(self, columns: Floats, which: Ints) -> Floats:
        """(K, N, m, m): X_i' Omega X_i, under each of some processes."""
        found = np.empty((len(which), self.segments.n_entities, len(columns), len(columns)))
        for batch in self._batches(which[:, None], len(columns)):
            values = batch.padded(columns)
            products = np.array(list(batch.products(values)))
            found[:, batch.entities] = values.transpose(2, 3, 1, 0) @ products.transpose(2, 3, 0, 1)
        return found

    def variances(self, which: Ints, weights: Floats) -> Floats:
        """(n,): the diagonal of sum_k weights_ki Omega_k."""
        diagonal = np.empty((1, self.segments.n_rows))
        for batch in self._batches(which, 1):
            batch.store((batch.variances() * weights[:, batch.entities]).sum(1)[:, None], diagonal)
        return diagonal[0]

    def _batches(self, which: Ints, n_columns: int) -> Iterator["_Batch"]:
        segments, processes = self.segments, self.processes
        steps, codes = np.unique(segments.gaps(self.period), return_inverse=True)
        # With the two dimensions of the state first, so that each element is an array.
        power, earlier = (part.transpose(2, 3, 0, 1) for part in processes.over(steps))
        shock = processes.shock.transpose(1, 2, 0)
        cells = _CELLS // (len(which) * max(n_columns, 4))
        for entities, rows, real in segments.rectangles(np.arange(segments.n_entities), cells):
            used = which if which.shape[1] == 1 else which[:, entities]
            step, volatility = (_shared(v[rows], real) for v in (codes, self.volatility))
            added = earlier[:, :, step, used] + shock[:, :, None, used] * volatility
            yield _Batch(
                entities,
                rows.T,
                real.T,
                np.moveaxis(power[:, :, step, used], 2, 0),
                np.moveaxis(added, 2, 0),
                processes.white[used] * volatility,
            )


def _shared(values: Floats, real: Bools) -> Floats:
    """(N, T) -> (T, 1, N); or (T, 1, 1) if all agree with the last entity, which is the longest."""
    same = ((values == values[-1]) | ~real).all()
    return (values[-1:] if same else values).T[:, None]


@dataclass(frozen=True)
class _Batch:
    """Entities of similar length, padded at the end. Time is the first axis.

    Attributes
    ----------
    rows, real : (T, N)
    transition, added : (T, 2, 2, K, N or 1)
        How the state moves into each row, and the covariance that it gains.
    white : (T, K, N or 1)
    """

    entities: Ints
    rows: Ints
    real: Bools
    transition: Floats
    added: Floats
    white: Floats

    def store(self, values: Floats, target: Floats) -> None:
        """(T, m, N) into the (m, n) ``target``."""
        target[:, self.rows[self.real]] = values.swapaxes(0, 1)[:, self.real]

    def by_entity(self, columns: Floats) -> tuple[Floats, Floats]:
        """(K, N, m, T), (K, N): ``whiten``, with each entity's innovations together."""
        values, n_rows = self.padded(columns), len(self.rows)
        if self.added.shape[-1] > 1 or 2 * n_rows > values[0].size:
            white, logs = self.whiten(values)
            return np.ascontiguousarray(white.transpose(2, 3, 1, 0)), logs
        # All share one filter, and a product with its matrix is faster than the recursion.
        longest = replace(self, real=self.real[:, -1:])
        matrix = longest.whiten(np.eye(n_rows)[:, :, None, None])[0][..., 0].transpose(2, 1, 0)
        white = values[:, :, 0].T.reshape(-1, n_rows) @ np.ascontiguousarray(matrix)
        white = white.reshape(len(matrix), -1, len(columns), n_rows)
        if not self.real.all():
            white *= self.real.T[:, None]
        return white, -2 * np.log(np.einsum("ktt->kt", matrix)) @ self.real

    def whiten(self, values: Floats) -> tuple[Floats, Floats]:
        """(T, m, 1, N) -> (T, m, K, N), (K, N): by Kalman's filter; and log |Omega|."""
        cov: tuple = (0.0, 0.0, 0.0)
        white = np.empty((*values.shape[:2], self.white.shape[1], values.shape[3]))
        state, variances = (np.zeros_like(white[0]), np.zeros_like(white[0])), []
        for t, transition in enumerate(self.transition):
            state = _times(transition, state)
            own, cross, other = _moved(transition, cov, self.added[t])
            variance = own + self.white[t]
            gains = own / variance, cross / variance
            error = np.subtract(values[t], state[0], out=white[t])
            state = state[0] + gains[0] * error, state[1] + gains[1] * error
            cov = gains[0] * self.white[t], gains[1] * self.white[t], other - gains[1] * cross
            variances.append(variance)
        real = self.real[:, None]
        white *= (real / np.sqrt(variances))[:, None]
        return white, (np.log(variances) * real).sum(axis=0)

    def covary(self, columns: Floats, weights: Floats) -> Floats:
        """(T, m, N)."""
        rows = self.products(self.padded(columns))
        return np.array([(product * weights).sum(axis=1) for product in rows])

    def products(self, values: Floats) -> Iterator[Floats]:
        """(m, K, N) for each row of Omega_k X.

        Backwards, for what each shock adds to X'e; then forwards, for its effects.
        """
        zero = np.zeros((1, 1, 1))
        loadings, later = [], (zero, zero)
        for t in reversed(range(len(values))):
            loadings.append((later[0] + values[t], later[1]))
            later = _times(self.transition[t].swapaxes(0, 1), loadings[-1])
        state = zero, zero
        for t, loading in enumerate(reversed(loadings)):
            kept, new = _times(self.transition[t], state), _times(self.added[t], loading)
            state = kept[0] + new[0], kept[1] + new[1]
            yield state[0] + self.white[t] * values[t]

    def variances(self) -> Floats:
        """(T, K, N or 1)."""
        cov, variances = (0.0, 0.0, 0.0), []
        for transition, added in zip(self.transition, self.added, strict=True):
            cov = _moved(transition, cov, added)
            variances.append(cov[0])
        return np.array(variances) + self.white

    def padded(self, columns: Floats) -> Floats:
        """(T, m, 1, N)."""
        return np.ascontiguousarray((columns[:, self.rows] * self.real).swapaxes(0, 1))[:, :, None]


def _times(matrix: Floats, vector: tuple) -> tuple[Floats, Floats]:
    (a, b), (c, d) = matrix
    return a * vector[0] + b * vector[1], c * vector[0] + d * vector[1]


def _moved(transition: Floats, cov: tuple, added: Floats) -> tuple:
    """A P A' + Q, with P as its three distinct elements."""
    (a, b), (c, d) = transition
    left, right = _times(transition, cov[:2]), _times(transition, cov[1:])
    return (
        left[0] * a + right[0] * b + added[0, 0],
        left[0] * c + right[0] * d + added[0, 1],
        left[1] * c + right[1] * d + added[1, 1],
    )
