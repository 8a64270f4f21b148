"""alpha="auto", against real refits and the invariances that it must keep."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import minimize
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import scale

from tests.link_reference import FEW_LINK_KINDS, LINK_KINDS, cumulative
from tests.reference import BINARY, KINDS, MULTINOMIAL, PARALLEL, PARTIAL
from tests.subsets import quick_or_all

EVERY_KIND = [*KINDS, *FEW_LINK_KINDS]
# One shape for each way of choosing: leaving rows out, the same in their span, and folds.
SHAPES = [(60, 5), (30, 250), (560, 520)]


def chosen(kind, *data, **options):
    return kind.estimator("none", alpha="auto", **options).fit(*data)


def real_posterior(kind, X, y, log_alpha):
    """Leave out each row in turn, and fit the others by BFGS."""
    is_slope = np.arange(kind.design(X).shape[2]) >= kind.k - 1
    start, total = kind.estimator("none", alpha=np.exp(log_alpha)).fit(X, y).params_, 0
    for row in np.eye(len(y)):
        others = kind.likelihood(X[row == 0], y[row == 0])

        def loss(theta, others=others):
            pull = np.exp(log_alpha) * is_slope * theta
            gradients, _, counts = others.parts(theta)
            return pull @ theta / 2 - others.log_likelihood(theta), pull - counts @ gradients

        theta = minimize(loss, start, jac=True, options={"gtol": 1e-3}).x
        total += kind.likelihood(X[row == 1], y[row == 1]).log_likelihood(theta)
    return total - ((log_alpha - 1) / 1.5) ** 2 / 2


@pytest.mark.parametrize("kind", [BINARY, PARALLEL, PARTIAL, cumulative("logit", 3)], ids=str)
@pytest.mark.parametrize("signal", [0.2, 1.5])
@pytest.mark.thinned
def test_the_choice_is_near_the_top_of_real_refits(kind, signal):
    X, y = kind.draw(1, n=30, p=3, signal=signal)
    best = np.log(chosen(kind, X := scale(X), y).alpha_)
    below, top, above = (real_posterior(kind, X, y, best + step) for step in (-0.8, 0, 0.8))
    assert top > max(below, above)


@pytest.mark.parametrize("kind", [*KINDS, *LINK_KINDS, cumulative("logit", 3, [0])], ids=str)
@pytest.mark.parametrize("method", ["none", "mean", "jeffreys"])
@pytest.mark.thinned
def test_the_chosen_value_gives_the_same_model(kind, method):
    X, y = kind.draw(1, n=400, p=3)
    data = X, y, 1 + np.arange(400) % 2, np.cos(np.arange(400)) / 3
    model = kind.estimator(method, alpha="auto").fit(*data)
    again = kind.estimator(method, alpha=model.alpha_).fit(*data)
    assert model.converged_
    assert (model.alpha, again.alpha_) == ("auto", model.alpha_)
    assert_allclose(again.params_, model.params_, rtol=1e-12)


@pytest.mark.parametrize("kind", [BINARY, cumulative("logit")], ids=str)
@pytest.mark.parametrize(("n", "p"), SHAPES)
@pytest.mark.thinned
def test_weights_units_and_containers(kind, n, p):
    X, y = kind.draw(0, n, p, signal=2 / np.sqrt(p))
    X, weights = np.maximum(X, 0), np.arange(n) % 4
    model = chosen(kind, X, y, weights)
    rows = np.arange(n).repeat(weights)
    repeated = chosen(kind, X[rows], y[rows])
    # More rows can take the choice from leaving each out to folds.
    assert repeated.alpha_ == pytest.approx(model.alpha_, rel=1e-6 if n < 100 else 0.7)
    rescaled = chosen(kind, 1e3 * X + 50, y, weights)
    assert rescaled.alpha_ == pytest.approx(1e6 * model.alpha_)
    assert_allclose(rescaled.predict_proba(1e3 * X + 50), model.predict_proba(X), atol=1e-6)
    for form in sparse.csr_array(X), sparse.csc_matrix(X), da.from_array(X, (n, p)):
        assert_allclose(chosen(kind, form, y, weights).params_, model.params_, atol=1e-6)


@pytest.mark.parametrize("kind", quick_or_all(EVERY_KIND[::3], EVERY_KIND), ids=str)
def test_the_order_of_rows_and_partitions_does_not_matter(kind):
    X, y = kind.draw(0, p=6)
    alpha, order = chosen(kind, X, y).alpha_, np.argsort(y)
    assert chosen(kind, X[order], y[order]).alpha_ == pytest.approx(alpha)
    assert chosen(kind, da.from_array(X[order], (25, 6)), y[order]).alpha_ == pytest.approx(alpha)


@pytest.mark.parametrize("kind", EVERY_KIND, ids=str)
def test_noise_is_shrunk_more_than_signal(kind):
    noise, signal = (chosen(kind, *kind.draw(0, 80, 20, signal)).alpha_ for signal in (0, 2))
    assert noise > 3 * signal


def test_a_large_feature_of_noise_does_not_hide_the_others():
    X, y = BINARY.draw(0, n=2200, p=5, signal=2)
    wider = np.column_stack([X, 1e4 * np.cos(np.arange(2200))])
    plain, mixed = (
        log_loss(y[200:], chosen(BINARY, each[:200], y[:200]).predict_proba(each[200:]))
        for each in (X, wider)
    )
    assert mixed < 1.1 * plain


def test_it_predicts_better_than_scikit_learns_default_on_weak_crowded_data():
    X, y = MULTINOMIAL.draw(0, n=2060, p=30, signal=0.2)
    ours, theirs = chosen(MULTINOMIAL, X[:60], y[:60]), LogisticRegression().fit(X[:60], y[:60])
    losses = [log_loss(y[60:], each.predict_proba(X[60:])) for each in (ours, theirs)]
    assert losses[0] < 0.8 * losses[1]


def test_and_about_as_well_on_separable_data():
    X, y = load_breast_cancer(return_X_y=True)
    X, new, y, truth = train_test_split(scale(X), y, train_size=40, stratify=y, random_state=0)
    ours, theirs = chosen(BINARY, X, y), LogisticRegression().fit(X, y)
    losses = [log_loss(truth, each.predict_proba(new)) for each in (ours, theirs)]
    assert losses[0] < 1.15 * losses[1]


@pytest.mark.parametrize("kind", [PARALLEL, cumulative("logit")], ids=str)
@pytest.mark.parametrize(("n", "p"), SHAPES)
@pytest.mark.filterwarnings("ignore::skbr.exceptions.SeparationWarning", "ignore:No row has the")
@pytest.mark.thinned
def test_levels_that_are_empty_or_have_one_row(kind, n, p):
    X, y = kind.draw(0, n, p, signal=2 / np.sqrt(p))
    y = np.array([0, 2, 3, 4])[y]
    y[0] = 5
    model = chosen(kind, X, y, categories=range(7))
    assert abs(np.log(model.alpha_ / chosen(kind, X, y).alpha_)) < 1
    assert model.predict_proba(X)[:, [1, 6]].max() < 1e-3


def test_constant_features_give_the_frequencies():
    model = chosen(PARALLEL, np.ones((10, 2)), [0, 1, 1, 2, 2, 2, 3, 3, 3, 3])
    assert_allclose(model.predict_proba([[1, 1]]), [[0.1, 0.2, 0.3, 0.4]], atol=1e-7)


@pytest.mark.parametrize("correction", ["flic", "flac"])
@pytest.mark.parametrize(("n", "p"), SHAPES[:2])
def test_corrections_restore_the_event_rate(correction, n, p):
    X, y = BINARY.draw(0, n, p)
    model = BINARY.estimator(alpha="auto", probability_correction=correction).fit(X, y)
    assert model.predict_proba(X)[:, 1].mean() == pytest.approx(y.mean())


def test_alpha_is_reported_for_every_fit():
    X, y = BINARY.draw(0)
    assert [BINARY.estimator(alpha=alpha).fit(X, y).alpha_ for alpha in (0, 2)] == [0, 2]
    model = chosen(BINARY, X, y)
    assert f"alpha={model.alpha_:g}" in str(model.summary())
    with pytest.raises(ValueError, match=r"'auto'.*'median'"):
        BINARY.estimator("median", alpha="auto").fit(X, y)


@pytest.mark.parametrize("kind", [BINARY, cumulative("logit")], ids=str)
@pytest.mark.parametrize(("n", "p"), [(40, 30), *SHAPES[1:]])
@pytest.mark.thinned
def test_copies_do_not_vouch_for_each_other(kind, n, p):
    X, y = kind.draw(0, n, p, signal=2 / np.sqrt(p))
    plain, doubled = chosen(kind, X, y), chosen(kind, np.vstack([X, X]), np.r_[y, y])
    assert_allclose(doubled.params_, plain.params_, atol=1e-6)
    assert_allclose(chosen(kind, X, y, 3).params_, plain.params_, atol=1e-6)


def test_the_counts_of_a_table_are_observations():
    X = np.random.default_rng(0).normal(size=(12, 8)).repeat(2, axis=0)
    y, risks = np.tile([0, 1], 12), 1 / (1 + np.exp(-X[:, :2].sum(axis=1)))
    counts = (1e4 * np.where(y, risks, 1 - risks)).round()
    assert_allclose(chosen(BINARY, X, y, counts).predict_proba(X)[:, 1], risks, atol=2e-3)


def test_a_table_whose_counts_are_fractions():
    X, y = np.eye(4).repeat(2, axis=0), [0, 1] * 4
    counts = np.array([20, 140, 160, 40, 90, 110, 300, 30])
    model = BINARY.estimator("none", alpha="auto").fit(X, y, 1.001 * counts)
    rates = counts[1::2] / (counts[::2] + counts[1::2])
    assert_allclose(model.predict_proba(np.eye(4))[:, 1], rates, atol=0.02)
