"""Dhaene and Jochmans' split-panel jackknife, against the 1/T bias that entity effects cause."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from grouppanel._typing import Bools, Floats
from grouppanel.data.panel import Layout, Panel
from grouppanel.exceptions import IdentificationError
from grouppanel.losses.base import Loss, Refit, Sandwich


@dataclass
class Jackknife:
    """2 b - (b_early + b_late) / 2 for any loss, from the halves of every entity's rows."""

    loss: Loss

    note = (
        "Coefficients are corrected by the split-panel jackknife, which assumes that both halves "
        "of the periods follow the same model. Analytic standard errors are those of the "
        "uncorrected fit; the bootstrap repeats the correction."
    )

    def refit(self, panel: Panel, layout: Layout) -> Refit:
        """The corrected slopes, with the entity and time effects that fit best beside them."""
        panel.require_order("The split-panel jackknife")
        plain = self.loss.refit(panel, layout)
        slopes = ~layout.dummies(panel)
        halves = [self._half(panel, layout, rows) for rows in _halves(panel)]
        mean = np.mean([half.estimated for half in halves], axis=0)
        if np.isnan(mean[slopes & plain.design.estimable]).any():
            raise _too_short()
        correction = np.where(slopes & plain.design.estimable, plain.params - mean, 0)
        params = np.where(slopes, plain.params + correction, 0)

        effects = panel.effects_only()
        offset = plain.design.original.times(params)
        rest = self.loss.refit_effects(effects, layout.for_columns(effects.n_grouped), offset)
        params[~slopes] = rest.params
        separated = [fit for fit in (plain, *halves) if fit.penalised is not None]
        groups = [g for fit in separated for g in fit.layout.labels[0, fit.penalised]]
        return replace(
            rest,
            params=params,
            design=plain.design,
            layout=layout,
            converged=all(fit.converged for fit in (plain, rest, *halves)),
            penalised=np.isin(layout.labels[0], groups) if groups else None,
        )

    def sandwich(self, panel: Panel, refit: Refit, options: Mapping[str, Any]) -> Sandwich:
        """That of the uncorrected fit, since the correction leaves the asymptotic variance."""
        plain = self.loss.refit(panel, refit.layout)
        return self.loss.sandwich(panel, plain, options)

    def baseline(self, panel: Panel, *, within: bool) -> float:
        return self.loss.baseline(panel, within=within)

    def _half(self, panel: Panel, layout: Layout, rows: Bools) -> Refit:
        half = self.loss.usable(panel.numbered().where(rows))
        labels = layout.labels[:, half.ids]
        if len(np.unique(labels)) < layout.counts[0]:
            raise _too_short()
        return self.loss.refit(half, replace(layout, labels=labels))


def _halves(panel: Panel) -> list[Bools]:
    """The early and late rows of each entity; where they are odd in number, split both ways."""
    segments = panel.segments
    position: Floats = np.arange(panel.n_rows) - segments.expand(segments.starts)
    cuts = [segments.sizes // 2]
    if (segments.sizes % 2).any():
        cuts.append((segments.sizes + 1) // 2)
    early = [position < segments.expand(cut) for cut in cuts]
    return [*early, *(~rows for rows in early)]


def _too_short() -> IdentificationError:
    return IdentificationError(
        "The jackknife fits each half of the periods, and in one half some group cannot determine "
        "a coefficient: a term or the outcome does not vary there, or the rows are too few. Use "
        "fewer groups, or bias_correction=None."
    )
