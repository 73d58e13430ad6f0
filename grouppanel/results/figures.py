"""The plots of results, which are methods of theirs. Each takes ``ax=`` and returns the axes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from grouppanel._checks import flag, proportion
from grouppanel.data.index import match_labels
from grouppanel.report.labels import Labels
from grouppanel.report.plots import coefficients, entities, maps, search
from grouppanel.report.plots.canvas import literal, percent


def plot_coefficients(
    self: Any,
    terms: Any = None,
    *,
    alpha: float = 0.05,
    labels: Mapping[Any, str] | None = None,
    ax: Any = None,
) -> Any:
    """Plot the coefficients with their confidence intervals.

    Parameters
    ----------
    terms : str or list of str, optional
        By default all, grouped and common; grouped time effects only if there is no other.
    alpha : float
        0.05 gives 95% intervals.
    labels : dict, optional
        What to show for a term, or for a group such as ``"Group 1"``.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    fit, table, names = self._fit, self.tidy(alpha), Labels(labels)
    if terms is None:
        terms = [*self.group_params.columns, *fit.sample.common] or None
    caption = f"Coefficient with {percent(alpha)} interval"
    caption += f", {self._treatment_of_groups}" * fit.selected
    if fit.loss.binary_outcome and fit.data.level is not None:
        caption += f"\nOutcome: {literal(names.outcome(fit))}"
    return coefficients.plot(table, terms, names.of_every_block(fit), names, caption, ax)


def plot_map(
    self: Any,
    shapes: Any = None,
    *,
    on: Any = None,
    block: int | str | None = None,
    labels: Mapping[Any, str] | None = None,
    ax: Any = None,
) -> Any:
    """Show the groups on a map. A warning names any entities that are not on it, or in doubt.

    Parameters
    ----------
    shapes : geopandas.GeoDataFrame, optional
        The entities' outlines, drawn in the projection that they have. Without it the entities
        must be US states, by name, postal code or FIPS number, and each gets a tile.
    on : str or list of str, optional
        The column of ``shapes`` that names the entities; for entities of several columns, one for
        each. By default, the one that names most, unless another disagrees with it. For numbers
        and for several columns, those that are named like the entity columns.
    block : int or str, optional
        For ``BlockedOLS``, by name or by number from 1.
    labels : dict, optional
        What to show for a group, such as ``{"Group 1": "Farm states"}``.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    fit = self._fit
    b, everyone = fit.block_number(block), fit.sample.all_entities
    numbers = np.where(fit.assigned[b], fit.layout.labels[b] + 1, 0)
    groups = np.append(numbers, 0)[match_labels(fit.sample.entities, everyone)]
    members = maps.Members(everyone, groups, Labels(labels).groups(fit, b))
    if shapes is None and on is None:
        return maps.tiles(members, ax)
    return maps.choropleth(members, shapes, on, ax)


def plot_entities(
    self: Any,
    x: str | None = None,
    y: str | None = None,
    *,
    block: int | str | None = None,
    alpha: float = 0.05,
    labels: Mapping[Any, str] | None = None,
    names: Any = None,
    ellipses: bool | None = None,
    zoom: bool = True,
    ax: Any = None,
) -> Any:
    """Plot each entity's own estimates and their uncertainty, marked by group.

    Parameters
    ----------
    x, y : str, optional
        One term gives sorted intervals, and two a scatter plot. By default the first two
        grouped terms.
    block : int or str, optional
        For ``BlockedOLS``. By default the block of ``x``, or the first.
    alpha : float
        0.05 gives 95% regions.
    labels : dict, optional
        What to show for a term, an entity, or a group such as ``"Group 1"``. Keys that the
        plot does not show are ignored.
    names : bool or list of entities, optional
        Whom to name. By default everybody if they fit, and otherwise, among up to 300, the
        eight farthest out.
    ellipses : bool, optional
        Whether each entity gets its confidence ellipse; by default, if there are at most 25 and
        they are small. If not, a typical member's is drawn around each group's estimate, and
        members that are alike should mostly lie inside it.
    zoom : bool
        Whether a few wild estimates, at most 5%, are drawn hollow at the edge with their
        values, so that they do not set the scale.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    b = 0 if (block, x, y) == (None,) * 3 else self._fit.block_number(block, x or y)
    options = entities.EntityOptions(
        proportion("alpha", alpha),
        Labels(labels),
        names,
        None if ellipses is None else flag("ellipses", ellipses),
        flag("zoom", zoom),
    )
    terms = [term for term in (x, y) if term is not None]
    return entities.plot(self, self._fit, b, terms, options, ax)


def plot_selection(self: Any, *, ax: Any = None) -> Any:
    """Plot the criterion that chose the number of groups.

    Each block gets a curve, with the others as chosen.

    Parameters
    ----------
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    return search.selection(self.selection, self._fit.structure.criterion_name, ax)


def plot_path(self: Any, *, ax: Any = None) -> Any:
    """Plot how the number of clusters falls as a penalised method's penalty grows.

    Parameters
    ----------
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    return search.penalty_path(self.path, self.n_groups, ax)
