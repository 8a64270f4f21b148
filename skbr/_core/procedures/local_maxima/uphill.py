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


def start_uphill(problem: Problem, power: float, top: Point) -> tuple[Problem, Array] | None:
    """Climb the likelihood from a root of adjusted equations, and return a start for another."""
    assert top.adjustment is not None
    pull = np.square(top.root.dot(top.adjustment)).sum()
    # On such a maximum the penalty pulls by about the root of its power, in standard errors, or
    # by less where a link's tail is light.
    if pull < (0.4 if top.is_canonical else 0.1) * power:
        return None
    found, best, last, peak = None, -math.inf, math.inf, None
    for there, point in islice(_walk(problem, top.theta), _MOST_STEPS):
        height = there.height(point, power) + there.likelihood.adjusted(power).penalty(point.root)
        if height > max(last + 1e-3, best):
            found, best = (there, point.theta), height
        last, peak = height, height if peak is None else peak
        if point.solves(1e-4):
            # A step can leap the valley, which then shows only in a gain far beyond the pull's.
            is_far = point.log_likelihood - top.log_likelihood > 2 * pull
            return found or ((there, point.theta) if is_far else None)
        # A log-likelihood is below 0, and the penalty falls along the way.
        if height - point.objective < peak or point.size < 1e-5:
            break
    return found


def _walk(problem: Problem, theta: Array) -> Iterator[tuple[Problem, Point]]:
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
