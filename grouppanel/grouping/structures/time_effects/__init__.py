"""Bonhomme and Manresa's grouped fixed effects, which are found from the rows."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from grouppanel import tuning
from grouppanel._checks import integer, keywords, one_of
from grouppanel._typing import Counts, Floats, Ints
from grouppanel.data.panel import Layout, Panel
from grouppanel.estimates.entity import Estimates
from grouppanel.exceptions import IdentificationError, OptionError
from grouppanel.grouping import local_search
from grouppanel.grouping.settings import Settings
from grouppanel.grouping.structures.base import Grouping, Structure
from grouppanel.grouping.structures.time_effects.components import mixture_of_residuals
from grouppanel.grouping.structures.time_effects.objective import TimeEffectsObjective
from grouppanel.losses.base import Loss
from grouppanel.population.any_shape import by_gaps, with_shape
from grouppanel.population.candidates import candidates
from grouppanel.population.of_estimates import Population
from grouppanel.population.of_paths import PathModel, coordinates
from grouppanel.population.selection import KINDS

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
        found = self._optima
        rows, criterion_converged = self._criterion() if self.criterion_name else ({}, True)
        best = found[int(np.argmin([row["criterion"] for row in rows.values()])) if rows else 0]
        layout = Layout.of(best.labels[0, self.objective.order.argsort()], self.panel.n_grouped)
        settled = criterion_converged and all(run.converged for run in found)
        informed = self.objective.informed
        return Grouping(layout, informed, best.converged, rows, {"optimum": best}, settled)

    @cached_property
    def population(self) -> Population:
        """The entities' ``coordinates``, beside the exact groups that fit best."""
        estimates = self._coordinates[0].take(self.objective.order.argsort())
        return Population.of(estimates, (np.arange(estimates.n_terms),))

    def membership(self, layout: Layout, model: object) -> Floats:
        return self.path_model(layout).chances

    def path_model(self, layout: Layout) -> PathModel:
        """Of exact groups, with the panel's own order of entities."""
        order = self.objective.order
        found = mixture_of_residuals(self.objective, layout.labels[0, order])
        rows = self.objective.panel.segments.take(order.argsort())[1]
        return replace(found, chances=found.chances[order.argsort()], resid=found.resid[:, rows])

    @cached_property
    def _optima(self) -> list[local_search.Optimum]:
        (n_groups,), most = self.settings.n_groups, self.settings.max_groups[0]
        most = max(1, min(most, self.panel.n_entities // 2))
        return [self._search(g) for g in ([n_groups] if n_groups else range(1, most + 1))]

    @cached_property
    def _sizes(self) -> tuple[Ints, Ints]:
        """For each candidate: its coefficients, and the degrees of freedom that it leaves."""
        sizes = np.array([self.objective.n_coefficients(run.labels[0]) for run in self._optima])
        return sizes, self.panel.n_rows - self.objective.basis.active.sum() - sizes

    @cached_property
    def _exact(self) -> tuple[list[PathModel], Floats]:
        """The candidates without scatter, and their -2 log L + (K + G) log N."""
        models = [mixture_of_residuals(self.objective, run.labels[0]) for run in self._optima]
        (sizes, residual_df), counts = self._sizes, [len(model.resid) for model in models]
        cost = (sizes + tuning.SHARE_PENALTY * np.array(counts)) * np.log(self.panel.n_entities)
        return models, np.where(residual_df > 0, [m.deviance for m in models] + cost, np.inf)

    @cached_property
    def _coordinates(self) -> tuple[Estimates, int]:
        models, bic = self._exact
        return coordinates(self.objective.panel, models[bic.argmin()])

    def _search(self, n_groups: int) -> local_search.Optimum:
        settings, n_rounds = self.settings, self.n_rounds
        if n_rounds is None:
            step = self.panel.n_rows + 10 * self.panel.n_entities
            quick = self.criterion_name and not settings.thorough  # for a verdict alone
            n_rounds = _ROUNDS[0] if quick else int(np.clip(_WORK / (step * n_groups), *_ROUNDS))
        objective = self.objective.with_groups(n_groups)
        return local_search.search(objective, settings.n_starts, n_rounds, settings.seed, _PATIENCE)

    def _criterion(self) -> tuple[dict[Counts, dict[str, float]], bool]:
        """The rows of ``results.selection``, and whether their models converged."""
        ssr, converged = np.array([max(run.loss, 0) for run in self._optima]), True
        if self.criterion_name == "ic":
            columns = {"criterion": self._their_bic(ssr), "ssr": ssr}
        else:
            models, bic = self._exact[0], self._with_scatter()
            values = bic[0]
            if bic.min() < values.min():  # scatter counts where it wins; a continuum as one group
                values = np.append(min(bic[0, 0], bic[2].min()), bic[:2, 1:].min(axis=0))
            columns = {"criterion": values, "ssr": ssr}
            columns["autocorrelation"] = np.array([model.rho for model in models])
            columns |= dict(zip(KINDS, bic, strict=True))
            converged = all(model.converged for model in models)
        rows = [{name: column[c] for name, column in columns.items()} for c in range(len(ssr))]
        return {(g,): row for g, row in enumerate(rows, 1)}, converged

    def _their_bic(self, ssr: Floats) -> Floats:
        """(SSR + s^2 (K + N) log n) / n for K coefficients, with s^2 from the largest G."""
        (sizes, residual_df), n_rows, n = self._sizes, self.panel.n_rows, self.panel.n_entities
        if residual_df[-1] <= n:
            raise IdentificationError(
                f"criterion='ic' takes its error variance from the fit with {len(ssr)} groups, "
                "which leaves no degrees of freedom. Lower max_groups, or give n_groups."
            )
        variance = max(ssr[-1], self.objective.tolerance) / (residual_df[-1] - n)
        return (ssr + variance * (sizes + n) * np.log(n_rows)) / n_rows

    def _with_scatter(self) -> Floats:
        """(kinds, candidates): scatter gains on the best exact groups what it does in coordinates.

        Each direction beyond those that the groups span pays for its loadings too.
        """
        exact, n = self._exact[1], self.panel.n_entities
        bic, best = np.vstack([exact, np.full((2, len(exact)), np.inf)]), int(exact.argmin())
        if not np.isfinite(exact[best]) or n < 3:
            return bic
        population, order = self.population, self.objective.order.argsort()
        labels = [run.labels[0, order][population.members] for run in self._optima]
        found = np.ones(1, dtype=bool)
        partitions = [((g + 1,), labels[g][None, None], found) for g in range(best + 1)]
        fits = candidates(population, population.estimates.params[None], partitions)
        own = np.array([[fit.bic[kind][0] for fit in fits] for kind in KINDS])
        k, size = population.estimates.n_terms, self._coordinates[1]
        loadings = max(k - best, 0) * (size - k) * np.log(n)
        offset = exact[best] - own[0, best] + loadings
        bic[1:, : best + 1] = own[1:] + offset
        return by_gaps(population, with_shape(population, bic - offset, labels), labels) + offset
