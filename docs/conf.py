"""Sphinx's settings. The build runs every example, and the figures come from those runs."""

import os
import sys
from pathlib import Path

import grouppanel

SUPPORT = Path(__file__).parent / "_support"
sys.path.insert(0, str(SUPPORT))
# The kernels inherit these. Small matrices gain nothing from threads.
os.environ.update(
    PYTHONSTARTUP=str(SUPPORT / "kernel.py"),
    TQDM_DISABLE="1",
    OMP_NUM_THREADS="1",
    OPENBLAS_NUM_THREADS="1",
)
os.environ.pop("MPLBACKEND", None)

project = html_title = "grouppanel"
author = copyright = "The grouppanel developers"
release = grouppanel.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "numpydoc",
    "sphinx_copybutton",
    "sphinx-mathjax-offline",  # so that formulas need no connection
]
exclude_patterns = ["_build", "_support", "**/.ipynb_checkpoints"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_custom_formats = {".md": ["pages.read", {}]}
nb_execution_mode = "force"
nb_execution_in_temp = True  # examples save files
nb_execution_timeout = 600
nb_execution_show_tb = True
nb_merge_streams = True

add_module_names = False  # the modules are private
autodoc_member_order = "groupwise"
autodoc_typehints = "none"
numpydoc_show_class_members = False  # autodoc lists them
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["site.css"]
