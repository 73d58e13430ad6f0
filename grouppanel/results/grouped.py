"""Results in which entities belong to groups, whether or not there were raw data."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import count, flag, listing
from grouppanel._typing import Bools, Ints
from grouppanel.estimates.entity import Estimates
from grouppanel.exceptions import GroupPanelWarning, IdentificationError, _warn
from grouppanel.grouping.metric import one_hot
from grouppanel.grouping.mixture import Mixture, fit_mixture
from grouppanel.grouping.procedure import Grouping, Procedure
from grouppanel.inference.covariance.base import Covariance
from grouppanel.inference.homogeneity import Dispersion, wald_dispersion
from grouppanel.inference.selective import conditioning as selective
from grouppanel.report.document import Block, Summary
from grouppanel.report.notes import grouping_notes, selection_caution
from grouppanel.results.coefficients import CoefficientResults, Facts
from grouppanel.results.group_plots import GroupPlots
from grouppanel.results.hypotheses import TOO_SHORT, HomogeneityTest, SelectiveTest
from grouppanel.results.pairwise import Comparisons, selective_block

MEMBERS_SHOWN = 12


@dataclass(frozen=True)
class Assignment:
    """Who is in which group, and how that was decided.

    Attributes
    ----------
    entities : (N,)
        Those in the fit.
    labels : (N,)
        Their groups, from zero. Arbitrary where not ``assigned``.
    terms
        The names of the grouped coefficients.
    dropped
        The reason for each entity without a group.
    procedure, grouping, estimates
        None if nothing had to be estimated.
    given
        The user's names of known groups, in the order of their numbers.
    """

    entities: pd.Index
    labels: Ints
    assigned: Bools
    terms: Sequence[str]
    dropped: pd.Series
    procedure: Procedure | None = None
    grouping: Grouping | None = None
    estimates: Estimates | None = None
    given: Sequence[Any] = field(default=())

    @property
    def n_groups(self) -> int:
        return int(self.labels.max()) + 1

    @property
    def names(self) -> list[str]:
        """The names of the grouped coefficients in ``params``."""
        return [f"{term}[G{g + 1}]" for g in range(self.n_groups) for term in self.terms]


class GroupedResults(CoefficientResults, GroupPlots):
    """Groups, their coefficients, and tests of whether they differ.

    Attributes
    ----------
    n_groups : int
    dropped : pandas.Series
        For each entity without a group, the reason.
    """

    def __init__(
        self,
        model: Any,
        assignment: Assignment,
        params: pd.Series,
        covariance: Covariance,
        *,
        nobs: int,
        df_resid: int,
        converged: bool,
    ) -> None:
        super().__init__(
            model, params, covariance, nobs=nobs, df_resid=df_resid, converged=converged
        )
        self._assignment = assignment
        self.n_groups, self.dropped = assignment.n_groups, assignment.dropped

    @property
    def groups(self) -> pd.Series:
        """Each entity's group, from 1, in ascending order of the first grouped coefficient."""
        found = self._assignment
        return pd.Series(found.labels + 1, found.entities, name="group")[found.assigned]

    @property
    def group_sizes(self) -> pd.Series:
        """The number of entities in each group."""
        sizes = np.bincount(self.groups - 1, minlength=self.n_groups)
        return pd.Series(sizes, self._numbers, name="size")

    @property
    def group_labels(self) -> pd.Series:
        """For groups given through ``groups=``, the label behind each number."""
        return pd.Series(list(self._assignment.given or self._numbers), self._numbers, name="label")

    @property
    def group_params(self) -> pd.DataFrame:
        """The grouped coefficients, group by term."""
        return self._by_group(self.params)

    @property
    def group_bse(self) -> pd.DataFrame:
        """Their standard errors, group by term."""
        return self._by_group(self.bse)

    @property
    def entity_params(self) -> pd.DataFrame:
        """Each entity's own estimates, NaN where its own rows do not determine one."""
        estimates = self._estimates
        return self._by_entity(estimates.in_user_units(estimates.params))

    @property
    def entity_bse(self) -> pd.DataFrame:
        """The standard errors of ``entity_params``, as used for grouping and selective tests."""
        return self._by_entity(self._estimates.standard_errors())

    @property
    def membership(self) -> pd.DataFrame:
        """The probability of each group for each entity, under a t mixture around the groups.

        It weighs groups by their size, so a borderline entity's likeliest group need not be the
        one that it was assigned. Known groups have probability one.
        """
        found = self._assignment
        shares = one_hot(found.labels[None], self.n_groups)[0].T
        if found.grouping is not None:
            shares[found.grouping.problem.members] = self._mixture.membership[0].T
        return pd.DataFrame(shares, found.entities, self._numbers)[found.assigned]

    @property
    def selection(self) -> pd.DataFrame:
        """For each number of groups tried: the ``criterion`` (lowest wins), and if it was chosen.

        If the number was given, there is one row and no criterion.
        """
        grouping = self._assignment.grouping
        if grouping is None or grouping.scores is None:
            return pd.DataFrame({"chosen": [True]}, pd.Index([self.n_groups], name="n_groups"))
        index = pd.Index([candidate.n_groups for candidate in grouping.candidates], name="n_groups")
        columns = {"criterion": grouping.scores.values, **grouping.scores.columns}
        table = pd.DataFrame({name: values[0] for name, values in columns.items()}, index)
        return table.assign(chosen=index == self.n_groups)

    @property
    def path(self) -> pd.DataFrame | None:
        """The solutions along a penalised method's grid; None for other methods."""
        grouping = self._assignment.grouping
        path = None if grouping is None else grouping.chosen.details.get("path")
        return None if path is None else pd.DataFrame(dict(path))

    def selective_test(
        self,
        a: int,
        b: int,
        term: str | None = None,
        conditioning: str = "groups",
        *,
        n_jobs: int = 1,
        progress: bool | None = None,
    ) -> SelectiveTest:
        """Test that two groups have the same coefficients, allowing for how they were found.

        The test compares the groups' weighted means of the entity estimates, with variances from
        each entity's own residuals; ``cov_type`` plays no part. With known groups it is the
        ordinary Wald test.

        Parameters
        ----------
        a, b : int
            The groups.
        term : str, optional
            One grouped term. By default all are tested jointly.
        conditioning : {"groups", "path"}
            "groups" conditions on both groups being in the final answer, and runs the whole
            procedure again along a line. "path" conditions on every step of k-means, as Wan, Sun
            and Xu do; it has less power, and next to none unless the fit had ``n_starts=1``.
        n_jobs : int
            Workers. The result does not depend on it.
        progress : bool, optional
            By default a bar appears for long work in a terminal or notebook.

        Returns
        -------
        SelectiveTest
        """
        return self._comparisons.test(a, b, term, conditioning, n_jobs, progress)

    def selective_pvalues(
        self,
        conditioning: str = "groups",
        *,
        adjust: str | None = None,
        n_jobs: int = 1,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Selective tests for every pair of groups, jointly and by term.

        Parameters
        ----------
        conditioning, n_jobs, progress
            As for ``selective_test``.
        adjust : {None, "holm"}
            "holm" adds the column ``pvalue_holm``. The joint tests are one family, and the tests
            of single terms another.

        Returns
        -------
        pandas.DataFrame
            With the columns ``group_a``, ``group_b``, ``term`` ("joint" for all terms),
            ``statistic``, ``pvalue`` and ``naive_pvalue``, and an explanation in
            ``attrs["note"]``. It is empty if there is one group.
        """
        return self._comparisons.table(conditioning, adjust, n_jobs, progress)

    def homogeneity_test(self) -> HomogeneityTest:
        """Test that all entities have the same grouped coefficients. It does not use the groups.

        Returns
        -------
        HomogeneityTest
            Pesaran and Yamagata's Delta for least squares, and a Wald test for every model.
        """
        test = HomogeneityTest._of(*self._dispersions())
        if test.delta_adjusted is None and not test.wald_reliable:
            _warn(TOO_SHORT, GroupPanelWarning)
        return test

    def summary(self, alpha: float = 0.05, *, selective: bool = False) -> Summary:
        """The table of results.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.
        selective : bool
            Whether to append ``selective_pvalues()``.

        Returns
        -------
        Summary
            Prints as text, renders in a notebook, and has ``as_html`` and ``as_latex``.
        """
        blocks = self._blocks(alpha)
        if flag("selective", selective):
            blocks.append(selective_block(self.selective_pvalues()))
        return Summary(self._title(), *self._facts(), blocks, self._notes())

    @property
    def _numbers(self) -> pd.Index:
        return pd.RangeIndex(1, self.n_groups + 1, name="group")

    @property
    def _positions(self) -> Ints:
        p = len(self._assignment.terms)
        return np.arange(self.n_groups * p).reshape(self.n_groups, p)

    @cached_property
    def _terms(self) -> pd.DataFrame:
        terms, grouped = list(self._assignment.terms), self._positions.size
        common = list(self.params.index[grouped:])
        groups = [*np.repeat(self._numbers, len(terms)), *[None] * len(common)]
        columns = {"term": terms * self.n_groups + common, "group": pd.array(groups, dtype="Int64")}
        return pd.DataFrame(columns, self.params.index)

    @cached_property
    def _estimates(self) -> Estimates:
        if not self._assignment.terms:
            raise IdentificationError("The model has no grouped term, so no estimates by entity.")
        return self._assignment.estimates or self._compute_estimates()

    def _compute_estimates(self) -> Estimates:
        raise IdentificationError("These results hold no estimates by entity.")

    @cached_property
    def _mixture(self) -> Mixture:
        grouping = self._assignment.grouping
        assert grouping is not None
        problem = grouping.problem
        labels = self._assignment.labels[None, problem.members]
        return fit_mixture(
            problem.estimates, problem.draws, labels, self.n_groups, move_centres=False
        )

    @property
    def _comparisons(self) -> Comparisons:
        select = None if self._assignment.grouping is None else self._select
        return Comparisons(self, self._positions, self._assignment.terms, select)

    def _select(self, pair: tuple[int, int], terms: Ints, conditioning: str) -> selective.Selection:
        found = self._assignment
        assert found.procedure is not None and found.grouping is not None
        problem = found.grouping.problem
        labels = found.labels[problem.members]
        return selective.selection(found.procedure, problem, labels, pair, terms, conditioning)

    def _dispersions(self) -> tuple[Dispersion, Dispersion | None]:
        """The Wald dispersion, and Pesaran and Yamagata's where it applies."""
        return wald_dispersion(self._estimates), None

    def _by_group(self, values: pd.Series) -> pd.DataFrame:
        return pd.DataFrame(
            values.to_numpy()[self._positions], self._numbers, self._assignment.terms
        )

    def _by_entity(self, values: Any) -> pd.DataFrame:
        found = self._assignment
        values = np.where(self._estimates.determined(), values, np.nan)
        return pd.DataFrame(values, found.entities, found.terms)[found.assigned]

    def _grouping_facts(self) -> Facts:
        found = self._assignment
        method = (
            found.procedure.method.label if found.procedure else "given" if found.given else "none"
        )
        return [("Grouping:", method), ("No. Groups:", str(self.n_groups))]

    def _blocks(self, alpha: float) -> list[Block]:
        table = self.tidy(alpha)
        blocks = [
            self._block(self._group_title(g + 1), table.iloc[rows], alpha, self._members(g + 1))
            for g, rows in enumerate(self._positions)
            if len(rows)
        ]
        if len(table) > self._positions.size:
            blocks.append(
                self._block("Common to all entities", table.iloc[self._positions.size :], alpha)
            )
        return blocks

    def _group_title(self, group: int) -> str:
        given = self._assignment.given
        label = f" ({given[group - 1]})" if given else ""
        thin = ", HAC errors" if (0, group - 1) in self._covariance.thin_groups else ""
        return f"Group {group}{label}: {count(int(self.group_sizes[group]), 'entity')}{thin}"

    def _members(self, group: int) -> str:
        groups = self.groups
        return listing(map(entity_name, groups.index[groups == group]), MEMBERS_SHOWN)

    def _notes(self) -> list[str]:
        notes = [*self._grouping_notes(), *self._data_notes(), *super()._notes()]
        if self._assignment.grouping is not None and self.n_groups > 1:
            notes.append(selection_caution(self.cov_type))
        return notes

    def _data_notes(self) -> list[str]:
        return [dropped_message(self.dropped)] if len(self.dropped) else []

    def _grouping_notes(self) -> list[str]:
        procedure, grouping = self._assignment.procedure, self._assignment.grouping
        if procedure is None or grouping is None:
            return []
        return grouping_notes(procedure, grouping, float(self._mixture.scale[0]))


def entity_name(label: Any) -> str:
    """An entity as the summary prints it."""
    return "/".join(map(str, label)) if isinstance(label, tuple) else str(label)


def dropped_message(dropped: pd.Series) -> str:
    """Who has no group, and why."""
    parts = [
        f"{listing(map(entity_name, dropped.index[dropped == reason]), 3)} ({reason})"
        for reason in dropped.unique()
    ]
    return f"No group for {count(len(dropped), 'entity')}: {'; '.join(parts)}. See results.dropped."
