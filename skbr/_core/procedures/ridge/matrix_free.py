"""Fit a ridge without bias reduction from products with the Hessian, which is never formed."""

from __future__ import annotations

import math
import weakref
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.sparse.linalg import LinearOperator, cg

from skbr._core.arrays import Array, dense_if_small
from skbr._core.design.rows import Block, Rows
from skbr._core.design.structure import Structure
from skbr._core.families.family import Fitted
from skbr._core.procedures.estimation import Progress
from skbr._core.procedures.ridge.moments import Moments, unusual_scale
from skbr._core.solver.steps import Stop

# Roughly a fitted row's information on a logit, used to scale the parameters. A low guess gives
# similar curvatures to the directions that only the ridge determines, which speeds up conjugate
# gradients.
_TYPICAL_INFORMATION = 0.02
# A ridge on the intercepts, which keeps that of an empty category finite.
_INTERCEPT_RIDGE = 1e-8
# With a shorter gradient than this, gains in the objective are lost in rounding. So the
# trust-region method stops there, and plain Newton steps finish the fit.
_TRUST_REGION_TOL = 1e-3
# Conjugate gradients that stop early underestimate the length of a step. So they leave at most this
# residual, or a small share of the gradient, however loose the user's tolerance is.
_LARGEST_RESIDUAL = 1e-7


class Maximum(NamedTuple):
    """The result of `maximise`, with its fields in the order of those of `Estimate`."""

    params: Array
    log_likelihood: float
    objective: float
    stop: Stop
    n_iter: int
    step_size: float  # The length of the next step, in standard errors.


class PenalisedLikelihood:
    """The linear maps of a ridge-penalised likelihood, in the optimiser's parameters `theta`.

    Those belong to centred features, are scaled to have similar curvatures, and leave out any tied
    parameters.
    """

    def __init__(self, structure: Structure, rows: Rows[Block], moments: Moments) -> None:
        assert structure.penalty is not None
        self.structure, self.rows, self._moments = structure, rows, moments
        self._is_own = ~structure.is_tied
        n_intercepts = int(structure.has_intercept)
        self._penalty = structure.penalty
        if not moments.totals.all():
            self._penalty = self._penalty.with_others(_INTERCEPT_RIDGE)
        variances = np.pad(_TYPICAL_INFORMATION * moments.variances, (n_intercepts, 0))
        variances[:n_intercepts] = 0.1
        information = moments.totals.sum() * variances[structure.column_of_param]
        self._scales = (information + self._penalty.strength_of_param)[self._is_own] ** -0.5
        # Parallel slopes alone take one product with X, not one for each logit.
        self._n_products = 1 if structure.parallel.all() else structure.n_logits
        self._mixing = structure.sign * structure.coding
        if self._n_products == 1:
            self._mixing = self._mixing.sum(axis=1, keepdims=True)
        self.pairs = tuple(map(dense_if_small, structure.family.pairs))

    @cached_property
    def unit_length(self) -> float:
        """How many times longer steps and gradients in theta are than with weights of about 1."""
        total, n_rows = self.rows.reduce(lambda b: (b.totals.sum(), np.count_nonzero(b.totals)))
        return math.sqrt(unusual_scale(total / n_rows)) if n_rows else 1.0

    def params_at(self, theta: Array) -> Array:
        """Convert theta to the model's parameters."""
        return self.structure.join(*self._split(theta))

    def theta_at(self, params: Array) -> Array:
        """Convert the model's parameters to theta."""
        structure = self.structure
        intercepts, slopes = structure.split(params)
        intercepts = intercepts + structure.sign * slopes.dot(self._moments.means)
        return structure.join(intercepts, slopes)[self._is_own] / self._scales

    def start(self) -> Array:
        """Return the theta with slopes of 0, and intercepts that fit the observed frequencies."""
        structure, totals = self.structure, self._moments.totals
        theta = np.zeros(len(self._scales))
        if structure.has_intercept:
            totals = totals + 1e-3 * totals.sum()
            coding = structure.coding[:, self._is_own[: structure.n_logits]]
            predictors = structure.family.predictors_for(totals / totals.sum())
            theta[: len(coding)] = np.linalg.solve(coding, predictors)
        return theta / self._scales

    def linear(self, theta: Array) -> Callable[[Block], Array]:
        """Return the function that gives a block's predictors, without its offset."""
        intercepts, slopes = self._split(theta)
        constant, mixing = self.structure.coding.dot(intercepts)[:, None], self._mixing
        slopes = np.ascontiguousarray(slopes[: self._n_products].T)
        return lambda block: mixing.dot((block.features @ slopes).T) + constant

    def predictors(self, theta: Array) -> Callable[[Block], Array]:
        """Return the function that gives a block's predictors, with its offset."""
        linear = self.linear(theta)
        return lambda b: linear(b) if b.offset is None else linear(b) + b.offset

    def to_gradient(self, residuals: Rows[tuple[Block, Array]]) -> Array:
        """Turn each block's gradients in its predictors into the total gradient in theta."""
        structure, mixing = self.structure, self._mixing

        def project(rows: tuple[Block, Array]) -> tuple[Array, Array]:
            block, values = rows
            return values.sum(axis=1), mixing.T.dot(values) @ block.features

        sums, slopes = residuals.reduce(project)
        slopes -= np.outer(sums.dot(mixing), self._moments.means)
        gradient = np.zeros(structure.n_params)
        slots = structure.slots[: len(slopes), int(structure.has_intercept) :]
        gradient += np.bincount(slots.ravel(), slopes.ravel(), len(gradient))
        if structure.has_intercept:
            gradient[: structure.n_logits] = sums.dot(structure.coding)
        return self._to_theta(gradient)

    def penalty_gradient(self, theta: Array) -> Array:
        """Return the gradient of the penalty."""
        return self._to_theta(self._penalty.gradient(self._centred(theta)))

    def _centred(self, theta: Array) -> Array:
        return (theta * self._scales).take(self.structure.free_of_param)

    def _to_theta(self, gradient: Array) -> Array:
        return np.bincount(self.structure.free_of_param, gradient) * self._scales

    def _split(self, theta: Array) -> tuple[Array, Array]:
        intercepts, slopes = self.structure.split(self._centred(theta))
        return intercepts - self.structure.sign * slopes.dot(self._moments.means), slopes


class _Evaluation:
    """Minus the penalised likelihood at one theta, with its derivatives."""

    def __init__(self, penalised: PenalisedLikelihood, theta: Array) -> None:
        self.theta, self._penalised = theta.copy(), penalised
        predictors, family = penalised.predictors(theta), penalised.structure.family
        self._fitted: Rows[tuple[Block, Fitted]] = penalised.rows.map(
            lambda block: (block, family.fit(predictors(block), block.counts, block.totals))
        )
        self._penalty_gradient = penalised.penalty_gradient(theta)
        self.log_likelihood = self._fitted.reduce(lambda rows: rows[1].log_likelihood)
        loss = self._penalty_gradient.dot(theta) / 2 - self.log_likelihood
        self.loss = float(loss) if math.isfinite(loss) else math.inf

    @cached_property
    def gradient(self) -> Array:
        scores = self._fitted.map(lambda rows: (rows[0], rows[1].score()))
        return self._penalty_gradient - self._penalised.to_gradient(scores)

    @cached_property
    def _curvatures(self) -> Rows[tuple[Block, Array]]:
        return self._fitted.map(lambda rows: (rows[0], rows[1].curvature() / 2))

    def hessian_times(self, direction: Array) -> Array:
        """Return the product of the loss's Hessian with a vector."""
        penalised = self._penalised
        linear, (u, v) = penalised.linear(direction), penalised.pairs

        def apply_curvature(rows: tuple[Block, Array]) -> tuple[Block, Array]:
            block, halves = rows
            changes = linear(block)
            return block, u.T @ (halves * (v @ changes)) + v.T @ (halves * (u @ changes))

        product = penalised.to_gradient(
            self._curvatures.map(apply_curvature)
        ) + penalised.penalty_gradient(direction)
        if not np.isfinite(product).all():  # SciPy's conjugate gradients would never end.
            raise ValueError("The fit overflowed. Look for extreme features, weights or offsets.")
        return product


def maximise(
    penalised: PenalisedLikelihood,
    start: Array | None,
    tol: float,
    max_iter: int,
    report: Progress | None = None,
    is_rough: bool = False,
) -> Maximum:
    """Maximise by SciPy's trust-region Newton method.

    It starts from the parameters `start`, if they fit better than intercepts alone. `tol` bounds
    the next step in standard errors. If `is_rough`, it only bounds the length of the gradient. That
    is quicker, but with correlated features the step can be many times longer.
    """
    starts = [penalised.start()] + ([] if start is None else [penalised.theta_at(start)])
    last = min((_Evaluation(penalised, theta) for theta in starts), key=lambda each: each.loss)
    # Offsets that differ between the logits can put thresholds out of order. If so, spread the
    # intercepts further apart.
    for _ in range(12):
        if last.loss == math.inf:
            last = _Evaluation(penalised, 2 * last.theta)

    def at(theta: Array) -> _Evaluation:
        nonlocal last
        if not np.array_equal(theta, last.theta):
            last = _Evaluation(penalised, theta)
        return last

    def show(theta: Array) -> None:
        if report:
            report("ridge", at(theta).log_likelihood, float(np.linalg.norm(at(theta).gradient)))

    # Older SciPy leaves its functions in a reference cycle, which must not keep the rows alive.
    weak_at, unit = weakref.proxy(at), penalised.unit_length
    shortest = _TRUST_REGION_TOL * unit
    found = minimize(
        lambda theta: weak_at(theta).loss,
        last.theta,
        jac=lambda theta: weak_at(theta).gradient,
        hessp=lambda theta, direction: weak_at(theta).hessian_times(direction),
        method="trust-ncg",
        callback=show,
        options={
            "gtol": max(tol * is_rough, shortest),
            "maxiter": max_iter,
            "initial_trust_radius": 100 * unit,
            "max_trust_radius": 1000 * unit,
        },
    )
    point, n_iter = at(found.x), found.nit
    step_size = float(np.linalg.norm(point.gradient))
    if is_rough:
        tol = max(tol, shortest)
    elif step_size <= max(100 * shortest, tol):
        point, n_iter, step_size = _polish(penalised, point, n_iter, tol, max_iter)
    stop = Stop.CONVERGED
    if not step_size <= tol:
        stop = Stop.MAX_ITER if n_iter >= max_iter else Stop.STALLED
    params = penalised.params_at(point.theta)
    return Maximum(params, point.log_likelihood, -point.loss, stop, max(n_iter, 1), step_size)


def _polish(
    penalised: PenalisedLikelihood, point: _Evaluation, n_iter: int, tol: float, max_iter: int
) -> tuple[_Evaluation, int, float]:
    """Take Newton steps for as long as they shrink, without comparing objectives.

    Returns the last point, the count of iterations, and the size of the next step in standard
    errors.
    """
    previous, shape = math.inf, (len(point.theta),) * 2
    while True:
        hessian = LinearOperator(shape, point.hessian_times, dtype=np.float64)
        length = np.linalg.norm(point.gradient)
        # A step that will not be taken is needed only for its size.
        enough = min(max(min(tol / 30, _LARGEST_RESIDUAL), 1e-4 * length), length / 4)
        step = cg(hessian, -point.gradient, atol=enough, maxiter=2000)[0]
        step_size = math.sqrt(abs(step.dot(point.gradient)))
        if not tol < step_size < previous or n_iter >= max_iter:
            return point, n_iter, step_size
        if (trial := _Evaluation(penalised, point.theta + step)).loss == math.inf:
            return point, n_iter, step_size
        point, n_iter, previous = trial, n_iter + 1, step_size
