"""Imports point down the layers only."""

import ast
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name

from models import ROOT

LAYERS = [
    {"version", "errors", "validate", "units", "parallel", "resources", "context"},
    {"baths"},
    {"model", "problem", "result", "drive", "schedule", "jumps", "thermal_start", "summary"},
    {"engines"},
    {"mqme", "heom"},
    {"mrt"},
    {"methods", "solve", "compare", "condition", "grids", "advice", "optics"},
    {"io", "plot"},
    {"sweeps"},
    {"report"},
    {"cli", "__init__", "__main__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}
ROOMS = ["generator", "observables", "convergence"]  # of heom/, below its own modules
# Convenience methods, which import these when called.
UPWARD = {("result", "io.results"), ("result", "io.frames"), ("result", "plot"), ("baths.density", "baths.from_qutip")}
UPWARD |= {("result", "report.headline"), ("optics.spectrum", "io.spectra"), ("optics.spectrum", "plot")}


def imports():
    """(module, module that it imports), named from below the package."""
    files = {
        ".".join(p.relative_to(ROOT).with_suffix("").parts): p
        for p in (ROOT / "heomdiss").rglob("*.py*")
        if p.suffix in (".py", ".pyi")
    }
    found = set()
    for name, path in files.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                module = resolve_name("." * node.level + (node.module or ""), name.rpartition(".")[0])
                targets = (
                    f"{module}.{alias.name}" if f"{module}.{alias.name}" in files else module for alias in node.names
                )
                found |= {
                    (name.removeprefix("heomdiss.").removesuffix(".__init__"), t.removeprefix("heomdiss."))
                    for t in targets
                }
    return found


def level(module):
    package, *inner = module.split(".")
    return LEVEL[package], ROOMS.index(inner[0]) if package == "heom" and inner and inner[0] in ROOMS else len(ROOMS)


def test_imports_point_down():
    assert {(user, used) for user, used in imports() if level(used) > level(user)} <= UPWARD
    packages = {(user.split(".")[0], used.split(".")[0]) for user, used in imports()}
    assert not packages & {
        ("mqme", "heom"),
        ("heom", "mqme"),
        ("mrt", "heom"),
        ("engines", "model"),
        ("engines", "baths"),
    }


def test_there_are_no_circles():
    graph = TopologicalSorter()
    for user, used in imports() - UPWARD:
        graph.add(user, used)
    assert "heom.generator.elements" in list(graph.static_order())


def test_no_package_reaches_into_a_density():
    for path in set((ROOT / "heomdiss").rglob("*.py")) - set((ROOT / "heomdiss/baths").glob("*.py")):
        assert not re.search(r"density\._\w", path.read_text("utf-8")), path
