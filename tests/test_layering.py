"""Imports point down the layers only."""

import ast
from importlib.util import resolve_name

from models import ROOT

LAYERS = [
    {"version", "errors", "validate", "units", "parallel", "resources", "context"},
    {"baths"},
    {"model", "problem", "result"},
    {"engines"},
    {"mqme", "heom"},
    {"solve", "compare", "condition"},
    {"io", "plot"},
    {"sweeps"},
    {"cli", "__init__", "__main__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}
CONVENIENCES = {("result", "io"), ("result", "plot")}  # Result.save and Result.plot import these when called


def test_imports_point_down():
    imports = set()
    for path in (ROOT / "heomdiss").rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                module = resolve_name("." * node.level + (node.module or ""), ".".join(parts[:-1]))
                imports |= {(parts[1], f"{module}.{alias.name}".split(".")[1]) for alias in node.names}
    assert {(user, used) for user, used in imports if LEVEL[used] > LEVEL[user]} == CONVENIENCES
    assert not imports & {("mqme", "heom"), ("heom", "mqme"), ("engines", "model"), ("engines", "baths")}
