"""What a fit asks of a structure: to search, to do so again, and to give models and events."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from grouppanel._typing import Bools, Counts, Floats, Ints
from grouppanel.data.panel import Layout, Panel
from grouppanel.estimates.entity import Estimates
from grouppanel.exceptions import IdentificationError
from grouppanel.grouping.lloyd import Chooser
from grouppanel.grouping.problem import ChoiceByRows
from grouppanel.grouping.settings import Settings
from grouppanel.losses.base import Loss
from grouppanel.population import of_rows
from grouppanel.population.candidates import SCATTERS, fitted_model
from grouppanel.population.of_estimates import Population
from grouppanel.population.posterior import Posterior


@dataclass(frozen=True)
class Grouping:
    """The groups of one sample, and the candidates that they were chosen from.

    Attributes
    ----------
    informed : (B, N)
        False where an entity's rows say nothing on its group, so that its label is arbitrary.
    candidates
        For each number of groups tried, its row of ``results.selection``. Empty if it was given.
    details
        See ``Partition``.
    converged, choice_converged
        For these groups, and for the candidates and their criterion.
    """

    layout: Layout
    informed: Bools
    converged: bool = True
    candidates: Mapping[Counts, Mapping[str, float]] = field(default_factory=dict)
    details: Mapping[str, Any] = field(default_factory=dict)
    choice_converged: bool = True
    by_rows: ChoiceByRows | None = None


@dataclass(frozen=True)
class Event:
    """What made two groups the ones to be compared, as a function of the entity estimates.

    Attributes
    ----------
    estimates, labels
        The groups' coefficients are the means of these, under their ``weight``.
    same_groups, same_number
        Say for each of (B, N, p) other estimates whether as many groups would include both, and
        whether that number would be chosen. None where there is nothing to check.
    batch
        How many of those one call should take.
    lloyd
        If the event is also that k-means takes the same steps: runs it on draws with a chooser.
    screen
        If ``same_groups`` is slow: a quick check that fails where it is not worth running.
    """

    estimates: Estimates
    labels: Ints
    same_groups: Callable[[Floats], Bools] | None
    same_number: Callable[[Floats], Bools] | None
    batch: int = 1
    lloyd: Callable[[Floats, Chooser], Any] | None = None
    screen: Callable[[Floats], Bools] | None = None


class Structure(ABC):
    """A way to share coefficients, on one sample. One partition is one block of all the terms.

    The constructor refuses settings that do not suit it, and does no other work.

    Attributes
    ----------
    blocks
        The grouped columns of each block, by its name.
    remembered
        The estimates of an earlier fit to the same panel, by its loss.
    estimated
        False if the groups are given.
    from_entity_estimates
        Whether the search starts from ``estimates``, and not from the rows.
    skipped_variances
        True if the search did without ``estimates``, whose variances are costly in a large panel.
    label, criterion_name, criterion_label
        The method and the criterion, as reports name them.
    """

    estimated = from_entity_estimates = True
    skipped_variances = False
    label, criterion_name, criterion_label = "k-means", "", ""
    why_no_test = "These groups have no selective test."

    def __init__(
        self, settings: Settings, loss: Loss, panel: Panel, blocks: Mapping[str, Ints]
    ) -> None:
        self.settings, self.loss, self.panel, self.blocks = settings, loss, panel, blocks
        self.remembered: dict[Loss, Estimates] = {}

    def require_estimates(self) -> None:
        if self.panel.grouped_dummies:
            raise IdentificationError(
                "With grouped time effects no entity has estimates of its own, since its own time "
                "effects would fit every row. See time_effects, membership and selection."
            )
        if not len(self.panel.grouped):
            raise IdentificationError("The model has no grouped term, so no estimates by entity.")

    @cached_property
    def estimates(self) -> Estimates:
        """Each entity's own."""
        self.require_estimates()
        found = self.remembered.get(self.loss)
        if found is None:
            found = self.loss.estimates(self.panel)
            self.remembered.clear()
            self.remembered[self.loss] = found
        return found

    @cached_property
    def population(self) -> Population:
        """Those of the entities that have any information."""
        return Population.of(self.estimates, tuple(self.blocks.values()))

    @property
    def members(self) -> Ints:
        return self.population.members

    @cached_property
    def grouping(self) -> Grouping:
        return self.search()

    @abstractmethod
    def search(self) -> Grouping:
        """Find the groups, and their number where it was not given."""

    def model(self, layout: Layout, kind: str | None = None) -> Posterior:
        """The population with the numbers of groups in ``layout``: of one of ``KINDS``, or any."""
        loss, panel, by_rows = self.loss, self.panel, self.grouping.by_rows
        if by_rows and (layout.counts, kind or "exact") in by_rows.models:
            return by_rows.models[layout.counts, kind or "exact"]
        if self.estimated and of_rows.rows_decide(loss, panel, self.estimates):
            groups = of_rows.exact_groups(loss, panel, layout)
            scatter = kind in ("loose", "continuum")
            return (
                of_rows.normal_continuum(loss, panel, groups, diagonal=True) if scatter else groups
            )
        scatters = {"exact": SCATTERS[:1], None: SCATTERS}.get(kind, SCATTERS[1:])
        return fitted_model(self.population, layout, scatters, known=not self.estimated)

    def membership(self, layout: Layout, model: Callable[[], Posterior]) -> Floats:
        """(N, groups of all blocks): the probability of each group."""
        selected = self.estimated and max(layout.counts) > 1
        return model().membership if selected else layout.indicators()

    def event(
        self, layout: Layout, block: int, pair: tuple[int, int], columns: Ints, conditioning: str
    ) -> Event:
        """What a test of some grouped ``columns`` between a ``pair`` of groups conditions on."""
        raise IdentificationError(self.why_no_test)

    def again(
        self,
        panel: Panel | None = None,
        *,
        loss: Loss | None = None,
        estimates: Estimates | None = None,
        **settings: Any,
    ) -> "Structure":
        """The same search, or the default one for given groups, with other rows or settings.

        ``estimates`` spare it those of the new ``panel``.
        """
        rows, blocks = panel or self.panel, self.blocks
        if rows.grouped_dummies:  # fewer periods have fewer of them
            blocks = dict.fromkeys(blocks, np.arange(rows.n_grouped))
        other = self._kind(replace(self.settings, **settings), loss or self.loss, rows, blocks)
        if estimates := estimates or (vars(self).get("estimates") if panel is None else None):
            other.remembered = {other.loss: estimates}
        return other

    def regroup(self, counts: Counts, panel: Panel | None = None, **changes: Any) -> Layout:
        """``again``, for so many groups and without the search's perturbations."""
        other = self.again(panel, n_groups=counts, criterion=None, thorough=False, **changes)
        return other.grouping.layout

    @property
    def _kind(self) -> type["Structure"]:
        return type(self)


def contains(labels: Ints, members: Bools) -> Bools:
    """(B,): whether each of the (B, N) partitions has every row of ``members`` as a group."""
    anchors = labels[:, members.argmax(axis=1)]
    return ((labels[:, None, :] == anchors[:, :, None]) == members).all(axis=(1, 2))
