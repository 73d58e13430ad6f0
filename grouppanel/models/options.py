"""Checks the options of ``fit`` that concern the groups."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from grouppanel._checks import count, flag, integer, keywords
from grouppanel.data.panel import Panel
from grouppanel.estimates.entity import Estimates
from grouppanel.exceptions import OptionError, SelectionWarning, _warn
from grouppanel.grouping.procedure import Grouping, Procedure
from grouppanel.grouping.registry import find_criterion, find_method
from grouppanel.losses.base import Loss

DEFAULT_STARTS = 20
_FEW_ENTITIES = 6


@dataclass(frozen=True)
class GroupingOptions:
    """The options as the user gave them."""

    n_groups: Any
    method: Any
    method_kwds: Any
    criterion: Any
    max_groups: Any
    groups: Any
    refine: Any
    n_starts: Any
    seed: Any

    def procedure(
        self, default_method: str, loss: Loss | None, panel: Panel | None, n_entities: int
    ) -> Procedure | None:
        """What they ask for; None if the groups are known, or there is just one."""
        n_groups = None if self.n_groups is None else integer("n_groups", self.n_groups, 1)
        max_groups = integer("max_groups", self.max_groups, 1)
        settings = (
            flag("refine", self.refine),
            integer("n_starts", self.n_starts, 1),
            integer("seed", self.seed, 0),
        )
        if self.groups is not None:
            for name in ("method", "method_kwds", "criterion"):
                if getattr(self, name) is not None:
                    raise OptionError(
                        f"groups= gives the groups, so {name}= has no use. Remove one."
                    )
            return None
        if n_groups is not None:
            self.check_given_count(n_groups, n_entities)
        if panel is not None and not len(panel.grouped):
            if (n_groups or 1) > 1 or self.method is not None:
                raise OptionError(
                    "No term is grouped, so there is nothing to group on. Take a term out of "
                    "common= or individual=, or use intercept='grouped'."
                )
            return None
        name = default_method if self.method is None else self.method
        method = find_method(name, loss, panel, n_entities)
        given = keywords("method_kwds", self.method_kwds, method.options, f"method={method.name!r}")
        options = {**method.options, **given}
        if method.check_options is not None:
            method.check_options(options)
        if n_groups == 1:
            return None
        criterion = None
        if n_groups is None:
            criterion = find_criterion(
                "mixture" if self.criterion is None else self.criterion, panel
            )
        return Procedure(method, criterion, n_groups, max_groups, *settings, options)

    def check_given_count(self, n_groups: int, n_entities: int) -> None:
        """Refuse more groups than entities, or a criterion beside their number."""
        if n_groups > n_entities:
            raise OptionError(
                f"n_groups={n_groups} is more than the {count(n_entities, 'entity')} in the fit."
            )
        if self.criterion is not None:
            raise OptionError(
                "criterion= chooses the number of groups, but n_groups gives it. Remove one."
            )


def warn_of_few_rows(panel: Panel, estimates: Estimates) -> None:
    """Warn if the entities are too short for a criterion."""
    if np.median(panel.segments.sizes - estimates.rank) - len(panel.individual) <= 1:
        _warn(
            "The typical entity has at most one row more than coefficients, so its noise is "
            "barely measured: the number of groups and selective tests are unreliable.",
            SelectionWarning,
        )


def warn_of_few_entities(n_entities: int) -> None:
    """Warn if the entities are too few for a criterion."""
    if 1 < n_entities < _FEW_ENTITIES:
        _warn(
            f"With {n_entities} entities the criterion cannot tell groups from a spread of "
            "coefficients. Look at entity_params and homogeneity_test(), or give n_groups.",
            SelectionWarning,
        )


def warn_at_limit(procedure: Procedure, grouping: Grouping) -> None:
    """Warn if the choice of the number of groups may have been cut short."""
    if procedure.criterion is None:
        return
    warn_of_few_entities(grouping.problem.estimates.n_entities)
    if grouping.chosen.n_groups == procedure.max_groups > 1:
        _warn(
            f"The criterion chose {procedure.max_groups} groups, the most that were tried. Raise "
            "max_groups, or look at results.selection: the coefficients may not fall into a few "
            "groups.",
            SelectionWarning,
        )
