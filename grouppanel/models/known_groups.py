"""Reads the ``groups=`` option."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import count, listing
from grouppanel._typing import Ints
from grouppanel.data.columns import get_column, warn_of_near_duplicates
from grouppanel.data.index import code_entities, match_labels
from grouppanel.exceptions import DataError, OptionError
from grouppanel.models.options import for_each_block
from grouppanel.sample.estimation import EstimationSample
from grouppanel.sample.reader import PanelData


def known_groups(
    groups: Any, n_groups: tuple[int | None, ...], sample: EstimationSample
) -> tuple[EstimationSample, Ints, list[pd.Index]]:
    """The sample without the entities that lack a group, its (B, N) codes, and their labels.

    An entity in which no term of a block varies needs no group there, and has the code -1.
    """
    blocks, data = sample.blocks, sample.data
    if sample.blocked and isinstance(groups, pd.DataFrame):
        by_name = set(blocks) <= set(groups.columns)
        groups = [groups[name] for name in (blocks if by_name else groups.columns)]
    elif len(blocks) > 1 and not isinstance(groups, list | tuple | Mapping):
        raise OptionError(
            "groups needs the groups of each block: a DataFrame with a column for each, or a "
            "list of Series or column names."
        )
    read = [_read(one, sample.entities, data) for one in for_each_block("groups", groups, sample)]
    for name, k, (_, labels) in zip(blocks, n_groups, read, strict=True):
        if k not in (None, len(labels)):
            where = f" in {name}" * sample.blocked
            raise OptionError(
                f"n_groups={k}{where}, but groups= has {count(len(labels), 'group')}."
            )
    needed = np.array([sample.varying[:, columns].any(axis=1) for columns in blocks.values()])
    lost = np.count_nonzero((np.array([codes for codes, _ in read]) < 0) & needed, axis=0) > 0
    strict = data is not None and data.spec.missing.lower() == "raise"
    if lost.all() or (lost.any() and strict):
        raise DataError(
            f"groups lacks the group of {listing(sample.entities[lost])}"
            + " in some block" * sample.blocked
            + ", and missing='raise'" * strict
            + "."
        )
    codes, labels = zip(*(_used_only(codes[~lost], labels) for codes, labels in read), strict=True)
    return sample.without(lost, "groups= gives it none"), np.array(codes), list(labels)


def _read(groups: Any, entities: pd.Index, data: PanelData | None) -> tuple[Ints, pd.Index]:
    """The code of each entity's group, -1 if it has none, and the user's labels."""
    by_row = data is not None and isinstance(groups, pd.Series) and _is_by_row(groups, data)
    if isinstance(groups, Mapping):
        groups = pd.Series(groups)
    if data is not None and isinstance(groups, str):
        return _from_rows(get_column(data.frame, groups, "groups"), entities, data)
    if not isinstance(groups, pd.Series):
        raise TypeError(
            f"groups must be a Series by entity or a column name, not {type(groups).__name__}."
        )
    if data is not None and by_row:
        return _from_rows(_on_rows(groups, data.frame), entities, data)
    if groups.index.has_duplicates:
        repeated = groups.index[groups.index.duplicated()].unique()
        raise DataError(f"groups lists {listing(repeated)} more than once.")
    positions = match_labels(groups.index, entities)
    if (positions < 0).all():
        raise DataError(
            f"groups is indexed by {listing(groups.index, 3)}, but the entities are "
            f"{listing(entities, 3)}."
        )
    codes, labels = code_entities([groups.reset_index(drop=True)])
    return _used_only(np.where(positions >= 0, codes[positions], -1), labels)


def _is_by_row(groups: pd.Series, data: PanelData) -> bool:
    """Row numbers look like integer ids, so the length and the index's name must decide."""
    entities = data.index.entities
    if len(groups) <= len(entities) or groups.index.names == entities.names:
        return False
    return groups.index.dtype.kind in "iu" or groups.index.equals(data.frame.index)


def _on_rows(groups: pd.Series, frame: pd.DataFrame) -> pd.Series:
    if groups.index.equals(frame.index):
        return groups.reset_index(drop=True)
    if groups.index.is_unique and frame.index.nlevels == 1 and frame.index.isin(groups.index).all():
        return groups.reindex(frame.index).reset_index(drop=True)
    raise DataError(
        "groups has more values than there are entities, but not the index of the data. Pass a "
        "column's name; or, if it is indexed by entity, name its index after the entity column."
    )


def _from_rows(column: pd.Series, entities: pd.Index, data: PanelData) -> tuple[Ints, pd.Index]:
    codes, labels = code_entities([column])
    index = data.index
    rows = (codes >= 0) & (index.entity >= 0)
    by_entity = np.full(len(index.entities), -1)
    by_entity[index.entity[rows]] = codes[rows]
    changing = np.unique(index.entity[rows & (by_entity[index.entity] != codes)])
    if len(changing):
        raise DataError(
            f"groups {column.name!r} changes within {listing(index.entities[changing])}. An "
            "entity must stay in one group."
        )
    return _used_only(by_entity[index.entities.get_indexer(entities)], labels)


def _used_only(codes: Ints, labels: pd.Index) -> tuple[Ints, pd.Index]:
    used = np.unique(codes[codes >= 0])
    if not len(used):
        raise DataError("groups gives no group for any entity in the fit.")
    warn_of_near_duplicates("groups", labels[used])
    return np.where(codes >= 0, np.searchsorted(used, codes), -1), labels[used]
