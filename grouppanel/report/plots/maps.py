"""The groups on a map: tiles for the US states, or the user's own shapes."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._caller import warn
from grouppanel._checks import count, listing
from grouppanel._states import state_code, state_of_fips
from grouppanel._typing import Ints
from grouppanel.exceptions import DataError, DataWarning, OptionError
from grouppanel.report.plots.canvas import (
    axes,
    colour,
    finish,
    lay_out,
    literal,
    marker,
    size_in_points,
    tint,
)
from grouppanel.report.plots.places import find_places
from grouppanel.text.phrases import entity_name

_TILES = """
AK .. .. .. .. .. .. .. .. .. ME
.. .. .. .. .. WI .. .. .. VT NH
WA ID MT ND MN IL MI .. NY MA ..
OR NV WY SD IA IN OH PA NJ CT RI
CA UT CO NE MO KY WV VA MD DE ..
.. AZ NM KS AR TN NC SC DC .. ..
.. .. .. OK LA MS AL GA .. .. ..
HI .. .. TX .. .. .. .. FL .. PR
"""
_PLACES = {
    code: (column, row)
    for row, line in enumerate(_TILES.strip().splitlines())
    for column, code in enumerate(line.split())
    if code != ".."
}
_HATCHES = ("", "////", "....", "\\\\\\\\", "xxxx", "----", "||||", "++++", "oo")
_US = ("US", "AS", "GU", "MP", "VI")  # codes without a tile
_UNGROUPED, _ABSENT, _IN_DOUBT = 0, -1, -2  # in place of a group's number
_OTHERS = {
    _UNGROUPED: ("No group", "0.85"),
    _ABSENT: ("Not in the data", "white"),
    _IN_DOUBT: ("Ambiguous name", "white"),
}


@dataclass(frozen=True)
class Members:
    """For each of the data's entities, its group; zero if it has none."""

    entities: pd.Index
    groups: Ints
    names: dict[int, str]

    def label(self, group: int) -> str:
        if group in _OTHERS:
            return _OTHERS[group][0]
        return f"{literal(self.names[group])}: {count(int((self.groups == group).sum()), 'entity')}"

    def warn_of(self, absent: Any) -> None:
        if absent.any():
            names = listing(map(entity_name, self.entities[absent]))
            warn(f"Not on the map: {count(int(absent.sum()), 'entity')} ({names}).", DataWarning)


def tiles(members: Members, ax: Any) -> Any:
    """A square for each state, so that small ones count as much as large ones."""
    codes = _codes(members.entities)
    if 2 * codes.isna().sum() > len(codes) or 10 * len(_other_codes(members.entities)) > len(codes):
        raise DataError(
            "The tile map needs US states by name, postal code or FIPS number, and the entities "
            f"include {listing(map(entity_name, members.entities[codes.isna()]))}. For other "
            "places, give a GeoDataFrame: plot_map(shapes)."
        )
    if (twice := codes.duplicated(keep=False) & codes.notna()).any():
        raise DataError(f"Several entities are one state: {listing(members.entities[twice])}.")
    members.warn_of(codes.isna())
    group_of = dict(zip(codes, members.groups.tolist(), strict=True))
    places = {code: xy for code, xy in _PLACES.items() if code != "PR" or code in group_of}
    ax = axes(ax)
    from matplotlib.lines import Line2D
    from matplotlib.patches import Rectangle

    ax.set(xlim=(-0.55, 10.55), ylim=(7.55, -0.55), aspect="equal")
    ax.set_axis_off()
    present = _in_order(group_of.get(code, _ABSENT) for code in places)
    handles = [
        Line2D(
            [], [], marker="s", ms=9, mfc=_OTHERS[g][1], mec="0.7", ls="", label=members.label(g)
        )
        if g in _OTHERS
        else Line2D([], [], marker=marker(g), color=colour(g), ls="", label=members.label(g))
        for g in present
    ]
    lay_out(finish(ax, handles))
    side = size_in_points(ax)[0] / 11.1
    for code, (x, y) in places.items():
        group = group_of.get(code, _ABSENT)
        edge = colour(group) if group > 0 else "0.75"
        square = {"facecolor": _fill(group), "edgecolor": edge, "linewidth": 0.8, "gid": code}
        ax.add_patch(Rectangle((x - 0.46, y - 0.46), 0.92, 0.92, **square))
        shade = "0.55" if group == _ABSENT else "black"
        text = {"ha": "center", "va": "center", "color": shade, "fontsize": 0.28 * side}
        ax.text(x, y - 0.14 * (group > 0), code, **text)
        if group > 0:
            ax.plot(x, y + 0.21, marker(group), color=edge, ms=0.19 * side, mec="black", mew=0.4)
    return ax


def choropleth(members: Members, shapes: Any, on: Any, ax: Any) -> Any:
    """From a GeoDataFrame, which draws itself. Hatching tells the groups apart in grey."""
    if not isinstance(shapes, pd.DataFrame) or not hasattr(shapes, "total_bounds"):
        raise OptionError(
            "shapes must be a GeoDataFrame with a geometry, such as geopandas.read_file(path) "
            f"gives, not a {type(shapes).__name__}."
        )
    shapes = shapes[~(shapes.geometry.isna() | shapes.geometry.is_empty)]
    places = find_places(members.entities, shapes, on)
    members.warn_of(~np.isin(np.arange(len(members.entities)), places.entity))
    groups = np.where(places.doubt, _IN_DOUBT, np.append(members.groups, _ABSENT)[places.entity])
    ax = axes(ax, height=0.85)
    from matplotlib.patches import Patch

    handles = []
    for group in _in_order(groups):
        style = {"facecolor": _fill(group), "linewidth": 0.4}
        style["edgecolor"] = "0.7" if group < 0 else "0.25"
        style["hatch"] = _HATCHES[(group - 1) % len(_HATCHES)] if group > 0 else ""
        if group == _IN_DOUBT:
            style["hatch"] = "xx"
        shapes.geometry[groups == group].plot(ax=ax, zorder=1 + (group > 0), **style)
        handles.append(Patch(label=members.label(group), **style))
    ax.margins(0.01)
    ax.set_axis_off()
    return finish(ax, handles)


def _codes(labels: pd.Index) -> pd.Index:
    """Numbers count only if all are FIPS codes, so that ids from 1 to 51 are not misread."""
    numbered = pd.Index(map(state_of_fips, labels), dtype=object)
    return pd.Index(map(state_code, labels), dtype=object) if numbered.hasnans else numbered


def _other_codes(labels: pd.Index) -> pd.Index:
    """Pairs of letters that are no part of the US. Beside them, DE is Germany and not Delaware."""
    pairs = [re.fullmatch(r"[A-Z]{2}", str(label).strip().upper()) for label in labels]
    return labels[[bool(pair and not state_code(pair[0]) and pair[0] not in _US) for pair in pairs]]


def _in_order(groups: Any) -> list[int]:
    return sorted(set(map(int, groups)), key=lambda g: (g <= 0, abs(g)))


def _fill(group: int) -> Any:
    return _OTHERS[group][1] if group in _OTHERS else tint(group)
