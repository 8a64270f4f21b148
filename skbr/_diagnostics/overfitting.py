"""Find fits that are computed correctly but will predict badly."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.sparse import issparse

from skbr._core.arrays import Array
from skbr._core.design.rows import Block
from skbr._core.procedures.held_out import MOST_LOGITS, count_observations, leave_one_out
from skbr._core.procedures.ridge.moments import find_moments
from skbr._core.solver.steps import Stop
from skbr._fit.solving import FinishedFit
from skbr._fit.specification import category_weights
from skbr._notes import Note, NoteKind

USE_A_RIDGE = 'For prediction, scale the features and use bias_reduction="none", alpha="auto".'
_USE_A_SCALER = "Put a StandardScaler before the estimator."
TOO_FEW_ROWS = NoteKind(
    "too_few_rows",
    "There are too few rows to predict well: {n_observations:,.0f} observations for {n_slopes:,} "
    "slopes. On new rows this fit may do worse than the frequencies of the classes.",
    USE_A_RIDGE,
    brief=f"There are too few rows to predict well from so many features. {USE_A_RIDGE}",
)
RIDGE_KEEPS_CURVES_APART = NoteKind(
    "ridge_keeps_curves_apart",
    "The ridge was made strong to keep the curves of neighbouring levels from meeting, so the fit "
    "may learn little.",
    "Use parallel=True, or AdjacentCategoriesClassifier, whose slopes can differ freely.",
)
UNSCALED_FEATURES = NoteKind(
    "unscaled_features",
    "The features are not on one scale, so a ridge that suits {largest:features} all but removes "
    "{removed:features}.",
    _USE_A_SCALER,
)
UNSHRUNK_FEATURES = NoteKind(
    "unshrunk_features",
    "The features are not on one scale, so the ridge hardly shrinks {features:features}, and there "
    "are too few rows to fit them without it.",
    _USE_A_SCALER,
)

_FEW_FEATURES = 7  # A fit to no more features than this is never said to overfit.
# With fewer than 3 observations for each feature a fit always overfits, and with 10 for each slope
# it never does so by much. In between, it overfits if its leave-one-out log loss exceeds that of
# the class frequencies by a quarter.
_TOO_FEW_PER_FEATURE, _ENOUGH_PER_SLOPE, _LARGEST_LOSS_RATIO = 3, 10, 1.25
_DAMPING = 0.1  # It keeps the leave-one-out step finite for a row with a leverage of 1.
_LARGEST_SCALE_RATIO = 100  # Between the standard deviations of two features.
_RARE = 0.25  # A feature is rare if a smaller share of the weight is in its non-zero rows.
# A ridge hardly shrinks a feature whose sum of squares is this many times its strength.
_NEGLIGIBLE_RIDGE = 1000


def check_overfitting(fit: FinishedFit) -> Iterator[Note]:
    """Check that a fit without a ridge has enough observations for its number of features."""
    result, structure, n_rows = fit.result, fit.result.structure, fit.dataset.n_rows
    if result.solved is None or structure.penalty is not None:
        return
    # With more features than rows, `check_data` has already said more than this would.
    if len(structure.parallel) <= _FEW_FEATURES or structure.n_columns > n_rows:
        return
    # Each row is at least one observation, so with plenty of rows there is no need to count.
    if n_rows >= _ENOUGH_PER_SLOPE * structure.n_params and fit.spec["class_weights"].all():
        return
    problem, class_weights = result.solved.problem, category_weights(fit.spec)
    columns = structure.column_of_param[structure.is_slope & problem.basis.is_estimated]
    n_slopes, n_features = len(columns), len(np.unique(columns))
    counts = problem.rows.reduce(partial(count_observations, class_weights=class_weights))
    if n_features <= _FEW_FEATURES or counts.sum() >= _ENOUGH_PER_SLOPE * n_slopes:
        return
    if counts.sum() >= _TOO_FEW_PER_FEATURE * n_features:
        is_regular = result.stop is Stop.CONVERGED and not (result.separation or result.undecided)
        if not is_regular or structure.n_logits > MOST_LOGITS:
            return
        totals = problem.rows.reduce(lambda block: block.counts.sum(axis=1))[counts > 1]
        with np.errstate(all="ignore"):
            held_out = leave_one_out(
                problem.likelihood, result.solved.point, class_weights, _DAMPING
            )
        of_frequencies = totals.dot(np.log(totals / fit.total_weight))
        if not held_out[counts > 1].sum() < _LARGEST_LOSS_RATIO * of_frequencies:
            return
    yield TOO_FEW_ROWS(n_observations=counts.sum(), n_slopes=n_slopes)


def check_chosen_ridge(fit: FinishedFit) -> Iterator[Note]:
    """Check that the strength of the ridge was free to suit the data."""
    structure = fit.result.structure
    if fit.result.is_ridge_forced and structure.family.is_ordered and not structure.parallel.all():
        yield RIDGE_KEEPS_CURVES_APART()


def check_scales(fit: FinishedFit) -> Iterator[Note]:
    """Find features whose units make one strength of the ridge wrong for some of them."""
    structure, n_rows = fit.result.structure, fit.dataset.n_rows
    is_crowded = len(structure.parallel) > _FEW_FEATURES and (
        n_rows < _ENOUGH_PER_SLOPE * structure.n_params
    )
    if structure.penalty is None or not (fit.has_chosen_ridge or is_crowded):
        return
    totals, _, variances = find_moments(fit.rows, structure.has_intercept)
    is_small = (variances > 0) & (variances < variances.max() / _LARGEST_SCALE_RATIO**2)
    if not is_small.any():
        return
    # Rare words and levels vary little, and should be shrunk more. They are no sign of wrong units,
    # unless they are a large part of a dense table.
    is_common = fit.rows.reduce(_weigh_nonzeros) > _RARE * totals.sum()
    is_dense = not fit.rows.first(lambda block: issparse(block.features))
    squares = totals.sum() * variances
    is_removed = is_small & (squares < structure.alpha) & (is_common | is_dense)
    is_many = is_dense and is_removed.sum() > np.count_nonzero(variances) / 4
    if fit.has_chosen_ridge and (is_many or is_common[is_removed].any()):
        largest = [int(variances.argmax())]
        yield UNSCALED_FEATURES(largest=largest, removed=np.flatnonzero(is_removed))
    elif is_crowded and is_common[is_small].any():
        is_large = variances > variances[is_small & is_common].min() * _LARGEST_SCALE_RATIO**2
        is_free = is_large & (squares > _NEGLIGIBLE_RIDGE * structure.alpha)
        n_slopes = structure.widths[structure.has_intercept :][is_free].sum()
        count = partial(count_observations, class_weights=category_weights(fit.spec))
        is_too_few = fit.rows.reduce(count).sum() < _ENOUGH_PER_SLOPE / 2 * n_slopes
        if is_free.sum() > _FEW_FEATURES and is_too_few:
            yield UNSHRUNK_FEATURES(features=np.flatnonzero(is_free))


def _weigh_nonzeros(block: Block) -> Array:
    """Return, for each feature, the weight of the rows in which it is not 0."""
    return block.totals @ (block.features != 0)
