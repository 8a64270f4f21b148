"""Which equations each method solves, in which order, and what comes out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from skbr._core.arrays import Array
from skbr._core.procedures.corrections import CORRECTIONS
from skbr._core.procedures.equations import Equations, MedianTerm
from skbr._core.procedures.hills import next_hill
from skbr._core.procedures.problem import Problem
from skbr._core.procedures.separation import (
    Separation,
    UndecidedError,
    find_separation,
    proves_finite,
)
from skbr._core.solver.point import Point
from skbr._core.solver.steps import Solution, Stop, solve

# Where no maximum likelihood estimate exists, the fit to counts smoothed by this stands for it.
_STAND_IN_SMOOTHING = 1e-6
# Newton's method that has not converged after this many steps hints at separation.
_STEPS_BEFORE_SUSPICION = 12
# Each sign can take a linear program as large as the model.
_MOST_SIGNS = 100


@dataclass(frozen=True)
class Method:
    """The equations to solve, and how hard to try."""

    power: float
    median: bool
    correction: str | None
    tol: float
    max_iter: int
    report: Callable[[str, Point], None] | None = None


@dataclass(frozen=True)
class Estimate:
    """A fit in the model's own parameters."""

    params: Array
    covariance: Array
    log_likelihood: float
    stop: Stop
    n_iter: int
    size: float  # Of the next scoring step, in standard errors.
    separation: Separation | None
    undecided: str | None  # Why it is not known whether the data are separated.
    median_loss: float  # The log-likelihood given up between the mean fit and the median fit.
    has_rival: bool  # Whether a lower maximum of the penalised likelihood fits the data better.


def estimate(problem: Problem, method: Method, warm: Array | None = None) -> Estimate:
    """Fit the model, from the parameters `warm` if they are of any use."""
    with np.errstate(all="ignore"):  # A trial step may overflow, and is then refused.
        result = None
        if warm is not None:
            theta = problem.basis.from_params.dot(warm[~problem.basis.aliased])
            point = problem.likelihood(theta)
            at_random = -problem.data.total * np.log(problem.basis.structure.n_classes)
            if point and point.log_likelihood > at_random:
                result = _Run(problem, method).estimate(theta, is_warm=True)
        if result is None or result.stop is Stop.STALLED:
            result = _Run(problem, method).estimate(problem.start(method.power), is_warm=False)
        return result


def check_separation(problem: Problem) -> Separation | None:
    """Find the infinite maximum likelihood estimates and all their signs."""
    with np.errstate(all="ignore"):
        run = _Run(problem, Method(0, False, None, 1e-4, _STEPS_BEFORE_SUSPICION))
        point = run.solve("likelihood", problem.likelihood, problem.start(0)).point
        return run.find_separation(point, np.inf)


class _Run:
    """Stages of solving that share one allowance of iterations."""

    def __init__(self, problem: Problem, method: Method) -> None:
        self.problem, self.method = problem, method
        self.n_iter = 0
        self.separation: Separation | None = None
        self.undecided: str | None = None
        self.median_loss = 0.0
        self.has_rival = False

    def estimate(self, theta: Array, is_warm: bool) -> Estimate:
        if self.method.median:
            solution = self._median(theta, is_warm)
        elif self.method.power:
            solution = self._penalised(theta)
        else:
            solution = self._maximum_likelihood(theta)
        basis, point = self.problem.basis, solution.point
        loadings = point.root.dot(basis.to_params.T)
        covariance = loadings.T.dot(loadings)
        if basis.null_space.size:
            covariance[basis.aliased] = covariance[:, basis.aliased] = np.nan
        return Estimate(
            basis.to_params.dot(point.theta),
            covariance,
            float(point.log_likelihood),
            solution.stop,
            max(self.n_iter, 1),
            point.size,
            self.separation,
            self.undecided,
            self.median_loss,
            self.has_rival,
        )

    def solve(
        self,
        stage: str,
        equations: Equations,
        theta: Array,
        tol: float = 0,
        max_iter: float = np.inf,
    ) -> Solution:
        """Solve to the looser of `tol` and the method's tolerance."""
        method = self.method
        point = equations(theta) or equations(np.zeros_like(theta))
        if point is None:
            raise ValueError(
                "The information matrix is singular even at the start of the fit. Look for "
                "offsets in the hundreds, or sample weights that differ by a factor of 1e15."
            )
        report = partial(method.report, stage) if method.report else None
        allowance = int(min(max_iter, method.max_iter - self.n_iter))
        solution = solve(equations, point, max(tol, method.tol), allowance, report)
        self.n_iter += solution.n_iter
        return solution

    def find_separation(self, point: Point, most_signs: float) -> Separation | None:
        likelihood = self.problem.likelihood
        if proves_finite(likelihood, point):
            return None
        return find_separation(likelihood, self.problem.basis, point.theta, most_signs)

    def _maximise(self, theta: Array, tol: float = 0) -> Solution:
        """Climb the penalised likelihood, and any higher hill that comes into sight."""
        equations = self.problem.penalised(self.method.power)
        best = self.solve("penalised likelihood", equations, theta, tol)
        while best.stop is Stop.CONVERGED and (start := next_hill(equations, best.point)):
            other = self.solve("another maximum", equations, start.theta, tol)
            if other.point.objective < best.point.objective + max(tol, 1e-6):
                self.has_rival = other.point.log_likelihood > best.point.log_likelihood + 0.1
                break
            best = other
        return best

    def _penalised(self, theta: Array) -> Solution:
        solution = self._maximise(theta)
        if self.method.correction is None or solution.stop is not Stop.CONVERGED:
            return solution
        equations, start, to_theta = CORRECTIONS[self.method.correction](
            self.problem, solution.point
        )
        solution = self.solve(self.method.correction, equations, start)
        return self._restate(solution, to_theta(solution.point.theta))

    def _median(self, theta: Array, is_warm: bool) -> Solution:
        basis, mean = self.problem.basis, self.problem.penalised(self.method.power)
        first = self._evaluate(theta) if is_warm else self._maximise(theta, tol=0.05).point
        term = MedianTerm(basis.to_params[~basis.aliased], basis.from_params)
        solution = self.solve("median", replace(mean, median=term), first.theta)
        self.median_loss = first.log_likelihood - solution.point.log_likelihood
        return solution

    def _maximum_likelihood(self, theta: Array) -> Solution:
        likelihood = self.problem.likelihood
        solution = self.solve("likelihood", likelihood, theta, max_iter=_STEPS_BEFORE_SUSPICION)
        try:
            self.separation = self.find_separation(solution.point, _MOST_SIGNS)
        except UndecidedError as error:
            self.undecided = str(error)
        if self.separation or self.undecided:
            solution = self.solve("stand-in", likelihood.smoothed(_STAND_IN_SMOOTHING), theta)
            return self._restate(solution, solution.point.theta)
        if solution.stop is Stop.MAX_ITER:
            return self.solve("likelihood", likelihood, solution.point.theta)
        return solution

    def _restate(self, solution: Solution, theta: Array) -> Solution:
        """Take the likelihood and the information from the real data, not from derived ones."""
        return solution._replace(point=self._evaluate(theta)._replace(size=solution.point.size))

    def _evaluate(self, theta: Array) -> Point:
        return self.solve("", self.problem.likelihood, theta, max_iter=0).point
