"""The options of ``fit``, and the checks that need no particular structure."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from grouppanel._checks import count, flag, integer, keywords, listing
from grouppanel.exceptions import OptionError, SizeLimitError
from grouppanel.grouping.criteria import ic
from grouppanel.grouping.methods.kmeans import SAMPLE
from grouppanel.grouping.settings import DEFAULT_MAX_GROUPS, DEFAULT_STARTS, Settings
from grouppanel.sample.estimation import EstimationSample

# Our choices, far above use: published searches try some 10 groups from up to 10,000 starts.
MAX_GROUPS_TRIED, MAX_GROUPS, MAX_STARTS = 200, 2_000, 100_000
MAX_SEARCH_CELLS = 500_000_000  # starts times entities times groups: 4 GB of distances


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
    steps: Any = 1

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
        if self.groups is None:
            _refuse_huge_search(settings, sample)
        ic.check_use(self.method, self.method_kwds, self.criterion)
        return settings


def _refuse_huge_search(settings: Settings, sample: EstimationSample) -> None:
    n_entities, n_starts = sample.panel.n_entities, settings.n_starts
    most = 1
    for given, limit in zip(settings.n_groups, settings.max_groups, strict=True):
        if given is None and min(limit, n_entities - 1) > MAX_GROUPS_TRIED:
            raise SizeLimitError(
                f"max_groups={limit:,} would fit every number of groups up to "
                f"{min(limit, n_entities - 1):,}, and at most {MAX_GROUPS_TRIED} are compared. "
                "Lower it, or give n_groups. For each entity's own coefficients see "
                "entity_params and shrunk_params."
            )
        if given is not None and n_entities >= given > MAX_GROUPS:
            raise SizeLimitError(
                f"n_groups={given:,} is more than the {MAX_GROUPS:,} that can be searched for. "
                "For each entity's own coefficients see entity_params and shrunk_params."
            )
        most = max(most, min(given or limit, n_entities))
    # One partition tries its starts on a sample of the entities.
    whole = sample.blocked or sample.panel.grouped_effects is not None
    cells = (n_entities if whole else min(n_entities, SAMPLE)) * most
    allowed = min(MAX_STARTS, max(MAX_SEARCH_CELLS // cells, DEFAULT_STARTS))
    if n_starts > allowed:
        raise SizeLimitError(
            f"n_starts={n_starts:,} is more than the {allowed:,} that can be run for "
            f"{count(n_entities, 'entity')} and {count(most, 'group')}. Lower it, and compare "
            "fits with different seeds."
        )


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
