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
        if found.verdict == "groups" or of_rows.damped(self.loss, panel):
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

    @cached_property
    def best_model(self) -> Posterior:
        """The one that ``selection`` chose."""
        structure, (counts, kind) = self._default, self.selection.best
        layout = self.layout if structure is self.structure else structure.grouping.layout
        layout = layout if counts == layout.counts else structure.regroup(counts)
        own = layout is self.layout and kind == "exact" and self.selected
        return self.model if own else structure.model(layout, kind)

    @cached_property
    def _default(self) -> Structure:
        """The fit's own search if the default criterion ruled it, and otherwise the default one."""
        own, settings = self.structure, self.structure.settings
        if not own.estimates.has_variance or len(own.members) < 3:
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
        estimates, panel = self.structure.estimates, self.panel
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
