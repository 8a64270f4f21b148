"""Fit one model many times for a scan, each time with other values in its last column.

All these fits share one basis, and start from the fit without that column. That is safe only where
the equations have a single solution near by. So on any sign of trouble the result is None, and the
caller makes an ordinary fit instead.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skbr._core.arrays import Array, Matrix
from skbr._core.design.basis import Basis
from skbr._core.design.observations import Observations, split
from skbr._core.design.rows import Block
from skbr._core.design.structure import Structure
from skbr._core.procedures.constrained import Constrained
from skbr._core.procedures.equations import RowEquations
from skbr._core.procedures.estimation import Method, Solved
from skbr._core.procedures.local_maxima.row_guide import UNIMODAL_VARIANCE
from skbr._core.procedures.local_maxima.uphill import start_for_higher_maximum
from skbr._core.procedures.problem import Problem
from skbr._core.procedures.separation import UndecidedError, find_separation
from skbr._core.solver.point import Point
from skbr._core.solver.steps import Stop, solve

_MOST_STEPS = 25
# A column whose sum of squares comes from fewer rows than this can create local maxima.
_FEWEST_ROWS = 3
# If a column is non-zero or missing in a smaller share of the rows, as a rare variant is, it pays
# to find starting values from those rows alone.
_RARE_SHARE = 0.25
# The tolerance of those starting values and of the fit without the column, in standard errors.
_ROUGH_TOL = 2e-3


class ColumnFit(NamedTuple):
    """A fit in which the last column was divided by `scale`."""

    solved: Solved
    scale: float
    null: Array  # Starting values of theta for the fit in which the column has no effect.


@dataclass(frozen=True, eq=False)
class AddedColumn:
    """The data and the fit of a model whose last column is still to come.

    Attributes
    ----------
    data : Observations
        The last column of X is zero.
    theta, information : ndarray
        Those of the fit. The last column has a tiny ridge, so that the information is invertible.
    """

    basis: Basis
    method: Method
    data: Observations
    theta: Array
    information: Array

    @classmethod
    def around(
        cls, structure: Structure, method: Method, params: Array, data: Observations
    ) -> AddedColumn | None:
        """Prepare from a converged fit, or return None if that is too uncertain to start from."""
        # The basis needs a last column that is not aliased and has a mean square of 1.
        noise = np.random.default_rng(0).standard_normal(len(data.codes))
        rows = split(structure, data._replace(X=_with_last_column(data.X, noise)))
        basis = Problem.pose(structure, rows, data.weights.sum(), data.offset is not None).basis
        self = cls(basis, method, data, basis.from_params.dot(params), np.empty(0))
        problem = self._pose(slice(None), None, data.weights)
        faint_ridge = np.eye(len(params))[self.params] * np.sqrt(1e-9 * problem.total)
        likelihood = replace(problem, extra_ridge=faint_ridge).likelihood
        if not structure.family.is_concave or basis.is_aliased[self.params].any():
            return None
        with np.errstate(all="ignore"):
            point = likelihood(self.theta)
        if point is None:
            return None
        if likelihood.largest_variance(point.covariance_factor) > UNIMODAL_VARIANCE:
            return None
        return replace(self, information=point.information)

    @cached_property
    def params(self) -> Array:
        """The positions of the last column's parameters."""
        structure = self.basis.structure
        is_last = structure.column_of_param == structure.n_columns - 1
        return np.flatnonzero(is_last & ~structure.is_tied)

    def fit(self, values: Array, is_present: Array) -> ColumnFit | None:
        """Fit the model with `values` as its last column, or return None if that is not safe.

        Only the rows that `is_present` marks are used, and `values` must be 0 in the others.
        """
        weights, squares = self.data.weights * is_present, values * values
        total, sum_of_squares = weights.sum(), squares.dot(weights)
        if not 0 < _FEWEST_ROWS * squares.max() <= sum_of_squares < np.inf:
            return None
        scale = np.sqrt(sum_of_squares / total)
        values, changed = values / scale, np.flatnonzero((squares > 0) | ~is_present)
        problem = self._pose(slice(None), values, weights)
        with np.errstate(all="ignore"):
            is_rare = len(changed) < _RARE_SHARE * len(values)
            starts = self._starts(changed, values, weights) if is_rare else (self.theta,) * 2
            solution = starts and self._solve(problem, starts[0], self.method.tol)
            if not (starts and solution and self._is_trustworthy(problem, solution)):
                return None
            if not is_rare and self._has_other_maximum(problem, solution):
                return None
        return ColumnFit(Solved(problem, solution, Stop.CONVERGED), scale, starts[1])

    def likelihood_ratio(self, fit: ColumnFit) -> float:
        """Return twice the fall in the objective without the last column, or NaN on failure."""
        problem, solution, _ = fit.solved
        with np.errstate(all="ignore"):
            constrained = self._constrained(problem)
            null = constrained.solve(fit.null, _ROUGH_TOL)
        if null is None:
            return np.nan
        rest = constrained.covariance_factor(null).dot(null.residual)
        return 2 * (solution.objective - null.objective) - rest.dot(rest)

    def _pose(self, rows: slice | Array, values: Array | None, weights: Array) -> Problem:
        """Return the problem of some rows in the shared basis, with any `values` as last column."""
        data = self.data._replace(weights=weights).take(rows)
        if values is not None:
            data = data._replace(X=_with_last_column(data.X, values[rows]))
        blocks = split(self.basis.structure, data)
        return Problem(blocks, data.weights.sum(), data.offset is not None, self.basis)

    def _equations(self, problem: Problem) -> RowEquations:
        name = "jeffreys" if self.method.name == "none" else self.method.name
        return problem.likelihood.adjusted(self.method.power, name)

    def _constrained(self, problem: Problem) -> Constrained:
        """Return the constraint that holds the last column's parameters fixed."""
        return Constrained(self._equations(problem), self._contrasts)

    @cached_property
    def _contrasts(self) -> Array:
        """Orthonormal contrasts of theta that span the last column's parameters."""
        return np.linalg.qr(self.basis.to_params[self.params].T)[0].T

    def _solve(self, problem: Problem, theta: Array, tol: float) -> Point | None:
        """Solve the method's equations in a few steps from `theta`, or return None."""
        equations = self._equations(problem)
        if (start := equations(theta)) is None:
            return None
        point, stop, _ = solve(equations, start, tol, min(self.method.max_iter, _MOST_STEPS))
        return point if stop is Stop.CONVERGED else None

    def _starts(self, rows: Array, values: Array, weights: Array) -> tuple[Array, Array] | None:
        """Return starts for the fits with and without the last column, from the changed `rows`.

        The likelihood of the other rows is nearly quadratic, so they act as a ridge. That ridge is
        centred where their own equations are solved, and an offset moves the origin of theta there.
        """
        basis, layout = self.basis, self.basis.layout
        before = self._equations(self._pose(rows, None, self.data.weights))
        old = replace(before, ridge=self.information)(self.theta)
        if old is None:
            return None
        # At the fit, the other rows' terms cancel those of the changed ones.
        information = 2 * self.information - old.information
        residual = -old.residual - self.information.dot(self.theta)
        try:
            ridge = np.linalg.cholesky(information).T.dot(basis.from_params)
        except np.linalg.LinAlgError:
            return None
        centre = self.theta + np.linalg.solve(information, residual)
        coefficients = layout.coefficients(centre)

        def shifted(block: Block) -> Block:
            return block._replace(offset=layout.predictors(basis.block(block), coefficients))

        few = self._pose(rows, values, weights)
        few = replace(few, rows=few.rows.map(shifted), has_offset=True, extra_ridge=ridge)
        equations, constrained = self._equations(few), self._constrained(few)
        if (start := equations(self.theta - centre)) is None:
            return None
        solution, stop, _ = solve(equations, start, _ROUGH_TOL, _MOST_STEPS)
        if stop is not Stop.CONVERGED or self._has_other_maximum(few, solution):
            return None
        factor = constrained.covariance_factor(start)
        return centre + solution.theta + solution.step, self.theta + factor.dot(start.residual).dot(
            factor
        )

    def _has_other_maximum(self, problem: Problem, solution: Point) -> bool:
        """Tell whether an ordinary fit would go on from `solution` to look for a higher maximum."""
        power = self.method.power
        if not power or _is_unimodal(problem, solution, solution.covariance_factor):
            return False
        return start_for_higher_maximum(problem, power, solution) is not None

    def _is_trustworthy(self, problem: Problem, solution: Point) -> bool:
        """Tell whether an ordinary fit would reach this solution, and have nothing to warn of."""
        if solution.is_ill_conditioned or not _is_unimodal(
            problem, solution, self._constrained(problem).covariance_factor(solution)
        ):
            return False
        if solution.adjustment is not None:
            adjustment = solution.covariance_factor.dot(solution.adjustment)
            return bool(adjustment.dot(adjustment) < len(adjustment))
        try:
            return find_separation(problem, solution.theta) is None
        except UndecidedError:
            return False


def _is_unimodal(problem: Problem, solution: Point, factor: Array) -> bool:
    """Tell whether all predictors have variances small enough to rule out other maxima.

    `factor` is the covariance factor of `solution`, with or without a constraint.
    """
    if solution.max_predictor_se**2 <= UNIMODAL_VARIANCE:  # This bound saves a pass over the rows.
        return True
    return problem.likelihood.largest_variance(factor) <= UNIMODAL_VARIANCE


def _with_last_column(X: Matrix, values: Array) -> Matrix:
    if sparse.issparse(X):
        return sparse.hstack([X[:, :-1], sparse.csr_array(values[:, None])], format="csr")
    X = X.copy(order="F")
    X[:, -1] = values
    return X
