"""Maximise the (penalised) likelihood under linear constraints."""

import math

import numpy as np

from skbr._core.arrays import Array
from skbr._core.procedures.problem import Problem
from skbr._core.solver.point import Point, System
from skbr._core.solver.steps import Stop, solve

# The objective's error goes with the square of this.
_TOL = 1e-4
_MAX_ITER = 200


class Profiler:
    """Profiles of one fit.

    Parameters
    ----------
    problem : Problem
    power : float
        Of the Jeffreys penalty, which stays that of the full model under any constraint.
    theta : ndarray
        The fit.
    is_separated : bool
        If so, the counts are smoothed by a trace, which keeps every maximum finite.
    """

    def __init__(self, problem: Problem, power: float, theta: Array, is_separated: bool) -> None:
        self._problem = problem
        self._equations = problem.penalised(power)
        self._smoothed = problem.likelihood.smoothed(problem.smoothing)
        if is_separated:
            self._equations = problem.likelihood.smoothed(max(1e-8 / problem.data.total, 1e-12))
        self.top = self._climb(theta, np.empty((0, len(theta))))

    def likelihood_ratio(self, contrasts: Array) -> float:
        """Return twice the fall in the objective when ``contrasts @ theta`` is held at 0.

        The result is NaN if that fit fails, and negative if it finds a higher maximum.
        """
        if self.top is None:
            return math.nan
        top, values = self.top, contrasts.dot(self.top.theta)
        loadings = top.root.dot(contrasts.T)
        change = np.linalg.lstsq(loadings.T, values, rcond=None)[0]
        null = self._climb(top.theta - change.dot(top.root), contrasts)
        statistic = 2 * (_height(top) - _height(null))
        if not abs(statistic - change.dot(change)) < 0.2 * statistic + 0.01:
            # Far from quadratic, there may be several maxima.
            other = self._climb_afresh(contrasts, np.zeros(len(contrasts)))
            statistic = float(np.fmin(statistic, 2 * (_height(top) - _height(other))))
        return statistic

    def limit(self, contrast: Array, z: float) -> float:
        """Return the largest ``contrast @ theta`` at which the objective falls by ``z**2 / 2``.

        The result is NaN if it was not found.
        """
        if self.top is None:
            return math.nan
        length = math.sqrt(contrast.dot(contrast))
        contrast = contrast / length
        loadings = self.top.root.dot(contrast)
        wald, centre = z * math.sqrt(loadings.dot(loadings)), contrast.dot(self.top.theta)
        value, point = self._search(contrast, z, self.top, centre + wald)
        for _ in range(5):
            if point and abs(value - centre - wald) < 0.2 * wald:
                break
            # Far from quadratic, the search may have followed a ridge that is not the highest.
            value = value if point else centre + wald
            other = self._climb_afresh(contrast[None], np.array([value]))
            if other is None or (point and _height(other) < _height(self.top) - z * z / 2 + 1e-5):
                break
            value, point = self._search(contrast, z, other, value)
        return value * length if point else math.nan

    def heights(self, contrast: Array, values: Array) -> Array:
        """Return the objective, less its maximum, at each value of ``contrast @ theta``."""
        heights = np.full(len(values), np.nan)
        if self.top is not None:
            for index, value in enumerate(values):
                near = self._climb(_along_ridge(self.top, contrast, value), contrast[None])
                other = self._climb_afresh(contrast[None], np.array([value]))
                heights[index] = np.fmax(_height(near), _height(other)) - _height(self.top)
        return heights

    def _search(
        self, contrast: Array, z: float, point: Point, value: float
    ) -> tuple[float, Point | None]:
        """Run Newton's method on the root of the fall in the objective, within a bracket."""
        assert self.top is not None
        top, inside, outside = _height(self.top), contrast.dot(self.top.theta), math.inf
        for n_iter in range(100):
            theta = _along_ridge(point, contrast, value)
            # Where the profile is flat, Newton's step is absurdly long.
            reach = max(4, math.sqrt(point.theta.dot(point.theta)))
            change = theta - point.theta
            theta = point.theta + change * min(1, reach / math.sqrt(change.dot(change) + 1e-300))
            value = contrast.dot(theta)
            # At first, one scoring step in the other parameters is taken on trust.
            trial = self._climb(theta, contrast[None], 0.5 if n_iter < 4 else _TOL)
            if trial is None:
                value = (value + contrast.dot(point.theta)) / 2
                continue
            point, loadings = trial, trial.root.dot(contrast)
            slope = -loadings.dot(point.standardised) / loadings.dot(loadings)
            unsolved = max(point.size**2 - slope**2 * loadings.dot(loadings), 0)
            root = math.sqrt(max(2 * (top - _height(point)) - unsolved, 0))
            newton = value + (z - root) * root / slope if slope > 0 and root > 0 else math.inf
            if abs(z - root) < 3 * _TOL and unsolved < (10 * _TOL) ** 2 and slope > 0:
                return newton, point
            if n_iter >= 4:
                inside, outside = (value, outside) if root < z else (inside, value)
            if not inside < newton < outside:
                if outside - inside < 1e-9 * (1 + abs(value)):
                    outside = math.inf  # That bound belonged to a lower ridge.
                beyond = value + reach if root < z else (inside + value) / 2
                newton = (inside + outside) / 2 if outside < math.inf else beyond
            value = newton
        return math.nan, None

    def _climb(self, theta: Array, contrasts: Array, tol: float = _TOL) -> Point | None:
        return _maximise(self._equations, theta, contrasts, tol)

    def _climb_afresh(self, contrasts: Array, values: Array) -> Point | None:
        """Start as a fit does, from the smoothed counts."""
        origin = self._problem.origin(self._problem.likelihood)
        theta = origin + np.linalg.lstsq(contrasts, values - contrasts.dot(origin), rcond=None)[0]
        start = _maximise(self._smoothed, theta, contrasts, 0.1)
        return self._climb(start.theta if start else theta, contrasts)


def _maximise(equations: System, theta: Array, contrasts: Array, tol: float) -> Point | None:
    """Climb from `theta` with ``contrasts @ theta`` fixed; return the unconstrained point."""
    last: Point | None = None

    def constrained(theta: Array) -> Point | None:
        nonlocal last
        last = point = equations(theta)
        if point is None:
            return None
        # Steps are made from the root, so projecting it keeps them within the constraints.
        axes = point.root.dot(contrasts.T)
        axes = axes / np.linalg.norm(axes) if len(contrasts) == 1 else np.linalg.qr(axes)[0]
        root = point.root - axes.dot(axes.T.dot(point.root))
        return Point.at(*point[:4], root, point.log_likelihood, point.objective)

    with np.errstate(all="ignore"):
        start = constrained(theta)
        if start is None:
            return None
        point, stop, _ = solve(constrained, start, tol, _MAX_ITER)
    return last if stop is Stop.CONVERGED and last and last.theta is point.theta else None


def _along_ridge(point: Point, contrast: Array, value: float) -> Array:
    """Predict the constrained maximum, by a scoring step that ends on the constraint."""
    loadings = point.root.dot(contrast)
    shortfall = value - contrast.dot(point.theta) - loadings.dot(point.standardised)
    step = point.standardised + loadings * (shortfall / loadings.dot(loadings))
    return point.theta + step.dot(point.root)


def _height(point: Point | None) -> float:
    return point.objective if point else math.nan
