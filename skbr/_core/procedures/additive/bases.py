"""The basis functions of one raw column, tabulated on its grid.

A numeric column has a *line*, which is its standardised value. It also has *bends*, which are
smooth functions that are uncorrelated with the line, and *wiggles*, which are finer ones. A factor
has indicators of its levels.

Each function has the mean 0 over the training rows, and is 0 for a value that the fit knows nothing
about. So such a value gets the average effect. They are scaled so that one penalty suits all
columns.
"""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from skbr._core.arrays import Array
from skbr._core.procedures.additive.grids import Grid, ValueCounts, slot_products

# An indicator that splits the rows evenly then has the variance 1, like a standardised number.
_INDICATOR_SCALE = 2.0
_N_BENDS, _N_WIGGLES, _N_CHIEF_BENDS, _N_SURFACE_BENDS = 6, 10, 3, 2
# A curve is smooth on a scale that mixes the ranks with this share of the values themselves.
_SHARE_OF_VALUES = 0.45
_RANK_SCALE = 3.0
# A value is common if it has more than this share of the weight. A round number could equal a share
# exactly, and leave rounding errors to decide.
_COMMON_SHARE = 0.1234
_DECAY = 1.5  # The size of a bend falls with this power of its frequency.
_LARGEST_IN_PRODUCT = 3.0  # A line is clipped at this many standard deviations in a product.
_MOST_PRODUCT_LEVELS, _MOST_SURFACE_LEVELS = 5, 20


class Role(Enum):
    """The uses of a column's functions. One function can have several."""

    LINE = auto()  # The standardised number, and indicators of levels and of missing values.
    BEND = auto()  # Smooth departures from the line.
    CHIEF_BEND = auto()  # The smoothest of those.
    WIGGLE = auto()  # Finer bends, which only many rows can show.
    PRODUCT = auto()  # What enters a simple interaction.
    SURFACE = auto()  # What enters a flexible one.


class ColumnBasis(NamedTuple):
    """The basis functions of one raw column."""

    table: Array  # Of shape (n_functions, n_slots).
    rows: dict[Role, Array]  # The rows of the table that have each role.


class _Builder:
    """Collects the functions of a column, and takes means over its training rows."""

    def __init__(self, grid: Grid, counts: ValueCounts) -> None:
        self.n_knots = len(grid["knots"])
        self._products = slot_products(grid, counts)
        self.shares = self._products.sum(axis=0)  # The share of the rows in each slot.
        self._functions: list[Array] = []
        self._rows: dict[Role, list[int]] = {role: [] for role in Role}

    def add(self, functions: Array, *roles: Role) -> None:
        """Add functions that are given on the first slots, and are 0 on the others."""
        table = np.zeros((len(functions), self.n_knots + 2))
        table[:, : functions.shape[1]] = functions
        start = sum(map(len, self._functions))
        self._functions.append(table)
        for role in roles:
            self._rows[role] += range(start, start + len(table))

    def finish(self) -> ColumnBasis:
        table = np.vstack([*self._functions, np.empty((0, self.n_knots + 2))])
        return ColumnBasis(table, {role: np.array(rows, int) for role, rows in self._rows.items()})

    def mean_products(self, left: Array, right: Array) -> Array:
        """Average, over the rows that have a value, the products of functions on the knots."""
        products = self._products[: self.n_knots, : self.n_knots]
        return (left @ products * right).sum(axis=-1, keepdims=True) / products.sum()

    def centre(self, functions: Array) -> Array:
        """Subtract from each function its mean over the rows that have a value."""
        return functions - self.mean_products(functions, np.ones(self.n_knots))

    def normalise(self, functions: Array) -> Array:
        """Centre some functions, and scale them so that their variances add up to 1."""
        centred = self.centre(functions)
        return centred / np.sqrt(self.mean_products(centred, centred).sum() or 1)

    def indicators(self, slots: Array, is_known: Array) -> Array:
        """Return the indicators of some slots, centred among the slots that are known."""
        is_in = slots[:, None] == np.arange(len(is_known))
        return (is_in - self.shares[slots, None] / self.shares[is_known].sum()) * is_known


def make_basis(grid: Grid, counts: ValueCounts, is_ordered: bool) -> ColumnBasis:
    """Tabulate a column's functions. An ordered factor gets a number's as well as a factor's."""
    builder, knots = _Builder(grid, counts), grid["knots"]
    if grid["is_factor"]:
        is_ordered = is_ordered and len(knots) > 2
        _add_levels(builder, counts, enters_pairs=not is_ordered)
        if is_ordered:
            _add_number(builder, ValueCounts(knots, builder.shares[: len(knots)]), knots)
        return builder.finish()
    if len(knots) > 1:
        _add_number(builder, counts.present, knots)
    if len(knots) and np.isnan(counts.values[-1]):
        is_known = np.arange(len(knots) + 2) <= len(knots)
        missing = _INDICATOR_SCALE * builder.indicators(np.array([len(knots)]), is_known)
        builder.add(missing, Role.LINE, *[Role.PRODUCT, Role.SURFACE] * (len(knots) == 1))
    return builder.finish()


def _add_levels(builder: _Builder, counts: ValueCounts, enters_pairs: bool) -> None:
    """Add a factor's centred indicators. `enters_pairs` lets them be used in interactions."""
    has_missing = np.isnan(counts.values[-1]) and counts.is_repeated[-1]
    is_known = np.arange(builder.n_knots + 2) < builder.n_knots + has_missing
    slots = np.flatnonzero(is_known)
    if len(slots) < 2:
        return
    # The prior of the difference between two levels is the same, however many there are.
    if len(slots) == 2:
        indicators = _INDICATOR_SCALE * builder.indicators(slots[:1], is_known)
    else:
        indicators = _INDICATOR_SCALE / np.sqrt(2) * builder.indicators(slots, is_known)
    roles = [Role.LINE] + [Role.PRODUCT] * (enters_pairs and len(slots) <= _MOST_PRODUCT_LEVELS)
    shares = builder.shares[slots[: len(indicators)]]
    least = np.sort(shares)[-_MOST_SURFACE_LEVELS - 1] if len(shares) > _MOST_SURFACE_LEVELS else 0
    is_common = (shares > least * (1 + 1e-9)) & enters_pairs
    builder.add(indicators[is_common], *roles, Role.SURFACE)
    builder.add(indicators[~is_common], *roles)


def _add_number(builder: _Builder, counts: ValueCounts, knots: Array) -> None:
    """Add a numeric column's line, bends and wiggles, and its functions for interactions."""
    if len(knots) == 2:
        line = _INDICATOR_SCALE * builder.centre(np.array([[0.0, 1.0]]))
        builder.add(line, Role.LINE, Role.PRODUCT, Role.SURFACE)
        return
    # Clip outliers at the fences, or else they would leave the other values no spread.
    values = _to_unit_interval(knots.clip(*counts.fences()))
    ranks = _smooth_ranks(counts, knots)
    scale = _SHARE_OF_VALUES * values + (1 - _SHARE_OF_VALUES) * ranks
    line = builder.normalise(values[None])

    def without_line(functions: Array) -> Array:
        centred = builder.centre(functions)
        return centred - builder.mean_products(centred, line) * line

    orders = np.arange(1, min(_N_BENDS + _N_WIGGLES, len(knots) - 2) + 1)[:, None]
    waves = without_line(_curvature_eigenfunctions(orders, scale))
    bends = builder.normalise((waves / (orders + 0.5) ** _DECAY)[:_N_BENDS])
    builder.add(line, Role.LINE)
    # The ranks stand in for a logarithm, or whatever else would make a skewed column symmetric.
    rank_bend = _RANK_SCALE * without_line(builder.normalise(ranks[None]))
    builder.add(np.vstack([rank_bend, bends[:_N_CHIEF_BENDS]]), Role.BEND, Role.CHIEF_BEND)
    builder.add(bends[_N_CHIEF_BENDS:], Role.BEND)
    builder.add(builder.normalise((waves / orders)[_N_BENDS:]), Role.WIGGLE)
    builder.add(builder.centre(line.clip(-_LARGEST_IN_PRODUCT, _LARGEST_IN_PRODUCT)), Role.PRODUCT)
    builder.add(builder.normalise(scale[None]), Role.SURFACE)
    builder.add((np.sqrt(2) * waves / orders)[:_N_SURFACE_BENDS], Role.SURFACE)


def _smooth_ranks(counts: ValueCounts, knots: Array) -> Array:
    """Return the ranks of the knots, from 0 to 1.

    Between a few quantiles they are interpolated smoothly, or else every curve would show the
    chance gaps between the values. A value that many rows share, such as 0, stays apart from its
    neighbours.
    """
    values = counts.values
    n_intervals = np.clip(round(np.sqrt(len(values)) * 0.7), 5, len(knots) + 5)
    is_common = counts.weights > _COMMON_SHARE * counts.weights.sum()
    is_anchor = np.convolve(is_common, [1, 1, 1], "same") > 0
    shares = np.linspace(0, 1, n_intervals + 1)
    anchors = np.unique(np.r_[values[[0, -1]], counts.quantiles(shares), values[is_anchor]])
    ranks = np.interp(anchors, values, counts.weights.cumsum() - counts.weights / 2)
    # This scale is nearly linear among the ordinary values, and brings outliers much closer.
    low, high = counts.fences() / 2
    x, wanted = (
        np.arcsinh((each / 2 - (low + high) / 2) / (high - low)) for each in (anchors, knots)
    )
    is_apart = np.diff(x, prepend=-np.inf) > 1e-12
    curve = PchipInterpolator(x[is_apart], ranks[is_apart])
    return _to_unit_interval(curve(wanted.clip(max=x[is_apart][-1])))


def _to_unit_interval(increasing: Array) -> Array:
    """Rescale increasing values linearly so that they run from 0 to 1."""
    # Halved first, since the range of two huge values could overflow.
    shifted = increasing / 2 - increasing[0] / 2
    return shifted / shifted[-1]


def _curvature_eigenfunctions(orders: Array, x: Array) -> Array:
    """Approximate the eigenfunctions of the integrated squared second derivative on [0, 1].

    They are the modes of a free beam. Like natural splines, they become straight at both ends.
    """
    frequencies = (orders + 0.5) * np.pi
    ends = np.exp(-frequencies * x) - (-1.0) ** orders * np.exp(-frequencies * (1 - x))
    return np.cos(frequencies * x + np.pi / 4) + ends / np.sqrt(2)
