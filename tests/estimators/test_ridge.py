"""The ridge, against scikit-learn and a plain minimisation."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import minimize
from sklearn.datasets import load_breast_cancer, load_iris
from sklearn.linear_model import LogisticRegression

from skbr import BiasReducedLogisticRegression
from skbr.datasets import from_counts
from skbr.exceptions import SeparationWarning
from tests.inference.cases import Case
from tests.inference.questions import QUESTIONS
from tests.link_reference import FEW_LINK_KINDS, cumulative
from tests.reference import BINARY, KINDS, NON_PARALLEL, PARALLEL, PARTIAL, differentiate

every_kind = pytest.mark.parametrize("kind", [*KINDS, *FEW_LINK_KINDS], ids=str)


@pytest.mark.parametrize("load", [load_breast_cancer, load_iris])
@pytest.mark.parametrize("alpha", [0.01, 1, 300])
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_maximum_likelihood_is_scikit_learns_model(load, alpha, fit_intercept):
    X, y = load(return_X_y=True)
    X, weights = X / X.std(axis=0), 1 + np.arange(len(y)) % 3
    options = {"fit_intercept": fit_intercept}
    theirs = LogisticRegression(C=1 / alpha, solver="newton-cholesky", tol=1e-12, **options)
    expected = theirs.fit(X, y, weights).predict_proba(X)
    for baseline in 0, 1:
        ours = BiasReducedLogisticRegression("none", alpha=alpha, baseline=baseline, **options)
        assert_allclose(ours.fit(X, y, weights).predict_proba(X), expected, atol=1e-7)


@pytest.mark.parametrize(
    "kind", [BINARY, PARALLEL, NON_PARALLEL, PARTIAL, *FEW_LINK_KINDS], ids=str
)
@pytest.mark.parametrize(("method", "power"), [("none", 0), ("jeffreys", 0.5)])
@pytest.mark.thinned
def test_a_plain_minimisation(kind, method, power):
    X, y = kind.draw(0, n=40, p=3, signal=2)
    X = X * [1, 5, 0.2] + [0, 3, 1]
    model, truth = kind.estimator(method, alpha=2.5).fit(X, y), kind.likelihood(X, y)
    ridge = 2.5 * np.diag(np.arange(len(model.params_)) >= kind.k - 1)

    def loss(theta):
        if not np.isfinite(log_likelihood := truth.log_likelihood(theta)):
            return 1e9
        triangle = truth.triangle(theta)
        penalty = power * np.linalg.slogdet(triangle.T @ triangle + ridge)[1]
        return theta @ ridge @ theta / 2 - log_likelihood - penalty

    assert_allclose(differentiate(loss, model.params_, 1e-5), 0, atol=1e-6)
    assert model.penalized_log_likelihood_ == pytest.approx(-loss(model.params_))
    assert_allclose(minimize(loss, 0.9 * model.params_).x, model.params_, atol=1e-4)


@every_kind
@pytest.mark.parametrize("method", ["mean", "none"])
def test_more_features_than_rows(kind, method):
    X, y = kind.draw(0, n=60, p=90)
    X[:, 1], X[:, 2], X[:, 3] = X[:, 0], 0, 7
    model = kind.estimator(method, alpha=1).fit(X, y)
    assert model.converged_
    assert not model.aliased_.any()
    assert_allclose(model.coef_[:, 2:4], 0, atol=1e-8)
    if kind is not PARTIAL:
        assert_allclose(model.coef_[:, 0], model.coef_[:, 1], atol=1e-8)


@every_kind
def test_sparse_and_dask_input_and_a_vanishing_ridge(kind):
    X, y = kind.draw(0)
    X = np.maximum(X, 0)
    expected = kind.estimator(alpha=3).fit(X, y).params_
    for form in sparse.csr_array(X), da.from_array(X, chunks=40):
        assert_allclose(kind.estimator(alpha=3).fit(form, y).params_, expected, atol=1e-7)
    faint, plain = (kind.estimator(alpha=alpha).fit(X, y) for alpha in (1e-9, 0))
    assert_allclose(faint.params_, plain.params_, atol=1e-6)


@pytest.mark.parametrize("kind", [BINARY, cumulative("logit", 2)], ids=str)
def test_only_an_intercept_can_be_infinite(kind):
    with pytest.warns(SeparationWarning, match=r"inf for '\(Intercept\)'\. "):
        kind.estimator("none", alpha=1).fit(*from_counts([[0], [1]], [[20, 0], [12, 0]]))


@pytest.mark.parametrize("correction", ["flic", "flac"])
def test_corrections_restore_the_event_rate(correction):
    X, y = BINARY.draw(0, n=30, p=10)
    model = BINARY.estimator(alpha=2, probability_correction=correction).fit(X, y)
    assert model.predict_proba(X)[:, 1].mean() == pytest.approx(y.mean())


@pytest.mark.parametrize("alpha", [-1, np.inf, np.nan, "1", None])
def test_a_bad_alpha(alpha):
    with pytest.raises(ValueError, match="Use 0 or a positive finite number"):
        PARALLEL.estimator(alpha=alpha).fit(*PARALLEL.draw(0))


def test_a_median_fit_refuses_a_ridge():
    with pytest.raises(ValueError, match=r"'median'.*alpha=0"):
        BINARY.estimator("median", alpha=1).fit(*BINARY.draw(0))


def test_a_summary_has_estimates_alone():
    X, y = BINARY.draw(0)
    model = BINARY.estimator(alpha=1).fit(X, y)
    summary = model.summary()
    assert_allclose(summary.table["estimate"], model.params_)
    assert summary.table.drop(columns="estimate").isna().all(axis=None)
    assert "ridge of alpha=1" in str(summary)
    assert "std_error" not in str(summary)


ANSWERED = {"summary", "separation", "log_odds_ratios", "wald_regression", "profile_regression"}
ANSWERED |= {"odds_comparison", "effects", "differences", "risk_ratios", "marginal_odds_ratios"}
ANSWERED |= {"validation"}


@pytest.mark.parametrize("name", sorted(QUESTIONS.keys() - ANSWERED))
def test_every_error_limit_and_test_is_refused(name):
    case = Case.draw(cumulative("logit"), "jeffreys", 0).but(options={"alpha": 1})
    with pytest.raises(ValueError, match=r"for prediction.*alpha=0"):
        QUESTIONS[name](case)
