"""Which equations each method solves, in which order, and what comes out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.basis import Basis
from skbr._core.design.structure import Structure
from skbr._core.families.family import Family
from skbr._core.procedures.constrained import Constrained
from skbr._core.procedures.corrections import CORRECTIONS
from skbr._core.procedures.equations import has_objective
from skbr._core.procedures.local_maxima.multistart import Multistart
from skbr._core.procedures.local_maxima.uphill import start_for_higher_maximum
from skbr._core.procedures.problem import Problem
from skbr._core.procedures.separation import Separation, UndecidedError, find_separation
from skbr._core.procedures.starting_values import find_start, neutral_start
from skbr._core.solver.point import Point
from skbr._core.solver.steps import Stop, solve
from skbr._core.threads import borrowing

# The information is a dense matrix, with this many rows at most.
MOST_PARAMS = 5000
# Where no maximum likelihood estimate exists, the fit to a likelihood changed by this much takes
# its place.
_SEPARATION_PERTURBATION = 1e-6
# Newton's method that has not converged after this many steps hints at separation.
_STEPS_BEFORE_SEPARATION_CHECK = 12
_STEPS_FOR_ANOTHER_SOLUTION = 40
_MOST_BASES = 6
# The factorisations of more need BLAS's threads between the passes over the rows.
_MOST_UNTHREADED_PARAMS = 1000

# Takes the stage, its log-likelihood, and its next step in standard errors.
Progress = Callable[[str, float, float], None]


@dataclass(frozen=True)
class Method:
    """The equations to solve, and how hard to try."""

    name: str  # "mean", "median", "jeffreys" or "none"
    power: float
    tol: float
    max_iter: int
    correction: str | None = None
    report: Progress | None = None

    def has_objective(self, family: Family) -> bool:
        return has_objective(family, self.name)


class Solved(NamedTuple):
    """Where a stage ended. Its problem has the basis of the point, which may be a new one."""

    problem: Problem
    point: Point
    stop: Stop

    @property
    def params(self) -> Array:
        return self.problem.basis.to_params.dot(self.point.theta)

    @property
    def covariance_factor(self) -> Array:
        """A factor of the covariance of the parameters, which is ``root.T @ root``."""
        return self.point.covariance_factor.dot(self.problem.basis.to_params.T)

    def distance(self, problem: Problem, theta: Array) -> float:
        """Return how many standard errors away a point in the basis of `problem` is."""
        gap = self.problem.convert_theta(theta, problem) - self.point.theta
        return float(np.sqrt(np.abs(gap.dot(self.point.information).dot(gap))))


@dataclass(frozen=True)
class Estimate:
    """A fit in the model's own parameters."""

    structure: Structure
    params: Array
    log_likelihood: float
    objective: float  # NaN if there is none.
    stop: Stop
    n_iter: int
    step_size: float  # Of the next scoring step, in standard errors.
    # A ridge on wide data has neither of these.
    solved: Solved | None = None
    covariance_factor: Array | None = None
    separation: Separation | None = None
    undecided: str | None = None  # Why it is not known whether the data are separated.
    median_loss: float = 0.0  # The log-likelihood given up between the mean and the median fit.
    has_lower_better_fit: bool = False  # Whether a lower maximum fits the data better.
    is_ridge_forced: bool = False  # Whether it was chosen because a weaker one has no fit.

    @property
    def basis(self) -> Basis | None:
        return self.solved.problem.basis if self.solved else None

    @property
    def is_aliased(self) -> Array:
        return self.basis.is_aliased if self.basis else np.zeros(len(self.params), dtype=bool)


def estimate(problem: Problem, method: Method, warm: Array | None = None) -> Estimate:
    """Fit the model, from the parameters `warm` if they are of any use."""
    n_parts = len(problem.rows.parts) * (problem.basis.layout.n_params <= _MOST_UNTHREADED_PARAMS)
    # A trial step may overflow, and is then refused.
    with np.errstate(all="ignore"), borrowing(n_parts):
        if warm is not None:
            near, point = problem.evaluated(problem.basis.from_params.dot(warm))
            by_chance = -problem.total * np.log(problem.basis.structure.family.n_categories)
            if point and point.log_likelihood > by_chance:
                result = _Run(method).estimate(near, point.theta, is_warm=True)
                if result.stop is not Stop.STALLED:
                    return result
        return _Run(method).estimate(problem, _start(problem, method), is_warm=False)


def solve_afresh(problem: Problem, method: Method) -> Solved:
    """Solve the method's equations, without any probability correction."""
    with np.errstate(all="ignore"):
        return _Run(method).stages(problem, _start(problem, method), is_warm=False)


def _start(problem: Problem, method: Method) -> Array:
    return find_start(problem, method.power, "jeffreys" if method.name == "jeffreys" else "mean")


class _Run:
    """Stages of solving that share one allowance of iterations."""

    def __init__(self, method: Method) -> None:
        self.method = method
        self.n_iter = 0
        self.separation: Separation | None = None
        self.undecided: str | None = None
        self.median_loss = 0.0
        self.has_lower_better_fit = False

    def stages(self, problem: Problem, theta: Array, is_warm: bool) -> Solved:
        if self.method.name == "none":
            return self._maximum_likelihood(problem, theta)
        if self.method.name == "jeffreys":
            return self._maximise(problem, theta)
        if self.method.name == "mean":
            return self._mean(problem, theta)
        return self._median(problem, theta, is_warm)

    def estimate(self, problem: Problem, theta: Array, is_warm: bool) -> Estimate:
        method, solved = self.method, self.stages(problem, theta, is_warm)
        objective, factor = (
            solved.problem.comparable_objective(solved.point, method.power),
            solved.covariance_factor,
        )
        if method.correction and solved.stop is Stop.CONVERGED:
            (solved, factor), objective = self._correct(method.correction, solved), np.nan
        return Estimate(
            solved.problem.basis.structure,
            solved.params,
            solved.point.log_likelihood,
            float(objective),
            solved.stop,
            max(self.n_iter, 1),
            solved.point.step_size,
            solved,
            factor,
            self.separation,
            self.undecided,
            self.median_loss,
            self.has_lower_better_fit,
        )

    def solve(
        self,
        stage: str,
        problem: Problem,
        theta: Array,
        adjustment: str | None = None,
        tol: float = 0,
        max_iter: float = np.inf,
        most_bases: int = _MOST_BASES,
    ) -> Solved:
        """Solve to the looser of `tol` and the method's tolerance."""
        method, last = self.method, min(self.n_iter + max_iter, self.method.max_iter)

        def report(point: Point) -> None:
            if method.report:
                method.report(stage, point.log_likelihood, point.step_size)

        for bases_left in reversed(range(most_bases)):
            equations = problem.likelihood
            if adjustment:
                equations = equations.adjusted(method.power, adjustment)
            start = equations(theta) or equations(neutral_start(problem, problem.likelihood))
            if start is None:
                raise ValueError(
                    "The information matrix is singular even at the start of the fit. Look for "
                    "offsets in the hundreds, or sample weights that differ by a factor of 1e15."
                )
            allowance, can_recondition = int(last - self.n_iter), bases_left > 0
            point, stop, n_iter = solve(
                equations, start, max(tol, method.tol), allowance, report, can_recondition
            )
            self.n_iter += n_iter
            if stop is not Stop.ILL_CONDITIONED:
                break
            problem, theta = problem.reconditioned(point.theta)
        return Solved(problem, point, stop)

    def _maximise(self, problem: Problem, theta: Array, tol: float = 0) -> Solved:
        """Climb the penalised likelihood, and any higher maximum that comes into sight."""
        power = self.method.power
        best = self.solve("penalised likelihood", problem, theta, "jeffreys", tol)
        while best.stop is Stop.CONVERGED and (
            start := start_for_higher_maximum(best.problem, power, best.point)
        ):
            other = self.solve("another maximum", *start, "jeffreys", tol)
            gain = other.problem.comparable_objective(
                other.point, power
            ) - best.problem.comparable_objective(best.point, power)
            if gain < max(tol, 1e-6):
                self.has_lower_better_fit = (
                    other.point.log_likelihood > best.point.log_likelihood + 0.1
                )
                break
            best = other
        if best.stop is not Stop.CONVERGED or best.point.is_canonical:
            return best
        # Under other links, about one small data set in seventy has a higher maximum out of sight.
        equations = best.problem.likelihood.adjusted(power)
        highest = Multistart(equations, best.point).highest(Constrained(equations), best.point)
        if highest is best.point:
            return best
        return self.solve("another maximum", best.problem, highest.theta, "jeffreys", tol)

    def _mean(self, problem: Problem, theta: Array, tol: float = 0) -> Solved:
        if has_objective(problem.basis.structure.family, "mean"):
            return self._maximise(problem, theta, tol)
        # No objective ranks several roots. The first stands unless its errors would rule out one
        # that fits the data better.
        power, best = self.method.power, self.solve("mean", problem, theta, "mean", tol)
        while best.stop is Stop.CONVERGED and (
            start := start_for_higher_maximum(best.problem, power, best.point)
        ):
            if best.distance(*start) < 1:  # That start would only lead back.
                break
            other = self.solve("another solution", *start, "mean", tol, _STEPS_FOR_ANOTHER_SOLUTION)
            gain = other.point.log_likelihood - best.point.log_likelihood
            is_near = best.distance(other.problem, other.point.theta) < 4
            if other.stop is not Stop.CONVERGED or gain < 0 or is_near:
                break
            best = other
        return best

    def _median(self, problem: Problem, theta: Array, is_warm: bool) -> Solved:
        first = self._evaluate(problem, theta) if is_warm else self._mean(problem, theta, tol=0.05)
        solved = self.solve("median", first.problem, first.point.theta, "median")
        self.median_loss = first.point.log_likelihood - solved.point.log_likelihood
        return solved

    def _maximum_likelihood(self, problem: Problem, theta: Array) -> Solved:
        # Separation also spoils the condition, so the basis stays until it has been ruled out.
        solved = self.solve(
            "likelihood", problem, theta, None, 0, _STEPS_BEFORE_SEPARATION_CHECK, 1
        )
        try:
            self.separation = find_separation(problem, solved.point.theta)
        except UndecidedError as error:
            self.undecided = str(error)
        if self.separation or self.undecided:
            bounded = self.solve(
                "bounded likelihood", problem.bounded(_SEPARATION_PERTURBATION), theta
            )
            real = replace(bounded.problem, smoothing=0.0)
            return self._on_real_data(bounded, real, bounded.point.theta)
        if solved.stop is Stop.CONVERGED and not solved.point.is_ill_conditioned:
            return solved
        problem, point = problem.evaluated(solved.point.theta)
        solved = self.solve("likelihood", problem, (point or solved.point).theta)
        # A finite maximum can be so flat that rounding hides where on it the top lies.
        is_flat = solved.stop is Stop.STALLED and solved.point.step_size <= self.method.tol
        return solved._replace(stop=Stop.CONVERGED) if is_flat else solved

    def _correct(self, correction: str, mean: Solved) -> tuple[Solved, Array]:
        """Return the corrected fit, and the root of its covariance."""
        derived, params = CORRECTIONS[correction](mean.problem, mean.point)
        solved = self.solve(correction, derived, derived.basis.from_params.dot(params))
        if correction == "flac":
            params = solved.params[:-1]
        else:
            params = mean.params
            params[0] += solved.params[0]
        real = self._on_real_data(solved, mean.problem, mean.problem.basis.from_params.dot(params))
        return real, solved.covariance_factor[
            :, :-1
        ] if correction == "flac" else real.covariance_factor

    def _on_real_data(self, derived: Solved, problem: Problem, theta: Array) -> Solved:
        """Take the likelihood and the information from the real data, not from derived ones."""
        point = self._evaluate(problem, theta).point
        return Solved(problem, point._replace(step_size=derived.point.step_size), derived.stop)

    def _evaluate(self, problem: Problem, theta: Array) -> Solved:
        return self.solve("", problem, theta, max_iter=0)
