"""A column of the user's X: the values that it takes, and how the features follow them."""

from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from skbr._core.arrays import Array
from skbr._data.columns import read_column
from skbr._data.tables import column_name

_SAMPLE = 2000


@dataclass(eq=False)
class RawColumn:
    """The fields from `kind` on are found by a `Probe`.

    Attributes
    ----------
    values : pandas.Index
        The distinct values in their order, or for a large measurement a sample with both ends.
    rows : int ndarray
        A row that holds each, and then one where the column is missing, if there is one.
    levels : int ndarray
        For each of `rows` of a factor, the first of them that gives the same features.
    reference : int
        The one of `levels` that the others are set against.
    graded : tuple of int
        The features that take more than two values along a factor, as a trend's does.
    full_block : tuple of int
        The features of a factor, if they are one indicator for each level and nothing else.
    """

    position: int
    name: Any
    values: pd.Index
    rows: Array
    kind: Literal["factor", "linear", "curved"]
    levels: Array
    reference: int = 0
    graded: tuple[int, ...] = ()
    full_block: tuple[int, ...] = ()

    @classmethod
    def read(cls, table: Any, position: int, is_used: Array) -> Self:
        column, rows = read_column(table, position)
        is_missing = is_used.copy()
        is_missing[rows] = False
        if not is_used.all():
            column, rows = column[is_used[rows]], rows[is_used[rows]]
        is_measured = column.dtype.kind in "iufmM"
        if is_measured and len(rows) > 2 * _SAMPLE:
            some = np.r_[0 : len(rows) : len(rows) // _SAMPLE, column.argmin(), column.argmax()]
            if column.iloc[some].nunique() > 0.9 * len(some):
                column, rows = column.iloc[some], rows[some]
        codes, values = pd.factorize(column, sort=True)
        rows = np.r_[rows[np.unique(codes, return_index=True)[1]], np.flatnonzero(is_missing)[:1]]
        kind: Literal["factor", "curved"] = "curved" if is_measured else "factor"
        return cls(position, column_name(table, position), values, rows, kind, np.arange(len(rows)))

    @property
    def is_numeric(self) -> bool:
        return self.values.dtype.kind in "iuf"

    @property
    def is_measurement(self) -> bool:
        """Whether it holds numbers or times that are not each a level of their own."""
        is_coded = self.kind == "factor" and len(set(self.levels)) == len(self.levels)
        return self.values.dtype.kind in "iufmM" and not is_coded

    def spread(self, most: int) -> Array:
        """Return the indices of some values from the first to the last."""
        return np.unique(
            np.linspace(0, len(self.values) - 1, min(most, len(self.values))).round()
        ).astype(int)

    def label(self, level: int) -> str:
        """Name a level by the raw values that it holds."""
        members = np.flatnonzero(self.levels == level)
        present = members[members < len(self.values)]
        if self.is_numeric:
            runs = (
                np.split(present, np.flatnonzero(np.diff(present) > 1) + 1) if len(present) else []
            )
            ends = [
                dict.fromkeys(show_value(self.values[at]) for at in run[[0, -1]]) for run in runs
            ]
            texts = [" to ".join(each) for each in ends]
        else:
            texts = [show_value(self.values[at]) for at in present]
        if len(present) < len(members):
            texts.append("missing")
        shown = " or ".join(texts[:4])
        return shown if len(texts) <= 4 else f"{shown} or {len(texts) - 4:,} more"


def show_value(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return str(int(value)) if float(value).is_integer() else f"{value:.7g}"
    return str(value)
