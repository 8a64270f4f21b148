"""The estimates solve the equations, and have the properties that the paper proves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logit

from skbr import AdjacentCategoriesClassifier, BiasReducedLogisticRegression
from skbr.datasets import from_counts
from tests.reference import BINARY, KINDS, METHODS, MULTINOMIAL, NON_PARALLEL, PARTIAL, Kind

every_kind = pytest.mark.parametrize("kind", KINDS, ids=str)
every_method = pytest.mark.parametrize("method", METHODS)
seeds = pytest.mark.parametrize("seed", range(3))


@every_kind
@every_method
@seeds
def test_literal_definitions(kind, method, seed):
    X, y = kind.draw(seed)
    rng = np.random.default_rng(seed)
    weights = rng.uniform(0.5, 3, len(y))
    offset = [None, rng.normal(size=len(y)), rng.normal(size=(len(y), kind.k - 1))][seed]
    model = kind.estimator(method).fit(X, y, weights, offset)
    truth = kind.likelihood(X, y, weights, offset)
    assert_allclose(truth.textbook_step(model.params_, method), 0, atol=2e-8)
    assert_allclose(model.covariance_, truth.covariance(model.params_), atol=1e-10)
    assert model.log_likelihood_ == pytest.approx(truth.log_likelihood(model.params_))
    log_proba = model.predict_log_proba(X, offset)
    assert weights @ log_proba[range(len(y)), y] == pytest.approx(model.log_likelihood_)


@every_kind
@every_method
def test_the_two_literal_steps_agree_away_from_a_root(kind, method):
    truth = kind.likelihood(*kind.draw(0))
    theta = np.random.default_rng(0).normal(size=truth.z.shape[2]) / 3
    errors = np.sqrt(truth.covariance(theta).diagonal())
    assert_allclose(truth.step(theta, method) * errors, truth.textbook_step(theta, method))


@every_kind
def test_poisson_steps(kind):
    X, y = kind.draw(1, n=25, signal=1)
    expected = kind.likelihood(X, y).poisson_steps()
    assert_allclose(kind.estimator().fit(X, y).params_, expected, atol=1e-7)


@every_kind
@pytest.mark.parametrize("power", [0.05, 0.5, 3])
def test_jeffreys_maximises_its_objective(kind, power):
    X, y = kind.draw(2, n=40, signal=2)
    params = kind.estimator("jeffreys", jeffreys_power=power).fit(X, y).params_
    truth = kind.likelihood(X, y)
    assert_allclose(truth.step(params, "jeffreys", power), 0, atol=2e-8)
    assert truth.penalised(params, power) > truth.maximum(0 * params, power) - 1e-9


@pytest.mark.parametrize("kind", [Kind("many", 15), Kind("many ordered", 15, [1])], ids=str)
@every_method
def test_many_classes(kind, method):
    X, y = kind.draw(0, n=600, signal=0.3)
    assert_allclose(
        kind.likelihood(X, y).step(kind.estimator(method).fit(X, y).params_, method), 0, atol=2e-8
    )


@every_kind
@seeds
def test_mean_fits_are_equivariant_under_linear_maps(kind, seed):
    X, y = kind.draw(seed, n=30, p=3, signal=1)
    rng = np.random.default_rng(seed)
    mixing = rng.normal(size=(3, 3))
    if kind is PARTIAL:
        mixing[0, 1:] = 0  # The parallel feature must not leak into the others.
    mapped = X @ mixing + rng.normal(size=3)
    before, after = kind.estimator().fit(X, y), kind.estimator().fit(mapped, y)
    assert_allclose(after.coef_ @ mixing.T, before.coef_, atol=1e-6)
    assert_allclose(after.predict_proba(mapped), before.predict_proba(X), atol=1e-7)


@seeds
def test_only_mean_fits_ignore_the_baseline(seed):
    X, y = MULTINOMIAL.draw(seed, n=30)
    first, last = (BiasReducedLogisticRegression(baseline=b).fit(X, y) for b in (None, 2))
    assert_array_equal(last.coef_[2], 0)
    assert_allclose(last.coef_, first.coef_ - first.coef_[2], atol=1e-7)
    adjacent = AdjacentCategoriesClassifier(parallel=False).fit(X, y)
    assert_allclose(adjacent.coef_, -np.diff(first.coef_, axis=0), atol=1e-7)
    first, last = (BiasReducedLogisticRegression("median", baseline=b).fit(X, y) for b in (0, 2))
    assert np.abs(last.predict_proba(X) - first.predict_proba(X)).max() > 1e-5


@every_kind
@seeds
def test_median_fits_are_equivariant_under_rescaling_but_not_contrasts(kind, seed):
    X, y = kind.draw(seed, n=30, p=3, signal=1)
    before, scales = kind.estimator("median").fit(X, y), [-1e3, 1e-4, 2]
    assert_allclose(
        kind.estimator("median").fit(X * scales, y).coef_ * scales, before.coef_, atol=1e-6
    )
    mapped = np.column_stack([X[:, :2], X[:, 1] + X[:, 2]])
    after = kind.estimator("median").fit(mapped, y)
    assert np.abs(after.predict_proba(mapped) - before.predict_proba(X)).max() > 1e-5


@every_method
@pytest.mark.parametrize("parallel", [True, False])
def test_two_levels_give_logistic_regression(method, parallel):
    X, y = BINARY.draw(0)
    logistic = BiasReducedLogisticRegression(method).fit(X, y)
    ordinal = AdjacentCategoriesClassifier(method, parallel=parallel).fit(X, y)
    assert_allclose(ordinal.params_, -logistic.params_, atol=1e-8)
    assert_allclose(ordinal.decision_function(X), logistic.decision_function(X), atol=1e-8)


@every_kind
@every_method
@seeds
def test_weights_equal_repeated_rows_in_any_order(kind, method, seed):
    X, y = kind.draw(seed, n=150)
    rng = np.random.default_rng(seed)
    weights = rng.integers(0, 4, len(y))
    rows = rng.permutation(np.arange(len(y)).repeat(weights))
    weighted = kind.estimator(method).fit(X, y, weights)
    repeated = kind.estimator(method).fit(X[rows], y[rows])
    assert_allclose(weighted.params_, repeated.params_, atol=1e-8)
    assert_allclose(weighted.covariance_, repeated.covariance_, atol=1e-8)
    assert weighted.log_likelihood_ == pytest.approx(repeated.log_likelihood_)


@every_method
def test_odds_of_flips_signs_alone(method):
    X, y = PARTIAL.draw(0)
    lower, higher = (PARTIAL.estimator(method, odds_of=o).fit(X, y) for o in ("lower", "higher"))
    assert_allclose(higher.params_, -lower.params_, atol=1e-8)
    assert_allclose(higher.predict_proba(X), lower.predict_proba(X), atol=1e-8)


def test_saturated_mean_fit_adds_a_half_to_each_count():
    counts = np.array([[3, 0, 5, 1], [0, 0, 2, 7]])
    X, y = np.repeat([[0], [1]], 4, axis=0), np.tile(range(4), 2)
    model = NON_PARALLEL.estimator(categories=range(4)).fit(X, y, counts.ravel())
    assert_allclose(model.predict_proba([[0], [1]]), (counts + 0.5) / 11, atol=1e-8)


@pytest.mark.parametrize(("method", "added"), [("mean", 1 / 2), ("median", 1 / 6), ("none", 0)])
def test_one_proportion_has_a_closed_form(method, added):
    model = BiasReducedLogisticRegression(method, fit_intercept=False)
    model.fit([[1], [1]], [0, 1], [9, 2])
    assert model.params_[0] == pytest.approx(logit((2 + added) / (11 + 2 * added)), abs=1e-8)


@every_kind
@pytest.mark.parametrize("method", METHODS)
def test_an_offset_moves_the_parameters_that_span_it(kind, method):
    X, y = kind.draw(0)
    plain = kind.estimator(method).fit(X, y)
    shifted = kind.estimator(method).fit(X, y, offset=900 + 40 * X[:, 0])
    first = int(kind is MULTINOMIAL)  # Not the baseline's row.
    assert_allclose(shifted.intercept_[first:], plain.intercept_[first:] - 900, atol=1e-7, rtol=0)
    assert_allclose(shifted.coef_[first:], plain.coef_[first:] - [40, 0], atol=1e-7, rtol=0)


def test_rare_outcome_in_forty_levels():
    rng = np.random.default_rng(0)
    rows = np.geomspace(2, 500, 40).round().astype(int)
    events = rng.binomial(rows, 0.02)
    level = np.arange(40).repeat(rows)
    y = np.concatenate([np.arange(n) < e for n, e in zip(rows, events, strict=True)])
    dummies = np.eye(40)[:, 1:]
    model = BiasReducedLogisticRegression().fit(dummies[level], y)
    assert_allclose(model.predict_proba(dummies)[:, 1], (events + 0.5) / (rows + 1), atol=1e-8)


def test_a_dummy_of_five_controls():
    table = from_counts([[0], [1]], [[40, 30], [5, 0]])
    model = BiasReducedLogisticRegression().fit(*table)
    assert model.coef_[0, 0] == pytest.approx(np.log(0.5 / 5.5 * 40.5 / 30.5))


@pytest.mark.parametrize("kind", KINDS, ids=str)
@pytest.mark.parametrize(("scale", "shift"), [(1e6, 0), (1, 2000), (1e-12, 0), (1, 1e7)])
def test_units_do_not_matter(kind, scale, shift):
    X, y = kind.draw(0, p=1)
    plain, moved = kind.estimator().fit(X, y), kind.estimator().fit(X * scale + shift, y)
    assert_allclose(moved.predict_proba(X * scale + shift), plain.predict_proba(X), atol=1e-7)
    slopes = slice(kind.k - 1, None)
    assert_allclose(
        moved.summary().table["z"][slopes], plain.summary().table["z"][slopes], atol=1e-6
    )
