"""Names beside the points of a scatter plot, where they hide least."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from grouppanel._typing import Floats
from grouppanel.report.plots.canvas import lay_out

_ANGLES = np.radians([0, 180, 90, 270, 45, 135, 315, 225, 22, 158, 338, 202])
_DISTANCES = (4.5, 10, 18, 28, 40, 56)  # points; beyond the first, a line leads to the name


def write_names(ax: Any, names: Mapping[int, str], points: Floats) -> None:
    """``names`` are by row of ``points``. The most crowded choose their places first."""
    from matplotlib.patheffects import withStroke

    lay_out(ax)
    scale = 72 / ax.figure.dpi
    spots, frame = ax.transData.transform(points) * scale, ax.get_window_extent().extents * scale
    taken = np.hstack([spots - 3, spots + 3])
    directions = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
    style = {
        "fontsize": "x-small",
        "ha": "center",
        "va": "center",
        "textcoords": "offset points",
        "path_effects": [withStroke(linewidth=2, foreground=ax.get_facecolor())],
        "zorder": 5,
    }
    crowding = {i: (np.hypot(*(spots - spots[i]).T) < 25).sum() for i in names}
    for i in sorted(names, key=lambda i: -crowding[i]):
        trial = ax.annotate(names[i], points[i], (0, 0), **style)
        half = trial.get_window_extent().size * scale / 2
        trial.remove()
        sides = half * np.sign(directions.round(9))
        offsets = np.concatenate([directions * d + sides for d in _DISTANCES])
        boxes = np.hstack([spots[i] + offsets - half, spots[i] + offsets + half])
        outside = 4 * half.prod() - _overlap(boxes, frame[None])
        cost = _overlap(boxes, taken) + 10 * outside + 0.5 * np.repeat(_DISTANCES, len(_ANGLES))
        best = int(cost.round(6).argmin())
        leader = {"arrowstyle": "-", "color": "0.45", "linewidth": 0.5, "shrinkA": 0, "shrinkB": 2}
        leader["relpos"] = tuple(0.5 - np.sign(offsets[best].round(9)) / 2)
        far = best >= len(_ANGLES)
        name = ax.annotate(
            names[i], points[i], offsets[best], arrowprops=leader if far else None, **style
        )
        name.set_in_layout(False)
        taken = np.vstack([taken, boxes[best] + [-1.5, -0.5, 1.5, 0.5]])


def _overlap(boxes: Floats, others: Floats) -> Floats:
    """The area that each box shares with all the others. A box is (left, bottom, right, top)."""
    low = np.maximum(boxes[:, None, :2], others[:, :2])
    high = np.minimum(boxes[:, None, 2:], others[:, 2:])
    return (high - low).clip(0).prod(axis=2).sum(axis=1)
