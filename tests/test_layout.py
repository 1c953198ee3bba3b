"""The package follows the table and the rules in docs/reference/contributing.md."""

import ast
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "twohop_control"
SHARED = {"_base", "_files"}
MAY_IMPORT = {
    "_base": set(),
    "_files": {"_base"},
    "plots": {"_base"},
    "lq": SHARED,
    "model": SHARED,
    "codegen": SHARED | {"model"},
    "tables": SHARED | {"model", "codegen"},
    "protocol": SHARED | {"model", "tables", "codegen", "plots"},
    "design": SHARED | {"plots", "lq", "model", "codegen", "tables", "protocol"},
    "traces": SHARED | {"model", "protocol", "plots"},
    "studies": SHARED
    | {"plots", "lq", "model", "codegen", "tables", "protocol", "design", "traces"},
    "cli": SHARED | {""},  # "" is the public API
}
MODULES = {
    file.relative_to(PACKAGE).with_suffix("").parts[: -1 if file.stem == "__init__" else None]: file
    for file in PACKAGE.rglob("*.py")
}


@cache
def tree(module):
    return ast.parse(MODULES[module].read_text("utf-8"))


def imports(node):
    """Each module of the package that is imported anywhere under ``node``, as a tuple of names."""
    for one in ast.walk(node):
        if isinstance(one, ast.Import | ast.ImportFrom):
            assert not getattr(one, "level", 0), "imports are absolute"
            prefix = f"{one.module}." if isinstance(one, ast.ImportFrom) else ""
            for alias in one.names:
                package, *path = (prefix + alias.name).split(".")
                if package == PACKAGE.name:
                    yield tuple(path if tuple(path) in MODULES else path[:-1])


def layer_of(module):
    return module[0] if module else ""


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_layer_imports_only_what_it_may(layer):
    for module in (module for module in MODULES if layer_of(module) == layer):
        assert set(map(layer_of, imports(tree(module)))) <= {layer, *MAY_IMPORT[layer]}, module


def test_plots_are_imported_only_to_draw():
    for module in (module for module in MODULES if layer_of(module) != "plots"):
        for line in tree(module).body:
            if isinstance(line, ast.Import | ast.ImportFrom):
                assert "plots" not in map(layer_of, imports(line)), module


def test_no_import_runs_in_a_circle():
    graph = {module: set(imports(tree(module))) for module in MODULES}
    assert ("tables", "law") in graph["tables", "table"]
    TopologicalSorter(graph).prepare()  # raises CycleError, which lists the circle


def test_table_has_every_folder():
    assert {file.parent.name for file in PACKAGE.glob("*/__init__.py")} == set(MAY_IMPORT)
