"""Selective tests between the groups of a fit, one at a time or as a table."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import listing, one_of, suggestion
from grouppanel._parallel import check_workers, run_tasks
from grouppanel._typing import Floats, Ints
from grouppanel.data.formula import spelling
from grouppanel.exceptions import IdentificationError, OptionError
from grouppanel.inference.selective import truncated
from grouppanel.inference.selective.conditioning import CONDITIONINGS, Selection
from grouppanel.report.document import Block
from grouppanel.results.coefficients import CoefficientResults
from grouppanel.results.hypotheses import SelectiveTest, show_pvalue

JOINT = "joint"
_COLUMNS = {
    "group_a": int,
    "group_b": int,
    "term": object,
    "statistic": float,
    "pvalue": float,
    "naive_pvalue": float,
}


class PValueTable(pd.DataFrame):
    """A DataFrame that prints the explanation in ``attrs["note"]`` under itself."""

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{self.attrs.get('note', '')}".rstrip()

    def _repr_html_(self) -> str:
        return f"{super()._repr_html_() or ''}<p>{self.attrs.get('note', '')}</p>"


@dataclass(frozen=True)
class Comparisons:
    """The groups of one fit, or of one block of it.

    Attributes
    ----------
    positions : (G, p)
        Where each group's coefficients are in ``results.params``.
    terms
        Their names.
    select
        From a pair of groups (from zero), the terms and the conditioning to the selection.
        None if the groups were known.
    tabulated
        How many of the terms get rows of their own in the table; by default all.
    bundles
        Names for sets of terms that are tested jointly. If given, the table lists these.
    """

    results: CoefficientResults
    positions: Ints
    terms: Sequence[str]
    select: Callable[[tuple[int, int], Ints, str], Selection] | None
    tabulated: int | None = None
    bundles: Mapping[str, Sequence[int]] | None = None

    def test(
        self, a: Any, b: Any, term: Any, conditioning: Any, n_jobs: int, progress: bool | None
    ) -> SelectiveTest:
        """One test."""
        conditioning = one_of("conditioning", conditioning, CONDITIONINGS)
        check_workers(n_jobs, progress)
        pair = self._pair(a, b)
        name = None if term is None else self._term(term)
        terms = self._testable(pair, name)
        if not len(terms):
            raise IdentificationError(
                f"Groups {a} and {b} do not both have an estimate for {name or 'any term'}, so "
                "there is nothing to compare."
            )
        if self.select is None:
            return self._ordinary(pair, name, terms)
        selection = self.select(pair, terms, conditioning)
        support = selection.support(n_jobs, progress)
        whole = partial(selection.whole_support, support, n_jobs, progress)
        return self._selective(pair, name, terms, conditioning, selection, support, whole)

    def table(
        self, conditioning: Any, adjust: Any, n_jobs: int, progress: bool | None
    ) -> pd.DataFrame:
        """Every pair, jointly and by term."""
        conditioning = one_of("conditioning", conditioning, CONDITIONINGS)
        adjust = None if adjust is None else one_of("adjust", adjust, ("holm",))
        check_workers(n_jobs, progress)
        names = [None, *(self.terms[: self.tabulated] if self.bundles is None else self.bundles)]
        wanted = [
            (pair, name) for pair in combinations(range(len(self.positions)), 2) for name in names
        ]
        terms = {key: self._testable(*key) for key in wanted}
        rows = [key for key in wanted if len(terms[key])]
        if self.select is None:
            tests = [self._ordinary(*key, terms[key]) for key in rows]
        else:
            # With one grouped term the joint test and that term's test are the same.
            distinct = list(dict.fromkeys((pair, tuple(terms[pair, name])) for pair, name in rows))
            selections = [
                self.select(pair, np.array(which), conditioning) for pair, which in distinct
            ]
            supports = run_tasks(
                Selection.support,
                selections,
                n_jobs=n_jobs,
                progress=progress,
                label="selective tests",
            )
            found = dict(zip(distinct, zip(selections, supports, strict=True), strict=True))
            tests = [
                self._selective(
                    *key, terms[key], conditioning, *found[key[0], tuple(terms[key])], None
                )
                for key in rows
            ]
        records = [
            (t.group_a, t.group_b, t.term or JOINT, t.statistic, t.pvalue, t.naive_pvalue)
            for t in tests
        ]
        table = PValueTable(pd.DataFrame(records, columns=list(_COLUMNS)).astype(_COLUMNS))
        if adjust:
            joint = np.array([test.term is None for test in tests], dtype=bool)
            adjusted = np.zeros(len(table))
            for family in (joint, ~joint):
                adjusted[family] = holm(table["pvalue"].to_numpy()[family])
            table["pvalue_holm"] = adjusted
        table.attrs["note"] = self._note(conditioning, len(wanted) - len(rows))
        return table

    def _note(self, conditioning: str, skipped: int) -> str:
        if len(self.positions) == 1:
            return (
                "There is one group, so nothing to compare; homogeneity_test() asks whether "
                "one is enough."
            )
        if self.select is None:
            note = "The groups were given, not estimated, so these are ordinary Wald tests."
        else:
            event = (
                "both groups being found" if conditioning == "groups" else "every step of k-means"
            )
            note = (
                f"pvalue conditions on {event}; naive_pvalue ignores the selection and is invalid."
            )
        return note + " Terms without an estimate in both groups are left out." * bool(skipped)

    def _pair(self, a: Any, b: Any) -> tuple[int, int]:
        n_groups = len(self.positions)
        if n_groups == 1:
            raise OptionError(self._note("groups", 0))
        if a == b or not all(isinstance(g, Integral) and 1 <= int(g) <= n_groups for g in (a, b)):
            raise OptionError(
                f"Name two different groups from 1 to {n_groups}, not {a!r} and {b!r}."
            )
        return int(a) - 1, int(b) - 1

    def _term(self, term: Any) -> str:
        names = list(dict.fromkeys([*(self.bundles or ()), *self.terms]))
        for name in names:
            if spelling(name) == spelling(str(term)):
                return name
        raise OptionError(
            f"term={term!r} is not one of the grouped terms {listing(names, 12)}."
            f"{suggestion(term, names)}"
        )

    def _testable(self, pair: tuple[int, int], name: str | None) -> Ints:
        known = self.results.params.notna().to_numpy()[self.positions[list(pair)]].all(axis=0)
        inside = (self.bundles or {}).get(name or "", ())
        named = [name in (None, term) or j in inside for j, term in enumerate(self.terms)]
        return np.flatnonzero(known & named)

    def _ordinary(self, pair: tuple[int, int], name: str | None, terms: Ints) -> SelectiveTest:
        results = self.results
        identity = np.eye(len(results.params))
        contrast = (
            identity[self.positions[pair[0], terms]] - identity[self.positions[pair[1], terms]]
        )
        difference, _, cov = results._restrictions(contrast)
        pvalue = float(results.wald_test(contrast).pvalue)
        return SelectiveTest(
            pair[0] + 1,
            pair[1] + 1,
            name,
            *results._wald(contrast),
            pvalue,
            float(np.log(pvalue)) if pvalue else -np.inf,
            pvalue,
            [(0.0, np.inf)],
            pd.Series(difference, [self.terms[j] for j in terms]),
            "none",
            float(np.sqrt(cov[0, 0])),
            _critical_value=results._critical_value,
        )

    def _selective(
        self,
        pair: tuple[int, int],
        name: str | None,
        terms: Ints,
        conditioning: str,
        selection: Selection,
        support: Floats,
        whole_support: Callable[[], Floats] | None,
    ) -> SelectiveTest:
        line = selection.line
        log_pvalue = truncated.chi_log_pvalue(line.length, support, line.df)
        return SelectiveTest(
            pair[0] + 1,
            pair[1] + 1,
            name,
            line.length**2,
            line.df,
            float(np.exp(log_pvalue)),
            log_pvalue,
            float(np.exp(truncated.chi_log_tail(np.array(line.length), line.df))),
            [(float(low), float(high)) for low, high in support**2],
            pd.Series(line.difference, [self.terms[j] for j in terms]),
            conditioning,
            float(np.sqrt(line.cov[0, 0])),
            whole_support,
        )


def selective_block(table: pd.DataFrame, title: str = "Do the groups differ?") -> Block:
    """The table as a block of a summary."""
    cells = pd.DataFrame(
        {
            "Wald": [f"{value:.2f}" for value in table["statistic"]],
            "selective p": [show_pvalue(value) for value in table["pvalue"]],
            "naive p": [show_pvalue(value) for value in table["naive_pvalue"]],
        },
        index=[f"{row.group_a} vs {row.group_b}: {row.term}" for row in table.itertuples()],
    )
    return Block(title, cells, table.attrs["note"])


def holm(pvalues: Floats) -> Floats:
    """Holm's adjustment of one family."""
    from statsmodels.stats.multitest import multipletests

    return multipletests(pvalues, method="holm")[1] if len(pvalues) else pvalues
