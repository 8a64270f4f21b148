"""What all the inference functions have in common."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy.special import expit
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, TunedThresholdClassifierCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
)

from skbr import AdjacentCategoriesClassifier, BiasReducedLogisticRegression, inference
from skbr.datasets import from_counts
from skbr.exceptions import SeparationWarning
from tests.reference import (
    BINARY,
    NON_PARALLEL,
)

pytestmark = pytest.mark.usefixtures("several_blocks")


CALLS = {
    "summary": lambda model, X, y: inference.summary(model).table,
    "wald": lambda model, X, y: pd.DataFrame([inference.wald_test(model, "contact")]),
    "parallel": lambda model, X, y: inference.proportional_odds_test(model),
    "odds": lambda model, X, y: inference.odds_ratios(model),
    "transformed": lambda model, X, y: inference.transformed_estimate(
        model, lambda p: np.exp(p / 4)
    ),
    "superiority": lambda model, X, y: inference.ordinal_superiority(model, X, "contact"),
    "effects": lambda model, X, y: inference.marginal_effects(model, X),
    "probabilities": lambda model, X, y: inference.probability_intervals(model, X),
    "profile": lambda model, X, y: inference.profile_intervals(model, X, y, "contact"),
    "ratio": lambda model, X, y: pd.DataFrame(
        [inference.likelihood_ratio_test(model, X, y, "contact")]
    ),
    "separation": lambda model, X, y: inference.detect_separation(
        model, X, y
    ).directions.to_frame(),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
@pytest.mark.filterwarnings("ignore:func is too far from linear")
def test_estimator_pipeline_and_search_are_alike_and_unchanged(wine, call):
    bare = AdjacentCategoriesClassifier(parallel=False).fit(*wine)
    to_array = FunctionTransformer(np.asarray, feature_names_out="one-to-one")
    inner = make_pipeline("passthrough", AdjacentCategoriesClassifier(parallel=False))
    pipeline = make_pipeline(to_array, inner).fit(*wine)
    search = GridSearchCV(pipeline, {}, cv=2).fit(*wine)
    before = pickle.dumps(bare)
    for model in (pipeline, search):
        # A heading says that a step may have changed the units.
        assert_frame_equal(call(model, *wine), call(bare, *wine), check_names=False)
    assert pickle.dumps(bare) == before


def test_aliased_parameters_give_no_number():
    X, y = NON_PARALLEL.draw(0, n=150)
    X[:, 0] = X[:, 0] > 0
    wide = np.column_stack([X, 1 - X[:, 0]])
    model, plain = NON_PARALLEL.estimator().fit(wide, y), NON_PARALLEL.estimator().fit(X, y)
    assert inference.odds_ratios(model)[6:].isna().all(axis=None)
    assert inference.profile_intervals(model, wide, y, "x2").isna().all(axis=None)
    assert_allclose(
        inference.probability_intervals(model, wide), inference.probability_intervals(plain, X)
    )
    for call in [
        lambda: inference.wald_test(model, "x2").p_value,
        lambda: inference.likelihood_ratio_test(model, wide, y, "x2").p_value,
        lambda: inference.transformed_estimate(model, lambda p: np.exp(p[-1])),
        lambda: inference.proportional_odds_test(model).loc["x2", "p_value"],
        lambda: inference.marginal_effects(model, wide).loc["x2"],
        lambda: inference.probability_intervals(model, [[0, 1, 0]]),
        lambda: inference.ordinal_superiority(model, wide, 0, average=True),
    ]:
        with pytest.warns(UserWarning, match="do not determine"):
            assert np.isnan(np.asarray(call())).all()
    with pytest.warns(UserWarning, match="leaves it out"):
        block = inference.wald_test(model, ["x0", "x2"])
    assert (block.statistic, block.df) == (
        pytest.approx(inference.wald_test(plain, "x0").statistic),
        3,
    )


def test_infinite_estimates_give_no_number(endometrial):
    X, y = endometrial
    with pytest.warns(SeparationWarning):
        model = make_pipeline(
            FunctionTransformer(np.asarray, feature_names_out="one-to-one"),
            BINARY.estimator("none"),
        ).fit(X, y)
    assert "+inf for 'NV'" in " ".join(str(inference.summary(model)).split())
    assert_array_equal(inference.odds_ratios(model).loc["NV"], [np.inf, *[np.nan] * 5])
    assert inference.wald_test(model, "EH").p_value < 0.01
    for call in [
        lambda: inference.wald_test(model, "NV").p_value,
        lambda: inference.marginal_effects(model, X),
        lambda: inference.ordinal_superiority(model, X, "NV"),
    ]:
        with pytest.warns(UserWarning, match="do not determine"):
            assert np.isnan(np.asarray(call())).all()
    with pytest.warns(UserWarning, match="do not determine"):
        table = inference.transformed_estimate(model, lambda p: [expit(p[1]), p[3]])
    assert table.iloc[0].isna().all()
    assert_allclose(table.iloc[1], inference.summary(model).table.loc["EH"], rtol=1e-6)
    with pytest.warns(UserWarning, match="13 rows"):
        table = inference.probability_intervals(model, X)
    assert_array_equal(table["lower"].isna().unstack()[1], X["NV"])


def test_refusals(wine):
    X, y = wine
    mean, median = (AdjacentCategoriesClassifier(m).fit(X, y) for m in ("mean", "median"))
    nominal = BiasReducedLogisticRegression().fit(X, y)
    for message, call in {
        "fit with bias_reduction='median'": lambda: inference.odds_ratios(median, "ratio"),
        "correct=True.*at 'auto'": lambda: inference.transformed_estimate(median, np.exp, True),
        "Fit with bias_reduction='mean'": lambda: inference.ordinal_superiority(
            median, X, 1, correct=True
        ),
        "'ratio', 'difference'": lambda: inference.odds_ratios(mean, "shrink"),
        "level=95": lambda: inference.summary(mean, 95),
        "'warmth' is neither": lambda: inference.wald_test(mean, "warmth"),
        "No parameter was named": lambda: inference.wald_test(mean, []),
        "each of the 6 parameters": lambda: inference.wald_test(mean, [1, -1]),
        "value must be": lambda: inference.wald_test(mean, "contact", [0, 1]),
        "contradict": lambda: inference.wald_test(mean, np.eye(6)[[5, 5]], [0, 1]),
        "parallel=False": lambda: inference.proportional_odds_test(mean),
        "ordered classes": lambda: inference.ordinal_superiority(nominal, X, "contact"),
        "'skin' is not a column": lambda: inference.ordinal_superiority(mean, X, "skin"),
        r"levels=\(reference": lambda: inference.ordinal_superiority(mean, X[:1], "contact"),
        "Use a pair": lambda: inference.ordinal_superiority(mean, X, "contact", [0, 1, 2]),
        "refit=True": lambda: inference.summary(GridSearchCV(mean, {}, refit=False).fit(X, y)),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(NotFittedError):
        inference.summary(AdjacentCategoriesClassifier())
    with pytest.raises(TypeError, match="found LogisticRegression"):
        inference.summary(LogisticRegression())


@pytest.mark.parametrize(
    "call",
    [
        lambda model, X, y, **weights: inference.detect_separation(model, X, y, **weights),
        lambda model, X, y, **weights: inference.marginal_effects(model, X, **weights),
        lambda model, X, y, **w: inference.ordinal_superiority(model, X, 0, average=True, **w),
    ],
)
def test_forgotten_weights_are_warned_of(call):
    X, y, weights = from_counts([[1], [0]], [[20, 2], [294, 6]])
    model = BINARY.estimator().fit(X, y, weights)
    with pytest.warns(UserWarning, match="fitted with sample_weight"):
        forgotten = call(model, X, y)
    assert str(forgotten) == str(call(model, X, y, sample_weight=1))


def test_a_wrapper_that_is_no_search_is_named(endometrial):
    with pytest.raises(TypeError, match="found TunedThresholdClassifierCV"):
        inference.summary(TunedThresholdClassifierCV(BINARY.estimator()).fit(*endometrial))


@pytest.mark.parametrize("make", [AdjacentCategoriesClassifier, BiasReducedLogisticRegression])
def test_a_table_with_zero_cells_equals_its_rows(make):
    X, y, w = from_counts([[0], [1], [2], [3]], [[4, 1, 0], [2, 0, 3], [0, 0, 0], [0, 2, 6]])
    rows = np.arange(12).repeat(w.astype(int))

    def results(X, y, w):
        model = make().fit(X, y, w)
        return [
            model.summary().table,
            inference.profile_intervals(model, X, y, sample_weight=w),
            inference.marginal_effects(model, X, sample_weight=w),
            pd.DataFrame([inference.likelihood_ratio_test(model, X, y, "x0", w)]),
            pd.DataFrame([inference.wald_test(model, "x0")]),
        ]

    for table, expanded in zip(results(X, y, w), results(X[rows], y[rows], None), strict=True):
        assert_frame_equal(table, expanded, atol=1e-6)
