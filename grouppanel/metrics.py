"""How well two partitions of the same entities agree. The labels' values never matter."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from grouppanel._checks import listing
from grouppanel._typing import Ints
from grouppanel.exceptions import DataError

__all__ = ["accuracy", "adjusted_rand_index", "jaccard_index", "rand_index"]


def accuracy(truth: Any, estimate: Any) -> float:
    """The share of entities classified correctly, under the best one-to-one match of labels.

    Parameters
    ----------
    truth, estimate : Series or array_like
        Labels. Two Series are matched by their index, and must hold the same entities.

    Returns
    -------
    float
    """
    table = _cross_table(truth, estimate)
    return float(table[linear_sum_assignment(table, maximize=True)].sum() / table.sum())


def rand_index(truth: Any, estimate: Any) -> float:
    """The share of pairs of entities that both partitions put together, or both apart.

    Parameters
    ----------
    truth, estimate : Series or array_like
        As for ``accuracy``.

    Returns
    -------
    float
    """
    both, first, second, pairs = _pair_counts(truth, estimate)
    return (pairs + 2 * both - first - second) / pairs if pairs else 1.0


def adjusted_rand_index(truth: Any, estimate: Any) -> float:
    """Hubert and Arabie's index: one for equal partitions, and zero on average for random ones.

    Parameters
    ----------
    truth, estimate : Series or array_like
        As for ``accuracy``.

    Returns
    -------
    float
    """
    both, first, second, pairs = _pair_counts(truth, estimate)
    if both == first == second:
        return 1.0
    chance = first * second / pairs
    return (both - chance) / ((first + second) / 2 - chance)


def jaccard_index(truth: Any, estimate: Any) -> float:
    """Of the pairs that either partition puts together, the share that both do.

    Parameters
    ----------
    truth, estimate : Series or array_like
        As for ``accuracy``.

    Returns
    -------
    float
    """
    both, first, second, _ = _pair_counts(truth, estimate)
    return both / (first + second - both) if first + second else 1.0


def _cross_table(truth: Any, estimate: Any) -> Ints:
    if isinstance(truth, pd.Series) and isinstance(estimate, pd.Series):
        unmatched = truth.index.symmetric_difference(estimate.index, sort=False)
        if len(unmatched):
            raise DataError(
                f"Only one of the partitions has {listing(unmatched)}. To compare the others, "
                "use truth.align(estimate, join='inner')."
            )
        if not truth.index.equals(estimate.index):
            estimate = estimate.reindex(truth.index)
    if np.ndim(truth) != 1 or np.shape(truth) != np.shape(estimate) or not len(truth):
        raise DataError(
            "The partitions need one label for each entity, but their shapes are "
            f"{np.shape(truth)} and {np.shape(estimate)}."
        )
    rows, columns = (pd.factorize(pd.Series(labels))[0] for labels in (truth, estimate))
    if min(rows.min(), columns.min()) < 0:
        raise DataError("A partition has missing labels. Drop those entities from both.")
    table = np.zeros((rows.max() + 1, columns.max() + 1), dtype=np.int64)
    np.add.at(table, (rows, columns), 1)
    return table


def _pair_counts(truth: Any, estimate: Any) -> tuple[int, ...]:
    """Pairs together in both partitions, in the first, in the second, and all pairs."""
    table = _cross_table(truth, estimate)
    sizes = (table, table.sum(axis=1), table.sum(axis=0), table.sum())
    return tuple(int((n * (n - 1) // 2).sum()) for n in sizes)
