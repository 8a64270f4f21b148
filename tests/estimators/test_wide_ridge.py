"""Ridges with more parameters than the information can hold, against the literal equations."""

import pickle
import tracemalloc

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import expit
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression

from tests.link_reference import FEW_LINK_KINDS, binary, cumulative
from tests.reference import BINARY, KINDS, MULTINOMIAL, NON_PARALLEL, PARALLEL, PARTIAL

# Multinomial slopes are shrunk towards their mean, which scikit-learn judges below.
PLAIN_KINDS = [BINARY, PARALLEL, NON_PARALLEL, PARTIAL, *FEW_LINK_KINDS, binary("cauchit")]
IN_THE_SPAN, MATRIX_FREE = (25, 230), (560, 520)


def draw(kind, n, p):
    X, y = kind.draw(0, n, p, signal=2 / np.sqrt(p))
    X = np.where(X > 0.8, X, 0) * np.geomspace(0.2, 5, p)
    return X, y, 0.5 + np.arange(n) % 3, np.cos(np.arange(n)) / 2


def ridge_of(kind, model):
    return model.alpha_ * (np.arange(len(model.params_)) >= kind.k - 1)


@pytest.mark.parametrize("kind", PLAIN_KINDS, ids=str)
@pytest.mark.parametrize("shape", [IN_THE_SPAN, MATRIX_FREE])
@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
@pytest.mark.thinned
def test_the_penalised_score_vanishes(kind, shape, convert):
    X, *rest = draw(kind, *shape)
    model, truth = (
        kind.estimator("none", alpha=4).fit(convert(X), *rest),
        kind.likelihood(X, *rest),
    )
    gradients, _, counts = truth.parts(model.params_)
    pull = ridge_of(kind, model) * model.params_
    assert model.converged_
    assert_allclose(counts @ gradients, pull, atol=1e-6)
    assert model.log_likelihood_ == pytest.approx(truth.log_likelihood(model.params_))
    expected = model.log_likelihood_ - pull @ model.params_ / 2
    assert model.penalized_log_likelihood_ == pytest.approx(expected)


@pytest.mark.parametrize("kind", PLAIN_KINDS[:-1], ids=str)
def test_the_jeffreys_penalty_is_that_of_all_the_features(kind):
    data = draw(kind, *IN_THE_SPAN)
    model, truth = kind.estimator("jeffreys", alpha=4).fit(*data), kind.likelihood(*data)
    ridge = ridge_of(kind, model)

    def information(theta):
        gradients, expected, _ = truth.parts(theta)
        return gradients.T * expected @ gradients + np.diag(ridge)

    def objective(theta):
        penalty = np.linalg.slogdet(information(theta))[1] - ridge @ theta**2
        return truth.log_likelihood(theta) + penalty / 2

    theta = model.params_
    assert model.penalized_log_likelihood_ == pytest.approx(objective(theta))
    for step in 1e-5 * np.random.default_rng(0).normal(size=(2, len(theta))):
        assert objective(theta + step) == pytest.approx(objective(theta - step), abs=1e-9)
    assert_allclose(model.covariance_, np.linalg.inv(information(theta)), atol=1e-7)


@pytest.mark.parametrize("kind", [BINARY, MULTINOMIAL], ids=str)
@pytest.mark.parametrize("shape", [IN_THE_SPAN, MATRIX_FREE])
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.thinned
def test_it_is_scikit_learns_model(kind, shape, fit_intercept):
    X, y, weights, _ = draw(kind, *shape)
    theirs = LogisticRegression(C=0.1, solver="newton-cg", tol=1e-9, fit_intercept=fit_intercept)
    ours = kind.estimator("none", alpha=10, fit_intercept=fit_intercept, baseline=1)
    expected = theirs.fit(X, y, weights).predict_proba(X[::-1] / 2)
    assert_allclose(ours.fit(X, y, weights).predict_proba(X[::-1] / 2), expected, atol=1e-5)


@pytest.mark.parametrize("shape", [IN_THE_SPAN, MATRIX_FREE])
def test_raw_units_partitions_and_a_warm_start(shape):
    kind = cumulative("logit")
    X, y, *_ = draw(kind, *shape)
    X[:, 0] = 1.7e9 + 1e7 * X[:, 0]
    model = kind.estimator("none", alpha=4, warm_start=True).fit(X, y)
    X[:, 0] -= 1.7e9
    slopes, n_iter = model.coef_[0], model.n_iter_
    lazy = kind.estimator("none", alpha=4).fit(da.from_array(X, (len(X) // 2, -1)), y)
    assert_allclose(slopes * X.std(axis=0), lazy.coef_[0] * X.std(axis=0), atol=1e-6)
    gradients, _, counts = kind.likelihood(X, y).parts(lazy.params_)
    residuals = counts @ gradients - ridge_of(kind, lazy) * lazy.params_
    assert_allclose(residuals[3:] / (1 + X.std(axis=0)), 0, atol=1e-6)
    assert model.fit(X, y).fit(X, y).n_iter_ == 1 < n_iter


@pytest.mark.parametrize("shape", [IN_THE_SPAN, MATRIX_FREE])
def test_an_empty_middle_level_changes_nothing_else(shape):
    kind = cumulative("logit")
    X, y, *_ = draw(kind, *shape)
    with pytest.warns(UserWarning, match="No row has the level 1"):
        model = kind.estimator("none", alpha=4, categories=range(5)).fit(X, y + (y > 0))
    expected = kind.estimator("none", alpha=4).fit(X, y).predict_proba(X)
    assert_allclose(model.predict_proba(X), np.insert(expected, 1, 0, axis=1), atol=1e-7)


def test_running_out_of_steps_is_reported():
    with pytest.warns(ConvergenceWarning, match="max_iter=1"):
        model = BINARY.estimator("none", alpha=1, max_iter=1).fit(*draw(BINARY, *MATRIX_FREE))
    assert not model.converged_


@pytest.mark.parametrize("alpha", [1, "auto"])
def test_text_stays_sparse(alpha):
    rng = np.random.default_rng(0)
    entries = np.ones(60_000), (np.arange(3000).repeat(20), rng.zipf(1.2, 60_000) % 27_000)
    X = sparse.csr_array(entries, (3000, 27_000))
    y = np.digitize(X @ rng.normal(size=27_000) / 3 + rng.logistic(size=3000), [-2, 0, 2])
    tracemalloc.start()
    model = cumulative("logit").estimator("none", alpha=alpha).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert model.converged_
    assert peak < 3000 * 3000 * 8 / 2  # No matrix of rows by rows was formed.
    assert len(pickle.dumps(model)) < 70 * X.shape[1]
    assert not hasattr(model, "covariance_")
    assert len(model.summary().table) == 27_003


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_the_limit_with_bias_reduction_counts_the_rows(kind):
    X, y = kind.draw(0, n=12, p=6)
    assert kind.estimator(alpha=1).fit(np.tile(X, 1000), y).converged_
    X, y = sparse.eye(6000, format="csr"), np.arange(6000) % kind.k
    with pytest.raises(ValueError, match=r'limit with bias reduction is 5,000.*"none"'):
        kind.estimator(alpha=1).fit(X, y)
    with pytest.raises(ValueError, match=r'limit is 5,000.*alpha="auto"'):
        kind.estimator("none").fit(X, y)


@pytest.mark.parametrize("tol", [0.01, 1])
def test_tol_bounds_the_next_step_on_correlated_features(tol):
    rng = np.random.default_rng(0)
    X = 3 * rng.normal(size=(560, 5)) @ rng.normal(size=(5, 520)) + rng.normal(size=(560, 520)) / 10
    y = rng.random(560) < expit(X[:, 0] / 5)
    model, design = BINARY.estimator("none", alpha=0.1, tol=tol).fit(X, y), np.c_[np.ones(560), X]
    fitted, ridge = expit(design @ model.params_), ridge_of(BINARY, model)
    score = (y - fitted) @ design - ridge * model.params_
    information = design.T * (fitted * (1 - fitted)) @ design + np.diag(ridge)
    assert model.converged_
    assert score @ np.linalg.solve(information, score) <= tol**2


@pytest.mark.parametrize("shape", [(200, 30), MATRIX_FREE])
def test_the_chosen_ridge_is_in_proportion_to_the_weights(shape):
    X, y = BINARY.draw(0, *shape, signal=0.3)
    plain = BINARY.estimator("none", alpha="auto").fit(X, y)
    for weight in 1e8, 1e-6:
        model = BINARY.estimator("none", alpha="auto").fit(X, y, np.full(len(y), weight))
        assert model.alpha_ == pytest.approx(weight * plain.alpha_)
        assert_allclose(model.params_, plain.params_, atol=1e-5)


@pytest.mark.parametrize("shape", [(60, 10), IN_THE_SPAN])
def test_duplicate_sparse_entries_are_added_up(shape):
    X, y, *_ = draw(BINARY, *shape)
    once = sparse.csr_array(X)
    parts = np.outer(once.data, [3, -2]).ravel(), once.indices.repeat(2), 2 * once.indptr
    twice = sparse.csr_array(parts, X.shape)
    model, dense = (BINARY.estimator("none", alpha="auto").fit(each, y) for each in (twice, X))
    assert model.alpha_ == pytest.approx(dense.alpha_)
    assert_allclose(model.covariance_, dense.covariance_, atol=1e-7)
    assert twice.nnz == 2 * once.nnz


def test_sparse_features_with_large_means():
    X, y = BINARY.draw(0, 60, 400, signal=0.2)
    model = BINARY.estimator("none", alpha=1).fit(sparse.csr_array(X + 1e6), y)
    theirs = LogisticRegression(solver="newton-cg", tol=1e-9).fit(X, y)
    assert_allclose(model.coef_, theirs.coef_, atol=1e-6)
