"""Selective and homogeneity tests as text."""

from typing import TYPE_CHECKING

import pandas as pd

from grouppanel.report.document import Section, number

if TYPE_CHECKING:
    from grouppanel.results.hypotheses import HomogeneityTest, SelectiveTest

TOO_SHORT = "With so few periods for this many entities, the Wald test may reject too often."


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
    width = max(len(label) + len(value) for label, value in rows) + 3
    terms = test.term or "all grouped terms"
    heading = f"{title}: group {test.group_a} = group {test.group_b}, {terms}"
    return "\n".join([heading, *(f"  {a}{b:>{width - len(a)}}" for a, b in rows), note])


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


def homogeneity_text(test: "HomogeneityTest") -> str:
    rows = [
        ("Delta", test.delta, test.delta_pvalue),
        ("Adjusted Delta", test.delta_adjusted, test.delta_adjusted_pvalue),
        (f"Wald ({test.df:,} df)", test.wald, test.wald_pvalue),
    ]
    lines = [
        f"{test.name} test that all {test.n_entities:,} entities have the same coefficients",
        f"  {'':<20}{'statistic':>12}{'p-value':>12}",
    ]
    lines += [
        f"  {a:<20}{b:>12.3f}{show_pvalue(c):>12}"
        for a, b, c in rows
        if b is not None and c is not None
    ]
    if test.delta_adjusted is not None:
        lines.append("Delta assumes serially uncorrelated errors; the Wald test allows for AR(1).")
    return "\n".join([*lines, *[TOO_SHORT] * (not test.wald_reliable)])
