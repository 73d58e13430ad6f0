"""A refit with all that inference needs to know of how it came about."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from grouppanel._typing import Bools, Floats
from grouppanel.data.feedback import functions_of_time
from grouppanel.data.panel import Layout, Panel
from grouppanel.estimates.entity import Estimates
from grouppanel.estimates.scatter import within_scatter
from grouppanel.exceptions import IdentificationError
from grouppanel.grouping.settings import DEFAULT_MAX_GROUPS, DEFAULT_STARTS
from grouppanel.grouping.structures.base import Grouping, Structure
from grouppanel.losses.base import Estimator, Loss, Refit
from grouppanel.population import of_rows
from grouppanel.population.candidates import bic_with_light_tails
from grouppanel.population.of_estimates import Population
from grouppanel.population.posterior import Posterior
from grouppanel.population.selection import Selection


@dataclass(frozen=True)
class Estimation:
    """The groups that a structure found, and the estimator's fit to the rows given them."""

    structure: Structure
    grouping: Grouping
    estimator: Estimator
    refit: Refit

    @property
    def loss(self) -> Loss:
        return self.structure.loss

    @property
    def panel(self) -> Panel:
        return self.structure.panel

    @property
    def layout(self) -> Layout:
        """The groups, numbered as the results show them."""
        return self.refit.layout

    @property
    def selected(self) -> bool:
        """Whether the data divided the entities."""
        return self.structure.estimated and max(self.layout.counts) > 1

    @cached_property
    def assigned(self) -> Bools:
        """(B, N): False for entities whose rows are in the fit, but which have no group."""
        single = (np.array(self.layout.counts) == 1) & self.structure.estimated
        return self.grouping.informed | single[:, None]

    @cached_property
    def model(self) -> Posterior:
        """The model of the population with the fit's number of groups."""
        return self.structure.model(self.layout)

    @cached_property
    def selection(self) -> Selection:
        """The candidates of the default criterion, which give both its choice and the verdict."""
        structure, panel = self._default, self.panel
        found, one = Selection.of(structure.grouping.candidates), (1,) * len(structure.blocks)
        if found.verdict == "groups" or of_rows.damped(self.loss, panel) or panel.grouped_dummies:
            return found
        # Two more ways to have one group. Without light tails, no differences could lose by its
        # tails alone. And entities with the same columns differ in precision by being erratic.
        found = found.with_rival(one, "exact", bic_with_light_tails(structure.population, "none"))
        if self.loss.raw_data and functions_of_time(panel.grouped, panel).all():
            bic = bic_with_light_tails(structure.population, "proportional")
            found = found.with_rival(one, "continuum", bic)
        return found

    @property
    def verdict(self) -> str | None:
        """None where nothing measures the entities' own noise."""
        try:
            return self.selection.verdict
        except IdentificationError:
            return None

    @property
    def has_own_noise(self) -> bool:
        """Whether the entities' differences can be judged against it."""
        own = self.structure
        if self.panel.grouped_dummies:
            return self.panel.n_entities >= 4 and self.refit.df_resid > 0
        return own.estimates.has_variance and len(own.members) >= 3

    @property
    def population(self) -> Population:
        """The entities' own estimates; or with grouped time effects, their paths' coordinates."""
        return (self._default if self.panel.grouped_dummies else self.structure).population

    @property
    def gap_pvalue(self) -> float:
        """Against one hump; with blocks, in every block."""
        return min(gap.pvalue for gap in self.population.gaps)

    @property
    def best_layout(self) -> Layout:
        """The groups of the default criterion."""
        return self.layout if self._default is self.structure else self._default.grouping.layout

    @cached_property
    def best_model(self) -> Posterior:
        """The one that ``selection`` chose. Paths have none for single entities' coefficients."""
        self.structure.require_estimates()
        structure, (counts, kind), layout = self._default, self.selection.best, self.best_layout
        layout = layout if counts == layout.counts else structure.regroup(counts)
        own = layout is self.layout and kind == "exact" and self.selected
        return self.model if own else structure.model(layout, kind)

    @cached_property
    def _default(self) -> Structure:
        """The fit's own search if the default criterion ruled it, and otherwise the default one."""
        own, settings = self.structure, self.structure.settings
        if not self.has_own_noise:
            raise IdentificationError(
                "Differences between entities are judged against the noise of their own estimates, "
                "which needs at least three entities with more rows than coefficients."
            )
        most = tuple(max(k * own.estimated, DEFAULT_MAX_GROUPS) for k in self.layout.counts)
        if own.criterion_name == "mixture" and not any(settings.n_groups):
            # Under a low limit, more groups than it allows would pass for a continuum.
            found = Selection.of(own.grouping.candidates)
            below = np.less(found.n_groups, settings.max_groups).all()
            if min(settings.max_groups) >= DEFAULT_MAX_GROUPS or below and found.best[1] == "exact":
                return own
        return own.again(
            n_groups=(None,) * len(own.blocks),
            max_groups=most,
            method=None,
            method_kwds=None,
            criterion="mixture",
            refine=True,
            n_starts=DEFAULT_STARTS,
            thorough=False,
        )

    @cached_property
    def entity_estimates(self) -> Estimates:
        """Those that results show: beside the fitted time effects, if there are any."""
        panel = self.panel
        if panel.grouped_dummies and len(panel.grouped):
            slopes = self.refit.params[self.layout.slots()[:, : len(panel.grouped)]]
            rest = self.refit.shared_part(panel, np.arange(panel.n_entities))
            rest = rest - panel.segments.dot(panel.grouped, slopes)
            loss, own = self.loss.holding(replace(panel, grouped_effects=None), "common", rest)
            return loss.estimates(own)
        estimates = self.structure.estimates
        if panel.effects is None:
            return estimates
        loss, panel = self.loss.holding(panel, "common", self.refit.common_part(panel))
        beside = loss.estimates(panel)
        params = estimates.in_working_units(beside.in_user_units(beside.params))
        return within_scatter(replace(estimates, params=params))

    @cached_property
    def entity_params(self) -> Floats:
        """(N, p): in the user's units, and NaN where an entity's rows determine none."""
        estimates = self.entity_estimates
        return np.where(estimates.determined(), estimates.in_user_units(estimates.params), np.nan)
