"""Parts of scikit-learn's protocol that the linear and the additive estimators share."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skbr._core.arrays import Array
from skbr._data.alignment import check_index_order
from skbr._data.classes import find_correct_predictions
from skbr._data.containers import is_dask
from skbr._data.validation import check_weights

_LOG_OF_ZERO = -750.0  # Its exponential rounds to 0.


def accuracy(
    predict: Callable[[Any, Any], Array],
    classes: Array,
    X: Any,
    y: Any,
    sample_weight: Any,
    offset: Any,
) -> float:
    """Return the weighted share of the rows whose label is ``predict(X, offset)``."""

    def count(X: Any, y: Any, sample_weight: Any, offset: Any) -> Array:
        check_index_order(X=X, y=y, sample_weight=sample_weight)
        hits = find_correct_predictions(y, predict(X, offset), classes)
        weights = check_weights(sample_weight, len(hits))
        return np.array([weights[hits].sum(), weights.sum()])

    if is_dask(X):
        from skbr._data import dask

        right, total = dask.reduce_partitions(
            count, X=X, y=y, sample_weight=sample_weight, offset=offset
        )
    else:
        right, total = count(X, y, sample_weight, offset)
    if not total:
        raise ValueError("There is nothing to score: no row has a weight above zero.")
    return float(right / total)


def decision_values(logs: Array) -> Array:
    """Turn log-probabilities into finite scores, which calibrators and other models can take."""
    if logs.shape[1] == 2:
        return np.nan_to_num(logs[:, 1] - logs[:, 0], nan=np.nan)
    lowest = np.where(np.isinf(logs), np.inf, logs).min(axis=1, keepdims=True)
    return np.where(logs == -np.inf, np.minimum(lowest, _LOG_OF_ZERO), logs)


def allowing_underflow() -> np.errstate:
    """Let tiny probabilities and products round to 0, even if the user has made that an error."""
    return np.errstate(under="ignore")


def store_feature_names(estimator: Any, names: Array | None) -> None:
    if names is not None:
        estimator.feature_names_in_ = names
    elif hasattr(estimator, "feature_names_in_"):
        del estimator.feature_names_in_


def print_progress(stage: str, log_likelihood: float, size: float) -> None:
    print(
        f"[skbr] {stage}: log-likelihood {log_likelihood:.6f}, "
        f"next step {size:.1e} standard errors",
        flush=True,
    )
