"""Fit an additive model in stages, each of which adds terms and chooses all the strengths again."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.observations import Data, Observations, count_groups, split_for_expansion
from skbr._core.design.penalty import UNPENALISED
from skbr._core.design.rows import Block, Rows
from skbr._core.design.structure import Structure
from skbr._core.procedures.additive import dependence
from skbr._core.procedures.additive.bases import make_basis
from skbr._core.procedures.additive.counting import find_observations, observation_weight
from skbr._core.procedures.additive.grids import Grid, count_values, locate_all, make_grids
from skbr._core.procedures.additive.score_tests import evidence_gains, screen_by_score
from skbr._core.procedures.additive.selection import Allowed, Selector
from skbr._core.procedures.additive.strengths import Shifts, StrengthSearch, starting_shifts
from skbr._core.procedures.additive.terms import (
    AdditiveDesign,
    AdditiveTerm,
    TermSpace,
    adjacent_categories,
)
from skbr._core.procedures.equations import RowEquations
from skbr._core.procedures.estimation import Method
from skbr._core.solver.point import Point
from skbr._core.solver.steps import Stop, solve
from skbr._core.threads import borrowing

# About the number of columns of a design matrix, for cutting the rows into blocks.
_TYPICAL_WIDTH = 500
# A term is kept for the next stage if it has this many effective degrees of freedom per parameter.
_LEAST_FREEDOM = 0.005
# From this many observations, terms are screened by their scores before they are tried. This bound
# and the next lie between whole numbers, so that rounding errors cannot tip a count either way.
_MANY_OBSERVATIONS = 9_999.5
# The adjustment adds about half an observation to each level, and takes a pass over the rows. It is
# left out if every level has this many.
_PLENTY_IN_A_LEVEL = 499.5
# A step that is not evaluated may change no parameter by more than this.
_LONGEST_TRUSTED_STEP = 1.0
_STEPS_PER_PASS = 2  # The strengths take this many steps between two passes over the rows.


class _Effort(NamedTuple):
    """When to stop choosing strengths."""

    most_steps: int
    strength_step: float  # The longest step of the strengths that is left, in standard errors.
    parameter_step: float  # The same for the parameters.
    logit_step: float  # With many rows, their step need only change the logits this little.


# A rough fit only has to rank the terms. Nor do the last strengths need many digits, since the
# predictions hardly depend on them.
_ROUGH, _FINAL = _Effort(6, 1.5, 2.0, 0.06), _Effort(20, 0.4, 1.0, 0.02)


class AdditiveProblem(NamedTuple):
    """The rows as positions on their columns' grids, with weights that count observations."""

    data: Data
    rows: Rows[Block]
    totals: Array  # The weight of each level.
    grids: list[Grid]
    crowded_factors: list[int]  # The factors that lost rare levels to `MOST_LEVELS`.
    space: TermSpace

    @property
    def rows_per_line(self) -> float:
        """The number of observations for each parameter of the lines and the levels."""
        return float(self.totals.sum()) / max(sum(map(self.space.n_params, self.space.lines)), 1)

    @classmethod
    def of(
        cls, data: Data, class_weights: Array, is_factor: Array, is_ordered: Array
    ) -> AdditiveProblem:
        """Prepare a table of numbers and of the codes of levels, with NaN for what is missing."""
        if count_groups(data) < 2:
            data = data.map(lambda part: part._replace(groups=None))
        data, repeats = find_observations(data, class_weights, is_factor)
        n_levels = len(class_weights)
        structure = Structure(*adjacent_categories(n_levels), np.ones(len(is_factor), bool), True)
        unit = observation_weight(data, n_levels, repeats)
        counts = count_values(data, is_factor, repeats)
        grids, crowded = make_grids(counts)
        bases = list(map(make_basis, grids, counts, is_ordered))
        del counts  # They can take more memory than X.

        def prepare(part: Observations) -> Observations:
            return part._replace(X=locate_all(grids, part.X), weights=part.weights / unit)

        def cut(structure: Structure, part: Observations) -> Rows[Block]:
            return split_for_expansion(structure, part, _TYPICAL_WIDTH)

        data = data.map(prepare)
        totals = data.reduce(lambda part: np.bincount(part.codes, part.weights, n_levels))
        return cls(
            data, data.cut(cut, structure), totals, grids, crowded, TermSpace(structure, bases)
        )


@dataclass
class Stage:
    """The current fit of one set of terms, which need not have converged yet."""

    design: AdditiveDesign
    design_effects: Array
    search: StrengthSearch
    equations: RowEquations
    point: Point

    @property
    def next_theta(self) -> Array:
        """The parameters after the next step, unless that is too long to take without checking."""
        step = self.point.step
        return self.point.theta + step * bool(np.abs(step).max() < _LONGEST_TRUSTED_STEP)

    def degrees_of_freedom(self) -> dict[AdditiveTerm, float]:
        """Return each term's effective number of parameters, which shrinkage reduces."""
        assert self.equations.ridge is not None
        own = 1 - self.equations.ridge.diagonal() * np.square(self.point.covariance_factor).sum(
            axis=0
        )
        return {term: float(own[params].sum()) for term, params in self.design.params_of.items()}

    def surviving_terms(self, required: set[AdditiveTerm]) -> list[AdditiveTerm]:
        """Return the required terms, and the others that have not been shrunk to almost nothing."""
        return [
            term
            for term, freedom in self.degrees_of_freedom().items()
            if term in required or freedom > _LEAST_FREEDOM * len(self.design.params_of[term])
        ]

    def term_sizes(self) -> dict[AdditiveTerm, float]:
        """Return each term's ``theta @ I @ theta``, with I its own block of the information.

        This is like a Wald statistic that allows for the intercepts and the design effect, but not
        for the other terms.
        """
        point, is_intercept = self.point, self.design.term_of_param == UNPENALISED
        assert self.equations.ridge is not None
        theta, information = point.theta + point.step, point.information - self.equations.ridge
        # The intercepts could absorb a term's mean, so that does not count.
        factor = np.linalg.cholesky(information[np.ix_(is_intercept, is_intercept)])
        means = np.linalg.solve(factor, information[is_intercept]) * theta
        sizes = {}
        for term, effect in zip(self.design.terms, self.design_effects, strict=True):
            own = self.design.params_of[term]
            total = theta[own] @ information[own[:, None], own] @ theta[own]
            sizes[term] = max(total - np.square(means[:, own].sum(axis=1)).sum(), 0) / effect
        return sizes


class AdditiveEstimate(NamedTuple):
    """The last stage of an additive fit, and how its solver ended."""

    stage: Stage
    stop: Stop
    n_iter: int


def estimate_additive(
    problem: AdditiveProblem, allowed: Allowed, method: Method
) -> AdditiveEstimate:
    """Choose the terms and their strengths, and solve the penalised equations at those."""
    # A trial step may overflow, and is then refused.
    with np.errstate(all="ignore"), borrowing(len(problem.rows.parts)):
        return _AdditiveRun(problem, method).estimate(
            Selector(problem.space, allowed, problem.rows_per_line)
        )


class _AdditiveRun:
    """The stages of one fit, which share an allowance of iterations."""

    def __init__(self, problem: AdditiveProblem, method: Method) -> None:
        self._problem, self._method, self._n_iter = problem, method, 0

    def estimate(self, selector: Selector) -> AdditiveEstimate:
        """Fit the main effects, add the terms that they suggest, and then test the candidates."""
        required = set(selector.required_terms())
        stage = self._start(selector.first_terms(), None)
        # At the start, the likelihood is still far from the quadratic that the strengths rely on.
        self._solve("main effects", stage, 1)
        self._choose_strengths("main effects", stage, _ROUGH)
        if terms := self._screen_terms(selector.inherited_terms(stage.term_sizes()), stage):
            stage = self._start(stage.surviving_terms(required) + terms, stage)
            self._choose_strengths("interactions and departures", stage, _ROUGH)
        terms = stage.surviving_terms(required) + self._test_candidates(selector, stage)
        if terms != stage.design.terms:
            stage = self._start(terms, stage)
        self._choose_strengths("strengths", stage, _FINAL)
        stop = self._solve("final fit", stage, self._method.max_iter)
        return AdditiveEstimate(stage, stop, max(self._n_iter, 1))

    def _start(self, terms: list[AdditiveTerm], last: Stage | None) -> Stage:
        """Begin a stage with these terms, from the estimates and strengths of the `last` one."""
        problem, space = self._problem, self._problem.space
        design = AdditiveDesign(space, terms)
        shifts: Shifts = last.search.shifts if last else starting_shifts(problem.rows_per_line)
        effects = dependence.design_effects(design, problem.rows, problem.totals)
        search = StrengthSearch(design, shifts, effects)
        ridge = design.penalty(search.strengths).hessian()
        blocks = design.blocks(problem.rows)
        equations = RowEquations(blocks, design.layout, ridge)
        if problem.totals.min() < _PLENTY_IN_A_LEVEL:
            # Half an independent observation is worth more than half a row of a group.
            power = self._method.power * (effects.mean() if len(effects) else 1)
            equations = equations.adjusted(power, "intercepts")
        if last:
            theta = design.carry_over(last.design, last.next_theta)
        else:
            theta = design.intercepts_alone(problem.totals)
        if (point := equations(theta)) is None:
            raise ValueError(
                "The information matrix is singular at the start of the fit. Look for sample "
                "weights that differ by a factor of 1e15."
            )
        return Stage(design, effects, search, equations, point)

    def _choose_strengths(self, name: str, stage: Stage, effort: _Effort) -> None:
        """Update the strengths in steps, and the parameters whenever they are far from solved."""
        # A step of the parameters is short if it is so in standard errors, or on the logit scale.
        short = max(
            effort.parameter_step, effort.logit_step * math.sqrt(self._problem.totals.sum())
        )
        for index in range(effort.most_steps):
            size = stage.search.step(stage.point)
            ridge = stage.design.penalty(stage.search.strengths).hessian()
            equations, point = stage.equations.with_ridge(ridge, stage.point)
            if point is None:
                return
            stage.equations, stage.point = equations, point
            is_settled = size < effort.strength_step
            if point.step_size < short and is_settled:
                return
            if point.step_size >= short and (is_settled or index % _STEPS_PER_PASS):
                self._solve(name, stage, 1)

    def _solve(self, name: str, stage: Stage, most_steps: int) -> Stop:
        """Take up to `most_steps` steps of the parameters at fixed strengths, updating `stage`."""
        method = self._method

        def report(point: Point) -> None:
            if method.report:
                method.report(name, point.log_likelihood, point.step_size)

        allowance = min(most_steps, method.max_iter - self._n_iter)
        stage.point, stop, n_iter = solve(
            stage.equations, stage.point, method.tol, allowance, report
        )
        self._n_iter += n_iter
        return stop

    def _screen_terms(self, terms: list[AdditiveTerm], stage: Stage) -> list[AdditiveTerm]:
        """With many rows, drop the terms that look like noise. They could add almost nothing."""
        if not terms or self._problem.totals.sum() < _MANY_OBSERVATIONS:
            return terms
        return screen_by_score(stage.design, stage.next_theta, self._problem.rows, terms)

    def _test_candidates(self, selector: Selector, stage: Stage) -> list[AdditiveTerm]:
        """Return the further terms that score tests admit to the model."""
        problem, design, sizes = self._problem, stage.design, stage.term_sizes()
        scanned = selector.scan_products(design, stage.next_theta, problem.rows, sizes)
        if not (candidates := self._screen_terms(selector.candidates(sizes, scanned), stage)):
            return []
        wider = AdditiveDesign(problem.space, design.terms + candidates)
        effects = dependence.design_effects(wider, problem.rows, problem.totals)
        return selector.admitted(evidence_gains(design, stage.point, wider, problem.rows, effects))
