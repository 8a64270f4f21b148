"""Look for a higher maximum of a penalised likelihood.

A row with an extreme feature holds nearly all the information on its slope, but only while that
slope is close to 0. So the penalty raises a small hill there, however strongly the other rows
speak for a larger slope. The likelihood has no such hill, and climbing it leads to the real one.
"""

import math
from collections.abc import Iterator
from itertools import islice

from skbr._core.arrays import Array
from skbr._core.procedures.problem import Problem
from skbr._core.solver.point import Point
from skbr._core.solver.steps import steps

_MOST_STEPS = 100


def is_pulled(point: Point, power: float) -> bool:
    """Tell whether the adjustment is strong enough here to make a root of its own."""
    assert point.adjustment is not None
    pull = point.root.dot(point.adjustment)
    # On such a hill the penalty pulls by about the root of its power, in standard errors.
    return bool(pull.dot(pull) >= 0.4 * power)


def next_hill(problem: Problem, power: float, top: Point) -> tuple[Problem, Array] | None:
    """Climb the likelihood from `top`, and return a place where the penalised one rose again."""
    if not is_pulled(top, power):
        return None
    found, best = None, -math.inf
    last = peak = problem.height(top, power)
    for there, point in islice(_walk(problem, top.theta), _MOST_STEPS):
        height = there.height(point, power) + there.likelihood.adjusted(power).penalty(point.root)
        if height > max(last + 1e-3, best):
            found, best = (there, point.theta), height
        last = height
        # A log-likelihood is below 0, and the penalty falls along the way.
        if height - point.objective < peak or point.solves(1e-4) or point.size < 1e-10:
            break
    return found


def _walk(problem: Problem, theta: Array) -> Iterator[tuple[Problem, Point]]:
    """Yield the steps up the likelihood, changing the basis whenever it loses its digits."""
    start = problem.likelihood(theta)
    while start:
        for point in steps(problem.likelihood, start):
            yield problem, point
            if point.is_ill_conditioned:
                break
        else:
            return
        problem, start = problem.evaluated(point.theta)
