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


def test_birth_weight_has_real_factors():
    bunch = datasets.load_birth_weight(as_frame=True)
    X, y = bunch.data, bunch.target
    assert bunch.feature_names == ["age", "lwt", "race", "smoke", "ptl", "ht", "ui", "ftv"]
    assert "Hosmer" in bunch.DESCR
    # R: with(MASS::birthwt, table(race, low)), and likewise for the others.
    assert pd.crosstab(X["race"], y).to_numpy().tolist() == [[73, 23], [15, 11], [42, 25]]
    assert X["race"].cat.categories.to_list() == ["white", "black", "other"]
    for name, n_yes in {"smoke": 74, "ht": 12, "ui": 28}.items():
        assert X[name].cat.categories.to_list() == ["no", "yes"]
        assert (X[name] == "yes").sum() == n_yes
    assert X[["age", "lwt", "ptl", "ftv"]].sum().to_list() == [4392, 24535, 37, 150]
    assert bunch.frame.iloc[0].to_list() == [19, 182, "black", "no", 0, "no", "yes", 0, 0]


def test_birth_weight_as_numbers():
    arrays, frames = datasets.load_birth_weight(), datasets.load_birth_weight(as_frame=True)
    dummies = pd.get_dummies(frames.data, drop_first=True, dtype=float)
    dummies.columns = dummies.columns.str.removesuffix("_yes")
    assert sorted(arrays.feature_names) == sorted(dummies.columns)
    assert_array_equal(arrays.data, dummies[arrays.feature_names])
    assert_array_equal(arrays.target, frames.target)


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
