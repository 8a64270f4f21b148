"""Warn of a correct fit that will predict badly."""

from functools import partial

import numpy as np
from scipy.sparse import issparse

from skbr._core.arrays import Array
from skbr._core.design.rows import Block, Rows
from skbr._core.procedures.estimation import Estimate
from skbr._core.procedures.held_out import MOST_LOGITS, count_observations, leave_one_out
from skbr._core.procedures.ridge.moments import find_moments
from skbr._core.solver.steps import Stop
from skbr._fit.specification import Specification, category_weights, name_features
from skbr._text import Note, listing

CROWDED = "There are too few rows to predict well"
USE_A_RIDGE = 'For prediction, scale the features and use bias_reduction="none", alpha="auto".'
_FEW_FEATURES = 7
# With fewer observations for each feature a fit always overfits, and with more for each slope it
# never does so by much. In between, its held-out loss is compared with that of the frequencies.
_CROWDED, _ROOMY, _WORSE = 3, 10, 1.25
_DAMPING = 0.1
_UNEQUAL = 100  # A ratio of standard deviations.


def crowding(spec: Specification, result: Estimate, n_rows: int, total: float) -> list[Note]:
    """Warn if a fit with no ridge has too few observations for its features."""
    structure, solved = result.structure, result.solved
    if solved is None or structure.penalty is not None or len(structure.parallel) <= _FEW_FEATURES:
        return []
    # Each row with weight is at least one observation, so plenty need no pass to count them.
    if n_rows >= _ROOMY * structure.n_params and spec["class_weights"].all():
        return []
    class_weights = category_weights(spec)
    columns = structure.column_of_param[structure.is_slope & solved.problem.basis.is_estimated]
    n_features, problem = len(np.unique(columns)), solved.problem
    counts = problem.rows.reduce(partial(count_observations, class_weights=class_weights))
    if n_features <= _FEW_FEATURES or counts.sum() >= _ROOMY * len(columns):
        return []
    if counts.sum() >= _CROWDED * n_features:
        is_regular = result.stop is Stop.CONVERGED and not (result.separation or result.undecided)
        if not is_regular or structure.n_logits > MOST_LOGITS:
            return []
        totals = problem.rows.reduce(lambda block: block.counts.sum(axis=1))[counts > 1]
        with np.errstate(all="ignore"):
            held_out = leave_one_out(problem.likelihood, solved.point, class_weights, _DAMPING)
        if not held_out[counts > 1].sum() < _WORSE * totals.dot(np.log(totals / total)):
            return []
    return [
        Note(
            f"{CROWDED}: {counts.sum():,.0f} observations for {len(columns):,} slopes. On new rows "
            f"this fit may do worse than the frequencies of the classes. {USE_A_RIDGE}"
        )
    ]


def chosen_ridge(result: Estimate, rows: Rows[Block], features: Array | None) -> list[Note]:
    """Warn if the best ridge that could be chosen is a poor one."""
    structure, notes = result.structure, []
    if result.is_ridge_forced and structure.family.is_ordered and not structure.parallel.all():
        notes.append(
            Note(
                "The ridge was made strong to keep the curves of neighbouring levels from meeting, "
                "so the fit may learn little. Use parallel=True, or AdjacentCategoriesClassifier, "
                "whose slopes can differ freely."
            )
        )
    # Rare words and levels vary little, and should be shrunk more.
    if structure.penalty is None or rows.first(lambda block: issparse(block.features)):
        return notes
    totals, _, variances = find_moments(rows, structure.has_intercept)
    is_small = (variances > 0) & (variances < variances.max() / _UNEQUAL**2)
    is_lost = is_small & (totals.sum() * variances < structure.alpha)
    if is_lost.sum() > np.count_nonzero(variances) / 4:
        names = name_features(features, len(variances))
        notes.append(
            Note(
                "The features are not on one scale, so a ridge that suits "
                f"{listing(names[[variances.argmax()]])} all but removes "
                f"{listing(names[is_lost], 5)}. Put a StandardScaler before the estimator."
            )
        )
    return notes
