"""The method ``table``, for whatever has ``_table_sources``: results and sources by heading."""

from collections.abc import Mapping
from typing import Any

from grouppanel._checks import flag, integer
from grouppanel._parallel import check_workers
from grouppanel.report.labels import Labels
from grouppanel.report.tables.assembly import assemble
from grouppanel.report.tables.columns import Source, add_split_test, add_tests, fit_columns
from grouppanel.report.tables.table import GroupTable


def table(
    self: Any,
    labels: Mapping[Any, str] | None = None,
    *,
    selective: bool = True,
    stars: bool = False,
    digits: int = 4,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> GroupTable:
    """The table for a paper: groups in columns, their sizes, and whether they differ.

    A fit with one group is called pooled, and a common coefficient spans its fit's columns.
    The notes say what the errors assume, and repeat the summary's objections.

    Parameters
    ----------
    labels : dict, optional
        What to print for a term, the outcome, a column such as ``"Group 1"``, or a row such as
        ``"Entities"``. Keys that the table does not show are ignored.
    selective : bool
        Whether to test each pair of groups, on all their terms. Known groups get the Wald
        test, and grouped time effects the split test.
    stars : bool
        Whether to mark the coefficients that differ from zero at 10%, 5% and 1%.
    digits : int
        Decimals. A row with a small standard error gets more, to show two of its digits.
    n_jobs : int
        Workers for the tests.
    progress : bool, optional
        By default a bar appears for long work in a terminal or notebook.

    Returns
    -------
    GroupTable
        Prints as text, renders in a notebook, and has ``frame``, ``as_latex``, ``as_html``,
        ``as_docx`` and ``save``.
    """
    selective, stars = flag("selective", selective), flag("stars", stars)
    names, digits, parts = Labels(labels), integer("digits", digits, 0), {}
    check_workers(n_jobs, progress)
    for name, (results, source) in self._table_sources().items():
        parts[name] = fit_columns(results, source, names)
        grouped_paths = source.fit.selected and source.fit.panel.grouped_dummies
        if selective and grouped_paths and source.tests is not None:
            add_split_test(parts[name], source.fit)
        elif selective:
            add_tests(parts[name], source, n_jobs, progress)
    return assemble(parts, names, digits, stars)


def source_of(results: Any) -> tuple[Any, Source]:
    """For code that is handed the results of one fit."""
    return results._table_sources()[""]  # noqa: SLF001
