"""Large data take the shortcuts without changing the answer, and little memory."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from skbr import inference
from skbr._kinds import Fit
from tests.reference import BINARY, KINDS, METHODS, PARALLEL
from tests.subsets import quick_or_all


def peak_bytes(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kind", KINDS, ids=str)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.thinned
def test_many_blocks_and_a_subsample_solve_the_same_equations(kind, method):
    X, y = kind.draw(0, n=60_000, p=3)
    X = X * [1e-3, 1, 1e4] + [0, 5, 0]
    weights, offset = np.arange(60_000) % 3 * (np.arange(60_000) > 30_000), np.cos(X[:, 1])
    model = kind.estimator(method).fit(X, y, weights, offset)
    truth = kind.likelihood(X, y, weights, offset)
    assert np.abs(truth.step(model.params_, method)).max() < 1e-8
    assert_allclose(model.covariance_, truth.covariance(model.params_), rtol=1e-8)


@pytest.mark.parametrize("case", ["rare events", "rare dummy", "separated", "outlier", "sorted"])
@pytest.mark.parametrize("method", ["mean", "median"])
@pytest.mark.thinned
def test_data_that_a_subsample_misrepresents(case, method):
    X, y = BINARY.draw(0, n=50_000, p=3)
    if case == "rare events":
        y = 1 * (np.arange(50_000) < 3)
    elif case == "rare dummy":
        X[:, 0] = np.arange(50_000) < 2
    elif case == "separated":
        y = 1 * (X[:, 0] > X[:, 1])
    elif case == "outlier":
        X[7, 0] = 1e7
    else:
        X, y = X[y.argsort()], np.sort(y)
    model = BINARY.estimator(method).fit(X, y)
    assert np.abs(BINARY.likelihood(X, y).step(model.params_, method)).max() < 1e-7


@pytest.mark.parametrize("kind", KINDS, ids=str)
@pytest.mark.parametrize("power", [0.5, 0.8])
@pytest.mark.thinned
def test_a_last_step_that_is_not_evaluated_keeps_its_promise(kind, power):
    X, y = kind.draw(0, n=3000, p=3)
    X[:5] *= 2
    model = kind.estimator("jeffreys").set_params(jeffreys_power=power, tol=1e-12).fit(X, y)
    problem, top, _ = Fit.of([], model).read_data(X, y, None, None).solved
    equations = problem.likelihood.adjusted(power)
    reach = equations(top.theta).max_predictor_se
    for direction in top.covariance_factor:
        assert equations(top.theta + direction * 2e-8 / reach).finished(1e-8) is None
        near = equations(top.theta + direction * 8e-9 / reach)
        assert not near.solves(1e-8)
        promised = near.finished(1e-8)
        found = equations(promised.theta)
        assert found.step_size < promised.step_size < 1e-8
        assert_allclose(promised.log_likelihood, found.log_likelihood, rtol=0, atol=1e-10)
        assert_allclose(promised.information.diagonal(), found.information.diagonal(), rtol=1e-8)


def test_a_million_rows_need_less_than_half_of_X():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1_000_000, 20))
    y = 1 * (X[:, 0] > rng.logistic(size=len(X)))
    assert peak_bytes(lambda: BINARY.estimator().fit(X, y)) < X.nbytes / 2


@pytest.fixture(scope="module")
def mostly_zeros():
    rng = np.random.default_rng(0)
    dense = rng.normal(size=(120_000, 60)) * (rng.random((120_000, 60)) < 0.05)
    y = 1 * (dense[:, 0] > rng.logistic(size=len(dense)))
    return dense, y, BINARY.estimator().fit(dense, y).params_


@pytest.mark.parametrize("form", ["sparse", "mapped", "float32"])
def test_X_is_not_copied(form, mostly_zeros, tmp_path):
    dense, y, expected = mostly_zeros
    if form == "mapped":
        np.save(tmp_path / "X.npy", dense)
    X = {
        "sparse": lambda: sparse.csr_array(dense),
        "mapped": lambda: np.load(tmp_path / "X.npy", mmap_mode="r"),
        "float32": lambda: dense.astype(np.float32),
    }[form]()
    model = BINARY.estimator()
    assert peak_bytes(lambda: model.fit(X, y).predict_proba(X)) < dense.nbytes / 3
    assert_allclose(model.params_, expected, atol=1e-6)


def test_nothing_is_quadratic_in_the_rows():
    X, y = PARALLEL.draw(0, n=quick_or_all(70_000, 200_000), p=3)
    model = PARALLEL.estimator()
    for call in [
        lambda: model.fit(X, y),
        lambda: inference.detect_separation(model, X, y),
        lambda: inference.ordinal_superiority(model, X, 0, (0, 1)),
        lambda: inference.marginal_effects(model, X),
        lambda: inference.probability_intervals(model, X),
        lambda: inference.profile_intervals(model, X, y, "x0"),
        lambda: inference.likelihood_ratio_test(model, X, y, "x0"),
    ]:
        assert peak_bytes(call) < 1000 * len(X)
