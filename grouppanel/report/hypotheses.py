"""Selective and homogeneity tests as text."""

import textwrap
from typing import TYPE_CHECKING

import pandas as pd

from grouppanel._checks import listing
from grouppanel.text.document import Section, number

if TYPE_CHECKING:
    from grouppanel.results.hypotheses import HomogeneityTest, SelectiveTest

WIDTH = 88
LEVEL = 0.05  # at which a test's text says "reject"


def show_pvalue(value: float) -> str:
    """Three significant digits, and no claim of an exact zero."""
    return "<1e-300" if value < 1e-300 else f"{value:.3g}"


def selective_text(test: "SelectiveTest") -> str:
    known = test.conditioning == "none"
    title = "Wald test" if known else "Selective test"
    rows = [(f"Difference in {term}", number(value)) for term, value in test.difference.items()]
    rows.append((f"Wald statistic ({test.df} df)", f"{test.statistic:.3f}"))
    if known:
        rows.append(("p-value", show_pvalue(test.pvalue)))
        note = "The groups were given, not estimated, so the ordinary test is valid."
    else:
        rows.append(("Selective p-value", show_pvalue(test.pvalue)))
        rows.append(("Naive p-value (invalid)", show_pvalue(test.naive_pvalue)))
        parts = [f"[{low:.4g}, {high:.4g}]" for low, high in test.truncation]
        event = (
            "Both groups appear"
            if test.conditioning == "groups"
            else "k-means takes the same steps"
        )
        note = f"{event} for statistics in {', '.join(parts[:4])}{', ...' * (len(parts) > 4)}."
    terms = test.term or "all grouped terms"
    heading = f"{title}: group {test.group_a} = group {test.group_b}, {terms}"
    return text_of_test(heading, rows, note)


def selective_section(table: pd.DataFrame, title: str) -> Section:
    """The table as a section of a summary."""
    cells = pd.DataFrame(
        {
            "Wald": [f"{value:.2f}" for value in table["statistic"]],
            "selective p": [show_pvalue(value) for value in table["pvalue"]],
            "naive p": [show_pvalue(value) for value in table["naive_pvalue"]],
        },
        index=[f"{row.group_a} vs {row.group_b}: {row.term}" for row in table.itertuples()],
    )
    return Section(title, cells, table.attrs["note"])


def outcome(pvalue: float) -> str:
    """For the first line of a test."""
    return f"{'rejected' if pvalue < LEVEL else 'not rejected'} at {LEVEL:.0%}"


def text_of_test(heading: str, rows: list[tuple[str, str]], *notes: str) -> str:
    """A heading, labelled values that line up, and notes."""
    width = max(len(label) + len(value) for label, value in rows) + 3
    remarks = [line for note in notes for line in textwrap.wrap(note, WIDTH)]
    return "\n".join([heading, *(f"  {a}{b:>{width - len(a)}}" for a, b in rows), *remarks])


def homogeneity_text(test: "HomogeneityTest", drifts: bool) -> str:
    same = "coefficients" + (f" on {listing(test.terms)}" if test.terms else "")
    heading = f"All {test.n_entities:,} entities have the same {same}: {outcome(test.pvalue)}"
    name = f"Wald statistic ({test.df:,} df)" if test.name == "Wald" else "Statistic"
    note = "The test assumes independent entities."
    if test.allows_dependence:
        note = "The test allows for persistence, unequal variances and shared shocks."
    elif test.name != "Wald":
        note = "With so few periods, the test must assume independent entities."
    if drifts:
        note += " An entity's level or trend is its own over these periods, slow swings included."
    rows = [(name, f"{test.statistic:.3f}"), ("p-value", show_pvalue(test.pvalue))]
    return text_of_test(heading, rows, note)
