"""Read imputed copies of the data, fit a model to each, and pool those fits."""

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import clone
from sklearn.utils.parallel import Parallel, delayed

from skbr._contrasts.fitted_data import FittedData
from skbr._core.arrays import dense_floats
from skbr._data.columns import read_column
from skbr._data.tables import as_table, column_labels, stack_rows
from skbr._data.validation import check_features, check_weights
from skbr._fit.record import Pooling, covariance_of
from skbr._kinds.plain import Fit
from skbr._kinds.pooled.rubin import pooled_covariance_factor
from skbr._notes import Note, collect_warnings, save_notes
from skbr._pipeline.steps import fit_clones, transform
from skbr._progress import show_progress
from skbr._text import listing

_USE_BY = (
    "For a subgroup whose rows differ between the copies, pass all the rows, and select it with "
    "by= or with a list of sample_weight that has one for each copy."
)


def is_copies(X: Any) -> bool:
    """Tell whether X is a list of tables, as opposed to one table that is a list of rows."""
    return isinstance(X, list | tuple) and len(X) > 0 and len(np.shape(X[0])) == 2


def join_copies(X: Any) -> Any:
    """Put imputed copies end to end. A single table is returned as it is."""
    return stack_rows(X) if is_copies(X) else X


def read_copies(imputations: Any, **for_each_row: Any) -> list[dict[str, Any]]:
    """Return the arguments of each copy: X, and those that have a value for each of its rows.

    Each of the latter is either shared by all the copies, or a list that has one for each.
    """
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
                f"{listing(labels)}. Every copy must complete the same table. {_USE_BY}"
            )
        is_indexed = isinstance(table, pd.DataFrame) and isinstance(first, pd.DataFrame)
        if (
            is_indexed
            and not table.index.equals(first.index)
            and table.index.isin(first.index).any()
        ):
            raise ValueError(
                f"Copy {index} and copy 0 differ in index. Every copy must hold the same rows "
                f"in the same order. {_USE_BY}"
            )
    arguments = [{"X": table} for table in tables]
    for name, given in for_each_row.items():
        is_list = isinstance(given, list | tuple) and len(given) > 0
        has_own = is_list and np.shape(given[0])[:1] == first.shape[:1]
        if (has_own or (is_list and name != "offset" and np.ndim(given[0]))) and len(given) != len(
            tables
        ):
            raise ValueError(
                f"{name} is a list of {len(given)}, for {len(tables)} copies. Give one for all the "
                "copies, or one for each."
            )
        for index, own in enumerate(arguments):
            own[name] = given[index] if has_own else given
    return arguments


def checksums(copies: list[dict[str, Any]]) -> list[int]:
    """Return a number that identifies each copy's X, whatever the order of its rows."""

    def sum_of_hashes(column: pd.Series) -> int:
        if column.dtype.kind == "f":
            column = column.astype(float)
        elif column.dtype == object:  # It may hold anything, such as lists.
            column = column.map(str)
        return int(pd.util.hash_pandas_object(column, index=False).to_numpy().sum())

    def checksum(X: Any) -> int:
        if sparse.issparse(X):
            entries = X.tocoo()
            return sum_of_hashes(pd.Series(entries.data * (1.0 + entries.col)))
        return sum(sum_of_hashes(read_column(X, at)[0]) for at in range(X.shape[1])) % 2**64

    return [checksum(own["X"]) for own in copies]


def fit_transformers(transformers: list[Any], copies: list[dict[str, Any]]) -> list[Any]:
    """Fit copies of a Pipeline's transformers once, so that a feature means the same in each copy.

    They learn from all the copies end to end. But a step that counts rows, as a selector by
    p-value does, would then see each row many times. If repeating the rows changes the features,
    the transformers learn from the first copy alone.
    """

    def fit_to(chosen: list[dict[str, Any]]) -> tuple[list[Any], Any]:
        X, y = (stack_rows([own[name] for own in chosen]) for name in ("X", "y"))
        weights = None
        if chosen[0]["sample_weight"] is not None:
            n_rows = chosen[0]["X"].shape[0]
            weights = np.concatenate(
                [check_weights(own["sample_weight"], n_rows) for own in chosen]
            )
        return fit_clones(transformers, X, y, weights)

    if not transformers:
        return []
    try:
        to_all, _ = fit_to(copies)
        with collect_warnings():
            (to_first, in_fit), (to_repeats, _) = (
                fit_to(copies[:1]),
                fit_to(copies[:1] * len(copies)),
            )
            once, repeated = (transform(each, copies[0]["X"]) for each in (to_first, to_repeats))
    except ValueError as error:
        raise ValueError(f"With the copies joined end to end: {error}") from None
    if not _are_close(in_fit, once):
        raise ValueError(
            "A step of the Pipeline, such as a TargetEncoder, gives the rows of its fit other "
            "features than it gives them afterwards. Those would have seen y, and the pooled "
            "effects would be false. Use a OneHotEncoder, or fit that step to other data and wrap "
            "it in a FrozenEstimator."
        )
    return to_all if _are_close(once, repeated) else to_first


def _are_close(left: Any, right: Any) -> bool:
    """Tell whether two sets of features agree, to a twentieth of each one's range."""
    if np.shape(left) != np.shape(right):
        return False
    left, right = (dense_floats(check_features(each)[:2000]) for each in (left, right))
    return bool((np.abs(left - right) <= 0.05 * np.ptp(left, axis=0) + 1e-9 * np.abs(left)).all())


def fit_copies(
    transformers: list[Any], estimator: Any, copies: list[dict[str, Any]], n_jobs: int | None = None
) -> list[tuple[Fit, FittedData]]:
    """Fit a clone of the estimator to each copy, after the same fitted transformers."""
    estimators = Parallel(n_jobs)(
        delayed(_fit_copy)(index, transformers, clone(estimator), **own)
        for index, own in enumerate(show_progress(copies, "fits to imputed copies"))
    )
    fits = [Fit.of(transformers, each) for each in estimators]
    return [(fit, fit.data_class(fit, **own)) for fit, own in zip(fits, copies, strict=True)]


def _fit_copy(
    index: int,
    transformers: list[Any],
    estimator: Any,
    X: Any,
    y: Any,
    sample_weight: Any,
    offset: Any,
    groups: Any = None,
) -> Any:
    given = {} if groups is None else {"groups": groups}
    try:
        with collect_warnings():  # The pooled model repeats them, each once.
            return estimator.fit(transform(transformers, X), y, sample_weight, offset, **given)
    except ValueError as error:
        raise ValueError(f"In copy {index}: {error}") from None


def first_of_each_kind(notes: Iterable[Note]) -> list[Note]:
    """Drop the notes that the later copies repeat, with slightly different numbers."""
    firsts: dict[str, Note] = {}
    for note in notes:
        firsts.setdefault(note.name, note)
    return list(firsts.values())


def pool_fits(fits: list[Fit]) -> Any:
    """Return a new estimator with the average of these fits' estimates, and Rubin's covariance."""
    for index, fit in enumerate(fits):
        _check_can_be_pooled(index, fit, fits[0])
    pooled = copy.deepcopy(fits[0].estimator)
    for name in {"params_", "coef_", "intercept_"} & vars(pooled).keys():
        setattr(pooled, name, np.mean([getattr(fit.estimator, name) for fit in fits], axis=0))
    pooled.log_likelihood_ = pooled.penalized_log_likelihood_ = np.nan
    pooled.n_iter_ = max(fit.estimator.n_iter_ for fit in fits)
    record = Fit.of([], pooled).record
    record["notes"] = save_notes(first_of_each_kind(n for fit in fits for n in fit.saved_notes))
    record["total_weight"] = float(np.mean([fit.record["total_weight"] for fit in fits]))
    if record["stretch"] is not None:
        record["stretch"] = np.array([fit.record["stretch"] for fit in fits]).mean(axis=0)
    n_estimated = int(np.count_nonzero(~(fits[0].aliased | fits[0].structure.is_tied)))
    n_estimated += record["matching"]["n_sets"] if record["matching"] else 0  # Their intercepts.
    record["pooling"] = pooling = Pooling(
        params=np.array([fit.params for fit in fits]),
        covariance_factors=np.array([fit.covariance_factor for fit in fits]),
        df=max(record["total_weight"] - n_estimated, 1),
    )
    record["covariance_factor"] = pooled_covariance_factor(pooling)
    pooled.covariance_ = covariance_of(record["covariance_factor"], pooled.aliased_)
    return pooled


def _check_can_be_pooled(index: int, fit: Fit, first: Fit) -> None:
    """Check that a copy's fit converged, and that its parameters mean what the first copy's do."""
    if not fit.estimator.converged_:
        reasons = " ".join(note.text(fit.note_names) for note in fit.notes())
        raise ValueError(f"The fit to copy {index} cannot be pooled. {reasons}")
    if not np.array_equal(*(each.spec["classes"] for each in (fit, first))):
        has_categories = hasattr(fit.estimator, "categories")
        raise ValueError(
            f"Copy {index} has other classes of y than copy 0. "
            + ("List them all in categories=, or merge" if has_categories else "Merge")
            + " the rare classes."
        )
    if not all(np.array_equal(fit.spec[key], first.spec[key]) for key in ("members", "order")):
        raise ValueError(
            f"Copy {index} has other classes of y than copy 0, or they are in another order. If a "
            "middle level has rows in only some copies, merge it with a neighbour, or use "
            "AdjacentCategoriesClassifier with categories=, which can fit an empty level."
        )
    if (differs := fit.aliased != first.aliased).any():
        # If a factor's reference level has no rows, it is its last level that gets aliased.
        relations = (fit if fit.aliased[differs].any() else first).record["null_space"]
        is_involved = np.count_nonzero(relations[:, relations[differs].any(axis=0)], axis=1) > 0
        causes = [
            f"the reference level {term.reference!r} of {term.name!r}"
            for term in fit.terms
            if term.reference is not None
            and is_involved[fit.params_of(term.features)].all()
            and is_involved[~fit.structure.is_slope].any()
        ]
        raise ValueError(
            f"The effect of {' and '.join(causes) or listing(fit.names[differs])} can be "
            f"estimated in only one of the copies 0 and {index}, as when a rare level is imputed. "
            "Merge rare levels, or drop the term."
        )
