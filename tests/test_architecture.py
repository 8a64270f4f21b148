"""Imports point one way, and the public surface is the documented one."""

import ast
import re
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# A module imports only from its own layer and those above it in this list.
LAYERS = [
    "_core.arrays _core.linalg _core.threads _core.__init__",
    "_core.families",
    "_core.design _core.solver",
    "_core.procedures",
    "exceptions _docstrings _text",
    "_data",
    "_fit preprocessing",
    "_pipeline",
    "_contrasts",
    "_reporting",
    "inference",
    "_estimators",
    "additive logistic ordinal",
    "datasets metrics plotting",
    "__init__",
]
RANKS = {name: rank for rank, names in enumerate(LAYERS) for name in names.split()}
LIMITS = {"inference", "_contrasts"}
FILES = sorted((ROOT / "skbr").rglob("*.py"))


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def layer(parts):
    return ".".join(parts[: 2 if parts[0] == "_core" else 1]).removesuffix(".py")


every_file = pytest.mark.parametrize("path", FILES, ids=lambda path: str(path.relative_to(ROOT)))


@every_file
def test_imports(path):
    own = layer(path.relative_to(ROOT / "skbr").parts)
    for package, *rest in imports(path):
        if package == "skbr":
            other = layer(rest)
            assert RANKS[other] <= RANKS[own]
            assert {own, other} != {"_core.design", "_core.solver"}
            if own != other and not other.startswith("_") and rest[0] != "exceptions":
                assert not any(name.startswith("_") for name in rest), "a private module"
            if RANKS[own] > RANKS["ordinal"] and rest[0] == "_core":
                assert rest[1:] == ["arrays", "Array"]
            if other == "_core.families" and rest[2] != "family":
                assert own in {other, "logistic", "ordinal"} or path.match("_fit/specification.py")
        elif package not in sys.stdlib_module_names:
            assert not any(name.startswith("_") for name in rest), "a private API"
            assert not own.startswith("_core") or package in {"numpy", "scipy", "threadpoolctl"}


@every_file
def test_only_families_know_a_link(path):
    """Inference may put limits on the logit scale, which is no link of the model."""
    folder = path.relative_to(ROOT / "skbr").parts
    links = {"softmax", "log_softmax"} | ({"expit", "ndtr"} if folder[0] not in LIMITS else set())
    assert "families" in folder or not links & {names[-1] for names in imports(path)}


@every_file
def test_no_layer_reaches_into_an_estimator(path):
    if RANKS[layer(path.relative_to(ROOT / "skbr").parts)] not in {
        RANKS["_estimators"],
        RANKS["ordinal"],
    }:
        private = set(re.findall(r"(?:estimator|model|final)\.(_[a-z]\w*)", path.read_text()))
        assert private <= ({"_record"} if path.parent.name == "_fit" else set())


def test_no_modules_import_in_a_circle():
    names = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in FILES}
    names = {name.removesuffix(".__init__"): path for name, path in names.items()}

    def module(parts):
        return ".".join(parts if ".".join(parts) in names else parts[:-1])

    graph = {name: set(map(module, imports(path))) & set(names) for name, path in names.items()}
    assert set(TopologicalSorter(graph).static_order()) == set(names)


def test_no_two_classes_share_a_name():
    found = [name for path in FILES for name in re.findall(r"\nclass ([A-Z]\w*)", path.read_text())]
    assert [name for name, count in Counter(found).items() if count > 1] == []


def test_the_extras_are_not_imported_until_used():
    code = "import sys, skbr; print(*{name.partition('.')[0] for name in sys.modules})"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert "sklearn" in loaded
    assert not {"dask", "formulaic", "matplotlib", "polars"} & set(loaded)


@pytest.mark.parametrize(
    "name", ["datasets", "exceptions", "inference", "metrics", "plotting", "preprocessing"]
)
def test_the_reference_lists_every_public_name(name):
    module = import_module(f"skbr.{name}")
    words = re.findall(r"\w+", (ROOT / "docs/reference.md").read_text() + module.__doc__)
    assert set(module.__all__) <= set(words)
