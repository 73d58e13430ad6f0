"""Each entity's own estimates, by group: sorted intervals for one term, a scatter plot for two."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import count, listing
from grouppanel._typing import Bools, Floats
from grouppanel.data.index import match_labels
from grouppanel.exceptions import IdentificationError, OptionError
from grouppanel.fit import Fit
from grouppanel.inference.wald import critical_value
from grouppanel.report.labels import Labels
from grouppanel.report.plots import scale
from grouppanel.report.plots.canvas import (
    axes,
    colour,
    dashes,
    finish,
    ink,
    lay_out,
    literal,
    marker,
    percent,
    pick_term,
    size_in_points,
    tint,
)
from grouppanel.report.plots.names import write_names

# What stays legible on a page, by our eye.
_OWN_ELLIPSES, _ALL_NAMED, _NOTABLE, _MOST_TICKS, _CROWD = 25, 35, 8, 100, 300
_SMALLEST_FONT, _LARGEST_FONT = 5.0, 8.0


@dataclass(frozen=True)
class EntityOptions:
    """The arguments of ``plot_entities``."""

    alpha: float
    labels: Labels
    names: Any
    ellipses: bool | None
    zoom: bool


@dataclass(frozen=True)
class _Cloud:
    """The entities that have estimates: (N, p) ``points`` with (N, p, p) ``cov``."""

    entities: pd.Index
    groups: Any
    points: Floats
    cov: Floats
    centres: pd.DataFrame
    group_names: dict[int, str]
    asked: Bools | None

    @property
    def sd(self) -> Floats:
        return _sd(self.cov)

    def style(self, group: int) -> dict[str, Any]:
        crowded = len(self.points) > _CROWD
        return {
            "color": colour(group),
            "marker": marker(group),
            "linestyle": "",
            "markersize": 2 if crowded else 4.5,
            "markeredgewidth": 0 if crowded else 0.8,
            "rasterized": len(self.points) > 10 * _CROWD,
            "zorder": 3,
        }


def plot(
    results: Any, fit: Fit, block: int, wanted: list[str], options: EntityOptions, ax: Any
) -> Any:
    """One or two terms of a block, by default its first."""
    params, terms = results.entity_params, list(fit.terms.values())[block]
    which = list(dict.fromkeys(pick_term(term, terms) for term in wanted or terms[:2]))
    groups = pd.DataFrame(results.groups).iloc[:, block].dropna().astype(int)
    params = params.loc[groups.index, [terms[j] for j in which]]
    known = params.notna().all(axis=1).to_numpy()
    if not known.any():
        raise IdentificationError(f"No entity has its own estimate of {listing(params)}.")
    cov = fit.entity_estimates.cov_in_user_units(fit.layout.blocks[block][which])
    asked = _asked_for(options.names, params.index)
    cloud = _Cloud(
        params.index[known],
        groups.to_numpy()[known],
        params.to_numpy()[known],
        cov[fit.assigned[block]][known],
        results.group_params[params.columns],
        options.labels.groups(fit, block) if groups.max() > 1 else {1: "All entities"},
        None if asked is None else asked[known],
    )
    lost = f"\n(no estimate for {count(int((~known).sum()), 'entity')})" * (not known.all())
    return (_intervals if len(which) == 1 else _scatter)(cloud, options, lost, ax)


def _asked_for(names: Any, entities: pd.Index) -> Bools | None:
    if names is None:
        return None
    if isinstance(names, bool | np.bool_):
        return np.full(len(entities), names)
    single = isinstance(names, str) or not np.iterable(names)
    wanted = pd.Index([names] if single else list(names), tupleize_cols=False)
    found = match_labels(entities, wanted)
    if (found < 0).any():
        raise OptionError(f"names= lists entities without a group: {listing(wanted[found < 0])}.")
    return np.isin(np.arange(len(entities)), found)


def _intervals(cloud: _Cloud, options: EntityOptions, lost: str, ax: Any) -> Any:
    values, n = cloud.points[:, 0], len(cloud.points)
    margins = cloud.sd[:, 0] * critical_value(options.alpha, np.inf)
    all_named = n <= _MOST_TICKS if cloud.asked is None else cloud.asked.all()
    ax = axes(ax, width=float(np.clip(n / 60, 1, 1.6)) if all_named else 1)
    ax.set_ylim(ends := scale.limits(values, margins, options.zoom))
    ax.set_xlim(-1 - n / 100, n + n / 100)
    order = np.lexsort([values, cloud.groups])
    shown = np.column_stack([order.argsort(), scale.pinned(values, ends)])
    off = shown[:, 1] != values
    low, high = (scale.pinned(values + sign * margins, ends) for sign in (-1, 1))
    for group in np.unique(cloud.groups):
        inside = order[cloud.groups[order] == group]
        x, style = shown[inside, 0], cloud.style(group)
        thin = {"linewidth": float(np.clip(60 / n, 0.2, 1)), "rasterized": style["rasterized"]}
        ax.vlines(x, low[inside], high[inside], color=colour(group), alpha=0.6, **thin)
        for cut, reach, head in ((low, values - margins, 11), (high, values + margins, 10)):
            beyond = inside[(cut != reach)[inside] & ~off[inside] & np.isfinite(margins[inside])]
            ax.plot(shown[beyond, 0], cut[beyond], **style | {"marker": head, "alpha": 0.6})
        _points(ax, cloud, group, shown, inside, off)
        centre = cloud.centres.loc[group].iloc[0]
        if ends[0] < centre < ends[1]:
            ax.hlines(centre, x.min() - 0.5, x.max() + 0.5, color=ink(), linewidth=1.2, zorder=4)
    ax.set_ylabel(literal(options.labels(cloud.centres.columns[0])))
    ax.set_title(f"Each entity's own coefficient, with its {percent(options.alpha)} interval{lost}")
    ax.set_xticks([])
    lay_out(ax)
    font = min(0.95 * size_in_points(ax)[0] / (n + 2), _LARGEST_FONT)
    on_ticks = all_named and (font >= _SMALLEST_FONT or cloud.asked is not None)
    if on_ticks:
        names = [literal(options.labels(entity)) for entity in cloud.entities[order]]
        ax.set_xticks(range(n), names, rotation=90, fontsize=font)
    else:
        ax.set_xlabel("Entities, sorted within their groups")
    finish(ax, _handles(ax, off), "Horizontal lines are the groups' estimates")
    named = np.zeros(n, bool) if on_ticks else _named(cloud, everyone=False)
    write_names(ax, _texts(cloud, options, named, off), shown)
    return ax


def _scatter(cloud: _Cloud, options: EntityOptions, lost: str, ax: Any) -> Any:
    ax, n = axes(ax, height=1.1), len(cloud.points)
    from matplotlib.collections import PolyCollection

    radius = np.sqrt(-2 * np.log(options.alpha))
    legible = n <= _OWN_ELLIPSES and (radius * cloud.sd <= _spans(cloud.points) / 2).all()
    own = bool(legible) if options.ellipses is None else options.ellipses
    margins = radius * cloud.sd * own
    typical = {g: _typical(cloud.cov[cloud.groups == g]) for g in np.unique(cloud.groups)}
    ends = [scale.limits(cloud.points[:, j], margins[:, j], options.zoom) for j in (0, 1)]
    shown = np.column_stack([scale.pinned(cloud.points[:, j], ends[j]) for j in (0, 1)])
    off = (shown != cloud.points).any(axis=1)
    corners = [np.array(ends).T]
    for group, cov in typical.items():
        inside, centre = np.flatnonzero(cloud.groups == group), cloud.centres.loc[group].to_numpy()
        visible = all(low < value < high for value, (low, high) in zip(centre, ends, strict=True))
        if own:
            some = inside[~off[inside]]
            outlines = _ellipses(cloud.points[some], cloud.cov[some], radius)
            style: dict[str, Any] = {"linewidth": 0.7, "alpha": 0.6}
        else:
            outlines = _ellipses(centre[None], cov[None], radius)[: int(visible)]
            corners += list(outlines)
            style = {"linewidth": 1.2, "linestyle": dashes(group + 1), "zorder": 3.5}
        ax.add_collection(
            PolyCollection(outlines, facecolor="none", edgecolor=colour(group), **style)
        )
        _points(ax, cloud, group, shown, inside, off)
        if visible:
            large = {"markersize": 13, "markeredgecolor": ink(), "markeredgewidth": 1.2}
            large |= {"markerfacecolor": tint(group), "zorder": 4 if n > _CROWD else 2.5}
            ax.plot(*centre, **cloud.style(group) | large)
    whole = np.concatenate(corners)
    low, high = np.nanmin(whole, axis=0), np.nanmax(whole, axis=0)
    pad = 0.01 * (high - low)
    ax.set(xlim=(low[0] - pad[0], high[0] + pad[0]), ylim=(low[1] - pad[1], high[1] + pad[1]))
    ax.set_xlabel(literal(options.labels(cloud.centres.columns[0])))
    ax.set_ylabel(literal(options.labels(cloud.centres.columns[1])))
    level = percent(options.alpha)
    regions = f"with {level} regions" if own else f"and a typical {level} region"
    ax.set_title(f"Each entity's own coefficients, {regions}{lost}")
    finish(ax, _handles(ax, off), "Large markers are the groups' estimates")
    texts = _texts(cloud, options, _named(cloud, everyone=n <= _ALL_NAMED), off)
    write_names(ax, texts, np.vstack([shown, cloud.centres.dropna()]))
    return ax


def _points(ax: Any, cloud: _Cloud, group: int, shown: Floats, inside: Any, off: Bools) -> None:
    style = cloud.style(group)
    ax.plot(*shown[inside[~off[inside]]].T, label=literal(cloud.group_names[group]), **style)
    hollow = {"markerfacecolor": ax.get_facecolor(), "markersize": 6, "markeredgewidth": 1.2}
    ax.plot(*shown[inside[off[inside]]].T, **style | hollow)


def _handles(ax: Any, off: Bools) -> list[Any]:
    from matplotlib.lines import Line2D

    groups = [
        Line2D([], [], color=h.get_color(), marker=h.get_marker(), ls="", label=h.get_label())
        for h in ax.get_legend_handles_labels()[0]
    ]
    hollow = Line2D([], [], color=ink(), marker="o", mfc="none", ls="", label="Off the scale")
    return [*groups, *[hollow] * bool(off.any())]


def _named(cloud: _Cloud, *, everyone: bool) -> Bools:
    """Unless the user chose: everyone, or those farthest from the middle, or in a crowd nobody."""
    if cloud.asked is not None:
        return cloud.asked
    spread = cloud.points.std(axis=0)
    gaps = (cloud.points - np.median(cloud.points, axis=0)) / np.where(spread > 0, spread, 1)
    rank = (-(gaps**2).sum(axis=1)).argsort().argsort()
    return everyone | (rank < _NOTABLE * (len(rank) <= _CROWD))


def _texts(cloud: _Cloud, options: EntityOptions, named: Bools, off: Bools) -> dict[int, str]:
    """Entities off the scale get their values too, unless they are many."""
    texts = {int(i): literal(options.labels(cloud.entities[i])) for i in np.flatnonzero(named)}
    for i in np.flatnonzero(off & (named | (off.sum() <= _NOTABLE))):
        name = literal(options.labels(cloud.entities[i])) * (options.names is not False)
        values = ", ".join(f"{v:.3g}".replace("-", "\N{MINUS SIGN}") for v in cloud.points[i])
        texts[int(i)] = f"{name} ({values})".lstrip()
    return texts


def _spans(points: Floats) -> Floats:
    return np.array([np.ptp(values[~scale.off_scale(values)]) for values in points.T])


def _typical(cov: Floats) -> Floats:
    """(2, 2): with the members' median errors and their median correlation."""
    usual, correlation = np.median(_sd(cov), axis=0), np.median(_correlation(cov))
    return np.outer(usual, usual) * [[1, correlation], [correlation, 1]]


def _ellipses(centres: Floats, cov: Floats, radius: float) -> Floats:
    """(N, 80, 2): the outlines at that Mahalanobis distance."""
    phase = np.arccos(_correlation(cov).clip(-1, 1))
    angle = np.linspace(0, 2 * np.pi, 80)
    circle = np.stack(np.broadcast_arrays(np.cos(angle), np.cos(angle + phase[:, None])), axis=2)
    return centres[:, None] + radius * _sd(cov)[:, None] * circle


def _sd(cov: Floats) -> Floats:
    return np.sqrt(np.einsum("nii->ni", cov))


def _correlation(cov: Floats) -> Floats:
    return cov[:, 0, 1] / _sd(cov).prod(axis=1).clip(1e-300)
