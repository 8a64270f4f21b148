import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.calibration import CalibratedClassifierCV
from sklearn.feature_selection import RFE
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import brier_score_loss, make_scorer
from sklearn.model_selection import GridSearchCV, KFold, TunedThresholdClassifierCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

from skbr import (
    AdjacentCategoriesClassifier,
    BiasReducedLogisticRegression,
    CumulativeLinkClassifier,
)
from skbr.metrics import (
    mean_absolute_level_error,
    mean_absolute_level_error_scorer,
    ranked_probability_score,
    ranked_probability_scorer,
)
from tests.reference import PARALLEL

LEVELS = ["none", "mild", "bad", "dire"]
X, CODES = PARALLEL.draw(0, signal=2)
TEXT = np.array(LEVELS)[CODES]
both = pytest.mark.parametrize(
    "scorer", [ranked_probability_scorer, mean_absolute_level_error_scorer]
)


def test_ranked_probability_score_by_hand():
    # Sorted, the columns are high, low, mid. The cumulative errors are (0.2, -0.5) and (0.1, 0.2).
    proba, levels = [[0.5, 0.2, 0.3], [0.8, 0.1, 0.1]], ["low", "mid", "high"]
    score = ranked_probability_score(
        ["mid", "high"], proba, categories=levels, sample_weight=[3, 1]
    )
    assert score == pytest.approx((3 * 0.29 + 0.05) / 4 / 2)
    declared = pd.Categorical(["mid", "high"], levels, ordered=True)
    assert ranked_probability_score(declared, proba) == pytest.approx(0.34 / 4)
    brier = brier_score_loss([0, 1], [0.3, 0.6])
    assert ranked_probability_score([0, 1], [[0.7, 0.3], [0.4, 0.6]]) == pytest.approx(brier)


def test_level_error_by_hand():
    assert mean_absolute_level_error(["none", "bad"], ["dire", "bad"], categories=LEVELS) == 1.5
    assert mean_absolute_level_error(["8", "10"], ["9", "8"], sample_weight=[1, 3]) == 1.75


def test_refusals():
    with pytest.raises(ValueError, match=r"order.*not known.*categories"):
        mean_absolute_level_error(["low"], ["high"])
    with pytest.raises(ValueError, match="3 columns"):
        ranked_probability_score([0, 1], np.eye(3)[:2])
    with pytest.raises(ValueError, match="sum to 1"):
        ranked_probability_score([0, 1], [[2, 1], [0, 1]])


@both
def test_scorers_take_the_order_from_the_model(scorer):
    pipeline = make_pipeline(AdjacentCategoriesClassifier(categories=LEVELS))
    grid = {"adjacentcategoriesclassifier__bias_reduction": ["mean", "median"]}
    scorer, folds = pickle.loads(pickle.dumps(scorer)), KFold(40)  # Folds of two lack some levels.
    search = GridSearchCV(pipeline, grid, scoring=scorer, cv=folds).fit(X, TEXT)
    expected = cross_val_score(AdjacentCategoriesClassifier(), X, CODES, scoring=scorer, cv=folds)
    assert search.cv_results_["mean_test_score"][0] == pytest.approx(expected.mean())
    assert scorer(search, X, TEXT) < 0


@pytest.mark.parametrize("y", [CODES, pd.Categorical(TEXT, LEVELS, ordered=True)])
@pytest.mark.parametrize("make", [AdjacentCategoriesClassifier, LogisticRegression])
def test_a_level_that_the_model_never_saw_has_probability_zero(y, make):
    model = make().fit(X[CODES < 3], y[CODES < 3])
    columns = [np.asarray(y)[CODES == code][0] for code in range(4)]
    proba = pd.DataFrame(model.predict_proba(X), columns=model.classes_).reindex(columns=columns)
    expected = ranked_probability_score(CODES, proba.fillna(0))
    assert ranked_probability_scorer(model, X, y) == pytest.approx(-expected)


def test_an_unseen_text_level_has_no_place():
    model = AdjacentCategoriesClassifier(categories=LEVELS[:3]).fit(X[CODES < 3], TEXT[CODES < 3])
    with pytest.raises(ValueError, match="List all of them"):
        ranked_probability_scorer(model, X, TEXT)


@both
def test_scorers_route_weights_and_offsets(scorer):
    extras = {"sample_weight": 1 + np.arange(80) % 3, "offset": np.sin(np.arange(80))}
    rows = np.arange(80)
    with sklearn.config_context(enable_metadata_routing=True):
        model = AdjacentCategoriesClassifier().set_fit_request(sample_weight=True, offset=True)
        routed = scorer.set_score_request(sample_weight=True, offset=True)
        scores = cross_val_score(model, X, CODES, scoring=routed, cv=[(rows, rows)], params=extras)
    assert_allclose(scores, scorer(model.fit(X, CODES, **extras), X, CODES, **extras))


@pytest.mark.parametrize("levels", [[2, 0, 3, 1], ["none", "mild", "bad", "dire"]])
def test_the_order_is_found_inside_a_wrapper(levels):
    X, codes = PARALLEL.draw(0)
    model = RFE(AdjacentCategoriesClassifier(categories=levels), n_features_to_select=2)
    y = np.array(levels)[codes]
    cumulative = PARALLEL.estimator().fit(X, codes).predict_proba(X).cumsum(axis=1)[:, :3]
    expected = np.mean((cumulative - (codes[:, None] <= np.arange(3))) ** 2)
    assert ranked_probability_scorer(model.fit(X, y), X, y) == pytest.approx(-expected)


def test_several_scorers_with_weights():
    X, y = PARALLEL.draw(0)
    scoring = {"ranked": ranked_probability_scorer, "accuracy": "accuracy"}
    search = GridSearchCV(PARALLEL.estimator(), {}, scoring=scoring, refit=False, cv=2)
    assert -1 < search.fit(X, y, sample_weight=1 + y).cv_results_["mean_test_ranked"][0] < 0
    with pytest.raises(TypeError, match="not 'ofset'"):
        ranked_probability_scorer.set_score_request(ofset=True)


def check_scorers(model, y, levels):
    """Compare both scorers with their definitions."""
    ranks = np.array([levels.index(label) for label in y])
    in_order = pd.DataFrame(model.predict_proba(X), columns=model.classes_)[levels].to_numpy()
    errors = in_order.cumsum(axis=1) - (ranks[:, None] <= np.arange(len(levels)))
    assert ranked_probability_scorer(model, X, y) == pytest.approx(-np.mean(errors[:, :-1] ** 2))
    steps = np.abs([levels.index(label) for label in model.predict(X)] - ranks)
    assert mean_absolute_level_error_scorer(model, X, y) == pytest.approx(-steps.mean())


@pytest.mark.parametrize("make", [AdjacentCategoriesClassifier, CumulativeLinkClassifier])
@pytest.mark.parametrize("is_listed", [True, False])
def test_the_order_is_found_in_a_frozen_pipeline(make, is_listed):
    levels = [2, 0, 3, 1]
    y = np.array(levels)[CODES]
    pipeline = make_pipeline(StandardScaler(), make(categories=levels if is_listed else "auto"))
    search = GridSearchCV(pipeline, {}, cv=2)
    for inner in pipeline, search:
        inner.fit(X, y if is_listed else pd.Series(pd.Categorical(y, levels, ordered=True)))
        check_scorers(CalibratedClassifierCV(FrozenEstimator(inner), cv=2).fit(X, y), y, levels)


def test_an_empty_middle_level_counts_as_a_step():
    levels = ["none", "mild", "fair", "bad", "dire"]
    with pytest.warns(UserWarning, match="No row has the level 'fair'"):
        model = CumulativeLinkClassifier(link="probit", categories=levels).fit(X, TEXT)
    check_scorers(model, TEXT, levels)


def test_a_binary_link():
    y = CODES // 2
    check_scorers(BiasReducedLogisticRegression(link="cloglog").fit(X, y), y, [0, 1])


@both
def test_tuning_a_threshold_is_explained(scorer):
    tuned = TunedThresholdClassifierCV(BiasReducedLogisticRegression(), scoring=scorer)
    with pytest.raises(AttributeError, match=r"cannot tune a threshold.*'accuracy'"):
        tuned.fit(X, CODES // 2)


@both
def test_an_index_in_another_order_is_warned_of(scorer):
    model = AdjacentCategoriesClassifier().fit(X, CODES)
    with pytest.warns(UserWarning, match="X and y hold the same labels in another order"):
        scorer(model, pd.DataFrame(X), pd.Series(CODES)[::-1])


@pytest.mark.parametrize("levels", [["low", "mid", "high"], [3, 1, 2], [0.5, 1.5, 2.5]])
@pytest.mark.parametrize("order", [[0, 1, 2], [2, 0, 1]])
def test_columns_that_are_named_after_the_levels_are_read_by_name(levels, order):
    probabilities = np.array([[0.5, 0.3, 0.2], [0.1, 0.2, 0.7]])
    expected = (0.5**2 + 0.2**2 + 0.1**2 + 0.3**2) / 4
    for frame in (
        pd.DataFrame({levels[at]: probabilities[:, at] for at in order}),
        pl.DataFrame({str(levels[at]): probabilities[:, at] for at in order}),
    ):
        score = ranked_probability_score(levels[::2], frame, categories=levels)
        assert score == pytest.approx(expected)


def test_other_names_of_columns():
    assert ranked_probability_score([1, 2, 3], pd.DataFrame(np.eye(3))) == 0
    assert ranked_probability_score([1, 2, 3], pd.DataFrame(np.eye(3), columns=[*"cba"])) == 0
    levels, frame = ["low", "mid", "high"], pd.DataFrame(np.eye(3), columns=["low", "mid", "hi"])
    with pytest.raises(ValueError, match="name only some of the levels"):
        ranked_probability_score(levels, frame, categories=levels)


@pytest.mark.parametrize("levels", [[0, 1], ["low", "high"]])
def test_make_scorer_with_two_classes_gives_the_brier_score(levels):
    X, y = np.arange(6.0)[:, None], np.array(levels)[[0, 0, 1, 0, 1, 1]]
    model = LogisticRegression().fit(X, y)
    scorer = make_scorer(
        ranked_probability_score, response_method="predict_proba", categories=levels
    )
    errors = model.predict_proba(X)[:, 0] - (y == model.classes_[0])
    assert scorer(model, X, y) == pytest.approx(np.mean(errors**2))
    with pytest.raises(ValueError, match="vector, which describes two levels"):
        ranked_probability_score([0, 1, 2], [0.1, 0.2, 0.3])


def test_a_regressor_is_scored_if_it_predicts_levels():
    X, y = np.arange(4.0)[:, None], np.array([10, 20, 50, 50])
    tree = make_pipeline(StandardScaler(), DecisionTreeRegressor()).fit(X, y)
    assert mean_absolute_level_error_scorer(tree, X, y[::-1]) == -(2 + 1 + 1 + 2) / 4
    with pytest.raises(ValueError, match="neg_mean_absolute_error"):
        mean_absolute_level_error_scorer(LinearRegression().fit(X, y), X, y)
    with pytest.raises(ValueError, match="no classifier"):
        ranked_probability_scorer(tree, X, y)


def test_float32_levels():
    y = np.float32([0.1, 0.2, 0.4])
    assert mean_absolute_level_error(y, y[::-1], categories=[0.1, 0.2, 0.3, 0.4]) == 2
    assert ranked_probability_score(y, np.eye(3), categories=[0.1, 0.2, 0.4]) == 0
