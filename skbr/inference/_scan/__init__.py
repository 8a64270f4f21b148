"""Scans: one fit and one test for each of many columns."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import pandas as pd
from joblib import effective_n_jobs
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.utils.parallel import Parallel, delayed

from skbr._data.alignment import check_same_rows
from skbr._data.containers import is_arrow
from skbr._data.settings import check_integer, check_n_jobs
from skbr._data.tables import as_table, column_labels, take_columns
from skbr._docstrings import QUESTION_DOCS, fill_docstring
from skbr.inference._scan.features import FeatureScan
from skbr.inference._scan.outcomes import OutcomeScan
from skbr.inference._scan.results import Request, ScanResult, tabulate

# A batch has enough columns to repay sending the shared data to a worker, but fits in memory.
_MOST_COLUMNS, _MOST_VALUES = 100, 4_000_000
_BATCHES_PER_JOB = 4
_MOST_REPORTS = 20


@fill_docstring(QUESTION_DOCS)
def scan_features(
    estimator: Any,
    candidates: Any,
    y: ArrayLike,
    *,
    covariates: Any = None,
    intervals: str = "wald",
    statistic: str = "auto",
    level: float = 0.95,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    n_jobs: int | None = None,
    verbose: int = 0,
    screen: float | None = None,
) -> pd.DataFrame:
    """Fit and test each candidate feature in turn, beside the covariates.

    Parameters
    ----------
    estimator : skbr estimator
        Gives the settings, and is not changed. It sees the covariates and then one more column,
        which its `parallel` can name as ``"candidate"`` or -1.
    candidates : {array-like, sparse matrix, data frame} of shape (n_rows, n_candidates)
        Numbers of any type, read a few columns at a time. A missing or masked value leaves its
        row out of that one fit.
    y : array-like of shape (n_rows,)
        The labels.
    covariates : {array-like, sparse matrix, data frame} of shape (n_rows, n_features), default=None
        The features of every fit.
    intervals : {"wald", "profile"}, default="wald"
        The kind of confidence interval.
    statistic : {"auto", "wald", "ratio"}, default="auto"
        The test of no effect. ``"auto"`` is the (penalised) likelihood-ratio test where the fit
        has a likelihood, and else Wald's.
    $level
    sample_weight, offset : array-like, default=None
        As in `fit`.
    n_jobs : int, default=None
        The number of joblib's workers: -1 is all. None is 1, unless `joblib.parallel_config`
        says otherwise.
    verbose : int, default=0
        If positive, print the progress.
    screen : float, default=None
        A p-value such as 0.05. Every candidate gets a score test from one fit to the covariates,
        and only those with a smaller p-value get a fit. The others have that test and no estimate.

    Returns
    -------
    pandas.DataFrame
        For each candidate: ``n_rows``, the rows used; the slope's ``estimate``, ``std_error``,
        ``lower`` and ``upper``; the chi-squared ``statistic``, ``p_value`` and ``log10_p``, which
        stays finite where that rounds to 0; and a ``note`` of the fit's warnings. A fit that fails
        gives NaN, and its reason as the note. A candidate with several slopes has their joint
        test, and no estimate. The heading ends in the classes that the slope compares.

    Examples
    --------
    >>> from skbr import BiasReducedLogisticRegression, datasets, inference
    >>> X, y = datasets.load_endometrial(return_X_y=True, as_frame=True)
    >>> model = BiasReducedLogisticRegression()
    >>> scan = inference.scan_features(model, X[["NV"]], y, covariates=X[["PI", "EH"]])
    >>> scan[["estimate", "std_error", "p_value"]].round(4)
    95% Wald, ratio test, 1 vs 0  estimate  std_error  p_value
    NV                              2.9293     1.5508   0.0091
    """
    request = Request(intervals, statistic, level)
    _check_options(n_jobs, verbose)
    if screen is not None and not (isinstance(screen, Real) and 0 < float(screen) < 1):
        raise ValueError(f"screen={screen!r} is not valid. Use None, or a p-value such as 0.05.")
    candidates = _as_sliceable_table(candidates, "candidates")
    covariates = None if covariates is None else _as_sliceable_table(covariates, "covariates")
    shared = {"y": y, "covariates": covariates, "sample_weight": sample_weight, "offset": offset}
    check_same_rows(candidates=candidates, **shared)
    scan = FeatureScan(estimator, candidates.shape[0], request=request, screen=screen, **shared)
    return tabulate(
        _run_in_batches(scan, candidates, n_jobs, verbose), column_labels(candidates), request
    )


def scan_outcomes(
    estimator: Any,
    X: Any,
    outcomes: Any,
    test: str | int,
    *,
    intervals: str = "wald",
    statistic: str = "auto",
    level: float = 0.95,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> pd.DataFrame:
    """Fit the same features to each outcome in turn, and test one of them.

    Parameters
    ----------
    estimator : skbr estimator, or a Pipeline that ends in one
        Gives the settings, and is not changed. Every step is fitted anew for each outcome.
    X : {array-like, sparse matrix, data frame} of shape (n_rows, n_features)
        What `estimator` takes.
    outcomes : {array-like, sparse matrix, data frame} of shape (n_rows, n_outcomes)
        A column of labels for each outcome, read a few at a time. A missing or masked label
        leaves its row out of that one fit.
    test : str or int
        The name of the feature or term to report on, or without a Pipeline its position.
    intervals, statistic, level, sample_weight, offset, n_jobs, verbose
        As in :func:`scan_features`.

    Returns
    -------
    pandas.DataFrame
        A row for each outcome, with the columns of :func:`scan_features`. After a Pipeline, its
        corner says what the tested slope compares.
    """
    request = Request(intervals, statistic, level)
    _check_options(n_jobs, verbose)
    X, outcomes = _as_sliceable_table(X, "X"), _as_sliceable_table(outcomes, "outcomes")
    check_same_rows(outcomes=outcomes, X=X, sample_weight=sample_weight, offset=offset)
    scan = OutcomeScan(estimator, X, test, sample_weight, offset, request)
    return tabulate(
        _run_in_batches(scan, outcomes, n_jobs, verbose),
        column_labels(outcomes),
        request,
        scan.subject,
    )


def _as_sliceable_table(table: Any, name: str) -> Any:
    """Return a table whose columns can be sliced."""
    if sparse.issparse(table) and table.format not in {"csc", "csr", "coo"}:
        raise TypeError(f"{name} has the sparse format {table.format!r}. Pass {name}.tocsc().")
    if is_arrow(table) and hasattr(table, "column_names"):
        return table.to_pandas(types_mapper=pd.ArrowDtype)  # This copies nothing.
    return as_table(table, name)


def _check_options(n_jobs: Any, verbose: Any) -> None:
    check_n_jobs(n_jobs)
    check_integer("verbose", verbose, least=0)


def _run_in_batches(
    scan: Callable[[Any], list[ScanResult]], table: Any, n_jobs: int | None, verbose: int
) -> list[ScanResult]:
    """Apply a scan to the columns of a table, a batch at a time, in parallel."""
    n_rows, n_columns = table.shape
    n_busy = _BATCHES_PER_JOB * max(effective_n_jobs(n_jobs), 1)
    size = max(min(_MOST_COLUMNS, _MOST_VALUES // n_rows, -(-n_columns // n_busy)), 1)
    starts = range(0, n_columns, size)
    # Not every back end yields results as they come, so progress is told between rounds.
    n_at_once = max(len(starts) // _MOST_REPORTS if verbose else len(starts), n_busy)
    rows: list[ScanResult] = []
    with Parallel(n_jobs=n_jobs, batch_size=1) as parallel:
        for first in range(0, len(starts), n_at_once):
            for batch in parallel(
                delayed(scan)(take_columns(table, start, min(start + size, n_columns)))
                for start in starts[first : first + n_at_once]
            ):
                rows += batch
            if verbose:
                print(f"[skbr] scan: {len(rows):,} of {n_columns:,} columns", flush=True)
    return rows
