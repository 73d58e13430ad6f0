"""The package as a whole: importing it, its layers and its docstrings."""

import ast
import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest
from cases import CASES

import grouppanel as gp

ROOT = Path(__file__).resolve().parents[1]
LAYERS = ["data", "formula", "sample", "algebra", "estimates", "losses", "population", "grouping"]
LAYERS += ["inference", "fit", "text", "checks", "report", "results", "models", "midas"]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (gp, gp.datasets, gp.metrics, gp.simulate, gp.exceptions)
    for name in module.__all__
    if callable(getattr(module, name))
}

IMPORT_CHECK = """
import logging, sys, warnings
import numpy, pandas

def state():
    options = {name: pandas.get_option(f"display.{name}") for name in ("width", "precision")}
    return (list(warnings.filters), numpy.geterr(), numpy.get_printoptions(), options,
            numpy.random.get_state()[1].tolist(), list(logging.root.handlers))

before = state()
import grouppanel
assert state() == before
assert not {"matplotlib", "linearmodels", "tqdm"} & set(sys.modules)
"""


def test_importing_changes_no_global_state():
    subprocess.run([sys.executable, "-c", IMPORT_CHECK], check=True, cwd=ROOT)


def test_the_demonstration(capsys):
    from grouppanel.__main__ import main

    main()
    printed = capsys.readouterr().out
    assert "Alabama" in printed and "by 2 groups" in printed and "are distinct" in printed


def imported(path):
    """The packages and layers that a file imports, for annotations too."""
    running = ast.parse(path.read_text(encoding="utf-8")).body
    names = [
        (getattr(node, "module", None) or alias.name).split(".")
        for statement in running
        for node in ast.walk(statement)
        if isinstance(node, ast.Import | ast.ImportFrom)
        for alias in node.names
    ]
    return {".".join(name[: 1 + (name[0] == "grouppanel")]) for name in names}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    forbidden = {f"grouppanel.{above}" for above in LAYERS[LAYERS.index(layer) + 1 :]}
    if layer in LAYERS[LAYERS.index("algebra") : LAYERS.index("fit")]:
        forbidden.add("pandas")
    paths = [*(ROOT / "grouppanel" / layer).rglob("*.py"), *ROOT.glob(f"grouppanel/{layer}.py")]
    assert paths and not [path for path in paths if imported(path) & forbidden]


def test_folders_and_results_classes_stay_small():
    folders = [path.parent for path in (ROOT / "grouppanel").rglob("__init__.py")]
    assert not [folder for folder in folders if len(list(folder.glob("[!_]*.py"))) > 18]
    assert max(len(type(case.clean).__mro__[1:-1]) for case in CASES) <= 7


def test_one_module_touches_patsy():
    users = [path.name for path in (ROOT / "grouppanel").rglob("*.py") if "patsy" in imported(path)]
    assert users == ["patsy_adapter.py"]


@pytest.mark.parametrize("layer", ["population", "grouping", "inference", "checks"])
def test_shared_code_never_asks_which_loss_it_has(layer):
    asks = re.compile(r"isinstance\([\w.]*loss,|type\([\w.]*loss\)|loss\.(name|__class__)\b")
    paths = (ROOT / "grouppanel" / layer).rglob("*.py")
    asking = [path for path in paths if asks.search(path.read_text(encoding="utf-8"))]
    # The convex method is a penalised quantile regression, and refuses any other loss.
    assert [path for path in asking if path.parent.name != "convex"] == []


def test_nothing_imports_the_benchmarks():
    files = [path for folder in ("grouppanel", "tests") for path in (ROOT / folder).rglob("*.py")]
    assert [path.name for path in files if "benchmarks" in imported(path)] == []


def test_public_names_are_documented():
    reference = (ROOT / "docs" / "reference" / "index.md").read_text(encoding="utf-8")
    assert not [name for name in PUBLIC if name.split(".")[-1] not in reference]
    for owner in [*PUBLIC.values(), *(type(case.clean) for case in CASES)]:
        assert inspect.getdoc(owner) and "{formula}" not in owner.__doc__
        if inspect.isclass(owner) and not issubclass(owner, Exception):
            members = [
                (n, m)
                for n, m in inspect.getmembers(owner)
                if n[0] != "_" and n not in ("save", "load")
            ]
            assert not [
                n
                for n, m in members
                if (callable(m) or isinstance(m, property)) and not inspect.getdoc(m)
            ]


@pytest.mark.parametrize("name", [name for name, item in PUBLIC.items() if ">>>" in item.__doc__])
def test_docstring_examples(name):
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(PUBLIC[name], globs={}):
        runner.run(example)
    assert runner.tries and not runner.failures


def test_the_citation_names_this_version():
    assert f"version: {gp.__version__}" in (ROOT / "CITATION.cff").read_text("utf-8").splitlines()
