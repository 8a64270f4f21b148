"""Profile likelihood confidence intervals, and likelihood-ratio statistics.

A *branch* is the path of one constrained local maximum as the value of the constraint changes. A
penalised likelihood can have several, and the profile is the highest of them at each value.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from skbr._core.arrays import Array
from skbr._core.procedures.constrained import TOL, Constrained, FittedEquations, longest_step
from skbr._core.procedures.estimation import Solved
from skbr._core.procedures.local_maxima.multistart import Multistart
from skbr._core.procedures.protocol import Equations
from skbr._core.solver.point import Point

_MOST_BRANCHES = 20
# Maxima further below the fit than this could matter only at confidence levels above 0.999.
_DEEPEST_MAXIMUM = 6
_USUAL_Z = float(ndtri(0.975))


class Profiler:
    """Profile confidence limits and likelihood-ratio statistics of one fit.

    Parameters
    ----------
    equations : Equations
        Their objective is profiled. Any penalty stays that of the full model under a constraint.
    theta : ndarray of shape (n_params,)
        The fit, or a point near it.
    to_params : ndarray of shape (n_model_params, n_params)
        Maps theta to the model's own parameters, in which the methods take their contrasts.
    is_held : callable, default=None
        Tells whether the equations hold a theta back by an artificial bound. If the objective falls
        to a confidence limit only there, the data have not set that limit, so it is infinite.
    """

    def __init__(
        self,
        equations: Equations,
        theta: Array,
        to_params: Array,
        is_held: Callable[[Array], bool] | None = None,
    ) -> None:
        self._equations, self._to_params, self._is_held = equations, to_params, is_held
        self._unconstrained = Constrained(equations)
        with np.errstate(all="ignore"):
            self._optimum = self._unconstrained.solve(theta)
            self._multistart = Multistart(equations, self._optimum)

    @classmethod
    def for_rows(cls, fit: Solved, power: float, is_separated: bool) -> Profiler:
        """Profile the likelihood of independent rows, with a Jeffreys penalty of this power."""
        return cls(*FittedEquations.of(fit.problem, fit.point.theta, power, is_separated))

    @cached_property
    def _other_maxima(self) -> list[Point]:
        """The other unconstrained maxima, around which a confidence set can have separate parts."""
        if (optimum := self._optimum) is None:
            return []
        threshold = optimum.objective - _DEEPEST_MAXIMUM
        with np.errstate(all="ignore"):
            return self._multistart.above(self._unconstrained, optimum, threshold)

    @property
    def has_higher_maximum(self) -> bool:
        """Whether some maximum is higher than that of the fit."""
        if (optimum := self._optimum) is None:
            return False
        return any(other.objective > optimum.objective + 1e-3 for other in self._other_maxima)

    def likelihood_ratio(self, contrasts: Array, values: Array) -> float:
        """Return the likelihood-ratio statistic for ``contrasts @ params == values``.

        That is twice the fall in the objective. The contrasts must be linearly independent. The
        result is NaN if the constrained fit fails, and negative if it finds a higher maximum.
        """
        if (optimum := self._optimum) is None:
            return math.nan
        axes, triangle = np.linalg.qr(contrasts.dot(self._to_params).T)
        constrained = Constrained(self._equations, axes.T)
        values = np.linalg.solve(triangle.T, values)
        with np.errstate(all="ignore"):
            null = self._highest(constrained, values, [optimum, *self._other_maxima])
            is_rejected = null and 2 * (optimum.objective - null.objective) > _USUAL_Z**2
            if null and is_rejected and len(values) == 1 and self._multistart.is_active:
                # The search for the 95% confidence limit can find a higher branch that was missed
                # here. Follow that too, so that the test agrees with the confidence interval.
                outwards = axes[:, 0] * np.sign(values - axes.T.dot(optimum.theta))
                at_95_percent = self._find_confidence_limit(optimum, outwards, _USUAL_Z)[1]
                other = at_95_percent and constrained.follow(at_95_percent, values)
                if other and other.objective > null.objective + 1e-4:
                    null = self._multistart.highest(constrained, other)
        return 2 * (optimum.objective - null.objective) if null else math.nan

    def upper_confidence_limit(self, contrast: Array, z: float) -> float:
        """Return the largest value of a contrast at which the objective falls by ``z**2 / 2``.

        The lower confidence limit is minus that of ``-contrast``. The result is NaN if it was not
        found.
        """
        if self._optimum is None:
            return math.nan
        contrast = contrast.dot(self._to_params)
        length = math.sqrt(contrast.dot(contrast))
        with np.errstate(all="ignore"):
            value, point = self._find_confidence_limit(self._optimum, contrast / length, z)
        is_held = point and self._is_held and self._is_held(point.theta)
        return math.inf if is_held else value * length

    def _find_confidence_limit(
        self, optimum: Point, contrast: Array, z: float
    ) -> tuple[float, Point | None]:
        """Return the upper confidence limit of a unit contrast of theta, and the fit near it.

        This follows one branch down to the threshold. If a higher branch is found there, it follows
        that one further, and so on.
        """
        constrained = Constrained(self._equations, contrast[None])
        threshold = optimum.objective - z * z / 2
        maxima = [maximum for maximum in self._other_maxima if maximum.objective > threshold]
        maximum = max([optimum, *maxima], key=lambda each: contrast.dot(each.theta))
        loadings = maximum.covariance_factor.dot(contrast)
        wald_distance = math.sqrt(2 * (maximum.objective - threshold) * loadings.dot(loadings))
        wald_limit, step = contrast.dot(maximum.theta) + wald_distance, wald_distance / 8
        value, point = _follow_by_newton(constrained, contrast, z, optimum, maximum, wald_limit)
        if point is None:
            value, point = _follow_by_bisection(constrained, contrast, threshold, maximum, step)
        for _ in range(_MOST_BRANCHES):
            if point is None:
                break
            reached = contrast.dot(point.theta)[None]
            # Branches cross, so following one again with other steps can end on a different one.
            free_maxima = [optimum, *self._other_maxima] if self._other_maxima else []
            higher = self._highest(constrained, reached, free_maxima, point)
            if higher is None or higher.objective < point.objective + 1e-4:
                return value, point
            inside = value
            value, point = _follow_by_newton(constrained, contrast, z, optimum, higher, inside)
            # If the confidence limit has not moved outwards, Newton's steps have fallen back on to
            # the lower branch.
            if not value > inside + 10 * TOL * wald_distance:
                value, point = _follow_by_bisection(constrained, contrast, threshold, higher, step)
        return math.nan, None

    def _highest(
        self,
        constrained: Constrained,
        values: Array,
        maxima: list[Point],
        known: Point | None = None,
    ) -> Point | None:
        """Return the highest maximum that is found with the contrasts at `values`.

        The search starts from the best of `known` and the branches through the unconstrained
        `maxima`.
        """
        ends = filter(None, [known, *(constrained.follow(maximum, values) for maximum in maxima)])
        best = max(ends, key=lambda end: end.objective, default=None)
        return best and self._multistart.highest(constrained, best)


def _follow_by_newton(
    constrained: Constrained, contrast: Array, z: float, optimum: Point, point: Point, value: float
) -> tuple[float, Point | None]:
    """Find where the branch through `point` is ``z**2 / 2`` below `optimum`, from `value`.

    Newton's method is applied to the square root of the likelihood-ratio statistic, which is nearly
    linear in the contrast. Steps that leave the bracket found so far are replaced by bisection.
    Returns the contrast's value and the last fit, or NaN and None.
    """
    inside, outside = contrast.dot(point.theta), math.inf
    for n_iter in range(100):
        theta, _ = constrained.step_towards(point, np.array([value]))
        value = contrast.dot(theta)
        # The first iterations are far from the answer, so the other parameters can be rough.
        trial = constrained.solve(theta, 0.5 if n_iter < 4 else TOL)
        if trial is None:
            value = (value + contrast.dot(point.theta)) / 2
            continue
        point, loadings = trial, trial.covariance_factor.dot(contrast)
        # The rate at which the profile falls as the contrast rises.
        slope = -loadings.dot(point.standardised) / loadings.dot(loadings)
        # Twice what the objective would still gain if the other parameters were solved exactly.
        unsolved = max(point.step_size**2 - slope**2 * loadings.dot(loadings), 0)
        z_reached = math.sqrt(max(2 * (optimum.objective - point.objective) - unsolved, 0))
        newton = math.inf
        if slope > 0 and z_reached > 0:
            newton = value + (z - z_reached) * z_reached / slope
        if abs(z - z_reached) < 3 * TOL and unsolved < (10 * TOL) ** 2 and slope > 0:
            return newton, point
        if n_iter >= 4:
            inside, outside = (value, outside) if z_reached < z else (inside, value)
        if not inside < newton < outside:
            if outside - inside < 1e-9 * (1 + abs(value)):
                outside = math.inf  # That bound belonged to a lower branch.
            beyond = value + longest_step(point) if z_reached < z else (inside + value) / 2
            newton = (inside + outside) / 2 if outside < math.inf else beyond
        value = newton
    return math.nan, None


def _follow_by_bisection(
    constrained: Constrained, contrast: Array, threshold: float, point: Point, step: float
) -> tuple[float, Point | None]:
    """Find where the branch through `point` falls to `threshold`, by halving the step.

    This is slower than Newton's method, but each step starts from the last point above the
    threshold, so it is less likely to leave the branch. Returns the same as `_follow_by_newton`.
    """
    shortest = 1e-6 * step
    for _ in range(100):
        value = contrast.dot(point.theta)
        if step < shortest:
            return (value, point) if point.objective < threshold + 10 * TOL else (math.nan, None)
        trial = constrained.follow(point, np.array([value + step]))
        if trial and trial.objective > threshold:
            point = trial
        else:
            step /= 2
    return math.nan, None
