"""Class probabilities along a feature."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skbr import inference
from skbr._data.columns import find_column, read_column, with_column
from skbr.inference._model import Model
from skbr.plotting._display import Display, add_legend, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ProbabilityDisplay(Display):
    """Each class's probability along one feature, with pointwise bands.

    Parameters
    ----------
    table : pandas.DataFrame
        ``estimate``, ``lower`` and ``upper``, indexed by the feature's value and the class.
    """

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        feature: str | int,
        *,
        level: float = 0.95,
        offset: ArrayLike | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Vary one column over its range, and hold the others at their middle values.

        Those are the median of a numeric column and the commonest value of any other. A column
        of text, or with just two values, gets points and bars in place of curves.

        Parameters
        ----------
        estimator : fitted estimator, Pipeline or search
            The fit.
        X : array-like, sparse matrix or data frame
            Rows that give the range and the middle values.
        feature : str or int
            The name or position of a column of X.
        level : float, default=0.95
            The confidence level.
        offset : float or array-like of shape (n_classes - 1,), default=None
            The offset at which to hold every row.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        ProbabilityDisplay
            The display, drawn.
        """
        view = Model(estimator)
        X, position = find_column(X, feature, "feature")
        column = read_column(X, position)
        grid = column.drop_duplicates().sort_values().to_numpy()
        if pd.api.types.is_numeric_dtype(column) and len(grid) > 2:
            grid = np.linspace(grid[0], grid[-1], 100)
        first = np.zeros(len(grid), dtype=int)
        rows = X.iloc[first].reset_index(drop=True) if isinstance(X, pd.DataFrame) else X[first]
        for other in range(X.shape[1]):
            values = grid if other == position else _middle(read_column(X, other))
            rows = with_column(rows, other, values)

        if offset is not None:
            offset = np.tile(np.ravel(offset), (len(grid), 1))
        table = inference.probability_intervals(estimator, rows, level, offset=offset)
        classes, order = view.design["classes"], view.design["order"]
        name = X.columns[position] if hasattr(X, "columns") else f"x{position}"
        table.index = pd.MultiIndex.from_product([grid, classes], names=[str(name), None])
        if order is not None:
            table = table.iloc[(len(classes) * np.arange(len(grid))[:, None] + order).ravel()]
        return cls(table).plot(ax)

    def _draw(self, ax: Axes) -> None:
        codes, classes = pd.factorize(self.table.index.get_level_values(1))
        grid = self.table.index.get_level_values(0)[codes == 0]
        is_curve = pd.api.types.is_numeric_dtype(grid) and len(grid) > 2
        handles = []
        for code in range(len(classes)):
            rows, color = self.table[codes == code], f"C{code}"
            if is_curve:
                ax.fill_between(grid, rows["lower"], rows["upper"], color=color, alpha=0.15, lw=0)
                handles += ax.plot(grid, rows["estimate"].to_numpy(), color=color)
            else:
                places = np.arange(len(grid)) + (code - (len(classes) - 1) / 2) * 0.6 / len(classes)
                ax.vlines(places, rows["lower"], rows["upper"], color=color)
                estimates = rows["estimate"].to_numpy()
                handles += ax.plot(places, estimates, "o", color=color, clip_on=False)
        if not is_curve:
            ax.set_xticks(range(len(grid)), [plain(value) for value in grid])
        ax.set(xlabel=plain(grid.name), ylim=(0, 1))
        ax.set_ylabel(f"Probability ({self.table.columns.name} limits)")
        add_legend(ax, handles, classes)


def _middle(column: pd.Series) -> Any:
    if pd.api.types.is_numeric_dtype(column):
        return column.sort_values().iloc[(len(column) - 1) // 2]  # A value that occurs.
    return column.mode().iloc[0]
