"""The options of ``fit`` that say how to look for groups."""

from dataclasses import dataclass
from typing import Any

from grouppanel._typing import Counts

DEFAULT_MAX_GROUPS, DEFAULT_STARTS = 8, 20


@dataclass(frozen=True)
class Settings:
    """The numbers are checked. The names are as given: each structure knows which it takes.

    Attributes
    ----------
    n_groups
        For each block; None where it is to be chosen.
    thorough
        False spares the search its perturbations, as for a resample.
    """

    n_groups: tuple[int | None, ...]
    max_groups: Counts
    method: Any
    method_kwds: Any
    criterion: Any
    refine: bool
    n_starts: int
    seed: int
    thorough: bool = True
