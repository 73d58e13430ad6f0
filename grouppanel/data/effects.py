"""Fixed effects as the codes of their levels. No dummy is ever built."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from grouppanel._typing import Floats, Ints

Table = Any  # an array, or a sparse matrix if that would be mostly zeros
_DENSE_CELLS, _DENSE_BY_ROW = 1_000_000, 4  # they affect only the speed


def table_of(rows: Ints, columns: Ints, values: Floats, shape: tuple[int, int]) -> Table:
    """The sums of ``values`` by row and column. An index equal to the size stands for none."""
    height, width = shape[0] + 1, shape[1] + 1
    if height * width > _DENSE_CELLS + _DENSE_BY_ROW * len(values):
        return sparse.csr_matrix((values, (rows, columns)), (height, width))[:-1, :-1]
    cells = rows * width
    cells += columns
    sums = np.bincount(cells, values, height * width)
    return sums.reshape(height, width)[:-1, :-1]


def dense(table: Table) -> Floats:
    return table.toarray() if sparse.issparse(table) else np.asarray(table)


@dataclass(frozen=True)
class Effects:
    """The (n, L) matrix E of the dummies of one or more factors.

    Attributes
    ----------
    codes : (F, n)
        Each row's level of each factor, among the ``size`` levels of them all. A base level has no
        dummy, and the code ``size``.
    signs
        Of each factor's dummies. In first differences the earlier rows' levels follow, with -1.
    only_periods
        Whether these are time effects alone.
    """

    codes: Ints
    size: int
    signs: tuple[int, ...] = (1,)
    only_periods: bool = True

    def take(self, rows: Ints) -> "Effects":
        return replace(self, codes=self.codes.take(rows, axis=1))

    def differenced(self) -> "Effects":
        """Each row less the one before it."""
        codes = np.concatenate([self.codes, np.roll(self.codes, 1, axis=1)])
        return replace(self, codes=codes, signs=(*self.signs, *(-s for s in self.signs)))

    def times(self, values: Floats) -> Floats:
        """(L,) -> (n,), or (L, m) -> (m, n): (E values)'."""
        padded = np.concatenate([values, np.zeros((1, *values.shape[1:]))]).T
        return self._added((s * padded).take(c, axis=-1) for c, s in self._factors)

    def sums(self, values: Floats) -> Floats:
        """(n,) -> (L,): E' values."""
        return self._added(s * np.bincount(c, values, self.size + 1)[:-1] for c, s in self._factors)

    def sums_by(self, owner: Ints, number: int, values: Floats) -> Table:
        """(number, L): ``sums`` over the rows of each ``owner``."""
        shape = number, self.size
        return self._added(
            table_of(owner, c, values if s > 0 else -values, shape) for c, s in self._factors
        )

    def gram(self, weights: Floats) -> Table:
        """(L, L): E'WE, which is sparse and diagonal for one factor."""
        if len(self.codes) == 1:
            return sparse.diags(self.sums(weights), format="csr")
        return self._added(s * self.sums_by(c, self.size, weights) for c, s in self._factors)

    def shares(self, weights: Floats) -> Floats:
        """(n,): each row's share in the weight of its levels, which is about its leverage."""
        shares = [
            np.append(1 / np.bincount(c, weights, self.size + 1)[:-1].clip(1e-300), 0)[c]
            for c, s in self._factors
            if s > 0
        ]
        return (weights * self._added(shares)).clip(max=1)

    @property
    def _factors(self) -> list[tuple[Ints, int]]:
        return list(zip(self.codes, self.signs, strict=True))

    @staticmethod
    def _added(parts: Any) -> Any:
        parts = iter(parts)
        return sum(parts, next(parts))
