"""Sphinx settings for the manual."""

import os
import re
import subprocess
import sys
from importlib.metadata import version as installed_version
from pathlib import Path

project = "twohop-control"
release = installed_version(project)
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates"]
default_role = "py:obj"
html_theme = "furo"
html_show_copyright = False

autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types in users' words
myst_heading_anchors = 3
numpydoc_show_class_members = False


def draw_figures(app):
    """Run each example that the pages take a figure from; it saves that in figures/."""
    docs = Path(app.srcdir)
    text = "".join(page.read_text("utf-8") for page in docs.rglob("*.md"))
    for script in sorted((docs.parent / "examples").glob("*.py")):
        if any(
            f"figures/{name}" in text for name in re.findall(r"\w+\.png", script.read_text("utf-8"))
        ):
            environment = os.environ | {"MPLBACKEND": "Agg"}
            subprocess.run(
                [sys.executable, script],
                cwd=docs,
                env=environment,
                check=True,
                stdout=subprocess.DEVNULL,
            )


def setup(app):
    """Draw the figures before the pages are read."""
    app.connect("builder-inited", draw_figures)
