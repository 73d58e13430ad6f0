"""The results of least squares with grouped time effects."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from grouppanel._checks import count
from grouppanel._typing import Bools, Floats, Ints
from grouppanel.exceptions import IdentificationError
from grouppanel.grouping.structures.time_effects import CRITERIA, PathGrouping
from grouppanel.grouping.structures.time_effects.components import fit_path_mixture
from grouppanel.grouping.structures.time_effects.objective import PathLoss
from grouppanel.inference.covariance.base import MIN_CLUSTERS, Covariance, CovarianceChoice
from grouppanel.losses.identification import free_directions
from grouppanel.report import plots
from grouppanel.report.canvas import axes, colour, literal
from grouppanel.report.document import Block, number
from grouppanel.results.classify import classify
from grouppanel.results.coefficients import Facts
from grouppanel.results.grouped import Assignment
from grouppanel.results.linear import GroupedOLSResults
from grouppanel.results.pairwise import Comparisons
from grouppanel.results.rows import RawFit

_PERIODS_SHOWN = 20


class PathRawFit(RawFit):
    """A refit with grouped time effects."""

    @property
    def periods(self) -> pd.Index:
        data = self.data
        return data.index.times[np.concatenate([data.base_time, data.dummy_times])]

    def period_of(self, grouped: Floats) -> Ints:
        """Each row's position in ``periods``, from its grouped columns."""
        n_dummies = self.panel.grouped_dummies
        numbers = len(self.data.base_time) + np.arange(n_dummies)
        return (numbers @ grouped[-n_dummies:]).astype(np.intp)

    def members(self) -> tuple[Ints, Ints]:
        """How many entities each group has in each period, as (G, T) and for each row."""
        layout = self.refit.layout
        cells = self.panel.segments.expand(layout.labels[0]), self.period_of(self.panel.grouped)
        sizes = np.zeros((layout.counts[0], len(self.periods)), dtype=np.intp)
        np.add.at(sizes, cells, 1)
        return sizes, sizes[cells]

    def covariance(
        self, choice: CovarianceChoice, n_jobs: int, progress: bool | None
    ) -> Covariance:
        """Mended where the residuals say nothing on the noise in a time effect."""
        found, refit, panel = super().covariance(choice, n_jobs, progress), self.refit, self.panel
        if choice.kind == "driscoll-kraay":
            effects = refit.layout.dummies(panel)
            note = "The time effects get no errors, since each period's residuals sum to zero."
            matrix = np.where(effects | effects[:, None], np.nan, found.matrix)
            return replace(found, matrix=matrix, notes=(*found.notes, note))
        alone = self.members()[1] == 1
        if choice.kind in ("nonrobust", "bootstrap") or not alone.any():
            return found
        pieces = self.loss.sandwich(panel, refit, choice.options)
        variances = alone * panel.weights * refit.objective / refit.df_resid
        added = pieces.bread.T @ pieces.columns.gram(variances) @ pieces.bread
        # Where this replaces a variance that was put in for a zero, it must not count twice.
        mended = [j for j in found.substituted if added[j, j] > 0.5 * found.matrix[j, j]]
        kept = ~np.isin(np.arange(len(added)), mended)
        matrix = found.matrix * (kept & kept[:, None]) + added
        found = replace(found, substituted=tuple(j for j in found.substituted if kept[j]))
        note = (
            f"The errors use the pooled variance for {count(int(alone.sum()), 'row')} that a "
            "time effect fits exactly, the group having no other member in the period."
        )
        return replace(found, matrix=matrix, notes=(*found.notes, note))


class TimeEffectsResults(GroupedOLSResults):
    """The results of ``GroupedOLS.fit`` with ``time_effects="grouped"``."""

    _raw: PathRawFit

    def __init__(
        self,
        model: Any,
        assignment: Assignment,
        raw: PathRawFit,
        covariance: Covariance,
        grouping: PathGrouping | None,
    ) -> None:
        super().__init__(model, assignment, raw, covariance)
        self._grouping = grouping
        self._fit_converged &= grouping is None or grouping.converged

    @property
    def time_effects(self) -> pd.DataFrame:
        """The groups' paths, period by group; NaN where a group has no member.

        With entity effects each path is zero in the first period in which the group has one.
        """
        params = self._raw.refit.params
        return self._by_period([contrast @ params[where] for where, contrast in self._paths])

    @property
    def time_effects_bse(self) -> pd.DataFrame:
        """The standard errors of ``time_effects``."""
        matrix = self._covariance.matrix
        if self.cov_type == "bootstrap":  # it keeps no draws of what is undetermined
            matrix = self.cov_params().to_numpy()
        variances = [
            ((contrast @ np.nan_to_num(cov)) * contrast).sum(axis=1)
            + np.where(np.abs(contrast) @ np.isnan(np.diag(cov)) > 0, np.nan, 0)
            for contrast, cov in ((c, matrix[np.ix_(where, where)]) for where, c in self._paths)
        ]
        return self._by_period(np.sqrt(np.clip(variances, 0, None)))

    @property
    def group_params(self) -> pd.DataFrame:
        """The grouped slopes, group by term. The paths are in ``time_effects``."""
        return super().group_params.iloc[:, : self._n_slopes]

    @property
    def group_bse(self) -> pd.DataFrame:
        """Their standard errors, group by term."""
        return super().group_bse.iloc[:, : self._n_slopes]

    @property
    def membership(self) -> pd.DataFrame:
        """The probability of each group for each entity, under a t mixture around the paths."""
        if self._grouping is None:
            return super().membership
        found, loss = self._assignment, PathLoss(self._raw.panel)
        shares = fit_path_mixture(loss, found.labels[loss.order]).membership.T
        return pd.DataFrame(shares[loss.order.argsort()], found.entities, self._numbers)

    @property
    def selection(self) -> pd.DataFrame:
        """For each number of groups tried: the ``criterion`` (lowest wins), ``ssr`` and more."""
        if self._grouping is None or not self._grouping.columns:
            return super().selection
        index = pd.Index(self._grouping.counts, name="n_groups")
        return pd.DataFrame(self._grouping.columns, index).assign(chosen=index == self.n_groups)

    def classify(self, data: Any) -> pd.Series:
        """Assign entities to the fitted groups, each to the one with its least sum of squares.

        Parameters
        ----------
        data : DataFrame
            Rows of the new entities, with the outcome and the regressors. Only periods in which
            every group has a time effect are used.

        Returns
        -------
        pandas.Series
        """
        new = self.model._read_entities(data)
        usable = np.asarray(self._known.all(axis=0))[self._raw.period_of(new.panel.grouped)]
        if not usable.all():
            lost = {**new.lost, "a period that some group lacks": int((~usable).sum())}
            new = replace(new, panel=new.panel.where(usable), lost=lost)
        # In these periods the paths are known, even where params lacks their base.
        refit, design = self._raw.refit, copy.copy(self._raw.refit.design)
        design.estimable = design.estimable | refit.layout.dummies(self._raw.panel)
        return classify(replace(self._raw, refit=replace(refit, design=design)), new)

    def plot_time_effects(self, ax: Any = None, *, alpha: float | None = 0.05) -> Any:
        """Plot each group's path.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        alpha : float or None
            0.05 gives pointwise 95% bands, which treat the groups as known; None gives no bands.

        Returns
        -------
        matplotlib.axes.Axes
        """
        paths, sizes = self.time_effects, self.group_sizes
        margins = None if alpha is None else self._critical_value(alpha) * self.time_effects_bse
        ax, when = axes(ax), paths.index
        if isinstance(when, pd.PeriodIndex):
            when = when.to_timestamp()
        if when.dtype.kind not in "iufM":
            ticks = np.arange(len(when))[:: 1 + len(when) // 6]
            ax.set_xticks(ticks, [literal(label) for label in when[ticks]])
            when = pd.RangeIndex(len(when))
        elif when.dtype.kind in "iu":
            ax.xaxis.get_major_locator().set_params(integer=True)
        for group, path in paths.items():
            label = f"Group {group} ({count(int(sizes[group]), 'entity')})"
            ax.plot(when, path, ".-", color=colour(group), label=label)
            if margins is not None:
                low, high = path - margins[group], path + margins[group]
                ax.fill_between(when, low, high, color=colour(group), alpha=0.15, linewidth=0)
        ax.set_xlabel(literal(paths.index.name))
        ax.set_ylabel(f"Time effect on {literal(self._raw.data.outcome_name)}")
        bands = "" if alpha is None else f" with {1 - alpha:.0%} bands, given the groups"
        ax.set_title(f"Grouped time effects{bands}")
        ax.legend()
        return ax

    def plot_coefficients(self, terms: Any = None, *, alpha: float = 0.05, ax: Any = None) -> Any:
        """Plot the coefficients with their confidence intervals.

        Parameters
        ----------
        terms : str or list of str, optional
            By default the slopes, if there are any.
        alpha : float
            0.05 gives 95% intervals.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        slopes = [*self.group_params.columns, *self._raw.data.names["common"]] or None
        return super().plot_coefficients(slopes if terms is None else terms, alpha=alpha, ax=ax)

    def plot_selection(self, *, ax: Any = None) -> Any:
        """Plot the criterion that chose the number of groups.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        name = self._grouping.procedure.criterion if self._grouping else None
        return plots.selection(self.selection, name or "", ax)

    @property
    def _n_slopes(self) -> int:
        return len(self._assignment.terms) - self._raw.panel.grouped_dummies

    @cached_property
    def _paths(self) -> list[tuple[Ints, Floats]]:
        """For each group, where its dummies are, and the (T, dummies) map to its path."""
        base, paths = len(self._raw.data.base_time), []
        for positions, sizes in zip(self._positions, self._raw.members()[0], strict=True):
            levels = np.eye(len(sizes))[:, base:]
            paths.append(
                (positions[self._n_slopes :], levels - base * levels[np.argmax(sizes > 0)])
            )
        return paths

    @cached_property
    def _known(self) -> Bools:
        """(G, T): the points of the paths that the data determine."""
        design = self._raw.refit.design
        free = free_directions(design)
        return (self._raw.members()[0] > 0) & np.array(
            [
                np.linalg.norm(contrast @ free[where], axis=1)
                <= 1e-6 * np.linalg.norm(contrast / design.lengths[where], axis=1)
                for where, contrast in self._paths
            ]
        )

    def _by_period(self, values: Any) -> pd.DataFrame:
        values = np.where(self._known, values, np.nan)
        return pd.DataFrame(values.T, self._raw.periods, self._numbers)

    def _restrictions(self, r_matrix: Any) -> tuple[Floats, Floats, Floats]:
        effect, null, cov = super()._restrictions(r_matrix)
        if self.cov_type == "driscoll-kraay":
            import patsy

            used = patsy.DesignInfo(list(self.params.index)).linear_constraint(r_matrix).coefs
            if self.bse[used.any(axis=0)].hasnans:
                raise IdentificationError(
                    "Time effects have no Driscoll-Kraay errors. Use another cov_type."
                )
        return effect, null, cov

    @property
    def _comparisons(self) -> Comparisons:
        select = None if self._grouping is None else _refuse_selection
        return Comparisons(self, self._positions, self._assignment.terms, select, self._n_slopes)

    def _compute_estimates(self) -> NoReturn:
        raise IdentificationError(
            "With grouped time effects no entity has estimates of its own, since its own time "
            "effects would fit every row. See time_effects, membership and selection."
        )

    def _title(self) -> str:
        return "Grouped Fixed Effects Results"

    def _grouping_facts(self) -> Facts:
        facts = super()._grouping_facts()
        return facts if self._grouping is None else [("Grouping:", "k-means"), *facts[1:]]

    def _effect_facts(self) -> Facts:
        facts = super()._effect_facts()
        return facts if self._raw.data.intercept else [("Intercept:", "in the paths"), *facts[1:]]

    def _blocks(self, alpha: float) -> list[Block]:
        blocks = super()._blocks(alpha)
        for g in range(self.n_groups):
            blocks[g] = replace(blocks[g], cells=blocks[g].cells.iloc[: self._n_slopes])
        paths, errors = self.time_effects, self.time_effects_bse
        shown = np.unique(np.linspace(0, len(paths) - 1, _PERIODS_SHOWN).round().astype(int))
        cells = pd.DataFrame(
            {
                f"Group {g}": list(map(_cell, paths[g].iloc[shown], errors[g].iloc[shown]))
                for g in paths
            },
            paths.index[shown].map(str).rename(str(paths.index.name)),
        )
        caption = "Standard errors in parentheses."
        if self._raw.data.intercept:
            caption += " Each path is relative to the group's first period."
        if len(shown) < len(paths):
            caption += f" {len(shown)} of {len(paths):,} periods; results.time_effects has all."
        return [*blocks, Block("Time effects", cells, caption)]

    def _grouping_notes(self) -> list[str]:
        grouping = self._grouping
        if grouping is None:
            return []
        if grouping.procedure.criterion is None:
            return ["The number of groups was given."]
        tried = self.selection["criterion"].sort_values(kind="stable")
        note = f"The number of groups was chosen from 1 to {tried.index.max()} by "
        note += CRITERIA[grouping.procedure.criterion]
        if len(tried) > 1 and np.isfinite(tried.iloc[1]):
            note += f"; next best was {tried.index[1]}, by {tried.iloc[1] - tried.iloc[0]:.3g}"
        if self.n_groups == tried.index.max() > 1:
            note += ". That is the most tried, so more may fit better"
        return [note + "."]

    def _notes(self) -> list[str]:
        notes, sizes = super()._notes(), self._raw.members()[0]
        if few := int(((sizes > 0) & (sizes < MIN_CLUSTERS)).sum()):
            notes.append(
                f"Fewer than {MIN_CLUSTERS} entities inform {count(few, 'time effect')}, whose "
                "errors are therefore unreliable."
            )
        if self._grouping is not None and self.n_groups > 1:
            notes.append(
                "Estimated groups differ even when the entities do not."
                if self.cov_type == "bootstrap"
                else "Standard errors and p-values treat the groups as known. In a short panel "
                "misclassification makes the errors too small, and may bias the estimates."
            )
        return notes


def _cell(value: float, error: float) -> str:
    if np.isnan(value):
        return "."
    return number(value, 3) + (f" ({number(error, 3)})" if error > 0 else "")


def _refuse_selection(pair: tuple[int, int], terms: Ints, conditioning: str) -> NoReturn:
    raise IdentificationError(
        "A selective test needs each entity's own estimates and noise, and with grouped time "
        "effects an entity's own path fits its rows exactly. To test grouped slopes, find the "
        "groups on the early periods and pass them as groups= to a fit on the later ones, leaving "
        "a gap if errors are serially correlated. results.selection shows whether one group is "
        "enough, and cov_type='bootstrap' gives errors that allow for the grouping."
    )
