"""Look for a higher maximum on the way up the plain likelihood, as every fit does.

A row with an extreme feature holds nearly all the information on its slope, but only while that
slope is close to 0. So the penalty raises a small local maximum there, however strongly the other
rows speak for a larger slope. The likelihood has none, and climbing it leads to the real one.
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
    """Climb the likelihood from a root of adjusted equations, and return a start for another."""
    assert solution.adjustment is not None
    squared_adjustment = np.square(solution.covariance_factor.dot(solution.adjustment)).sum()
    # On such a maximum the penalty pulls by about the root of its power, in standard errors, or
    # by less where a link's tail is light.
    if squared_adjustment < (0.4 if solution.is_canonical else 0.1) * power:
        return None
    found, best, previous, first = None, -math.inf, math.inf, None
    for current, point in islice(_likelihood_steps(problem, solution.theta), _MOST_STEPS):
        objective = current.comparable_objective(point, power) + current.likelihood.adjusted(
            power
        ).jeffreys_penalty(point.covariance_factor)
        if objective > max(previous + 1e-3, best):
            found, best = (current, point.theta), objective
        previous, first = objective, objective if first is None else first
        if point.solves(1e-4):
            # A step can leap the valley, which then shows only in a gain far beyond the pull's.
            is_far = point.log_likelihood - solution.log_likelihood > 2 * squared_adjustment
            return found or ((current, point.theta) if is_far else None)
        # A log-likelihood is below 0, and the penalty falls along the way.
        if objective - point.objective < first or point.step_size < 1e-5:
            break
    return found


def _likelihood_steps(problem: Problem, theta: Array) -> Iterator[tuple[Problem, Point]]:
    """Yield the steps up the likelihood, changing the basis whenever it loses its digits."""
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
