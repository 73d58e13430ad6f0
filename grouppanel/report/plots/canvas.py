"""What every plot needs from matplotlib, which is an optional dependency."""

from typing import Any

from grouppanel._checks import listing, suggestion
from grouppanel.exceptions import OptionError
from grouppanel.text.escapes import pieces

# Okabe and Ito's colours for colour-blind readers, in an order whose neighbours differ in grey
# too; then a grey, an olive and three of Paul Tol's.
_COLOURS = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9"),
    *("#777777", "#B5A800", "#882255", "#332288", "#44AA99"),
)
_MARKERS = "o^sDvP*X<>ph"  # one more than the colours, so that no pair soon repeats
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
    from matplotlib.colors import to_hex

    if rcParams["axes.prop_cycle"] != rcParamsDefault["axes.prop_cycle"]:
        return to_hex(f"C{group - 1}")
    return _COLOURS[(group - 1) % len(_COLOURS)]


def tint(group: int) -> tuple[float, ...]:
    """That colour, pale enough for black text."""
    from matplotlib.colors import to_rgb

    return tuple(0.55 + 0.45 * value for value in to_rgb(colour(group)))


def ink() -> Any:
    """Black, or what the user's style has in its place."""
    from matplotlib import rcParams

    return rcParams["text.color"]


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
        if figure.axes == [ax]:  # a later tight_layout measures from these, not from the axes
            figure.subplotpars.update(*ax.get_position(original=True).extents)
    ax.apply_aspect()


def finish(ax: Any, handles: list[Any] | None = None, key: str | None = None) -> Any:
    """Wrap the title and the axis labels to the axes, and add a legend that hides no data.

    ``key`` heads the legend, and explains what its entries do not.
    """
    handles = ax.get_legend_handles_labels()[0] if handles is None else handles
    lay_out(ax)
    width, height = size_in_points(ax)
    for text, room in ((ax.title, width), (ax.xaxis.label, width), (ax.yaxis.label, height)):
        _wrap(text, 0.97 * room)
    legend = _legend_below(ax, handles, key) if handles else None
    if ax.figure.figure.get_layout_engine() is None:
        _make_room(ax, legend)
    return ax


def _legend_below(ax: Any, handles: list[Any], key: str | None) -> Any:
    from matplotlib.transforms import offset_copy

    ticks = ax.xaxis.get_tightbbox() if ax.axison else None
    drop = 0 if ticks is None else 72 * (ax.get_window_extent().y0 - ticks.y0) / ax.figure.dpi
    style = {
        "frameon": False,
        "fontsize": "small",
        "title_fontsize": "x-small",
        "columnspacing": 1.2,
        "loc": "upper center",
        "bbox_to_anchor": (0.5, 0),
        "bbox_transform": offset_copy(ax.transAxes, ax.figure.figure, y=-drop, units="points"),
    }
    for rows in range(1, len(handles) + 1):
        legend = ax.legend(handles=handles, title=key, ncols=-(-len(handles) // rows), **style)
        if legend.get_window_extent().width <= ax.get_window_extent().width:
            break
    return legend


def _make_room(ax: Any, legend: Any) -> None:
    """In a figure with no automatic layout, shrink the axes by their legend and what sticks out."""
    to_figure = ax.figure.transSubfigure.inverted()
    whole = ax.get_tightbbox().transformed(to_figure).extents
    shift = whole.clip(0.01, 0.99) - whole
    if legend is not None and len(ax.figure.axes) > 1:  # the space below may be a neighbour's
        shift[1] = ax.get_position().y0 - legend.get_window_extent().transformed(to_figure).y0
    left, bottom, right, top = ax.get_position().extents + shift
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
