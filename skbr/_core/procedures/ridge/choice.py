"""Choose a ridge: maximise the likelihood of held-out rows, times a weak prior on its logarithm."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.observations import Data, split_coarsely
from skbr._core.design.rows import Block, Result, Rows
from skbr._core.design.structure import Structure
from skbr._core.procedures.held_out import (
    MOST_LOGITS,
    count_observations,
    count_repeats,
    leave_one_out,
)
from skbr._core.procedures.problem import Problem
from skbr._core.procedures.ridge.matrix_free import Penalised, maximise
from skbr._core.procedures.ridge.moments import Moments, find_moments
from skbr._core.procedures.starting_values import origin
from skbr._core.solver.steps import Stop, solve

# Beyond this, folds take less time than leaving out each row.
MOST_DIRECT_PARAMS = 500
# The prior on log(alpha), for features of variance 1.
_CENTRE, _SPREAD = 1.0, 1.5
# The scale is that of the features that vary most. Thousands of rare words say little of it.
_N_LEADING = 30
# Steps are 1 in log(alpha). The result is rounded, so that rounding errors do not move it.
_FURTHEST, _RESOLUTION = 30, 0.125
_N_FOLDS = 3
# With this many observations, one of the folds says enough.
_PLENTY = 6000
_TOL, _MAX_ITER = 0.02, 50

# The held-out log-likelihood of each category under a ridge, or None if that has no fit.
Scorer = Callable[[float], Array | None]


def choose_alpha(
    structure: Structure, data: Data, class_weights: Array | None, scales: Moments
) -> tuple[float, bool]:
    """Return the best ridge for a fit with no adjustment, and whether a weaker one has no fit.

    `scales` are of the user's features.
    """
    rows = data.cut(split_coarsely, structure)
    counts = rows.reduce(partial(count_observations, class_weights=class_weights))
    unit = scales.totals.sum() / counts.sum()  # The weight of an observation.
    leading = np.sort(scales.variances[scales.variances > 0])[-_N_LEADING:]
    leading = leading if len(leading) else np.ones(1)
    logs = np.log(leading)
    centre = unit * math.exp(_CENTRE + logs.mean())
    with np.errstate(all="ignore"):
        if structure.n_params <= MOST_DIRECT_PARAMS and structure.n_logits <= MOST_LOGITS:
            scorer = _by_leaving_out(structure.with_ridge(centre), data, class_weights, counts)
        else:
            scorer = _by_folds(structure, rows, class_weights, counts)

        @cache
        def posterior(step: int) -> float:
            held_out = scorer(centre * math.exp(step))
            # Nothing is known of a category once its only observation is left out.
            total = math.nan if held_out is None else held_out[counts > 1].sum() / unit
            prior = -(step**2) / (_SPREAD**2 + logs.var()) / 2
            return total + prior if math.isfinite(total) else -math.inf

        # Many features take a stronger ridge, which is also quicker to fit. But one that suits
        # large features hides all that small ones have to say.
        highest = round(math.log(max(scales.variances.sum() / leading.sum(), 1)))
        lowest = max(round(logs[0] - logs.mean()), -_FURTHEST)
        best = _peak(posterior, [highest, *range(-2, lowest - 1, -2)])
        is_forced = posterior(round(best) - 1) == -math.inf
    return centre * math.exp(round(best / _RESOLUTION) * _RESOLUTION), is_forced


def _peak(function: Callable[[int], float], starts: list[int]) -> float:
    """Climb through the integers from the best of some starts, and interpolate the top."""
    values = {step: function(step) for step in starts}
    while True:
        best = max(values, key=lambda step: (values[step], step))
        untried = [step for step in (best + 1, best - 1) if step not in values]
        if abs(best) >= _FURTHEST:
            return best if values[best] > -math.inf else 0
        if not untried:
            break
        values[untried[0]] = function(untried[0])
    below, top, above = (values[best + side] for side in (-1, 0, 1))
    bend = 2 * top - below - above
    return best + (above - below) / bend / 2 if 0 < bend < math.inf else best


def _by_leaving_out(
    structure: Structure, data: Data, class_weights: Array | None, counts: Array
) -> Scorer:
    problem, posed = Problem.of(structure, data), structure.alpha
    if not counts.all():
        problem = problem.bounded(1e-6)
    likelihood, fits = problem.likelihood, {posed: origin(problem, problem.likelihood)}

    def score(alpha: float) -> Array | None:
        assert likelihood.ridge is not None
        equations = replace(likelihood, ridge=likelihood.ridge * (alpha / posed))
        if (start := equations(_nearest(fits, alpha))) is None:
            return None
        point, stop, _ = solve(equations, start, _TOL, _MAX_ITER)
        if stop is not Stop.CONVERGED:
            return None
        fits[alpha] = point.theta
        return leave_one_out(equations, point, class_weights)

    return score


def _by_folds(
    structure: Structure, rows: Rows[Block], weights: Array | None, counts: Array
) -> Scorer:
    n_used = 1 if counts.sum() >= _PLENTY else _N_FOLDS
    moments = find_moments(rows, structure.has_intercept)
    fits: dict[float, list[Array | None]] = {}
    folds = [
        [rows.map(partial(_fold, weights, fold, is_held_out)) for is_held_out in (False, True)]
        for fold in range(n_used)
    ]

    def score(alpha: float) -> Array | None:
        total = np.zeros(len(counts))
        found: list[Array | None] = []
        starts = _nearest(fits, alpha) if fits else [None] * n_used
        for (training, held_out), start in zip(folds, starts, strict=True):
            penalised = Penalised(structure.with_ridge(alpha), training, moments)
            solution = maximise(penalised, start, 10 * _TOL, _MAX_ITER)
            if solution.stop is not Stop.CONVERGED:
                return None
            found.append(solution.params)
            predictors = penalised.predictors(penalised.theta_at(solution.params))
            total += held_out.reduce(partial(_log_likelihoods, structure, predictors))
        fits[alpha] = found
        return total * (_N_FOLDS / n_used)

    return score


def _fold(class_weights: Array | None, fold: int, is_held_out: bool, block: Block) -> Block:
    """Deal each category's observations to the folds in turn, and keep one fold or the others."""
    repeats, codes = count_repeats(block, class_weights), block.counts.argmax(axis=0)
    order, ends = codes.argsort(kind="stable"), np.empty(len(codes))
    ends[order] = repeats[order].cumsum()
    shares = ((ends + fold) // _N_FOLDS - (ends - repeats + fold) // _N_FOLDS) / repeats
    shares = shares if is_held_out else 1 - shares
    weighted = block._replace(counts=block.counts * shares, totals=block.totals * shares)
    return weighted.take(np.flatnonzero(shares))


def _log_likelihoods(
    structure: Structure, predictors: Callable[[Block], Array], block: Block
) -> Array:
    logs = structure.family.log_probabilities(predictors(block))
    return np.where(block.counts > 0, block.counts * logs, 0).sum(axis=1)


def _nearest(fits: dict[float, Result], alpha: float) -> Result:
    return fits[min(fits, key=lambda other: abs(math.log(other / alpha)))]
