"""What the results of least squares with grouped time effects add."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.data.panel import Panel
from grouppanel.exceptions import IdentificationError
from grouppanel.losses.identification import free_directions
from grouppanel.report import time_effects as report
from grouppanel.report.labels import Labels
from grouppanel.report.plots import curves
from grouppanel.report.summary import Outline
from grouppanel.results.by_model.linear import GroupedOLSResults
from grouppanel.results.prediction import classify
from grouppanel.sample.new_rows import NewRows


class TimeEffectsResults(GroupedOLSResults):
    """The results of ``GroupedOLS.fit`` with ``time_effects="grouped"``."""

    _title = "Grouped Fixed Effects Results"

    @property
    def time_effects(self) -> pd.DataFrame:
        """The groups' time effects, period by group; NaN where a group has no member.

        With entity effects they are zero in the first period in which the group has one.
        """
        params = self._fit.refit.params
        return self._by_period([contrast @ params[where] for where, contrast in self._contrasts])

    @property
    def time_effects_bse(self) -> pd.DataFrame:
        """The standard errors of ``time_effects``."""
        matrix = self._fit.covariance.matrix
        if self.cov_type == "bootstrap":  # it keeps no draws of what is undetermined
            matrix = self.cov_params().to_numpy()
        variances = [
            ((contrast @ np.nan_to_num(cov)) * contrast).sum(axis=1)
            + np.where(np.abs(contrast) @ np.isnan(np.diag(cov)) > 0, np.nan, 0)
            for contrast, cov in ((c, matrix[np.ix_(where, where)]) for where, c in self._contrasts)
        ]
        return self._by_period(np.sqrt(np.clip(variances, 0, None)))

    def plot_time_effects(
        self, ax: Any = None, *, alpha: float | None = 0.05, labels: Mapping[Any, str] | None = None
    ) -> Any:
        """Plot each group's time effects.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        alpha : float or None
            0.05 gives pointwise 95% bands, which treat the groups as known; None gives no bands.
        labels : dict, optional
            What to show for a name, as in ``plot_entities``.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return curves.time_effects(self, self._fit, alpha, Labels(labels), ax)

    def _outline(self) -> Outline:
        return report.outline(self, self._fit, self._members)

    def _own_table(self, values: Any) -> NoReturn:
        raise IdentificationError(
            "With grouped time effects no entity has estimates of its own, since its own time "
            "effects would fit every row. See time_effects, membership and selection."
        )

    @property
    def _listed_terms(self) -> Mapping[str, list[str]]:
        n_dummies = self._fit.panel.grouped_dummies
        return {block: terms[:-n_dummies] for block, terms in self._fit.terms.items()}

    def _classify(self, new: NewRows) -> Any:
        usable = np.asarray(self._known.all(axis=0))[self._period_of(new.panel)]
        if not usable.all():
            lost = {**new.lost, "a period that some group lacks": int((~usable).sum())}
            new = replace(new, panel=new.panel.where(usable), lost=lost)
        # In these periods the time effects are known, even where params lacks their base.
        fit = self._fit
        return classify(fit, new, fit.refit.design.estimable | fit.layout.dummies(fit.panel))

    def _period_of(self, panel: Panel) -> Ints:
        """Each row's position in ``time_effects``."""
        effects, base = panel.grouped_effects, len(self._fit.data.base_time)
        assert effects is not None
        return (effects.codes[0] + base) % (effects.size + base)

    @cached_property
    def _members(self) -> Ints:
        """(G, T): how many entities each group has in each period."""
        fit = self._fit
        sizes = np.zeros((self.n_groups, len(fit.data.effect_times)), dtype=np.intp)
        np.add.at(
            sizes, (fit.panel.segments.expand(fit.layout.labels[0]), self._period_of(fit.panel)), 1
        )
        return sizes

    @cached_property
    def _contrasts(self) -> list[tuple[Ints, Floats]]:
        """For each group, where its dummies are, and the (T, dummies) map to its time effects."""
        fit, base = self._fit, len(self._fit.data.base_time)
        levels = np.eye(self._members.shape[1])[:, base:]
        dummies = fit.layout.positions(0)[:, -fit.panel.grouped_dummies :]
        firsts = (self._members > 0).argmax(axis=1)
        return [
            (where, levels - base * levels[t]) for where, t in zip(dummies, firsts, strict=True)
        ]

    @cached_property
    def _known(self) -> Bools:
        """(G, T): the time effects that the data determine."""
        design = self._fit.refit.design
        free = free_directions(design)
        return (self._members > 0) & np.array(
            [
                np.linalg.norm(contrast @ free[where], axis=1)
                <= 1e-6 * np.linalg.norm(contrast / design.lengths[where], axis=1)
                for where, contrast in self._contrasts
            ]
        )

    def _by_period(self, values: Any) -> pd.DataFrame:
        values = np.where(self._known, values, np.nan)
        return pd.DataFrame(
            values.T, self._fit.data.index.times[self._fit.data.effect_times], self._fit.numbers
        )
