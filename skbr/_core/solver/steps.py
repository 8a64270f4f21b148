"""The solver for equations of the form ``score + adjustment = 0``.

It is Fisher scoring with quasi-Newton corrections. Under a canonical link the information is minus
the Jacobian of the score, so only the adjustment's Jacobian is unknown. Under any other link the
information is a first guess. Cheap secant (BFGS or Broyden) steps learn the rest as they go. Where
they fail or are slow, implicit steps take over, which measure the Jacobian by finite differences.
Both work in *standardised* coordinates, in which the information is the identity.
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
# The implicit steps give up once the standardised residual has grown by this factor.
_DIVERGENCE_RATIO = 1e3
# The least curvature that a secant step may learn, as a share of the information.
_LEAST_CURVATURE = 0.05


class Stop(Enum):
    """Why the solver stopped."""

    CONVERGED = auto()
    MAX_ITER = auto()
    STALLED = auto()  # No step made any progress.
    ILL_CONDITIONED = auto()  # The caller should change the basis, and then go on.


class Solution(NamedTuple):
    """The solver's result. Its point solves the equations only if `stop` says that it converged."""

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
    """Solve the equations from `start`, or else return the best point that was reached.

    Parameters
    ----------
    system : callable
        Evaluates the equations. Any `Equations` will do.
    start : Point
        The equations at the starting values.
    tol : float
        The longest remaining step that counts as convergence, in standard errors.
    max_iter : int
        The most steps to take.
    report : callable, default=None
        Is called with the point after each step.
    can_recondition : bool, default=False
        Whether to stop at the first ill-conditioned point, for the caller to find a better basis.
    """
    # `best` has the highest objective if there is one, and `closest` the smallest residual.
    best, closest, n_iter = start, start, 0
    # The step size at the last clear improvement, and the iteration at which that happened.
    least, least_at = start.step_size, 0
    # An implicit step costs an evaluation for each axis of its Krylov subspace, and large models
    # need many axes. So they get more secant steps, as far as that leaves enough of `max_iter`.
    n_secant = min(len(start.theta) // 3, _MOST_SECANT_STEPS, max_iter - _SECANT_STEPS)
    points = steps(system, start, max(n_secant, _SECANT_STEPS))
    while not best.solves(tol):
        if n_iter >= max_iter:
            return Solution(best, Stop.MAX_ITER, n_iter)
        is_slow = n_iter > least_at + _SECANT_STEPS
        is_rounding = is_slow and (least < 1e-6 or best.is_ill_conditioned)
        point = None if is_rounding else best.finished(tol) or next(points, None)
        if point is None:
            # If the objectives differ only by rounding error, prefer the smaller residual.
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
    """Yield the points after up to `n_secant` secant steps, and then after implicit steps.

    This ends only when no step can be found, so the caller must test for convergence.
    """
    # Estimates the inverse of minus the standardised Jacobian. None stands for the identity, which
    # gives a plain scoring step.
    inverse = None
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
    """Halve a step along a standardised direction until it is acceptable, or return None."""
    step = direction.dot(point.covariance_factor)
    length = math.sqrt(step.dot(step))
    if length > 4:  # Where the information vanishes, a step can be absurdly long.
        step *= min(1, max(4, math.sqrt(point.theta.dot(point.theta))) / length)
    if not point.has_objective:
        # Without an objective, a shorter step need not be any better. So try the full step alone,
        # and accept it only if the residual clearly shrinks.
        trial = system(point.theta + step)
        return trial if trial and trial.step_size < 0.9 * point.step_size else None
    for attempt in range(tries):
        trial = system(point.theta + step)
        # A step can raise the objective, yet overshoot to where the information vanishes, from
        # where the way back is slow. So the first attempts must not enlarge the residual much.
        largest = 1.2 * point.step_size + 1 if attempt < 3 else math.inf
        if trial and _is_acceptable_ascent(point, trial, step) and trial.step_size < largest:
            return trial
        step /= 2
    return None


def _is_acceptable_ascent(point: Point, trial: Point, step: Array) -> bool:
    """Tell whether a step raises the objective enough, by Armijo's condition."""
    gain = trial.objective - point.objective
    if abs(gain) > 1e-7 + 1e-11 * abs(point.objective):
        return gain >= 1e-4 * step.dot(point.residual)
    # So small a gain may be rounding error. Judge by the slope along the step, which is accurate.
    return step.dot(trial.residual) > -0.9 * step.dot(point.residual)


def _secant_update(inverse: Array | None, point: Point, trial: Point) -> Array | None:
    """Update the inverse Jacobian after a step from `point` to `trial`.

    The formula is BFGS if there is an objective, since the Jacobian is then symmetric, and
    otherwise Broyden's. The result is None if the information is already the exact Jacobian.
    """
    if point.is_canonical and point.adjustment is None:
        return None
    score_change = trial.information.dot(trial.theta - point.theta)
    step = trial.covariance_factor.dot(score_change)
    change = trial.covariance_factor.dot(_residual_decrease(point, trial, score_change))
    if inverse is None:
        # The curvature along the first step is the best guess for the other directions too.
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
    """Return the residual at `point` less that at `trial`.

    Under a canonical link, the score's part is replaced by `score_change`, which is the information
    times the step. The Jacobian of the score is then known, so only the adjustment's is estimated.
    """
    if not point.is_canonical:
        return point.residual - trial.residual
    if point.adjustment is None or trial.adjustment is None:
        return score_change
    return score_change + point.adjustment - trial.adjustment


def _implicit_steps(system: System, point: Point) -> Iterator[Point]:
    """Follow the path of infinitely short scoring steps, by the implicit Euler method.

    This is pseudo-transient continuation. Unlike a descent on the residual's length, it does not
    stop at local minima of that length which are not solutions. As the damping fades it becomes
    Newton's method.
    """
    damping, divergent_size = min(point.step_size, 1), _DIVERGENCE_RATIO * (1 + point.step_size)
    while 0 < point.step_size < divergent_size:
        if (estimated := _estimate_jacobian(system, point, damping)) is None:
            return
        axes, jacobian = estimated
        identity = np.eye(len(axes))
        # Along a negative eigenvalue, less damping than this would reverse the step.
        least = max(0, -1.5 * np.linalg.eigvals(jacobian).real.min())
        for _ in range(30):
            shift = least + damping
            direction = np.linalg.lstsq(jacobian + shift * identity, identity[0], rcond=None)[0]
            direction = point.step_size * direction.dot(axes)
            step = direction.dot(point.covariance_factor)
            if trial := system(point.theta + step):
                # How far the trial is from solving the implicit Euler equation.
                error = np.linalg.norm(
                    point.covariance_factor.dot(trial.residual) - shift * direction
                )
                error /= point.step_size
                if point.has_objective:
                    is_accepted = _is_acceptable_ascent(point, trial, step)
                else:
                    is_accepted = bool(error < 0.5)
                if is_accepted:
                    break
            damping = max(4 * damping, 0.01)
        else:
            return
        if error < 0.2 or point.has_objective:
            damping /= 4
        yield (point := trial)


def _estimate_jacobian(system: System, point: Point, damping: float) -> tuple[Array, Array] | None:
    """Measure minus the standardised Jacobian on a Krylov subspace, by Arnoldi's method.

    Returns orthonormal axes of shape (n_axes, n_params), of which the first is along the residual,
    and the Jacobian in those axes, of shape (n_axes, n_axes). Axes are added until the damped
    Newton step is accurate to 1%. The result is None if an evaluation fails.
    """
    most = min(len(point.theta), _MOST_KRYLOV_AXES)
    axes, jacobian = np.zeros((most + 1, len(point.theta))), np.zeros((most + 1, most))
    axes[0] = point.standardised / point.step_size
    for n_axes in range(1, most + 1):
        step = axes[n_axes - 1].dot(point.covariance_factor)
        # The finite difference must be small, both in standard errors and relative to theta, but
        # not so small that it is lost in the rounding of theta.
        length = 1e-6 / max(1, math.sqrt(step.dot(step) / (1 + point.theta.dot(point.theta))))
        near = system(point.theta + length * step)
        if near is None:
            return None
        decrease = _residual_decrease(point, near, point.information.dot(length * step))
        image = point.covariance_factor.dot(decrease) / length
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
