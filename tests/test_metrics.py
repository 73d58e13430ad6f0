"""Agreement of partitions, against scikit-learn and brute force."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics as reference

from grouppanel import metrics
from grouppanel.exceptions import DataError


@pytest.mark.parametrize("seed", range(5))
def test_against_references(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.integers(3, size=25), rng.integers(4, size=25)
    assert metrics.rand_index(a, b) == pytest.approx(reference.rand_score(a, b))
    assert metrics.adjusted_rand_index(a, b) == pytest.approx(reference.adjusted_rand_score(a, b))
    pairs = reference.cluster.pair_confusion_matrix(a, b)
    assert metrics.jaccard_index(a, b) == pytest.approx(pairs[1, 1] / (pairs.sum() - pairs[0, 0]))
    assert metrics.accuracy(a, b) == max(
        (np.array(p)[a] == b).mean() for p in permutations(range(4))
    )


@pytest.mark.parametrize("measure", [getattr(metrics, name) for name in metrics.__all__])
def test_equal_partitions_score_one(measure):
    truth = pd.Series([1, 1, 2, 3], list("abcd"))
    assert measure(truth, pd.Series(list("zyxx"), list("dcba"))) == 1
    assert measure([1, 1], [5, 5]) == measure([1, 2], [2, 1]) == measure([1], [1]) == 1
    with pytest.raises(DataError, match="Only one of the partitions has d"):
        measure(truth, truth.iloc[:3])
    with pytest.raises(DataError, match="missing"):
        measure([1, 2], [1, np.nan])
