"""The forest plot."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from skbr import inference
from skbr._data.settings import check_choice
from skbr.plotting._display import Display, add_legend, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ForestDisplay(Display):
    """Estimates and their limits, for one fit or several side by side.

    An infinite estimate or limit is an arrow at the edge of the plot.

    Parameters
    ----------
    table : pandas.DataFrame
        ``estimate``, ``lower`` and ``upper``, indexed by parameter, or by fit and parameter. The
        result of :func:`~skbr.inference.profile_intervals` will do.
    kind : {"coefficient", "odds_ratio"}, default="coefficient"
        What the table holds. Odds ratios get a logarithmic axis.
    """

    def __init__(self, table: pd.DataFrame, *, kind: str = "coefficient") -> None:
        self.table, self.kind = table, kind

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        kind: str = "coefficient",
        level: float = 0.95,
        ax: Axes | None = None,
    ) -> Self:
        """Plot the slopes with their Wald limits.

        Parameters
        ----------
        estimator : fitted estimator, Pipeline or search, or a dict of them
            The keys of a dict label its fits.
        kind : {"coefficient", "odds_ratio"}, default="coefficient"
            Odds ratios are those of :func:`~skbr.inference.odds_ratios`.
        level : float, default=0.95
            The confidence level.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        ForestDisplay
            The display, drawn.
        """

        def tabulate(model: Any) -> pd.DataFrame:
            ratios = inference.odds_ratios(model, level=level)
            if kind == "odds_ratio":
                return ratios
            slopes = inference.summary(model, level).table.tail(len(ratios))
            return slopes.rename_axis(ratios.index.name)

        if not isinstance(estimator, Mapping):
            return cls(tabulate(estimator), kind=kind).plot(ax)
        tables = {name: tabulate(model) for name, model in estimator.items()}
        if len({table.index.name for table in tables.values()}) > 1:
            # No one label of the axis would be true of every fit.
            tables = {f"{name} ({t.index.name})": t.rename_axis(None) for name, t in tables.items()}
        return cls(pd.concat(tables), kind=kind).plot(ax)

    def _figure_size(self) -> tuple[float, float]:
        n_names = self.table.index.get_level_values(-1).nunique()
        return 7.0, 1.4 + 0.2 * n_names + 0.12 * len(self.table)

    def _draw(self, ax: Axes) -> None:
        check_choice("kind", self.kind, ["coefficient", "odds_ratio"])
        is_ratio, index = self.kind == "odds_ratio", self.table.index
        rows, names = pd.factorize(index.get_level_values(-1))
        fits, labels = pd.factorize(index.droplevel(-1) if index.nlevels > 1 else 0 * rows)
        heights = rows + (fits - (len(labels) - 1) / 2) * 0.7 / len(labels)

        values = self.table[["estimate", "lower", "upper"]].to_numpy(dtype=float)
        with np.errstate(divide="ignore", invalid="ignore"):
            values = np.log(values) if is_ratio else values
        finite = np.append(values[np.isfinite(values)], 0)
        margin = 0.1 * (np.ptp(finite) or 1)
        edges = np.array([finite.min() - margin, finite.max() + margin])
        shown = values.clip(*edges)
        if is_ratio:
            _use_log_axis(ax, n_decades=np.ptp(edges) / np.log(10))
            shown, edges = np.exp(shown.clip(-600, 600)), np.exp(edges.clip(-600, 600))

        ax.axvline(float(is_ratio), color="0.7", linewidth=1)
        handles = []
        for fit in range(len(labels)):
            own, color = fits == fit, f"C{fit}"
            ax.hlines(heights[own], shown[own, 1], shown[own, 2], color=color)
            is_finite = own & np.isfinite(values[:, 0])
            handles += ax.plot(shown[is_finite, 0], heights[is_finite], "o", color=color, ms=5)
            for edge, infinity, marker in zip(edges, (-np.inf, np.inf), "<>", strict=True):
                # An empty line that is not clipped would claim the corner of the figure.
                if len(where := heights[own & (values == infinity).any(axis=1)]):
                    ax.plot([edge] * len(where), where, marker, color=color, clip_on=False)
        for row in np.flatnonzero(~np.isfinite(values[:, 0])):
            _annotate(ax, values[row, 0], heights[row], f"C{fits[row]}", is_ratio)

        ax.set_yticks(range(len(names)), [plain(name) for name in names])
        ax.set(xlim=edges, ylim=(len(names) - 0.5, -0.5))
        label = "Odds ratio" if is_ratio else "Coefficient"
        if self.table.columns.name:
            label += f", with {self.table.columns.name} limits"
        ax.set_xlabel(plain(f"{label}\n({index.names[-1]})" if index.names[-1] else label))
        if index.nlevels > 1:
            add_legend(ax, handles, labels)


def _use_log_axis(ax: Axes, n_decades: float) -> None:
    """Label the ticks 0.5, 1 and 2, not with powers of ten."""
    from matplotlib import ticker

    ax.set_xscale("log")
    if n_decades < 0.8:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    elif n_decades < 3:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())


def _annotate(ax: Axes, estimate: float, height: float, color: str, is_ratio: bool) -> None:
    """Say in words what has no place on the axis."""
    if estimate > 0:
        text, position, align = "+\N{INFINITY}", 0.98, "right"
    elif estimate < 0:
        text, position, align = "0" if is_ratio else "\N{MINUS SIGN}\N{INFINITY}", 0.02, "left"
    else:
        text, position, align = "not determined", 0.02, "left"
    transform = ax.get_yaxis_transform()
    ax.text(position, height, text, color=color, ha=align, va="center", transform=transform)
