"""The validated arguments of a fit, and their conversion to the numbers that the solver takes."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from skbr._core.arrays import Array, Matrix
from skbr._core.design.observations import Data, Observations
from skbr._data.classes import Tally, check_n_labels, positions, read_labels
from skbr._data.groups import read_groups
from skbr._data.level_order import declared_order
from skbr._data.validation import check_offset, check_weights

# A function that validates X, or one of its partitions, and returns it as a numeric matrix.
FeatureReader = Callable[[Any], Matrix]


def feature_names_of(X: Any) -> Array | None:
    """Return the names that scikit-learn would store as ``feature_names_in_``."""
    if isinstance(X, np.ndarray):
        return None
    validate_data(scratch := BaseEstimator(), X, skip_check_array=True)
    return getattr(scratch, "feature_names_in_", None)


class Dataset(ABC):
    """The validated X, y, weights, offset and groups of a fit, in memory or on Dask."""

    head: Any  # X itself, or an empty table with the same column names and dtypes.
    n_features: int
    n_rows: int  # The number of rows with positive weight.
    tally: Tally
    has_weights: bool
    has_offset: bool
    group_labels: Array | None  # The distinct group labels, sorted. Group codes index them.

    @cached_property
    def feature_names(self) -> Array | None:
        return feature_names_of(self.head)

    @abstractmethod
    def encode(self, categories: Array, class_weights: Array, n_logits: int) -> Data:
        """Return the data as numbers for the solver.

        Each label becomes its index in `categories`, and each row's weight is multiplied by the
        entry of `class_weights` at that index. The offset gets a column for each of the `n_logits`.
        """


class MemoryDataset(Dataset):
    """A data set that is held in the memory of this process."""

    def __init__(
        self,
        read_features: FeatureReader,
        X: Any,
        y: Any,
        sample_weight: Any,
        offset: Any,
        groups: Any = None,
    ) -> None:
        self.head, self._X, self._offset = X, read_features(X), offset
        self.has_weights, self.has_offset = sample_weight is not None, offset is not None
        labels, self._codes = read_labels(y)
        n_rows, self.n_features = self._X.shape
        check_n_labels(len(self._codes), n_rows)
        self._weights = check_weights(sample_weight, n_rows)
        self.n_rows = int(np.count_nonzero(self._weights))
        dtype = getattr(y, "dtype", None)
        listed = dtype.categories.to_list() if isinstance(dtype, pd.CategoricalDtype) else None
        totals = np.bincount(self._codes, self._weights)
        self.tally = Tally(labels, totals, declared_order(y), listed)
        self.groups = None if groups is None else read_groups(groups, n_rows)
        self.group_labels = None if self.groups is None else self.groups.labels

    def encode(self, categories: Array, class_weights: Array, n_logits: int) -> Observations:
        found = positions(self.tally.labels, categories)
        codes, weights = found.astype(np.uint8).take(self._codes), self._weights
        # A row whose label is not in `categories` gets zero weight, so its code does not matter.
        factors = class_weights[found] * (found >= 0)
        if np.count_nonzero(factors != 1):
            weights = weights * factors[self._codes]
        offset = check_offset(self._offset, len(codes), n_logits)
        groups = None if self.groups is None else self.groups.codes
        return Observations(self._X, codes, weights, offset, groups)
