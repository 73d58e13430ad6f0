"""All that one fit knows. The public results are views of it, and reports are functions of both."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, wraps
from numbers import Integral
from typing import Any, Protocol, TypeVar

import numpy as np
import pandas as pd

from grouppanel._checks import listing, suggestion
from grouppanel._typing import Bools, Counts, Floats, Ints
from grouppanel.exceptions import IdentificationError, OptionError
from grouppanel.formula.terms import spelling
from grouppanel.inference.adjusted import Adjustment, adjust
from grouppanel.inference.covariance.base import Covariance
from grouppanel.inference.covariance.registry import CovarianceRules
from grouppanel.inference.estimation import Estimation
from grouppanel.inference.shrunk import Shrunk, shrink
from grouppanel.inference.spread import Spread, spread
from grouppanel.sample.estimation import EstimationSample
from grouppanel.sample.reader import PanelData

_NO_VARIATION = "no grouped term varies; its rows stay in the fit"


@dataclass(frozen=True)
class Fit(Estimation):
    """An estimation with its names and its covariance.

    Attributes
    ----------
    given
        For each block, the user's names of known groups, in the order of their numbers.
    repeat
        For a model that can be fitted again to some of its rows: does that.
    """

    sample: EstimationSample
    given: Sequence[Sequence[Any]]
    rules: CovarianceRules
    covariance: Covariance
    repeat: Callable[..., Any] | None = None

    @property
    def data(self) -> PanelData:
        assert self.sample.data is not None
        return self.sample.data

    @property
    def nobs(self) -> int:
        return self.panel.n_rows if self.loss.raw_data else self.panel.n_entities

    @property
    def converged(self) -> bool:
        steps: list[Any] = [self.grouping, self.refit, self.covariance]
        structure = self.structure
        if self.selected and structure.from_entity_estimates and not structure.skipped_variances:
            steps.append(structure.estimates)
        return all(step.converged for step in steps)

    @cached_property
    def terms(self) -> dict[str, list[str]]:
        """The grouped terms of each block."""
        sample = self.sample
        return {name: [sample.grouped[j] for j in own] for name, own in sample.blocks.items()}

    @property
    def slopes(self) -> list[str]:
        """The grouped terms, without any time effects."""
        return list(self.sample.grouped[: len(self.panel.grouped)])

    @cached_property
    def numbers(self) -> pd.Index:
        """Every group, from 1: by block and number if the model has blocks."""
        if not self.sample.blocked:
            return group_numbers(self.layout.counts[0])
        return pd.MultiIndex.from_tuples(self._every_group, names=["block", "group"])

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """The term, group and estimate of each reported coefficient, by its name."""
        rows: list[tuple[Any, ...]] = [
            (term, block, g) for block, g in self._every_group for term in self.terms[block]
        ]
        rows += [(term, None, None) for term in self.sample.common]
        names = [term if g is None else f"{term}[G{g}]" for term, _, g in rows]
        table = pd.DataFrame(rows, names, ["term", "block", "group"]).astype({"group": "Int64"})
        table["estimate"] = self.refit.estimated
        return table if self.sample.blocked else table.drop(columns="block")

    @property
    def has_group(self) -> Bools:
        """(N,): the entities with a group in some block."""
        return np.asarray(self.assigned.any(axis=0))

    @property
    def groups(self) -> Any:
        """See ``GroupedResults.groups``."""
        table = self.group_table(self.layout.labels, self.assigned, self.sample.entities)
        return table[self.has_group] if self.sample.blocked else table.dropna().astype(np.intp)

    @property
    def dropped(self) -> pd.Series:
        """The reason for each entity without a group."""
        silent = dict.fromkeys(self.panel.ids[~self.has_group].tolist(), _NO_VARIATION)
        reasons = dict(sorted({**self.sample.left_out, **silent}.items()))
        entities = self.sample.all_entities[list(reasons)]
        return pd.Series(list(reasons.values()), entities, dtype=object, name="reason")

    @property
    def separated_groups(self) -> list[int]:
        """Those that were fitted with Firth's penalty."""
        penalised = self.refit.penalised
        return (
            [] if penalised is None else (np.unique(self.layout.labels[0, penalised]) + 1).tolist()
        )

    @property
    def at_limit(self) -> list[str]:
        """The blocks in which a criterion chose ``max_groups``."""
        settings = self.structure.settings
        blocks = zip(
            self.terms, self.layout.counts, settings.n_groups, settings.max_groups, strict=True
        )
        full = [name for name, k, given, most in blocks if given is None and k == most > 1]
        return full if self.structure.estimated else []

    @cached_property
    def spread(self) -> Spread:
        return spread(self)

    @cached_property
    def adjustment(self) -> Adjustment:
        return adjust(self, self.covariance)

    @cached_property
    def membership(self) -> Floats:
        """(N, groups of all blocks): the probabilities that ``adjustment`` used, if it used any."""
        structure = self.structure
        adjusts = self.selected and structure.from_entity_estimates
        if adjusts and structure.estimates.has_variance and self.adjustment.membership is not None:
            return self.adjustment.membership
        return structure.membership(self.layout, lambda: self.model)

    @cached_property
    def shrunk(self) -> Shrunk:
        best = self.best_model  # also refuses the fits that cannot be shrunk
        return shrink(self, self.model if self.given else best)

    def shown(self, counts: Counts) -> Any:
        """Numbers of groups as results give them: a tuple with blocks, and otherwise one."""
        return counts if self.sample.blocked else counts[0]

    def require_rows(self, name: str) -> None:
        if not self.loss.raw_data:
            raise IdentificationError(
                f"{name} needs the entities' rows, which published estimates lack."
            )

    @property
    def n_period_means(self) -> int:
        """The individual columns that ``factors="cce"`` added."""
        means = None if self.sample.data is None else self.data.period_means
        return 0 if means is None else len(means.names)

    @cached_property
    def cache(self) -> dict[str, Any]:
        """For what the checks derive from this fit."""
        return {}

    def by_group(self, values: pd.Series) -> pd.DataFrame:
        """Values for the coefficients, as group by term."""
        parts = [
            pd.DataFrame(values.to_numpy()[self.layout.positions(b)], columns=terms)
            for b, terms in enumerate(self.terms.values())
        ]
        return pd.concat(parts, axis=1).set_axis(group_numbers(max(self.layout.counts)))

    def group_table(self, labels: Ints, known: Bools, entities: pd.Index) -> Any:
        """(B, N) labels as numbers from 1, entity by block; a Series if the model has no blocks."""
        blocks = pd.Index(list(self.terms), name="block")
        table = pd.DataFrame(labels.T + 1, entities, blocks, dtype="Int64").where(known.T)
        return table if self.sample.blocked else table.iloc[:, 0].rename("group")

    def block_number(self, block: Any, term: Any = None) -> int:
        """From zero, for a block's name or its number from 1; or else the block that is meant."""
        names = list(self.terms)
        if block is None:
            several = [b for b, k in enumerate(self.layout.counts) if k > 1]
            if term is not None and len(names) > 1:
                return self._holder(term)
            if len(several) <= 1:
                return several[0] if several else 0
            raise OptionError(f"Say which block: block= is one of {listing(map(repr, names), 12)}.")
        if isinstance(block, str) and block in names:
            return names.index(block)
        numbered = isinstance(block, Integral) and not isinstance(block, bool)
        if numbered and 1 <= block <= len(names):
            return int(block) - 1
        raise OptionError(
            f"block={block!r} is not one of {listing(map(repr, names), 12)}, or a number from 1 "
            f"to {len(names)}.{suggestion(block, names)}"
        )

    def _holder(self, term: Any) -> int:
        for b, terms in enumerate(self.terms.values()):
            if spelling(str(term)) in map(spelling, terms):
                return b
        known = [name for terms in self.terms.values() for name in terms]
        raise OptionError(
            f"term={term!r} is not one of the grouped terms {listing(known, 12)}."
            f"{suggestion(term, known)}"
        )

    @property
    def _every_group(self) -> list[tuple[str, int]]:
        blocks = zip(self.terms, self.layout.counts, strict=True)
        return [(block, g + 1) for block, k in blocks for g in range(k)]


class Results(Protocol):
    """For the methods of results that are written in the file of their own topic."""

    _fit: Fit

    def _full_name(self, term: Any) -> Any: ...


Value = TypeVar("Value")


def remembered(function: Callable[[Fit], Value]) -> Callable[[Fit], Value]:
    """Compute it once for each fit."""

    @wraps(function)
    def wrapper(fit: Fit) -> Value:
        if function.__qualname__ not in fit.cache:
            fit.cache[function.__qualname__] = function(fit)
        return fit.cache[function.__qualname__]

    return wrapper


def group_numbers(n_groups: int, name: str = "group") -> pd.Index:
    """1, ..., ``n_groups``."""
    return pd.RangeIndex(1, n_groups + 1, name=name)
