"""Time this checkout beside an earlier release: python -m tests.benchmarks.releases FOLDER [word].

FOLDER holds that release's ``skbr``, as from ``git archive COMMIT skbr``. A word selects the rows
that contain it. Both versions run in turn in one process, and are compared by their CPU times.
"""

import subprocess
import sys
import time
import warnings
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd

from tests.benchmarks.tools import draw, draw_factors, duration, heading, row

ROOT = Path(__file__).parents[2]


def _remove_modules():
    names = [name for name in sys.modules if name.partition(".")[0] == "skbr"]
    return {name: sys.modules.pop(name) for name in names}


def load(folder):
    """Import the package in a folder, and return its modules without leaving them imported."""
    _remove_modules()
    sys.path.insert(0, str(folder))
    assert Path(import_module("skbr").__file__).is_relative_to(folder)
    import_module("skbr.inference")
    sys.path.pop(0)
    return _remove_modules()


def compare(versions, make, seconds=2):
    """Return the median time of the first version, and the median ratio of the other's to it."""
    calls, times, repeats = [], [], 1
    for modules in versions:
        sys.modules.update(modules)
        calls.append(make(modules["skbr"]))
        calls[-1]()
    start = time.process_time()
    while len(times) < 6 or time.process_time() < start + seconds:
        for modules, call in zip(versions, calls, strict=True):
            sys.modules.update(modules)
            before = time.process_time()
            for _ in range(repeats):
                call()
            times.append((time.process_time() - before) / repeats)
        repeats = int(0.02 / times[-1]) + 1
    ours, theirs = np.reshape(times, (-1, 2)).T
    return np.median(ours), np.median(theirs / ours)


def fitting(name, data, *arguments, **settings):
    return lambda skbr: partial(getattr(skbr, name)(*arguments, **settings).fit, *data)


def asking(name, data, ask):
    return lambda skbr: partial(ask, skbr.inference, getattr(skbr, name)().fit(*data), *data)


def workloads():
    logistic, cumulative = "BiasReducedLogisticRegression", "CumulativeLinkClassifier"
    adjacent = "AdjacentCategoriesClassifier"
    for n, p in (100, 5), (1000, 20), (50_000, 20):
        size, binary, levels = f"{n:,} x {p}", draw(n, p, 2), draw(n, p, 5, ordinal=True)
        for method in "mean", "median", "none":
            yield f"Binary fit, {method}, {size}", fitting(logistic, binary, method)
        frame = pd.DataFrame(binary[0]).add_prefix("x"), pd.Series(binary[1])
        yield f"Binary fit of a data frame, {size}", fitting(logistic, frame)
        yield f"Probit fit, {size}", fitting(logistic, binary, link="probit")
        yield f"Fit with a chosen ridge, {size}", fitting(logistic, binary, alpha="auto")
        yield f"Multinomial fit, {size}", fitting(logistic, draw(n, p, 3))
        yield f"Cumulative fit, {size}", fitting(cumulative, levels)
        yield f"Adjacent-categories fit, {size}", fitting(adjacent, levels)
    yield "One-hot fit, 20,000 x 497", fitting(logistic, draw_factors(20_000))
    questions = {
        "predict": lambda _, model, X, y: model.predict(X),
        "predict_proba": lambda _, model, X, y: model.predict_proba(X),
        "summary": lambda _, model, X, y: str(model.summary()),
        "regression_table": lambda ask, *data: str(ask.regression_table(*data)),
        "term_tests": lambda ask, *data: ask.term_tests(*data),
        "influence": lambda ask, *data: ask.influence(*data),
        "marginal_effects": lambda ask, model, X, y: ask.marginal_effects(model, X),
        "probability_intervals": lambda ask, model, X, y: ask.probability_intervals(model, X),
        "compare_probabilities": lambda ask, m, X, y: ask.compare_probabilities(m, X, 0, (0, 1)),
    }
    for n in 100, 10_000:
        for name, ask in questions.items():
            yield f"`{name}`, binary, {n:,} x 5", asking(logistic, draw(n, 5, 2), ask)
            levels = draw(n, 5, 5, ordinal=True)
            yield f"`{name}`, cumulative, {n:,} x 5", asking(cumulative, levels, ask)


def time_import(folder):
    """Return the CPU time of importing the package, after the libraries that it needs."""
    code = "import time, pandas, sklearn.pipeline, sklearn.linear_model, sklearn.compose\n"
    code += "start = time.process_time(); import skbr; print(time.process_time() - start)"
    return float(subprocess.check_output([sys.executable, "-c", code], cwd=folder))


def main(folder, word=""):
    folders = ROOT, Path(folder).resolve()
    versions = list(map(load, folders))
    heading("Work", "This checkout", "Speed-up")
    with warnings.catch_warnings(action="ignore"):
        for name, make in workloads():
            if word in name:
                seconds, ratio = compare(versions, make, 3 if word else 0.6)
                row(name, duration(seconds), f"{ratio:.2f}")
    if word in "Import":
        ours, theirs = np.min([list(map(time_import, folders)) for _ in range(3)], axis=0)
        row("Import, after its libraries", duration(ours), f"{theirs / ours:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
