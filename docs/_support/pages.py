"""Reads a Markdown page as a notebook, so that the page stays plain Markdown and still runs."""

import re

from nbformat import NotebookNode, v4

# A block after "<!-- download -->" or "<!-- needs-data -->" is shown and not run.
_EXAMPLE = re.compile(r"(?<!-->\n)^```python\n(.*?)\n```\n", re.S | re.M)
_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def read(text: str) -> NotebookNode:
    """Every other Python block becomes a cell."""
    parts = _EXAMPLE.split(text)
    cells = [
        (v4.new_code_cell if j % 2 else v4.new_markdown_cell)(part) for j, part in enumerate(parts)
    ]
    metadata = {"kernelspec": _KERNEL, "mystnb": {} if parts[1:] else {"execution_mode": "off"}}
    return v4.new_notebook(cells=cells, metadata=metadata)
