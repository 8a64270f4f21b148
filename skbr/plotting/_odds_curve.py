"""The odds ratio along a number."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skbr import inference
from skbr._data.columns import read_column
from skbr._data.tables import find_column
from skbr._docstrings import QUESTION_DOCS, fill_docstring
from skbr._kinds.pooled.copies import join_copies
from skbr._pipeline.probing.raw_columns import show_value
from skbr._reporting.scale import ESTIMATE_COLUMNS, VERSUS
from skbr.plotting._display import Display, add_legend, plain, use_log_axis
from skbr.plotting._forest_tables import read_scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_N_POINTS = 40


class OddsCurveDisplay(Display):
    """The odds ratio of each value of a number against one of them, with a pointwise band.

    A fit with a ridge has no confidence intervals, so its curve has no band.

    Parameters
    ----------
    table : pandas.DataFrame
        What :func:`~skbr.inference.compare_odds` returns for a grid of `levels` or of `by`. Each
        other comparison, group and logit gets a curve.
    """

    def __init__(self, table: pd.DataFrame) -> None:
        if not isinstance(table, pd.DataFrame) or _find_grid(table.index) is None:
            raise ValueError(
                "A curve needs the result of compare_odds for a grid of numbers, such as "
                "levels=[30, *range(20, 41)]. For a factor's levels, use ForestDisplay."
            )
        self.table = table

    @classmethod
    @fill_docstring(QUESTION_DOCS)
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: ArrayLike,
        column: str | int,
        *,
        reference: float | None = None,
        ax: Axes | None = None,
        **options: Any,
    ) -> Self:
        """Compare values over the range of a column with one of them.

        Parameters
        ----------
        $estimator
        X, y : array-like
            The data of the fit.
        column : str or int
            The name or position of a column of numbers.
        reference : float, default=None
            The value at which the ratio is 1. None is the median of the rows of X, unweighted.
        $ax
        **options
            Passed to :func:`~skbr.inference.compare_odds`, such as ``by`` and ``intervals``.

        Returns
        -------
        OddsCurveDisplay
            The display, drawn.
        """
        values, _ = read_column(*find_column(join_copies(X), column, "column"))
        if values.dtype.kind not in "iuf":
            raise ValueError(f"{column!r} is not numeric. Use ForestDisplay(compare_odds(...)).")
        reference = float(values.median()) if reference is None else reference
        grid = np.union1d(np.linspace(values.min(), values.max(), _N_POINTS), [reference])
        levels = [reference, *grid]
        return cls(inference.compare_odds(estimator, X, y, column, levels, **options)).plot(ax)

    def _draw(self, ax: Axes) -> None:
        index, scale = self.table.index, read_scale(self.table, "auto")
        at, along = list(index.names).index(VERSUS), _find_grid(index)
        others = [
            depth
            for depth in range(index.nlevels)
            if depth != along and len(index.unique(depth)) > 1
        ]
        keys = [", ".join(show_value(key[depth]) for depth in others) for key in index]
        codes, curves = pd.factorize(np.array(keys))
        limits = self.table[ESTIMATE_COLUMNS].to_numpy(dtype=float)
        if scale.is_ratio:
            logs = np.log10(limits[(limits > 0) & np.isfinite(limits)])
            use_log_axis(ax, np.ptp(np.r_[logs, 0]), "y")
        ax.axhline(scale.null, color="0.7", linewidth=1)
        handles = []
        for code in range(len(curves)):
            grid = index.get_level_values(along)[codes == code]
            estimate, lower, upper = limits[codes == code][grid.argsort()].T
            ax.fill_between(grid.sort_values(), lower, upper, color=f"C{code}", alpha=0.15, lw=0)
            handles += ax.plot(grid.sort_values(), estimate, color=f"C{code}")
        pair = f"against {show_value(index[0][at])}"
        if along != at - 1:
            value = "" if at - 1 in others else f" {show_value(index[0][at - 1])}"
            pair = f"of {index.names[at - 1]}{value}" + ("" if at in others else f" {pair}")
        label = f"{scale.quantity} {pair},\n{scale.caption}"
        ax.set(xlabel=plain(index.names[along]), ylabel=plain(f"{label}\n({scale.direction})"))
        if others:
            add_legend(ax, handles, curves, ", ".join(str(index.names[depth]) for depth in others))


def _find_grid(index: pd.Index) -> int | None:
    """Return the level of the index of `compare_odds` that has the most numbers or dates."""
    depths = range(list(index.names).index(VERSUS) if VERSUS in index.names else 0)
    grids = [depth for depth in depths if index.unique(depth).dtype.kind in "iufM"]
    return max(grids, key=lambda depth: len(index.unique(depth)), default=None)
