"""Choose the strength `alpha` of a ridge by cross-validation.

The choice maximises the log-likelihood of held-out rows, plus a weak normal prior on log(alpha).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.observations import Data, split_coarsely
from skbr._core.design.rows import Block, Result, Rows
from skbr._core.design.structure import Structure
from skbr._core.procedures.equations import RowEquations
from skbr._core.procedures.held_out import (
    MOST_LOGITS,
    count_observations,
    count_repeats,
    leave_one_out,
)
from skbr._core.procedures.problem import Problem
from skbr._core.procedures.ridge.group_folds import GroupFolds
from skbr._core.procedures.ridge.matrix_free import PenalisedLikelihood, maximise
from skbr._core.procedures.ridge.moments import Moments, find_moments, unusual_scale
from skbr._core.procedures.starting_values import neutral_start
from skbr._core.solver.point import Point
from skbr._core.solver.steps import Stop, solve

# With more parameters, k-fold cross-validation without the information matrix is quicker than
# approximate leave-one-out.
MOST_DIRECT_PARAMS = 500
# The prior on log(alpha), for features of variance 1.
_PRIOR_MEAN, _PRIOR_SD = 1.0, 1.5
# The prior's scale comes from this many features with the largest variances, since thousands of
# rare words in a text model would distort it.
_N_LEADING = 30
# The search takes steps of 1 in log(alpha), up to `_FURTHEST` from the prior's centre. The result
# is rounded to `_RESOLUTION`, so that rounding errors do not move it.
_FURTHEST, _RESOLUTION = 30, 0.125
_N_FOLDS = 3
# With this many observations, only one of the folds is held out.
_ENOUGH_FOR_ONE_FOLD = 6000
_TOL, _MAX_ITER = 0.02, 50

# Maps alpha to the held-out log-likelihood of each category, or to None if the fit fails.
Scorer = Callable[[float], Array | None]


class _Fold(NamedTuple):
    """One fold of a cross-validation."""

    held_out: Callable[[Block], Array]  # Returns the share of each row that is held out.
    importance: float  # Multiplies its log-likelihood.


def choose_alpha(
    structure: Structure, data: Data, class_weights: Array | None, scales: Moments
) -> tuple[float, bool]:
    """Return the best alpha for a fit without bias reduction, and whether a weaker ridge fails.

    `scales` are the moments of the user's features, even if `data` are in other coordinates. If the
    rows have groups, each group is held out whole.
    """
    rows = data.cut(split_coarsely, structure)
    counts = rows.reduce(partial(count_observations, class_weights=class_weights))
    unit = scales.totals.sum() / counts.sum()  # The weight of an observation.
    if (scale := unusual_scale(unit)) != 1:
        # Multiplying all weights by a number multiplies the best alpha by the same number.
        alpha, is_forced = choose_alpha(
            structure,
            data.map(lambda part: part._replace(weights=part.weights / scale)),
            None if class_weights is None else class_weights / scale,
            scales._replace(totals=scales.totals / scale),
        )
        return alpha * scale, is_forced
    is_direct = structure.n_params <= MOST_DIRECT_PARAMS and structure.n_logits <= MOST_LOGITS
    # A category with one observation is not scored, since no fit without it could predict it.
    is_scored = counts > 1
    if (grouped := _assign_groups(rows, scales.totals)) is not None:
        unit = grouped.observation_weight(rows, find_moments(rows, True), unit)
        # If only one category could be scored, the best fit would just give it all the probability.
        is_scored = grouped.is_scored & (np.count_nonzero(grouped.is_scored) > 1)
        folds = _group_folds(grouped)
    else:
        folds = [] if is_direct else _row_folds(class_weights, counts)
    leading = np.sort(scales.variances[scales.variances > 0])[-_N_LEADING:]
    leading = leading if len(leading) else np.ones(1)
    logs = np.log(leading)
    centre = unit * math.exp(_PRIOR_MEAN + logs.mean())
    # The search starts from a range of steps. Many features need a stronger ridge, which is also
    # quicker to fit. But a ridge that suits features of large variance suppresses those of small
    # variance, so weaker ones are tried too.
    highest = round(math.log(max(scales.variances.sum() / leading.sum(), 1)))
    lowest = max(round(logs[0] - logs.mean()), -_FURTHEST)
    # A few groups are too little evidence to overcome the prior and reach the strong ridge that
    # many features need. So with groups, the prior is flat up to that strength.
    flat_until = 0 if grouped is None else highest
    with np.errstate(all="ignore"):
        if is_direct:
            scorer = _newton_scorer(
                structure.with_ridge(centre), data, class_weights, counts, folds
            )
        else:
            scorer = _matrix_free_scorer(structure, rows, folds)

        @cache
        def posterior(step: int) -> float:
            held_out = scorer(centre * math.exp(step))
            total = math.nan if held_out is None else held_out[is_scored].sum() / unit
            excess = step - min(max(step, 0), flat_until)
            prior = -(excess**2) / (_PRIOR_SD**2 + logs.var()) / 2
            return total + prior if math.isfinite(total) else -math.inf

        best = _maximise_on_integers(posterior, [highest, *range(-2, lowest - 1, -2)])
        is_forced = posterior(round(best) - 1) == -math.inf
    return centre * math.exp(round(best / _RESOLUTION) * _RESOLUTION), is_forced


def _maximise_on_integers(function: Callable[[int], float], starts: list[int]) -> float:
    """Find a local maximum among the integers, from the best start. Refine it by a parabola."""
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
    curvature = 2 * top - below - above
    return best + (above - below) / curvature / 2 if 0 < curvature < math.inf else best


def _assign_groups(rows: Rows[Block], totals: Array) -> GroupFolds | None:
    """Return folds of whole groups, unless the rows have no groups or only one."""
    if rows.first(lambda block: block.groups is None):
        return None
    n_groups = 1 + rows.reduce(lambda block: np.asarray(block.groups).max(), max)
    folds = GroupFolds.assign(rows, totals, n_groups)
    return folds if len(folds.totals) > 1 else None


def _group_folds(grouped: GroupFolds) -> list[_Fold]:
    """Return the folds of groups that will be held out."""
    importances, n_groups = grouped.importances(), np.count_nonzero(grouped.group_weights)
    # With very many groups, use only as many folds as hold out 2,000 of them.
    n_folds = len(importances)
    n_used = min(n_folds, math.ceil(n_folds * _ENOUGH_FOR_ONE_FOLD / _N_FOLDS / n_groups))
    return [
        _Fold(partial(grouped.held_out, fold), importances[fold] * n_folds / n_used)
        for fold in range(n_used)
    ]


def _row_folds(class_weights: Array | None, counts: Array) -> list[_Fold]:
    """Return the folds of independent rows that will be held out."""
    n_used = 1 if counts.sum() >= _ENOUGH_FOR_ONE_FOLD else _N_FOLDS
    return [
        _Fold(partial(_row_fold_shares, class_weights, fold), _N_FOLDS / n_used)
        for fold in range(n_used)
    ]


def _row_fold_shares(class_weights: Array | None, fold: int, block: Block) -> Array:
    """Return the share of each row's weight that a fold holds out.

    Each category's observations go to the folds in turn, so a row that counts several observations
    can be split between folds.
    """
    repeats, codes = count_repeats(block, class_weights), block.counts.argmax(axis=0)
    order, ends = codes.argsort(kind="stable"), np.empty(len(codes))
    ends[order] = repeats[order].cumsum()
    return ((ends + fold) // _N_FOLDS - (ends - repeats + fold) // _N_FOLDS) / repeats


def _newton_scorer(
    structure: Structure, data: Data, class_weights: Array | None, counts: Array, folds: list[_Fold]
) -> Scorer:
    """Return a scorer that fits by Newton's method. Without folds, it uses leave-one-out."""
    problem, first_alpha = Problem.of(structure, data), structure.alpha
    whitened = problem.likelihood.blocks
    if not counts.all():
        problem = problem.bounded(1e-6)
    likelihood, layout = problem.likelihood, problem.basis.layout
    start = neutral_start(problem, likelihood)

    def scorer(training: RowEquations, evaluate: Callable[[RowEquations, Point], Array]) -> Scorer:
        fits = {first_alpha: start}

        def score(alpha: float) -> Array | None:
            assert training.ridge is not None
            equations = replace(training, ridge=training.ridge * (alpha / first_alpha))
            if (first := equations(_nearest(fits, alpha))) is None:
                return None
            point, stop, _ = solve(equations, first, _TOL, _MAX_ITER)
            if stop is not Stop.CONVERGED:
                return None
            fits[alpha] = point.theta
            return evaluate(equations, point)

        return score

    def fold_scorer(fold: _Fold) -> Scorer:
        # Rows cannot be removed from a whitened block, so those not wanted get a weight of 0.
        blocks = whitened.map(lambda block: block.weighted(1 - fold.held_out(block)))
        training = replace(likelihood, blocks=blocks)
        if problem.smoothing:
            training = training.smoothed(problem.smoothing)
        held_out = whitened.map(lambda block: block.weighted(fold.held_out(block)))

        def evaluate(_: RowEquations, point: Point) -> Array:
            predictors = partial(layout.predictors, coefficients=layout.coefficients(point.theta))
            return held_out.reduce(partial(_log_likelihoods, structure, predictors))

        return scorer(training, evaluate)

    if not folds:
        return scorer(likelihood, partial(leave_one_out, class_weights=class_weights))
    return _sum_over(folds, fold_scorer)


def _matrix_free_scorer(structure: Structure, rows: Rows[Block], folds: list[_Fold]) -> Scorer:
    """Return a scorer whose fits use only products with the Hessian."""
    moments = find_moments(rows, structure.has_intercept)
    # With many folds, copies of their training rows would take several times the data's memory.
    keep = _keep if len(folds) <= _N_FOLDS else Block.weighted

    def fold_scorer(fold: _Fold) -> Scorer:
        training = rows.map(lambda block: keep(block, 1 - fold.held_out(block)))
        held_out = rows.map(lambda block: _keep(block, fold.held_out(block)))
        fits: dict[float, Array] = {}

        def score(alpha: float) -> Array | None:
            penalised = PenalisedLikelihood(structure.with_ridge(alpha), training, moments)
            start = _nearest(fits, alpha) if fits else None
            solution = maximise(penalised, start, 10 * _TOL, _MAX_ITER, is_rough=True)
            if solution.stop is not Stop.CONVERGED:
                return None
            fits[alpha] = solution.params
            predictors = penalised.predictors(penalised.theta_at(solution.params))
            return held_out.reduce(partial(_log_likelihoods, structure, predictors))

        return score

    return _sum_over(folds, fold_scorer)


def _sum_over(folds: list[_Fold], fold_scorer: Callable[[_Fold], Scorer]) -> Scorer:
    """Return a scorer that adds up the folds' scores, each times its importance."""
    scorers = [fold_scorer(fold) for fold in folds]

    def score(alpha: float) -> Array | None:
        scores = []
        for fold, scorer in zip(folds, scorers, strict=True):
            if (held_out := scorer(alpha)) is None:
                return None
            scores.append(fold.importance * held_out)
        return np.sum(scores, axis=0)

    return score


def _keep(block: Block, shares: Array) -> Block:
    """Multiply the rows' weights by `shares`, and drop the rows whose share is 0."""
    return block.weighted(shares).take(np.flatnonzero(shares))


def _log_likelihoods(
    structure: Structure, predictors: Callable[[Block], Array], block: Block
) -> Array:
    """Return a block's log-likelihood in each category."""
    logs = structure.family.log_probabilities(predictors(block))
    return np.where(block.counts > 0, block.counts * logs, 0).sum(axis=1)


def _nearest(fits: dict[float, Result], alpha: float) -> Result:
    """Return the earlier fit whose alpha is nearest, as a warm start."""
    return fits[min(fits, key=lambda other: abs(math.log(other / alpha)))]
