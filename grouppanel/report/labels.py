"""The names that tables and plots show."""

from collections.abc import Mapping
from typing import Any

from grouppanel.exceptions import OptionError
from grouppanel.fit import Fit
from grouppanel.formula.terms import spelling
from grouppanel.text.escapes import Label
from grouppanel.text.phrases import entity_name


class Labels:
    """The user's ``labels=``. One dictionary may serve many tables and plots."""

    def __init__(self, labels: Mapping[Any, str] | None = None) -> None:
        if labels is not None and not hasattr(labels, "items"):
            raise OptionError(
                f"labels must be a dictionary such as {{'x': 'Growth'}}, not {labels!r}."
            )
        given = {} if labels is None else labels
        self._labels = {spelling(entity_name(k)): Label(text) for k, text in given.items()}

    def __call__(self, name: Any) -> str:
        """The label of a term, an outcome, an entity or a group; or else its name."""
        name = entity_name(name)
        return self._labels.get(spelling(name), name) if self._labels else name

    def outcome(self, fit: Fit) -> str:
        """With the level that is modelled, as in "voted = No", without which signs mislead."""
        if fit.sample.data is None:
            return self("estimate")
        name, level = fit.data.outcome_name, fit.data.level
        if level is None:
            return self(name)
        whole, parts = self(f"{name} = {level}"), [self(name), self(level)]
        if isinstance(whole, Label):
            return whole
        return (Label if any(isinstance(part, Label) for part in parts) else str)(" = ".join(parts))

    def groups(self, fit: Fit, block: int = 0) -> dict[int, str]:
        """By number. Known groups keep the user's names for them."""
        names = {g: f"Group {g}" for g in range(1, fit.layout.counts[block] + 1)}
        if len(names) == 1 and not fit.sample.blocked:
            return {1: self("Pooled")}
        given = [str(name) for name in fit.given[block]] if fit.given else []
        if given in ([], [str(g) for g in names]):
            return {g: self(name) for g, name in names.items()}
        return {
            g: self(name) if self(name) != name else f"{name} ({self(given[g - 1])})"
            for g, name in names.items()
        }

    def of_every_block(self, fit: Fit) -> dict[int, str]:
        """Where blocks share a legend or columns, a number stands for a group of each."""
        if not fit.sample.blocked:
            return self.groups(fit)
        return {g: self(f"Group {g}") for g in range(1, max(fit.layout.counts) + 1)}
