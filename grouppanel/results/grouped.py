"""The results of every fit with groups, whatever their structure and with or without raw data."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import flag
from grouppanel._typing import Floats
from grouppanel.checks import homogeneity, shared_shocks, split, stability
from grouppanel.checks.assessment import assess
from grouppanel.estimates.entity import Estimates
from grouppanel.fit import Fit
from grouppanel.inference.shrunk import SOURCES
from grouppanel.report.adjusted import ABOUT
from grouppanel.report.summary import Outline, grouped_summary
from grouppanel.report.tables.columns import Source
from grouppanel.results import diagnosis, figures, heterogeneity, time_varying
from grouppanel.results.adjusted import AdjustedResults
from grouppanel.results.characteristics import group_means
from grouppanel.results.coefficients import CoefficientResults
from grouppanel.results.pairwise import GroupPairs, pvalue_table
from grouppanel.results.selective_test import SelectiveTest
from grouppanel.text.document import Summary


class GroupedResults(CoefficientResults):
    """Groups, their coefficients, and tests of whether they differ.

    With blocks, ``x[G2]`` is the coefficient of x in group 2 of the block that holds x, and what
    is indexed by group is indexed by block and group.

    Attributes
    ----------
    n_groups : int
        With blocks, a tuple with the number in each.
    dropped : pandas.Series
        For each entity without any group, the reason.
    """

    # Each of these stands in the file of its topic, with its result.
    diagnose, heterogeneity = diagnosis.diagnose, heterogeneity.heterogeneity
    homogeneity_test, dependence_test = homogeneity.homogeneity_test, shared_shocks.dependence_test
    split_test, stability = split.split_test, stability.stability
    plot_coefficients, plot_map = figures.plot_coefficients, figures.plot_map
    plot_entities, plot_selection = figures.plot_entities, figures.plot_selection
    plot_path, plot_time_varying = figures.plot_path, time_varying.plot_time_varying
    time_varying = time_varying.time_varying

    def __init__(self, model: Any, fit: Fit) -> None:
        super().__init__(model, fit)
        self.n_groups: Any = fit.shown(fit.layout.counts)
        self.dropped = fit.dropped

    @property
    def groups(self) -> Any:
        """Each entity's group, from 1, in ascending order of the first grouped coefficient.

        A Series; with blocks, entity by block, and ``<NA>`` where no term of a block varies.
        """
        return self._fit.groups

    @property
    def group_sizes(self) -> pd.Series:
        """The number of entities in each group."""
        fit = self._fit
        blocks = zip(fit.layout.labels, fit.assigned, fit.layout.counts, strict=True)
        sizes = [np.bincount(labels[known], minlength=k) for labels, known, k in blocks]
        return pd.Series(np.concatenate(sizes), fit.numbers, name="size")

    @property
    def group_labels(self) -> pd.Series:
        """For groups given through ``groups=``, the label behind each number."""
        numbers, given = self._fit.numbers, [name for names in self._fit.given for name in names]
        return pd.Series(given or list(numbers.get_level_values("group")), numbers, name="label")

    @property
    def group_params(self) -> pd.DataFrame:
        """The grouped coefficients, group by term. Grouped time effects are in ``time_effects``.

        With blocks a row is not a set of entities, and is NaN where a block has fewer groups.
        """
        return self._by_group(self.params)

    @property
    def group_bse(self) -> pd.DataFrame:
        """Their standard errors, group by term."""
        return self._by_group(self.bse)

    @property
    def entity_params(self) -> pd.DataFrame:
        """Each entity's own estimates, NaN where its own rows do not determine one.

        With time effects, they are fitted beside this model's time effects and common terms.
        """
        return self._own_table(lambda: self._fit.entity_params)

    @property
    def entity_bse(self) -> pd.DataFrame:
        """The standard errors of ``entity_params``: how far noise sets an entity apart.

        For a level or a trend they leave out shocks that all entities share, and slow swings.
        """
        return self._own_table(lambda: self._fit.entity_estimates.standard_errors())

    @property
    def shrunk_params(self) -> pd.DataFrame:
        """Each entity's best coefficients, given its own rows and everybody else's.

        They are its posterior mean in the model that ``heterogeneity()`` chose, or around its
        known group. As far as that predicts held-out periods better, the pooled and its own
        estimates are blended in; ``attrs["weights"]`` says how far.
        """
        shrunk = self._fit.shrunk
        table = self._by_entity(True, shrunk.slopes)
        table.attrs["weights"] = dict(zip(SOURCES, shrunk.weights.tolist(), strict=True))
        return table

    @property
    def membership(self) -> pd.DataFrame:
        """The probability of each group for each entity, under the mixture fitted to them.

        It weighs groups by their size, so a borderline entity's likeliest group need not be the
        one that it was assigned. Known groups have probability one.
        """
        fit = self._fit
        known = np.repeat(fit.assigned, fit.layout.counts, axis=0).T
        probabilities = np.where(known, fit.membership, np.nan)
        return pd.DataFrame(probabilities, fit.sample.entities, fit.numbers)[fit.has_group]

    @property
    def selection(self) -> pd.DataFrame:
        """For each number of groups tried: the ``criterion`` (lowest wins), and if it was chosen.

        If the number was given, there is one row and no criterion.
        """
        fit = self._fit
        rows = dict(sorted(fit.grouping.candidates.items())) or {fit.layout.counts: {}}
        index = pd.MultiIndex.from_tuples(list(rows), names=list(fit.terms))
        if not fit.sample.blocked:
            index = index.get_level_values(0).rename("n_groups")
        table = pd.DataFrame(list(rows.values()), index)
        return table.assign(chosen=[counts == fit.layout.counts for counts in rows])

    @property
    def path(self) -> pd.DataFrame | None:
        """The solutions along a penalised method's grid; None for other methods."""
        path = self._fit.grouping.details.get("path")
        return None if path is None else pd.DataFrame(dict(path))

    def describe_groups(self, columns: Any) -> pd.DataFrame:
        """Means of the entities' characteristics by group.

        An entity's value is its mean over all its rows in the data that have one. Entities then
        count equally, whatever their length or weight.

        Parameters
        ----------
        columns : str, list of str, Series or DataFrame
            Columns of the model's data, which need not be in the formula; or a table indexed by
            entity. Text and categories give the share of each level, named like ``region[West]``.

        Returns
        -------
        pandas.DataFrame
            Group by characteristic.
        """
        return group_means(self._fit, columns)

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
        """Test that two groups have the same coefficients, allowing for how they were found.

        The test compares the groups' weighted means of the entity estimates, with variances from
        each entity's own residuals; ``cov_type`` plays no part. Other blocks' coefficients are
        left free. With known groups it is the ordinary Wald test.

        Parameters
        ----------
        a, b : int
            The groups.
        term : str, optional
            One grouped term. By default all are tested jointly. In a mixed-frequency model
            ``"midas(x)"`` tests all the weights of that term, and ``"midas(x)[sum]"`` their sum;
            if it is the only one, ``"midas"`` and ``"midas[sum]"`` will do. ``MixedFreqOkun``
            also takes ``"okun"``.
        conditioning : {"groups", "path"}
            "groups" conditions on both groups being in the final answer, and runs the whole
            procedure again along a line. "path" conditions on every step of k-means, as Wan, Sun
            and Xu do; it has less power, and next to none unless the fit had ``n_starts=1``.
        block : int or str, optional
            For ``BlockedOLS``, by name or by number from 1. Not needed with ``term``.
        n_jobs : int
            Workers. The result does not depend on it.
        progress : bool, optional
            By default a bar appears for long work in a terminal or notebook.

        Returns
        -------
        SelectiveTest
        """
        pairs = self._pairs(self._fit.block_number(block, term))
        return pairs.test(a, b, term, conditioning, n_jobs, progress)

    def selective_pvalues(
        self,
        conditioning: str = "groups",
        *,
        block: int | str | None = None,
        adjust: str | None = None,
        n_jobs: int = 1,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Selective tests for every pair of groups, jointly and by term.

        Parameters
        ----------
        conditioning, n_jobs, progress
            As for ``selective_test``.
        block : int or str, optional
            For ``BlockedOLS``, by name or by number from 1. By default all.
        adjust : {None, "holm"}
            "holm" adds the column ``pvalue_holm``. The joint tests are one family, and the tests
            of single terms another.

        Returns
        -------
        pandas.DataFrame
            With the columns ``group_a``, ``group_b``, ``term`` ("joint" for all terms),
            ``statistic``, ``pvalue`` and ``naive_pvalue``, and an explanation in
            ``attrs["note"]``. It is empty if there is one group. With blocks, the column
            ``block`` comes first.
        """
        fit = self._fit
        wanted: Sequence[int] = [b for b, k in enumerate(fit.layout.counts) if k > 1] or [0]
        if block is not None:
            wanted = [fit.block_number(block)]
        pairs = {list(fit.terms)[b]: self._pairs(b) for b in wanted}
        table = pvalue_table(pairs, conditioning, adjust, n_jobs, progress)
        if not fit.sample.blocked:
            del table["block"]
        return table

    def adjusted(self) -> AdjustedResults:
        """Coefficients, shares and errors that allow for the groups having been estimated.

        Where groups overlap, ``params`` are pushed apart and their intervals miss, the more often
        the more entities there are. Here each entity counts in every group with its probability
        of belonging there. With known groups, or one, nothing changes.

        Returns
        -------
        AdjustedResults
            With ``params``, ``bse``, ``conf_int()``, ``shares``, ``summary()``, ``table()`` and
            more. A warning says when the data do not determine so many groups.
        """
        results = AdjustedResults(self, self._fit)
        if self._fit.selected:
            checks = "heterogeneity", "other fixed effects", "adjustment"
            assess(self._fit, only=checks).about(*ABOUT).warn()
        return results

    def get_robustcov_results(
        self,
        cov_type: str = "cluster",
        cov_kwds: Mapping[str, Any] | None = None,
        *,
        maxlags: int | None = None,
        n_jobs: int = 1,
        progress: bool | None = None,
    ) -> Any:
        """The same fit with another covariance.

        Parameters
        ----------
        cov_type, cov_kwds, n_jobs, progress
            As for ``fit``.
        maxlags : int, optional
            Short for ``cov_kwds={"maxlags": ...}``, as statsmodels spells it.

        Returns
        -------
        Results of the same class.
        """
        return self._with_covariance(cov_type, cov_kwds, maxlags, n_jobs, progress)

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
        selective = flag("selective", selective)
        return grouped_summary(self, self._fit, self._title, self._outline(), alpha, selective)

    def _full_name(self, term: Any) -> Any:
        """The formula's name for a term that may have a shorter one."""
        return term

    @property
    def _estimates(self) -> Estimates:
        return self._fit.structure.estimates

    @abstractmethod
    def _outline(self) -> Outline:
        """What this model puts in the summary."""

    @property
    def _listed_terms(self) -> Mapping[str, list[str]]:
        """For each block, its leading terms that tables list one by one."""
        return self._fit.terms

    @property
    def _table_source(self) -> Source:
        return Source(self._fit, self._table_rows, self._joint_tests)

    def _table_rows(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Grouped time effects are left out, unless there is nothing else."""
        listed = rows["group"].isna() | rows["term"].isin(self.group_params.columns)
        return rows[listed] if listed.any() else rows

    def _joint_tests(self, block: int, n_jobs: int, progress: bool | None) -> list[SelectiveTest]:
        return self._pairs(block).joint_tests(n_jobs, progress)

    def _pairs(self, block: int) -> GroupPairs:
        listed = list(self._listed_terms.values())[block]
        terms = list(self._fit.terms.values())[block]
        return GroupPairs(self, self._fit, block, terms, {t: [j] for j, t in enumerate(listed)})

    def _by_group(self, values: pd.Series) -> pd.DataFrame:
        listed = [term for terms in self._listed_terms.values() for term in terms]
        return self._fit.by_group(values)[listed]

    def _own_table(self, values: Callable[[], Floats]) -> pd.DataFrame:
        panel = self._fit.panel
        if panel.grouped_dummies:  # an entity's own time effects would fit every row
            nothing = np.zeros((panel.n_entities, panel.n_grouped))
            return self._by_entity(nothing > 0, nothing)
        return self._by_entity(self._estimates.determined(), values())

    def _by_entity(self, known: Any, values: Floats) -> pd.DataFrame:
        sample, values = self._fit.sample, np.where(known, values, np.nan)
        return pd.DataFrame(values, sample.entities, sample.grouped)[self._fit.has_group]
