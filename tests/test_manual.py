"""What the site's build does not check: the README, the labs, and the examples that it skips."""

import json
import re
from pathlib import Path

import pytest
from support import DATA, real_panel

import grouppanel as gp

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
LABS = sorted((DOCS / "labs").glob("*.ipynb"))
PAGES = [page for page in sorted(DOCS.rglob("*.md")) if "_build" not in page.parts]
SKIPPED = r"<!-- (?:download|needs-data) -->\n```python\n(.*?)```"

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
pyplot = pytest.importorskip("matplotlib.pyplot")


def found(pattern, page):
    return re.findall(pattern, page.read_text(encoding="utf-8"), re.S)


def cells(notebook):
    return json.loads(notebook.read_text(encoding="utf-8"))["cells"]


def run(blocks):
    namespace = {"__name__": "__main__"}
    for code in blocks:
        exec(code, namespace)
    pyplot.close("all")


@pytest.fixture
def real_data(monkeypatch):
    """The real panels are in the working folder, and stand in for the download."""
    quarterly, weekly = real_panel("state_quarterly"), real_panel("state_claims_weekly")
    monkeypatch.chdir(DATA)
    monkeypatch.setattr(
        gp.datasets, "fetch_okun", lambda end: (quarterly[quarterly["quarter"] <= end], weekly)
    )


def test_the_readme_prints_what_it_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run(found(r"```python\n(.*?)```", ROOT / "README.md"))
    shown = found(r"<!-- printed -->\n```text\n(.*?)```", ROOT / "README.md")
    assert "".join(shown) == capsys.readouterr().out
    assert {path.name for path in tmp_path.iterdir()} == {"okun-map.png", "okun.tex"}


@pytest.mark.usefixtures("real_data")
@pytest.mark.parametrize("page", [p for p in PAGES if found(SKIPPED, p)], ids=lambda p: p.stem)
def test_examples_that_need_real_data(page, capsys):
    run(["import grouppanel as gp", *found(SKIPPED, page)])
    assert capsys.readouterr().out


@pytest.mark.usefixtures("real_data")
def test_the_solution_that_needs_the_download(capsys):
    solution = cells(DOCS / "labs" / "solutions" / "okun.ipynb")
    setup, *others = [cell for cell in solution if cell["cell_type"] == "code"]
    skipped = [cell for cell in others if "skip-execution" in cell["metadata"].get("tags", ())]
    run("".join(cell["source"]) for cell in (setup, *skipped))
    printed = " ".join(capsys.readouterr().out.split())
    assert "fitted with 4 groups" in printed and "pass every check" not in printed


@pytest.mark.parametrize("lab", LABS, ids=lambda lab: lab.stem)
def test_a_lab_and_its_solutions_ask_the_same(lab):
    asked, solved = cells(lab), cells(lab.parent / "solutions" / lab.name)
    questions, answers = (
        ["".join(cell["source"]) for cell in book[1:]] for book in (asked, solved)
    )
    remaining = iter(answers)
    assert all(text in remaining for text in questions if text != "# Your answer")
    n_solutions = sum(text.startswith("**Solution") for text in answers)
    assert questions.count("# Your answer") == n_solutions > 0
    assert not any(cell.get("outputs") for cell in (*asked, *solved))


def test_the_guide_is_short():
    words = sum(len(page.read_text(encoding="utf-8").split()) for page in DOCS.glob("guide/*.md"))
    assert 0 < words <= 10_000


@pytest.mark.parametrize("name", ["README.md", "CONTRIBUTING.md"])
def test_links_outside_the_site(name):
    targets = found(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", ROOT / name)
    assert targets and not [target for target in targets if not (ROOT / target).exists()]
