"""How the number of groups was reached: the criterion, and a penalised method's path."""

from typing import Any

import numpy as np
import pandas as pd

from grouppanel.exceptions import OptionError
from grouppanel.report.plots.canvas import axes, colour, dashes, finish, ink, literal, marker

_RING = {"markerfacecolor": "none", "markersize": 13, "markeredgewidth": 1.3}


def selection(table: pd.DataFrame, name: str, ax: Any) -> Any:
    """The criterion against the number of groups."""
    if "criterion" not in table:
        raise OptionError("The number of groups was given, so there is no criterion to plot.")
    ax = axes(ax, height=0.75)
    values = table["criterion"].where(np.isfinite(table["criterion"]))
    tried, blocked = table.index.to_frame().to_numpy(), isinstance(table.index, pd.MultiIndex)
    chosen = tried[table["chosen"]][0]
    for b, block in enumerate(table.index.names):
        along = np.delete(tried == chosen, b, axis=1).all(axis=1)
        style = {"color": colour(b + 1), "marker": marker(b + 1), "linestyle": dashes(b + 1)}
        ax.plot(tried[along, b], values[along], label=literal(block) if blocked else None, **style)
    lowest = [values[table["chosen"]].iloc[0]] * len(chosen)
    ax.plot(chosen, lowest, "o", label="Chosen", color=ink(), **_RING)
    ax.set_xticks(np.unique(tried)[:: 1 + len(np.unique(tried)) // 21])
    ax.margins(0.07)
    ax.set_xlabel("Number of groups" + " in the block" * blocked)
    ax.set_ylabel(f"Criterion ({name}); the lowest wins")
    return finish(ax)


def penalty_path(table: pd.DataFrame | None, n_groups: int, ax: Any) -> Any:
    """The number of clusters against the penalty."""
    if table is None:
        raise OptionError("Only the penalised methods, such as 'fusion' and 'convex', have a path.")
    ax = axes(ax, height=0.75)
    from matplotlib import ticker

    table = table.sort_values("lam")
    ax.plot(table["lam"], table["n_groups"], ".-", color=colour(1), drawstyle="steps-post")
    ax.axhline(
        n_groups, color="0.4", linewidth=1, ls="--", label=f"Final number of groups: {n_groups}"
    )
    if "chosen" in table and table["chosen"].any():
        ax.plot(
            *table.loc[table["chosen"], ["lam", "n_groups"]].T.to_numpy(), "o", color=ink(), **_RING
        )
        ax.lines[-1].set(label="Chosen", clip_on=False)
    positive = table["lam"][table["lam"] > 0]
    if len(positive) == len(table):
        ax.set_xscale("log")
    else:  # zero needs a linear stretch, which must not go on below it
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(min(positive, default=1))))
        ax.set_xlim(0, 1.5 * max(positive, default=1))
        ax.lines[0].set_clip_on(False)
    if len(positive) == len(table) and positive.max() < 100 * positive.min():
        narrow = positive.max() < 5 * positive.min()
        ax.xaxis.set_major_locator(
            ticker.MaxNLocator(6) if narrow else ticker.LogLocator(subs=(1, 2, 5))
        )
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    ax.set_ylim(bottom=0)
    ax.yaxis.get_major_locator().set_params(integer=True, steps=[1, 2, 5, 10])
    ax.set_xlabel("Penalty λ (log scale)")
    ax.set_ylabel("Clusters in the penalised solution")
    return finish(ax)
