"""The estimators keep scikit-learn's contract, and work in its tools."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_selector
from sklearn.feature_selection import RFECV
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV, StratifiedKFold, cross_val_predict, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils import estimator_checks, get_tags
from sklearn.utils.estimator_checks import check_estimator

from skbr import (
    AdditiveOrdinalClassifier,
    AdjacentCategoriesClassifier,
    BiasReducedLogisticRegression,
    ConditionalLogisticRegression,
    CumulativeLinkClassifier,
)
from tests.reference import BINARY, KINDS, METHODS, MULTINOMIAL, PARALLEL
from tests.subsets import quick_or_all

# These have every class, with its defaults, and every method and option of the linear models.
FEW_ESTIMATORS = [
    ConditionalLogisticRegression(),
    BiasReducedLogisticRegression(),
    BiasReducedLogisticRegression(probability_correction="flic"),
    BiasReducedLogisticRegression(probability_correction="flac"),
    BiasReducedLogisticRegression(warm_start=True),
    BiasReducedLogisticRegression("none", alpha="auto"),
    AdjacentCategoriesClassifier(),
    AdjacentCategoriesClassifier("median", parallel=False),
    AdjacentCategoriesClassifier("jeffreys", jeffreys_power=0.8, odds_of="higher"),
    AdjacentCategoriesClassifier(parallel=(0,)),
    CumulativeLinkClassifier(),
    CumulativeLinkClassifier("none"),
    CumulativeLinkClassifier(link="probit"),
    CumulativeLinkClassifier(alpha=1.0),
    AdditiveOrdinalClassifier(),
]
MORE_ESTIMATORS = [
    AdditiveOrdinalClassifier(parallel=True, interactions=False),
    ConditionalLogisticRegression("none"),
    *map(BiasReducedLogisticRegression, ["median", "none"]),
    BiasReducedLogisticRegression("jeffreys", jeffreys_power=0.8),
    BiasReducedLogisticRegression(link="probit"),
    BiasReducedLogisticRegression(alpha=1.0),
    BiasReducedLogisticRegression("none", alpha=0.1),
    BiasReducedLogisticRegression(alpha="auto"),
    *map(AdjacentCategoriesClassifier, ["median", "none"]),
    *(AdjacentCategoriesClassifier(m, parallel=False) for m in ["mean", "none", "jeffreys"]),
    AdjacentCategoriesClassifier(alpha=1.0),
    AdjacentCategoriesClassifier("jeffreys", alpha="auto"),
    *map(CumulativeLinkClassifier, ["median", "jeffreys"]),
    *(CumulativeLinkClassifier(method, alpha="auto") for method in ["none", "mean"]),
]
ESTIMATORS = FEW_ESTIMATORS + quick_or_all([], MORE_ESTIMATORS)
both = pytest.mark.parametrize("kind", [MULTINOMIAL, PARALLEL], ids=str)


# The checks' data are separated, aliased and labelled with text, all of which are warned of.
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_estimator_checks(estimator, monkeypatch):
    if (
        sklearn.__version__.startswith("1.6.")
        and not get_tags(estimator).classifier_tags.multi_class
    ):
        # That version merges classes by the first row's label, so the shuffled and the repeated
        # rows of its weight check get different responses. Later ones use the least label.
        def two_classes(estimator, y):
            return np.minimum(y, y.min() + 1) if y.size else y

        monkeypatch.setattr(estimator_checks, "_enforce_estimator_tags_y", two_classes)
    results = check_estimator(estimator, on_fail=None, on_skip=None)
    assert len(results) > 50
    assert not [(r["check_name"], r["exception"]) for r in results if r["status"] != "passed"]


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_attributes_explain_the_predictions(kind):
    X, y = kind.draw(0)
    model = kind.estimator().fit(X, y)
    logits = X @ model.coef_.T + model.intercept_
    if kind.parallel is None:
        assert_allclose(model.decision_function(X), logits.squeeze())
    else:
        assert_allclose(-np.diff(model.predict_log_proba(X)), logits)
        assert_allclose(softmax(model.decision_function(X), axis=1), model.predict_proba(X))
    assert_allclose(model.predict_proba(X), softmax(kind.design(X) @ model.params_, axis=1))


def test_binary_coef_follows_scikit_learn_whatever_the_baseline():
    X, y = BINARY.draw(0)
    usual, flipped = (BINARY.estimator(baseline=b).fit(X, y) for b in (0, 1))
    assert_allclose(flipped.params_, -usual.params_)
    assert_allclose(flipped.coef_, usual.coef_)
    assert "log(P(0) / P(1))" in str(flipped.summary())


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("make", [BiasReducedLogisticRegression, AdjacentCategoriesClassifier])
def test_default_one_hot_encoding_changes_nothing(make, method):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": rng.choice(list("pqr"), 300), "b": rng.choice(list("uv"), 300)})
    y = rng.integers(3, size=300)
    full = make_pipeline(OneHotEncoder(), make(method)).fit(X, y)
    reduced = make_pipeline(OneHotEncoder(drop=["r", "v"]), make(method)).fit(X, y)
    assert_allclose(full[-1].params_[~full[-1].aliased_], reduced[-1].params_, atol=1e-8)
    assert_allclose(full.predict_proba(X), reduced.predict_proba(X), atol=1e-8)


@pytest.mark.filterwarnings("ignore::skbr.exceptions.SeparationWarning")
def test_grid_search_in_two_processes(wine):
    grid = {"bias_reduction": METHODS, "parallel": [True, False]}
    options = {"scoring": "neg_log_loss", "cv": StratifiedKFold(3, shuffle=True, random_state=0)}
    model = AdjacentCategoriesClassifier()
    search = GridSearchCV(model, grid, n_jobs=2, error_score="raise", **options).fit(*wine)
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()
    assert search.best_params_["parallel"]


@both
def test_cross_val_predict_calibration_and_elimination(kind):
    X = np.random.default_rng(0).normal(size=(400, 2))
    y = np.digitize(X.sum(axis=1) + np.sin(np.arange(400)), np.linspace(-1, 1, kind.k - 1))
    noisy = np.column_stack([np.random.default_rng(1).normal(size=(400, 2)), X])
    guessing = log_loss(y, np.tile(np.bincount(y) / 400, (400, 1)))
    assert log_loss(y, cross_val_predict(kind.estimator(), X, y, method="predict_proba")) < guessing
    assert (
        log_loss(y, CalibratedClassifierCV(kind.estimator()).fit(X, y).predict_proba(X)) < guessing
    )
    assert RFECV(kind.estimator(), scoring="neg_log_loss").fit(noisy, y).support_[2:].all()


@both
def test_metadata_routing(kind):
    X, y = kind.draw(0)
    extras = {"sample_weight": 1 + np.arange(80) % 3, "offset": np.sin(np.arange(80))}
    with sklearn.config_context(enable_metadata_routing=True):
        model = kind.estimator().set_fit_request(sample_weight=True, offset=True)
        model.set_score_request(sample_weight=True, offset=True)
        model.set_predict_proba_request(offset=True)
        scaler = StandardScaler().set_fit_request(sample_weight=False)
        pipeline = make_pipeline(scaler, model).fit(X, y, **extras)
        probabilities = pipeline.predict_proba(X, offset=extras["offset"])
        result = cross_validate(
            model, X, y, params=extras, cv=2, return_estimator=True, return_indices=True
        )
    direct = kind.estimator().fit(X, y, **extras)
    assert_allclose(probabilities, direct.predict_proba(X, extras["offset"]), atol=1e-8)
    train, test = (result["indices"][part][0] for part in ("train", "test"))
    fold = kind.estimator().fit(X[train], y[train], *(v[train] for v in extras.values()))
    assert_allclose(result["estimator"][0].params_, fold.params_)
    assert result["test_score"][0] == fold.score(
        X[test], y[test], *(v[test] for v in extras.values())
    )


@both
def test_pickle_round_trip(kind):
    X, y = kind.draw(0)
    model = kind.estimator().fit(X, y)
    copy = pickle.loads(pickle.dumps(model))
    assert_array_equal(copy.predict_proba(X), model.predict_proba(X))
    assert str(copy.summary()) == str(model.summary())


@pytest.mark.parametrize(
    "parallel",
    [
        "b",
        ["b"],
        [1],
        np.array([-2]),
        [False, True, False],
        pd.Index(["b"]),
        slice(1, 2),
        slice("b", "b"),
        make_column_selector("b"),
    ],
    ids=lambda form: type(form).__name__,
)
def test_forms_of_parallel(parallel):
    X, y = PARALLEL.draw(0, p=3)
    model = AdjacentCategoriesClassifier(parallel=parallel).fit(
        pd.DataFrame(X, columns=list("abc")), y
    )
    assert model.param_names_[3:8].tolist() == [
        "a[0 vs 1]",
        "a[1 vs 2]",
        "a[2 vs 3]",
        "b",
        "c[0 vs 1]",
    ]
    assert np.ptp(model.coef_, axis=0).astype(bool).tolist() == [True, False, True]


def test_sample_follows_the_probabilities(wine):
    model = AdjacentCategoriesClassifier().fit(*wine)
    rows = wine[0].iloc[[0] * 20_000]
    draws = model.sample(rows, random_state=0)
    assert_array_equal(draws, model.sample(rows, random_state=0))
    for labels in (draws, model.sample(rows, np.random.default_rng(0))):
        shares = (labels[:, None] == model.classes_).mean(axis=0)
        assert_allclose(shares, model.predict_proba(rows[:1])[0], atol=0.012)
