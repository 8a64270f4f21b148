"""Read imputed copies of the data, fit a model to each, and pool those fits."""

import copy
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.parallel import Parallel, delayed

from skbr._contrasts.fitted_data import FittedData
from skbr._data.tables import as_table, column_labels, stack_rows
from skbr._fit.record import Pooling, covariance_of
from skbr._kinds.plain import Fit
from skbr._kinds.pooled.rubin import pooled_covariance_factor
from skbr._notes import collect_warnings, save_notes
from skbr._pipeline.steps import transform
from skbr._text import listing


def is_copies(X: Any) -> bool:
    """Tell whether X is a list of tables, as opposed to one table that is a list of rows."""
    return isinstance(X, list | tuple) and len(X) > 0 and len(np.shape(X[0])) == 2


def join_copies(X: Any) -> Any:
    """Put imputed copies end to end. A single table is returned as it is."""
    return stack_rows(X) if is_copies(X) else X


def read_copies(imputations: Any, y: Any) -> list[tuple[Any, Any]]:
    """Return each copy of X with its outcome."""
    if not is_copies(imputations) or len(imputations) < 2:
        raise ValueError(
            "Pooled results need a list of at least two completed copies of X, whose spread "
            "measures what is missing. Pass all the imputations: twenty is a common number."
        )
    tables = [as_table(each, f"Copy {index}") for index, each in enumerate(imputations)]
    first, labels = tables[0], column_labels(tables[0])
    for index, table in enumerate(tables):
        if table.shape != first.shape or list(column_labels(table)) != list(labels):
            raise ValueError(
                f"Copy {index} has {table.shape[0]:,} rows and the columns "
                f"{listing(column_labels(table))}, but copy 0 has {first.shape[0]:,} and "
                f"{listing(labels)}. Every copy must complete the same table."
            )
        is_indexed = isinstance(table, pd.DataFrame) and isinstance(first, pd.DataFrame)
        if (
            is_indexed
            and not table.index.equals(first.index)
            and table.index.isin(first.index).any()
        ):
            raise ValueError(
                f"Copy {index} has another index than copy 0. Every copy must hold the same rows "
                f"in the same order."
            )
    has_own = isinstance(y, list | tuple) and len(y) > 0 and len(np.shape(y[0])) == 1
    if has_own and len(y) != len(tables):
        raise ValueError(
            f"y has {len(y)} outcomes for {len(tables)} copies. Give one, or one for each."
        )
    return list(zip(tables, y if has_own else [y] * len(tables), strict=True))


def fit_copies(
    transformers: list[Any],
    estimator: Any,
    copies: list[tuple[Any, Any]],
    sample_weight: Any,
    offset: Any,
    n_jobs: int | None = None,
) -> list[tuple[Fit, FittedData]]:
    """Fit a clone of the estimator to each copy, after the same fitted transformers."""
    estimators = Parallel(n_jobs)(
        delayed(_fit_copy)(index, transformers, clone(estimator), X, y, sample_weight, offset)
        for index, (X, y) in enumerate(copies)
    )
    fits = [Fit.of(transformers, each) for each in estimators]
    return [
        (fit, FittedData(fit, X, y, sample_weight, offset))
        for fit, (X, y) in zip(fits, copies, strict=True)
    ]


def _fit_copy(index: int, transformers: list[Any], estimator: Any, X: Any, *rest: Any) -> Any:
    try:
        with collect_warnings():  # The pooled model repeats them, each once.
            return estimator.fit(transform(transformers, X), *rest)
    except ValueError as error:
        raise ValueError(f"In copy {index}: {error}") from None


def pool_fits(fits: list[Fit]) -> Any:
    """Return a new estimator with the average of these fits' estimates, and Rubin's covariance."""
    for index, fit in enumerate(fits):
        _check_can_be_pooled(index, fit, fits[0])
    pooled = copy.deepcopy(fits[0].estimator)
    for name in "params_", "coef_", "intercept_":
        setattr(pooled, name, np.mean([getattr(fit.estimator, name) for fit in fits], axis=0))
    pooled.log_likelihood_ = pooled.penalized_log_likelihood_ = np.nan
    pooled.n_iter_ = max(fit.estimator.n_iter_ for fit in fits)
    record = Fit.of([], pooled).record
    record["notes"] = save_notes(note for fit in fits for note in fit.saved_notes)
    if record["stretch"] is not None:
        record["stretch"] = np.array([fit.record["stretch"] for fit in fits]).mean(axis=0)
    record["pooling"] = pooling = Pooling(
        params=np.array([fit.params for fit in fits]),
        covariance_factors=np.array([fit.covariance_factor for fit in fits]),
        df=max(record["total_weight"] - len(fits[0].covariance_factor), 1),
    )
    record["covariance_factor"] = pooled_covariance_factor(pooling)
    pooled.covariance_ = covariance_of(record["covariance_factor"], pooled.aliased_)
    return pooled


def _check_can_be_pooled(index: int, fit: Fit, first: Fit) -> None:
    """Check that a copy's fit converged, and that its parameters mean what the first copy's do."""
    if not fit.estimator.converged_:
        reasons = " ".join(note.text(fit.note_names) for note in fit.notes())
        raise ValueError(f"The fit to copy {index} cannot be pooled. {reasons}")
    keys = "classes", "members", "order"
    if not all(np.array_equal(fit.spec[key], first.spec[key]) for key in keys):
        raise ValueError(
            f"Copy {index} has other classes of y than copy 0. Merge rare classes, or list them "
            f"all in the categories of AdjacentCategoriesClassifier."
        )
    if (differs := fit.aliased != first.aliased).any():
        raise ValueError(
            f"{listing(fit.names[differs])} can be estimated in only one of the copies 0 and "
            f"{index}, as when a rare level is imputed. Merge rare levels, or drop the term."
        )
