"""One table of candidates, from which the number of groups, the verdict and its margin follow."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from grouppanel._typing import Counts

# Groups without scatter; with it; and with so much that they run into each other, or are one.
KINDS = ("exact", "loose", "continuum")


def verdict_of(counts: Counts, kind: str) -> str:
    return "continuum" if kind == "continuum" else "groups" if max(counts) > 1 else "none"


@dataclass(frozen=True)
class Selection:
    """Each candidate's BIC, by its numbers of components and its kind."""

    bic: Mapping[tuple[Counts, str], float]

    @classmethod
    def of(cls, rows: Mapping[Counts, Mapping[str, float]]) -> "Selection":
        """From the rows of ``results.selection``."""
        bic = {(counts, kind): rows[counts][kind] for counts in sorted(rows) for kind in KINDS}
        return cls({key: value for key, value in bic.items() if np.isfinite(value)})

    def with_rival(self, counts: Counts, kind: str, bic: float) -> "Selection":
        return Selection({**self.bic, (counts, kind): min(self.bic.get((counts, kind), bic), bic)})

    @property
    def best(self) -> tuple[Counts, str]:
        return min(self.bic, key=self.bic.__getitem__)

    @property
    def verdict(self) -> str:
        return verdict_of(*self.best)

    @property
    def n_groups(self) -> Counts:
        """A continuum, of any shape, counts as one group."""
        return self.best[0] if self.verdict == "groups" else (1,) * len(self.best[0])

    def runner_up(self) -> tuple[str, float]:
        """The best other verdict, and by how much it lost."""
        others = [
            (v, verdict_of(*k)) for k, v in self.bic.items() if verdict_of(*k) != self.verdict
        ]
        value, verdict = min(others, default=(np.inf, ""))
        return verdict, float(value - self.bic[self.best])
