"""What a fitted estimator remembers beyond its public attributes.

This is the format of saved models: plain dictionaries of arrays and built-in values. A change
to it needs a new `FORMAT`, and a step in `migration.py`.
"""

from typing import Any, TypedDict

import numpy as np

from skbr._core.arrays import Array
from skbr._fit.design import Design

FORMAT = 3


class Record(TypedDict):
    format: int
    design: Design
    method: str  # "mean", "median", "jeffreys" or "none"
    power: float
    correction: str | None
    class_weights: Array
    n_rows: int
    total_weight: float
    has_weights: bool
    has_offset: bool
    # The covariance is root.T @ root. Variances are found as sums of squares, which do not cancel.
    # It has no rows for a ridge whose covariance would be larger than its data.
    root: Array
    rows: dict[str, Any] | None  # Those data, packed, if the covariance can be found from them.
    root_fault: str | None  # Why the root of a migrated model is not to be trusted.
    robust: str | None  # The kind of sandwich, if the covariance is one.
    # A linear function of the parameters is identified if it is orthogonal to `null_space`,
    # and finite if it is orthogonal to `infinite_span`. Their rounding errors are those of
    # features with the origin `centre`.
    null_space: Array
    infinite_span: Array
    centre: Array | None
    directions: Array  # As in `detect_separation`.
    undecided: str | None  # Why it is not known whether the data are separated.
    notes: list[str]


def covariance_of(root: Array, aliased: Array) -> Array:
    covariance = root.T.dot(root)
    if aliased.any():
        covariance[aliased] = covariance[:, aliased] = np.nan
    return covariance
