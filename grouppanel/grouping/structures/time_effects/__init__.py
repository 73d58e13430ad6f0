"""Bonhomme and Manresa's grouped fixed effects, which are found from the rows."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from grouppanel import tuning
from grouppanel._checks import integer, keywords, one_of
from grouppanel._typing import Counts, Floats, Ints
from grouppanel.data.panel import Layout, Panel
from grouppanel.exceptions import IdentificationError, OptionError
from grouppanel.grouping import local_search
from grouppanel.grouping.settings import Settings
from grouppanel.grouping.structures.base import Grouping, Structure
from grouppanel.grouping.structures.time_effects.components import mixture_of_residuals
from grouppanel.grouping.structures.time_effects.objective import TimeEffectsObjective
from grouppanel.losses.base import Loss

_CRITERIA = {
    "mixture": "the BIC of a mixture of the entities' residual paths",
    "ic": "Bonhomme and Manresa's BIC",
}
# With these the search reaches the optima that Bonhomme and Manresa report for their democracy
# panel. A larger panel gets fewer rounds, so that the time stays in proportion.
_ROUNDS = (2, 60)
_PATIENCE = 25
_WORK = 450_000  # our limit on rounds times groups times the cost of one step, in rows


class GroupedTimeEffects(Structure):
    """Minimises sum_it (y_it - x_it' b_(g_i) - a_(g_i, t))^2 over the groups g_i, b and a."""

    from_entity_estimates = False
    why_no_test = (
        "A selective test needs each entity's own estimates and noise, and with grouped time "
        "effects an entity's own path fits its rows exactly. Use split_test(), which "
        "finds the groups in the early periods and compares them in the late ones. "
        "cov_type='bootstrap' gives errors that allow for the grouping."
    )

    def __init__(
        self, settings: Settings, loss: Loss, panel: Panel, blocks: Mapping[str, Ints]
    ) -> None:
        super().__init__(settings, loss, panel, blocks)
        for name, allowed in (("method", ("kmeans",)), ("criterion", tuple(_CRITERIA))):
            value = getattr(settings, name)
            if value is not None and str(value).lower() not in allowed:
                raise OptionError(
                    f"{name}={value!r} does not suit time_effects='grouped', where no entity has "
                    f"estimates of its own. Use {' or '.join(map(repr, allowed))}."
                )
        given = keywords(
            "method_kwds", settings.method_kwds, ("n_rounds",), "time_effects='grouped'"
        )
        n_rounds = integer("n_rounds", given["n_rounds"], 0) if given else None
        self.n_rounds = n_rounds if settings.refine else 0
        if None in settings.n_groups:
            self.criterion_name = one_of("criterion", settings.criterion, _CRITERIA)
            self.criterion_label = _CRITERIA[self.criterion_name]

    @cached_property
    def objective(self) -> TimeEffectsObjective:
        return TimeEffectsObjective(self.panel)

    def search(self) -> Grouping:
        panel, (n_groups,) = self.panel, self.settings.n_groups
        most = max(1, min(self.settings.max_groups[0], panel.n_entities // 2))
        found = [self._search(g) for g in ([n_groups] if n_groups else range(1, most + 1))]
        rows, criterion_converged = self._criterion(found) if self.criterion_name else ({}, True)
        winner = int(np.argmin([row["criterion"] for row in rows.values()])) if rows else 0
        layout = Layout.of(found[winner].labels[0, self.objective.order.argsort()], panel.n_grouped)
        best, settled = found[winner], criterion_converged and all(run.converged for run in found)
        informed = self.objective.informed
        return Grouping(layout, informed, best.converged, rows, {"optimum": best}, settled)

    def membership(self, layout: Layout, model: object) -> Floats:
        order = self.objective.order
        fit, _ = mixture_of_residuals(self.objective, layout.labels[0, order])
        return fit.membership[0].T[order.argsort()]

    def _search(self, n_groups: int) -> local_search.Optimum:
        settings, n_rounds = self.settings, self.n_rounds
        if n_rounds is None:
            step = self.panel.n_rows + 10 * self.panel.n_entities
            n_rounds = int(np.clip(_WORK / (step * n_groups), *_ROUNDS))
        objective = self.objective.with_groups(n_groups)
        return local_search.search(objective, settings.n_starts, n_rounds, settings.seed, _PATIENCE)

    def _criterion(
        self, found: list[local_search.Optimum]
    ) -> tuple[dict[Counts, dict[str, float]], bool]:
        """For G = 1, 2, ... with K coefficients, and whether it converged.

        Their BIC is (SSR + s^2 (K + N) log n) / n, with s^2 from the largest G. That of the
        mixture is -2 log L + (K + G) log N.
        """
        objective, n_rows, n_entities = self.objective, self.panel.n_rows, self.panel.n_entities
        labels, counts = [run.labels[0] for run in found], np.arange(1, len(found) + 1)
        ssr = np.array([max(run.loss, 0) for run in found])
        sizes = np.array([objective.n_coefficients(one) for one in labels])
        residual_df, converged = n_rows - objective.basis.active.sum() - sizes, True
        if self.criterion_name == "ic":
            if residual_df[-1] <= n_entities:
                raise IdentificationError(
                    f"criterion='ic' takes its error variance from the fit with {len(found)} "
                    "groups, which leaves no degrees of freedom. Lower max_groups, or give "
                    "n_groups."
                )
            variance = max(ssr[-1], objective.tolerance) / (residual_df[-1] - n_entities)
            values = (ssr + variance * (sizes + n_entities) * np.log(n_rows)) / n_rows
            columns = {"criterion": values, "ssr": ssr}
        else:
            fits, rho = zip(*(mixture_of_residuals(objective, one) for one in labels), strict=True)
            values = np.array([fit.deviance[0] for fit in fits])
            values += (sizes + tuning.SHARE_PENALTY * counts) * np.log(n_entities)
            values[residual_df <= 0] = np.inf
            columns = {"criterion": values, "ssr": ssr, "autocorrelation": np.array(rho)}
            converged = all(fit.converged[0] for fit in fits)
        rows = [{name: column[g - 1] for name, column in columns.items()} for g in counts]
        return {(g,): row for g, row in enumerate(rows, 1)}, converged
