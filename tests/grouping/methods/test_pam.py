"""Partitioning around medoids, against brute force."""

from itertools import combinations

import numpy as np

from grouppanel.grouping.methods.pam import around_medoids
from grouppanel.metrics import accuracy


def test_pam_against_every_choice_of_medoids():
    points = np.random.default_rng(0).normal(size=(14, 2)) + np.repeat([0, 3], 7)[:, None]
    distance = np.abs(points[:, None] - points).max(axis=2)
    best = min(combinations(range(14), 3), key=lambda m: distance[list(m)].min(axis=0).sum())
    labels, converged = around_medoids(distance, 3)
    assert converged and accuracy(distance[list(best)].argmin(axis=0), labels) == 1
