"""Read the `groups` argument, which labels clusters of rows that may be correlated."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skbr._core.arrays import Array
from skbr._data.classes import factorize
from skbr._data.containers import as_array, refuse_lazy_frame
from skbr._notes import warn


class Groups(NamedTuple):
    """The distinct group labels, sorted, and each row's index into them."""

    labels: Array
    codes: Array

    def codes_among(self, known: Array) -> Array:
        """Return the index of each row's group in `known`, or -1 if it is not there."""
        found = factorize(_concatenate(known, self.labels))[0][len(known) :]
        kinds = [pd.api.types.infer_dtype(labels) for labels in (self.labels, known)]
        if (
            len(found)
            and (found >= len(known)).all()
            and kinds[0] != kinds[1]
            and {*kinds} != {"integer", "floating"}
        ):
            warn(
                f"These group labels are of the type {kinds[0]!r}, and those of the fit were of "
                f"the type {kinds[1]!r}, so every group counts as new. Pass them as they were "
                "passed to fit."
            )
        return np.where(found < len(known), found, -1)[self.codes]

    def codes_with_weight(self, weights: Array) -> Array:
        """Renumber the groups that have positive weight. A row with zero weight gets -1."""
        has_weight = weights > 0
        is_used = np.bincount(self.codes[has_weight], minlength=len(self.labels)) > 0
        return np.where(has_weight, (is_used.cumsum() - 1)[self.codes], -1)


def read_groups(groups: Any, n_rows: int) -> Groups:
    """Validate the group labels, and code them in a way that ignores the order of the rows."""
    refuse_lazy_frame(groups, "groups")
    if isinstance(groups, list | tuple) and any(isinstance(label, tuple) for label in groups):
        # np.asarray would make each tuple a row of a matrix.
        values = np.fromiter(groups, dtype=object)
    else:
        values = as_array(groups)
    _check_shape(values, n_rows)
    try:
        found = _sort_labels(values.ravel())
    except TypeError as error:
        raise TypeError(
            f"groups holds values that cannot be labels ({error}). Use numbers, text, dates or "
            "tuples of them."
        ) from None
    # A label that combines several columns is missing if any of them is.
    has_gap = [
        isinstance(each, tuple) and any(map(pd.isna, each)) for each in found.labels.tolist()
    ]
    if (is_missing := np.append(has_gap, True)[found.codes]).any():
        raise ValueError(
            f"groups contains missing values, first at position {is_missing.argmax()}. Give each "
            "such row a group of its own, or drop it before the fit."
        )
    return found


def merge_labels(left: Array, right: Array) -> Array:
    """Return the sorted union of the group labels of two partitions."""
    return _sort_labels(_concatenate(left, right)).labels


def _check_shape(values: Array, n_rows: int) -> None:
    """Require one label for each row, with advice that depends on the shape that was given."""
    if values.shape in {(n_rows,), (n_rows, 1)}:
        return
    if values.ndim == 0:
        advice = "Pass the values of a column, not its name or a single label."
    elif values.ndim == 1:
        advice = (
            "If a step of a Pipeline adds or drops rows, the labels no longer match them: use "
            "weights instead of that step, or withhold groups with set_fit_request(groups=False)."
        )
    else:
        advice = "To combine several columns, pass list(zip(first, second))."
    raise ValueError(
        f"groups has shape {values.shape}. Give one label for each of the {n_rows} rows. {advice}"
    )


def _sort_labels(values: Array) -> Groups:
    """Return the sorted distinct values and each value's code, which is -1 if it is missing."""
    codes, labels = factorize(values)
    keys = labels
    if pd.api.types.infer_dtype(labels) in {"mixed", "mixed-integer"}:
        # Labels of different types, such as numbers and text, cannot be compared with each other.
        keys = np.array([repr(label) for label in labels], dtype=object)
    order = keys.argsort(kind="stable")
    return Groups(labels[order], np.append(order.argsort(), -1)[codes])


def _concatenate(left: Array, right: Array) -> Array:
    # Joining numbers and strings would convert the numbers to strings, so use objects instead.
    is_alike = left.dtype.kind == right.dtype.kind
    return np.concatenate([left, right], dtype=None if is_alike else object)
