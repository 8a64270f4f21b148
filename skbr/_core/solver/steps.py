"""The solver for equations of the form ``score + adjustment = 0``.

The information comes with every evaluation. Under a canonical link it is minus the Jacobian of
the score, so only that of the adjustment is unknown; under any other it is a first guess. Cheap
secant steps learn the rest as they go. Where they fail or crawl, implicit steps take over, which
measure it. Both work in *standardised* coordinates, in which the information is the identity.
"""

import math
from collections.abc import Callable, Iterator
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from skbr._core.arrays import Array
from skbr._core.solver.point import Point, System

_SECANT_STEPS, _MOST_SECANT_STEPS = 40, 160
_MOST_KRYLOV_AXES = 40
_DIVERGENCE_RATIO = 1e3
# The least curvature that a secant step may learn, as a share of the information.
_LEAST_CURVATURE = 0.05


class Stop(Enum):
    CONVERGED = auto()
    MAX_ITER = auto()
    STALLED = auto()
    ILL_CONDITIONED = auto()


class Solution(NamedTuple):
    point: Point
    stop: Stop
    n_iter: int


def solve(
    system: System,
    start: Point,
    tol: float,
    max_iter: int,
    report: Callable[[Point], None] | None = None,
    can_recondition: bool = False,
) -> Solution:
    """Find a root, or else return the best point that was reached.

    If the caller can find a better basis, stop as soon as one is needed.
    """
    best, closest, n_iter = start, start, 0
    least, least_at = start.step_size, 0
    # An implicit step takes an evaluation for each axis that it probes, and large models need many.
    # So those get more secant steps, as far as that leaves enough of `max_iter`.
    n_secant = min(len(start.theta) // 3, _MOST_SECANT_STEPS, max_iter - _SECANT_STEPS)
    points = steps(system, start, max(n_secant, _SECANT_STEPS))
    while not best.solves(tol):
        if n_iter >= max_iter:
            return Solution(best, Stop.MAX_ITER, n_iter)
        is_slow = n_iter > least_at + _SECANT_STEPS
        is_rounding = is_slow and (least < 1e-6 or best.is_ill_conditioned)
        point = None if is_rounding else best.finished(tol) or next(points, None)
        if point is None:
            # Where the objective has no digits left to tell points apart, the residual does.
            is_as_high = closest.objective >= best.objective - 1e-11 * (1 + abs(best.objective))
            return Solution(closest if is_as_high else best, Stop.STALLED, n_iter)
        n_iter += 1
        if report:
            report(point)
        if can_recondition and point.is_ill_conditioned:
            return Solution(point, Stop.ILL_CONDITIONED, n_iter)
        if point.has_objective or point.step_size < best.step_size:
            best = point
        if point.step_size < closest.step_size:
            closest = point
        if point.step_size < 0.9 * least:
            least, least_at = point.step_size, n_iter
    return Solution(best, Stop.CONVERGED, n_iter)


def steps(system: System, point: Point, n_secant: int = _SECANT_STEPS) -> Iterator[Point]:
    """Yield points on the way to a root, until no step can be found."""
    inverse = None  # Of minus the standardised Jacobian. None is the identity.
    for _ in range(n_secant):
        trial = None
        if inverse is not None:
            trial = _line_search(system, point, inverse.dot(point.standardised), tries=4)
        if trial is None:
            inverse = None
            trial = _line_search(system, point, point.standardised, tries=30)
        if trial is None:
            break
        yield trial
        inverse, point = _secant_update(inverse, point, trial), trial
    yield from _implicit_steps(system, point)


def _line_search(system: System, point: Point, direction: Array, tries: int) -> Point | None:
    step = direction.dot(point.covariance_factor)
    length = math.sqrt(step.dot(step))
    if length > 4:  # Where the information vanishes, a step can be absurdly long.
        step *= min(1, max(4, math.sqrt(point.theta.dot(point.theta))) / length)
    if not point.has_objective:
        # With nothing to climb, a short step proves nothing: only clear progress counts.
        trial = system(point.theta + step)
        return trial if trial and trial.step_size < 0.9 * point.step_size else None
    for attempt in range(tries):
        trial = system(point.theta + step)
        # A step can climb, yet overshoot to where the information vanishes. The way back is slow.
        largest = 1.2 * point.step_size + 1 if attempt < 3 else math.inf
        if trial and _is_acceptable_ascent(point, trial, step) and trial.step_size < largest:
            return trial
        step /= 2
    return None


def _is_acceptable_ascent(point: Point, trial: Point, step: Array) -> bool:
    gain = trial.objective - point.objective
    if abs(gain) > 1e-7 + 1e-11 * abs(point.objective):
        return gain >= 1e-4 * step.dot(point.residual)
    # The gain may be lost in rounding, but the slope along the step still has its digits.
    return step.dot(trial.residual) > -0.9 * step.dot(point.residual)


def _secant_update(inverse: Array | None, point: Point, trial: Point) -> Array | None:
    """Apply the BFGS formula if the Jacobian is symmetric, and else Broyden's."""
    if point.is_canonical and point.adjustment is None:
        return None
    score_change = trial.information.dot(trial.theta - point.theta)
    step = trial.covariance_factor.dot(score_change)
    change = trial.covariance_factor.dot(_residual_decrease(point, trial, score_change))
    if inverse is None:
        # What holds along the first step is the best guess for the other directions too.
        inverse = np.eye(len(step)) * min(max(step.dot(change) / change.dot(change), 0.7), 1)
    if not point.has_objective:
        row = step.dot(inverse)
        return inverse + (step - inverse.dot(change))[:, None] * (row / row.dot(change))

    curvature, least = step.dot(change), _LEAST_CURVATURE * step.dot(step)
    if curvature < least:  # The objective is not concave here: keep the matrix definite.
        change += step * (_LEAST_CURVATURE * (least - curvature) / least)
        curvature = least
    image = inverse.dot(change)
    half = step * (0.5 + 0.5 * change.dot(image) / curvature) - image
    update = half[:, None] * (step / curvature)
    return inverse + update + update.T


def _residual_decrease(point: Point, trial: Point, score_change: Array) -> Array:
    """Return the fall in the residual, with the score's part linearised if that is exact."""
    if not point.is_canonical:
        return point.residual - trial.residual
    if point.adjustment is None or trial.adjustment is None:
        return score_change
    return score_change + point.adjustment - trial.adjustment


def _implicit_steps(system: System, point: Point) -> Iterator[Point]:
    """Follow the path of infinitely short scoring steps, by the implicit Euler method.

    This is pseudo-transient continuation. Unlike a descent on the residual's size, it does not
    stop in hollows that hold no root. As the damping fades it becomes Newton's method.
    """
    damping, divergent_size = min(point.step_size, 1), _DIVERGENCE_RATIO * (1 + point.step_size)
    while 0 < point.step_size < divergent_size and (
        estimated := _estimate_jacobian(system, point, damping)
    ):
        axes, jacobian = estimated
        identity = np.eye(len(axes))
        # Less damping than this would step against the path where its neighbours leave it.
        least = max(0, -1.5 * np.linalg.eigvals(jacobian).real.min())
        for _ in range(30):
            shift = least + damping
            direction = np.linalg.lstsq(jacobian + shift * identity, identity[0], rcond=None)[0]
            direction = point.step_size * direction.dot(axes)
            step = direction.dot(point.covariance_factor)
            if trial := system(point.theta + step):
                error = np.linalg.norm(
                    point.covariance_factor.dot(trial.residual) - shift * direction
                )
                error /= point.step_size
                if (
                    _is_acceptable_ascent(point, trial, step)
                    if point.has_objective
                    else error < 0.5
                ):
                    break
            damping = max(4 * damping, 0.01)
        else:
            return
        if error < 0.2 or point.has_objective:
            damping /= 4
        yield (point := trial)


def _estimate_jacobian(system: System, point: Point, damping: float) -> tuple[Array, Array] | None:
    """Measure minus the standardised Jacobian on a Krylov subspace, by Arnoldi's method.

    Returns orthonormal axes, of which the first is along the residual, and the matrix on them.
    """
    most = min(len(point.theta), _MOST_KRYLOV_AXES)
    axes, jacobian = np.zeros((most + 1, len(point.theta))), np.zeros((most + 1, most))
    axes[0] = point.standardised / point.step_size
    for n_axes in range(1, most + 1):
        step = axes[n_axes - 1].dot(point.covariance_factor)
        # Short in standard errors and beside theta, yet not lost in the rounding of theta.
        length = 1e-6 / max(1, math.sqrt(step.dot(step) / (1 + point.theta.dot(point.theta))))
        near = system(point.theta + length * step)
        if near is None:
            return None
        image = (
            point.covariance_factor.dot(
                _residual_decrease(point, near, point.information.dot(length * step))
            )
            / length
        )
        for _ in range(2):  # The second round restores the orthogonality lost to rounding.
            coordinates = axes.dot(image)
            image -= coordinates.dot(axes)
            jacobian[:, n_axes - 1] += coordinates
        jacobian[n_axes, n_axes - 1] = remainder = math.sqrt(image.dot(image))
        identity = np.eye(n_axes)
        damped = jacobian[:n_axes, :n_axes] + damping * identity
        if remainder * abs(np.linalg.lstsq(damped, identity[0], rcond=None)[0][-1]) < 0.01:
            break
        axes[n_axes] = image / remainder
    return axes[:n_axes], jacobian[:n_axes, :n_axes]
