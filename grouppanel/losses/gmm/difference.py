"""Arellano and Bond's difference GMM."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.data.panel import Layout, Panel
from grouppanel.data.segments import Segments
from grouppanel.estimates.entity import Estimates
from grouppanel.exceptions import IdentificationError
from grouppanel.formula.lagged_levels import InstrumentColumns
from grouppanel.losses.base import Refit, Sandwich
from grouppanel.losses.gmm.loss import GMMLoss
from grouppanel.losses.gmm.moments import Moments


@dataclass(frozen=True, eq=False, kw_only=True)
class DifferenceGMMLoss(GMMLoss):
    """u'Z (Z'HZ)^-1 Z'u in first differences, with lagged levels among the instruments Z.

    One entity cannot support an instrument for each period and lag. Its own estimate uses a few
    collapsed lags, in forward orthogonal deviations, whose errors are uncorrelated.
    """

    columns: InstrumentColumns

    # As in Arellano and Bond's tables, plm and Stata.
    linear_corrections = cluster_correction = use_t = False

    def estimates(self, panel: Panel) -> Estimates:
        loss, levels = self.by_entity(panel)
        try:
            return loss.estimates(levels)
        except IdentificationError:
            raise IdentificationError(
                "Too few periods for the entities' own estimates, on which the grouping rests: "
                "no entity's lags vary enough to determine the endogenous regressors. Give the "
                "groups with groups=, fit n_groups=1, or use a longer panel."
            ) from None

    def controlled_estimates(self, panel: Panel) -> None:
        """Lagged levels move with earlier errors, which a control function does not allow."""

    def refit(self, panel: Panel, layout: Layout) -> Refit:
        """b = (X'ZWZ'X)^-1 X'ZWZ'y, with W = (Z'HZ)^-1 and Z interacted with the groups."""
        return self.solve(panel, layout).refit(1)

    def sandwich(self, panel: Panel, refit: Refit, options: Mapping[str, Any]) -> Sandwich:
        """A differenced error has twice the variance of one in levels."""
        variance = refit.objective / max(refit.df_resid, 1) / 2
        return self.solve(panel, refit.layout, refit.design).sandwich(1, variance)

    def entity_losses(self, panel: Panel, offset: Floats) -> Floats:
        loss, levels = self.by_entity(replace(panel, y=panel.y - offset))
        return loss.entity_losses(levels, np.zeros(levels.n_rows))

    def moments(self, panel: Panel, labels: Ints, *, plain: bool = False) -> Moments:
        assert panel.instruments is not None
        few, columns = self._grouped_instruments(panel), self.columns
        lags = panel.instruments[columns.n_ordinary + columns.n_grouping :]
        others = few[: len(few) - columns.n_grouping]
        by_period = np.pad(columns.by_period, (len(others), 0))
        common = panel.common[~self.common_endogenous]
        grouped = np.concatenate([others, lags])
        return Moments(panel, labels, grouped, common, by_period, differenced=not plain)

    def by_entity(self, panel: Panel) -> tuple[GMMLoss, Panel]:
        """The differences summed up again, with an intercept for each unbroken run of periods.

        2SLS there equals 2SLS in forward orthogonal deviations, and the effects stay codes.
        """
        assert panel.instruments is not None
        runs, columns = _Runs(panel), self.columns
        ordinary, lags = np.split(
            panel.instruments[: columns.n_ordinary + columns.n_grouping], [columns.n_ordinary]
        )
        instruments = np.vstack([runs.for_differences(ordinary), runs.for_deviations(lags)])
        weights, effects = panel.weights[runs.source], panel.effects
        if effects is not None:
            now, before = np.split(effects.take(runs.source).codes, 2)
            codes = np.where(runs.first, before, now)
            effects = replace(effects, codes=codes, signs=effects.signs[: len(codes)])
        levels = replace(
            panel,
            y=runs.summed(panel.y[None])[0],
            grouped=runs.summed(panel.grouped),
            common=runs.summed(panel.common),
            individual=np.vstack([runs.intercepts(), runs.summed(panel.individual)]),
            weights=weights,
            segments=runs.entities,
            period=panel.period[runs.source] - runs.first,
            rows=panel.rows[runs.source],
            # So that the weights leave each instrument's sum over a run at zero.
            instruments=instruments * runs.entities.expand(runs.entities.mean(weights)) / weights,
            effects=effects,
        )
        endogenous = self.grouped_endogenous, self.common_endogenous
        return GMMLoss(*endogenous, False, self.weight_matrix), levels

    def _grouped_instruments(self, panel: Panel) -> Floats:
        every = super()._grouped_instruments(panel)
        return every[: len(every) - len(self.columns.by_period)]


class _Runs:
    """The m + 1 levels behind each run of m consecutive differences.

    Attributes
    ----------
    first : (levels,)
        Those that begin a run.
    source : (levels,)
        The difference that ends at each level, or that begins at a first one.
    """

    def __init__(self, panel: Panel) -> None:
        begins = panel.segments.gaps(panel.period) != 1
        self.source: Ints = np.repeat(np.arange(panel.n_rows), 1 + begins)
        self.first: Bools = np.append(np.diff(self.source) == 0, False)
        self.entities = Segments(panel.segments.sum(1 + begins))
        self._runs = Segments(np.diff(np.flatnonzero(self.first), append=len(self.first)))

    def intercepts(self) -> Floats:
        """(most runs, levels): a dummy for an entity's first run, one for its second, and so on."""
        run = self._runs.entity
        run = run - self.entities.expand(run[self.entities.starts])
        return 1.0 * (run == np.arange(run.max() + 1)[:, None])

    def summed(self, differences: Floats) -> Floats:
        """(m, levels): from zero in each run."""
        levels, runs = self._placed(differences), self._runs
        for step in range(2, runs.sizes.max()):
            rows = runs.starts[runs.sizes > step] + step
            levels[:, rows] += levels[:, rows - 1]
        return levels

    def for_differences(self, z: Floats) -> Floats:
        """(m, levels): v with v'u = sum_t z_t (u_t - u_(t-1))."""
        placed = self._placed(z)
        return placed - np.roll(placed, -1, axis=1)

    def for_deviations(self, z: Floats) -> Floats:
        """(m, levels): v with v'u = sum_t z_t (r / (r + 1))^(1/2) (u_(t-1) - mean(u_t, ...)).

        The mean is over the r errors from t to the end of the run.
        """
        runs = self._runs
        later = (runs.expand(runs.starts + runs.sizes) - np.arange(runs.n_rows))[~self.first]
        z = z * np.sqrt(later / (later + 1))
        return np.roll(self._placed(z), -1, axis=1) - self.summed(z / later)

    def _placed(self, differences: Floats) -> Floats:
        return np.where(self.first, 0.0, differences.take(self.source, axis=1))
