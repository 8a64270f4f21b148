"""Read imputed copies of the data, and fit a model to each."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.utils.parallel import Parallel, delayed

from skbr._data.tables import as_table, column_labels, stack_rows
from skbr._pipeline.model import Model
from skbr._text import collect_warnings, listing


def is_copies(X: Any) -> bool:
    return isinstance(X, list | tuple) and len(X) > 0 and len(np.shape(X[0])) == 2


def stack_copies(copies: list[tuple[Any, Any]]) -> tuple[Any, Any]:
    """Return X and y with the copies end to end."""
    X, y = (stack_rows(list(parts)) for parts in zip(*copies, strict=True))
    return X, y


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
) -> list[Model]:
    """Return a model for each copy, with these fitted transformers and an estimator of its own."""
    task = delayed(_fit_copy)
    fits = Parallel(n_jobs)(
        task(index, transformers, clone(estimator), *copy, sample_weight, offset)
        for index, copy in enumerate(copies)
    )
    return [Model(make_pipeline(*transformers, fit)) for fit in fits]


def _fit_copy(index: int, transformers: list[Any], estimator: Any, X: Any, *rest: Any) -> Any:
    try:
        with collect_warnings():  # The pooled model repeats them, each once.
            for transformer in transformers:
                X = transformer.transform(X)
            return estimator.fit(X, *rest)
    except ValueError as error:
        raise ValueError(f"In copy {index}: {error}") from None


def refit_copies(
    view: Model, X: Any, y: Any, sample_weight: Any, offset: Any
) -> list[tuple[Model, Any, Any]]:
    """Return the model, X and y of each copy behind a pooled fit. Refuse any other data."""
    assert view.pooling is not None
    copies, saved = read_copies(X, y), view.pooling["params"]
    views = fit_copies(view.transformers, view.estimator, copies, sample_weight, offset)
    found = [each.params for each in views]
    if np.shape(found) != saved.shape or (np.abs(found - saved) > 1e-4 * view.errors + 1e-12).any():
        raise ValueError(
            "These are not the data of the pooled fit. Pass the same list of copies, y, "
            "sample_weight and offset as to pool_imputations."
        )
    return [(each, *copy) for each, copy in zip(views, copies, strict=True)]
