"""Assigns new entities to the groups of a fit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from grouppanel._checks import count, listing
from grouppanel._typing import Bools
from grouppanel.algebra.basis import EntityBasis
from grouppanel.data.new_rows import NewRows
from grouppanel.exceptions import DroppedEntityWarning, _warn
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
        basis = EntityBasis.of(panel.individual, panel.segments, panel.weights)
        common = refit.params[refit.layout.size :] @ panel.common
        losses, guessed = [], []
        for positions in refit.layout.positions(0):
            # A coefficient that the group lacks is fitted too; winning on it proves nothing.
            free = panel.grouped[~refit.design.estimable[positions]]
            generous = replace(panel, individual=np.concatenate([panel.individual, free]))
            offset = common + refit.params[positions] @ panel.grouped
            losses.append(raw.loss.entity_losses(generous, offset))
            guessed.append(basis.varying(free, panel.weights).any(axis=1))
        best = np.argmin(losses, axis=0)
        sure = ~np.array(guessed)[best, np.arange(len(best))]
        groups.iloc[panel.ids[sure]] = best[sure] + 1
    warn_of_unclassified(new, groups.isna().to_numpy(), "no group")
    return groups


def warn_of_unclassified(new: NewRows, missing: Bools, lack: str) -> None:
    """Name the rows that were left out, and the entities that are ``missing`` a group."""
    problems = [
        f"{count(number, 'row')} with {reason} left out" for reason, number in new.lost.items()
    ]
    if missing.any():
        problems.append(
            f"{lack} for {listing(new.entities[missing])}, whose rows cannot tell the groups apart"
        )
    if problems:
        _warn(f"classify: {'; '.join(problems)}.", DroppedEntityWarning)
