"""Bonhomme and Manresa's grouped fixed effects: the search, and the number of groups."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from grouppanel._typing import Floats, Ints
from grouppanel.data.panel import Layout, Panel
from grouppanel.exceptions import IdentificationError
from grouppanel.grouping import local_search
from grouppanel.grouping.structures.time_effects.components import fit_path_mixture
from grouppanel.grouping.structures.time_effects.objective import PathLoss

CRITERIA = {
    "mixture": "the BIC of a mixture of the entities' residual paths",
    "ic": "Bonhomme and Manresa's BIC",
}
_ROUNDS = (2, 60)
_PATIENCE = 25
_WORK = 450_000  # rounds times groups times the cost of one step, in rows


@dataclass(frozen=True)
class PathGrouping:
    """The groups found in one panel.

    Attributes
    ----------
    labels : (N,)
        In the order of the panel.
    counts, columns
        The numbers of groups tried, and for each its values in ``results.selection``.
    """

    procedure: "PathProcedure"
    labels: Ints
    counts: list[int]
    columns: Mapping[str, Floats]
    converged: bool


@dataclass(frozen=True)
class PathProcedure:
    """The search with its settings. ``n_rounds=None`` spends fewer on a larger panel."""

    n_groups: int | None
    criterion: str | None
    max_groups: int
    n_starts: int
    n_rounds: int | None
    seed: int

    def run(self, panel: Panel) -> PathGrouping:
        """Group one panel."""
        loss = PathLoss(panel)
        most = max(1, min(self.max_groups, panel.n_entities // 2))
        counts = [self.n_groups] if self.n_groups else list(range(1, most + 1))
        if max(counts) > panel.n_entities:
            raise IdentificationError("There are more groups than entities.")
        found = [self._search(loss, n_groups) for n_groups in counts]
        converged = all(run.converged[0] for run in found)
        winner = 0
        columns: dict[str, Floats] = {}
        if self.criterion is not None:
            columns, settled = _scores(self.criterion, loss, found)
            winner, converged = int(columns["criterion"].argmin()), converged and settled
        labels = found[winner].labels[0, 0][loss.order.argsort()]
        return PathGrouping(self, labels, counts, columns, converged)

    def regrouper(self, n_groups: int) -> "RegroupPaths":
        return RegroupPaths(replace(self, n_groups=n_groups, criterion=None))

    def _search(self, loss: PathLoss, n_groups: int) -> local_search.Chains:
        n_rounds = self.n_rounds
        if n_rounds is None:
            step = loss.panel.n_rows + 10 * loss.panel.n_entities
            n_rounds = int(np.clip(_WORK / (step * n_groups), *_ROUNDS))
        landscape = loss.with_groups(n_groups)
        return local_search.search(landscape, self.n_starts, n_rounds, self.seed, _PATIENCE)


@dataclass(frozen=True)
class RegroupPaths:
    """Groups a resample of the bootstrap."""

    procedure: PathProcedure

    def __call__(self, drawn: Ints, panel: Panel) -> Layout:
        return Layout.of(self.procedure.run(panel).labels, len(panel.grouped))


def _scores(
    criterion: str, loss: PathLoss, found: list[local_search.Chains]
) -> tuple[dict[str, Floats], bool]:
    n_rows, n_entities = loss.panel.n_rows, loss.panel.n_entities
    labels = [run.labels[0, 0] for run in found]
    ssr = np.array([max(run.loss[0], 0) for run in found])
    sizes = np.array([loss.n_coefficients(one) for one in labels])
    room = n_rows - loss.basis.active.sum() - sizes
    if criterion == "ic":
        if room[-1] <= n_entities:
            raise IdentificationError(
                f"criterion='ic' takes its error variance from the fit with {len(found)} groups, "
                "which leaves no degrees of freedom. Lower max_groups, or give n_groups."
            )
        variance = max(ssr[-1], loss.tolerance) / (room[-1] - n_entities)
        values = (ssr + variance * (sizes + n_entities) * np.log(n_rows)) / n_rows
        return {"criterion": values, "ssr": ssr}, True
    fits = [fit_path_mixture(loss, one) for one in labels]
    shares = np.arange(1, len(found) + 1)
    values = np.array([fit.deviance for fit in fits]) + (sizes + shares) * np.log(n_entities)
    columns = {
        "criterion": np.where(room > 0, values, np.inf),
        "ssr": ssr,
        "autocorrelation": np.array([fit.autocorrelation for fit in fits]),
    }
    return columns, all(fit.converged for fit in fits)
