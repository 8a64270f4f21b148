"""Imports point one way, and the public surface is the documented one."""

import ast
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = [
    "_core",
    "exceptions _data _fit _text",
    "inference",
    "_base logistic ordinal",
    "datasets metrics plotting",
    "__init__",
]
RANKS = {name: rank for rank, names in enumerate(LAYERS) for name in names.split()}
FILES = sorted((ROOT / "skbr").rglob("*.py"))


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("path", FILES, ids=lambda path: str(path.relative_to(ROOT)))
def test_imports(path):
    own = path.relative_to(ROOT / "skbr").parts[0].removesuffix(".py")
    for package, *rest in imports(path):
        if package == "skbr":
            assert RANKS[rest[0]] <= RANKS[own]
            if RANKS[own] > RANKS["_base"] and rest[0] == "_core":
                assert rest[1:] == ["arrays", "Array"]
        elif package not in sys.stdlib_module_names:
            assert not any(name.startswith("_") for name in rest), "a private API"
            assert own != "_core" or package in {"numpy", "scipy"}


def test_the_extras_are_not_imported_until_used():
    code = "import sys, skbr; print(*{name.partition('.')[0] for name in sys.modules})"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert "sklearn" in loaded
    assert not {"dask", "matplotlib", "polars"} & set(loaded)


@pytest.mark.parametrize("name", ["datasets", "exceptions", "inference", "metrics", "plotting"])
def test_the_reference_lists_every_public_name(name):
    module = import_module(f"skbr.{name}")
    words = re.findall(r"\w+", (ROOT / "docs/reference.md").read_text() + module.__doc__)
    assert set(module.__all__) <= set(words)
