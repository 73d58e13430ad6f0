"""Who has which type in each block, as tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import listing, suggestion
from grouppanel._typing import Bools, Ints
from grouppanel.algebra.basis import EntityBasis
from grouppanel.data.formula import spelling
from grouppanel.data.new_rows import NewRows
from grouppanel.data.panel import Layout
from grouppanel.estimates.entity import Estimates
from grouppanel.exceptions import OptionError
from grouppanel.grouping.structures.blocks import BlockedProblem, BlockedProcedure, Choice
from grouppanel.grouping.structures.blocks.components import BlockedMixture
from grouppanel.grouping.structures.blocks.objective import nearest_types
from grouppanel.results.classify import warn_of_unclassified
from grouppanel.results.rows import RawFit


@dataclass(frozen=True)
class Estimated:
    """How the types were found."""

    procedure: BlockedProcedure
    problem: BlockedProblem
    choice: Choice
    estimates: Estimates
    converged: bool


@dataclass(frozen=True)
class BlockedAssignment:
    """Who is in which group of each block, and how that was decided.

    Attributes
    ----------
    assigned : (B, N)
        False where the label is arbitrary.
    terms
        The names of each block's coefficients, by the block's name.
    estimated
        None if the groups were known; ``given`` then has the user's names of them.
    """

    entities: pd.Index
    layout: Layout
    assigned: Bools
    terms: Mapping[str, Sequence[str]]
    dropped: pd.Series
    estimated: Estimated | None = None
    given: Sequence[Sequence[Any]] = ()

    @cached_property
    def coefficients(self) -> list[tuple[str, str, int]]:
        """The term, block and group of each grouped coefficient."""
        return [(term, block, group) for block, group in self.numbers for term in self.terms[block]]

    @property
    def names(self) -> list[str]:
        """The names of the grouped coefficients in ``params``."""
        return [f"{term}[G{group}]" for term, _, group in self.coefficients]

    @property
    def blocks(self) -> pd.Index:
        return pd.Index(list(self.terms), name="block")

    @property
    def numbers(self) -> pd.MultiIndex:
        """Every block's groups."""
        pairs = zip(self.terms, self.layout.counts, strict=True)
        groups = [(block, g + 1) for block, k in pairs for g in range(k)]
        return pd.MultiIndex.from_tuples(groups, names=["block", "group"])

    @property
    def present(self) -> Bools:
        """(N,): the entities with a group in some block."""
        return np.count_nonzero(self.assigned, axis=0) > 0

    @cached_property
    def mixture(self) -> BlockedMixture:
        assert self.estimated is not None
        problem = self.estimated.problem
        labels = self.layout.labels[:, problem.members]
        return problem.mixture(self.layout.counts, labels, move_centres=False)

    def groups(self) -> pd.DataFrame:
        return _types(self.layout.labels, self.assigned, self.entities, self.blocks)[self.present]

    def membership(self) -> pd.DataFrame:
        numbers = self.numbers
        block = self.blocks.get_indexer(numbers.get_level_values(0))
        shares = 1.0 * (numbers.get_level_values(1).to_numpy() - 1 == self.layout.labels[block].T)
        if self.estimated is not None:
            shares[self.estimated.problem.members] = self.mixture.membership
        shares[~self.assigned[block].T] = np.nan
        return pd.DataFrame(shares, self.entities, numbers)[self.present]

    def selection(self) -> pd.DataFrame:
        chosen = self.layout.counts
        rows = (self.estimated and self.estimated.choice.rows) or {chosen: {}}
        tried = sorted(rows)
        index = pd.MultiIndex.from_tuples(tried, names=list(self.terms))
        table = pd.DataFrame([rows[counts] for counts in tried], index)
        return table.assign(chosen=[counts == chosen for counts in tried])

    def block_number(self, block: Any, term: Any = None) -> int:
        """From zero, for a block's name or its number from 1; or else the block that is meant."""
        names = list(self.terms)
        if block is None:
            several = [b for b, k in enumerate(self.layout.counts) if k > 1]
            if term is not None:
                return self._holder(term)
            if len(several) <= 1:
                return several[0] if several else 0
            raise OptionError(f"Say which block: block= is one of {listing(map(repr, names), 12)}.")
        if isinstance(block, str) and block in names:
            return names.index(block)
        numbered = isinstance(block, Integral) and not isinstance(block, bool)
        if numbered and 1 <= block <= len(names):
            return int(block) - 1
        raise OptionError(
            f"block={block!r} is not one of {listing(map(repr, names), 12)}, or a number from 1 "
            f"to {len(names)}.{suggestion(block, names)}"
        )

    def _holder(self, term: Any) -> int:
        for b, terms in enumerate(self.terms.values()):
            if spelling(str(term)) in map(spelling, terms):
                return b
        known = [name for terms in self.terms.values() for name in terms]
        raise OptionError(
            f"term={term!r} is not one of the grouped terms {listing(known, 12)}."
            f"{suggestion(term, known)}"
        )


def classify_blocks(raw: RawFit, new: NewRows, blocks: pd.Index) -> pd.DataFrame:
    """Each new entity's combination of types with the least sum of squares."""
    refit, panel = raw.refit, new.panel
    layout = refit.layout
    labels = np.zeros((len(blocks), len(new.entities)), dtype=np.intp)
    known = np.zeros(labels.shape, dtype=bool)
    if panel.n_rows:
        best, lacking = nearest_types(panel, layout, refit.params, refit.design.estimable)
        basis = EntityBasis.of(panel.individual, panel.segments, panel.weights)
        varying = basis.varying(panel.grouped, panel.weights).T
        guessed = varying & lacking  # winning on such a coefficient proves nothing
        labels[:, panel.ids] = best
        known[:, panel.ids] = [
            (varying[columns].any(axis=0) & ~guessed[columns].any(axis=0)) | (k == 1)
            for columns, k in zip(layout.blocks, layout.counts, strict=True)
        ]
    warn_of_unclassified(new, np.asarray(~known.all(axis=0)), "no group in some block")
    return _types(labels, known, new.entities, blocks)


def _types(labels: Ints, known: Bools, entities: pd.Index, blocks: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(labels.T + 1, entities, blocks, dtype="Int64").where(known.T)
