"""Score tests from a fit's own adjusted equations, and the confidence intervals that invert them.

Hold a contrast at some value, and solve the equations in all other directions. The *signed root* of
the score statistic is the scoring step that then remains, in standard errors. It is 0 at the
estimate, and a confidence limit is where it first reaches the normal quantile.

The root can fall again further out, as it does where one extreme row has most of the information.
So the test of one contrast takes the highest root between the estimate and the tested value. It
then rejects just the values that lie outside the interval.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import ndtri

from skbr._core.arrays import Array
from skbr._core.procedures.constrained import Constrained, longest_step
from skbr._core.procedures.protocol import Equations
from skbr._core.solver.point import Point
from skbr._core.solver.steps import Stop, solve

# The tolerances of a result, and of the fits on the way to it, in standard errors.
_TOL, _ROUGH_TOL = 1e-5, 0.05
# An earlier peak counts only up to a p-value of 0.0001. So the test agrees with every interval that
# is in use, and a stronger result is the textbook statistic.
_HIGHEST_PEAK = float(ndtri(1 - 0.0001 / 2))
_LONGEST_STRIDE = 2.3  # In standard errors. On large data, one stride passes a 95% limit.
_MOST_STRIDES = 300
# A root below this rejects nothing, so its exact course is not followed.
_NEGLIGIBLE_ROOT = 0.2
# A contrast that is still accepted this many logits away has an infinite limit.
_FARTHEST = 1e8


class _FitFailedError(Exception):
    """The equations could not be solved under a constraint."""


class ScoreTests:
    """Score statistics and confidence limits of one fit. The arguments are those of `Profiler`."""

    def __init__(self, equations: Equations, theta: Array, to_params: Array) -> None:
        self._equations, self._to_params = equations, to_params
        with np.errstate(all="ignore"):
            self._fit = Constrained(equations).solve(theta)

    def statistic(self, contrasts: Array, values: Array) -> float:
        """Return the chi-squared statistic for ``contrasts @ params == values``.

        The contrasts must be linearly independent. The result is NaN if a constrained fit fails.
        """
        if (fit := self._fit) is None:
            return math.nan
        contrasts = contrasts.dot(self._to_params)
        try:
            with np.errstate(all="ignore"):
                if len(values) == 1:
                    side = 1 if values[0] > contrasts[0].dot(fit.theta) else -1
                    path = _Path(self._equations, fit, side * contrasts[0])
                    return path.highest_root(side * values[0] / path.length) ** 2
                axes, triangle = np.linalg.qr(contrasts.T)
                constrained = Constrained(self._equations, axes.T)
                null = _solve_at(constrained, fit, np.linalg.solve(triangle.T, values))
                return null.step_size**2
        except _FitFailedError:
            return math.nan

    def upper_confidence_limit(self, contrast: Array, z: float) -> float:
        """Return the first value above the estimate at which the signed root reaches `z`.

        The lower confidence limit is minus that of ``-contrast``. The result is NaN if it was not
        found.
        """
        if self._fit is None:
            return math.nan
        try:
            with np.errstate(all="ignore"):
                path = _Path(self._equations, self._fit, contrast.dot(self._to_params))
                return path.first_crossing(z) * path.length
        except _FitFailedError:
            return math.nan


class _Station(NamedTuple):
    """A fit with the contrast held at `value`, with its signed root and standard error there."""

    value: float
    root: float
    error: float
    point: Point
    is_peak: bool = False


class _Path:
    """The constrained fits as a contrast of theta rises from its estimate.

    A confidence limit and a test visit the same stations, of which 0 is always one. So however the
    root winds, a table's interval and its p-value cannot disagree.
    """

    def __init__(self, equations: Equations, fit: Point, contrast: Array) -> None:
        self.length = math.sqrt(contrast.dot(contrast))
        self._equations, self._contrast = equations, contrast / self.length
        self._constrained = Constrained(equations, self._contrast[None])
        self._start = self._station(self._contrast.dot(fit.theta), fit)._replace(root=0.0)

    def highest_root(self, value: float) -> float:
        """Return the root at a value, or that of a higher peak on the way there."""
        start = self._start
        if value > start.value + _HIGHEST_PEAK * start.error:
            # On large data a strong effect needs no stations on the way.
            far = self._try_stride(start, value)
            if far and far.root >= _HIGHEST_PEAK:
                return self._polished(far).root
        *earlier, last = self._walk(_HIGHEST_PEAK, value)
        peak = max((each.root for each in earlier if each.is_peak), default=0)
        if last.value != value:
            peak, last = _HIGHEST_PEAK, self._visit(last, value)
        return max(last.root, min(peak, _HIGHEST_PEAK))

    def first_crossing(self, z: float) -> float:
        """Return the first value at which the root reaches `z`, or infinity if it never does."""
        *earlier, outside = self._walk(z, _FARTHEST)
        if outside.root < z:
            return math.inf
        inside = earlier[-1]
        share = (z - inside.root) / (outside.root - inside.root)
        theta = (1 - share) * self._next_theta(inside) + share * self._next_theta(outside)
        limit = self._solve_for_root(z, theta)
        if inside.value <= limit <= outside.value:
            return limit
        return self._search_for_root(z, inside, outside)

    def _walk(self, z: float, end: float) -> list[_Station]:
        """Return the stations up to the first whose root reaches `z`, or else up to `end`."""
        stations, share = [self._start], 1.0
        for stage_end in [0.0, end] if self._start.value < 0 < end else [end]:
            stage = [stations.pop()]
            while stage[-1].value < stage_end and stage[-1].root < z:
                if len(stage) > _MOST_STRIDES:
                    raise _FitFailedError
                station, share = self._stride(stage[-1], share, stage_end, z)
                stage.append(station)
                if peak := self._find_peak(stage[-3:]):
                    stage = sorted([*stage, peak], key=lambda each: each.value)
                    if peak.root >= z:
                        return stations + [each for each in stage if each.value <= peak.value]
            stations += stage
        return stations if end > self._start.value else [self._start._replace(value=end)]

    def _stride(self, last: _Station, share: float, end: float, z: float) -> tuple[_Station, float]:
        """Go on by at most a `share` of the longest stride. Also return the next share."""
        longest = min(_LONGEST_STRIDE * last.error, longest_step(last.point) / 2, end - last.value)
        while share > 1e-5:
            value = end if share * longest == end - last.value else last.value + share * longest
            if new := self._try_stride(last, value, may_jump=share < 0.01):
                is_decisive = value == end or abs(new.root - z) < 2 * _ROUGH_TOL
                return self._polished(new) if is_decisive else new, min(2 * share, 1)
            share /= 2
        raise _FitFailedError

    def _try_stride(self, last: _Station, value: float, may_jump: bool = False) -> _Station | None:
        """Return a rough station at `value`, or None if that is too far from the last one.

        The root can bend only as fast as the standard error changes, so that must change little.
        """
        theta, arrives = self._constrained.step_towards(last.point, np.array([value]))
        if not arrives or (point := self._constrained.solve(theta, _ROUGH_TOL)) is None:
            return None
        new = self._station(value, point)
        is_smooth = abs(math.log(new.error / last.error)) < 0.5
        return new if is_smooth or may_jump or max(new.root, last.root) < _NEGLIGIBLE_ROOT else None

    def _polished(self, rough: _Station) -> _Station:
        values = np.array([rough.value])
        return self._station(rough.value, _polish(self._constrained, rough.point, values))

    def _next_theta(self, station: _Station) -> Array:
        return self._constrained.step_towards(station.point, np.array([station.value]))[0]

    def _find_peak(self, stations: list[_Station]) -> _Station | None:
        """Return the peak of the root among three stations, if the middle one is the highest."""
        if len(stations) < 3:
            return None
        before, middle, after = stations
        if middle.is_peak or not max(before.root, after.root, _NEGLIGIBLE_ROOT) < middle.root:
            return None
        found = minimize_scalar(
            lambda value: -self._visit(middle, value).root,
            bounds=(before.value, after.value),
            options={"xatol": 1e-3 * (after.value - before.value)},
        )
        return self._visit(middle, found.x)._replace(is_peak=True)

    def _solve_for_root(self, z: float, theta: Array) -> float:
        """Return the value near `theta` at which the root is `z`, or NaN if the solver fails.

        There, the residual is minus `z` times the contrast over its standard error. Adding that
        term to the adjustment gives equations that find the limit and its fit together.
        """

        def shifted(theta: Array) -> Point | None:
            if (point := self._equations(theta)) is None:
                return None
            shift = z * self._contrast / np.linalg.norm(point.covariance_factor.dot(self._contrast))
            adjustment = shift if point.adjustment is None else point.adjustment + shift
            return Point.at(theta, point.residual + shift, adjustment, *point[3:7], math.nan)

        if (start := shifted(theta)) is None:
            return math.nan
        point, stop, _ = solve(shifted, start, _TOL, 25)
        value = self._contrast.dot(point.theta + point.step)
        return value if stop is Stop.CONVERGED else math.nan

    def _search_for_root(self, z: float, inside: _Station, outside: _Station) -> float:
        """Find the crossing between two stations. This is slow, but it also finds a jump."""
        known = {each.value: each.root for each in (inside, outside)}
        return brentq(
            lambda value: (known[value] if value in known else self._visit(inside, value).root) - z,
            inside.value,
            outside.value,
            xtol=_TOL * (outside.value - inside.value),
        )

    def _visit(self, origin: _Station, value: float) -> _Station:
        return self._station(value, _solve_at(self._constrained, origin.point, np.array([value])))

    def _station(self, value: float, point: Point) -> _Station:
        loadings = point.covariance_factor.dot(self._contrast)
        error = math.sqrt(loadings.dot(loadings))
        return _Station(value, -loadings.dot(point.standardised) / error, error, point)


def _solve_at(constrained: Constrained, origin: Point, values: Array) -> Point:
    """Solve the equations with the contrasts at `values`, coming from `origin`."""
    if (point := constrained.follow(origin, values)) is None:
        raise _FitFailedError
    return _polish(constrained, point, values)


def _polish(constrained: Constrained, point: Point, values: Array) -> Point:
    """Solve more precisely. Unlike an objective, the root has an error as large as its fit's."""
    theta, _ = constrained.step_towards(point, values)
    if better := constrained.solve(theta, _TOL) or constrained.solve(point.theta):
        return better
    raise _FitFailedError
