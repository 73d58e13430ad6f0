"""What ``dependence_test``, ``split_test`` and ``stability`` return."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import integer, listing, proportion
from grouppanel._parallel import check_workers
from grouppanel._typing import Bools
from grouppanel.exceptions import IdentificationError
from grouppanel.fit import Fit, group_numbers
from grouppanel.inference import stability as runs
from grouppanel.inference.dependence import dependence
from grouppanel.inference.split import split
from grouppanel.losses.base import Refit
from grouppanel.report import checks as report
from grouppanel.report.notes import entity_name

DEFAULT_REPS = 20


@dataclass(frozen=True, repr=False)
class DependenceTest:
    """A test that the errors of different entities are independent.

    Attributes
    ----------
    cd : float
        Pesaran's CD statistic, as other software prints it. It is not standard normal after time
        effects or factors, nor with persistent errors, so read ``pvalue``.
    mean_abs_correlation : float
        Of the residuals of two entities, over all pairs. Chance alone gives about 0.8 / sqrt(T).
    pvalue : float
        Valid also after time effects or factors, and with persistent errors.
    n_entities : int
        Those behind ``cd`` and the mean: all, or an even sample of 3,000.
    """

    cd: float
    mean_abs_correlation: float
    pvalue: float
    n_entities: int
    _advice: tuple[str, ...] = field(default=(), compare=False)

    def __repr__(self) -> str:
        return report.dependence_text(self, self._advice)


@dataclass(frozen=True, repr=False, eq=False)
class SplitTest:
    """A test that groups found in the early periods do not differ in the late ones.

    Attributes
    ----------
    statistic, pvalue : float
        One-sided: only late differences in the direction of the early ones count. With two
        ``parts``, the clearer one, and twice its p-value.
    parts : pandas.DataFrame
        The ``statistic``, ``df`` and ``pvalue`` for the "coefficients", which allow for any
        dependence between entities; and for grouped "time effects", which cannot.
    groups : pandas.Series, or with blocks pandas.DataFrame
        From the early periods.
    params : pandas.DataFrame
        Their coefficients in the ``early`` and the ``late`` periods, by term and group.
    early, late : tuple
        The first and the last time of each part.
    """

    statistic: float
    pvalue: float
    parts: pd.DataFrame
    groups: Any
    params: pd.DataFrame
    early: tuple[Any, Any]
    late: tuple[Any, Any]

    def __repr__(self) -> str:
        return report.split_text(self)


@dataclass(frozen=True, repr=False, eq=False)
class Stability:
    """How often the groups survive a small change. Groups are matched by their overlap.

    Attributes
    ----------
    overall : float
        The share of the entities that keep their group, averaged over the kinds of change.
    table : pandas.DataFrame
        For another "seed", and for leaving out "entities" or "periods": the number of ``runs``,
        the share with the ``same_n_groups``, and the share of entities in the ``same_group``.
    entities : pandas.DataFrame
        For each entity, the share of the runs in which it keeps its group: by kind of change,
        and ``overall``.
    runs : pandas.DataFrame
        Each run's ``change``, ``detail`` (the seed, or what was left out), ``n_groups`` (missing
        if none could be found) and ``same_group``.
    """

    overall: float
    table: pd.DataFrame
    entities: pd.DataFrame
    runs: pd.DataFrame
    _n_groups: Any

    def __repr__(self) -> str:
        return report.stability_text(self, self._n_groups)


def dependence_test(fit: Fit) -> DependenceTest:
    _require_rows(fit, "dependence_test()")
    found = dependence(fit, fit.independence_pvalue)
    advice = report.dependence_advice(fit, found.pvalue)
    return DependenceTest(
        found.cd, found.mean_abs_correlation, found.pvalue, found.n_entities, advice
    )


def split_test(fit: Fit, share: Any, gap: Any) -> SplitTest:
    _require_rows(fit, "split_test()")
    if not fit.panel.n_grouped:
        raise IdentificationError("The model has no grouped term, so no groups to test.")
    gap = None if gap is None else integer("gap", gap, 0)
    given = bool(fit.given) and max(fit.layout.counts) > 1
    found = split(fit, proportion("share", share), gap, given=given)
    parts = pd.DataFrame([vars(part) for part in found.parts.values()], list(found.parts))
    best = parts.loc[parts["pvalue"].idxmin()]
    labels, entities = found.early.layout.labels, fit.sample.entities[found.entities]
    groups = fit.group_table(labels, np.ones(labels.shape, dtype=bool), entities)
    return SplitTest(
        float(best["statistic"]),
        min(float(best["pvalue"]) * len(parts), 1.0),
        parts.astype({"df": "Int64"})[["statistic", "df", "pvalue"]],
        groups if fit.sample.blocked else groups.astype(np.intp),
        pd.DataFrame({"early": _slopes(fit, found.early), "late": _slopes(fit, found.late)}),
        _span(fit, found.early_rows),
        _span(fit, found.late_rows),
    )


def stability(fit: Fit, reps: Any, n_jobs: Any, progress: Any, share: float = 1) -> Stability:
    check_workers(n_jobs, progress)
    found = runs.stability(fit, integer("reps", reps, 2), share, n_jobs, progress)

    def shown(counts: tuple[int, ...] | None) -> Any:
        return counts if fit.sample.blocked or counts is None else counts[0]

    same = pd.DataFrame([run.same for run in found], columns=fit.sample.entities)
    each = pd.DataFrame(
        {
            "change": [run.change.kind for run in found],
            "detail": [_detail(fit, run.change) for run in found],
            "n_groups": pd.array([shown(run.counts) for run in found], dtype=object),
            "same_group": same.mean(axis=1),
        }
    )
    by_kind = each.assign(same=[run.counts == fit.layout.counts for run in found])
    table = by_kind.groupby("change", sort=False).agg(
        runs=("same", "size"), same_n_groups=("same", "mean"), same_group=("same_group", "mean")
    )
    entities = same.groupby(each["change"], sort=False).mean().T.rename_axis(columns=None)
    entities = entities.assign(overall=entities.mean(axis=1))[fit.has_group]
    overall = float(table["same_group"].mean())
    return Stability(overall, table, entities, each, shown(fit.layout.counts))


def _require_rows(fit: Fit, name: str) -> None:
    if not fit.loss.raw_data:
        raise IdentificationError(
            f"{name} needs the entities' rows, which published estimates lack."
        )


def _slopes(fit: Fit, refit: Refit) -> pd.Series:
    """By term and group, without any grouped time effects."""
    n_slopes, values = len(fit.panel.grouped), {}
    for block, columns in enumerate(refit.layout.blocks):
        for column, where in zip(columns, refit.layout.positions(block).T, strict=True):
            if column < n_slopes:
                numbers = group_numbers(len(where))
                values[fit.sample.grouped[column]] = pd.Series(refit.estimated[where], numbers)
    return pd.concat(values, names=["term"]) if values else pd.Series(dtype=float)


def _span(fit: Fit, rows: Bools) -> tuple[Any, Any]:
    times = fit.data.index.time[fit.panel.rows[rows]]
    return fit.data.index.times[times.min()], fit.data.index.times[times.max()]


def _detail(fit: Fit, change: runs.Change) -> str:
    if change.kind == "entities":
        return listing(map(entity_name, fit.sample.entities[change.values]), 3)
    if change.kind == "periods":
        return report.span_text(_span(fit, np.isin(fit.panel.period, change.values)))
    return str(change.values[0])
