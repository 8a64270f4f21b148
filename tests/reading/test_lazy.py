"""Dask data in the forms that people have them, which need no cluster to go wrong."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skbr import (
    AdjacentCategoriesClassifier,
    BiasReducedLogisticRegression,
    CumulativeLinkClassifier,
    inference,
)
from skbr.plotting import AdjacentLogitsDisplay, ProbabilityDisplay
from tests.reference import PARALLEL

X, CODES = PARALLEL.draw(0, signal=2)
LAZY = da.from_array(X, (40, 2))
LEVELS = ["none", "mild", "bad", "dire"]
ORDINAL = [AdjacentCategoriesClassifier, CumulativeLinkClassifier]


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.mark.parametrize("make", [BiasReducedLogisticRegression, *ORDINAL])
def test_lazy_predictions_are_those_of_the_model_at_the_call(make):
    model = make().fit(X, CODES)
    methods = [model.predict, model.predict_proba, model.predict_log_proba, model.decision_function]
    lazy, expected = [call(LAZY) for call in methods], [call(X) for call in methods]
    if make in ORDINAL:
        assert (model.set_params(decision_rule="median").predict(X) != expected[0]).any()
        assert_array_equal(lazy[0].compute(), expected[0])
    model.set_params(warm_start=True).fit(-X, CODES).fit(X[:, :1], CODES % 2)
    for found, values in zip(dask.compute(*lazy), expected, strict=True):
        assert_allclose(found, values)


@pytest.mark.parametrize("make", ORDINAL)
@pytest.mark.parametrize("source", ["parquet", "pieces"])
@pytest.mark.thinned
def test_levels_that_only_the_partitions_know(make, source, tmp_path):
    frame = pd.DataFrame({"a": X[:, 0], "b": X[:, 1]})
    frame["y"] = pd.Categorical.from_codes(CODES, LEVELS, ordered=True)
    frame = frame.sort_values("y", ascending=False, ignore_index=True)
    if source == "parquet":
        dd.from_pandas(frame, npartitions=2).to_parquet(tmp_path)
        lazy = dd.read_parquet(tmp_path)
    else:  # Neither has every level.
        cut = np.count_nonzero(CODES > 1) + 1
        parts = [frame[:cut], frame[cut:]]
        parts = [part.assign(y=part["y"].cat.remove_unused_categories()) for part in parts]
        meta = dd.utils.clear_known_categories(frame[:0])
        lazy = dd.from_delayed(list(map(dask.delayed, parts)), meta)
    rows, expected = frame[["a", "b"]].to_numpy(), make().fit(X, CODES).params_
    for features in [lazy[["a", "b"]], da.from_array(rows, (30, 2)), rows]:
        model = make().fit(features, lazy["y"])
        assert model.categories_.tolist() == LEVELS
        assert_allclose(model.params_, expected)


def test_sparse_blocks_of_unknown_size():
    blocks = LAZY[da.from_array(CODES >= 0, 40)].map_blocks(sparse.csr_matrix)
    assert np.isnan(blocks.shape[0])
    model, local = PARALLEL.estimator().fit(blocks, CODES), PARALLEL.estimator().fit(X, CODES)
    assert_allclose(model.predict_proba(blocks).compute(), local.predict_proba(X))
    assert model.score(blocks, CODES) == pytest.approx(local.score(X, CODES))


MASKED = np.ma.masked_equal(CODES, 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": ["a", "b", "c", np.nan] * 20}, "y contains missing"),
        ({"y": MASKED}, "y contains missing"),
        ({"y": da.from_array(MASKED, 40)}, "y contains missing"),
        ({"y": da.from_array(MASKED, 30)}, "y contains missing"),
        ({"sample_weight": MASKED}, "sample_weight contains NaN"),
        ({"sample_weight": CODES.astype("m8[D]")}, "sample_weight must hold numbers"),
        ({"offset": da.from_array(MASKED, 30)}, "offset contains NaN"),
        ({"X": da.from_array(CODES.astype("M8[D]")[:, None], 40)}, "dates in column 0"),
        ({"X": LAZY[:, da.ones(2, dtype=bool)]}, "compute_chunk_sizes"),
    ],
)
def test_what_is_refused_in_memory_is_refused_here(change, message):
    with pytest.raises(ValueError, match=message):
        PARALLEL.estimator().fit(**{"X": LAZY, "y": CODES, **change})


def test_functions_of_single_rows_ask_for_them_in_memory():
    model = PARALLEL.estimator().fit(X, CODES)
    for function, *arguments in [
        (inference.marginal_effects,),
        (inference.probability_intervals,),
        (inference.ordinal_superiority, 0),
        (ProbabilityDisplay.from_estimator, 0),
        (AdjacentLogitsDisplay.from_estimator, CODES),
    ]:
        with pytest.raises(TypeError, match=r"X\.compute\(\)"):
            function(model, LAZY, *arguments)
