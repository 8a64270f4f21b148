"""Join matched sets to a basis, and fit and profile them by the procedures for independent rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.conditioning import find_basis
from skbr._core.design.observations import Observations, split
from skbr._core.design.rows import Block, Rows
from skbr._core.design.structure import Structure
from skbr._core.procedures.conditional.cumulants import centred_rows, find_cumulants
from skbr._core.procedures.conditional.equations import ConditionalEquations
from skbr._core.procedures.conditional.stacks import Stack, stack_sets
from skbr._core.procedures.constrained import FittedEquations
from skbr._core.procedures.estimation import Estimate, Method, estimate_from
from skbr._core.procedures.problem import Problem
from skbr._core.procedures.protocol import Equations
from skbr._core.procedures.starting_values import neutral_start
from skbr._core.solver.steps import Stop


@dataclass(frozen=True, eq=False, kw_only=True)
class ConditionalProblem(Problem):
    """A `Problem` whose rows are differences within sets, and whose likelihood is conditional."""

    stacks: list[Stack]

    @cached_property
    def likelihood(self) -> ConditionalEquations:
        rows, to_params = super().likelihood, self.basis.to_params
        stacks = [s._replace(X=np.tensordot(s.X, to_params, 1)) for s in self.stacks]
        equations = ConditionalEquations(
            rows.blocks,
            rows.layout,
            rows.ridge,
            basis=self.basis,
            stacks=stacks,
            raw_stacks=self.stacks,
        )
        return equations.smoothed(self.smoothing) if self.smoothing else equations

    def reconditioned(self, theta: Array) -> tuple[Problem, Array]:
        """Whiten again, centring and weighting each set's rows by their variances at `theta`."""
        blocks = []
        for raw, whitened in zip(self.stacks, self.likelihood.stacks, strict=True):
            variances = find_cumulants(whitened, theta).variances
            rows = centred_rows(raw.X, variances).reshape(variances.size, -1)
            blocks.append(Block(rows, rows.T[:0], variances.ravel(), None))
        problem = self._rewhitened(Rows(blocks))
        return problem, problem.convert_theta(theta, self)


@dataclass(frozen=True, eq=False)
class MatchedSets:
    """Matched sets or strata, ready for their conditional likelihood to be evaluated.

    Attributes
    ----------
    structure : Structure
        A binary logit model without an intercept or a ridge, for the log odds of the code 1.
    stacks : list of Stack
        The informative sets, which have both a case and a control.
    problem : ConditionalProblem or None
        None if there is nothing to estimate, because no feature varies within an informative set.
        Every parameter is then aliased, and there are no equations or profiles.
    n_sets : int
        The number of sets that have a row of positive weight.
    is_constant_within_sets : bool ndarray of shape (n_features,)
        The features that vary within no informative set.
    """

    structure: Structure
    stacks: list[Stack]
    problem: ConditionalProblem | None
    n_sets: int
    is_constant_within_sets: Array

    @classmethod
    def of(cls, structure: Structure, data: Observations) -> MatchedSets:
        """Arrange rows whose codes are 1 for a case and 0 for a control, with whole-number weights.

        The groups are the sets. Without them, all the rows are one set.
        """
        differences, stacks, n_sets = stack_sets(data)
        is_constant, problem = ~differences.X.any(axis=0), None
        if not is_constant.all():
            rows, total = split(structure, differences), differences.weights.sum()
            basis, has_offset = find_basis(rows, structure), data.offset is not None
            problem = ConditionalProblem(rows, total, has_offset, basis, stacks=stacks)
        return cls(structure, stacks, problem, n_sets, np.asarray(is_constant))

    @property
    def n_uninformative_sets(self) -> int:
        """The number of sets of only cases or only controls."""
        return self.n_sets - sum(len(stack.X) for stack in self.stacks)

    @property
    def is_aliased(self) -> Array:
        return self.problem.basis.is_aliased if self.problem else self.is_constant_within_sets

    @property
    def null_space(self) -> Array:
        """A column for each aliased parameter, as in `Basis.null_space`."""
        return self.problem.basis.null_space if self.problem else np.eye(len(self.is_aliased))

    @property
    def to_params(self) -> Array:
        """The map from the theta of `equations` to the model's parameters."""
        return self.problem.basis.to_params if self.problem else self.null_space[:, :0]

    @property
    def from_params(self) -> Array:
        """The inverse of `to_params`, which reads only the parameters that are not aliased."""
        return self.problem.basis.from_params if self.problem else self.null_space[:0]

    def equations(self, power: float, adjustment: str = "jeffreys") -> Equations:
        """Return the equations with the adjustment "jeffreys", "mean" or "median"."""
        assert self.problem is not None
        return self.problem.likelihood.adjusted(power, adjustment)

    def fitted_equations(
        self, params: Array, power: float, is_separated: bool, adjustment: str = "jeffreys"
    ) -> FittedEquations:
        """Return the equations that the fit `params` solves."""
        assert self.problem is not None
        with np.errstate(all="ignore"):
            problem = self.problem.evaluated(self.from_params.dot(params))[0]
        theta = problem.basis.from_params.dot(params)
        return FittedEquations.of(problem, theta, power, is_separated, adjustment)

    def evaluate(self, params: Array) -> tuple[float, Array] | None:
        """Return the log-likelihood and a factor of the covariance, or None if that is singular."""
        if self.problem is None:
            terms = (find_cumulants(stack, params).log_likelihood for stack in self.stacks)
            return float(sum(terms)), self.from_params
        with np.errstate(all="ignore"):
            problem, point = self.problem.evaluated(self.from_params.dot(params))
        if point is None:
            return None
        return point.log_likelihood, point.covariance_factor.dot(problem.basis.to_params.T)


def estimate_conditional(sets: MatchedSets, method: Method) -> Estimate:
    """Fit the conditional likelihood. If there is nothing to estimate, every parameter is 0."""
    if sets.problem is not None:
        start = neutral_start(sets.problem, sets.problem.likelihood)
        return replace(estimate_from(sets.problem, method, start), solved=None)
    params = np.zeros(len(sets.is_aliased))
    evaluated = sets.evaluate(params)
    assert evaluated is not None
    log_likelihood, factor = evaluated
    objective = log_likelihood if method.has_objective(sets.structure.family) else np.nan
    return Estimate(
        sets.structure, params, log_likelihood, objective, Stop.CONVERGED, 1, 0.0, None, factor
    )
