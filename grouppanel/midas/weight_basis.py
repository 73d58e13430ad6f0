"""The functions of position from which a midas term's weights are built."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from grouppanel._typing import Floats


@dataclass(frozen=True)
class WeightBasis:
    """A constant, powers and harmonics; or, if ``smooth``, one function for each position.

    Rho, Liu and Ahn's (2) is w_j = sum_l b_l u^l + sum_k (a_k sin 2 pi k u + c_k cos 2 pi k u), for
    u = j / m. Here every function but the constant is centred, so the first coefficient is the sum
    of the weights. A ``smooth`` basis has a line and the eigenvectors of the second-difference
    penalty, which makes that penalty diagonal.

    Attributes
    ----------
    length
        The usual number of observations in a window.
    """

    length: int
    degree: int
    harmonics: int
    smooth: bool = False

    @property
    def names(self) -> list[str]:
        powers = [f"poly{power}" for power in range(1, self.degree + 1)]
        waves = [f"{f}{k}" for k in range(1, self.harmonics + 1) for f in ("sin", "cos")]
        modes = [f"mode{k}" for k in range(1, self.length - 1)] if self.smooth else []
        return ["sum", *powers, *waves, *modes]

    @property
    def roughness(self) -> Floats:
        """For each function, its sum of squared second differences if that is penalised."""
        return np.pad(self._modes[1], (2, 0)) if self.smooth else np.zeros(len(self.names))

    def matrix(self, m: int | None = None, *, normalize: bool = True) -> Floats:
        """(m, k): coefficients to the weights of a window of ``m``, earliest first.

        With ``normalize`` the weights add up to the same in windows of every length.
        """
        m = self.length if m is None else m
        shapes = self._shapes(m)
        shapes = shapes - (shapes if normalize else self._shapes(self.length)).mean(axis=0)
        matrix = np.column_stack([np.full(m, 1 / self.length), shapes])
        return matrix * (self.length / m) if normalize else matrix

    def _shapes(self, m: int) -> Floats:
        position = np.arange(m) / m
        columns = [position**power for power in range(1, self.degree + 1)]
        for k in range(1, self.harmonics + 1):
            columns += [np.sin(2 * np.pi * k * position), np.cos(2 * np.pi * k * position)]
        if self.smooth:
            rescaled = np.linspace(0, self.length - 1, m)
            columns += [np.interp(rescaled, range(self.length), mode) for mode in self._modes[0]]
        return np.array(columns).reshape(-1, m).T

    @cached_property
    def _modes(self) -> tuple[Floats, Floats]:
        differences = np.diff(np.eye(self.length), 2, axis=0)
        _, values, vectors = np.linalg.svd(differences, full_matrices=False)
        return (vectors * np.sign(vectors[:, :1]))[::-1], values[::-1] ** 2
