"""Class probabilities along a feature."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.types import is_numeric_dtype

from skbr import inference
from skbr._data.columns import read_column
from skbr._data.tables import column_name, find_column, mix_rows, with_column
from skbr._docstrings import QUESTION_DOCS, fill_docstring
from skbr._kinds import Need, read_fit
from skbr._kinds.pooled.copies import join_copies
from skbr._pipeline.probing.typical_row import find_typical_row, holds_codes
from skbr.plotting._display import Display, add_legend, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BANDS = 15


class ProbabilityDisplay(Display):
    """Each class's probability along one feature, with pointwise bands.

    More than 15 classes are drawn without bands, and the legend names only some.

    Parameters
    ----------
    table : pandas.DataFrame
        ``estimate``, ``lower`` and ``upper``, indexed by the feature's value and the class. Values
        that are categorical are drawn as points.
    """

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table

    @classmethod
    @fill_docstring(QUESTION_DOCS)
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

        Those are the median of a measurement and the commonest value of a factor: text, a
        Categorical, or numbers that a Pipeline encodes as levels. A factor, or a column with just
        two values, gets points and bars in place of curves. A fit with a ridge has no intervals.

        Parameters
        ----------
        $estimator
        X : array-like, sparse matrix or data frame
            Rows that give the range and the middle values.
        feature : str or int
            The name or position of a column of X.
        $level
        offset : float or array-like of shape (n_classes - 1,), default=None
            The offset at which to hold every row.
        $ax

        Returns
        -------
        ProbabilityDisplay
            The display, drawn.
        """
        fit = read_fit(estimator, "ProbabilityDisplay", Need.PROBABILITIES, warns=False)
        X, position = find_column(join_copies(X), feature, "feature")
        column = read_column(X, position)[0]
        middle = find_typical_row(fit, X)
        grid = column.drop_duplicates().sort_values().to_numpy()
        ticks: Any = grid
        if len(grid) > 2 and is_numeric_dtype(pd.Index(grid)):
            if is_numeric_dtype(column) and not holds_codes(fit, middle, position, column):
                ticks = grid = np.linspace(grid[0], grid[-1], 100)
            else:
                ticks = pd.CategoricalIndex(grid, grid)
        rows = with_column(mix_rows(middle, np.zeros(len(grid), dtype=int), {}), position, grid)

        if offset is not None:
            offset = np.tile(np.ravel(offset), (len(grid), 1))
        if not fit.offers(Need.STANDARD_ERRORS):
            estimates = fit.estimator.predict_proba(fit.transform(rows), offset).ravel()
            table = pd.DataFrame({"estimate": estimates, "lower": np.nan, "upper": np.nan})
        else:
            table = inference.probability_intervals(estimator, rows, level, offset=offset)
        classes, order = fit.spec["classes"], fit.spec["order"]
        name = column_name(X, position)
        table.index = pd.MultiIndex.from_product([ticks, classes], names=[str(name), None])
        if order is not None:
            table = table.iloc[(len(classes) * np.arange(len(grid))[:, None] + order).ravel()]
        return cls(table).plot(ax)

    def _draw(self, ax: Axes) -> None:
        codes, classes = pd.factorize(self.table.index.get_level_values(1))
        grid = self.table.index.get_level_values(0)[codes == 0]
        is_curve = is_numeric_dtype(grid) and len(grid) > 2
        handles, is_crowded = [], len(classes) > _MOST_BANDS
        for code, color in enumerate(_colors(len(classes))):
            rows = self.table[codes == code]
            if is_crowded:  # Bands would hide one another.
                places = grid if is_curve else np.arange(len(grid))
                handles += ax.plot(places, rows["estimate"].to_numpy(), color=color, lw=1)
            elif is_curve:
                ax.fill_between(grid, rows["lower"], rows["upper"], color=color, alpha=0.15, lw=0)
                handles += ax.plot(grid, rows["estimate"].to_numpy(), color=color)
            else:
                places = np.arange(len(grid)) + (code - (len(classes) - 1) / 2) * 0.6 / len(classes)
                ax.vlines(places, rows["lower"], rows["upper"], color=color)
                estimates = rows["estimate"].to_numpy()
                handles += ax.plot(places, estimates, "o", color=color, clip_on=False)
        if not is_curve:
            ax.set_xticks(range(len(grid)), [plain(value) for value in grid])
        ax.set(xlabel=plain(grid.name), ylim=(0, None if is_crowded else 1))
        limits = None if is_crowded else self.table.columns.name
        ax.set_ylabel(f"Probability ({limits} intervals)" if limits else "Probability")
        named = np.unique(np.linspace(0, len(classes) - 1, _MOST_BANDS).round()).astype(int)
        add_legend(ax, [handles[at] for at in named], classes[named])


def _colors(n_classes: int) -> list[Any]:
    """Return the style's colours, or if it has too few, a scale that follows the classes' order."""
    from matplotlib import colormaps, rcParams

    if n_classes <= len(rcParams["axes.prop_cycle"]):
        return [f"C{code}" for code in range(n_classes)]
    return list(colormaps["turbo"](np.linspace(0.03, 0.97, n_classes)))
