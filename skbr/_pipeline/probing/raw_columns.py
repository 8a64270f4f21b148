"""A column of the user's X: the values that it takes, and how the features follow them."""

from dataclasses import dataclass, field
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from skbr._core.arrays import Array
from skbr._data.columns import name_missing_values, read_column
from skbr._data.tables import column_name

# A measurement with far more distinct values than this is represented by a sample of them.
_SAMPLE_SIZE = 2000

# How the features follow a column: by a jump between levels, along a straight line, or otherwise.
Shape = Literal["factor", "linear", "curved"]


@dataclass(eq=False)
class RawColumn:
    """One column of X. `read` finds its values, and a `Probe` fills in the fields from `shape` on.

    Attributes
    ----------
    values : pandas.Index
        The distinct values in order, or for a large measurement a sample that has both ends.
    rows : int ndarray
        A row of X that holds each value, and then one for each of `missing_values`. The fields
        below refer to a value by its index in this array.
    missing_values : list of str
        The ways in which the column is missing, such as "NaN" and "None".
    missing_rows : int ndarray
        All the rows in which it is missing.
    shape : {"factor", "linear", "curved"}
        How the features follow the column.
    levels : int ndarray
        For each value of a factor, the first value that gives the same features. Values differ
        from levels where an encoder merges rare categories, or puts numbers in bins.
    reference : int
        The level that the others are compared with.
    trend_features : tuple of int
        The features that take more than two values along a factor, and so are no indicators.
    full_indicators : tuple of int
        The features of a factor, if they are one indicator for every level and nothing else.
    responses : dict
        For each value that was tried, the features that the column moves, in one fixed row.
    """

    position: int
    name: Any
    values: pd.Index
    rows: Array
    missing_values: list[str]
    missing_rows: Array
    shape: Shape
    levels: Array
    reference: int = 0
    trend_features: tuple[int, ...] = ()
    full_indicators: tuple[int, ...] = ()
    responses: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def read(cls, table: Any, position: int, has_weight: Array) -> Self:
        """Read the values that a column takes in the rows that have weight."""
        column, rows = read_column(table, position)
        is_missing = has_weight.copy()
        is_missing[rows] = False
        if not has_weight.all():
            column, rows = column[has_weight[rows]], rows[has_weight[rows]]
        is_measured = column.dtype.kind in "iufmM"
        if is_measured and len(rows) > 2 * _SAMPLE_SIZE:
            step = len(rows) // _SAMPLE_SIZE
            some = np.r_[0 : len(rows) : step, column.argmin(), column.argmax()]
            if column.iloc[some].nunique() > 0.9 * len(some):
                column, rows = column.iloc[some], rows[some]
        codes, values = pd.factorize(column, sort=True)
        firsts = rows[np.unique(codes, return_index=True)[1]]
        missing_rows = np.flatnonzero(is_missing)
        kinds, where = np.unique(
            name_missing_values(table, position, missing_rows), return_index=True
        )
        rows, name = np.append(firsts, missing_rows[where]), column_name(table, position)
        shape: Shape = "curved" if is_measured else "factor"
        levels = np.arange(len(rows))
        return cls(position, name, values, rows, kinds.tolist(), missing_rows, shape, levels)

    @property
    def is_numeric(self) -> bool:
        return self.values.dtype.kind in "iuf"

    @property
    def is_measurement(self) -> bool:
        """Whether it holds numbers or times that are not each a level of their own."""
        is_coded = self.shape == "factor" and len(set(self.levels)) == len(self.levels)
        return self.values.dtype.kind in "iufmM" and not is_coded

    def spread(self, most: int) -> Array:
        """Return the indices of at most this many values, evenly spread from first to last."""
        if len(self.values) <= most:
            return np.arange(len(self.values))
        return np.linspace(0, len(self.values) - 1, most).round().astype(int)

    def spread_with_missing(self, most: int) -> Array:
        """Return `spread`, and then the indices of the missing values."""
        return np.append(self.spread(most), np.arange(len(self.values), len(self.rows)))

    def label(self, level: int) -> str:
        """Name a level by the raw values that it holds, as in "a or b" or "20 to 29"."""
        members = np.flatnonzero(self.levels == level)
        present = members[members < len(self.values)]
        if self.is_numeric and len(present):
            runs = np.split(present, np.flatnonzero(np.diff(present) > 1) + 1)
            ends = [dict.fromkeys(show_value(self.values[at]) for at in r[[0, -1]]) for r in runs]
            texts = [" to ".join(each) for each in ends]
        else:
            texts = [show_value(self.values[at]) for at in present]
        if missing := [
            self.missing_values[at - len(self.values)] for at in members[len(present) :]
        ]:
            is_all = len(missing) == len(self.missing_values)
            texts.append("missing" if is_all else f"missing ({' or '.join(missing)})")
        shown = " or ".join(texts[:4])
        return shown if len(texts) <= 4 else f"{shown} or {len(texts) - 4:,} more"


def show_value(value: Any) -> str:
    """Write a raw value as a label, with no decimal point in a whole number."""
    if isinstance(value, float | np.floating):
        return str(int(value)) if float(value).is_integer() else f"{value:.7g}"
    return str(value)
