"""The effects of an additive model."""

from __future__ import annotations

import math
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from skbr._contrasts.wald import normal_quantile
from skbr._core.arrays import Array
from skbr._data.containers import check_in_memory
from skbr._fit.additive import AdditiveFit, NamedEffect
from skbr._fit.effect_curves import Axis, EffectCurve, trace_effect
from skbr._kinds.additive import read_additive_fit
from skbr._pipeline.steps import transform
from skbr._reporting.additive import describe_shape, rank_effects
from skbr._text import listing
from skbr.plotting._display import import_pyplot, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PANEL_SIZE, _N_COLUMNS = (4.0, 3.0), 3
_MOST_LEVELS, _LONGEST_LABEL = 15, 22


class EffectsDisplay:
    """The leading terms of an additive model, each on the scale of its raw columns.

    A number gets a curve with a band, a factor gets a bar for each level, and a pair gets a heat
    map. A positive effect favours higher levels, and 0 is the average over the training rows. The
    bands and bars are Bayesian credible intervals, which allow for the shrinkage. Where an effect
    is not parallel, it is also drawn for single pairs of adjacent levels.

    Make one with `from_estimator`.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each point that is drawn, with its ``term``, the ``value`` of the term's column,
        the ``other_value`` of a pair's second column, and the ``estimate``, ``lower`` and
        ``upper`` of the effect. A missing value is None, and a pair has no interval.
    ax_ : ndarray of matplotlib Axes
        One for each term.
    figure_ : matplotlib Figure
        The figure that holds them.
    """

    def __init__(self, curves: list[EffectCurve], titles: list[str], z: float) -> None:
        self._curves, self._titles, self._z = curves, titles, z
        self.table = pd.concat([_tabulate(curve, z) for curve in curves], ignore_index=True)

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, *, terms: Any = 6, level: float = 0.95, ax: Any = None
    ) -> Self:
        """Draw the most important terms, or some that are named.

        Parameters
        ----------
        estimator : fitted AdditiveOrdinalClassifier, or a Pipeline or search that ends in one
            The fit.
        X : data frame or array-like
            Rows that give the range of each number, which leaves out the outermost 0.5% at either
            end, and the commonest 15 levels of each factor. Ticks mark a number's deciles.
        terms : int, str or list of str, default=6
            The most terms to draw, of those that have an effect if there are any. Or their names,
            as in ``["age", "age:dose"]``.
        level : float, default=0.95
            The probability of the intervals.
        ax : matplotlib Axes, or one for each term, default=None
            Where to draw. A single one is divided among the terms. None makes a new figure.

        Returns
        -------
        EffectsDisplay
            The display, drawn.
        """
        if (found := read_additive_fit(estimator)) is None:
            raise TypeError(
                "EffectsDisplay draws an AdditiveOrdinalClassifier. For a linear model, use "
                "ForestDisplay, OddsCurveDisplay or ProbabilityDisplay."
            )
        (transformers, fit), z = found, normal_quantile(level)
        effects = _choose_effects(fit, terms)
        check_in_memory(X)
        numbers = fit.encode(transform(transformers, X))
        curves = [trace_effect(fit, effect, numbers, _MOST_LEVELS) for effect in effects]
        titles = [f"{effect.name} ({describe_shape(fit, effect)})" for effect in effects]
        return cls(curves, titles, z).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, as in `from_estimator`, and return this display."""
        self.ax_ = _make_axes(ax, len(self._curves))
        self.figure_ = self.ax_[0].figure
        # A small effect is not blown up to fill its panel, since it would then look important.
        shown = [_drawn_values(curve, self._z) for curve in self._curves if len(curve.axes) == 1]
        least = np.median([np.abs(each).max() for each in shown] or [0]) / 2 + 0.01
        for panel, curve, title in zip(self.ax_, self._curves, self._titles, strict=True):
            panel.set_title(plain(title), fontsize="medium")
            if len(curve.axes) == 2:
                _draw_pair(panel, curve, least)
                continue
            panel.spines[["top", "right"]].set_visible(False)
            draw = _draw_levels if curve.axes[0].is_discrete else _draw_curve
            values = np.r_[_drawn_values(curve, self._z), -least, least]
            margin = np.ptp(values) / 20
            draw(panel, curve, self._z, (values.min() - margin, values.max() + margin))
            if panel.get_legend_handles_labels()[0]:
                panel.legend(fontsize="x-small", frameon=False)
        return self


def _choose_effects(fit: AdditiveFit, terms: Any) -> list[NamedEffect]:
    ranked = rank_effects(fit)
    usable = [effect for effect in ranked if effect.index_in_tables is not None]
    if not usable:
        raise ValueError("There is nothing to draw: every column was constant, empty or an ID.")
    if isinstance(terms, Integral) and int(terms) > 0:
        present = [effect for effect in usable if effect.facts["is_present"]]
        return (present or usable)[: int(terms)]
    names = [terms] if isinstance(terms, str) or not np.iterable(terms) else list(terms)
    known = {":".join(fit.names[column] for column in e.columns[::-1]): e for e in usable}
    known |= {effect.name: effect for effect in usable}
    if not names or not all(isinstance(name, str) and name in known for name in names):
        raise ValueError(
            f"terms={terms!r} is not valid. Use a positive number of terms, or a list of the names "
            f"of some that the model uses: {listing(effect.name for effect in usable)}."
        )
    return [known[name] for name in names]


def _tabulate(curve: EffectCurve, z: float) -> pd.DataFrame:
    labels = [
        np.array([*axis.labels, *[None] * axis.has_missing], dtype=object) for axis in curve.axes
    ]
    first, *second = (each.ravel() for each in np.meshgrid(*labels, indexing="ij"))
    estimates, margins = curve.values.ravel(), z * curve.errors.ravel()
    columns = {
        "term": curve.name,
        "value": pd.Series(first, dtype=object),
        "other_value": pd.Series(second[0] if second else [None] * len(first), dtype=object),
        "estimate": estimates,
        "lower": estimates - margins,
        "upper": estimates + margins,
    }
    return pd.DataFrame(columns)


def _make_axes(ax: Any, n_panels: int) -> Array:
    n_columns = 2 if n_panels == 4 else min(n_panels, _N_COLUMNS)
    n_rows = math.ceil(n_panels / n_columns)
    if ax is None:
        size = _PANEL_SIZE[0] * n_columns, _PANEL_SIZE[1] * n_rows
        figure = import_pyplot().figure(figsize=size, layout="constrained")
        cells = figure.add_gridspec(n_rows, n_columns)
    elif np.size(ax) == n_panels:
        return np.ravel(ax)
    elif np.ndim(ax) == 0 and ax.get_subplotspec():
        ax.set_axis_off()
        figure, cells = ax.figure, ax.get_subplotspec().subgridspec(n_rows, n_columns)
    else:
        raise ValueError(
            f"There are {n_panels} terms to draw on {np.size(ax)} Axes. Pass one Axes for each, or "
            "name the terms."
        )
    return np.array([figure.add_subplot(cells[index]) for index in range(n_panels)])


def _drawn_values(curve: EffectCurve, z: float) -> Array:
    ends = [curve.values - z * curve.errors, curve.values + z * curve.errors]
    return np.concatenate([*ends, *curve.by_logit.values()])


def _draw_curve(ax: Axes, curve: EffectCurve, z: float, limits: tuple[float, float]) -> None:
    (axis,), margins = curve.axes, z * curve.errors
    present = slice(len(axis.labels))
    values = curve.values[present]
    ax.axhline(0, color="0.7", linewidth=1)
    ax.fill_between(
        axis.labels,
        values - margins[present],
        values + margins[present],
        alpha=0.2,
        lw=0,
        color="C0",
    )
    ax.plot(axis.labels, values, color="C0")
    for index, (label, own) in enumerate(curve.by_logit.items(), 1):
        ax.plot(axis.labels, own[present], "--", color=f"C{index}", lw=1, label=plain(label))
    ax.plot(
        axis.deciles,
        [0.02] * len(axis.deciles),
        "|",
        color="0.3",
        transform=ax.get_xaxis_transform(),
    )
    if axis.has_missing:
        # It has no place on the axis, so it stands at the right edge.
        edge, value, margin = ax.get_yaxis_transform(), curve.values[-1], margins[-1]
        ax.plot([1, 1], [value - margin, value + margin], color="k", transform=edge, clip_on=False)
        ax.plot([1], [value], "o", color="k", transform=edge, clip_on=False, label="Missing")
    ax.set(ylim=limits, ylabel=plain(f"Effect on the log odds\nof {curve.odds}"))
    _label_axis(ax, axis, "x")


def _draw_levels(ax: Axes, curve: EffectCurve, z: float, limits: tuple[float, float]) -> None:
    (axis,), places = curve.axes, np.arange(len(curve.values))
    ax.axvline(0, color="0.7", linewidth=1)
    ax.barh(places, curve.values, xerr=z * curve.errors, color="C0", alpha=0.6, ecolor="0.3")
    for index, (label, own) in enumerate(curve.by_logit.items(), 1):
        ax.plot(own, places, "d", color=f"C{index}", markersize=4, label=plain(label))
    ax.set(xlim=limits, xlabel=plain(f"Effect on the log odds of {curve.odds}"))
    ax.xaxis.label.set_fontsize("small")
    _label_axis(ax, axis, "y")


def _draw_pair(ax: Axes, curve: EffectCurve, least: float) -> None:
    # The names of levels read best on the vertical axis.
    is_swapped = curve.axes[0].is_discrete and not curve.axes[1].is_discrete
    across, up = curve.axes[::-1] if is_swapped else curve.axes
    x, y = (
        np.arange(len(a.labels) + a.has_missing) if a.is_discrete else a.labels
        for a in (across, up)
    )
    values = (curve.values if is_swapped else curve.values.T)[: len(y), : len(x)]
    largest = max(np.abs(values).max(), least)
    mesh = ax.pcolormesh(
        x, y, values, cmap="RdBu_r", vmin=-largest, vmax=largest, shading="nearest"
    )
    ax.figure.colorbar(mesh, ax=ax, label="Added to the columns' own effects")
    _label_axis(ax, across, "x")
    _label_axis(ax, up, "y")


def _label_axis(ax: Axes, axis: Axis, side: str) -> None:
    ticker, name = getattr(ax, f"{side}axis"), plain(axis.name)
    if axis.n_hidden:
        name += f" ({axis.n_hidden} rarer not shown)"
    ticker.set_label_text(name)
    if axis.is_discrete:
        texts = [
            *(f"{v:g}" if isinstance(v, float) else str(v) for v in axis.labels),
            *["(missing)"] * axis.has_missing,
        ]
        short = [t if len(t) <= _LONGEST_LABEL else t[: _LONGEST_LABEL - 3] + "..." for t in texts]
        ticker.set_ticks(range(len(short)), list(map(plain, short)), fontsize="small")
    if side == "x" and (axis.is_discrete or axis.labels.dtype.kind == "M"):
        ax.tick_params("x", labelrotation=30)
