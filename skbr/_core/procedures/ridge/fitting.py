"""Fit a ridge in the way that suits the shape of the data."""

from dataclasses import replace

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.observations import Data, gather, split_coarsely
from skbr._core.design.structure import Structure
from skbr._core.procedures.estimation import MOST_PARAMS, Estimate, Method, estimate
from skbr._core.procedures.problem import Problem
from skbr._core.procedures.ridge.choice import MOST_DIRECT_PARAMS, choose_alpha
from skbr._core.procedures.ridge.duplicate_rows import may_hold_copies, merge_copies, round_counts
from skbr._core.procedures.ridge.matrix_free import PenalisedLikelihood, maximise
from skbr._core.procedures.ridge.moments import find_moments
from skbr._core.procedures.ridge.span import Span, count_params
from skbr._core.procedures.separation import separation_of_intercepts
from skbr._core.solver.steps import Stop

# With at most this many parameters, the covariance is always computed and saved.
_FEW_PARAMS = 200


def estimate_ridge(
    structure: Structure,
    data: Data,
    method: Method,
    alpha: float | None,
    class_weights: Array,
    warm: Array | None,
) -> Estimate:
    """Fit with a ridge of strength `alpha`, which is chosen by cross-validation if it is None.

    With more features than rows, the fit is made in the span of the rows. A large fit without bias
    reduction never forms the information. The result has no covariance factor if that would be
    larger than the data.
    """
    n_rows, n_stored = data.reduce(lambda part: (np.count_nonzero(part.weights), part.X.size))
    n_params, n_reduced = structure.n_params, count_params(structure, int(n_rows))
    is_smaller_than_data = n_params <= MOST_PARAMS and n_params**2 <= n_stored / 2
    keeps_covariance = n_params <= _FEW_PARAMS or is_smaller_than_data
    is_unadjusted = method.name == "none"
    # Products with sparse rows are cheaper than those with their dense coordinates.
    is_span_useful = (
        not is_unadjusted or n_reduced <= MOST_DIRECT_PARAMS or 4 * n_rows**2 <= n_stored
    )
    span = None
    if n_reduced < n_params and is_span_useful and not keeps_covariance:
        span = Span(structure, data := gather(data))
    posed, rows = (span.structure, span.data) if span else (structure, data)

    is_forced = False
    if alpha is None:
        scales = find_moments(data.cut(split_coarsely, structure), structure.has_intercept)
        may_repeat = may_hold_copies(data)
        if may_repeat and (counts := round_counts(data, class_weights)) is not None:
            table = gather(rows)._replace(weights=counts)
            alpha, is_forced = choose_alpha(posed, table, class_weights, scales)
        elif may_repeat and (merged := merge_copies(data, class_weights)) is not None:
            distinct = gather(rows)._replace(weights=merged)
            alpha, is_forced = choose_alpha(posed, distinct, None, scales)
        else:
            alpha, is_forced = choose_alpha(posed, rows, class_weights, scales)
    posed, result = posed.with_ridge(alpha), None
    if span and warm is not None:
        warm = span.narrow(warm)
    if is_unadjusted and not keeps_covariance and posed.n_params > MOST_DIRECT_PARAMS:
        result = _estimate_matrix_free(posed, rows, method, warm)
    if result is None or (result.stop is Stop.STALLED and posed.n_params <= MOST_PARAMS):
        result = estimate(Problem.of(posed, rows), method, warm)
    result = replace(result, is_ridge_forced=is_forced)
    if keeps_covariance:
        return result
    params, objective = result.params, result.objective
    if span:
        params = span.widen(params)
        objective += method.power * span.log_determinant(alpha)
    return replace(
        result,
        structure=structure.with_ridge(alpha),
        params=params,
        objective=objective,
        solved=None,
        covariance_factor=None,
        separation=result.separation and result.separation.for_model(structure),
    )


def _estimate_matrix_free(
    structure: Structure, data: Data, method: Method, warm: Array | None
) -> Estimate:
    """Fit a ridge without bias reduction, from products with the Hessian."""
    rows = data.cut(split_coarsely, structure)
    moments = find_moments(rows, structure.has_intercept)
    with np.errstate(all="ignore"):
        penalised = PenalisedLikelihood(structure, rows, moments)
        solution = maximise(penalised, warm, method.tol, method.max_iter, method.report)
        separation = separation_of_intercepts(structure, moments.totals)
    return Estimate(structure, *solution, separation=separation)
