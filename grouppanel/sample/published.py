"""Reads published estimates with their standard errors or covariances."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import listing
from grouppanel._typing import Floats
from grouppanel.data.columns import as_frame, as_numbers, is_missing
from grouppanel.exceptions import DataError, OptionError
from grouppanel.formula.expression import require_finite

NOBS = "nobs"


def covariance_column(first: str, second: str) -> str:
    """How a table of entity estimates names a covariance."""
    return f"cov({first}, {second})"


@dataclass(frozen=True)
class Published:
    """Estimates (N, p), covariances (N, p, p) and sample sizes (N,), sorted by entity.

    An estimate that is missing, or whose variance is, is NaN.
    """

    entities: pd.Index
    terms: list[str]
    params: Floats
    cov: Floats
    nobs: Floats

    @classmethod
    def read(cls, params: Any, se: Any, cov: Any, nobs: Any) -> "Published":
        table = _table(params, "params")
        if table.index.has_duplicates:
            repeated = table.index[table.index.duplicated()].unique()
            raise DataError(f"params lists {listing(repeated)} more than once.")
        if se is None and cov is None:
            table, cov, nobs = _unpack(table, nobs)
        elif se is not None and cov is not None:
            raise OptionError("Give either se= or cov=, not both.")
        values, terms = _numbers(table), [str(name) for name in table.columns]
        if se is not None:
            errors = _numbers(_like(se, table, "se", len(terms)))
            _require_positive(errors, table.index, "se")
            matrices = np.zeros((*errors.shape, len(terms)))
            np.einsum("nii->ni", matrices)[:] = errors**2
        else:
            matrices = _covariances(cov, table)
        variances = np.einsum("nii->ni", matrices)
        _require_positive(variances, table.index, "A variance in cov")
        values = np.where(np.isnan(variances), np.nan, values)
        sizes = np.full(len(table), np.nan)
        if nobs is not None:
            sizes[:] = nobs if np.isscalar(nobs) else _numbers(_like(nobs, table, "nobs", 1))[:, 0]
            _require_positive(sizes[:, None], table.index, "nobs")
        try:
            order = table.index.argsort()
        except TypeError:
            order = table.index.astype(str).argsort()
        return cls(table.index[order], terms, values[order], matrices[order], sizes[order])

    def roots(self) -> Floats:
        """(N, p, p): R with R'R the precision, and a zero row and column for a missing estimate."""
        present = ~np.isnan(self.params)
        pairs = present[:, :, None] & present[:, None, :]
        sd = np.sqrt(np.where(present, np.einsum("nii->ni", self.cov), 1))
        correlation = np.where(
            pairs, self.cov / sd[:, :, None] / sd[:, None, :], np.eye(len(self.terms))
        )
        valid = np.isclose(correlation, correlation.swapaxes(1, 2), atol=1e-6).all(axis=(1, 2))
        if valid.all():
            valid = np.linalg.eigvalsh(correlation)[:, 0] > 1e-14
        if not valid.all():
            raise DataError(
                f"The covariance of {listing(self.entities[~valid])} is not a complete, symmetric, "
                "positive definite matrix. Correct it, or give se= instead."
            )
        return np.linalg.inv(np.linalg.cholesky(correlation)) / sd[:, None, :] * pairs


def _table(values: Any, name: str) -> pd.DataFrame:
    if isinstance(values, pd.Series):
        values = values.to_frame("estimate" if values.name is None else values.name)
    elif isinstance(values, np.ndarray | list | tuple):
        if np.ndim(values) not in (1, 2):
            raise DataError(
                f"{name} must have one row for each entity, not the shape {np.shape(values)}."
            )
        values = pd.DataFrame(values).rename(columns=lambda j: f"x{j + 1}")
    return as_frame(values, name)


def _like(values: Any, table: pd.DataFrame, name: str, width: int) -> pd.DataFrame:
    """In the rows and columns of ``table``: by label where there are labels, else by position."""
    other = _table(values, name)
    if isinstance(values, pd.Series | pd.DataFrame) and not other.index.equals(table.index):
        absent = table.index.difference(other.index, sort=False)
        if len(absent) or other.index.has_duplicates:
            raise DataError(
                f"{name} must list each entity once; it lacks {listing(absent) or 'none'}."
            )
        other = other.reindex(table.index)
    if other.shape != (len(table), width):
        raise DataError(f"{name} has the shape {other.shape}, but {(len(table), width)} is needed.")
    by_name = isinstance(values, pd.DataFrame) and set(other.columns) == set(table.columns)
    return other[table.columns] if by_name else other


def _numbers(table: pd.DataFrame) -> Floats:
    values = np.full(table.shape, np.nan)
    for j, (name, column) in enumerate(table.items()):
        present = ~is_missing(column)
        numbers = as_numbers(column[present])
        if numbers is None:
            raise DataError(
                f"Column {name!r} must be numbers, not {column[present].iloc[0]!r}. Put the "
                "entities' names in the index."
            )
        values[present, j] = numbers.to_numpy(dtype=float)
        require_finite(values[present, j], name)
    return values


def _require_positive(values: Floats, entities: pd.Index, name: str) -> None:
    bad = (values <= 0).any(axis=1)
    if bad.any():
        raise DataError(
            f"{name} must be positive, but is {values[values <= 0][0]:g} for "
            f"{listing(entities[bad])}."
        )


def _covariances(cov: Any, table: pd.DataFrame) -> Floats:
    p = table.shape[1]
    if isinstance(cov, pd.DataFrame) and cov.index.nlevels == 2:
        cov = {entity: block.droplevel(0) for entity, block in cov.groupby(level=0)}
    if isinstance(cov, Mapping | pd.Series):
        absent = [entity for entity in table.index if entity not in cov]
        if absent:
            raise DataError(f"cov has no matrix for {listing(absent)}.")
        cov = [_in_order(cov[entity], table.columns) for entity in table.index]
    try:
        matrices = np.array(cov, dtype=float)
    except ValueError as error:
        raise DataError(
            f"cov must hold one {p} x {p} matrix of numbers for each entity."
        ) from error
    if matrices.shape != (len(table), p, p) and (p > 1 or matrices.size != len(table)):
        raise DataError(f"cov has the shape {matrices.shape}, but {(len(table), p, p)} is needed.")
    require_finite(matrices[~np.isnan(matrices)], "cov")
    return matrices.reshape(len(table), p, p)


def _in_order(matrix: Any, terms: pd.Index) -> Any:
    labelled = isinstance(matrix, pd.DataFrame) and terms.isin(matrix.columns).all()
    return matrix.loc[terms, terms] if labelled else matrix


def _unpack(table: pd.DataFrame, nobs: Any) -> tuple[pd.DataFrame, Floats, Any]:
    """A table from ``entity_estimates``, which carries its covariances as columns."""
    terms = [name for name in table.columns if covariance_column(name, name) in table.columns]
    if not terms:
        raise OptionError(
            "Give the estimates' precision as se= or cov=, or pass a table from entity_estimates."
        )
    cov = np.empty((len(table), len(terms), len(terms)))
    for j, k in zip(*np.triu_indices(len(terms)), strict=True):
        name = covariance_column(terms[j], terms[k])
        if name not in table.columns:
            raise DataError(f"The table of entity estimates lacks the column {name!r}.")
        cov[:, j, k] = cov[:, k, j] = _numbers(table[[name]])[:, 0]
    return table[terms], cov, table.get(NOBS) if nobs is None else nobs
