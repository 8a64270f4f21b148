"""Sandwich errors, for clusters and for sampling weights."""

import copy
from typing import Any, TypeVar

from numpy.typing import ArrayLike

from skbr._data.alignment import check_index_order
from skbr._data.containers import check_in_memory
from skbr._data.settings import check_flag
from skbr._docstrings import QUESTION_DOCS, fill_docstring
from skbr._kinds import Fit, Need, read_fit
from skbr._kinds.pooled.copies import is_copies
from skbr._notes import warn_of
from skbr._pipeline.steps import split_model

AnyModel = TypeVar("AnyModel")


@fill_docstring(QUESTION_DOCS)
def with_robust_errors(
    model: AnyModel,
    X: Any,
    y: ArrayLike,
    groups: ArrayLike | None = None,
    *,
    small_sample: bool = True,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
) -> AnyModel:
    """Copy a model, and give the copy a sandwich covariance.

    All Wald inference on the copy then uses that covariance, and says so. Likelihood inference
    refuses the copy. Its estimates and predictions are those of the original.

    For a pooled model, pass the list of imputed copies as X. Each copy's sandwich is then pooled.

    Parameters
    ----------
    $model
    $training_data
    groups : array-like of shape (n_rows,), default=None
        Each row's cluster. Without groups, a row of weight 3 is three independent rows. For
        sampling or propensity weights, give each row a group of its own: ``range(len(y))``.
    small_sample : bool, default=True
        Whether to add the correction of Morel, Bokossa and Neerchal (2003), without which the
        errors are too small with few groups.
    $training_weights

    Returns
    -------
    fitted estimator, Pipeline or search
        The copy. Fitting it again restores the model's own errors.
    """
    fit = read_fit(model, "with_robust_errors", Need.INDEPENDENT_ROWS, Need.STANDARD_ERRORS)
    check_flag("small_sample", small_sample)
    check_in_memory(X)
    first = X[0] if is_copies(X) else X
    check_index_order(X=first, y=None if hasattr(first, "iloc") else y, groups=groups)
    data = fit.read_data(X, y, sample_weight, offset)
    result = copy.deepcopy(model)
    notes = Fit.of(*split_model(result)).use_sandwich(data, groups, small_sample)
    warn_of(notes, fit.note_names)
    return result
