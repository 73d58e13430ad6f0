"""The results of blocked clusterwise regression."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import flag
from grouppanel.estimates.entity import Estimates
from grouppanel.exceptions import OptionError
from grouppanel.inference.blocked import block_selection
from grouppanel.inference.covariance.base import Covariance
from grouppanel.inference.homogeneity import panel_dispersion, pesaran_yamagata
from grouppanel.report.document import Block, Summary
from grouppanel.results import blocked_summary
from grouppanel.results.blocked_plots import BlockedPlots
from grouppanel.results.blocked_types import BlockedAssignment, classify_blocks
from grouppanel.results.coefficients import Facts
from grouppanel.results.hypotheses import HomogeneityTest, SelectiveTest
from grouppanel.results.linear import LeastSquaresFit
from grouppanel.results.pairwise import JOINT, Comparisons, PValueTable, holm, selective_block
from grouppanel.results.rows import RawFit


class BlockedOLSResults(LeastSquaresFit, BlockedPlots):
    """The results of ``BlockedOLS.fit``.

    ``x[G2]`` in ``params`` is the coefficient of x in group 2 of the block that holds x.

    Attributes
    ----------
    n_groups : tuple of int
        For each block.
    dropped : pandas.Series
        For each entity without a group in any block, the reason.
    """

    def __init__(
        self, model: Any, assignment: BlockedAssignment, raw: RawFit, covariance: Covariance
    ) -> None:
        names = assignment.names + raw.data.names["common"]
        super().__init__(
            model,
            pd.Series(raw.refit.estimated[raw.reported], names),
            covariance,
            nobs=raw.panel.n_rows,
            df_resid=raw.refit.df_resid,
            converged=assignment.estimated is None or assignment.estimated.converged,
        )
        self._raw, self._assignment = raw, assignment
        self.n_groups, self.dropped = assignment.layout.counts, assignment.dropped

    @property
    def blocks(self) -> dict[str, list[str]]:
        """The terms of each block, by its name."""
        return {name: list(terms) for name, terms in self._assignment.terms.items()}

    @property
    def groups(self) -> pd.DataFrame:
        """Entity by block: the groups, from 1, in ascending order of the block's first term.

        ``<NA>`` where no term of the block varies in the entity.
        """
        return self._assignment.groups()

    @property
    def group_sizes(self) -> pd.Series:
        """The number of entities, by block and group."""
        groups, numbers = self.groups, self._assignment.numbers
        return pd.Series([int((groups[b] == g).sum()) for b, g in numbers], numbers, name="size")

    @property
    def group_labels(self) -> pd.Series:
        """For groups given through ``groups=``, the label behind each block and number."""
        numbers = self._assignment.numbers
        given = [label for labels in self._assignment.given for label in labels]
        return pd.Series(given or list(numbers.get_level_values(1)), numbers, name="label")

    @property
    def group_params(self) -> pd.DataFrame:
        """The grouped coefficients, group by term; NaN where a term's block has fewer groups.

        A row is not a set of entities, since each block has its own group 1.
        """
        return self._by_group(self.params)

    @property
    def group_bse(self) -> pd.DataFrame:
        """Their standard errors, group by term."""
        return self._by_group(self.bse)

    @property
    def entity_params(self) -> pd.DataFrame:
        """Each entity's own estimates, NaN where its own rows do not determine one."""
        return self._by_entity(self._estimates.in_user_units(self._estimates.params))

    @property
    def entity_bse(self) -> pd.DataFrame:
        """The standard errors of ``entity_params``, as used for selective tests."""
        return self._by_entity(self._estimates.standard_errors())

    @property
    def membership(self) -> pd.DataFrame:
        """Entity by (block, group): probabilities under a t mixture around the groups."""
        return self._assignment.membership()

    @property
    def selection(self) -> pd.DataFrame:
        """For each candidate for ``n_groups``: the ``criterion`` (lowest wins), and if it won.

        If the numbers were given, there is one row and no criterion.
        """
        return self._assignment.selection()

    def crosstab(self, rows: int | str = 1, columns: int | str = 2) -> pd.DataFrame:
        """Count the entities by their groups in two blocks.

        Parameters
        ----------
        rows, columns : int or str
            The blocks, by name or by number from 1.

        Returns
        -------
        pandas.DataFrame
        """
        found = self._assignment
        a, b = found.block_number(rows), found.block_number(columns)
        if a == b:
            raise OptionError("A cross-table needs two different blocks; see group_sizes.")
        both = found.assigned[a] & found.assigned[b]
        table = np.zeros((self.n_groups[a], self.n_groups[b]), dtype=int)
        np.add.at(table, (found.layout.labels[a, both], found.layout.labels[b, both]), 1)
        axes = (pd.RangeIndex(1, self.n_groups[j] + 1, name=found.blocks[j]) for j in (a, b))
        return pd.DataFrame(table, *axes)

    def classify(self, data: Any) -> pd.DataFrame:
        """Give entities the combination of fitted groups with the least sum of squares.

        Parameters
        ----------
        data : DataFrame
            Rows of the new entities, with the outcome and the regressors.

        Returns
        -------
        pandas.DataFrame
            Entity by block; ``<NA>``, with a warning, where the rows say nothing on a block,
            or where the best group lacks a coefficient that they need.
        """
        return classify_blocks(self._raw, self.model._read_entities(data), self._assignment.blocks)

    def selective_test(
        self,
        a: int,
        b: int,
        term: str | None = None,
        conditioning: str = "groups",
        *,
        block: int | str | None = None,
        n_jobs: int = 1,
        progress: bool | None = None,
    ) -> SelectiveTest:
        """Test that two groups of a block are equal, allowing for how they were found.

        The test compares the groups' weighted means of the entities' own estimates, with the
        other blocks' coefficients left free; ``cov_type`` plays no part. With known groups it is
        the ordinary Wald test.

        Parameters
        ----------
        a, b : int
            The groups.
        term : str, optional
            One term. By default all of the block's are tested jointly.
        conditioning : {"groups"}
            On the block having both groups, and on the numbers of groups if they were chosen.
        block : int or str, optional
            By name or by number from 1. Not needed with ``term``.
        n_jobs : int
            Workers. The result does not depend on it.
        progress : bool, optional
            By default a bar appears for long work in a terminal or notebook.

        Returns
        -------
        SelectiveTest
        """
        comparisons = self._comparisons(self._assignment.block_number(block, term))
        return comparisons.test(a, b, term, conditioning, n_jobs, progress)

    def selective_pvalues(
        self,
        conditioning: str = "groups",
        *,
        block: int | str | None = None,
        adjust: str | None = None,
        n_jobs: int = 1,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Selective tests for every pair of groups within a block, jointly and by term.

        Parameters
        ----------
        conditioning, n_jobs, progress
            As for ``selective_test``.
        block : int or str, optional
            By default all blocks.
        adjust : {None, "holm"}
            "holm" adds the column ``pvalue_holm``. The table's joint tests are one family, and
            its tests of single terms another.

        Returns
        -------
        pandas.DataFrame
            With the columns ``block``, ``group_a``, ``group_b``, ``term`` ("joint" for all of
            the block's), ``statistic``, ``pvalue`` and ``naive_pvalue``.
        """
        found = self._assignment
        wanted: Sequence[int] = [b for b, k in enumerate(self.n_groups) if k > 1] or [0]
        if block is not None:
            wanted = [found.block_number(block)]
        tables = [
            self._comparisons(b).table(conditioning, adjust, n_jobs, progress) for b in wanted
        ]
        table = PValueTable(pd.concat(tables, ignore_index=True))
        table.insert(0, "block", found.blocks[np.repeat(wanted, [len(t) for t in tables])])
        if adjust:
            for family in (table["term"] == JOINT, table["term"] != JOINT):
                table.loc[family, "pvalue_holm"] = holm(table.loc[family, "pvalue"].to_numpy())
        table.attrs["note"] = max((part.attrs["note"] for part in tables), key=len)
        return table

    def homogeneity_test(self) -> HomogeneityTest:
        """Test that all entities have the same coefficients in every block.

        Returns
        -------
        HomogeneityTest
        """
        wald = panel_dispersion(self._raw.loss, self._raw.panel, self._estimates)
        return HomogeneityTest._of(wald, pesaran_yamagata(self._raw.panel))

    def summary(self, alpha: float = 0.05, *, selective: bool = False) -> Summary:
        """The table of results, block by block.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.
        selective : bool
            Whether to append ``selective_pvalues()``.

        Returns
        -------
        Summary
        """
        blocks = self._blocks(alpha)
        if flag("selective", selective):
            blocks += [
                selective_block(
                    self.selective_pvalues(block=name), f"{name}: do the groups differ?"
                )
                for name, k in zip(self.blocks, self.n_groups, strict=True)
                if k > 1
            ]
        return Summary(self._title(), *self._facts(), blocks, self._notes())

    @cached_property
    def _terms(self) -> pd.DataFrame:
        grouped = self._assignment.coefficients
        common = [(term, None, None) for term in self.params.index[len(grouped) :]]
        table = pd.DataFrame([*grouped, *common], self.params.index, ["term", "block", "group"])
        return table.astype({"group": "Int64"})

    @cached_property
    def _estimates(self) -> Estimates:
        estimated = self._assignment.estimated
        return estimated.estimates if estimated else self._raw.loss.estimates(self._raw.panel)

    def _comparisons(self, block: int) -> Comparisons:
        found, select = self._assignment, None
        if found.estimated is not None:
            how = found.estimated
            select = partial(block_selection, how.procedure, how.problem, found.layout, block)
        terms = found.terms[found.blocks[block]]
        return Comparisons(self, found.layout.positions(block), terms, select)

    def _by_group(self, values: pd.Series) -> pd.DataFrame:
        found = self._assignment
        parts = [
            pd.DataFrame(values.to_numpy()[found.layout.positions(b)], columns=terms)
            for b, terms in enumerate(found.terms.values())
        ]
        numbers = pd.RangeIndex(1, max(self.n_groups) + 1, name="group")
        return pd.concat(parts, axis=1).set_axis(numbers)

    def _by_entity(self, values: Any) -> pd.DataFrame:
        found, terms = self._assignment, self._raw.data.names["grouped"]
        values = np.where(self._estimates.determined(), values, np.nan)
        return pd.DataFrame(values, found.entities, terms)[found.present]

    def _title(self) -> str:
        return "Blocked Least Squares Results"

    def _facts(self) -> tuple[Facts, Facts]:
        grouping = [
            ("Grouping:", "k-means" if self._assignment.estimated else "given"),
            ("No. Groups:", " x ".join(map(str, self.n_groups))),
        ]
        left = [*self._model_facts(), *grouping, *self._effect_facts()]
        return left, [*self._size_facts(), *self._fit_facts()]

    def _blocks(self, alpha: float) -> list[Block]:
        return blocked_summary.tables(self, alpha)

    def _notes(self) -> list[str]:
        return blocked_summary.notes(self, [*self._row_notes(), *super()._notes()])
