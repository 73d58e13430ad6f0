"""What a fit asks of a structure: to search, to regroup, and to give memberships and events."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.data.panel import Layout, Panel
from grouppanel.estimates.entity import Estimates
from grouppanel.exceptions import IdentificationError
from grouppanel.grouping.lloyd import Chooser
from grouppanel.grouping.settings import Counts, Settings
from grouppanel.losses.base import Loss
from grouppanel.population.candidates import SCATTERS, FittedModel, fitted_model
from grouppanel.population.of_estimates import Population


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
    """

    estimates: Estimates
    labels: Ints
    same_groups: Callable[[Floats], Bools] | None
    same_number: Callable[[Floats], Bools] | None
    batch: int = 1
    lloyd: Callable[[Floats, Chooser], Any] | None = None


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
    thorough
        False spares the search its perturbations, as for a resample.
    label, criterion_name, criterion_label
        The method and the criterion, as reports name them.
    """

    estimated = from_entity_estimates = thorough = True
    skipped_variances = False
    label, criterion_name, criterion_label = "k-means", "", ""
    why_no_test = "These groups have no selective test."

    def __init__(
        self, settings: Settings, loss: Loss, panel: Panel, blocks: Mapping[str, Ints]
    ) -> None:
        self.settings, self.loss, self.panel, self.blocks = settings, loss, panel, blocks
        self.remembered: dict[Loss, Estimates] = {}

    @cached_property
    def estimates(self) -> Estimates:
        """Each entity's own."""
        if self.panel.grouped_dummies:
            raise IdentificationError(
                "With grouped time effects no entity has estimates of its own, since its own time "
                "effects would fit every row."
            )
        if not len(self.panel.grouped):
            raise IdentificationError("The model has no grouped term, so no estimates by entity.")
        found = self.remembered.get(self.loss)
        if found is None:
            found = self.loss.estimates(self.panel)
            self.remembered.clear()
            self.remembered[self.loss] = found
        return found

    @cached_property
    def members(self) -> Ints:
        """The entities that have any information, in canonical order."""
        return self.estimates.canonical_order()

    @cached_property
    def population(self) -> Population:
        """Their estimates."""
        estimates, blocks = self.estimates.take(self.members), tuple(self.blocks.values())
        return Population.of(estimates, blocks)

    @cached_property
    def grouping(self) -> Grouping:
        return self.search()

    @abstractmethod
    def search(self) -> Grouping:
        """Find the groups, and their number where it was not given."""

    def mixture(self, layout: Layout, scatters: Sequence[str] = SCATTERS) -> FittedModel:
        """The best model of the estimates with these numbers of groups, numbered as they are."""
        labels = layout.labels[:, self.members]
        return fitted_model(
            self.population, layout.counts, labels, scatters, known=not self.estimated
        )

    def membership(self, layout: Layout, mixture: Callable[[], FittedModel]) -> Floats:
        """(N, groups of all blocks): the probability of each group."""
        probabilities = indicators(layout)
        if self.estimated and max(layout.counts) > 1:
            probabilities[self.members] = mixture().membership.T
        return probabilities

    def event(
        self, layout: Layout, block: int, pair: tuple[int, int], columns: Ints, conditioning: str
    ) -> Event:
        """What a test of some grouped ``columns`` between a ``pair`` of groups conditions on."""
        raise IdentificationError(self.why_no_test)

    def regroup(self, counts: Counts, drawn: Ints | None, panel: Panel) -> Layout:
        """Search again on the ``panel`` of some ``drawn`` entities, with that many groups.

        ``drawn`` is None if their rows are not the same.
        """
        settings = replace(self.settings, n_groups=counts, criterion=None)
        again = type(self)(settings, self.loss, panel, self.blocks)
        again.thorough = False
        # Common coefficients tie the estimates together; otherwise each entity keeps its own.
        if drawn is not None and self.from_entity_estimates and self.estimates.coupling is None:
            again.estimates = self.estimates.take(drawn)
        return again.grouping.layout


def indicators(layout: Layout) -> Floats:
    """(N, groups of all blocks): one where an entity is in a group."""
    return np.hstack([np.eye(k)[row] for row, k in zip(layout.labels, layout.counts, strict=True)])


def contains(labels: Ints, members: Bools) -> Bools:
    """(B,): whether each of the (B, N) partitions has every row of ``members`` as a group."""
    anchors = labels[:, members.argmax(axis=1)]
    return ((labels[:, None, :] == anchors[:, :, None]) == members).all(axis=(1, 2))
