"""The options of ``fit`` that say how to look for groups."""

from dataclasses import dataclass
from typing import Any

DEFAULT_MAX_GROUPS, DEFAULT_STARTS = 8, 20
Counts = tuple[int, ...]  # a number of groups for each block


@dataclass(frozen=True)
class Settings:
    """The numbers are checked. The names are as given: each structure knows which it takes.

    Attributes
    ----------
    n_groups
        For each block; None where it is to be chosen.
    """

    n_groups: tuple[int | None, ...]
    max_groups: Counts
    method: Any
    method_kwds: Any
    criterion: Any
    refine: bool
    n_starts: int
    seed: int
