"""Pool the fits to several imputations."""

import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline, make_pipeline

from skbr._data.alignment import check_index_order
from skbr._fit.fit import Fit
from skbr._pipeline.imputations import fit_copies, read_copies, stack_copies
from skbr._pipeline.model import Model
from skbr._pipeline.refitting import fresh_steps
from skbr._reporting.headings import fit_notes
from skbr._text import listing, warn

SAME_FITS = "Every copy gives the same fit"


def pool_imputations(
    model: Any,
    imputations: list[Any],
    y: Any,
    *,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    n_jobs: int | None = None,
) -> Any:
    """Fit a model to each completed copy of the data, and join the fits by Rubin's rules.

    Parameters
    ----------
    model : estimator, Pipeline or fitted search
        Gives the settings, and is not changed. A Pipeline's transformers are fitted once, to all
        the copies, so that a parameter means the same in each.
    imputations : list of array-like or data frames
        At least two completed copies of X, from any imputer that draws from the posterior.
    y : array-like, or a list with one for each copy
        The labels.
    sample_weight, offset : array-like, default=None
        As in ``fit``, and the same for every copy.
    n_jobs : int, default=None
        The number of joblib's workers.

    Returns
    -------
    fitted estimator or Pipeline
        Its parameters are the average and its covariance is Rubin's. Its Wald limits and tests
        take Barnard and Rubin's degrees of freedom, and for several parameters the D1 test. Where
        a function takes the data of the fit, give it the list of copies: profile limits then
        combine those of all the copies (Heinze, Ploner and Beyea, 2013).
    """
    *transformers, estimator = fresh_steps(model)
    copies = read_copies(imputations, y)
    X, outcomes = stack_copies(copies)
    try:
        for transformer in transformers:
            X = transformer.fit(X, outcomes).transform(X)
    except ValueError as error:
        raise ValueError(f"With the copies joined end to end: {error}") from None
    first, outcome = copies[0]
    check_index_order(imputations=first, y=outcome, sample_weight=sample_weight, offset=offset)
    views = fit_copies(transformers, estimator, copies, sample_weight, offset, n_jobs)
    for index, view in enumerate(views):
        _check_copy(index, view, views[0])

    pooled = copy.deepcopy(views[0].estimator)
    Fit(pooled).pool(list(views))
    for note in Fit(pooled).record["notes"]:
        warn(note)
    if all(np.array_equal(view.params, views[0].params) for view in views):
        warn(
            f"{SAME_FITS}, so the errors allow for no missing values. If the model uses "
            "an imputed column, impute at random, as with sample_posterior=True."
        )
    if not transformers:
        return pooled
    names = [name for name, _ in getattr(getattr(model, "best_estimator_", model), "steps", [])]
    if len(names) == len(transformers) + 1:
        return Pipeline(list(zip(names, [*transformers, pooled], strict=True)))
    return make_pipeline(*transformers, pooled)


def _check_copy(index: int, view: Model, first: Model) -> None:
    if not view.estimator.converged_:
        raise ValueError(f"The fit to copy {index} cannot be pooled. {' '.join(fit_notes(view))}")
    if not all(
        np.array_equal(view.spec[key], first.spec[key]) for key in ("classes", "members", "order")
    ):
        raise ValueError(
            f"Copy {index} has other classes of y than copy 0. Merge rare classes, or list them "
            f"all in the categories of AdjacentCategoriesClassifier."
        )
    if (differs := view.aliased != first.aliased).any():
        raise ValueError(
            f"{listing(view.names[differs])} can be estimated in only one of the copies 0 and "
            f"{index}, as when a rare level is imputed. Merge rare levels, or drop the term."
        )
