import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import cross_val_predict, cross_val_score

from skbr import AdjacentCategoriesClassifier, BiasReducedLogisticRegression
from skbr.datasets import from_counts
from tests.reference import Kind

X, CODES = Kind("three levels", 3, True).draw(0, signal=2)
LEVELS = ["low", "medium", "high"]
TEXT = np.array(LEVELS)[CODES]


@pytest.mark.parametrize(
    ("y", "levels", "categories"),
    [
        (3 + 2 * CODES, [3, 5, 7], "auto"),
        ((8 + CODES).astype(str), ["8", "9", "10"], "auto"),
        (pd.Series(pd.Categorical(TEXT, LEVELS, ordered=True)), LEVELS, "auto"),
        (pd.Series(pd.Categorical(-CODES, [0, -1, -2], ordered=True)), [0, -1, -2], "auto"),
        (pl.Series(TEXT.tolist(), dtype=pl.Enum(LEVELS)), LEVELS, "auto"),
        (TEXT, LEVELS, LEVELS),
        (pd.Series(pd.Categorical(TEXT, LEVELS[::-1], ordered=True)), LEVELS, np.array(LEVELS)),
    ],
)
def test_every_coding_gives_the_same_fit_and_score(y, levels, categories):
    plain = AdjacentCategoriesClassifier().fit(X, CODES)
    model = AdjacentCategoriesClassifier(categories=categories).fit(X, y)
    assert model.categories_.tolist() == levels
    assert model.classes_.tolist() == sorted(levels)
    assert_allclose(model.params_, plain.params_, atol=1e-9)
    assert_array_equal(model.predict(X), np.array(levels)[plain.predict(X)])
    assert_allclose(
        cross_val_score(model, X, y, scoring="neg_log_loss"),
        cross_val_score(plain, X, CODES, scoring="neg_log_loss"),
    )


def test_intervals_from_cut_are_levels():
    model = AdjacentCategoriesClassifier().fit(X, pd.cut(CODES, 3))
    assert_allclose(model.params_, AdjacentCategoriesClassifier().fit(X, CODES).params_)


@pytest.mark.parametrize("y", [TEXT, pd.Categorical(TEXT, LEVELS)])
def test_sorted_text_is_warned_of(y):
    with pytest.warns(UserWarning, match="'high' < 'low' < 'medium'.*categories=") as caught:
        model = AdjacentCategoriesClassifier().fit(X, y)
    assert caught[0].filename == __file__
    assert "no declared order" in str(model.summary())


def test_an_unobserved_level_is_warned_of_only_in_the_middle():
    levels = ["none", "low", "medium", "fair", "high"]
    with pytest.warns(UserWarning, match="level 'fair'. It was left out"):
        model = AdjacentCategoriesClassifier().fit(X, pd.Categorical(TEXT, levels, ordered=True))
    assert model.categories_.tolist() == LEVELS


@pytest.mark.parametrize("method", ["mean", "median"])
@pytest.mark.parametrize("parallel", [True, False])
@pytest.mark.parametrize("observed", [[1, 2, 3], [0, 1, 4]])
def test_listed_levels_are_all_kept(method, parallel, observed):
    y, kind = np.array(observed)[CODES], Kind("five levels", 5, parallel)
    model = kind.estimator(method, categories=[0, 1, 2, 3, 4]).fit(X[:, :1], y)
    assert model.predict_proba(X[:, :1]).shape == (80, 5)
    assert_allclose(kind.likelihood(X[:, :1], y).step(model.params_, method), 0, atol=1e-7)


def test_listed_levels_allow_a_fold_with_one_level():
    model = AdjacentCategoriesClassifier(categories=LEVELS).fit([[0], [0], [1]], ["high"] * 3)
    assert model.predict([[0], [1]]).tolist() == ["high", "high"]


def test_recoded_labels_are_explained():
    model = AdjacentCategoriesClassifier(categories=LEVELS)
    with pytest.raises(ValueError, match=r"recode text labels.*integer codes in level order"):
        cross_val_predict(model, X, TEXT, method="predict_proba")


@pytest.mark.parametrize("make", [AdjacentCategoriesClassifier, BiasReducedLogisticRegression])
def test_lookalike_labels(make):
    y = pd.Categorical.from_codes(CODES, ["Low", "low", "low "], ordered=True)
    with pytest.warns(UserWarning, match="'Low', 'low', 'low ' differ only"):
        make().fit(X, y)


def test_the_median_rule_minimises_the_expected_absolute_error():
    model = AdjacentCategoriesClassifier(categories=LEVELS, decision_rule="median").fit(X, TEXT)
    probabilities = AdjacentCategoriesClassifier().fit(X, CODES).predict_proba(X)
    best = (probabilities @ np.abs(np.subtract.outer(range(3), range(3)))).argmin(axis=1)
    assert (best != probabilities.argmax(axis=1)).any()
    assert_array_equal(model.predict(X), np.array(LEVELS)[best])


def test_recoded_numbers_are_explained():
    model = AdjacentCategoriesClassifier(categories=[1, 2, 3])
    with pytest.raises(ValueError, match=r"recode.*categories=\[0, 1, 2\]"):
        cross_val_predict(model, X, CODES + 1, method="predict_proba")


def test_a_baseline_that_defies_the_declared_order_is_warned_of():
    table = from_counts([[0], [1]], pd.DataFrame({"controls": [20, 12], "cases": [2, 10]}))
    with pytest.warns(UserWarning, match="set baseline='controls'"):
        BiasReducedLogisticRegression().fit(*table)
    model = BiasReducedLogisticRegression(baseline="controls").fit(*table)
    assert model.params_[1] == pytest.approx(np.log(10.5 / 12.5 * 20.5 / 2.5))
