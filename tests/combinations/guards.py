"""What must hold of every call, whatever it answers."""

import os
import pickle
import sys
import traceback
import warnings
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pandas as pd
import polars as pl
from scipy import sparse

import skbr

PACKAGE = skbr.__path__[0] + os.sep


def call(handling, function, model, *arguments, **options):
    """Return the function's result, after checking that it changed no input and no global state."""
    inputs = [arguments, list(options.values())]
    before = _contents(inputs), _answers(model), list(warnings.filters), np.geterr()
    with mock.patch.object(warnings, "catch_warnings", _CatchOutsideSkbr):
        result = function(model, *arguments, **options)
    after = _contents(inputs), _answers(model), list(warnings.filters), np.geterr()
    names = "its arguments", "the model", "warnings.filters", "NumPy's error state"
    for name, old, new in zip(names, before, after, strict=True):
        assert old == new, f"The call changed {name}."

    if handling == "pickled":
        loaded = pickle.loads(pickle.dumps(result))
        assert _contents(loaded) == _contents(result), f"A pickle changed {result} to {loaded}."
        return loaded
    if handling == "threads":
        # scikit-learn and formulaic swap the filters without a lock, so they are put back.
        with warnings.catch_warnings(), ThreadPoolExecutor(2) as pool:
            others = [pool.submit(function, model, *arguments, **options) for _ in range(2)]
        for other in (future.result() for future in others):
            assert _contents(other) == _contents(result), f"A thread gave {other} for {result}."
    return result


class _CatchOutsideSkbr(warnings.catch_warnings):
    """Swapping the filters is unsafe in threads, even in a call that happens to restore them."""

    def __enter__(self):
        caller = sys._getframe(1).f_code.co_filename
        assert not caller.startswith(PACKAGE), f"{caller} swaps warnings.filters."
        return super().__enter__()


def _contents(value):
    """Return something that is equal for two values just if they hold the same."""
    if isinstance(value, list | tuple):
        return list(map(_contents, value))
    if isinstance(value, dict):
        return _contents(list(value.items()))
    if isinstance(value, pd.DataFrame | pd.Series):
        labels = [(axis.tolist(), list(axis.names)) for axis in value.axes]
        return repr(labels), _contents(value.to_numpy())
    if isinstance(value, pl.DataFrame | pl.Series):
        return _contents(value.to_numpy())
    if sparse.issparse(value):
        return _contents([value.data, value.indices, value.indptr])
    if isinstance(value, np.ndarray):
        return repr(value.tolist()) if value.dtype == object else value.tobytes()
    if hasattr(value, "fit"):
        return _answers(value)
    return (str(value), _contents(value.table)) if hasattr(value, "table") else str(value)


def final_estimator(model):
    while True:
        if hasattr(model, "best_estimator_"):
            model = model.best_estimator_
        elif "estimator" in vars(model):
            model = model.estimator
        elif hasattr(model, "steps"):
            model = model[-1]
        else:
            return model


def _answers(model):
    """Return the estimator's settings and its public fitted attributes."""
    attributes = vars(final_estimator(model))
    return _contents({name: attributes[name] for name in sorted(attributes) if name[0] != "_"})


def is_deliberate(error):
    """Tell whether an error is one that skbr itself raised, as opposed to one that escaped it."""
    last = traceback.extract_tb(error.__traceback__)[-1]
    return (
        type(error) in {ValueError, TypeError}
        and last.filename.startswith(PACKAGE)
        and last.line.startswith("raise ")
    )
