"""The lines on which to look for a gap among estimates of several coefficients."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.ndimage import gaussian_filter1d

from grouppanel import tuning
from grouppanel._typing import Bools, Floats, Ints
from grouppanel.algebra.basis import matrix_power

_MOST_DIMENSIONS, _STARTS, _TURNS, _BINS, _SAMPLE = 6, 40, 4, 100, 2000  # limits on work
_REACH, _BANDWIDTHS = 5.0, (0.15, 0.3)  # of the histograms, in standard deviations
_VAST = 100.0


@dataclass(frozen=True)
class Cloud:
    """(N, p) estimates with their (N, p, p) covariances. A line is a row of weights on them.

    Attributes
    ----------
    terms
        The lines that give the user's coefficients, if those are the estimates.
    complete
        The entities that determine every direction. The others have a vast variance in some.
    """

    points: Floats
    cov: Floats
    terms: Floats
    complete: Bools

    def take(self, entities: Ints | Bools) -> "Cloud":
        return Cloud(self.points[entities], self.cov[entities], self.terms, self.complete[entities])

    def along(self, line: Floats) -> tuple[Floats, Floats]:
        """(N,) each: the values, and their noise."""
        return self.points @ line, (self.cov @ line) @ line

    def informed(self, line: Floats) -> Bools:
        """The entities that determine their place on a line."""
        noise = self.along(line)[1]
        return np.asarray(noise <= _VAST * noise[self._usable].max())

    @cached_property
    def components(self) -> Floats:
        """The principal ones in units of the noise, as far as they show more than noise."""
        variances, lines = self._principal
        n, p = self.points[self._usable].shape
        most = np.clip(n // tuning.ENTITIES_FOR_A_DIMENSION, 1, _MOST_DIMENSIONS)
        return lines[variances > (1 + np.sqrt(p / n)) ** 2][:most]  # Marchenko and Pastur's edge

    def only_line(self) -> Floats:
        """Where all else is noise: between the two sides of the first component's valley."""
        line = self._principal[1][0]
        beyond = self._weights * (self.points @ line > self.valley(line))
        between = np.linalg.solve(self._noise, beyond @ (self.points - self._centre))
        return between if len(line) > 1 and 1e-9 < beyond.sum() < 1 - 1e-9 else line

    @property
    def uncorrelated(self) -> Floats:
        """Lines that span the components: those nearest to the terms, if they can."""
        if len(self.components) < len(self.terms) or not len(self.terms):
            return self.components
        terms = self._standardised(self.terms)
        return matrix_power(terms @ self._spread @ terms.T, -0.5) @ terms

    def plain_line(self) -> Floats:
        """Of the terms and the components, the one with the deepest valley."""
        lines = self._standardised(np.vstack([self.terms, self.components]))
        return lines[self._valleys(lines)[0].argmax()]

    def searched_line(self) -> Floats:
        """Each start turns towards Fisher's discriminant between the two sides of its valley."""
        basis, rng = self._standardised(self.components), np.random.default_rng(0)
        sphered = self._sample @ basis.T
        turned, found = rng.normal(size=(_STARTS, len(basis))), []
        for _ in range(_TURNS):
            turned /= np.linalg.norm(turned, axis=1, keepdims=True).clip(1e-150)
            depths, cuts = self._valleys(turned @ basis)
            found.append((depths.max(), turned[depths.argmax()] @ basis))
            beyond = turned @ sphered.T > cuts[:, None]
            turned = (beyond - beyond.mean(axis=1, keepdims=True)) @ sphered
        return max(found, key=lambda pair: pair[0])[1]

    def line_between(self, labels: Ints) -> Floats | None:
        """Of the discriminants between some groups and the rest: the deepest that they follow.

        The sets are single groups, and those that joining the nearest groups makes.
        """
        basis, labels = self._standardised(self.components), labels[self._usable]
        sphered = (self.points - self._centre)[self._usable] @ basis.T
        groups, labels = np.unique(labels, return_inverse=True)
        if len(groups) < 2:
            return None
        sets = list(np.eye(len(groups))[:, labels])
        centres = np.array([own @ sphered / own.sum() for own in sets])
        for first, second in linkage(centres, "average")[:-1, :2].astype(int):
            sets.append(sets[first] + sets[second])
        inside = np.array(sets)
        lines = self._standardised((inside - inside.mean(axis=1, keepdims=True)) @ sphered @ basis)
        depths, cuts = self._valleys(lines)
        beyond = lines @ (self.points - self._centre)[self._usable].T > cuts[:, None]
        both = (inside * beyond).sum(axis=1) / np.maximum(inside.sum(1), beyond.sum(axis=1))
        follow = both >= tuning.FOLLOW_THE_GAP
        return lines[follow][depths[follow].argmax()] if follow.any() else None

    def valley(self, line: Floats) -> float:
        """Roughly where the deepest is."""
        sd = np.sqrt(line @ self._spread @ line)
        return float(self._valleys(line[None] / sd)[1][0] * sd + self._centre @ line)

    def _valleys(self, lines: Floats) -> tuple[Floats, Floats]:
        """For standardised lines: the depth in a smoothed histogram's errors, and the place."""
        step, rows = 2 * _REACH / _BINS, np.arange(len(lines))
        bins = ((lines @ self._sample.T + _REACH) / step).clip(0, _BINS - 1).astype(int)
        counts = np.bincount((bins + _BINS * rows[:, None]).ravel(), minlength=_BINS * len(lines))
        counts, depths = counts.reshape(-1, _BINS).astype(float), np.zeros((len(lines), _BINS))
        for width in _BANDWIDTHS:
            heights = np.sqrt(width * gaussian_filter1d(counts, width / step))
            left = np.maximum.accumulate(heights, axis=1)
            right = np.maximum.accumulate(heights[:, ::-1], axis=1)[:, ::-1]
            depths += np.minimum(left, right) - heights
        return depths.max(axis=1), (depths.argmax(axis=1) + 0.5) * step - _REACH

    def _standardised(self, lines: Floats) -> Floats:
        return lines / np.sqrt(((lines @ self._spread) * lines).sum(axis=1, keepdims=True))

    @property
    def _usable(self) -> Bools:
        return self.complete | (self.complete.sum() < 2 * tuning.SMALLEST_GROUP)

    @cached_property
    def _weights(self) -> Floats:
        """Very noisy entities count less, and so do outliers."""
        noise, usable = np.einsum("npp->n", self.cov), self._usable
        squares = ((self.points - np.median(self.points[usable], axis=0)) ** 2).sum(axis=1)
        usual = np.median(noise[usable])
        far = 4 * (np.quantile(squares[usable], 1 - tuning.MOST_OUTLIERS) + usual)
        weights = (tuning.WILD * usual / noise).clip(max=1) * far / squares.clip(far) * usable
        return weights / weights.sum()

    @cached_property
    def _centre(self) -> Floats:
        return self._weights @ self.points

    @cached_property
    def _noise(self) -> Floats:
        return np.tensordot(self._weights, self.cov, 1)

    @cached_property
    def _spread(self) -> Floats:
        centred = self.points - self._centre
        spread = (centred.T * self._weights) @ centred + 1e-9 * self._noise
        return spread + 1e-13 * np.trace(spread) * np.eye(len(spread))  # against rounding

    @cached_property
    def _sample(self) -> Floats:
        return (self.points - self._centre)[self._usable][:: -(-self._usable.sum() // _SAMPLE)]

    @cached_property
    def _principal(self) -> tuple[Floats, Floats]:
        white = matrix_power(self._noise, -0.5)
        variances, vectors = np.linalg.eigh(white @ self._spread @ white)
        lines = (white @ vectors).T[::-1]
        skew = ((self.points - self._centre) @ lines.T).T ** 3 @ self._weights
        return variances[::-1], lines * np.where(skew < 0, -1, 1)[:, None]  # free of the solver
