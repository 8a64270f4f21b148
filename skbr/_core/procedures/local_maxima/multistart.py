"""Search for other local maxima from many starting values, with or without a constraint.

Profiles use this search, and so do Jeffreys fits under a link that is not canonical. The
equations' `SearchGuide` says in which directions to look.
"""

import numpy as np

from skbr._core.arrays import Array
from skbr._core.procedures.constrained import Constrained
from skbr._core.procedures.protocol import Equations, SearchGuide
from skbr._core.solver.point import Point

# Costs are counted in multiplications. For each uncertain direction, one step of all the starts
# may cost `_BUDGET`. Starts are not run together if a step of one costs over `_COSTLIEST_START`.
_BUDGET, _COSTLIEST_START = 1_500_000, 3_000_000
_FEWEST_STARTS, _MOST_STARTS = 8, 96
# How many rough maxima are refined by the solver, and how many maxima are searched around.
_MOST_CANDIDATES, _MOST_CENTRES = 4, 3
# A maximum that is this far below the threshold may still have a neighbour above it.
_NEIGHBOUR_MARGIN = 1.5


class Multistart:
    """A search for the local maxima of an objective. It is seeded, so its results are repeatable.

    Parameters
    ----------
    equations : Equations
        Their points must have an objective.
    optimum : Point or None
        The unconstrained fit, or None if it failed.
    """

    def __init__(self, equations: Equations, optimum: Point | None) -> None:
        self._guide: SearchGuide | None = None
        if optimum is not None and (guide := equations.search_guide()) is not None:
            # Standard errors grow away from the fit. If 1.4 times the present ones leave no
            # direction uncertain, none is taken to be so anywhere in the confidence intervals.
            is_needed = len(guide.uncertain_directions(optimum.covariance_factor * 1.4)) > 0
            self._guide = guide if is_needed else None

    @property
    def is_active(self) -> bool:
        """Whether other maxima are sought. If not, the search returns at once with none."""
        return self._guide is not None

    def highest(self, constrained: Constrained, point: Point) -> Point:
        """Return the highest maximum found under the same constraint as `point`, or `point`."""
        while higher := self.above(constrained, point, point.objective + 1e-4):
            point = max(higher, key=lambda found: found.objective)
        return point

    def above(self, constrained: Constrained, point: Point, threshold: float) -> list[Point]:
        """Return other maxima above `threshold`, under the same constraint as `point`."""
        if (guide := self._guide) is None:
            return []
        found, generator = [point], np.random.default_rng(0)
        lowest_centre = threshold - _NEIGHBOUR_MARGIN
        # Where there are two maxima there are often more, so each high one is searched around.
        for index in range(_MOST_CENTRES):
            if index >= len(found):
                break
            for other in _maxima_around(guide, constrained, found[index], lowest_centre, generator):
                if all(_squared_distance(other, known) > 1e-4 for known in found):
                    found.append(other)
            found[index + 1 :] = sorted(found[index + 1 :], key=lambda each: -each.objective)
        return [other for other in found[1:] if other.objective > threshold]


def _maxima_around(
    guide: SearchGuide,
    constrained: Constrained,
    point: Point,
    threshold: float,
    generator: np.random.Generator,
) -> list[Point]:
    """Return the other maxima above `threshold` that are reached from starts around `point`."""
    factor = constrained.covariance_factor(point)
    if not len(directions := guide.uncertain_directions(factor)):
        return []
    starts = point.theta + 4 * np.vstack([directions, -directions])
    # Random starts are added only if they are cheap. Large data need none, since they are uncertain
    # in a few directions only, such as those of a factor's rare levels.
    n_random = min(_BUDGET * len(directions) // guide.cost, _MOST_STARTS) - len(starts)
    if n_random >= _FEWEST_STARTS:
        others = _random_starts(point, factor, constrained.axes, n_random, generator)
        starts = np.vstack([starts, others])
    if len(starts) >= _FEWEST_STARTS and guide.cost <= _COSTLIEST_START:
        objectives, thetas = guide.maximise_many(starts, constrained.axes, point.theta)
        # Starts that end with the same objective are taken to be at the same maximum.
        is_new = np.diff(objectives, prepend=np.inf) < -2e-3
        starts = thetas[is_new & (objectives > threshold)][:_MOST_CANDIDATES]
    # Solve loosely first, so that little is spent on starts that only lead back to `point`.
    ends = filter(None, (constrained.solve(start, 0.1) for start in starts))
    distant = (end for end in ends if _squared_distance(end, point) > 0.1)
    maxima = filter(None, (constrained.solve(end.theta) for end in distant))
    return [maximum for maximum in maxima if maximum.objective > threshold]


def _random_starts(
    point: Point, factor: Array, axes: Array, n_starts: int, generator: np.random.Generator
) -> Array:
    """Draw starts 1.5 to 8 standard errors from `point`, within the span of `axes`.

    Every fourth start instead multiplies the parameters by 0.2 to 4, and adds some noise.
    """
    noise = generator.standard_normal((n_starts, len(point.theta)))
    moves = noise.dot(factor) * np.geomspace(1.5, 8, n_starts)[:, None]
    stretches = np.geomspace(0.2, 4, len(moves[3::4]) + 2)[1:-1, None] - 1
    size = 1 + np.sqrt(np.mean(point.theta**2))
    moves[3::4] = (stretches * point.theta + 0.3 * size * noise[3::4]).dot(axes.T).dot(axes)
    return point.theta + moves


def _squared_distance(point: Point, other: Point) -> float:
    """Return the squared distance between two points, in the standard errors of the second."""
    gap = point.theta - other.theta
    return float(gap.dot(other.information).dot(gap))
