"""The plots that every grouped fit has."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from grouppanel._checks import listing, proportion, suggestion
from grouppanel._typing import Bools, Floats
from grouppanel.exceptions import OptionError
from grouppanel.report.canvas import axes, colour, literal
from grouppanel.report.notes import entity_name

if TYPE_CHECKING:
    from grouppanel.results.fit import Fit
    from grouppanel.results.grouped import GroupedResults

_NAMED_ENTITIES = 60
_ELLIPSES = 500


def pick_term(term: Any, terms: list[str]) -> int:
    """The position of a term."""
    if term not in terms:
        raise OptionError(
            f"{term!r} is not one of the terms {listing(terms, 12)}.{suggestion(term, terms)}"
        )
    return terms.index(term)


def entities(
    results: "GroupedResults", fit: "Fit", block: int, wanted: list[str], alpha: float, ax: Any
) -> Any:
    """The entities' own estimates of one or two terms of a block, by default its first."""
    params, centres, terms = (
        results.entity_params,
        results.group_params,
        list(fit.terms.values())[block],
    )
    which = list(dict.fromkeys(pick_term(term, terms) for term in wanted or terms[:2]))
    groups = pd.DataFrame(results.groups).iloc[:, block].dropna().astype(int)
    wanted, params = [terms[j] for j in which], params.loc[groups.index]
    if len(wanted) == 1:
        term = wanted[0]
        errors = results.entity_bse.loc[groups.index, term]
        return _entity_intervals(params[term], errors, groups, centres[term], alpha, ax)
    cov = fit.structure.estimates.cov_in_user_units(fit.layout.blocks[block][which])
    return _entity_ellipses(
        params[wanted], cov[fit.assigned[block]], groups, centres[wanted], alpha, ax
    )


def _entity_intervals(
    params: pd.Series,
    errors: pd.Series,
    groups: pd.Series,
    centres: pd.Series,
    alpha: float,
    ax: Any,
) -> Any:
    """One term: each entity's interval, sorted within its group."""
    margin = errors * special.ndtri(1 - proportion("alpha", alpha) / 2)
    ax = axes(ax)
    shown = pd.DataFrame({"value": params, "margin": margin, "group": groups}).dropna(
        subset="value"
    )
    shown = shown.sort_values(["group", "value"]).assign(place=np.arange(len(shown)))
    few = len(shown) <= _NAMED_ENTITIES
    for group, rows in shown.groupby("group"):
        style = {"color": colour(group), "linewidth": 1 if few else 0.3, "alpha": 0.6}
        ax.vlines(
            rows["place"], rows["value"] - rows["margin"], rows["value"] + rows["margin"], **style
        )
        ax.plot(rows["place"], rows["value"], ".", color=colour(group), label=f"Group {group}")
        ends = rows["place"].min() - 0.5, rows["place"].max() + 0.5
        ax.hlines(centres[group], *ends, color="black", linewidth=1.2, zorder=3)
    names = [literal(entity_name(e)) for e in shown.index] if few else []
    ax.set_xticks(shown["place"][: len(names)], names, rotation=90, fontsize="x-small")
    ax.set_ylabel(literal(params.name))
    ax.set_title(
        f"Entity estimates with {1 - alpha:.0%} intervals" + _left_out(params.isna().to_numpy())
    )
    _frame(ax.set_ylim, shown["value"].to_numpy(), shown["margin"].to_numpy())
    ax.legend()
    return ax


def _entity_ellipses(
    params: pd.DataFrame,
    cov: Floats,
    groups: pd.Series,
    centres: pd.DataFrame,
    alpha: float,
    ax: Any,
) -> Any:
    """Two terms: each entity's confidence ellipse, from (N, 2, 2) covariances."""
    radius = np.sqrt(-2 * np.log(proportion("alpha", alpha)))
    ax = axes(ax)
    from matplotlib.collections import PolyCollection

    known = params.notna().all(axis=1).to_numpy()
    points, cov, labels = params.to_numpy()[known], cov[known], groups.to_numpy()[known]
    sd = np.sqrt(np.einsum("nii->ni", cov))
    phase = np.arccos((cov[:, 0, 1] / sd.prod(axis=1)).clip(-1, 1))
    angle = np.linspace(0, 2 * np.pi, 60)
    for group in np.unique(labels):
        inside = np.flatnonzero(labels == group)
        some = inside[:: 1 + len(points) // _ELLIPSES]
        outline = np.stack(
            np.broadcast_arrays(np.cos(angle), np.cos(angle + phase[some, None])), axis=2
        )
        outline = points[some, None] + radius * sd[some, None] * outline
        opacity = float(np.clip(1.2 / len(some), 0.006, 0.06))
        ax.add_collection(
            PolyCollection(outline, facecolor=colour(group), linewidth=0, alpha=opacity)
        )
        ax.plot(*points[inside].T, ".", color=colour(group), label=f"Group {group}")
        ax.plot(
            *centres.loc[group],
            "X",
            color=colour(group),
            markeredgecolor="black",
            markersize=11,
            zorder=3,
        )
    ax.set_xlabel(literal(params.columns[0]))
    ax.set_ylabel(literal(params.columns[1]))
    ax.set_title(f"Entity estimates with {1 - alpha:.0%} regions" + _left_out(~known))
    _frame(ax.set_xlim, points[:, 0], radius * sd[:, 0])
    _frame(ax.set_ylim, points[:, 1], radius * sd[:, 1])
    ax.legend()
    return ax


def coefficients(table: pd.DataFrame, wanted: Any, alpha: float, ax: Any) -> Any:
    """Rows of ``tidy()``: a line for each term, and on it an interval for each group."""
    if wanted is not None:
        known, wanted = (
            list(dict.fromkeys(table["term"])),
            [wanted] if isinstance(wanted, str) else wanted,
        )
        table = table[table["term"].isin([known[pick_term(term, known)] for term in wanted])]
    ax = axes(ax)
    terms = list(dict.fromkeys(table["term"]))
    n_groups = table["group"].nunique()
    for group, rows in table.groupby("group", dropna=False):
        common = pd.isna(group)
        shift = 0 if common else 0.7 * (group - (n_groups + 1) / 2) / n_groups
        ax.errorbar(
            rows["estimate"],
            [terms.index(term) + shift for term in rows["term"]],
            xerr=rows["conf_high"] - rows["estimate"],
            fmt="s" if common else "o",
            color="black" if common else colour(group),
            label="Common" if common else f"Group {group}",
        )
    ax.axvline(0, color="grey", linewidth=0.8, zorder=0)
    ax.set_yticks(range(len(terms)), [literal(term) for term in terms])
    ax.set_ylim(len(terms) - 0.5, -0.5)
    ax.set_xlabel(f"Coefficient with {1 - alpha:.0%} interval, given the groups")
    ax.legend()
    return ax


def selection(table: pd.DataFrame, name: str, ax: Any) -> Any:
    """The criterion against the number of groups."""
    if "criterion" not in table:
        raise OptionError("The number of groups was given, so there is no criterion to plot.")
    ax = axes(ax)
    values = table["criterion"].where(np.isfinite(table["criterion"]))
    tried, blocked = table.index.to_frame().to_numpy(), isinstance(table.index, pd.MultiIndex)
    chosen = tried[table["chosen"]][0]
    for b, block in enumerate(table.index.names):
        along = np.delete(tried == chosen, b, axis=1).all(axis=1)
        style = {"label": literal(block)} if blocked else {"color": "grey"}
        ax.plot(tried[along, b], values[along], "o-", **style)
    lowest = [values[table["chosen"]].iloc[0]] * len(chosen)
    ax.plot(chosen, lowest, "o", color="C3", markersize=10, label="Chosen")
    ax.set_xticks(np.unique(tried))
    ax.set_xlabel("Number of groups" + " in the block" * blocked)
    ax.set_ylabel(f"Criterion ({name}); the lowest wins")
    ax.legend()
    return ax


def penalty_path(table: pd.DataFrame | None, n_groups: int, ax: Any) -> Any:
    """The number of clusters against the penalty."""
    if table is None:
        raise OptionError("Only the penalised methods, such as 'fusion' and 'convex', have a path.")
    ax = axes(ax)
    table = table.sort_values("lam")
    ax.plot(table["lam"], table["n_groups"], ".-", color="grey", drawstyle="steps-post")
    ax.axhline(n_groups, color="C3", linewidth=1, label=f"Final number of groups: {n_groups}")
    positive = table["lam"][table["lam"] > 0]
    if len(positive):
        ax.set_xscale("log") if len(positive) == len(table) else ax.set_xscale(
            "symlog", linthresh=positive.min()
        )
    ax.set_ylim(bottom=0)
    ax.yaxis.get_major_locator().set_params(integer=True)
    ax.set_xlabel("Penalty λ")
    ax.set_ylabel("Clusters in the penalised solution")
    ax.legend()
    return ax


def _left_out(missing: Bools) -> str:
    return (
        f"\n({missing.sum():,} without an estimate of their own not shown)" if missing.any() else ""
    )


def _frame(set_limits: Any, values: Floats, margins: Floats) -> None:
    """Show every estimate, but do not let one huge interval set the scale."""
    if len(values):
        pad = float(np.median(np.nan_to_num(margins))) + 0.05 * (np.ptp(values) or 1)
        set_limits(values.min() - pad, values.max() + pad)
