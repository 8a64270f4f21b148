"""Fit a linear model by each method of bias reduction, and collect the result."""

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
# Where no finite maximum likelihood estimate exists, the likelihood is perturbed by this much, and
# its maximum is used for predictions.
_SEPARATION_PERTURBATION = 1e-6
# Newton's method that has not converged after this many steps hints at separation.
_STEPS_BEFORE_SEPARATION_CHECK = 12
_STEPS_FOR_ANOTHER_SOLUTION = 40
# One stage may whiten the columns at most this many times.
_MOST_BASES = 6
# With more parameters, BLAS keeps its threads, since factorising the information needs them.
_MOST_UNTHREADED_PARAMS = 1000

# Is called with the name of the stage, its log-likelihood, and its next step in standard errors.
Progress = Callable[[str, float, float], None]


@dataclass(frozen=True)
class Method:
    """The user's choice of estimating equations, and the solver's settings."""

    name: str  # "mean", "median", "jeffreys" or "none"
    power: float  # Of the Jeffreys penalty: 0.5 for the mean and the median, and 0 for "none".
    tol: float
    max_iter: int
    correction: str | None = None  # "flic" or "flac"
    report: Progress | None = None

    def has_objective(self, family: Family) -> bool:
        return has_objective(family, self.name)


class Solved(NamedTuple):
    """The result of one stage of a fit, in the solver's parameters.

    The point is in the basis of `problem`, which may have changed during the stage.
    """

    problem: Problem
    point: Point
    stop: Stop

    @property
    def params(self) -> Array:
        """The estimates in the model's own parameters."""
        return self.problem.basis.to_params.dot(self.point.theta)

    @property
    def covariance_factor(self) -> Array:
        """A matrix R such that the covariance of `params` is ``R.T @ R``."""
        return self.point.covariance_factor.dot(self.problem.basis.to_params.T)

    def distance(self, problem: Problem, theta: Array) -> float:
        """Return the distance in standard errors to a `theta` in the basis of `problem`."""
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
    step_size: float  # The length of the next scoring step, in standard errors.
    # These two are None for a ridge whose covariance would be larger than its data.
    solved: Solved | None = None
    covariance_factor: Array | None = None
    separation: Separation | None = None
    undecided: str | None = None  # Why it is not known whether the data are separated.
    median_loss: float = 0.0  # The log-likelihood given up between the mean and the median fit.
    has_lower_better_fit: bool = False  # Whether a lower maximum fits the data better.
    is_ridge_forced: bool = False  # Whether the chosen ridge is the weakest that could be fitted.

    @property
    def basis(self) -> Basis | None:
        return self.solved.problem.basis if self.solved else None

    @property
    def is_aliased(self) -> Array:
        return self.basis.is_aliased if self.basis else np.zeros(len(self.params), dtype=bool)


def estimate(problem: Problem, method: Method, warm: Array | None = None) -> Estimate:
    """Fit the model, starting from the parameters `warm` if they predict better than chance."""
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


def estimate_from(problem: Problem, method: Method, theta: Array) -> Estimate:
    """Fit the model through all of the method's stages, with `theta` as the starting values."""
    with np.errstate(all="ignore"):
        return _Run(method).estimate(problem, theta, is_warm=False)


def solve_afresh(problem: Problem, method: Method) -> Solved:
    """Solve the method's equations from the default start, without any probability correction."""
    with np.errstate(all="ignore"):
        return _Run(method).stages(problem, _start(problem, method), is_warm=False)


def _start(problem: Problem, method: Method) -> Array:
    return find_start(problem, method.power, "jeffreys" if method.name == "jeffreys" else "mean")


class _Run:
    """The stages of one fit, which share the allowance of `max_iter` iterations."""

    def __init__(self, method: Method) -> None:
        self.method = method
        self.n_iter = 0
        self.separation: Separation | None = None
        self.undecided: str | None = None
        self.median_loss = 0.0
        self.has_lower_better_fit = False

    def stages(self, problem: Problem, theta: Array, is_warm: bool) -> Solved:
        """Solve the method's equations from `theta`, in as many stages as the method needs."""
        if self.method.name == "none":
            return self._maximum_likelihood(problem, theta)
        if self.method.name == "jeffreys":
            return self._maximise(problem, theta)
        if self.method.name == "mean":
            return self._mean(problem, theta)
        return self._median(problem, theta, is_warm)

    def estimate(self, problem: Problem, theta: Array, is_warm: bool) -> Estimate:
        """Run the stages, apply any probability correction, and return the result."""
        method, solved = self.method, self.stages(problem, theta, is_warm)
        objective = solved.problem.comparable_objective(solved.point, method.power)
        factor = solved.covariance_factor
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
        """Solve one system of equations, changing the basis whenever it is ill-conditioned.

        `stage` is the name in progress reports. Without an `adjustment`, the likelihood is
        maximised. The tolerance is the looser of `tol` and the method's.
        """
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
        """Maximise the Jeffreys-penalised likelihood, and move to any higher maximum found."""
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
        # Under a link that is not canonical, about one small data set in seventy has a higher
        # maximum that only a search from many starts finds.
        equations = best.problem.likelihood.adjusted(power)
        highest = Multistart(equations, best.point).highest(Constrained(equations), best.point)
        if highest is best.point:
            return best
        return self.solve("another maximum", best.problem, highest.theta, "jeffreys", tol)

    def _mean(self, problem: Problem, theta: Array, tol: float = 0) -> Solved:
        """Solve the mean bias-reducing equations, which are Jeffreys's under a canonical link."""
        if has_objective(problem.basis.structure.family, "mean"):
            return self._maximise(problem, theta, tol)
        # There is no objective by which to rank several solutions. Keep the first, unless one that
        # fits the data better lies more than four standard errors away.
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
        """Solve the median bias-reducing equations, from a rough mean fit or from a warm start."""
        first = self._evaluate(problem, theta) if is_warm else self._mean(problem, theta, tol=0.05)
        solved = self.solve("median", first.problem, first.point.theta, "median")
        self.median_loss = first.point.log_likelihood - solved.point.log_likelihood
        return solved

    def _maximum_likelihood(self, problem: Problem, theta: Array) -> Solved:
        """Maximise the likelihood, or a slightly perturbed one if the data may be separated."""
        # Separation also makes the information ill-conditioned, which no basis can mend. So keep
        # the basis until separation has been ruled out.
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
        # A finite maximum can be so flat that rounding errors hide its exact position.
        is_flat = solved.stop is Stop.STALLED and solved.point.step_size <= self.method.tol
        return solved._replace(stop=Stop.CONVERGED) if is_flat else solved

    def _correct(self, correction: str, mean: Solved) -> tuple[Solved, Array]:
        """Apply FLIC or FLAC to a mean fit. Return the new fit, and a factor of its covariance."""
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
        """Evaluate `problem` at `theta`, with the convergence status of a fit to altered data."""
        point = self._evaluate(problem, theta).point
        return Solved(problem, point._replace(step_size=derived.point.step_size), derived.stop)

    def _evaluate(self, problem: Problem, theta: Array) -> Solved:
        """Evaluate the likelihood at `theta` without taking any step."""
        return self.solve("", problem, theta, max_iter=0)
