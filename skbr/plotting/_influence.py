"""The rows, or the groups of rows, that move a fit most."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skbr import inference
from skbr._text import printable
from skbr.plotting._display import Display, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED = 5


class InfluenceDisplay(Display):
    """Each row's residual against its leverage, with an area that grows with Cook's distance.

    Up to five rows are named: those whose distance is largest, if it exceeds 4 over the number of
    rows or is not finite. Unordered classes have no residual, so their distance takes its place.
    With ``groups``, each point is a whole group, and is named by its label.

    Parameters
    ----------
    table : pandas.DataFrame
        What :func:`~skbr.inference.influence` returns.
    """

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: ArrayLike,
        *,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Draw the result of :func:`~skbr.inference.influence`, whose arguments these are."""
        table = inference.influence(
            estimator, X, y, sample_weight=sample_weight, offset=offset, groups=groups
        )
        return cls(table).plot(ax)

    def _draw(self, ax: Axes) -> None:
        table = self.table[self.table["leverage"] > 0]
        distances = table["cooks_distance"].to_numpy()
        largest = np.fmax.reduce(np.r_[distances, 1e-12])
        shown = np.nan_to_num(distances, nan=largest)
        has_residuals = table["residual"].notna().any()
        points = np.column_stack([table["leverage"], table["residual"] if has_residuals else shown])
        named = np.argsort(-shown, kind="stable")[:_MOST_NAMED]
        named = named[~(distances[named] <= 4 / len(table))]
        colors = np.where(np.isin(np.arange(len(table)), named), "C3", "C0")
        ax.scatter(points[:, 0], points[:, 1], 8 + 300 * shown / largest, colors, alpha=0.4, lw=0)
        # Rows that are alike lie on one point, and share one text.
        texts: dict[tuple[float, ...], list[str]] = {}
        for row in named:
            texts.setdefault(tuple(points[row].round(9)), []).append(
                printable(str(table.index[row]))
            )
        heights = sorted(texts, key=lambda point: point[1])
        for (x, y), names in texts.items():
            shift = 8, 6 if heights.index((x, y)) % 2 else -12  # Neighbours take turns.
            ax.annotate(plain(", ".join(names)), (x, y), shift, textcoords="offset points")
        ax.axhline(0, color="0.7", linewidth=1)
        ax.margins(0.12)
        ax.set_xlabel("Leverage (the area grows with Cook's distance)")
        ax.set_ylabel("Residual, P(Y < y) - P(Y > y)" if has_residuals else "Cook's distance")
