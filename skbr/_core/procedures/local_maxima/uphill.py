"""Look for a higher maximum between a penalised fit and the maximum likelihood estimate.

A row with an extreme feature holds nearly all the information on its slope, but only while that
slope is close to 0. So the Jeffreys penalty raises a small local maximum there, however strongly
the other rows favour a larger slope. The unpenalised likelihood has no such maximum, so maximising
it leads past the main one. Mean and Jeffreys fits make this check.
"""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from skbr._core.arrays import Array
from skbr._core.procedures.problem import Problem
from skbr._core.solver.point import Point
from skbr._core.solver.steps import steps

_MOST_STEPS = 100


def start_for_higher_maximum(
    problem: Problem, power: float, solution: Point
) -> tuple[Problem, Array] | None:
    """Return starting values for another solution, or None if there is no sign of one.

    This takes steps up the unpenalised likelihood from `solution`, and looks for a place where the
    penalised likelihood rises again. The theta is returned with the problem whose basis it is in.
    """
    assert solution.adjustment is not None
    squared_adjustment = np.square(solution.covariance_factor.dot(solution.adjustment)).sum()
    # On such a spurious maximum, the squared standardised adjustment is about equal to the power,
    # or less if the link has a light tail. A much smaller one rules it out.
    if squared_adjustment < (0.4 if solution.is_canonical else 0.1) * power:
        return None
    found, best, previous, first = None, -math.inf, math.inf, None
    for current, point in islice(_likelihood_steps(problem, solution.theta), _MOST_STEPS):
        penalty = current.likelihood.adjusted(power).jeffreys_penalty(point.covariance_factor)
        objective = current.comparable_objective(point, power) + penalty
        if objective > max(previous + 1e-3, best):
            found, best = (current, point.theta), objective
        previous, first = objective, objective if first is None else first
        if point.solves(1e-4):
            # One step can jump over the dip between two maxima. The only sign is then a gain in
            # log-likelihood far beyond what the adjustment's size predicts.
            is_far = point.log_likelihood - solution.log_likelihood > 2 * squared_adjustment
            return found or ((current, point.theta) if is_far else None)
        # A log-likelihood is negative, and the penalty falls along the way. So once the penalty
        # alone is below the first objective, no later point can be higher.
        if objective - point.objective < first or point.step_size < 1e-5:
            break
    return found


def _likelihood_steps(problem: Problem, theta: Array) -> Iterator[tuple[Problem, Point]]:
    """Yield the steps up the likelihood, changing the basis whenever it is ill-conditioned."""
    start = problem.likelihood(theta)
    if start:
        yield problem, start
    while start:
        for point in steps(problem.likelihood, start):
            yield problem, point
            if point.is_ill_conditioned:
                break
        else:
            return
        problem, start = problem.evaluated(point.theta)
