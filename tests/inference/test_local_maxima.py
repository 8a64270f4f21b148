"""Profiles of small data, whose penalised likelihood has more than one branch."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_iris

from skbr import AdjacentCategoriesClassifier, BiasReducedLogisticRegression, inference
from skbr._core.procedures.local_maxima import multistart
from skbr.plotting import ProfileDisplay
from tests.faults import assert_no_faults
from tests.hard_cases import cases
from tests.reference import BINARY, MULTINOMIAL
from tests.subsets import quick_or_all
from tests.sweeps import CANONICAL, FALL, OTHERS, climb, scatter, small_data, wrong_limits

X = np.column_stack(
    [
        [1, 1, 0, 0, 0, 1, 0, 1, 0, 1, 0, 1, 1],
        [0.3, 0.5, 1.2, 0.4, -0.5, 0.8, -0.6, 0.7, 0.2, -1.1, -1.2, -1.2, 1.3],
        [-1.1, -0.2, -2.2, 0.6, 0.9, -0.7, -0.6, 1.7, 1.9, -0.8, 0.4, -2, -0.8],
    ]
)
y = np.array([1, 0, 1, 0, 0, 1, 1, 0, 0, 1, 0, 1, 0])


def test_a_limit_lies_on_the_highest_branch():
    model = BiasReducedLogisticRegression().fit(X, y)
    lower = inference.profile_intervals(model, X, y, "x2")["lower"].item()
    assert lower == pytest.approx(-19.613, abs=1e-3)
    # The branch through the fit reaches the threshold at -7.544, where another is much higher.
    truth = BINARY.likelihood(X, y)
    fall = truth.penalised(model.params_) - truth.penalised([-6.937, 8.135, -7.013, -7.544])
    test = inference.likelihood_ratio_test(model, X, y, "x2", value=-7.544)
    assert test.statistic == pytest.approx(2 * fall, abs=1e-3)


def test_the_display_crosses_its_line_at_the_limits():
    model = BiasReducedLogisticRegression().fit(X, y)
    _, lower, upper = inference.profile_intervals(model, X, y, "x2").iloc[0]
    curve = ProfileDisplay.from_estimator(model, X, y, "x2").table["profile"]
    assert ((curve > -FALL) == ((lower < curve.index) & (curve.index < upper))).all()


def test_an_intercept_of_iris():
    X, y = load_iris(return_X_y=True)
    model = AdjacentCategoriesClassifier().fit(X, y)
    upper = inference.profile_intervals(model, X, y, np.eye(6)[[0]])["upper"].item()
    assert upper == pytest.approx(28.614, abs=1e-3)


# These seeds once gave wrong limits. Each has the positions of the parameters whose limits lie on
# another branch than that of the fit. By default, only those are judged.
HARD_CANONICAL = {27: [1, 2, 3, 4], 41: [0, 1, 4, 6], 101: [0]}
HARD_OTHERS = {863: [1, 3], 5153: [0, 2], 5714: [0, 2, 3], 7632: [3]}


def check_limits(seed, kinds, hard):
    indices = quick_or_all(hard, {}).get(seed, slice(None))
    assert_no_faults(wrong_limits(*small_data(seed, kinds), indices=indices), seed)


@pytest.mark.parametrize("seed", [*range(quick_or_all(1, 2)), *HARD_CANONICAL])
def test_random_limits_against_many_starts(seed):
    check_limits(seed, CANONICAL, HARD_CANONICAL)


@pytest.mark.parametrize("seed", [*range(quick_or_all(1, 2)), *HARD_OTHERS])
def test_random_limits_under_other_links(seed):
    check_limits(seed, OTHERS, HARD_OTHERS)


def test_the_sweep_notices_a_lower_branch(monkeypatch):
    monkeypatch.setattr(multistart.Multistart, "above", lambda *_: [])
    report = "\n".join(map(str, wrong_limits(BINARY, X, y)))
    assert "lower limit of x2, -7.54" in report


def test_data_too_large_for_a_batch_are_searched_too(monkeypatch):
    monkeypatch.setattr(multistart, "_BUDGET", 0)
    model = BiasReducedLogisticRegression().fit(X, y)
    lower = inference.profile_intervals(model, X, y, "x2")["lower"].item()
    assert lower == pytest.approx(-19.613, abs=1e-3)


def highest(kind, X, y, params):
    starts = scatter(kind, params, None, 0, 300, np.random.default_rng(0))
    with np.errstate(all="ignore"):
        return climb(kind.likelihood(X, y), starts, np.ones(starts.shape, bool))[0].max()


@pytest.mark.parametrize("seed", [10079, 10113])
def test_a_jeffreys_fit_under_another_link_is_the_highest_maximum(seed):
    kind, X, y = small_data(seed, OTHERS)
    model = kind.estimator("jeffreys").fit(X, y)
    expected = highest(kind, X, y, model.params_)
    assert_allclose(model.penalized_log_likelihood_, expected, atol=1e-5)


def test_a_higher_maximum_than_the_fit_is_reported():
    _, X, y = list(cases(0, 12, 3))[93]
    model = MULTINOMIAL.estimator().fit(X, y)
    assert highest(MULTINOMIAL, X, y, model.params_) > model.penalized_log_likelihood_ + 0.1
    with pytest.warns(UserWarning, match="higher maximum than that of the fit"):
        inference.profile_intervals(model, X, y)
    assert_no_faults(wrong_limits(MULTINOMIAL, X, y), seed=0)
