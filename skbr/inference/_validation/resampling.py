"""Draw bootstrap samples of rows, of counted observations or of whole groups."""

from typing import NamedTuple

import numpy as np

from skbr._core.arrays import Array
from skbr._data.frequencies import are_counts

# Counts become a row for each observation if that makes at most this many rows, or at most this
# many times as many as there were.
_MOST_ROWS, _MOST_GROWTH = 20_000, 5


class Sample(NamedTuple):
    """Some rows of the data, which may repeat."""

    rows: Array
    weights: Array | None  # None if each row counts once.
    origins: Array | None  # A label that the copies of an observation share, if there are copies.


class Bootstrap:
    """The independent units of some data, which are drawn with replacement.

    A unit is a group if there are groups. Otherwise it is an observation if the weights are counts,
    and a row with its weight if they are not. Rows of no weight belong to no unit.
    """

    def __init__(self, weights: Array, groups: Array | None) -> None:
        self._rows = rows = np.flatnonzero(weights)
        self._weights: Array | None = None if (weights[rows] == 1).all() else weights
        self._is_table = groups is None and self._weights is not None and are_counts(weights)
        if self._is_table and weights.sum() <= max(_MOST_ROWS, _MOST_GROWTH * len(rows)):
            # A step that takes no weights, such as a selector, sees only a sample made of rows.
            self._rows = rows.repeat(weights[rows].round().astype(int))
            self._weights, self._is_table = None, False
        units = np.arange(len(self._rows)) if groups is None else groups[rows]
        distinct, self._units = np.unique(units, return_inverse=True)
        self.n_units = len(distinct)

    def draw(self, seed: int) -> Sample:
        """Return a sample of as many units as the data have. Its rows keep their order."""
        generator, rows, weights = np.random.default_rng(seed), self._rows, self._weights
        if self._is_table:
            assert weights is not None
            total = weights.sum()
            counts = generator.multinomial(round(total), weights[rows] / total)
            return Sample(rows[counts > 0], counts[counts > 0].astype(float), None)
        drawn = generator.integers(self.n_units, size=self.n_units)
        origins = np.arange(len(rows)).repeat(np.bincount(drawn, None, self.n_units)[self._units])
        return Sample(rows[origins], None if weights is None else weights[rows[origins]], origins)
