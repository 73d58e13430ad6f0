"""How the regressors change with each variable, which is what a marginal effect is taken along.

A factor that has no derivative by its variables, such as ``I(x > 0)`` or a rank, counts as a
variable itself, and stays as it is when they move.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._typing import Floats, Ints
from grouppanel.formula.factor import GIVEN
from grouppanel.formula.patsy_adapter import Inputs
from grouppanel.formula.values import prepare
from grouppanel.sample.reader import INTERCEPT, ROLES, PanelData
from grouppanel.sample.variables import Variable, Variables

# Numerical: the relative step of a derivative, and how far twice that step may change it.
_STEP, _SMOOTH = 1e-6, 1e-2


@dataclass(frozen=True)
class Change:
    """Of the grouped, common and individual columns and the offset, which are stacked so.

    Attributes
    ----------
    values : (n,)
        The variable, or the dummy of its level.
    to, base : (m, n)
        The differences from the observed columns at the level, and at the base level. Without a
        ``base``, ``to`` is their derivative. NaN marks a row that has none.
    """

    name: str
    values: Floats
    to: Floats
    base: Floats | None = None

    @property
    def difference(self) -> Floats:
        return self.to if self.base is None else self.to - self.base


class Changes:
    """On the ``rows`` of a fit. With ``dummy``, zeros and ones are levels too."""

    def __init__(self, data: PanelData, rows: Ints, *, dummy: bool) -> None:
        self.data, self.dummy = data, dummy
        self.variables = variables = Variables(data)
        self._used = pd.Index(variables.rows).get_indexer(rows)
        self._observed = data.matrix.build(variables.inputs, variables.rows)
        coding = data.matrix.coding
        self._levels = {label: list(own.levels or ()) for label, own in coding.categorical.items()}
        self._bases = coding.references()

    def __iter__(self) -> Iterator[Change]:
        variables = self.variables
        apart = [label for label in variables.factors if self._stands_apart(label)]
        follow_levels: set[str] = set()
        for variable in variables.all:
            labels = [label for label in variable.labels if label not in apart]
            factors = [label for label in labels if label in self._levels]
            numbers = variables.numbers(variable)
            if labels and (factors or numbers is None or self._is_dummy(numbers)):
                alone = [own for own in variable.labels if self._only_of(own, variable)]
                follow_levels.update(alone)
                yield from self._between_levels(variable, factors, [*labels, *alone])
            elif labels:
                yield self._derivative(variable, numbers, labels)
        for label in apart:
            if label not in follow_levels:
                yield from self._of_factor(label)

    def _stands_apart(self, label: str) -> bool:
        variables, inputs = self.variables, self.variables.inputs[label]
        own = [variable for variable in variables.all if label in variable.labels]
        if not own or any(isinstance(values, pd.DataFrame) for values in inputs.values()):
            return True
        itself = len(own) == 1 and all(use[2] for use in own[0].uses if use[0] == label)
        if label in self._levels:
            given = prepare(inputs, variables.rows, textual=inputs)
            value = variables.value(label).astype(object)
            return not (itself and (value == np.asarray([*given.values()][0], object)).all())
        if itself and variables.factors[label].bare:
            return False
        if variables.factors[label].depends_on_other_rows:
            return True
        numeric = [(v, x) for v in own if (x := variables.numbers(v)) is not None]
        return bool(numeric) and all(self._is_flat(label, v, x) for v, x in numeric)

    def _is_flat(self, label: str, variable: Variable, x: Floats) -> bool:
        """Whether the factor is a step function: in every row, flat on one side at least."""
        variables, sides = self.variables, _neighbours(x, 1)
        value, flat = variables.value(label), np.isin(x, (x.min(), x.max()))
        if flat.all():
            return False
        for side in sides:
            inputs = variables.with_values(variable, variables.on_frame(side), [label])
            flat |= (variables.value(label, inputs) == value).reshape(len(x), -1).all(axis=1)
        return bool(flat.all())

    def _only_of(self, label: str, variable: Variable) -> bool:
        """Whether the variable's value in a row decides the factor's."""
        others = any(label in own.labels for own in self.variables.all if own is not variable)
        return not others and (
            label in self._levels or not self.variables.factors[label].depends_on_other_rows
        )

    def _is_dummy(self, values: Floats) -> bool:
        return self.dummy and bool(np.isin(values[self._used], (0, 1)).all())

    def _derivative(self, variable: Variable, x: Floats, labels: Sequence[str]) -> Change:
        variables, slopes = self.variables, []
        for steps in (1, 2):
            low, high = _neighbours(x, steps)
            before, after = (
                self._moved(variables.with_values(variable, variables.on_frame(side), labels))
                for side in (low, high)
            )
            slopes.append((after - before) / np.where(high > low, high - low, 1)[self._used])
            if (variable.column, variable.steps) == (self.data.spec.extras.get("exposure"), 0):
                slopes[-1][-1] += 1 / x[self._used]
        size = np.abs(slopes[0]) + np.abs(slopes[0]).mean(axis=1, keepdims=True)
        jumps = np.abs(slopes[0] - slopes[1]) > _SMOOTH * size
        return Change(variable.name, x[self._used], np.where(jumps, np.nan, slopes[0]))

    def _between_levels(
        self, variable: Variable, factors: Sequence[str], labels: Sequence[str]
    ) -> Iterator[Change]:
        variables = self.variables
        if factors:
            name, values = factors[0], variables.value(factors[0]).astype(object)
            levels = self._base_first(name)
        else:
            own = prepare({"": variable.values}, variables.rows, textual=[""])[""]
            name, values = variable.name, np.asarray(own, object)
            levels = list(
                pd.Categorical(own.iloc[self._used]).remove_unused_categories().categories
            )

        def at(level: Any) -> Floats:
            row = variables.rows[np.argmax(values == level)]
            same = variable.values.iloc[np.full(len(variable.values), row)].reset_index(drop=True)
            return self._moved(variables.with_values(variable, same, labels))

        base, plain = at(levels[0]), not factors and levels == [0, 1]
        for level in levels[1:]:
            dummy = 1.0 * (values == level)[self._used]
            yield Change(name if plain else f"{name}[T.{level}]", dummy, at(level), base)

    def _of_factor(self, label: str) -> Iterator[Change]:
        variables, values = self.variables, self.variables.value(label)

        def given(new: Any) -> Floats:
            return self._moved({**variables.inputs, label: {GIVEN: variables.on_frame(new)}})

        if label in self._levels:
            first, *others = self._base_first(label)
            base = given(pd.Categorical([first]).repeat(len(values)))
            for level in others:
                dummy = 1.0 * (values.astype(object) == level)[self._used]
                moved = given(pd.Categorical([level]).repeat(len(values)))
                yield Change(f"{label}[T.{level}]", dummy, moved, base)
            return
        matrix, columns = self.data.matrix, values.reshape(len(values), -1).astype(float)
        names = [n for n, term in zip(matrix.names, matrix.terms, strict=True) if term == label]
        if len(names) != columns.shape[1]:
            names = [label + f"[{j}]" * (columns.shape[1] > 1) for j in range(columns.shape[1])]
        for j, name in enumerate(names):
            x, here = columns[self._used, j], np.arange(len(names)) == j
            one, zero = (given(np.where(here, value, columns)) for value in (1, 0))
            # Columns are linear in a factor.
            yield (
                Change(name, x, one, zero)
                if self._is_dummy(columns[:, j])
                else Change(name, x, one - zero)
            )

    def _base_first(self, label: str) -> list[Any]:
        return sorted(self._levels[label], key=lambda level: f"{label}[{level}]" not in self._bases)

    def _moved(self, inputs: Inputs) -> Floats:
        """(m, n): the stacked columns at these inputs, less the observed ones."""
        data, rows = self.data, self.variables.rows
        moved = (data.matrix.build(inputs, rows) - self._observed)[:, self._used]
        if data.spec.omitted:  # a cell without any row has no coefficient
            moved[:, data.matrix.unseen(inputs, rows)[self._used]] = np.nan
            # Nor do the data tell a term's level apart from the effects that absorb part of it.
            moved[:, moved[data.matrix.relative].any(axis=0)] = np.nan
        still, blocks = np.zeros((1, len(self._used))), []
        for role in ROLES:
            blocks += [still] * (INTERCEPT in data.names[role]) + [moved[data.columns[role]]]
        return np.concatenate([*blocks, moved[data.offset_columns].sum(axis=0, keepdims=True)])


def _neighbours(x: Floats, steps: int) -> tuple[Floats, Floats]:
    """Values just below and above, within the observed range, outside which a spline has none."""
    least = np.quantile(np.abs(x[x != 0]), 0.01) if x.any() else 0
    step = steps * _STEP * np.minimum(x.std(), np.maximum(np.abs(x), least))  # small for log(x)
    if x.min() > 0:
        step = np.minimum(step, steps * _STEP * x)
    return (x - step).clip(x.min()), (x + step).clip(max=x.max())
