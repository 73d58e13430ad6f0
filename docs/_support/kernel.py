"""Runs in each kernel before a page's own code."""

import sys
import warnings

from matplotlib_inline.config import InlineBackend

SHOWN = set()


def show_once(message, category, *_, **__):
    """Once on a page, and without the file name, which is a temporary one."""
    if str(message) not in SHOWN:
        SHOWN.add(str(message))
        print(f"{category.__name__}: {message}", file=sys.stderr)


warnings.showwarning = show_once
InlineBackend.instance().figure_formats = {"retina"}
InlineBackend.instance().print_figure_kwargs = {"bbox_inches": None}  # as savefig would give them
