"""Predictions and groups for rows that a fit has not seen."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._caller import warn
from grouppanel._checks import count, listing, one_of
from grouppanel._typing import Bools, Floats
from grouppanel.exceptions import DataWarning, DroppedEntityWarning
from grouppanel.fit import Fit
from grouppanel.grouping.new_entities import nearest_groups
from grouppanel.inference.shrunk import Shrunk
from grouppanel.losses.identification import predictable
from grouppanel.sample.new_rows import NewRows, read_new_rows

COEFFICIENTS = ("group", "shrunk")


def on_rows(fit: Fit, values: Floats, name: str) -> pd.Series:
    """Values for the panel's rows, on the user's index and in the user's order."""
    order = fit.panel.rows.argsort()
    return pd.Series(values[order], fit.data.frame.index[fit.panel.rows[order]], name=name)


def chosen_coefficients(fit: Fit, coefficients: Any) -> Shrunk | None:
    """Reads the option ``coefficients``: None stands for those of the groups."""
    return fit.shrunk if one_of("coefficients", coefficients, COEFFICIENTS) == "shrunk" else None


def predict(
    fit: Fit,
    frame: pd.DataFrame | None,
    linear: bool,
    shrunk: Shrunk | None,
    extras: Mapping[str, Any] | None = None,
) -> pd.Series:
    """For ``frame``, or for the rows that were fitted."""
    if frame is None:
        values = fit.refit.linear
        if shrunk is not None:
            values = (
                shrunk.linear(fit.panel, np.arange(fit.panel.n_entities)) + fit.panel.fixed_part
            )
        return on_rows(fit, values if linear else fit.loss.mean(values), "predicted")
    new = read_new_rows(fit.data, frame, outcome=False, extras=extras)
    values = np.full(len(frame), np.nan)
    values[new.panel.rows], lost = linear_predictor(fit, new, shrunk)
    lost = {**new.lost, **lost}
    if lost:
        reasons = "; ".join(f"{number:,} with {reason}" for reason, number in lost.items())
        warn(f"No prediction for {count(sum(lost.values()), 'row')}: {reasons}.", DataWarning)
    return pd.Series(values if linear else fit.loss.mean(values), frame.index, name="predicted")


def linear_predictor(
    fit: Fit, new: NewRows, shrunk: Shrunk | None
) -> tuple[Floats, dict[str, int]]:
    """NaN where there is none; and the number of such rows for each reason."""
    panel = new.panel
    if not panel.n_rows:
        return np.zeros(0), {}
    refit, segments = fit.refit, panel.segments
    place = np.full(len(fit.data.index.entities) + 1, -1)
    place[fit.panel.ids] = np.arange(fit.panel.n_entities)
    entity = place[new.known[panel.ids]]
    values = refit.shared_part(panel, entity) + segments.dot(
        panel.individual, refit.individual[entity]
    )

    if shrunk is not None:
        values = shrunk.linear(panel, entity)
    # With one group and no individual terms, nothing needs to be known about an entity.
    anonymous = max(refit.layout.counts) == 1 and not len(panel.individual) and shrunk is None
    unseen = segments.expand((entity < 0) & (not anonymous))
    open_ended = ~predictable(refit, panel, entity, fit.assigned) & ~unseen
    lost = {
        "an entity that is not in the fit (classify() can group new ones)": int(unseen.sum()),
        "regressors whose effect the data did not determine": int(open_ended.sum()),
    }
    values = np.where(unseen | open_ended, np.nan, values + panel.fixed_part)
    return values, {k: v for k, v in lost.items() if v}


def classify(fit: Fit, new: NewRows, estimable: Bools | None = None) -> Any:
    """The new entities' groups, given which coefficients can be relied on."""
    refit, panel = fit.refit, new.panel
    labels = np.zeros((len(fit.terms), len(new.entities)), dtype=np.intp)
    known = np.zeros(labels.shape, dtype=bool)
    if panel.n_rows:
        estimable = refit.design.estimable if estimable is None else estimable
        labels[:, panel.ids], sure = nearest_groups(fit.loss, panel, refit, estimable)
        undivided = (np.array(fit.layout.counts) == 1) & fit.sample.blocked
        known[:, panel.ids] = sure | undivided[:, None]
    problems = [
        f"{count(number, 'row')} with {reason} left out" for reason, number in new.lost.items()
    ]
    if not known.all():
        problems.append(
            f"no group{' in some block' * fit.sample.blocked} for "
            f"{listing(new.entities[~known.all(axis=0)])}, whose rows cannot tell the groups apart"
        )
    if problems:
        warn(f"classify: {'; '.join(problems)}.", DroppedEntityWarning)
    return fit.group_table(labels, known, new.entities)
