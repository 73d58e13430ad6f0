"""Grouped least squares."""

import pandas as pd

from grouppanel.grouping.structures.time_effects import GroupedTimeEffects
from grouppanel.inference.covariance.registry import TimeEffectRules
from grouppanel.models._docs import shared_docs
from grouppanel.models.base import GroupedModel
from grouppanel.results.by_model.linear import GroupedOLSResults
from grouppanel.results.by_model.time_effects import TimeEffectsResults
from grouppanel.sample.estimation import EstimationSample
from grouppanel.sample.reader import Specification


@shared_docs
class GroupedOLS(GroupedModel[GroupedOLSResults]):
    """A linear panel regression whose coefficients differ between unknown groups of entities.

    Parameters
    ----------
    {formula}
    {roles}

    References
    ----------
    Wan, Sun and Xu. Conditional selective inference for the selected groups in panel data.

    Examples
    --------
    >>> import grouppanel as gp
    >>> sample = gp.simulate.linear(60, 25, seed=1)
    >>> gp.GroupedOLS("y ~ x1 + x2", sample.data, entity="entity", time="time").fit().n_groups
    3
    """

    _results_type = GroupedOLSResults

    def _read(self, spec: Specification, frame: pd.DataFrame) -> EstimationSample:
        sample = super()._read(spec, frame)
        if sample.panel.grouped_dummies:
            self._structure_type, self._rules = GroupedTimeEffects, TimeEffectRules()
            self._results_type = TimeEffectsResults
        return sample
