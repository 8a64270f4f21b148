"""The forest plot."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from skbr import inference
from skbr._core.arrays import Array
from skbr._data.settings import check_choice
from skbr._docstrings import QUESTION_DOCS, fill_docstring
from skbr._kinds import read_fit
from skbr._notes import warn
from skbr._reporting.digits import format_effect
from skbr._reporting.headings import describe_model
from skbr._reporting.regression import count_column
from skbr._reporting.report import Row
from skbr._reporting.scale import ESTIMATE_COLUMNS, Scale, holds_ratios
from skbr._text import listing, printable, remark
from skbr.plotting._display import Display, add_legend, plain, use_log_axis
from skbr.plotting._forest_tables import arrange_table, combine, frame_of, read_scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ForestDisplay(Display):
    """Estimates and their confidence intervals, for one fit or several side by side.

    An infinite estimate or limit is an arrow at the edge of the plot. A fit with a ridge has no
    confidence intervals, so its estimates are points without bars.

    Parameters
    ----------
    table : RegressionTable, pandas.DataFrame, or a dict of them
        ``estimate``, ``lower`` and ``upper``, indexed by parameter, or by fit and parameter. The
        tables of :mod:`skbr.inference` will do, as will some of their rows, or the exponentials of
        coefficients. A regression table gets its reference levels, and loses its intercepts and
        splines. The keys of a dict label its fits.
    kind : {"auto", "coefficient", "odds_ratio"}, default="auto"
        What the table holds. Ratios get a logarithmic axis. ``"auto"`` reads it from a table of
        skbr's, and takes any other for coefficients.
    """

    def __init__(self, table: Any, *, kind: str = "auto") -> None:
        self.table = combine(table, kind) if isinstance(table, Mapping) else frame_of(table)
        self.kind = kind

    @classmethod
    @fill_docstring(QUESTION_DOCS)
    def from_estimator(
        cls,
        estimator: Any,
        *,
        kind: str = "coefficient",
        level: float = 0.95,
        ax: Axes | None = None,
    ) -> Self:
        """Plot the slopes with their Wald intervals.

        Parameters
        ----------
        estimator : fitted estimator, Pipeline or search, or a dict of them
            The keys of a dict label its fits.
        kind : {"coefficient", "odds_ratio"}, default="coefficient"
            Odds ratios are those of :func:`~skbr.inference.odds_ratios`.
        $level
        $ax

        Returns
        -------
        ForestDisplay
            The display, drawn.
        """
        check_choice("kind", kind, ["coefficient", "odds_ratio"])

        def tabulate(model: Any) -> pd.DataFrame:
            if kind == "odds_ratio":
                return inference.odds_ratios(model, level=level)
            fit = read_fit(model, "ForestDisplay")
            fit.warn_if_slopes_are_confounded()
            slopes = inference.summary(model, level).table[fit.structure.is_slope]
            return slopes.rename_axis(describe_model(fit).direction)

        if isinstance(estimator, Mapping):
            _warn_if_references_differ(estimator)
            return cls({name: tabulate(each) for name, each in estimator.items()}, kind=kind).plot(
                ax
            )
        return cls(tabulate(estimator), kind=kind).plot(ax)

    def plot(self, ax: Axes | None = None, *, show_values: bool = False) -> Self:
        """Draw on `ax`, or on a new figure, and return this display.

        `show_values` prints the estimates, their limits and any counts beside the bars.
        """
        self._shows_values = show_values
        return super().plot(ax)

    def _figure_size(self) -> tuple[float, float]:
        table, lines = arrange_table(self.table)
        extra = len(table) - sum(line.role == "estimate" for line in lines)
        width, gap = (10.0, 0.25) if self._shows_values else (7.0, 0.12)
        return width, 1.4 + 0.32 * len(lines) + gap * extra

    def _draw(self, ax: Axes) -> None:
        scale = read_scale(self.table, self.kind)
        table, lines = arrange_table(self.table)
        is_ratio, index = scale.is_ratio, table.index
        row_of = {line.key: row for row, line in enumerate(lines) if line.role == "estimate"}
        rows = np.array([row_of[key] for key in index.get_level_values(-1)])
        fits, labels = pd.factorize(index.droplevel(-1) if index.nlevels > 1 else 0 * rows)
        heights = rows + (fits - (len(labels) - 1) / 2) * 0.7 / len(labels)

        values = table[ESTIMATE_COLUMNS].to_numpy(dtype=float)
        # A regression table holds both, so its kind only chooses between them.
        is_raised = holds_ratios(table) if "coefficient" in table else is_ratio
        with np.errstate(divide="ignore", invalid="ignore"):
            values = np.log(values) if is_raised else values
        if self._shows_values:
            with np.errstate(over="ignore"):
                _print_values(ax, np.exp(values) if is_ratio else values, heights, lines, scale)
        edges = _find_edges(values, 0 if is_ratio else scale.null)
        shown, sides = values.clip(*edges), 1 * (values > edges[1]) - (values < edges[0])
        is_point = (sides[:, 0] == 0) & ~np.isnan(values[:, 0])
        if is_ratio:
            use_log_axis(ax, n_decades=np.ptp(edges) / np.log(10))
            shown, edges = np.exp(shown.clip(-600, 600)), np.exp(edges.clip(-600, 600))

        ax.axvline(scale.null, color="0.7", linewidth=1)
        if references := [row for row, line in enumerate(lines) if line.role == "reference"]:
            ax.plot([scale.null] * len(references), references, "s", color="0.4", mfc="w", ms=5)
        handles = []
        for fit in range(len(labels)):
            own, color = fits == fit, f"C{fit}"
            ax.hlines(heights[own], shown[own, 1], shown[own, 2], color=color)
            points = own & is_point
            handles += ax.plot(shown[points, 0], heights[points], "o", color=color, ms=5)
            for edge, side, marker in zip(edges, (-1, 1), "<>", strict=True):
                # An empty line that is not clipped would claim the corner of the figure.
                if len(where := heights[own & (sides == side).any(axis=1)]):
                    ax.plot([edge] * len(where), where, marker, color=color, clip_on=False)
        for row in np.flatnonzero(~is_point):
            _annotate(ax, sides[row, 0], heights[row], f"C{fits[row]}", is_ratio)

        _label_rows(ax, lines, is_outline=bool(scale.labels))
        ax.set(xlim=edges, ylim=(len(lines) - 0.5, -0.5))
        ax.set_xlabel(plain(_axis_label(scale, index.get_level_values(-1))))
        if index.names[-1] and index.names[-1] != scale.direction:
            ax.set_ylabel(plain(index.names[-1]))
        if index.nlevels > 1:
            add_legend(ax, handles, labels, ", ".join(map(str, filter(None, index.names[:-1]))))
            if self._shows_values and (legend := ax.get_legend()):
                legend.set_loc("lower center")
                legend.set_bbox_to_anchor((0.5, 1))


def _print_values(ax: Axes, values: Array, heights: Array, lines: list[Row], scale: Scale) -> None:
    """Write columns of text to the right of the axes, each just beyond the widest of the last."""
    estimates, intervals = zip(*(format_effect(row, scale.is_ratio) for row in values), strict=True)
    columns = {scale.quantity: list(zip(heights, estimates, strict=True))}
    if scale.has_intervals:
        columns["CI"] = list(zip(heights, intervals, strict=True))
    if scale.counts:
        heading, counts = count_column(lines, {line.key: line.key for line in lines}, scale)
        columns = {heading: list(enumerate(counts))} | columns
    left = 12.0
    for head, cells in columns.items():
        place: dict[str, Any] = {
            "xycoords": ax.get_yaxis_transform(),
            "textcoords": "offset points",
        }
        texts = [
            ax.annotate(text, (1, height), (left, 0), va="center", annotation_clip=False, **place)
            for height, text in [(-1, head), *cells]
        ]
        texts[0].set_fontweight("bold")
        left += max(text.get_window_extent().width for text in texts) * 72 / ax.figure.dpi + 14


def _find_edges(values: Array, null: float) -> Array:
    """Return the ends of an axis that shows every finite value, and the value of no effect."""
    finite = np.append(values[np.isfinite(values)], null)
    margin = 0.1 * (np.ptp(finite) or 1)
    return np.array([finite.min() - margin, finite.max() + margin])


def _label_rows(ax: Axes, lines: list[Row], is_outline: bool) -> None:
    """Write the labels of the rows. An outline has them flush left, to show their indents."""
    labels = [
        "    " * line.depth
        + remark(plain(printable(line.label)), "reference" if line.role == "reference" else "")
        for line in lines
    ]
    ax.set_yticks(range(len(lines)), labels)
    if is_outline:
        texts = ax.get_yticklabels()
        for text, line in zip(texts, lines, strict=True):
            text.set(ha="left", fontweight="bold" if line.role == "section" else "normal")
        # Indents need labels that are flush left, and so as far from the axis as the longest.
        width = max(text.get_window_extent().width for text in texts) * 72 / ax.figure.dpi
        ax.tick_params(axis="y", length=0, pad=width + 8)


def _warn_if_references_differ(models: Mapping[Any, Any]) -> None:
    """Rows are matched by their names, which do not say against which level they are."""
    fits = [read_fit(model, "ForestDisplay", warns=False) for model in models.values()]
    pairs = {(term.name, term.reference) for fit in fits for term in fit.terms if term.reference}
    counts = Counter(name for name, _ in pairs)
    if differing := sorted(name for name in counts if counts[name] > 1):
        warn(
            f"These fits have different reference levels of {listing(differing)}, so the points on "
            "one row are different comparisons. To keep those apart, give ForestDisplay a dict of "
            "the fits' regression tables."
        )


def _axis_label(scale: Scale, keys: pd.Index) -> str:
    """Name the quantity, its intervals, and the outcome that a higher value favours."""
    label = remark(scale.quantity, scale.correction)
    if scale.intervals:
        label += f", {scale.caption}"
    if direction := scale.direction:
        if keys.map(str).isin(scale.intercepts).any():
            direction = f"slopes: {direction}"
            if scale.is_about_odds and scale.is_ratio:
                direction += "; intercepts: odds"
        label += f"\n({direction})"
    return label


def _annotate(ax: Axes, side: int, height: float, color: str, is_ratio: bool) -> None:
    """Write a word or a symbol for an estimate that is infinite or undetermined."""
    lowest = "0" if is_ratio else "\N{MINUS SIGN}\N{INFINITY}"
    ax.text(
        0.97 if side > 0 else 0.03,
        height,
        {-1: lowest, 0: "not determined", 1: "+\N{INFINITY}"}[side],
        color=color,
        ha="right" if side > 0 else "left",
        va="center",
        transform=ax.get_yaxis_transform(),
        bbox={"color": ax.get_facecolor(), "pad": 1},
    )
