"""Reads ``cov_kwds={"groups": ...}``: the columns to cluster on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import count
from grouppanel._typing import Ints
from grouppanel.data.absorbed import Absorbed, interacted_columns
from grouppanel.data.columns import get_column, warn_of_near_duplicates
from grouppanel.data.index import PanelIndex, code_entities
from grouppanel.data.panel import Panel
from grouppanel.exceptions import DataError, IdentificationError, OptionError
from grouppanel.sample.estimation import EstimationSample


@dataclass(frozen=True)
class Clusters:
    """One way of clustering. ``codes`` has one for each row of the user's data."""

    name: str
    codes: Ints

    def of_rows(self, panel: Panel) -> Ints:
        """(n,): numbered from zero, without gaps."""
        codes = np.unique(self.codes[panel.rows], return_inverse=True)[1]
        if not codes.max():
            raise IdentificationError(
                f"{self.name} has one value in the rows used, and clustering needs at least two. "
                "It is reliable with 30 or more."
            )
        return codes

    def hold_whole_entities(self, panel: Panel) -> bool:
        codes = self.codes[panel.rows]
        return np.array_equal(panel.segments.min(codes), panel.segments.max(codes))

    def hold_whole_periods(self, panel: Panel) -> bool:
        ranks = panel.ranks()
        return len(np.unique(ranks * panel.n_rows + self.of_rows(panel))) == ranks.max() + 1

    def are_the_entities(self, panel: Panel) -> bool:
        distinct = len(np.unique(self.codes[panel.rows]))
        return self.hold_whole_entities(panel) and distinct == panel.n_entities


def read_clusters(groups: Any, sample: EstimationSample, most: int, owner: str) -> list[Clusters]:
    """From up to ``most`` columns or interactions or, as in statsmodels, a value for each row."""
    if sample.data is None:
        raise OptionError("Published estimates have no columns to cluster on. Remove 'groups'.")
    frame = sample.data.frame
    if isinstance(groups, pd.DataFrame):
        groups = [column for _, column in groups.items()]
    elif isinstance(groups, np.ndarray) and groups.ndim == 2:
        groups = list(groups.T)
    elif not isinstance(groups, list | tuple) or len(groups) == len(frame) > most:
        groups = [groups]
    if not 1 <= len(groups) <= most:
        takes = "one column or two" if most == 2 else "one column"
        raise OptionError(f"cov_kwds['groups'] takes {takes} with {owner}, not {len(groups)}.")
    clusters = []
    for one in groups:
        name, codes = _coded(one, frame, sample.data.index)
        missing = sample.panel.rows[codes[sample.panel.rows] < 0]
        if len(missing):
            raise DataError(
                f"The cluster ({name}) is missing in {count(len(missing), 'row')} of the fit, "
                f"first at index {frame.index[missing.min()]!r}. Fill it in, or drop those rows."
            )
        clusters.append(Clusters(name, codes))
        clusters[-1].of_rows(sample.panel)  # refuses a single cluster before any work is done
    return clusters


def _coded(given: Any, frame: pd.DataFrame, index: PanelIndex) -> tuple[str, Ints]:
    parts = interacted_columns(given, frame)
    if len(parts) > 1:
        cells = Absorbed(parts, frame, index, "cov_kwds['groups']")
        return cells.name, cells.keys
    column = _column(parts[0], frame)
    name, (codes, labels) = str(column.name or "the given clusters"), code_entities([column])
    if column.name not in index.entities.names:
        warn_of_near_duplicates(f"labels of {name}", labels)
    return name, codes


def _column(given: Any, frame: pd.DataFrame) -> pd.Series:
    if np.ndim(given) == 0:
        return get_column(frame, given, "cov_kwds['groups']")
    if isinstance(given, pd.Series) and not given.index.equals(frame.index):
        if not (given.index.is_unique and frame.index.isin(given.index).all()):
            raise DataError("cov_kwds['groups'] lacks the index of the data. Pass a column's name.")
        given = given.reindex(frame.index)
    if len(given) != len(frame):
        raise DataError(
            f"cov_kwds['groups'] has {count(len(given), 'value')}, and the data "
            f"{count(len(frame), 'row')}. Pass a column's name."
        )
    return pd.Series(given).reset_index(drop=True)
