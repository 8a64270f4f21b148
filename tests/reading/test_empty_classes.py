"""A class with no weight is an outcome that was never seen, and stays in the model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.ensemble import BaggingClassifier

from skbr import (
    AdjacentCategoriesClassifier,
    BiasReducedLogisticRegression,
    CumulativeLinkClassifier,
)
from skbr.datasets import from_counts
from skbr.exceptions import SeparationWarning
from tests.reference import Kind

GROUPS = [[0], [1]]
NO_MIDDLE = from_counts(GROUPS, [[5, 0, 3], [2, 0, 6]])
NO_TOP = from_counts(GROUPS, [[5, 3, 0], [2, 6, 0]])
NO_EVENTS = from_counts(GROUPS, [[20, 0], [12, 0]])


@pytest.mark.parametrize(
    "model", [BiasReducedLogisticRegression(), AdjacentCategoriesClassifier(parallel=False)]
)
def test_a_saturated_fit_adds_a_half_to_each_cell(model):
    expected = np.array([[5.5, 0.5, 3.5], [2.5, 0.5, 6.5]]) / 9.5
    assert_allclose(model.fit(*NO_MIDDLE).predict_proba(GROUPS), expected)


@pytest.mark.parametrize("table", [NO_MIDDLE, NO_TOP])
@pytest.mark.parametrize("method", ["mean", "median"])
def test_parallel_adjacent_logits_solve_their_equations(table, method):
    kind = Kind("three levels", 3, True)
    params = kind.estimator(method).fit(*table).params_
    assert_allclose(kind.likelihood(*table).step(params, method), 0, atol=1e-7)


def test_a_cumulative_model_gives_an_empty_middle_level_nothing():
    with pytest.warns(UserWarning, match="No row has the level 1"):
        model = CumulativeLinkClassifier().fit(*NO_MIDDLE)
    assert_allclose(model.predict_proba(GROUPS), np.array([[5.5, 0, 3.5], [2.5, 0, 6.5]]) / 9)


def test_a_cumulative_model_keeps_an_empty_end_level():
    # With no slope, mean bias reduction adds a half to the two end levels.
    model = CumulativeLinkClassifier().fit(*from_counts([[0]], [[5, 3, 0]]))
    assert_allclose(model.predict_proba([[0]]), np.array([[5.5, 3, 0.5]]) / 9)


@pytest.mark.parametrize(
    ("make", "signs"),
    [
        (BiasReducedLogisticRegression, [1, 1]),
        (AdjacentCategoriesClassifier, [-1, -1]),
        (CumulativeLinkClassifier, [-1, 1]),
    ],
)
def test_a_table_with_no_events(make, signs):
    expected = np.log([0.5 / 20.5, 20.5 / 12.5]) * signs
    assert_allclose(make().fit(*NO_EVENTS).params_, expected)


@pytest.mark.parametrize(
    ("make", "table", "message"),
    [
        (BiasReducedLogisticRegression, NO_EVENTS, r"-inf for '\(Intercept\)'; undetermined"),
        (BiasReducedLogisticRegression, NO_MIDDLE, r"-inf for '\(Intercept\)\[1 vs 0\]'; undet"),
        (AdjacentCategoriesClassifier, NO_MIDDLE, r"\+inf for .*0 vs 1\]'; -inf for .*1 vs 2\]'\."),
        (AdjacentCategoriesClassifier, NO_TOP, r"is \+inf for '\(Intercept\)\[1 vs 2\]'\."),
        (CumulativeLinkClassifier, NO_TOP, r"is \+inf for '\(Intercept\)\[1\|2\]'\."),
    ],
)
def test_maximum_likelihood_names_its_infinite_estimates(make, table, message):
    with pytest.warns(SeparationWarning, match=message):
        model = make("none").fit(*table)
    counts = table[2].reshape(2, -1)
    assert_allclose(model.predict_proba(GROUPS), counts / counts.sum(1)[:, None], atol=1e-4)


@pytest.mark.parametrize(
    "make", [BiasReducedLogisticRegression, AdjacentCategoriesClassifier, CumulativeLinkClassifier]
)
def test_bagging_rare_events(make):
    X, y = np.random.default_rng(0).normal(size=(240, 2)), np.arange(240) < 3
    bag = BaggingClassifier(make(), 30, oob_score=True, random_state=1).fit(X, y)
    assert not all(y[rows].any() for rows in bag.estimators_samples_)
    assert bag.oob_score_ == pytest.approx(237 / 240, abs=0.01)
    assert all(member.converged_ for member in bag.estimators_)
