"""Reads ``weight_matrix``, the option of ``GroupedIV.fit``."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import listing, one_of
from grouppanel._typing import Floats
from grouppanel.exceptions import OptionError
from grouppanel.losses.gmm.weighting import WeightMatrix

_ASYMMETRY = 1e-6  # numerical: what inverting a symmetric matrix may leave


def read_weight_matrix(given: Any, names: Sequence[str]) -> WeightMatrix | None:
    """For the instruments with these ``names``. None stands for the weights of 2SLS."""
    if isinstance(given, str):
        if one_of("weight_matrix", given, ("2sls", "identity")) == "2sls":
            return None
        given = np.eye(len(names))
    if callable(given):
        return partial(_called, given, names)
    return partial(_fixed, _checked(given, names))


def _fixed(matrix: Floats, instruments: Floats) -> Floats:
    return matrix


def _called(function: Any, names: Sequence[str], instruments: Floats) -> Floats:
    try:
        return _checked(function(pd.DataFrame(instruments, columns=names)), names)
    except np.linalg.LinAlgError as error:
        raise OptionError(
            f"weight_matrix failed on an entity with {len(instruments)} rows ({error}). Its "
            "instruments may be collinear: add a small ridge before inverting."
        ) from error


def _checked(given: Any, names: Sequence[str]) -> Floats:
    size = len(names)
    wanted = f"a {size} by {size} matrix for the instruments {listing(names, 12)}"
    if isinstance(given, pd.DataFrame) and not isinstance(given.columns, pd.RangeIndex):
        if not set(given.index) == set(given.columns) == set(names):
            raise OptionError(f"weight_matrix has other labels than {wanted}.")
        given = given.loc[names, names]
    try:
        matrix = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        matrix = np.zeros(0)
    if matrix.shape != (size, size):
        raise OptionError(
            f"weight_matrix must be '2sls', 'identity', {wanted}, or a function that returns one."
        )
    if np.isfinite(matrix).all() and (np.diag(matrix) > 0).all():
        scaled = matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
        if np.abs(scaled - scaled.T).max() < _ASYMMETRY and np.linalg.eigvalsh(scaled)[0] > 0:
            return (matrix + matrix.T) / 2
    raise OptionError("weight_matrix must be finite, symmetric and positive definite.")
