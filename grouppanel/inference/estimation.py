"""A refit with all that inference needs to know of how it came about."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from grouppanel._typing import Bools, Floats
from grouppanel.data.panel import Layout, Panel
from grouppanel.estimates.entity import Estimates
from grouppanel.estimates.scatter import within_scatter
from grouppanel.grouping.structures.base import Grouping, Structure
from grouppanel.losses.base import Estimator, Loss, Refit
from grouppanel.population.candidates import FittedModel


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
    def mixture(self) -> FittedModel:
        """The model of the entity estimates with the fit's groups."""
        return self.structure.mixture(self.layout)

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
