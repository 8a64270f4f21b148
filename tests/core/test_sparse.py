"""Sparse columns stay sparse, and give the answers of the dense path."""

import warnings
from contextlib import contextmanager

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone

from skbr import (
    AdjacentCategoriesClassifier,
    BiasReducedLogisticRegression,
    CumulativeLinkClassifier,
    inference,
)
from skbr._core.design import observations, rows, sparsity
from skbr._core.procedures.problem import Problem
from skbr._fit.specification import encode
from skbr._kinds import Fit
from tests.benchmarks.tools import draw_factors
from tests.core.test_scale import peak_bytes
from tests.reference import BINARY
from tests.subsets import quick_or_all


@contextmanager
def path(is_sparse, largest_block=observations._LARGEST_BLOCK):
    """Send data of any size down one path."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sparsity, "FEWEST_COLUMNS", 1 if is_sparse else np.inf)
        patch.setattr(sparsity, "LEAST_WORK", 0)
        patch.setattr(sparsity, "_COST_OF_PAIR", 0)
        patch.setattr(observations, "_LARGEST_BLOCK", largest_block)
        for module in rows, observations:
            patch.setattr(module, "BLOCK_SIZE", min(largest_block, rows.BLOCK_SIZE))
        yield


def stays_sparse(model, X, y, weights=None, offset=None):
    fit = Fit.of([], model)
    data = fit.read_data(X, y, weights, offset)
    if model.alpha_:  # Inference never evaluates the information of a ridge fit.
        return Problem.of(fit.structure, encode(fit.spec, data.dataset)).basis.is_sparse is not None
    return data.solved.problem.basis.is_sparse is not None


def random_case(seed):
    """Draw a model, and factors with empty levels and aliases beside years, money and doses."""
    rng = np.random.default_rng(seed)
    n, k = rng.integers(150, 400), [2, 2, 3, 3, 4, 4][seed % 6]
    factors = []
    for size in rng.integers(5, 9, size=rng.integers(1, 4)):
        levels = np.eye(size + rng.integers(2))[rng.integers(size, size=n)]
        factors.append(levels[:, rng.integers(2) :])
    year = rng.integers(1990, 2020, size=n)
    extras = [
        year,
        year**2.0,
        rng.lognormal(12, 1, n),
        rng.normal(size=n) * (rng.random(n) < 0.2) * 10 ** rng.uniform(-6, 6),
        factors[0][:, 0] + 3 * factors[0][:, 1],
        np.full(n, 7),
    ]
    X = np.column_stack([*factors, *(each for each in extras if rng.random() < 0.4)])
    X = X[:, rng.permutation(X.shape[1])]
    scores = factors[0] @ rng.normal(scale=0.5, size=factors[0].shape[1]) + (year - 2005) / 20
    y = np.digitize(scores + rng.logistic(size=n), np.linspace(-1, 1, k - 1))

    method = rng.choice(["mean", "median", "none", "jeffreys"])
    options = {"alpha": 0.5} if method != "median" and rng.random() < 0.2 else {}
    if seed % 6 == 0:
        correction = rng.choice([None, "flic", "flac"]) if method == "mean" else None
        model = BiasReducedLogisticRegression(method, probability_correction=correction)
    elif seed % 6 == 1:
        model = BiasReducedLogisticRegression(method, link=rng.choice(["logit", "probit"]))
    elif seed % 6 == 2:
        model = BiasReducedLogisticRegression(method, fit_intercept=rng.random() < 0.5)
    elif seed % 6 == 3:
        model = AdjacentCategoriesClassifier(method, parallel=rng.random(X.shape[1]) < 0.6)
    elif seed % 6 == 4:
        model = AdjacentCategoriesClassifier(method)
    else:
        model = CumulativeLinkClassifier(method, link=rng.choice(["logit", "cloglog"]))
    weights = rng.integers(4, size=n) if rng.random() < 0.3 else None
    offset = rng.normal(size=n) / 3 if rng.random() < 0.3 else None
    return model.set_params(**options), X, (y, weights, offset)


def fit_noting(model, X, *data):
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = clone(model).fit(X, *data)
    return model, [warning.category for warning in caught]


def check_same(seed):
    model, X, data = random_case(seed)
    with path(is_sparse=False):
        dense, expected = fit_noting(model, X, *data)
    with path(is_sparse=True, largest_block=[2000, 10**7][seed // 6 % 2]):
        fitted, categories = fit_noting(model, sparse.csr_array(X), *data)
        assert not fitted.converged_ or stays_sparse(fitted, X, *data)
    assert categories == expected
    assert_array_equal(fitted.aliased_, dense.aliased_)
    assert_array_equal(fitted._record["directions"], dense._record["directions"])
    assert_array_equal(
        Fit.of([], fitted).has_finite_predictors(sparse.csr_array(X)),
        Fit.of([], dense).has_finite_predictors(X),
    )
    if dense.converged_:
        kept = ~dense.aliased_
        errors = np.sqrt(dense.covariance_.diagonal()[kept])
        assert_allclose((fitted.params_ - dense.params_)[kept] / errors, 0, atol=1e-7)
        gaps = (fitted.covariance_ - dense.covariance_)[kept][:, kept]
        assert_allclose(gaps / errors / errors[:, None], 0, atol=1e-7)
        assert_allclose(fitted.penalized_log_likelihood_, dense.penalized_log_likelihood_, 1e-9)
        assert_allclose(fitted._record["null_space"], dense._record["null_space"], 1e-7)


@pytest.mark.parametrize("seed", range(quick_or_all(12, 36)))
def test_random_designs_give_the_dense_answers(seed):
    check_same(seed)


def solves_the_equations(model, X, y):
    kept = X.toarray()[:, ~model.aliased_[1:]]
    return (
        np.abs(BINARY.likelihood(kept, y).step(model.params_[~model.aliased_], "mean")).max() < 1e-7
    )


@pytest.mark.parametrize("form", ["coo", "bool", "int8", "repeated", "dense", "dask"])
def test_every_form_of_sparse_data(form):
    X, y = draw_factors(3000, (50, 20))
    expected = BINARY.estimator().fit(X, y)
    assert solves_the_equations(expected, X, y)
    # Each entry in two halves, and the columns out of order.
    halves = np.repeat(X.data / 2, 2), X[::-1].indices[::-1].repeat(2), 2 * X.indptr
    other = {
        "coo": lambda: sparse.coo_array(X),
        "bool": lambda: X.astype(bool),
        "int8": lambda: X.toarray().astype(np.int8),
        "repeated": lambda: sparse.csr_array(halves, X.shape),
        "dense": X.toarray,
        "dask": lambda: da.from_array(X, (1000, -1), asarray=False),
    }[form]()
    model = BINARY.estimator().fit(other, y)
    assert stays_sparse(model, other, y)
    assert_allclose(model.params_, expected.params_, atol=1e-8)
    if form == "repeated":
        assert other.nnz == 2 * X.nnz
        assert (other.data == 0.5).all()


@pytest.mark.parametrize(("origin", "is_sparse"), [(0, True), (2000, True), (2e6, False)])
def test_a_slope_for_each_level_of_a_column_with_a_far_origin(origin, is_sparse):
    X, y = draw_factors(4000, (30,))
    times = np.random.default_rng(0).uniform(-15, 15, size=(4000, 1))
    near, far = (sparse.hstack([X, X.multiply(t)], "csr") for t in (times, times + origin))
    model, expected = BINARY.estimator().fit(far, y), BINARY.estimator().fit(near, y)
    assert stays_sparse(model, far, y) == is_sparse
    assert_allclose(model.params_[30:], expected.params_[30:], atol=1e-9)
    assert_allclose(model.covariance_.diagonal()[30:], expected.covariance_.diagonal()[30:], 1e-8)


@pytest.mark.parametrize(("gap", "is_aliased"), [(1e-5, False), (1e-6, False), (1e-8, True)])
def test_aliasing_is_told_to_more_digits_than_a_gram_matrix_has(gap, is_aliased):
    X, y = draw_factors(3000, (70,))
    twin = X[:, [0]].multiply(1 + gap * np.random.default_rng(0).normal(size=(3000, 1)))
    model = BINARY.estimator().fit(sparse.hstack([X, twin]), y)
    assert_array_equal(model.aliased_, [False] * 70 + [is_aliased])


def test_profiles_and_tests():
    X, y = draw_factors(600, (12, 6))
    results = []
    for is_sparse in False, True:
        with path(is_sparse):
            model = BINARY.estimator().fit(X, y)
            limits = inference.profile_intervals(model, X, y, ["(Intercept)", "x3"])
            test = inference.likelihood_ratio_test(model, X, y, ["x0", "x12"])
            results.append(np.r_[limits.to_numpy().ravel(), test.p_value])
    assert_allclose(*results, atol=1e-6)


@pytest.mark.parametrize("is_aliased", [False, True])
def test_a_one_hot_fit_needs_less_than_a_quarter_of_its_dense_matrix(is_aliased):
    X, y = draw_factors(100_000)
    if is_aliased:
        X = sparse.hstack([X, 1 - X[:, :399].sum(axis=1)], "csr")
    model = BINARY.estimator()
    assert peak_bytes(lambda: model.fit(X, y).predict_proba(X)) < 8 * np.prod(X.shape) / 4
    assert model.converged_
    assert model.aliased_.sum() == is_aliased
