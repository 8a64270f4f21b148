"""Imports point one way, and the public surface is the documented one."""

import ast
import re
import subprocess
import sys
from collections import Counter
from functools import cache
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
    "exceptions _docstrings _progress _text",
    "_notes",
    "_data",
    "_fit preprocessing",
    "_diagnostics _pipeline",
    "_contrasts",
    "_kinds",
    "_reporting",
    "inference",
    "_estimators",
    "additive conditional logistic ordinal",
    "datasets metrics plotting",
    "__init__",
]
RANKS = {name: rank for rank, names in enumerate(LAYERS) for name in names.split()}
INTERVALS = {"inference", "_contrasts", "_kinds"}
FILES = sorted((ROOT / "skbr").rglob("*.py"))


@cache
def imports(path):
    """Return the dotted name of everything that a file imports, as a list of its parts."""
    found = []
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            found += [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            found += [[*node.module.split("."), alias.name] for alias in node.names]
    return found


def layer(parts):
    return ".".join(parts[: 2 if parts[0] == "_core" else 1]).removesuffix(".py")


def layer_of_file(path):
    return layer(path.relative_to(ROOT / "skbr").parts)


def fail_if_any(offences):
    """Fail with a line for each pair of a file and what is wrong in it."""
    if lines := [f"{path.relative_to(ROOT)}: {offence}" for path, offence in offences]:
        pytest.fail("\n".join(lines), pytrace=False)


def broken_rules(path, package, *rest):
    """Yield each rule of the layers that one import of a file breaks."""
    own, is_private = layer_of_file(path), any(name.startswith("_") for name in rest)
    if package in sys.stdlib_module_names:
        return
    if package != "skbr":
        if is_private:
            yield "it is another package's private API"
        if own.startswith("_core") and package not in {"numpy", "scipy", "threadpoolctl"}:
            yield "the core may use only NumPy, SciPy and threadpoolctl"
        return
    other = layer(rest)
    if unknown := {own, other} - set(RANKS):
        yield f"LAYERS does not list {' or '.join(sorted(unknown))}"
        return
    if RANKS[other] > RANKS[own]:
        yield f"the layer {other} is built on {own}"
    if {own, other} == {"_core.design", "_core.solver"}:
        yield "the design and the solver must not know each other"
    if is_private and other not in {own, "exceptions"} and not other.startswith("_"):
        yield f"it is private to {other}"
    if RANKS[own] > RANKS["ordinal"] and rest[0] == "_core" and rest[1:] != ("arrays", "Array"):
        yield "this layer may take only Array from the core"
    may_choose = own in {other, "logistic", "ordinal"} or path.match("_fit/specification.py")
    if other == "_core.families" and rest[2:3] != ("family",) and not may_choose:
        yield "only the estimators and their specification may choose a family"


def test_imports():
    fail_if_any(
        (path, f"imports {'.'.join(names)}, but {rule}")
        for path in FILES
        for names in imports(path)
        for rule in broken_rules(path, *names)
    )


def test_only_families_know_a_link():
    """Inference may put limits on the logit scale, which is no link of the model."""
    fail_if_any(
        (path, f"imports {'.'.join(names)}")
        for path in FILES
        if layer_of_file(path) != "_core.families"
        for names in imports(path)
        if names[-1] in {"softmax", "log_softmax"}
        or (names[-1] in {"expit", "ndtr"} and layer_of_file(path) not in INTERVALS)
    )


def test_every_file_is_in_a_layer():
    fail_if_any(
        (path, "is in none of LAYERS") for path in FILES if layer_of_file(path) not in RANKS
    )


def test_no_layer_reaches_into_an_estimator():
    private = re.compile(r"(?:estimator|model|final)\.(_[a-z]\w*)")
    fail_if_any(
        (path, f"uses an estimator's {name}")
        for path in FILES
        if RANKS.get(layer_of_file(path)) not in {RANKS["_estimators"], RANKS["ordinal"]}
        for name in sorted(set(private.findall(path.read_text())))
        if path.parent.name != "_fit" or name not in {"_record", "_is_conditional"}
    )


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


def test_no_two_kinds_of_note_share_a_name():
    """A saved model knows its notes by these names."""
    found = [
        name for path in FILES for name in re.findall(r'NoteKind\(\s*"(\w+)"', path.read_text())
    ]
    assert len(found) > 40
    assert [name for name, count in Counter(found).items() if count > 1] == []


def test_no_module_changes_the_warning_filters():
    pattern = r"catch_warnings|simplefilter|filterwarnings|resetwarnings"
    assert [path.name for path in FILES if re.search(pattern, path.read_text())] == []
