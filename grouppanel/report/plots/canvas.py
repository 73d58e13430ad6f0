"""What every plot needs from matplotlib, which is an optional dependency."""

from typing import Any

from grouppanel._checks import listing, suggestion
from grouppanel.exceptions import OptionError
from grouppanel.report.labels import pieces

# Okabe and Ito's colours for colour-blind readers, in an order whose neighbours differ in grey too.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#555555", "#B5A800")
_MARKERS = "o^sDvP*X<>p"
_DASHES = ("-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)))


def axes(ax: Any, width: float = 1, height: float = 1) -> Any:
    """``ax``, or the axes of a new figure that is so many times the usual size."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install it with: python -m pip install matplotlib"
        ) from error
    usual = pyplot.rcParams["figure.figsize"]
    ax = pyplot.subplots(figsize=(width * usual[0], height * usual[1]), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: Any) -> str:
    """A name that matplotlib shows as it is. Only a user's label may hold mathematics."""
    parts = pieces(text if isinstance(text, str) else str(text))
    return "".join(part if maths else part.replace("$", r"\$") for part, maths in parts)


def colour(group: int) -> str:
    """The colour of a group, numbered from 1, in every plot. A user's own cycle comes first."""
    from matplotlib import rcParams, rcParamsDefault

    if rcParams["axes.prop_cycle"] != rcParamsDefault["axes.prop_cycle"]:
        return f"C{group - 1}"
    return _COLOURS[(group - 1) % len(_COLOURS)]


def tint(group: int) -> tuple[float, ...]:
    """That colour, pale enough for black text."""
    from matplotlib.colors import to_rgb

    return tuple(0.55 + 0.45 * value for value in to_rgb(colour(group)))


def marker(group: int) -> str:
    return _MARKERS[(group - 1) % len(_MARKERS)]


def dashes(group: int) -> Any:
    return _DASHES[(group - 1) % len(_DASHES)]


def percent(alpha: float) -> str:
    """'95%', '99.5%'."""
    return f"{100 * (1 - alpha):g}%"


def pick_term(term: Any, terms: list[str]) -> int:
    """The position of a term."""
    if term not in terms:
        raise OptionError(
            f"{term!r} is not one of the terms {listing(terms, 12)}.{suggestion(term, terms)}"
        )
    return terms.index(term)


def size_in_points(ax: Any) -> tuple[float, float]:
    """The width and the height of the axes."""
    box = ax.get_window_extent()
    return 72 * box.width / ax.figure.dpi, 72 * box.height / ax.figure.dpi


def lay_out(ax: Any) -> None:
    """Give the axes their final size, so that text can be measured against them."""
    figure = ax.figure.figure
    if figure.get_layout_engine() is not None:
        figure.get_layout_engine().execute(figure)
    ax.apply_aspect()


def finish(ax: Any, handles: list[Any] | None = None, key: str | None = None) -> Any:
    """Wrap the title and the axis labels to the axes, and add a legend that hides no data.

    ``key`` heads the legend, and explains what its entries do not.
    """
    handles = ax.get_legend_handles_labels()[0] if handles is None else handles
    lay_out(ax)
    width, height = size_in_points(ax)
    for text, room in ((ax.title, width), (ax.xaxis.label, width), (ax.yaxis.label, height)):
        _wrap(text, room)
    automatic = ax.figure.figure.get_layout_engine() is not None
    if not automatic:
        _keep_inside(ax)
    if not handles:
        return ax
    style = {"handles": handles, "frameon": False, "fontsize": "small"}
    style |= {"title": key, "title_fontsize": "x-small"}
    if not automatic:  # nothing would make room outside the axes
        ax.legend(**style | {"frameon": True})
        return ax
    from matplotlib.transforms import offset_copy

    ticks = ax.xaxis.get_tightbbox() if ax.axison else None
    drop = 0 if ticks is None else 72 * (ax.get_window_extent().y0 - ticks.y0) / ax.figure.dpi
    under = offset_copy(ax.transAxes, ax.figure.figure, y=-drop, units="points")
    style |= {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": under}
    for rows in range(1, len(handles) + 1):
        legend = ax.legend(ncols=-(-len(handles) // rows), columnspacing=1.2, **style)
        if legend.get_window_extent().width <= ax.get_window_extent().width:
            break
    return ax


def _keep_inside(ax: Any) -> None:
    """Shrink the axes where their labels would leave a figure that has no automatic layout."""
    whole = ax.get_tightbbox().transformed(ax.figure.transSubfigure.inverted()).extents
    beyond = whole.clip(0.01, 0.99) - whole
    left, bottom, right, top = ax.get_position().extents + beyond
    if whole.min() < 0 or whole.max() > 1:
        ax.set_position([left, bottom, max(right - left, 0.1), max(top - bottom, 0.1)])
        ax.set_in_layout(True)  # or a later tight_layout would pass it by


def _wrap(text: Any, room: float) -> None:
    """Break the lines at spaces, outside mathematics, so that none is longer than ``room``."""
    if not text.get_text():
        return
    wrapped = []
    for paragraph in text.get_text().split("\n"):
        lines = [""]
        for word in paragraph.split(" "):
            longer = f"{lines[-1]} {word}".lstrip()
            whole = [part.replace(r"\$", "").count("$") % 2 == 0 for part in (lines[-1], longer)]
            if lines[-1] and all(whole) and _length(text, longer) > room:
                lines.append(word)
            else:
                lines[-1] = longer
        wrapped += lines
    text.set_text("\n".join(wrapped))


def _length(text: Any, content: str) -> float:
    text.set_text(content)
    box = text.get_window_extent()
    return 72 * (box.height if text.get_rotation() == 90 else box.width) / text.figure.dpi
