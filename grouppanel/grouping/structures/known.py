"""Groups that need no search: those that the user gives, or a single one."""

from collections.abc import Mapping

import numpy as np

from grouppanel._typing import Ints
from grouppanel.data.panel import Layout, Panel
from grouppanel.exceptions import IdentificationError
from grouppanel.grouping.settings import Settings
from grouppanel.grouping.structures.base import Grouping, Structure
from grouppanel.grouping.structures.blocks import Blocks
from grouppanel.grouping.structures.one_partition import OnePartition
from grouppanel.grouping.structures.time_effects import GroupedTimeEffects
from grouppanel.losses.base import Loss


class KnownGroups(Structure):
    """``codes`` is (B, N), with -1 for an entity without a group; None puts everybody together."""

    estimated = from_entity_estimates = False

    def __init__(
        self,
        settings: Settings,
        loss: Loss,
        panel: Panel,
        blocks: Mapping[str, Ints],
        codes: Ints | None = None,
    ) -> None:
        super().__init__(settings, loss, panel, blocks)
        self.label = "none" if codes is None else "given"
        self.codes = np.zeros((len(blocks), panel.n_entities), np.intp) if codes is None else codes

    def search(self) -> Grouping:
        labels = self.codes.clip(0)
        counts = tuple((labels.max(axis=1) + 1).tolist())
        return Grouping(Layout(labels, counts, tuple(self.blocks.values())), self.codes >= 0)

    @property
    def _kind(self) -> type[Structure]:
        if not self.panel.grouped_dummies:
            return Blocks if len(self.blocks) > 1 else OnePartition
        if not self.loss.ordinary_least_squares:
            raise IdentificationError("Only least squares can find groups with their time effects.")
        return GroupedTimeEffects
