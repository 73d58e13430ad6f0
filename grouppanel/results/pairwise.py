"""Selective tests between the groups of a fit, one at a time or as a table."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import listing, one_of, suggestion
from grouppanel._parallel import check_workers, run_tasks
from grouppanel._typing import Floats, Ints
from grouppanel.checks.assessment import faults_of_design
from grouppanel.exceptions import IdentificationError, OptionError
from grouppanel.fit import Fit
from grouppanel.formula.terms import spelling
from grouppanel.inference.selective import truncated
from grouppanel.inference.selective.conditioning import CONDITIONINGS, ConditionalDifference
from grouppanel.results.coefficients import CoefficientResults
from grouppanel.results.selective_test import SelectiveTest

JOINT = "joint"
_COLUMNS = {
    "block": str,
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
class GroupPairs:
    """The pairs of groups in one block of a fit.

    Attributes
    ----------
    terms
        The names of the block's coefficients.
    listed
        The table's rows beside the joint test: for each name, the terms that it tests.
    spell
        Turns what the user calls a term into one of those names.
    """

    results: CoefficientResults
    fit: Fit
    block: int
    terms: Sequence[str]
    listed: Mapping[str, Sequence[int]]
    spell: Callable[[Any], Any] = str

    @property
    def positions(self) -> Ints:
        """(G, p): where each group's coefficients are in ``results.params``."""
        return self.fit.layout.positions(self.block)

    def conditional(
        self, pair: tuple[int, int], terms: Ints, conditioning: str
    ) -> ConditionalDifference:
        """The difference between two estimated groups, from zero, in some of the terms."""
        layout = self.fit.layout
        columns = layout.blocks[self.block][terms]
        event = self.fit.structure.event(layout, self.block, pair, columns, conditioning)
        return ConditionalDifference.of(event, pair, columns)

    def test(
        self, a: Any, b: Any, term: Any, conditioning: Any, n_jobs: int, progress: bool | None
    ) -> SelectiveTest:
        """One test."""
        conditioning = one_of("conditioning", conditioning, CONDITIONINGS)
        check_workers(n_jobs, progress)
        pair = self._pair(a, b)
        name = None if term is None else self._term(self.spell(term))
        terms = self._testable(pair, name)
        if not len(terms):
            raise IdentificationError(
                f"Groups {a} and {b} do not both have an estimate for {name or 'any term'}, so "
                "there is nothing to compare."
            )
        if not self.fit.structure.estimated:
            return self._ordinary(pair, name, terms)
        conditional = self.conditional(pair, terms, conditioning)
        support = conditional.support(n_jobs, progress)
        whole = partial(conditional.whole_support, support, n_jobs, progress)
        return self._selective(pair, name, terms, conditioning, conditional, support, whole)

    def all_tests(
        self, conditioning: str, n_jobs: int, progress: bool | None
    ) -> tuple[list[SelectiveTest], str]:
        """Every pair, jointly and by term; and what the reader must know of them."""
        names = [None, *self.listed]
        wanted = [
            (pair, name) for pair in combinations(range(len(self.positions)), 2) for name in names
        ]
        terms = {key: self._testable(*key) for key in wanted}
        rows = [key for key in wanted if len(terms[key])]
        if not self.fit.structure.estimated:
            tests = [self._ordinary(*key, terms[key]) for key in rows]
        else:
            # With one grouped term the joint test and that term's test are the same.
            distinct = list(dict.fromkeys((pair, tuple(terms[pair, name])) for pair, name in rows))
            conditionals = [
                self.conditional(pair, np.array(which), conditioning) for pair, which in distinct
            ]
            supports = run_tasks(
                ConditionalDifference.support,
                conditionals,
                n_jobs=n_jobs,
                progress=progress,
                label="selective tests",
            )
            found = dict(zip(distinct, zip(conditionals, supports, strict=True), strict=True))
            tests = [
                self._selective(
                    *key, terms[key], conditioning, *found[key[0], tuple(terms[key])], None
                )
                for key in rows
            ]
        return tests, self._note(conditioning, len(wanted) - len(rows))

    def joint_tests(self, n_jobs: int, progress: bool | None) -> list[SelectiveTest]:
        """Every pair, on all the terms together."""
        return replace(self, listed={}).all_tests("groups", n_jobs, progress)[0]

    def _note(self, conditioning: str, skipped: int) -> str:
        if len(self.positions) == 1:
            return (
                "There is one group, so nothing to compare; homogeneity_test() asks whether "
                "one is enough."
            )
        if not self.fit.structure.estimated:
            note = "The groups were given, not estimated, so these are ordinary Wald tests."
        else:
            event = (
                "both groups being found" if conditioning == "groups" else "every step of k-means"
            )
            note = (
                f"pvalue conditions on {event}; naive_pvalue ignores the selection and is invalid."
            )
        note += " Terms without an estimate in both groups are left out." * bool(skipped)
        return note + faults_of_design(self.fit)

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
        names = list(dict.fromkeys([*self.listed, *self.terms]))
        for name in names:
            if spelling(name) == spelling(str(term)):
                return name
        raise OptionError(
            f"term={term!r} is not one of the grouped terms {listing(names, 12)}."
            f"{suggestion(term, names)}"
        )

    def _testable(self, pair: tuple[int, int], name: str | None) -> Ints:
        known = self.results.params.notna().to_numpy()[self.positions[list(pair)]].all(axis=0)
        inside = self.listed.get(name or "", ())
        named = [name in (None, term) or j in inside for j, term in enumerate(self.terms)]
        return np.flatnonzero(known & named)

    def _ordinary(self, pair: tuple[int, int], name: str | None, terms: Ints) -> SelectiveTest:
        results = self.results
        identity = np.eye(len(results.params))
        contrast = (
            identity[self.positions[pair[0], terms]] - identity[self.positions[pair[1], terms]]
        )
        single, chi2 = results.t_test(contrast), results.wald_test(contrast, use_f=False)
        pvalue = float(results.wald_test(contrast).pvalue)
        return SelectiveTest(
            pair[0] + 1,
            pair[1] + 1,
            name,
            float(chi2.statistic),
            len(terms),
            pvalue,
            float(np.log(pvalue)) if pvalue else -np.inf,
            pvalue,
            [(0.0, np.inf)],
            pd.Series(single.effect, [self.terms[j] for j in terms]),
            "none",
            float(np.ravel(single.sd)[0]),
            _df=getattr(single, "df_denom", None) or np.inf,
        )

    def _selective(
        self,
        pair: tuple[int, int],
        name: str | None,
        terms: Ints,
        conditioning: str,
        conditional: ConditionalDifference,
        support: Floats,
        whole_support: Callable[[], Floats] | None,
    ) -> SelectiveTest:
        line = conditional.line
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
            _caveat=faults_of_design(self.fit),
        )


def pvalue_table(
    blocks: Mapping[str, GroupPairs],
    conditioning: Any,
    adjust: Any,
    n_jobs: int,
    progress: bool | None,
) -> pd.DataFrame:
    """The tests of some blocks, by their names."""
    conditioning = one_of("conditioning", conditioning, CONDITIONINGS)
    adjust = None if adjust is None else one_of("adjust", adjust, ("holm",))
    check_workers(n_jobs, progress)
    found = {
        name: pairs.all_tests(conditioning, n_jobs, progress) for name, pairs in blocks.items()
    }
    tests = [(name, test) for name, (own, _) in found.items() for test in own]
    records = [
        (name, t.group_a, t.group_b, t.term or JOINT, t.statistic, t.pvalue, t.naive_pvalue)
        for name, t in tests
    ]
    table = PValueTable(pd.DataFrame(records, columns=list(_COLUMNS)).astype(_COLUMNS))
    if adjust:
        from statsmodels.stats.multitest import multipletests

        joint, adjusted = np.array([t.term is None for _, t in tests], bool), np.zeros(len(tests))
        for family in filter(np.any, (joint, ~joint)):
            adjusted[family] = multipletests(table["pvalue"][family], method="holm")[1]
        table["pvalue_holm"] = adjusted
    table.attrs["note"] = max((note for _, note in found.values()), key=len)
    return table
