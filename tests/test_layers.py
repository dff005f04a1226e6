"""Imports point one way, from the command line down to the numerics."""

import ast
from graphlib import TopologicalSorter

import pytest

from tests.support import ROOT

# Each may import those before it, but for the exceptions.
LAYERS = [
    "errors", "notices", "numerics", "formula", "distributions", "joint", "model", "fitting", "problem", "sampling",
    "external", "estimators", "space", "results", "search", "events", "surrogate", "methods", "diagnostics",
    "analysis", "reporting", "design", "render", "api", "cli",
]  # fmt: skip
MUST_NOT_IMPORT = {
    **{
        name: {"problem", "external"}
        for name in ("sampling", "estimators", "space", "search", "events", "surrogate", "methods")
    },
    "external": {"problem"},
    "results": {"problem", "external", "sampling", "space", "estimators"},
    "render": {"problem", "external", "sampling"},
    "cli": {"external", "sampling", "space", "estimators", "search", "events", "diagnostics"},
}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(path.read_bytes())
    for path in (ROOT / "relcli").rglob("*.py")
}


def imports_of(module):
    found = set()
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            named = {f"{node.module}.{alias.name}" for alias in node.names}
            found |= {name if name in MODULES else node.module for name in named}
    return {name for name in found if name.startswith("relcli.")}


def layer(module):
    return [*module.split("."), ""][1]


def test_every_layer_is_listed():
    assert set(map(layer, MODULES)) == {*LAYERS, "", "__main__"}


@pytest.mark.parametrize("name", LAYERS)
def test_a_layer_imports_only_those_below_it(name):
    imported = {layer(other) for module in MODULES if layer(module) == name for other in imports_of(module)}
    assert imported <= set(LAYERS[: LAYERS.index(name) + 1]) - MUST_NOT_IMPORT.get(name, set())


def test_no_modules_import_each_other_in_a_circle():
    assert len(list(TopologicalSorter({module: imports_of(module) for module in MODULES}).static_order())) == len(
        MODULES
    )


def test_only_the_command_line_prints():
    calls = (
        (module, node) for module, tree in MODULES.items() for node in ast.walk(tree) if isinstance(node, ast.Call)
    )
    assert {layer(module) for module, call in calls if getattr(call.func, "id", "") == "print"} == {"cli"}
