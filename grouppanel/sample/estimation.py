"""The estimation sample: the rows that a fit uses, with their names."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import listing, suggestion
from grouppanel._typing import Bools, Ints
from grouppanel.data.columns import as_frame
from grouppanel.data.panel import Panel
from grouppanel.exceptions import FormulaError, OptionError
from grouppanel.formula.terms import spelling
from grouppanel.sample.reader import PanelData


@dataclass(frozen=True)
class EstimationSample:
    """What a model hands to the pipeline.

    Attributes
    ----------
    all_entities
        The user's labels, to which ``panel.ids`` point.
    grouped, common
        The names of the coefficients.
    varying : (N, p)
        The grouped columns that vary in each entity, beyond its individual terms.
    left_out
        For each entity that is not in the panel, by its id, the reason.
    data
        None for published estimates.
    named_blocks
        The grouped columns of each block. None for one partition, whose results show no blocks.
    as_frame
        Turns new data into a frame like the one that the model read.
    """

    panel: Panel
    all_entities: pd.Index
    grouped: Sequence[str]
    common: Sequence[str]
    varying: Bools
    left_out: Mapping[int, str]
    data: PanelData | None = None
    named_blocks: Mapping[str, Ints] | None = None
    as_frame: Callable[[Any], pd.DataFrame] = as_frame

    @property
    def entities(self) -> pd.Index:
        return self.all_entities[self.panel.ids]

    @cached_property
    def estimates(self) -> dict[Any, Any]:
        """The entity estimates under the latest loss, which a model's next fit need not repeat."""
        return {}

    @property
    def blocked(self) -> bool:
        return self.named_blocks is not None

    @property
    def blocks(self) -> Mapping[str, Ints]:
        return self.named_blocks or {"block1": np.arange(len(self.grouped))}

    def grouped_columns(self, option: str, wanted: Sequence[Any]) -> Ints:
        """Where the grouped coefficients are that an ``option`` names, by term or by column."""
        keys, chosen = [spelling(name) for name in self.grouped], set()
        for name in wanted:
            meant = {spelling(str(name))}
            if self.data is not None and not meant & set(keys):
                with suppress(FormulaError):
                    matrix = self.data.matrix
                    meant = {spelling(matrix.names[j]) for j in matrix.select(option, [name])}
            if not meant & set(keys):
                raise OptionError(
                    f"{option} names {name!r}, which is not one of the grouped terms "
                    f"{listing(self.grouped, 12)}.{suggestion(name, self.grouped)}"
                )
            chosen |= {j for j, key in enumerate(keys) if key in meant}
        if not chosen:
            raise OptionError(f"{option} is empty. Name a grouped term, or leave it out for all.")
        return np.array(sorted(chosen))

    def without(self, lost: Bools, reason: str) -> "EstimationSample":
        """The sample less some entities."""
        left_out = {**self.left_out, **dict.fromkeys(self.panel.ids[lost].tolist(), reason)}
        panel = self.panel.with_entities(~lost)
        return replace(self, panel=panel, varying=self.varying[~lost], left_out=left_out)
