"""Grouped time effects in a summary."""

from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import count
from grouppanel._typing import Ints
from grouppanel.fit import Fit
from grouppanel.inference.covariance.cluster import MIN_CLUSTERS
from grouppanel.report.outlines import least_squares
from grouppanel.report.summary import Outline
from grouppanel.text.document import Section, number

_PERIODS_SHOWN = 20


def outline(results: Any, fit: Fit, sizes: Ints) -> Outline:
    """That of least squares, with a table of period by group. ``sizes`` counts its members."""
    parts = least_squares(results, fit)
    if not fit.data.intercept:
        parts.left["Intercept:"] = "in the paths"
    effects, errors = results.time_effects, results.time_effects_bse
    shown = np.unique(np.linspace(0, len(effects) - 1, _PERIODS_SHOWN).round().astype(int))
    cells = pd.DataFrame(
        {
            f"Group {g}": list(map(_cell, effects[g].iloc[shown], errors[g].iloc[shown]))
            for g in effects
        },
        effects.index[shown].map(str).rename(str(effects.index.name)),
    )
    caption = "Standard errors in parentheses."
    if fit.data.intercept:
        caption += " Each path is relative to the group's first period."
    if len(shown) < len(effects):
        caption += f" {len(shown)} of {len(effects):,} periods; results.time_effects has all."
    parts.sections.append(Section("Time effects", cells, caption))
    if few := int(((sizes > 0) & (sizes < MIN_CLUSTERS)).sum()):
        parts.notes.append(
            f"Fewer than {MIN_CLUSTERS} entities inform {count(few, 'time effect')}, whose "
            "errors are therefore unreliable."
        )
    return parts


def _cell(value: float, error: float) -> str:
    if np.isnan(value):
        return "."
    return number(value, 3) + (f" ({number(error, 3)})" if error > 0 else "")
