"""Blocked clusterwise regression."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import count, flag, integer, keywords, listing, one_of
from grouppanel._parallel import check_workers, shows_elapsed_time
from grouppanel._typing import Bools, Ints
from grouppanel.data.panel import Layout
from grouppanel.data.reader import INTERCEPT, PanelData
from grouppanel.exceptions import DataError, OptionError, SelectionWarning, _warn
from grouppanel.grouping.structures.blocks import (
    CRITERIA,
    BlockedProblem,
    BlockedProcedure,
    informed_blocks,
)
from grouppanel.inference.blocked import RegroupBlocks
from grouppanel.inference.covariance.base import CovarianceChoice
from grouppanel.losses.squares import SquaresLoss
from grouppanel.models import screening
from grouppanel.models._docs import shared_docs
from grouppanel.models.base import PanelModel, warn_of_gaps
from grouppanel.models.known_groups import labels_by_number, read_groups
from grouppanel.models.options import DEFAULT_STARTS, warn_of_few_entities, warn_of_few_rows
from grouppanel.results.blocked import BlockedOLSResults
from grouppanel.results.blocked_types import BlockedAssignment, Estimated
from grouppanel.results.rows import RawFit

DEFAULT_ROUNDS = 10


@shared_docs
class BlockedOLS(PanelModel):
    """A linear panel regression in which each block of regressors has its own unknown groups.

    A firm may share its labour elasticity with some firms and its capital elasticity with others.

    Parameters
    ----------
    {formula}
    blocks : list of list of str, or dict
        The terms of each block; every grouped term must be in exactly one. The blocks are named
        "block1", "block2", ..., or by the keys of a dict. With ``intercept="grouped"``, put
        "Intercept" in a block.
    common, individual : list of str, optional
        Terms with one coefficient for everybody, and with one for each entity.
    intercept : {"individual", "grouped", "common"}
        The default gives entity fixed effects. ``- 1`` in the formula removes the intercept.
    time_effects : bool
        Whether each period has an effect that all entities share.
    weights : str, optional
        A column that multiplies each row's squared residual.
    missing : {"drop", "raise"}
        What to do about missing values. Dropped rows are counted in the summary.

    References
    ----------
    Cytrynbaum (2020). Blocked clusterwise regression.

    Examples
    --------
    >>> import grouppanel as gp
    >>> sample = gp.simulate.blocked(150, 20, n_groups=(2, 3))
    >>> model = gp.BlockedOLS(
    ...     "y ~ x1 + x2 + x3 + x4", sample.data, entity="entity", time="time",
    ...     blocks=[["x1", "x2"], ["x3", "x4"]],
    ... )
    >>> model.fit().n_groups
    (2, 3)
    """

    _loss_type = SquaresLoss

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        blocks: Sequence[Any] | Mapping[str, Any],
        entity: Any = None,
        time: Any = None,
        common: Any = None,
        individual: Any = None,
        intercept: str = "individual",
        time_effects: bool = False,
        weights: str | None = None,
        missing: str = "drop",
    ) -> None:
        if isinstance(time_effects, str) and time_effects == "grouped":
            raise OptionError(
                "BlockedOLS has no grouped time effects. Use time_effects=True for common ones, "
                "or GroupedOLS with time_effects='grouped'."
            )
        super().__init__(
            formula,
            data,
            entity=entity,
            time=time,
            common=common,
            individual=individual,
            intercept=intercept,
            time_effects=time_effects,
            weights=weights,
            missing=missing,
        )
        self._blocks = _read_blocks(blocks, self._data)
        self._columns = tuple(self._blocks.values())
        self._informed = informed_blocks(self._panel, self._columns)

    @shows_elapsed_time
    @shared_docs
    def fit(
        self,
        n_groups: int | Sequence[int | None] | Mapping[str, int | None] | None = None,
        *,
        method: str | None = None,
        method_kwds: Mapping[str, Any] | None = None,
        criterion: str | None = None,
        max_groups: int | Sequence[int] | Mapping[str, int] = 8,
        groups: Any = None,
        refine: bool = True,
        cov_type: str = "cluster",
        cov_kwds: Mapping[str, Any] | None = None,
        n_starts: int = DEFAULT_STARTS,
        seed: int = 0,
        n_jobs: int = 1,
        progress: bool | None = None,
    ) -> BlockedOLSResults:
        """Find each block's groups, and estimate the model given them.

        Parameters
        ----------
        n_groups : int, tuple or dict, optional
            For each block, or one number for all. Where it is None it is chosen, and may be 1.
        method : {"kmeans"}, optional
            Lloyd's algorithm over all blocks jointly, which is the only method.
        method_kwds : dict, optional
            ``n_rounds`` (default 10): how often the local search shakes each start.
        criterion : {"mixture", "ic"}, optional
            How to choose the numbers of groups. The default is "mixture"; "ic" is the paper's Cp.
        max_groups : int, tuple or dict
            The most groups to try in each block.
        groups : DataFrame, list or dict, optional
            Known groups: a table of entity by block, or for each block a Series by entity or a
            column name. ``group_labels`` in the results gives their new numbers.
        refine : bool
            Whether a local search follows the restarts. False gives the paper's algorithm.
        n_starts : int
            Random starts.
        seed : int
            The same data and seed give the same result.
        {errors}

        Returns
        -------
        BlockedOLSResults
        """
        check_workers(n_jobs, progress)
        choice = CovarianceChoice.of(cov_type, cov_kwds, SquaresLoss())
        given = [
            k if k is None else integer("n_groups", k, 1)
            for k in _for_each_block("n_groups", n_groups, self._blocks)
        ]
        limits = [
            integer("max_groups", k, 1)
            for k in _for_each_block("max_groups", max_groups, self._blocks)
        ]
        refine, seed = flag("refine", refine), integer("seed", seed, 0)
        n_starts = integer("n_starts", n_starts, 1)
        if groups is not None:
            unused = {"method": method, "method_kwds": method_kwds, "criterion": criterion}
            for name in (name for name, value in unused.items() if value is not None):
                raise OptionError(f"groups= gives the groups, so {name}= has no use. Remove one.")
            assignment, raw = self._with_known_groups(groups, given, seed)
        else:
            one_of("method", "kmeans" if method is None else method, ("kmeans",))
            options = keywords("method_kwds", method_kwds, ("n_rounds",), "BlockedOLS")
            n_rounds = integer("n_rounds", options.get("n_rounds", DEFAULT_ROUNDS), 0) * refine
            procedure = BlockedProcedure(
                *self._ranges(given, limits), _criterion(criterion, given), n_starts, n_rounds, seed
            )
            assignment, raw = self._with_estimated_groups(procedure)
            _warn_at_limit(assignment, given, limits)
        model = self._fitted_copy(assignment.names + self._data.names["common"])
        results = BlockedOLSResults(
            model, assignment, raw, raw.covariance(choice, n_jobs, progress)
        )
        warn_of_gaps(results, assignment.dropped)
        return results

    def _ranges(
        self, given: list[int | None], limits: list[int]
    ) -> tuple[tuple[int, ...], tuple[int, ...]]:
        most, available = [], self._informed.sum(axis=1).tolist()
        for name, k, limit, entities in zip(self._blocks, given, limits, available, strict=True):
            if k is not None and k > entities:
                raise OptionError(
                    f"n_groups asks for {k} groups in {name}, whose terms vary in only "
                    f"{count(entities, 'entity')}."
                )
            most.append(k or max(1, min(limit, entities - 1)))
        return tuple(k or 1 for k in given), tuple(most)

    def _with_estimated_groups(
        self, procedure: BlockedProcedure
    ) -> tuple[BlockedAssignment, RawFit]:
        panel, loss = self._panel, SquaresLoss()
        estimates = loss.estimates(panel)
        problem = BlockedProblem.of(estimates, panel, self._columns)
        if procedure.criterion == "ic":
            problem = problem.with_scale()
        if procedure.criterion is not None:
            warn_of_few_entities(len(problem.members))
            warn_of_few_rows(panel, estimates)
        choice = procedure.choose(problem)
        found = procedure.partition(problem, choice.counts)
        refit = loss.refit(panel, problem.layout(found)).renumbered()
        assigned = self._informed | (np.array(found.counts) == 1)[:, None]
        regroup = RegroupBlocks(procedure, estimates, self._columns, found.counts)
        raw = RawFit(self._data, loss, panel, refit, assigned, regroup, procedure.seed)
        converged = found.converged and choice.converged
        origin = Estimated(procedure, problem, choice, estimates, converged)
        return self._assignment(raw, {}, estimated=origin), raw

    def _with_known_groups(
        self, groups: Any, given: list[int | None], seed: int
    ) -> tuple[BlockedAssignment, RawFit]:
        entities = self._data.index.entities[self._panel.ids]
        if isinstance(groups, pd.DataFrame):
            by_name = set(self._blocks) <= set(groups.columns)
            groups = [groups[name] for name in (self._blocks if by_name else groups.columns)]
        elif not isinstance(groups, list | tuple | Mapping) and len(self._blocks) > 1:
            raise OptionError(
                "groups needs the groups of each block: a DataFrame with a column for each, or a "
                "list of Series or column names."
            )
        each = _for_each_block("groups", groups, self._blocks)
        read = [read_groups(known, entities, self._data) for known in each]
        codes: Ints = np.array([numbers for numbers, _ in read])
        counts = tuple(len(labels) for _, labels in read)
        if any(k not in (None, found) for k, found in zip(given, counts, strict=True)):
            raise OptionError(f"n_groups={tuple(given)}, but groups= has {counts}.")
        lost: Bools = np.asarray(((codes < 0) & self._informed).any(axis=0))
        if lost.all() or (lost.any() and self._data.spec.missing.lower() == "raise"):
            raise DataError(f"groups lacks the group of {listing(entities[lost])} in some block.")
        reasons = dict.fromkeys(self._panel.ids[lost].tolist(), "groups= gives it none")
        panel, codes = screening.keep_entities(self._panel, ~lost), codes[:, ~lost]
        names = []
        for row, (_, labels) in zip(codes, read, strict=True):  # a group may have lost everybody
            used = np.unique(row[row >= 0])
            row[row >= 0] = np.searchsorted(used, row[row >= 0])
            names.append(labels[used])
        layout = Layout(codes.clip(0), tuple(map(len, names)), self._columns)
        refit = SquaresLoss().refit(panel, layout).renumbered()
        raw = RawFit(self._data, SquaresLoss(), panel, refit, codes >= 0, None, seed)
        ordered = list(map(labels_by_number, names, layout.labels, refit.layout.labels))
        return self._assignment(raw, reasons, given=ordered), raw

    def _assignment(self, raw: RawFit, reasons: dict[int, str], **origin: Any) -> BlockedAssignment:
        silent = raw.panel.ids[~raw.assigned.any(axis=0)].tolist()
        reasons = {**self._reasons, **reasons, **dict.fromkeys(silent, screening.NO_VARIATION)}
        grouped = self._data.names["grouped"]
        terms = {name: [grouped[j] for j in columns] for name, columns in self._blocks.items()}
        dropped = screening.dropped_series(self._data, reasons)
        return BlockedAssignment(
            raw.entities, raw.refit.layout, raw.assigned, terms, dropped, **origin
        )


def _criterion(criterion: Any, given: list[int | None]) -> str | None:
    if None in given:
        return one_of("criterion", "mixture" if criterion is None else criterion, CRITERIA)
    if criterion is not None:
        raise OptionError(
            "criterion= chooses the numbers of groups, but n_groups gives them. Remove one."
        )
    return None


def _warn_at_limit(found: BlockedAssignment, given: list[int | None], limits: list[int]) -> None:
    blocks = zip(found.terms, found.layout.counts, given, limits, strict=True)
    full = [name for name, chosen, k, limit in blocks if k is None and chosen == limit > 1]
    if full:
        _warn(
            f"The criterion chose the most groups that were tried in {listing(full)}. Raise "
            "max_groups, or look at results.selection: the coefficients may not fall into a few "
            "groups.",
            SelectionWarning,
        )


def _read_blocks(blocks: Any, data: PanelData) -> dict[str, Ints]:
    """The grouped columns of each block, by its name."""
    if isinstance(blocks, list | tuple):
        blocks = {f"block{b}": terms for b, terms in enumerate(blocks, 1)}
    if not isinstance(blocks, Mapping) or not blocks:
        raise OptionError(
            f"blocks must list each block's terms, as in [['x1', 'x2'], ['x3']], not {blocks!r}."
        )
    grouped, read = data.names["grouped"], {}
    owners: dict[str, str] = {}
    for name, terms in blocks.items():
        if not isinstance(name, str):
            raise OptionError(f"The names of blocks must be text, not {name!r}.")
        terms = [terms] if isinstance(terms, str) else terms
        if not isinstance(terms, list | tuple | pd.Index | np.ndarray) or not len(terms):
            raise OptionError(f"{name} must list one term or more, but is {terms!r}.")
        columns = list(dict.fromkeys(c for term in terms for c in _columns(term, name, data)))
        for column in columns:
            if owners.setdefault(column, name) != name:
                raise OptionError(
                    f"{column} is in both {owners[column]} and {name}. Blocks must not overlap."
                )
        read[name] = np.array([grouped.index(column) for column in columns])
    left = [column for column in grouped if column not in owners]
    if left:
        remedy = "use another intercept=" if left == [INTERCEPT] else "list it in common="
        raise OptionError(f"No block holds {listing(left, 12)}. Put it in one, or {remedy}.")
    return read


def _columns(term: Any, block: str, data: PanelData) -> list[str]:
    if term in (INTERCEPT, "1"):
        if data.intercept != "grouped":
            raise OptionError(f"{block} holds the intercept, which needs intercept='grouped'.")
        return [INTERCEPT]
    columns = [data.matrix.names[j] for j in data.matrix.select("blocks=", [term])]
    for role in ("common", "individual"):
        if set(columns) & set(data.names[role]):
            raise OptionError(f"{term} is both in {block} and in {role}=. Remove it from one.")
    return columns


def _for_each_block(option: str, value: Any, blocks: Mapping[str, Ints]) -> list[Any]:
    """An option given by position, by the blocks' names, or once for all."""
    if isinstance(value, Mapping):
        keywords(option, value, list(blocks), "this model")
        value = [value[name] for name in blocks if name in value]
    if not isinstance(value, list | tuple | np.ndarray):
        return [value] * len(blocks)
    if len(value) != len(blocks):
        raise OptionError(
            f"{option} has {count(len(value), 'entry')}, but needs one for each of "
            f"{listing(blocks, 12)}."
        )
    return list(value)
