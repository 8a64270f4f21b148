"""A likelihood that is no sum over rows is solved, constrained and profiled by the same code."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq, minimize_scalar
from scipy.special import expit, log_expit, ndtri

from skbr._core.linalg import inverse_cholesky
from skbr._core.procedures.constrained import Constrained
from skbr._core.procedures.profile import Profiler
from skbr._core.solver.point import Point
from skbr._core.solver.steps import Stop, solve

Z = ndtri(0.975)


@dataclass(frozen=True)
class MatchedPairs:
    """The conditional likelihood of 1:1 matched pairs, which meets the `Equations` protocol."""

    differences: np.ndarray  # The case's features less the control's: (n_pairs, n_params).
    power: float = 0.0  # Of the Jeffreys penalty.
    is_median: bool = False

    @property
    def n_params(self):
        return self.differences.shape[1]

    def search_guide(self):
        return None

    def __call__(self, theta):
        D = self.differences
        p = expit(D @ theta)
        variances, skews = p * (1 - p), p * (1 - p) * (1 - 2 * p)
        information = D.T @ (variances[:, None] * D)
        if (factor := inverse_cholesky(information)) is None:
            return None
        covariance = factor.T @ factor
        log_likelihood = log_expit(D @ theta).sum()
        objective = log_likelihood + self.power * np.linalg.slogdet(information)[1]
        adjustment = self.power * D.T @ (skews * (D @ covariance * D).sum(axis=1))
        if self.is_median:
            adjustment -= information @ (skews @ (D @ covariance) ** 3 / 3 / covariance.diagonal())
            objective = np.nan
        residual = D.T @ (1 - p) + adjustment
        return Point.at(
            theta, residual, adjustment, True, information, factor, log_likelihood, objective
        )


def exposure(b, c):
    """In b pairs only the case is exposed, in c only the control, and five pairs are concordant."""
    return np.repeat([1.0, -1.0, 0.0], [b, c, 5])[:, None]


def two_features():
    return np.random.default_rng(0).normal(0.5, 1, size=(25, 2))


def literal(differences, power, theta):
    odds = np.exp(differences @ theta)
    information = differences.T * (odds / (1 + odds) ** 2) @ differences
    return np.log(odds / (1 + odds)).sum() + power * np.log(np.linalg.det(information))


def maximum(function):
    found = minimize_scalar(lambda x: -function(x), bounds=(-8, 8), options={"xatol": 1e-9})
    return found.x, -found.fun


def confidence_interval(profile):
    estimate, highest = maximum(profile)
    return [
        brentq(lambda x: 2 * (highest - profile(x)) - Z**2, estimate, estimate + side)
        for side in (-7, 7)
    ]


def fit(equations):
    point, stop, _ = solve(equations, equations(np.zeros(equations.n_params)), 1e-10, 100)
    assert stop is Stop.CONVERGED
    return point


def profiled_interval(profiler, contrast):
    return [side * profiler.upper_confidence_limit(side * contrast, Z) for side in (-1, 1)]


@pytest.mark.parametrize(
    ("b", "c", "power", "is_median", "odds_ratio"),
    [
        (9, 4, 0, False, 9 / 4),
        (9, 4, 0.5, False, 9.5 / 4.5),
        (7, 0, 0.5, False, 7.5 / 0.5),
        (9, 4, 0.5, True, (9 + 1 / 6) / (4 + 1 / 6)),
        (7, 0, 0.5, True, (7 + 1 / 6) / (1 / 6)),
    ],
)
def test_the_odds_ratio_has_its_closed_form(b, c, power, is_median, odds_ratio):
    point = fit(MatchedPairs(exposure(b, c), power, is_median))
    assert_allclose(np.exp(point.theta), odds_ratio, rtol=1e-8)


@pytest.mark.parametrize(("b", "c", "power"), [(9, 4, 0), (9, 4, 0.5), (7, 0, 0.5)])
def test_the_profile_of_an_odds_ratio(b, c, power):
    def objective(slope):  # Up to a constant, the penalty adds its power to both counts.
        return (b + power) * slope - (b + c + 2 * power) * np.log1p(np.exp(slope))

    equations = MatchedPairs(exposure(b, c), power)
    profiler = Profiler(equations, fit(equations).theta, np.eye(1))
    assert not profiler.has_higher_maximum
    found = profiled_interval(profiler, np.ones(1))
    assert_allclose(found, confidence_interval(objective), atol=1e-5)
    statistic = 2 * (objective(np.log((b + power) / (c + power))) - objective(0))
    assert_allclose(profiler.likelihood_ratio(np.eye(1), np.zeros(1)), statistic, atol=1e-7)


@pytest.mark.parametrize("power", [0, 0.5])
def test_a_nuisance_parameter_is_maximised_out(power):
    differences, first = two_features(), np.array([[1.0, 0.0]])

    def best_second(slope):
        return maximum(lambda second: literal(differences, power, [slope, second]))

    equations = MatchedPairs(differences, power)
    point = fit(equations)
    held = Constrained(equations, first).follow(point, np.array([-0.5]))
    assert_allclose(held.theta, [-0.5, best_second(-0.5)[0]], atol=1e-4)
    assert_allclose(held.objective, best_second(-0.5)[1], atol=1e-7)

    # The model's own first parameter is ten times the solver's.
    profiler = Profiler(equations, point.theta, np.diag([10.0, 1.0]))
    expected = confidence_interval(lambda slope: best_second(slope)[1])
    assert_allclose(profiled_interval(profiler, first[0]), 10 * np.array(expected), atol=1e-4)


def test_equations_without_an_objective_are_constrained_too():
    equations = MatchedPairs(two_features(), 0.5, is_median=True)
    held = Constrained(equations, np.array([[1.0, 0.0]])).follow(fit(equations), np.zeros(1))
    second = brentq(lambda second: equations(np.array([0, second])).residual[1], -5, 5)
    assert_allclose(held.theta, [0, second], atol=1e-4)


class TwoPeaks:
    """A mixture of two normal densities in one parameter, with its higher peak near 6."""

    n_params, cost = 1, 10**9  # The cost rules out a batch, so `maximise_many` is not called.

    def __init__(self, is_guided):
        self.is_guided = is_guided

    def __call__(self, theta):
        gaps = np.array([0, 6]) - theta
        densities = np.array([1, 2]) * np.exp(-(gaps**2) / 2)
        score, objective = np.array([densities @ gaps / densities.sum()]), np.log(densities.sum())
        return Point.at(theta, score, None, False, np.eye(1), np.eye(1), objective, objective)

    def search_guide(self):
        return self if self.is_guided else None

    def uncertain_directions(self, covariance_factor):
        return covariance_factor[covariance_factor.any(axis=1)]


@pytest.mark.parametrize("is_guided", [False, True])
def test_other_maxima_are_sought_only_with_a_guide(is_guided):
    profiler = Profiler(TwoPeaks(is_guided), np.zeros(1), np.eye(1))
    assert profiler.has_higher_maximum == is_guided
    upper = 6 + np.sqrt(Z**2 + 2 * np.log(2)) if is_guided else Z
    assert_allclose(profiler.upper_confidence_limit(np.ones(1), Z), upper, atol=5e-3)
