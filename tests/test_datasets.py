import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from skbr import datasets


@pytest.mark.parametrize(
    ("load", "n_features", "totals", "source"),
    [
        (datasets.load_wine_bitterness, 2, [5, 22, 26, 12, 7], "Randall"),
        (datasets.load_endometrial, 3, [49, 30], "Heinze"),
        (datasets.load_stem_cell, 2, [248, 367, 126, 88], "General Social Survey"),
        (datasets.load_alligators, 5, [94, 61, 19, 13, 32], "Agresti"),
    ],
)
def test_loaders(load, n_features, totals, source):
    arrays, frames = load(), load(as_frame=True)
    assert arrays.data.shape == (sum(totals), n_features)
    assert np.unique(arrays.target, return_counts=True)[1].tolist() == totals
    assert len(arrays.target_names) == len(totals)
    assert source in arrays.DESCR
    assert frames.data.columns.to_list() == arrays.feature_names
    assert_array_equal(frames.frame, np.column_stack(load(return_X_y=True)))


@pytest.mark.parametrize(
    "make",
    [list, np.array, pd.DataFrame, sparse.coo_matrix, lambda X: pl.DataFrame(X, orient="row")],
)
def test_from_counts(make):
    X, y, weights = datasets.from_counts(make([[1, 2], [3, 4]]), [[5, 0], [6, 7]])
    assert_array_equal(X.toarray() if sparse.issparse(X) else X, [[1, 2], [1, 2], [3, 4], [3, 4]])
    assert (y.tolist(), weights.tolist()) == ([0, 1, 0, 1], [5, 0, 6, 7])


def test_from_counts_keeps_the_order_of_text_columns():
    _, y, _ = datasets.from_counts([[0]], pd.DataFrame({"low": [1], "high": [2]}))
    assert y.ordered
    assert y.categories.to_list() == y.tolist() == ["low", "high"]


@pytest.mark.parametrize(
    ("X", "counts", "message"),
    [
        ([[0]], [[1, -1]], "-1 in row 0, column 1"),
        ([[0]], [[np.nan, 1]], "nan in row 0"),
        ([[0]], [["a", 1]], "must hold numbers"),
        ([[0], [1]], [[1, 1]], "each of the 2 rows"),
        ([0, 1], [[1, 1], [1, 1]], "two dimensions"),
        ([[0]], pd.DataFrame([[1, 1]], columns=["a", "a"]), "repeats"),
    ],
)
def test_bad_tables(X, counts, message):
    with pytest.raises(ValueError, match=message):
        datasets.from_counts(X, counts)
