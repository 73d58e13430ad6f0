"""The similarity graph of Yu, Gu and Volgushev, and its leading eigenvectors."""

import numpy as np
from scipy import linalg

from grouppanel._typing import Floats, Ints
from grouppanel.algebra.basis import matrix_power
from grouppanel.estimates.entity import Estimates
from grouppanel.exceptions import IdentificationError
from grouppanel.grouping.lloyd import cheapest
from grouppanel.grouping.metric import Metric
from grouppanel.grouping.problem import Problem

# A limit on memory, which grows as N^2: more entities are represented by this many.
LANDMARKS = 2000

# Ours: exp(-V) vanishes between distant clusters, and rounding would decide which of them to merge.
_HEAVY_TAIL = 1e-6
_PAIRS = 50_000  # held at once: a limit on memory


def vertices(estimates: Estimates, needed: int) -> Ints:
    """The entities in the graph: those with a whole estimate, or an even sample of them."""
    complete = np.flatnonzero(estimates.complete)
    if len(complete) < needed:
        raise IdentificationError(
            f"The similarity graph needs {needed} entities that determine every grouped "
            f"coefficient by themselves, and there are {len(complete)}. Use method='kmeans' with "
            "criterion='mixture', which also use entities with few rows or constant regressors."
        )
    if len(complete) > LANDMARKS:
        return complete[np.linspace(0, len(complete) - 1, LANDMARKS).astype(np.intp)]
    return complete


def dissimilarities(draws: Floats, cov: Floats) -> Floats:
    """(B, N, N): the largest entry of (cov_i + cov_j)^(-1/2) (b_i - b_j), their equation (1)."""
    n_draws, n_entities, _ = draws.shape
    values = np.zeros((n_entities, n_entities, n_draws))
    params = draws.transpose(1, 2, 0)
    rows = max(1, _PAIRS // n_entities)
    for first in range(0, n_entities, rows):
        near, far = slice(first, first + rows), slice(first, None)
        block = _largest_standardised(cov[near, None] + cov[far], params[near, None] - params[far])
        values[near, far] = block
        values[far, near] = block.swapaxes(0, 1)
    return values.transpose(2, 0, 1)


def spectrum(dissimilarity: Floats, count: int) -> tuple[Floats, Floats]:
    """The largest eigenvalues (B, count) of D^(-1/2) A D^(-1/2), and vectors (B, N, count).

    A = exp(-V) + 1e-6 / (1 + V^2), and D has its row sums: steps 1 to 4 of their Algorithm 1.
    """
    n_entities = dissimilarity.shape[1]
    values, vectors = [], []
    for matrix in dissimilarity:
        adjacency = np.exp(-matrix) + _HEAVY_TAIL / (1 + matrix**2)
        scale = adjacency.sum(axis=1) ** -0.5
        adjacency *= scale * scale[:, None]
        top = (n_entities - count, n_entities - 1)
        value, vector = linalg.eigh(adjacency, subset_by_index=top, check_finite=False)
        if len(value) < count:  # LAPACK's subset driver can miss some of many equal eigenvalues
            value, vector = (part[..., -count:] for part in np.linalg.eigh(adjacency))
        values.append(value[::-1])
        vectors.append(vector[:, ::-1])
    return np.array(values), np.array(vectors)


def extend(problem: Problem, inside: Ints, labels: Ints, n_groups: int) -> Ints:
    """Entities outside the graph join the nearest group."""
    weight = problem.estimates.weight
    if len(inside) == len(weight):
        return labels
    small, whole = Metric(weight[inside]), Metric(weight)
    centres, _ = small.fit(small.points(problem.draws[:, inside]), labels, n_groups)
    extended = cheapest(whole.distances(whole.points(problem.draws), centres))
    extended[:, inside] = labels
    return extended


def _largest_standardised(cov: Floats, gaps: Floats) -> Floats:
    """(..., p, p), (..., p, B) -> (..., B)."""
    if cov.shape[-1] == 1:
        return np.abs(gaps[..., 0, :]) / np.sqrt(cov[..., 0])
    if cov.shape[-1] > 2:
        return np.abs(matrix_power(cov, -0.5) @ gaps).max(axis=-2)
    # A 2 x 2 root has a closed form, twenty times faster than LAPACK.
    a, b, d = cov[..., 0, :1], cov[..., 0, 1:], cov[..., 1, 1:]
    root = np.sqrt(np.maximum(a * d - b * b, 1e-15 * a * d))
    first, second = gaps[..., 0, :], gaps[..., 1, :]
    largest = np.maximum(
        np.abs((d + root) * first - b * second), np.abs((a + root) * second - b * first)
    )
    return largest / (root * np.sqrt(a + d + 2 * root))
