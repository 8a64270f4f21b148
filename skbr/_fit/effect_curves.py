"""Evaluate one effect of an additive model over the range of its raw columns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skbr._core.arrays import Array
from skbr._core.procedures.additive.grids import TabulatedFunctions, locate
from skbr._data.raw_table import decode
from skbr._fit.additive import AdditiveFit, NamedEffect

_POINTS_ON_A_CURVE, _POINTS_ON_A_MAP = 100, 30
_MOST_LOGITS = 5
_TRIMMED_SHARE = 0.005  # At each end of a number, so that outliers do not squeeze the picture.


class Axis(NamedTuple):
    """The values of a column at which an effect is shown."""

    name: str
    labels: Array  # In the column's own type.
    positions: Array  # Of the labels, and then of a missing value if `has_missing`.
    has_missing: bool
    is_discrete: bool
    deciles: Array
    n_hidden: int = 0  # The levels that are left out.


class EffectCurve(NamedTuple):
    """The values of one effect along its axes, ready to be drawn."""

    name: str
    odds: str  # What the effect is on, in words.
    axes: list[Axis]
    values: Array  # The mean over the logits, with a dimension for each axis.
    errors: Array  # NaN for a pair.
    by_logit: dict[str, Array]  # The effect in single logits, if it is not parallel.


def trace_effect(
    fit: AdditiveFit, effect: NamedEffect, numbers: Array, most_levels: int
) -> EffectCurve:
    """Evaluate an effect over the range of some rows, as `AdditiveFit.encode` gives them."""
    n_points = _POINTS_ON_A_CURVE if len(effect.columns) == 1 else _POINTS_ON_A_MAP
    axes = [_choose_axis(fit, at, numbers[:, at], n_points, most_levels) for at in effect.columns]
    mesh = np.meshgrid(*(axis.positions for axis in axes), indexing="ij")
    positions = np.zeros((mesh[0].size, numbers.shape[1]))
    positions[:, effect.columns] = np.column_stack([each.ravel() for each in mesh])
    channels = fit.evaluator.values(positions)[:, effect.index_in_tables]
    values, by_logit = channels[0].reshape(mesh[0].shape), {}
    levels = fit.record["classes"][fit.record["order"]]
    odds = f"{levels[1]} vs {levels[0]}" if len(levels) == 2 else "the next higher level"
    if (errors := effect.facts["errors"]) is None:
        return EffectCurve(effect.name, odds, axes, values, np.full(values.shape, np.nan), {})
    if not effect.facts["is_parallel"]:
        logits = fit.record["effects"]["channels"].dot(channels)
        shown = np.unique(np.linspace(0, len(logits) - 1, _MOST_LOGITS).round().astype(int))
        by_logit = {f"{levels[index + 1]} vs {levels[index]}": logits[index] for index in shown}
    return EffectCurve(
        effect.name,
        odds,
        axes,
        values,
        TabulatedFunctions(errors[None])(axes[0].positions)[0],
        by_logit,
    )


def _main_effect(fit: AdditiveFit, at: int, slots: Array) -> Array:
    """Return the effect of the column at index `at`, for some positions on its grid."""
    positions = np.zeros((len(slots), len(fit.names)))
    positions[:, at] = slots
    return fit.evaluator.values(positions, 1)[0, fit.effects[at].index_in_tables]


def _choose_axis(fit: AdditiveFit, at: int, values: Array, n_points: int, most_levels: int) -> Axis:
    """Choose the values at which to show a column: its commonest levels, or a range of numbers."""
    column, grid = fit.record["columns"][at], fit.record["grids"][at]
    knots, present = grid["knots"], values[~np.isnan(values)]
    is_discrete, deciles, n_hidden = bool(grid["is_factor"] or len(knots) <= 2), np.empty(0), 0
    if grid["is_factor"]:
        counts = np.bincount(present[present >= 0].astype(int), minlength=len(knots))
        shown = knots[np.sort(np.argsort(-counts, kind="stable")[:most_levels])]
        n_hidden = len(knots) - len(shown)
        if not column["is_ordered"]:
            shown = shown[_main_effect(fit, at, shown).argsort(kind="stable")]
    elif is_discrete:
        shown = knots
    else:
        ends = knots[[0, -1]]
        if len(present):
            deciles = np.quantile(present, np.arange(1, 10) / 10, method="nearest")
            inner = np.quantile(present, [_TRIMMED_SHARE, 1 - _TRIMMED_SHARE], method="nearest")
            ends = inner if inner[0] < inner[1] else ends
        shown = np.linspace(ends[0], ends[1], n_points)
        if n_points == _POINTS_ON_A_CURVE:  # A skewed column does most of its bending at one end.
            shown = np.union1d(shown, knots[(ends[0] < knots) & (knots < ends[1])])
    # Missing values are shown only if the fit learnt an effect for them.
    errors = fit.effects[at].facts["errors"]
    has_missing = bool(len(present) < len(values) and errors is not None and errors[len(knots)] > 0)
    positions = locate(grid, np.append(shown, [np.nan] * has_missing))
    labels, deciles = decode(column, shown), decode(column, deciles)
    return Axis(fit.names[at], labels, positions, has_missing, is_discrete, deciles, n_hidden)
