"""Assigns new entities to the groups of a fit."""

import numpy as np
import pandas as pd

from grouppanel._checks import count, listing
from grouppanel.exceptions import DroppedEntityWarning, _warn
from grouppanel.losses.basis import EntityBasis
from grouppanel.panel.new_rows import NewRows
from grouppanel.results.rows import RawFit


def classify(raw: RawFit, new: NewRows) -> pd.Series:
    """Each entity's best group, with its individual coefficients fitted anew under each."""
    refit, panel = raw.refit, new.panel
    groups = pd.Series(pd.NA, new.entities, dtype="Int64", name="group")
    if panel.n_rows:
        basis = EntityBasis.of(panel.individual, panel.segments, panel.weights)
        informative = basis.varying(panel.grouped, panel.weights).any(axis=1)
        for hopeless in raw.loss.uninformative(panel).values():
            informative &= ~hopeless
        panel = panel.take(np.flatnonzero(informative))
    if panel.n_rows:
        common = refit.params[refit.layout.size :] @ panel.common
        losses = [
            raw.loss.entity_losses(panel, common + refit.params[positions] @ panel.grouped)
            for positions in refit.layout.positions(0)
        ]
        groups.iloc[panel.ids] = np.argmin(losses, axis=0) + 1
    problems = [
        f"{count(number, 'row')} with {reason} left out" for reason, number in new.lost.items()
    ]
    if groups.hasnans:
        problems.append(
            f"no group for {listing(groups.index[groups.isna()])}, whose rows "
            "cannot tell the groups apart"
        )
    if problems:
        _warn(f"classify: {'; '.join(problems)}.", DroppedEntityWarning)
    return groups
