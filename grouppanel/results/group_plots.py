"""The plotting methods of grouped results."""

from typing import TYPE_CHECKING, Any, cast

from grouppanel.report import plots

if TYPE_CHECKING:
    from grouppanel.results.grouped import GroupedResults


class GroupPlots:
    """Plots of a grouped fit. They need matplotlib."""

    @property
    def _fitted(self) -> "GroupedResults":
        return cast("GroupedResults", self)

    def plot_entities(
        self, x: str | None = None, y: str | None = None, *, alpha: float = 0.05, ax: Any = None
    ) -> Any:
        """Plot each entity's own estimates and their uncertainty, coloured by group.

        Parameters
        ----------
        x, y : str, optional
            One grouped term gives sorted intervals, and two give ellipses. By default the first
            two terms.
        alpha : float
            0.05 gives 95% regions.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        results = self._fitted
        params, centres = results.entity_params, results.group_params
        terms = list(params.columns)
        wanted = [term for term in (x, y) if term is not None] or terms[:2]
        which = [plots.pick_term(term, terms) for term in wanted]
        if len(set(which)) == 1:
            term = wanted[0]
            errors = results.entity_bse[term]
            return plots.entity_intervals(
                params[term], errors, results.groups, centres[term], alpha, ax
            )
        cov = results._estimates.cov_in_user_units(which)[results._assignment.assigned]
        return plots.entity_ellipses(
            params[wanted], cov, results.groups, centres[wanted], alpha, ax
        )

    def plot_coefficients(self, terms: Any = None, *, alpha: float = 0.05, ax: Any = None) -> Any:
        """Plot the coefficients with their confidence intervals.

        Parameters
        ----------
        terms : str or list of str, optional
            By default all, grouped and common.
        alpha : float
            0.05 gives 95% intervals.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        table = self._fitted.tidy(alpha)
        if terms is not None:
            known = list(dict.fromkeys(table["term"]))
            wanted = [terms] if isinstance(terms, str) else terms
            table = table[table["term"].isin([known[plots.pick_term(t, known)] for t in wanted])]
        return plots.coefficients(table, alpha, ax)

    def plot_selection(self, *, ax: Any = None) -> Any:
        """Plot the criterion that chose the number of groups.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        procedure = self._fitted._assignment.procedure
        name = procedure.criterion.name if procedure and procedure.criterion else ""
        return plots.selection(self._fitted.selection, name, ax)

    def plot_path(self, *, ax: Any = None) -> Any:
        """Plot how the number of clusters falls as a penalised method's penalty grows.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        return plots.path(self._fitted.path, self._fitted.n_groups, ax)
