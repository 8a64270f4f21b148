"""Starting values for the solver."""

from dataclasses import replace
from itertools import chain, islice

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.features import Unwhitened
from skbr._core.design.layout import Grams
from skbr._core.design.rows import Block
from skbr._core.linalg import inverse_cholesky
from skbr._core.procedures.equations import RowEquations
from skbr._core.procedures.problem import Problem
from skbr._core.solver.point import Point, System
from skbr._core.solver.steps import solve, steps

# With less total weight than this, starting the intercepts at the categories' frequencies costs
# more time than it saves.
_WORTH_COUNTING = 500
_LEAST_SHARE = 0.01


def find_start(problem: Problem, power: float, adjustment: str = "jeffreys") -> Array:
    """Return starting values of theta: a rough maximum likelihood fit to smoothed counts.

    A penalised likelihood can have several maxima. The one next to this fit is the highest more
    often than the one next to zero, and `start_for_higher_maximum` looks for others.
    """
    theta = _from_sample(problem, power, adjustment) if problem.sample else None
    return _smoothed_fit(problem, problem.likelihood) if theta is None else theta


def _smoothing_share(problem: Problem) -> float:
    """Return the smoothing that adds about as many pseudo-counts as mean bias reduction does."""
    n_params = problem.basis.layout.n_params
    return n_params / (n_params + problem.total)


def neutral_start(problem: Problem, likelihood: RowEquations) -> Array:
    """Return the theta that comes nearest to making all categories equally likely in every row."""
    basis, layout, family = problem.basis, problem.basis.layout, problem.basis.structure.family
    theta = np.zeros(layout.n_params)
    if basis.structure.has_intercept:
        theta[layout.column == 0] = family.even / basis.whitening[0, 0]
    if not problem.has_offset:
        return theta

    # Cancel the offset by least squares, weighted by the information at equal probabilities.
    counts = np.ones((family.n_categories, 1))
    weights = family.fit(family.even[:, None], counts, counts[0]).information()
    u, v = family.pairs

    def sums(block: Block) -> tuple[Grams, Array]:
        assert block.offset is not None
        own = weights * block.totals
        residuals = u.T @ (own * (v @ block.offset)) + v.T @ (own * (u @ block.offset))
        return layout.grams(block.features, own), block.features.project(residuals / 2)

    grams, products = likelihood.blocks.reduce(sums)
    factor = inverse_cholesky(layout.assemble(grams))
    shift = 0 if factor is None else factor.dot(layout.to_gradient(products)).dot(factor)
    # Offsets that differ between the logits can put thresholds out of order. If so, spread the
    # intercepts further apart.
    for spread in 2.0 ** np.arange(12 * family.is_ordered):
        if likelihood(spread * theta - shift):
            return spread * theta - shift
    return theta - shift


def _smoothed_fit(problem: Problem, likelihood: RowEquations) -> Array:
    """Roughly maximise the likelihood of counts that are moved towards equal shares."""
    smoothed = likelihood.smoothed(_smoothing_share(problem))
    theta = neutral_start(problem, likelihood)
    basis, structure = problem.basis, problem.basis.structure
    if problem.total > _WORTH_COUNTING and structure.has_intercept and not problem.has_offset:
        totals = smoothed.blocks.reduce(lambda block: block.counts.sum(axis=1))
        totals = np.maximum(totals, _LEAST_SHARE * totals.max())
        intercepts = structure.family.predictors_for(totals / totals.sum())
        theta[basis.layout.column == 0] = intercepts / basis.whitening[0, 0]
    if start := smoothed(theta):
        for point in chain([start], islice(steps(smoothed, start), 50)):
            theta, step = point.theta, point.step
            # The error is small on the logit scale, and one more Newton step squares it.
            if step.dot(step) < 0.05 and point.step_size < 10:
                return theta if structure.family.is_ordered else theta + step
    return theta


def _from_sample(problem: Problem, power: float, adjustment: str) -> Array | None:
    """Find a start for large data, or return None if that fails.

    The information and the adjustment are costly, so they come from a subsample. Only the score is
    computed from all the rows.
    """
    assert problem.sample is not None
    likelihood = replace(problem, rows=problem.sample).likelihood
    sample = likelihood.adjusted(power, adjustment)
    anchor = sample(_smoothed_fit(problem, likelihood))
    if anchor is None:
        return None
    system = _with_fixed_information(problem, anchor)
    point = system(anchor.theta)
    if point is None:
        return None
    # The subsample's adjustment is good to about this many standard errors.
    tol = min(max(100 * _smoothing_share(problem), 1e-3), 0.1)
    point = solve(system, point, tol, max_iter=8).point
    if not point.solves(0.1):
        return None
    theta = point.theta + point.step
    moved = sample(theta) if power else None
    if moved is None or moved.adjustment is None or anchor.adjustment is None:
        return theta
    return theta + anchor.covariance_factor.dot(moved.adjustment - anchor.adjustment).dot(
        anchor.covariance_factor
    )


def _with_fixed_information(problem: Problem, anchor: Point) -> System:
    """Return equations with all the rows' score, but the other terms fixed at `anchor`."""
    layout, whitening = problem.basis.layout, problem.basis.whitening
    constant = 0 * anchor.theta if anchor.adjustment is None else anchor.adjustment

    def system(theta: Array) -> Point | None:
        coefficients = layout.coefficients(theta)

        def sums(block: Block) -> tuple[float, Array]:
            features = Unwhitened(block.features, whitening)
            fitted = layout.fit(Block(features, *block[1:]), coefficients)
            return fitted.log_likelihood, features.project(fitted.score())

        log_likelihood, score = problem.rows.reduce(sums)
        residual = layout.to_gradient(score) + constant
        objective = log_likelihood + constant.dot(theta)
        frozen = None, False, anchor.information, anchor.covariance_factor
        return Point.at(theta, residual, *frozen, log_likelihood, objective)

    return system
