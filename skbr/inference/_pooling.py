"""Pool the fits to several imputations."""

from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline, make_pipeline

from skbr._data.alignment import check_index_order
from skbr._kinds import Fit, Need, copy_steps_for_refits
from skbr._kinds.pooled.copies import (
    checksums,
    fit_copies,
    fit_transformers,
    pool_fits,
    read_copies,
)
from skbr._notes import warn, warn_of


def pool_imputations(
    model: Any,
    imputations: list[Any],
    y: Any,
    *,
    sample_weight: Any = None,
    offset: Any = None,
    n_jobs: int | None = None,
    groups: Any = None,
) -> Any:
    """Fit a model to each completed copy of the data, and join the fits by Rubin's rules.

    Parameters
    ----------
    model : estimator, Pipeline or fitted search
        Gives the settings, and is not changed. A Pipeline's transformers are fitted once, to all
        the copies, so that a parameter means the same in each. If a step counts rows, as
        ``min_frequency`` and selection by p-value do, they are fitted to the first copy instead.
    imputations : list of array-like or data frames
        At least two completed copies of X, from any imputer that draws from the posterior.
    y : array-like, or a list with one for each copy
        The labels.
    sample_weight, offset : array-like, or a list with one for each copy, default=None
        As in ``fit``. Propensity weights, for example, differ between the copies.
    n_jobs : int, default=None
        The number of joblib's workers.
    groups : array-like of shape (n_rows,), default=None
        The matched sets of a conditional fit. For clusters, give the result
        :func:`with_robust_errors`.

    Returns
    -------
    fitted estimator or Pipeline
        Its parameters are the average and its covariance is Rubin's. Its Wald intervals and tests
        take Barnard and Rubin's degrees of freedom, and for several parameters the D1 test. Where
        a function takes the data of the fit, give it the list of copies: profile intervals then
        combine those of all the copies (Heinze, Ploner and Beyea, 2013).
    """
    *transformers, estimator = copy_steps_for_refits(model, "pool_imputations", Need.POOLING)
    copies = read_copies(
        imputations, y=y, sample_weight=sample_weight, offset=offset, groups=groups
    )
    transformers = fit_transformers(transformers, copies)
    others = {name: value for name, value in copies[0].items() if name != "X"}
    check_index_order(X=copies[0]["X"], **others)
    fits = [fit for fit, _ in fit_copies(transformers, estimator, copies, n_jobs)]
    pooled = pool_fits(fits)
    pooled._record["pooling"]["checksums"] = checksums(copies)
    warn_of(Fit.of([], pooled).saved_notes, fits[0].note_names)
    if all(np.array_equal(fit.params, fits[0].params) for fit in fits):
        warn(
            "Every copy gives the same fit, so the errors allow for no missing values. If the "
            "model uses an imputed column, impute at random, as with sample_posterior=True."
        )
    if not transformers:
        return pooled
    names = [name for name, _ in getattr(getattr(model, "best_estimator_", model), "steps", [])]
    if len(names) == len(transformers) + 1:
        return Pipeline(list(zip(names, [*transformers, pooled], strict=True)))
    return make_pipeline(*transformers, pooled)
