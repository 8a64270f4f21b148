import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.calibration import CalibratedClassifierCV
from sklearn.feature_selection import RFECV
from sklearn.metrics import accuracy_score
from sklearn.model_selection import cross_val_predict, cross_val_score

from skbr import (
    AdjacentCategoriesClassifier,
    BiasReducedLogisticRegression,
    CumulativeLinkClassifier,
)
from skbr.datasets import from_counts
from tests.reference import Kind

X, CODES = Kind("three levels", 3, True).draw(0, signal=2)
LEVELS = ["low", "medium", "high"]
TEXT = np.array(LEVELS)[CODES]
ORDERED = pd.Categorical(TEXT, LEVELS, ordered=True)
DAYS = np.array(["2020-03-01", "2020-01-01", "2020-02-01"], "M8[ns]")
ORDINAL = [AdjacentCategoriesClassifier, CumulativeLinkClassifier]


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


def in_chunks(first):
    """Return y as an Arrow dictionary whose first row is a chunk with an order of its own."""
    pieces = ORDERED[:1].set_categories(first), ORDERED[1:]
    return pa.chunked_array([pa.array(piece) for piece in pieces])


@pytest.mark.parametrize("make", ORDINAL)
@pytest.mark.parametrize(
    "y",
    [
        pa.array(ORDERED),
        pd.Series(pd.arrays.ArrowExtensionArray(pa.array(ORDERED))),
        in_chunks(["low", "high"]),
        pd.cut(CODES, 3),
        pd.Categorical.from_codes(CODES, DAYS, ordered=True),
        pd.Categorical.from_codes(CODES, DAYS + np.timedelta64(1, "ns"), ordered=True),
        pd.Categorical.from_codes(CODES, DAYS - DAYS[1], ordered=True),
        pd.Categorical.from_codes(CODES, pd.to_datetime(DAYS, utc=True), ordered=True),
    ],
)
def test_other_ordered_types(make, y):
    model, plain = make().fit(X, y), make().fit(X, CODES)
    assert_allclose(model.params_, plain.params_, atol=1e-9)
    weights = np.arange(80) % 3
    expected = accuracy_score(CODES, plain.predict(X), sample_weight=weights)
    assert model.score(X, y, weights) == pytest.approx(expected)


def test_chunks_that_disagree_declare_no_order():
    with pytest.warns(UserWarning, match="no declared order"):
        AdjacentCategoriesClassifier().fit(X, in_chunks(["high", "low"]))


@pytest.mark.parametrize("categories", [DAYS, list(DAYS), pd.to_datetime(DAYS)])
def test_dates_as_listed_levels(categories):
    model = AdjacentCategoriesClassifier(categories=categories).fit(X, DAYS[CODES])
    assert_allclose(model.params_, AdjacentCategoriesClassifier().fit(X, CODES).params_)
    assert_array_equal(model.categories_, DAYS)
    assert "2020-03-01" in model.param_names_[0]


def test_numpy_strings():
    # NumPy 1 has only those of a fixed width.
    y = TEXT.astype(np.dtypes.StringDType() if hasattr(np.dtypes, "StringDType") else str)
    model = BiasReducedLogisticRegression().fit(X, y)
    assert model.score(X, y) == accuracy_score(TEXT, model.predict(X))


def test_score_refuses_what_fit_refuses():
    model = AdjacentCategoriesClassifier().fit(X, CODES)
    for arguments, message in [
        ([TEXT], "labels such as 'high'.*predicts labels such as 0"),
        ([CODES[1:]], "X has 80 rows and y has 79"),
        ([np.ma.masked_equal(CODES, 1)], "y contains missing"),
        ([CODES, np.ma.masked_equal(CODES, 1)], "sample_weight contains NaN"),
        ([CODES, 0 * CODES], "no row has a weight"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.score(X, *arguments)


@pytest.mark.parametrize("make", ORDINAL)
def test_calibration_keeps_the_order_as_the_docs_advise(make):
    def calibrate(y, ensemble, **options):
        model = CalibratedClassifierCV(make(**options), cv=2, ensemble=ensemble)
        return model.fit(X, y).predict_proba(X)

    in_order = np.argsort(np.argsort(LEVELS))
    kept = calibrate(TEXT, True, categories=LEVELS)[:, in_order]
    assert_allclose(kept, calibrate(CODES, True), atol=1e-5)
    with pytest.raises(ValueError, match="integer codes in level order"):
        calibrate(TEXT, False, categories=LEVELS)


@pytest.mark.parametrize("blank", ["?", " N/A", ""])
def test_a_label_that_looks_missing_is_warned_of(blank):
    y = pd.Series(np.array(["no", "yes", blank])[CODES])
    with pytest.warns(UserWarning, match="y has labels that look like missing values"):
        BiasReducedLogisticRegression().fit(X, y)
    BiasReducedLogisticRegression().fit(X, y.astype("category"))
    AdjacentCategoriesClassifier(categories=["no", "yes", blank]).fit(X, y)
    BiasReducedLogisticRegression().fit(X, np.where(CODES, "+", "-"))


def test_the_advice_on_an_order_that_elimination_lost_is_true():
    y = pd.Series(pd.Categorical.from_codes(CODES, LEVELS, ordered=True))
    with pytest.warns(UserWarning, match="no declared order|contradict") as caught:
        RFECV(AdjacentCategoriesClassifier(), cv=2).fit(X, y)
    assert "as RFE and RFECV do" in str(caught[0].message)
    selector = RFECV(AdjacentCategoriesClassifier(categories=LEVELS), cv=2).fit(X, y)
    assert selector.estimator_.categories_.tolist() == LEVELS


@pytest.mark.parametrize("levels", [[1, 2, 3], [-1, 0, 1], [0, 5, 10]])
def test_recoding_is_blamed_only_where_it_can_be_the_cause(levels):
    y, weights = np.array(levels)[CODES], dict.fromkeys(levels, 2)
    for options in {"categories": levels}, {"class_weight": weights}:
        with pytest.raises(ValueError, match="recode text labels and numbers"):
            cross_val_predict(AdjacentCategoriesClassifier(**options), X, y, method="predict_proba")
    with pytest.raises(ValueError, match="y contains 0, 20, 40, which categories does not list"):
        AdjacentCategoriesClassifier(categories=[1, 2, 3]).fit(X, 20 * CODES)


@pytest.mark.parametrize(
    ("of_y", "typed"), [(np.float32, float), (np.float16, float), (float, np.float32)]
)
def test_levels_of_another_precision_than_y(of_y, typed):
    y, levels = np.array([0.1, 0.2, 0.3], of_y)[CODES], list(map(typed, [0.1, 0.2, 0.3]))
    model = AdjacentCategoriesClassifier(categories=levels, class_weight={levels[1]: 3}).fit(X, y)
    expected = AdjacentCategoriesClassifier().fit(X, CODES, np.where(CODES == 1, 3, 1))
    assert_allclose(model.params_, expected.params_, atol=1e-6)
    assert_array_equal(model.predict(X) == y, expected.predict(X) == CODES)


def test_indexes_are_compared_when_the_features_and_labels_are_arrays():
    weights = pd.Series(np.ones(len(CODES)))
    with pytest.warns(UserWarning, match="indexes of sample_weight and offset"):
        BiasReducedLogisticRegression().fit(np.asarray(X), CODES > 0, weights, weights[::-1])
