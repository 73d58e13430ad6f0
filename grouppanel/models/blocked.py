"""Blocked clusterwise regression."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import listing
from grouppanel._parallel import shows_elapsed_time
from grouppanel._typing import Ints
from grouppanel.exceptions import OptionError
from grouppanel.grouping.settings import DEFAULT_MAX_GROUPS, DEFAULT_STARTS
from grouppanel.grouping.structures.blocks import Blocks
from grouppanel.models._docs import shared_docs
from grouppanel.models.base import PanelModel, shared_options
from grouppanel.models.options import FitOptions
from grouppanel.results.by_model.blocked import BlockedOLSResults
from grouppanel.sample.reader import INTERCEPT, PanelData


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
    absorb, factors, factor_lags
        Further effects and common correlated effects, as for ``GroupedOLS``.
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

    _structure_type = Blocks

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        blocks: Sequence[Any] | Mapping[str, Any],
        entity: Any = None,
        time: Any = None,
        freq: Any = None,
        common: Any = None,
        individual: Any = None,
        intercept: str = "individual",
        time_effects: bool = False,
        absorb: Any = None,
        factors: str | None = None,
        factor_lags: int | None = None,
        weights: str | None = None,
        missing: str = "drop",
    ) -> None:
        if isinstance(time_effects, str) and time_effects == "grouped":
            raise OptionError(
                "BlockedOLS has no grouped time effects. Use time_effects=True for common ones, "
                "or GroupedOLS with time_effects='grouped'."
            )
        super().__init__(formula, data, **shared_options(locals()))
        assert self._sample.data is not None
        self._sample = replace(self._sample, named_blocks=_read_blocks(blocks, self._sample.data))

    @shows_elapsed_time
    @shared_docs
    def fit(
        self,
        n_groups: int | Sequence[int | None] | Mapping[str, int | None] | None = None,
        *,
        method: str | None = None,
        method_kwds: Mapping[str, Any] | None = None,
        criterion: str | None = None,
        max_groups: int | Sequence[int] | Mapping[str, int] = DEFAULT_MAX_GROUPS,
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
            ``n_rounds``: how often the local search perturbs each start. The default is 10 to 60,
            the more the smaller the problem. ``g``: the rate of Cp's penalty, as a number or a
            function of N and T. The default is log(T) / T.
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
        options = FitOptions.among(locals())
        return BlockedOLSResults(self, self._fit(options))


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
