"""Training data on their way to the solver."""

from typing import Any, Protocol

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.rows import Chunk
from skbr._core.design.structure import Structure
from skbr._core.procedures.problem import Data
from skbr._data.labels import Tally, declared_order, positions, read_labels
from skbr._data.validation import check_features, check_offset, check_weights


class Table(Protocol):
    """Checked data, wherever they are held."""

    head: Any  # Something with the columns of X, for their names and types.
    n_features: int
    n_rows: int  # With some weight.
    tally: Tally

    def data(self, classes: Array, class_weights: Array, structure: Structure) -> Data: ...


class MemoryTable:
    """Data in this process."""

    def __init__(self, X: Any, y: Any, sample_weight: Any, offset: Any) -> None:
        self.head, self._X, self._offset = X, check_features(X), offset
        labels, self._codes = read_labels(y)
        n_rows, self.n_features = self._X.shape
        if len(self._codes) != n_rows:
            raise ValueError(
                f"Found inconsistent numbers of samples: X has {n_rows} rows and y has "
                f"{len(self._codes)} labels. Give one label for each row."
            )
        self._weights = check_weights(sample_weight, n_rows)
        self.n_rows = int(np.count_nonzero(self._weights))
        self.tally = Tally(labels, np.bincount(self._codes, self._weights), declared_order(y))

    def chunk(self, classes: Array, class_weights: Array) -> Chunk:
        # A label that is no class has no weight, so its code does not matter.
        codes = positions(self.tally.labels, classes).astype(np.uint8).take(self._codes)
        weights = self._weights
        if (class_weights != 1).any():
            weights = weights * class_weights[codes]
        offset = check_offset(self._offset, len(codes), len(classes) - 1)
        return Chunk(self._X, codes, weights, offset)

    def data(self, classes: Array, class_weights: Array, structure: Structure) -> Data:
        return Data.in_memory(self.chunk(classes, class_weights), structure)
