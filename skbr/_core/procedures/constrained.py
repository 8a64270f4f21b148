"""Solve the equations while some linear contrasts of the parameters are held fixed."""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from skbr._core.arrays import Array
from skbr._core.procedures.problem import Problem
from skbr._core.procedures.protocol import Equations
from skbr._core.solver.point import Point
from skbr._core.solver.steps import Stop, solve

# The tolerance, in standard errors. The objective's error is of the order of its square.
TOL = 1e-4
_MAX_ITER = 200


class FittedEquations(NamedTuple):
    """A fit's equations, from which its profiles or its score tests are made."""

    equations: Equations
    theta: Array  # The fit, or a point near it.
    to_params: Array  # Maps theta to the model's own parameters.

    @classmethod
    def of(
        cls,
        problem: Problem,
        theta: Array,
        power: float,
        is_separated: bool,
        adjustment: str = "jeffreys",
    ) -> Self:
        """Take a problem's likelihood with an adjustment of this power.

        If the data are separated, the likelihood is perturbed very slightly, so that every
        maximum is finite.
        """
        if is_separated:
            problem = problem.bounded(max(1e-8 / problem.total, 1e-12))
            if problem.extra_ridge is None:
                # Smoothing alone can leave the information singular to rounding error.
                problem = replace(problem, extra_ridge=1e-6 * problem.basis.from_params)
        return cls(problem.likelihood.adjusted(power, adjustment), theta, problem.basis.to_params)


class Constrained:
    """Fits under the constraint ``contrasts @ theta == values``, for any values.

    A fit solves the equations in the directions that the constraint leaves free. If they have an
    objective, it is a constrained maximum. The points returned hold the full equations, so their
    residual is not 0.

    Parameters
    ----------
    equations : Equations
    contrasts : ndarray of shape (n_contrasts, n_params), default=None
        Orthonormal rows. By default there is no constraint.
    """

    def __init__(self, equations: Equations, contrasts: Array | None = None) -> None:
        if contrasts is None:
            contrasts = np.empty((0, equations.n_params))
        self._equations, self._contrasts = equations, contrasts

    def solve(self, theta: Array, tol: float = TOL) -> Point | None:
        """Solve from `theta` with the contrasts kept at their values there, or return None."""
        last: Point | None = None

        def constrained(theta: Array) -> Point | None:
            nonlocal last
            last = point = self._equations(theta)
            if point is None:
                return None
            # The solver makes its steps from the covariance factor, so with the constrained factor
            # they leave the contrasts unchanged.
            return Point.at(
                *point[:5], self.covariance_factor(point), point.log_likelihood, point.objective
            )

        start = constrained(theta)
        if start is None:
            return None
        point, stop, _ = solve(constrained, start, tol, _MAX_ITER)
        return last if stop is Stop.CONVERGED and last and last.theta is point.theta else None

    def step_towards(self, point: Point, values: Array) -> tuple[Array, bool]:
        """Take one scoring step that brings the contrasts to `values`.

        Returns the new theta, and whether it has those values. It has not if the step was cut
        short.
        """
        loadings = point.covariance_factor.dot(self._contrasts.T)
        shortfall = values - self._contrasts.dot(point.theta) - point.standardised.dot(loadings)
        if len(values) == 1:
            correction = loadings[:, 0] * (shortfall / np.vdot(loadings, loadings))
        else:
            correction = np.linalg.lstsq(loadings.T, shortfall, rcond=None)[0]
        step = (point.standardised + correction).dot(point.covariance_factor)
        # Where the likelihood is flat, the step is absurdly long.
        excess = math.sqrt(step.dot(step)) / longest_step(point)
        return point.theta + step / max(excess, 1), excess <= 1

    def follow(self, point: Point, values: Array) -> Point | None:
        """Move the contrasts from their values at `point` to `values`, solving along the way.

        Taking short stages keeps to the same branch of solutions. A stage that fails is halved, and
        the result is None if that does not help.
        """
        share = 1.0
        for _ in range(100):
            here = self._contrasts.dot(point.theta)
            theta, arrives = self.step_towards(point, here + share * (values - here))
            arrives = arrives and share == 1
            if trial := self.solve(theta, TOL if arrives else 0.1):
                if arrives:
                    return trial
                point, share = trial, min(2 * share, 1)
            elif (share := share / 2) < 1e-3:
                break
        return None

    @cached_property
    def axes(self) -> Array:
        """Orthonormal rows that span the free directions: (n_params - n_contrasts, n_params)."""
        return np.linalg.qr(self._contrasts.T, mode="complete")[0].T[len(self._contrasts) :]

    def covariance_factor(self, point: Point) -> Array:
        """Return a factor of the covariance of theta, given that the contrasts are fixed."""
        axes = point.covariance_factor.dot(self._contrasts.T)
        if axes.shape[1] == 1:  # The usual case, for which QR would be slow.
            axes = axes / math.sqrt(np.vdot(axes, axes))
        else:
            axes = np.linalg.qr(axes)[0]
        return point.covariance_factor - axes.dot(axes.T.dot(point.covariance_factor))


def longest_step(point: Point) -> float:
    """Return the length of the longest step that is worth trying."""
    return max(4, math.sqrt(point.theta.dot(point.theta)))
