"""Limits of probabilities, and effects on them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.special import expit, logit, softmax

from skbr import inference
from skbr.datasets import from_counts
from tests.reference import (
    BINARY,
    KINDS,
    delta_errors,
    differentiate,
)

every_kind = pytest.mark.parametrize("kind", KINDS, ids=str)
pytestmark = pytest.mark.usefixtures("several_blocks")


@every_kind
def test_marginal_effects_against_numerical_derivatives(kind):
    X, y = kind.draw(0)
    model, weights = kind.estimator().fit(X, y), np.arange(80) % 3

    def effects(theta):
        def mean(shift):
            return np.average(softmax(kind.design(X + shift) @ theta, axis=1), 0, weights)

        return differentiate(mean, np.zeros(2)).T.ravel()

    table = inference.marginal_effects(model, X, sample_weight=weights)
    assert table.index.to_list() == [(f, c) for f in ("x0", "x1") for c in range(kind.k)]
    assert_allclose(table["estimate"], effects(model.params_), atol=1e-8)
    assert_allclose(table["std_error"], delta_errors(effects, model), atol=1e-7)


@every_kind
def test_probability_intervals_against_numerical_derivatives(kind):
    X, y = kind.draw(0)
    model = kind.estimator().fit(X, y)

    def logits(theta):
        return logit(softmax(kind.design(X) @ theta, axis=1)).ravel()

    table = inference.probability_intervals(model, X, level=0.8)
    limits = stats.norm.interval(0.8, logits(model.params_), delta_errors(logits, model))
    assert_allclose(table["estimate"], model.predict_proba(X).ravel())
    assert_allclose(table["std_error"], delta_errors(lambda t: expit(logits(t)), model), atol=1e-7)
    assert_allclose(table[["lower", "upper"]].T, expit(limits), atol=1e-7)


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_extreme_predictions(kind):
    model = kind.estimator().fit(*kind.draw(0, p=1))
    far = np.array([[-1000], [1000]]) / np.abs(model.coef_).max()
    assert_allclose(model.predict_proba(far).sum(axis=1), 1)
    assert np.isfinite(model.predict_log_proba(far)).all()
    assert np.isfinite(inference.probability_intervals(model, far)).all(axis=None)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_the_derivative_of_an_indicator_is_warned_of(form):
    X, y, weights = from_counts([[0], [1]], [[300, 200], [0, 40]])
    model = BINARY.estimator().fit(X, y, weights)
    with pytest.warns(UserWarning, match="'x0' holds only 0 and 1.*compare_probabilities"):
        table = inference.marginal_effects(model, form(X), sample_weight=weights)
    risks = np.array([200.5 / 501, 40.5 / 41])
    expected = np.diff(logit(risks)) * np.average(risks * (1 - risks), weights=[500, 40])
    assert_allclose(table.loc[("x0", 1), "estimate"], expected)
    assert_allclose(expected, 1.07, atol=5e-3)
