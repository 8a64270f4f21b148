"""Hard data converge with default settings, and a fit that does not converge says so.

The tests take the first data sets of each kind in the corpus. The benchmarks `corpus`, `links` and
`sweeps` take many more.
"""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import datasets
from sklearn.exceptions import ConvergenceWarning

from skbr import BiasReducedLogisticRegression, inference
from tests.faults import assert_no_faults
from tests.hard_cases import cases, unusable_limits
from tests.link_reference import FEW_LINK_KINDS, LINK_KINDS
from tests.reference import BINARY, CORPUS_KINDS, KINDS, METHODS, MULTINOMIAL, PARALLEL
from tests.subsets import quick_or_all

crowded = pytest.mark.filterwarnings("ignore:There are too few rows to predict")


@pytest.mark.parametrize("kind", CORPUS_KINDS, ids=str)
@pytest.mark.filterwarnings("ignore:The penalised likelihood has several maxima, and the highest")
@crowded
def test_every_mean_fit_of_the_corpus(kind):
    for name, X, y in cases(0, quick_or_all(3, 12), kind.k):
        model = kind.estimator().fit(X, y)
        assert model.converged_, name
        assert np.abs(kind.likelihood(X, y).step(model.params_, "mean")).max() < 1e-7, name


@pytest.mark.parametrize("kind", LINK_KINDS, ids=str)
@pytest.mark.parametrize("method", ["mean", "median"])
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.thinned
def test_the_corpus_under_other_links(kind, method):
    may_fail, n_failed = (kind.link, method) == ("cauchit", "median"), 0
    for name, X, y in cases(0, 5 if may_fail else quick_or_all(1, 2), kind.k):
        model = kind.estimator(method).fit(X, y)
        if model.converged_:
            assert np.abs(kind.likelihood(X, y).step(model.params_, method)).max() < 1e-6, name
        n_failed += not model.converged_
    assert n_failed <= 4 * may_fail


def test_nearly_every_median_fit_of_the_corpus():
    n_failed = 0
    for kind in CORPUS_KINDS:
        for name, X, y in cases(0, 6, kind.k):
            with warnings.catch_warnings(record=True, action="always") as caught:
                model = kind.estimator("median").fit(X, y)
            size = np.abs(kind.likelihood(X, y).step(model.params_, "median")).max()
            assert model.converged_ == (size < 1e-6), name
            assert model.converged_ != any(w.category is ConvergenceWarning for w in caught)
            assert np.isfinite(model.predict_proba(X)).all()
            n_failed += not model.converged_
    assert n_failed <= 0.02 * 192


@pytest.mark.parametrize("kind", CORPUS_KINDS, ids=str)
@pytest.mark.filterwarnings("ignore:The penalised likelihood has several maxima, and the highest")
@pytest.mark.filterwarnings("ignore:The .penalised. likelihood has a higher maximum")
@crowded
def test_profile_limits_of_the_corpus(kind):
    # By default, the models share out the kinds of data among them.
    share = list(cases(0, 1, kind.k))[CORPUS_KINDS.index(kind) :: len(CORPUS_KINDS)]
    for name, X, y in quick_or_all(share, cases(0, 2 if kind is BINARY else 1, kind.k)):
        assert_no_faults(unusable_limits(kind, name, X, y), seed=0)


@pytest.mark.parametrize("name", ["iris", "wine", "breast_cancer", "digits"])
def test_scikit_learn_data_unscaled(name):
    X, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    X, y = X[y < 4], y[y < 4]  # The benchmarks fit all ten digits.
    model = BiasReducedLogisticRegression().fit(X, y)
    assert model.converged_
    assert model.score(X, y) > 0.95
    if name != "digits":
        truth = type(BINARY)(name, len(set(y))).likelihood(X, y)
        assert np.abs(truth.step(model.params_, "mean")).max() < 1e-7


@pytest.mark.parametrize("seed", range(quick_or_all(20, 60)))
def test_random_shapes_scales_weights_and_empty_cells(seed):
    rng = np.random.default_rng(seed)
    kind, method = KINDS[seed % 5], ["mean", "median"][seed % 2]
    n, p = rng.integers(16, 120), rng.integers(1, 5)
    X, y = kind.draw(seed, n, p, signal=rng.choice([0.3, 3]))
    X = np.where(rng.random(p) < 0.4, np.arange(n)[:, None] % (np.arange(p) + 2) == 0, X)
    X = X * 10 ** rng.uniform(-6, 6, p)
    weights = rng.lognormal(0, rng.choice([0.1, 2]), n) * (rng.random(n) < 0.8)
    weights[:8] += 1
    model = kind.estimator(method).fit(X, y, weights)
    assert np.abs(kind.likelihood(X, y, weights).step(model.params_, method)).max() < 1e-7


@pytest.mark.parametrize("kind", [BINARY, PARALLEL], ids=str)
@pytest.mark.parametrize("method", METHODS)
def test_running_out_of_steps_is_reported(kind, method):
    X, y = kind.draw(0)
    with pytest.warns(ConvergenceWarning, match="max_iter=1.*Raise max_iter"):
        model = kind.estimator(method, max_iter=1).fit(X, y)
    assert not model.converged_
    assert model.n_iter_ == 1
    assert "NOT CONVERGED" in str(model.summary())
    assert_allclose(
        model.predict_proba(X), kind.estimator(method).fit(X, y).predict_proba(X), atol=0.1
    )
    with pytest.warns(ConvergenceWarning, match="unreliable"):
        inference.odds_ratios(model)


@pytest.mark.parametrize("method", METHODS)
def test_a_tolerance_below_rounding_is_reported(method):
    X, y = PARALLEL.draw(0)
    with pytest.warns(ConvergenceWarning, match="Raise tol"):
        model = PARALLEL.estimator(method, tol=1e-30).fit(X, y)
    assert np.abs(PARALLEL.likelihood(X, y).step(model.params_, method)).max() < 1e-10


@pytest.mark.parametrize("tol", [1e-2, 1e-5, 1e-11])
def test_tol_is_in_standard_errors(tol):
    X, y = MULTINOMIAL.draw(0, n=30, signal=3)
    model = MULTINOMIAL.estimator(tol=tol).fit(X * 1e4, y)
    assert np.abs(MULTINOMIAL.likelihood(X * 1e4, y).step(model.params_, "mean")).max() < tol


def test_a_median_root_that_fits_badly_is_flagged():
    _, X, y = list(cases(0, 12, 3))[77]
    with pytest.warns(UserWarning, match="far worse than the mean"):
        median = MULTINOMIAL.estimator("median").fit(X, y)
    assert median.log_likelihood_ < MULTINOMIAL.estimator().fit(X, y).log_likelihood_ - 10


@pytest.mark.parametrize("method", METHODS)
def test_warm_start(method):
    X, y = PARALLEL.draw(0)
    model = PARALLEL.estimator(method, warm_start=True).fit(X, y)
    cold, n_iter = model.params_, model.n_iter_
    assert model.fit(X, y).n_iter_ == 1 < n_iter
    # A previous fit in other units, or of another shape, does no harm.
    assert_allclose(model.fit(X * 1e6, y).coef_[0] * 1e6, cold[3:], atol=1e-7)
    assert model.fit(X[:, :1], y).converged_


def test_verbose_shows_each_step_and_limit(capsys):
    X, y = BINARY.draw(0)
    model = BINARY.estimator(verbose=1).fit(X, y)
    assert capsys.readouterr().out.count("standard errors\n") == model.n_iter_
    inference.profile_intervals(model, X, y)
    assert "profile 3/3 x1" in capsys.readouterr().out
    BINARY.estimator().fit(X, y)
    assert not capsys.readouterr().out


@pytest.mark.parametrize("kind", KINDS, ids=str)
@pytest.mark.parametrize("method", ["mean", "median", "jeffreys"])
@pytest.mark.parametrize(("n", "extreme"), [(500, [9999]), (3000, [99999] * 3)])
def test_an_extreme_row_does_not_trap_the_fit_near_zero(kind, method, n, extreme):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 2))
    z = kind.design(X)
    y = (z @ np.linspace(0.2, 1.2, z.shape[2]) + rng.gumbel(size=(n, kind.k))).argmax(axis=1)
    ordinary = kind.estimator("none").fit(X, y)
    # Rows that agree with the trend so strongly that they add nothing to the likelihood.
    far = np.column_stack([extreme, np.zeros(len(extreme))])
    X, y = np.vstack([X, far]), np.r_[y, ordinary.predict(far)]
    model = kind.estimator(method, jeffreys_power=0.2).fit(X, y)
    errors = np.sqrt(ordinary.covariance_.diagonal())
    assert np.abs((model.params_ - ordinary.params_) / errors).max() < 0.5


@pytest.mark.parametrize("kind", LINK_KINDS, ids=str)
@pytest.mark.parametrize("method", ["mean", "median", "jeffreys"])
@pytest.mark.parametrize("extreme", [9999, -1e7])
def test_nor_does_it_under_other_links(kind, method, extreme):
    X, y = kind.draw(0, n=500, p=1, signal=2)
    ordinary = kind.estimator("none").fit(X, y)
    X, y = np.vstack([X, [extreme]]), np.r_[y, ordinary.predict([[extreme]])]
    model = kind.estimator(method, jeffreys_power=0.2).fit(X, y)
    errors = np.sqrt(ordinary.covariance_.diagonal())
    assert np.abs((model.params_ - ordinary.params_) / errors).max() < 0.5


@pytest.mark.parametrize("kind", [*KINDS, *FEW_LINK_KINDS], ids=str)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.filterwarnings("ignore:The penalised likelihood has several", "ignore:The median est")
def test_a_value_of_up_to_1e8_spreads_does_not_stall_the_fit(kind, method):
    # These seeds have each size, column, sign and power.
    for seed in quick_or_all([0, 2, 4, 9], range(12)):
        X, y = kind.draw(seed, n=[100, 1000][seed % 2], signal=1)
        X[-1, seed // 6] = (-1) ** (seed // 3) * 10 ** (6 + seed % 3)
        model = kind.estimator(method).fit(X, y)
        assert model.converged_, seed
        assert np.abs(kind.likelihood(X, y).step(model.params_, method)).max() < 1e-5, seed


def test_a_maximum_that_rests_on_an_extreme_row_is_flagged():
    X, y = np.array([[0], [0], [1], [1], [9999]]), [0, 1, 0, 1, 1]
    weights = [50, 50, 42, 58, 1]
    with pytest.warns(UserWarning, match="several maxima"):
        model = BINARY.estimator().fit(X, y, weights)
    truth = BINARY.likelihood(X, y, weights)
    assert truth.penalised(model.params_) > truth.penalised(np.array([0, np.log(58 / 42)]))


def test_a_median_fit_with_slopes_in_the_thousands():
    X = np.random.default_rng(1).normal(size=(50_000, 4))
    y = 1 * (X @ [1, -1, 0.5, 0] > 0)
    model = BINARY.estimator("median").fit(X, y)
    assert np.abs(BINARY.likelihood(X, y).step(model.params_, "median")).max() < 1e-6


def test_the_higher_of_two_maxima():
    model = BiasReducedLogisticRegression(fit_intercept=False)
    model.fit([[1], [1], [2], [2], [150]], [0, 1, 0, 1, 1], [16, 24, 12, 28, 1])
    assert model.params_[0] == pytest.approx(0.41209, abs=1e-5)


@pytest.mark.parametrize("seed", [450, 990, 2189, 2209, 2487, 2570])
def test_a_maximum_that_is_flat_to_rounding(seed):
    X, y = datasets.load_iris(return_X_y=True)
    rows, kind = np.random.default_rng(seed).permutation(150)[:70], type(BINARY)("", 3, True)
    model = kind.estimator("none").fit(X[rows], y[rows])
    assert model.converged_
    assert_allclose(kind.likelihood(X[rows], y[rows]).gradient(model.params_, 0), 0, atol=1e-7)
