"""Spectral grouping: Algorithm 1 of Yu, Gu and Volgushev (2022)."""

from collections.abc import Sequence

import numpy as np

from grouppanel._typing import Floats
from grouppanel.grouping import graph, lloyd
from grouppanel.grouping.metric import Metric
from grouppanel.grouping.problem import Method, Partition, Problem


def partition(problem: Problem, counts: Sequence[int]) -> list[Partition]:
    """k-means on the rows of the leading eigenvectors, for each number of groups."""
    estimates = problem.estimates
    inside = graph.vertices(estimates, max(2, min(counts)))
    dissimilarity = graph.dissimilarities(problem.draws[:, inside], estimates.cov[inside])
    _, vectors = graph.spectrum(dissimilarity, min(max(counts), len(inside)))
    partitions = []
    for n_groups in counts:
        if n_groups > len(inside):
            partitions.append(Partition.missing(problem, n_groups))
            continue
        runs = _cluster_rows(vectors[:, :, :n_groups], problem)
        labels = graph.extend(problem, inside, runs.labels, n_groups)
        partitions.append(Partition.of(labels, n_groups, runs.converged))
    return partitions


def _cluster_rows(vectors: Floats, problem: Problem) -> lloyd.Runs:
    _, n_entities, n_groups = vectors.shape
    rows = vectors / np.linalg.norm(vectors, axis=2, keepdims=True).clip(1e-300)
    euclidean = Metric(np.tile(np.eye(n_groups), (n_entities, 1, 1)))
    everyone = np.ones(n_entities, dtype=bool)
    return lloyd.restarts(euclidean, rows, [n_groups], problem.n_starts, problem.seed, everyone)[0]


METHOD = Method("spectral", "spectral", partition)
