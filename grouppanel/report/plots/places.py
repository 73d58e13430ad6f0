"""Which entity each shape of a map stands for. A shape that is in doubt stands for none."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._caller import warn
from grouppanel._checks import listing, suggestion
from grouppanel._states import state_code
from grouppanel._typing import Bools, Ints
from grouppanel.data.columns import parse_number
from grouppanel.data.index import match_labels
from grouppanel.exceptions import DataError, DataWarning, OptionError
from grouppanel.text.phrases import entity_name

Columns = dict[Any, pd.Index]


@dataclass(frozen=True)
class Places:
    """For each shape, the ``entity`` that its key names or -1, and whether that is in ``doubt``."""

    entity: Ints
    doubt: Bools


def find_places(entities: pd.Index, shapes: Any, on: Any) -> Places:
    """By the columns ``on``, or else by the one that names the most entities."""
    columns = _columns(shapes)
    key = _key(entities, shapes, columns, on)
    if key is None:
        name, entity, disputed = _guess(entities, {"the index": shapes.index, **columns})
        key = [name]
    else:
        entity, disputed = _matches_of_key(entities, [columns[name] for name in key]), []
        _require_some(entity, entities, key)
    others = {name: values for name, values in columns.items() if name not in key}
    undisputed = np.where(np.isin(entity, disputed), -1, entity)
    namesakes = _namesakes(entities, undisputed, others, shapes.geometry)
    return Places(entity, np.isin(entity, [*disputed, *namesakes]))


def _columns(shapes: Any) -> Columns:
    """Those that could be keys, with the named levels of the index: no geometries and no lists."""
    index = shapes.index
    levels = [(n, index.get_level_values(j)) for j, n in enumerate(index.names) if n is not None]
    return {
        name: pd.Index(list(values), dtype=object, tupleize_cols=False)
        for name, values in [*levels, *shapes.items()]
        if values.dtype.name != "geometry" and all(map(pd.api.types.is_hashable, values))
    }


def _key(entities: pd.Index, shapes: Any, columns: Columns, on: Any) -> list[Any] | None:
    """The columns to match, in the order of the entities' own. None if one is to be guessed."""
    names, width = list(entities.names), entities.nlevels
    if on is None:
        # Any column of numbers would match some, and give a wrong map.
        numbers = any(parse_number(entity) is not None for entity in entities)
        if (numbers or width > 1) and all(name in columns for name in names):
            return names
        whole = (shapes.index, *columns.values())
        if numbers:
            raise OptionError(
                "The entities are numbers, which an unrelated column could match. Say with on= "
                f"which column of the shapes holds them: {listing(columns, 12)}."
            )
        if width > 1 and not any(map(_holds_tuples, whole)):
            raise _other_width(entities, columns)
        return None
    several = pd.api.types.is_list_like(on) and not (isinstance(on, tuple) and on in columns)
    key = list(on) if several else [on]
    for name in key:
        if not pd.api.types.is_hashable(name) or name not in (*columns, *shapes.columns):
            raise OptionError(
                f"on={name!r} is not one of the columns {listing(columns, 12)}."
                f"{suggestion(name, columns)}"
            )
        if name not in columns:
            raise OptionError(f"on={name!r} holds lists or geometries, which name no entity.")
    if len(key) != width and not (len(key) == 1 and _holds_tuples(columns[key[0]])):
        raise _other_width(entities, columns)
    return names if set(key) == set(names) else key


def _holds_tuples(keys: pd.Index) -> bool:
    return any(isinstance(key, tuple) for key in keys)


def _other_width(entities: pd.Index, columns: Columns) -> OptionError:
    example = entity_name(entities[0])
    if entities.nlevels == 1:
        return OptionError(
            f"The entities, such as {example}, have one column, so on= takes one. Keep only the "
            "shapes that the data cover, or fit with several columns as entity=[...]."
        )
    return OptionError(
        f"The entities, such as {example}, have {entities.nlevels} columns. Give on= as a list of "
        f"as many columns of the shapes, in the same order, from {listing(columns, 12)}."
    )


def _guess(entities: pd.Index, columns: Columns) -> tuple[Any, Ints, list[int]]:
    """The best column, its matches, and the entities that another column puts elsewhere."""
    found = {name: _matches(entities, keys) for name, keys in columns.items()}
    named = {name: len(np.unique(rows[rows >= 0])) for name, rows in found.items()}
    best = max(found, key=lambda name: (named[name], -(found[name] >= 0).sum()))
    _require_some(found[best], entities, list(columns))
    rivals = {name: own for name in found if (own := _disputed(found[best], found[name]))}
    if strong := [name for name in rivals if 2 * named[name] >= named[best]]:
        raise OptionError(
            f"The columns {listing([best, *strong])} all name entities, and put "
            f"{_names(entities, rivals[strong[0]])} in different places. Say which with on=."
        )
    disputed = sorted({j for own in rivals.values() for j in own})
    if disputed:
        warn(
            f"Not coloured: {_names(entities, disputed)}. The column {best} names most entities, "
            f"but these are elsewhere by {listing(rivals)}. Say which column is right with on=.",
            DataWarning,
        )
    return best, found[best], disputed


def _disputed(best: Ints, other: Ints) -> list[int]:
    """Another column may also give an entity more shapes, as a sovereign has its territories."""
    agreed = best[best == other]
    moved = np.intersect1d(best, other[other != best])
    taken = best[(other >= 0) & (other != best)]
    return [int(j) for j in np.setdiff1d(np.union1d(moved, taken), agreed) if j >= 0]


def _require_some(entity: Ints, entities: pd.Index, tried: list[Any]) -> None:
    if not (entity >= 0).any():
        raise DataError(
            f"No column of the shapes ({listing(tried, 12)}) names the entities, such as "
            f"{listing(map(entity_name, entities), 3)}. Add one that does, and give it as on=."
        )


def _matches_of_key(entities: pd.Index, key: list[pd.Index]) -> Ints:
    if len(key) == 1:
        return _matches(entities, key[0])
    own, theirs = [], []
    for j, keys in enumerate(key):
        codes, level = pd.factorize(entities.get_level_values(j))
        own.append(codes)
        theirs.append(_matches(level, keys))
    position = {codes: j for j, codes in enumerate(zip(*own, strict=True))}
    return np.array([position.get(codes, -1) for codes in zip(*theirs, strict=True)], np.intp)


def _matches(entities: pd.Index, keys: pd.Index) -> Ints:
    """By value; states also by another of their spellings."""
    stripped = [key.strip() if isinstance(key, str) else key for key in keys]
    found = match_labels(entities, pd.Index(stripped, dtype=object, tupleize_cols=False))
    found[np.array([key is None or key is pd.NA or key != key for key in stripped], bool)] = -1
    states = {state_code(entity): j for j, entity in enumerate(entities)}
    if None in states or len(states) < len(entities):
        return found
    # Among countries, CA is Canada and Georgia is not GA. So most keys must be states, or most
    # entities must be there in full.
    codes = {key: state_code(key) for key in stripped if isinstance(key, str)}
    in_full = {code for key, code in codes.items() if len(key) > 2 and code in states}
    if 2 * sum(map(bool, codes.values())) <= len(codes) and 2 * len(in_full) <= len(states):
        return found
    return np.where(found >= 0, found, [states.get(codes.get(key), -1) for key in stripped])


def _namesakes(entities: pd.Index, entity: Ints, others: Columns, geometry: Any) -> list[int]:
    """The entities that have several shapes, which are not the parts of one place."""
    sizes = np.bincount(entity + 1, minlength=len(entities) + 1)[1:]
    repeated, matched = np.flatnonzero(sizes > 1), entity >= 0
    if not len(repeated) or _are_regions(entity, sizes, geometry):
        return []
    codes = {name: pd.factorize(values)[0][matched] for name, values in others.items()}
    kinds = pd.DataFrame(dict(enumerate(codes.values())), entity[matched]).groupby(level=0)
    varies = kinds.nunique() > 1
    namesakes = [j for j in repeated.tolist() if codes and varies.loc[j].any()]
    if namesakes:
        apart = [name for name, differs in zip(codes, varies.any(), strict=True) if differs]
        warn(
            f"Not coloured: {_names(entities, namesakes)}. Each is the name of several shapes, "
            f"which differ in {listing(apart)}. Keep only the shapes that the data cover, or use "
            "a key that is unique, such as entity=['state', 'county']. If they are parts of one "
            "place, join them with shapes.dissolve().",
            DataWarning,
        )
    alike = np.setdiff1d(repeated, namesakes).tolist()
    identified = any(len(np.unique(own)) >= (sizes > 0).sum() > 1 for own in codes.values())
    if alike and not identified:
        warn(
            f"Several shapes have the name of {_names(entities, alike)}, and no column tells them "
            "apart, so they are coloured as parts of one place. If they are, join them with "
            "shapes.dissolve(); if not, keep only the right one.",
            DataWarning,
        )
    return namesakes


def _are_regions(entity: Ints, sizes: Ints, geometry: Any) -> bool:
    """As states are of counties: most entities have several shapes, and most of those adjoin."""
    if 2 * (sizes > 1).sum() <= (sizes > 0).sum():
        return False
    one, other = geometry.sindex.query(geometry, predicate="intersects")
    siblings = (one != other) & (entity[one] == entity[other]) & (entity[one] >= 0)
    return bool(2 * len(np.unique(one[siblings])) > sizes[sizes > 1].sum())


def _names(entities: pd.Index, positions: list[int]) -> str:
    return listing(map(entity_name, entities[positions]))
