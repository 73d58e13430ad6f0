"""What one fit puts in a table: its coefficients, its sizes and tests, and its notes."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from grouppanel._checks import listing
from grouppanel.checks.assessment import assess
from grouppanel.checks.split import split
from grouppanel.exceptions import IdentificationError, OptionError
from grouppanel.fit import Fit
from grouppanel.report import notes
from grouppanel.report.labels import Labels

NO = "No"
# By the name of its row: text for each group, or one text for them all.
Entries = dict[str, list[str] | str]
_ERRORS = {"cluster": "clustered", "driscoll-kraay": "Driscoll-Kraay"}


@dataclass(frozen=True)
class Source:
    """What results lend to their table.

    Attributes
    ----------
    rows
        Chooses and renames rows of ``tidy()``.
    tests
        From a block, ``n_jobs`` and ``progress``: the joint test of each pair of its groups.
    notes, facts, by_group
        The model's own: sentences, rows with one text, and rows with a text for each group.
    shown
        The fit with the covariance that is shown, if that is not ``fit``'s.
    own_estimator
        Whether the numbers come from another estimator than the fit's, whose note is then left out.
    about
        Which findings bear on the numbers; see ``Finding``.
    alone
        The heading of a single column.
    """

    fit: Fit
    rows: Callable[[pd.DataFrame], pd.DataFrame] = pd.DataFrame
    tests: Callable[[int, int, bool | None], list[Any]] | None = None
    notes: Sequence[str] = ()
    facts: Mapping[str, str] = field(default_factory=dict)
    by_group: Entries = field(default_factory=dict)
    shown: Fit | None = None
    own_estimator: bool = False
    about: tuple[str, ...] = "fit", "groups", "refit"
    alone: str = "Pooled"


@dataclass
class FitColumns:
    """``facts`` always get rows, and ``settings`` only where a table's fits differ in them."""

    names: list[str]
    coefficients: pd.DataFrame
    sizes: Entries
    facts: Entries
    settings: dict[str, str]
    notes: list[str]
    tests: Entries

    def of(self, term: str) -> pd.DataFrame:
        return self.coefficients[self.coefficients["term"] == term]


def fit_columns(results: Any, source: Source, labels: Labels) -> FitColumns:
    fit, rows = source.fit, results.tidy()
    if "block" in rows:  # a block with one group is common to all
        whole = [block for block, k in zip(fit.terms, fit.layout.counts, strict=True) if k == 1]
        rows = rows.assign(group=rows["group"].mask(rows["block"].isin(whole)))
    divided = bool((rows["group"] > 1).any())
    names = list(labels.of_every_block(fit).values()) if divided else [labels(source.alone)]
    settings = {
        "Outcome": labels.outcome(fit) if fit.loss.raw_data else "",
        "Model": type(results.model).__name__ if fit.loss.raw_data else "estimates",
        "Standard errors": _ERRORS.get(results.cov_type, results.cov_type),
    }
    remarks = [*source.notes, *notes.coefficient_notes(results, source.shown or fit)]
    if divided and fit.selected and _adjusted(results):
        remarks.append("Estimates and errors allow for the grouping.")
        if results.cov_type == "adjusted":  # it keeps no note of the covariance that it widened
            independent = ["Standard errors assume independent entities."]
            remarks += fit.covariance.notes if fit.covariance.across_entities else independent
    elif divided and fit.selected and fit.covariance.kind != "bootstrap":
        remarks.append("The errors treat the groups as known.")
    terms = re.compile(rf"(?<=\d in )({'|'.join(map(re.escape, fit.sample.grouped))})(?=[ ,.;])")
    causes = assess(fit).about(*source.about).causes()
    remarks += [terms.sub(lambda term: labels(term[0]), cause) for cause in causes]
    if not source.own_estimator:
        remarks.append(fit.estimator.note)
    return FitColumns(
        names,
        source.rows(rows),
        _sizes(results, fit)
        if divided
        else {"Entities": "" if _is_one_series(fit) else f"{fit.panel.n_entities:,}"},
        {**source.facts, **_facts(results, fit, labels)},
        settings,
        list(filter(None, remarks)),
        dict(source.by_group),
    )


def add_tests(columns: FitColumns, source: Source, n_jobs: int, progress: bool | None) -> None:
    """A row for each group but the last, with its p-values against the later ones."""
    fit = source.fit
    if source.tests is None or max(fit.layout.counts) == 1:
        return
    kind = "Selective p" if fit.structure.estimated else "p-value"
    for b, (block, k) in enumerate(zip(fit.terms, fit.layout.counts, strict=True)):
        try:
            tests = source.tests(b, n_jobs, progress) if k > 1 else []
        except (IdentificationError, OptionError) as error:
            columns.notes.append(f"There is no selective test. {error}")
            return
        for test in tests:
            own, plain = columns.names[test.group_a - 1], f"Group {test.group_a}"
            other = plain.lower() if own.startswith(plain) else own
            name = _in_block(fit, block, f"{kind}, against {other}")
            row = columns.tests.setdefault(name, [""] * k)
            assert isinstance(row, list)
            row[test.group_b - 1] = _pvalue_text(test.pvalue)
    columns.notes.append(
        "A selective p-value tests that two groups have the same coefficients, and allows for "
        "their having been found in these data; it assumes independent entities."
        if fit.structure.estimated
        else "The groups were given, and a p-value is the Wald test's that two have the same "
        "coefficients; it is too small if they were found in these data."
    )


def add_split_test(columns: FitColumns, fit: Fit) -> None:
    """For grouped time effects, which have no selective test."""
    try:
        columns.tests["Split-sample p"] = _pvalue_text(split(fit, 0.5, None).pvalue)
    except IdentificationError as error:
        columns.notes.append(f"There is no test of the groups. {error}")
        return
    columns.notes.append(
        "The split-sample p-value tests, in the late periods, that groups found in the early "
        "ones do not differ."
    )


def _pvalue_text(pvalue: float) -> str:
    return "<0.001" if pvalue < 0.001 else f"{pvalue:.3f}"


def _is_one_series(fit: Fit) -> bool:
    return fit.panel.n_entities == 1


def _in_block(fit: Fit, block: str, name: str) -> str:
    return f"{name} ({block})" if fit.sample.blocked else name


def _sizes(results: Any, fit: Fit) -> Entries:
    entries: Entries = {}
    for b, block in enumerate(fit.terms):
        if fit.layout.counts[b] == 1:
            continue
        members = fit.layout.labels[b][fit.assigned[b]]
        sizes = [f"{(members == g).sum():,}" for g in range(fit.layout.counts[b])]
        entries[_in_block(fit, block, "Entities")] = sizes
        if _adjusted(results):
            shares = results.shares[block] if fit.sample.blocked else results.shares
            entries[_in_block(fit, block, "Estimated share")] = [f"{share:.3f}" for share in shares]
    return entries


def _facts(results: Any, fit: Fit, labels: Labels) -> Entries:
    if not fit.loss.raw_data:
        return {}
    data, series = fit.data, _is_one_series(fit)
    facts: Entries = {
        "Quantile": f"{results.q:g}" if hasattr(results, "q") else "",
        "Entity effects": "Yes" if data.intercept == "individual" and not series else NO,
        "Time effects": {"common": "Yes", "grouped": "By group"}.get(data.time_effects or "", NO),
        "Absorbed effects": listing((labels(f.name) for f in data.absorbed), 9) or NO,
        "Common factors": NO if data.period_means is None else "Yes",
        "Weights": NO if data.spec.weights is None else labels(data.spec.weights),
        "Observations": f"{fit.nobs:,}",
    }
    within = facts["Entity effects"] != NO or fit.panel.effects is not None
    linear = {"Within R-squared": "rsquared_within"} if within else {"R-squared": "rsquared"}
    for name, attribute in {**linear, "Pseudo R-squared": "prsquared"}.items():
        facts[name] = f"{getattr(results, attribute):.3f}" if hasattr(results, attribute) else ""
    return facts


def _adjusted(results: Any) -> bool:
    return hasattr(results, "shares")
