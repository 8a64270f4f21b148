"""Look for a higher maximum of a penalised likelihood.

A row with an extreme feature holds nearly all the information on its slope, but only while that
slope is close to 0. So the penalty raises a small hill there, however strongly the other rows
speak for a larger slope. The likelihood has no such hill, and climbing it leads to the real one.
"""

import math
from dataclasses import replace
from itertools import islice

from skbr._core.procedures.equations import Equations
from skbr._core.solver.point import Point
from skbr._core.solver.steps import steps

_MOST_STEPS = 100


def next_hill(penalised: Equations, top: Point) -> Point | None:
    """Climb the likelihood from `top`, and return a point where the penalised one rose again."""
    assert top.adjustment is not None
    pull = top.root.dot(top.adjustment)
    # On such a hill the penalty pulls by about the root of its power, in standard errors.
    if pull.dot(pull) < 0.4 * penalised.power:
        return None
    likelihood = replace(penalised, power=0)
    start = likelihood(top.theta)
    found, best, last = None, -math.inf, top.objective
    for point in islice(steps(likelihood, start), _MOST_STEPS) if start else ():
        penalty = penalised.penalty(point.root)
        height = point.log_likelihood + penalty
        if height > max(last + 1e-3, best):
            found, best = point, height
        last = height
        # A log-likelihood is below 0, and the penalty falls along the way.
        if penalty < top.objective or point.solves(1e-4) or point.size < 1e-5:
            break
    return found
