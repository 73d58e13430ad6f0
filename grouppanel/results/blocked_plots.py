"""The plotting methods of a blocked fit."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np

from grouppanel.exceptions import OptionError
from grouppanel.report import plots
from grouppanel.report.canvas import axes, literal
from grouppanel.results.group_plots import GroupPlots

if TYPE_CHECKING:
    from grouppanel.results.blocked import BlockedOLSResults


class BlockedPlots:
    """Plots of a blocked fit. They need matplotlib."""

    plot_coefficients = GroupPlots.plot_coefficients

    @property
    def _fitted(self) -> "BlockedOLSResults":
        return cast("BlockedOLSResults", self)

    def plot_entities(
        self,
        x: str | None = None,
        y: str | None = None,
        *,
        block: int | str | None = None,
        alpha: float = 0.05,
        ax: Any = None,
    ) -> Any:
        """Plot each entity's own estimates in one block, coloured by that block's groups.

        Parameters
        ----------
        x, y : str, optional
            One term gives sorted intervals, and two give ellipses. By default the block's first
            two terms.
        block : int or str, optional
            By default the block of ``x``, or the first.
        alpha : float
            0.05 gives 95% regions.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        results = self._fitted
        found, wanted = results._assignment, [term for term in (x, y) if term is not None]
        b = 0 if block is None and not wanted else found.block_number(block, x or y)
        terms = results.blocks[found.blocks[b]]
        which = list(dict.fromkeys(plots.pick_term(term, terms) for term in wanted or terms[:2]))
        wanted = [terms[j] for j in which]
        groups = results.groups.iloc[:, b].dropna().astype(int)
        params, centres = results.entity_params.loc[groups.index], results.group_params
        if len(wanted) == 1:
            term = wanted[0]
            errors = results.entity_bse.loc[groups.index, term]
            return plots.entity_intervals(params[term], errors, groups, centres[term], alpha, ax)
        cov = results._estimates.cov_in_user_units(found.layout.blocks[b][which])[found.assigned[b]]
        return plots.entity_ellipses(params[wanted], cov, groups, centres[wanted], alpha, ax)

    def plot_selection(self, *, ax: Any = None) -> Any:
        """Plot the criterion against each block's number of groups, with the others as chosen.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        results = self._fitted
        table, estimated = results.selection, results._assignment.estimated
        if estimated is None or "criterion" not in table:
            raise OptionError("The numbers of groups were given, so there is no criterion to plot.")
        ax, tried = axes(ax), table.index.to_frame().to_numpy()
        for b, name in enumerate(results.blocks):
            along = np.delete(tried == results.n_groups, b, axis=1).all(axis=1)
            ax.plot(tried[along, b], table["criterion"][along], "o-", label=literal(name))
        lowest = [table["criterion"].min()] * len(results.n_groups)
        ax.plot(results.n_groups, lowest, "ko", markersize=13, fillstyle="none", label="Chosen")
        ax.set_xticks(np.unique(tried))
        ax.set_xlabel("Number of groups in the block")
        ax.set_ylabel(f"Criterion ({estimated.procedure.criterion}); the lowest wins")
        ax.legend()
        return ax
