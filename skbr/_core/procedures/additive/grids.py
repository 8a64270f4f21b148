"""Place each value of a raw column on a grid, where functions of the column can be tabulated.

A grid has a *slot* for each of its knots, then one for missing values, and last one for the levels
of a factor that have no knot. Between two knots of a number, a function is interpolated linearly,
and beyond the outermost knots it is constant. So a value's *position* is a slot plus a fraction.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple, TypedDict

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.observations import Data, Observations
from skbr._core.procedures.additive.counting import Repeats

_N_INTERVALS = 48
# Values are outliers if they lie this many widths beyond the middle 90% of their column.
_OUTLYING = 3
# All factors together get at most this many knots, since each is a parameter of a dense matrix.
MOST_LEVELS = 600
# Dask's partitions are summarised exactly until a column has this many distinct values.
_MOST_VALUES = 100_000


class Grid(TypedDict):
    """The knots of one raw column. Saved models hold this."""

    knots: Array  # Increasing numbers, or the codes of a factor's levels.
    is_factor: bool


class ValueCounts(NamedTuple):
    """The distinct values of a column in increasing order, with NaN last if any are missing."""

    values: Array
    weights: Array
    # The remaining fields are filled in only for a factor.
    n_observations: Array | None = None
    lowest_group: Array | None = None
    highest_group: Array | None = None

    @property
    def present(self) -> ValueCounts:
        """The values and weights without the missing values."""
        is_present = ~np.isnan(self.values)
        return ValueCounts(self.values[is_present], self.weights[is_present])

    @property
    def is_repeated(self) -> Array:
        """Which levels occur in at least two independent observations.

        The others, such as those of an ID column, cannot be told from noise or do not recur.
        """
        assert self.n_observations is not None
        if self.lowest_group is None:
            return self.n_observations > 1
        return self.lowest_group != self.highest_group

    def quantiles(self, shares: Array) -> Array:
        """Return weighted quantiles of the values.

        One that falls between two values is their mean, so that negating the column negates the
        result.
        """
        reached = self.weights.cumsum() / self.weights.sum()
        below, above = (reached[:-1].searchsorted(shares + side) for side in (-1e-9, 1e-9))
        return self.values[below] / 2 + self.values[above] / 2

    def fences(self) -> Array:
        """Return the range of the values that are not outliers."""
        low, high = self.quantiles(np.array([0.05, 0.95]))
        margin = _OUTLYING * (high - low) or np.inf
        return np.clip([low - margin, high + margin], self.values[0], self.values[-1])


def count_values(data: Data, is_factor: Array, repeats: Repeats) -> list[ValueCounts]:
    """Return the distinct values of each column, with their weights."""

    def merge(left: list[ValueCounts], right: list[ValueCounts]) -> list[ValueCounts]:
        return list(map(_merge, left, right))

    return data.reduce(partial(_count_part, is_factor, repeats), merge)


def _count_part(is_factor: Array, repeats: Repeats, part: Observations) -> list[ValueCounts]:
    """Count the values of each column in one partition of the data."""
    is_used = part.weights > 0
    weights, groups = part.weights[is_used], None if part.groups is None else part.groups[is_used]
    n_observations = repeats(part._replace(X=part.codes).take(is_used))
    counts = []
    for column, has_levels in zip(part.X.T, is_factor, strict=True):
        extras = (n_observations, groups, groups) if has_levels else ()
        counts.append(_pool_equal_values(ValueCounts(column[is_used], weights, *extras)))
    return counts


def _pool_equal_values(counts: ValueCounts) -> ValueCounts:
    """Sort the values, and merge the entries of those that are equal."""
    if not len(counts.values):
        return counts
    order = counts.values.argsort()
    values = counts.values[order]
    starts = np.flatnonzero(np.r_[True, (values[1:] != values[:-1]) & ~np.isnan(values[:-1])])
    ways = np.add, np.add, np.minimum, np.maximum
    pooled = [
        None if field is None else way.reduceat(field[order], starts)
        for way, field in zip(ways, counts[1:], strict=True)
    ]
    return ValueCounts._make([values[starts], *pooled])


def _merge(left: ValueCounts, right: ValueCounts) -> ValueCounts:
    """Combine two partitions' counts of a column, thinning a number that has too many values."""
    fields = [
        None if a is None else np.concatenate([a, b]) for a, b in zip(left, right, strict=True)
    ]
    counts = _pool_equal_values(ValueCounts._make(fields))
    if counts.n_observations is not None or len(counts.values) <= _MOST_VALUES:
        return counts
    # Keep evenly spaced quantiles and the ends, and give each other value's weight to the nearest.
    reached, n_values = counts.weights.cumsum(), len(counts.values)
    targets = np.linspace(0, reached[-1], _MOST_VALUES // 2, endpoint=False)
    kept = np.union1d(reached.searchsorted(targets), [n_values - 2, n_values - 1])
    starts = np.r_[0, (kept[:-1] + kept[1:]) // 2 + 1]
    return ValueCounts(counts.values[kept], np.add.reduceat(counts.weights, starts))


def make_grids(counts: list[ValueCounts]) -> tuple[list[Grid], list[int]]:
    """Return a grid for each column, and the factors that lost rare levels to `MOST_LEVELS`."""
    sizes = [each.weights[each.is_repeated] for each in counts if each.n_observations is not None]
    ranked = np.sort(np.concatenate([*sizes, []]))[::-1]
    # Levels of equal weight are all kept or all dropped, so that their names do not matter.
    least = ranked[MOST_LEVELS] * (1 + 1e-9) if len(ranked) > MOST_LEVELS else 0
    grids, crowded = [], []
    for column, each in enumerate(counts):
        if each.n_observations is None:
            grids.append(Grid(knots=_numeric_knots(each.present), is_factor=False))
            continue
        is_wanted = each.is_repeated & ~np.isnan(each.values)
        is_kept = is_wanted & (each.weights > least)
        grids.append(Grid(knots=each.values[is_kept], is_factor=True))
        crowded += [column] * bool(is_kept.sum() < is_wanted.sum())
    return grids, crowded


def _numeric_knots(counts: ValueCounts) -> Array:
    """Return every value if there are few, and otherwise quantiles, fences and extremes."""
    if len(counts.values) <= _N_INTERVALS:
        return counts.values
    # The shares lie closer together in the tails, where the values lie further apart.
    shares = np.sin(np.linspace(0, np.pi / 2, _N_INTERVALS + 1)[1:-1]) ** 2
    return np.unique(np.r_[counts.values[[0, -1]], counts.fences(), counts.quantiles(shares)])


def locate(grid: Grid, values: Array) -> Array:
    """Return the position of each value on a grid: its slot, plus a fraction between knots."""
    knots = grid["knots"]
    if not len(knots):
        positions = np.ones(len(values))
    elif grid["is_factor"]:
        nearest = knots[:-1].searchsorted(values)
        positions = np.where(knots[nearest] == values, nearest, len(knots) + 1.0)
    else:
        positions = np.interp(values, knots, np.arange(len(knots)))
    positions[np.isnan(values)] = len(knots)
    return positions


def locate_all(grids: list[Grid], X: Array) -> Array:
    """Return the positions of a table's values, in a table of the same shape."""
    positions = np.empty(X.shape, order="F")
    for column, grid in enumerate(grids):
        positions[:, column] = locate(grid, X[:, column])
    return positions


class TabulatedFunctions:
    """Functions given by a table of shape (n_functions, n_slots), and interpolated linearly."""

    def __init__(self, table: Array) -> None:
        self._table, self._slopes = table, np.diff(table, axis=1, append=0)

    def __call__(self, positions: Array) -> Array:
        """Return the functions at some positions, with shape (n_functions, n_positions)."""
        slots = positions.astype(np.intp)
        values = self._slopes.take(slots, axis=1)
        values *= positions - slots
        values += self._table.take(slots, axis=1)
        return values


def slot_products(grid: Grid, counts: ValueCounts) -> Array:
    """Return the matrix M for which ``f @ M @ g`` is the mean of f times g over the column."""
    positions, n_slots = locate(grid, counts.values), len(grid["knots"]) + 2
    slots, shares = positions.astype(np.intp), counts.weights / counts.weights.sum()
    above = positions - slots
    own = np.bincount(slots, shares * (1 - above) ** 2, n_slots)
    own[1:] += np.bincount(slots, shares * above**2, n_slots)[:-1]
    between = np.bincount(slots, shares * above * (1 - above), n_slots)[:-1]
    return np.diag(own) + np.diag(between, 1) + np.diag(between, -1)
