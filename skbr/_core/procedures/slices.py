"""Find the highest point of the (penalised) likelihood where some contrasts are held fixed.

By the Cauchy-Binet formula, a penalised likelihood is a sum of concave ones, each of which adds
pseudo-counts to a few rows. On small data different rows win in different places, so a slice can
have many maxima, and only a search from many starts finds the highest.
"""

import math
from collections.abc import Iterator

import numpy as np

from skbr._core.arrays import Array
from skbr._core.procedures.equations import Equations
from skbr._core.solver.point import Point
from skbr._core.solver.steps import Stop, solve

# The objective's error goes with the square of this.
TOL = 1e-4
_MAX_ITER = 200
# The penalty's curvature is at most half the variance of a row's predictor times that of the
# likelihood. Where no row comes near to 2, there is one maximum.
SMOOTH_VARIANCE = 1.0
_FEWEST_STARTS, _MOST_STARTS = 12, 60


class Slices:
    """The parallel planes on which ``contrasts @ theta`` is constant.

    The rows of `contrasts` are orthonormal. Every point returned is the unconstrained one.
    """

    def __init__(self, equations: Equations, contrasts: Array) -> None:
        self._equations, self._contrasts = equations, contrasts

    def climb(self, theta: Array, tol: float = TOL) -> Point | None:
        """Return the nearest maximum on the slice through `theta`."""
        last: Point | None = None

        def constrained(theta: Array) -> Point | None:
            nonlocal last
            last = point = self._equations(theta)
            if point is None:
                return None
            # Steps are made from the root, so projecting it keeps them within the slice.
            return Point.at(*point[:5], self.root(point), point.log_likelihood, point.objective)

        start = constrained(theta)
        if start is None:
            return None
        point, stop, _ = solve(constrained, start, tol, _MAX_ITER)
        return last if stop is Stop.CONVERGED and last and last.theta is point.theta else None

    def predict(self, point: Point, values: Array) -> tuple[Array, bool]:
        """Take a scoring step that ends on a slice, and tell whether it was short enough to."""
        loadings = point.root.dot(self._contrasts.T)
        shortfall = values - self._contrasts.dot(point.theta) - point.standardised.dot(loadings)
        if len(values) == 1:
            correction = loadings[:, 0] * (shortfall / np.vdot(loadings, loadings))
        else:
            correction = np.linalg.lstsq(loadings.T, shortfall, rcond=None)[0]
        step = (point.standardised + correction).dot(point.root)
        # Where the likelihood is flat, the step is absurdly long.
        excess = math.sqrt(step.dot(step)) / stride(point)
        return point.theta + step / max(excess, 1), excess <= 1

    def follow(self, point: Point, values: Array) -> Point | None:
        """Follow the ridge through `point` to a slice."""
        share = 1.0
        for _ in range(100):
            here = self._contrasts.dot(point.theta)
            theta, arrives = self.predict(point, here + share * (values - here))
            arrives = arrives and share == 1
            if trial := self.climb(theta, TOL if arrives else 0.1):
                if arrives:
                    return trial
                point, share = trial, min(2 * share, 1)
            elif (share := share / 2) < 1e-3:
                break
        return None

    def highest(self, point: Point, top: Point) -> Point:
        """Return the highest maximum that is found on the slice of this one."""
        return max([point, *self.rivals(point, top)], key=lambda found: found.objective)

    def rivals(self, point: Point, top: Point) -> Iterator[Point]:
        """Yield other maxima on the slice of this one, given the unconstrained maximum."""
        if len(self._contrasts) == len(point.theta) or not self._is_rough(point):
            return
        generator = np.random.default_rng(0)
        found, n_starts = [point], 0
        while n_starts < min(_FEWEST_STARTS * len(found), _MOST_STARTS):
            best = max(found, key=lambda each: each.objective)
            noise = generator.standard_normal(len(point.theta)).dot(self.root(best))
            other = self.climb(best.theta + noise * 2.0 ** (n_starts % 3), 1e-2)
            n_starts += 1
            if other and all(abs(other.objective - each.objective) > 1e-3 for each in found):
                found.append(other)
                if polished := self.climb(other.theta):
                    yield polished

    def root(self, point: Point) -> Array:
        axes = point.root.dot(self._contrasts.T)
        axes = (
            axes / math.sqrt(np.vdot(axes, axes)) if axes.shape[1] == 1 else np.linalg.qr(axes)[0]
        )
        return point.root - axes.dot(axes.T.dot(point.root))

    def _is_rough(self, point: Point) -> bool:
        equations = self._equations
        if not equations.power and equations.basis.structure.family.is_concave:
            return False
        return equations.largest_variance(self.root(point)) > SMOOTH_VARIANCE


def stride(point: Point) -> float:
    """Return the length of the longest step that is worth trying."""
    return max(4, math.sqrt(point.theta.dot(point.theta)))
