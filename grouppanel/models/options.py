"""The options of ``fit``, and the checks that need no particular structure."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from grouppanel._checks import count, flag, integer, keywords, listing
from grouppanel.data.sample import EstimationSample
from grouppanel.exceptions import OptionError
from grouppanel.grouping.criteria import ic
from grouppanel.grouping.settings import DEFAULT_MAX_GROUPS, DEFAULT_STARTS, Settings


@dataclass(frozen=True)
class FitOptions:
    """As the user gave them."""

    n_groups: Any = None
    method: Any = None
    method_kwds: Any = None
    criterion: Any = None
    max_groups: Any = DEFAULT_MAX_GROUPS
    groups: Any = None
    refine: Any = True
    cov_type: Any = "cluster"
    cov_kwds: Any = None
    n_starts: Any = DEFAULT_STARTS
    seed: Any = 0
    n_jobs: Any = 1
    progress: Any = None
    bias_correction: Any = None
    conditional: Any = False

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "FitOptions":
        """From the ``locals()`` of a ``fit``, which spells out its signature for the user."""
        return cls(**{f.name: arguments[f.name] for f in fields(cls) if f.name in arguments})

    def settings(self, sample: EstimationSample) -> Settings:
        """Those that concern the groups, checked against each other and against the sample."""
        given = for_each_block("n_groups", self.n_groups, sample)
        n_groups = tuple(k if k is None else integer("n_groups", k, 1) for k in given)
        limits = for_each_block("max_groups", self.max_groups, sample)
        chooses = None in n_groups
        settings = Settings(
            n_groups,
            tuple(integer("max_groups", k, 1) for k in limits),
            self.method,
            self.method_kwds,
            "mixture" if chooses and self.criterion is None else self.criterion,
            flag("refine", self.refine),
            integer("n_starts", self.n_starts, 1),
            integer("seed", self.seed, 0),
        )
        most, n_entities = max(k or 1 for k in n_groups), sample.panel.n_entities
        if self.groups is not None:
            for name in ("method", "method_kwds", "criterion"):
                if getattr(self, name) is not None:
                    raise OptionError(
                        f"groups= gives the groups, so {name}= has no use. Remove one."
                    )
        elif most > n_entities and not sample.blocked:  # a block counts its own entities
            raise OptionError(
                f"n_groups={most} is more than the {count(n_entities, 'entity')} in the fit."
            )
        elif self.criterion is not None and not chooses:
            raise OptionError(
                "criterion= chooses the number of groups, but n_groups gives it. Remove one."
            )
        elif not sample.grouped and (most > 1 or self.method is not None):
            raise OptionError(
                "No term is grouped, so there is nothing to group on. Take a term out of "
                "common= or individual=, or use intercept='grouped'."
            )
        ic.check_use(self.method, self.method_kwds, self.criterion)
        return settings


def for_each_block(option: str, value: Any, sample: EstimationSample) -> list[Any]:
    """An option given by position, by the blocks' names, or once for all."""
    blocks = sample.named_blocks
    if blocks is None:
        return [value]
    if isinstance(value, Mapping):
        keywords(option, value, list(blocks), "this model")
        value = [value[name] for name in blocks if name in value]
    if not isinstance(value, list | tuple | np.ndarray):
        return [value] * len(blocks)
    if len(value) != len(blocks):
        raise OptionError(
            f"{option} has {count(len(value), 'entry')}, but needs one for each of "
            f"{listing(blocks, 12)}."
        )
    return list(value)
