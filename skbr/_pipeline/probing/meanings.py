"""Find the comparison of raw rows that each slope estimates, if there is one.

A slope means "b against a" just when the features of those two rows differ by 1 in that slope's
feature, and in no other feature that has an estimate. The slope of an interaction is a difference
of such differences.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cache, cached_property
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skbr._core.arrays import Array, Matrix, dense_floats
from skbr._data.columns import read_column
from skbr._data.tables import names_as_text
from skbr._pipeline.pipeline_fit import PipelineFit
from skbr._pipeline.probing.made_up_rows import TOLERANCE, CannotProbeError
from skbr._pipeline.probing.probe import Probe
from skbr._pipeline.probing.raw_columns import RawColumn

_MOST_COLUMNS = 3  # A feature that is made from more raw columns gets no meaning.
_FEATURES_AT_ONCE = 200

# For each of a feature's raw columns, by position, the indices of two values to try.
Sides = dict[int, tuple[int, int]]


class Change(NamedTuple):
    """A change in one raw column: of a factor from `low` to `high`, or of a number by `per`."""

    column: str
    low: str | None = ""  # None if every level has a slope, so that none is the reference.
    high: str = ""
    per: float | None = None
    is_doubling: bool = False  # Whether `per` counts doublings, and not units.


class Meaning(NamedTuple):
    """What a slope compares.

    Attributes
    ----------
    changes : tuple of Change
        One for a main effect, and more for an interaction. It is empty if only `where` is known.
    where : tuple of (str, str)
        Each column that the slope interacts with, and the value at which the slope holds.
    cells : tuple of dict
        The two groups of rows that are compared, the changed one first. Each is given by the level
        of each factor involved, under that factor's position.
    numbers : tuple of (int, float)
        The position of each number among `where`, and the value at which it is held. That is NaN
        if it may have any value that is not missing.
    moves : tuple of (int, float)
        Each feature that the comparison changes, and by how much. The slope's own changes by 1, and
        the others are aliased.
    """

    changes: tuple[Change, ...]
    where: tuple[tuple[str, str], ...] = ()
    cells: tuple[dict[int, int], ...] = ()
    numbers: tuple[tuple[int, float], ...] = ()
    moves: tuple[tuple[int, float], ...] = ()


def find_meanings(
    fit: PipelineFit, probe: Probe | None, doubled: Collection[str] = ()
) -> dict[int, Meaning]:
    """Return the meaning of each slope that can be shown to have one, by the slope's index.

    The columns named in `doubled` are measured in doublings, if the features are linear in those.
    """
    if not fit.transformers:
        return {
            param: Meaning((Change(fit.features[feature], per=1),))
            for param, feature in enumerate(fit.feature_of_param)
            if feature >= 0 and not fit.confounded[param]
        }
    if probe is None or probe.is_too_wide:
        return {}
    try:
        return _MeaningSearch(probe, doubled).run()
    except CannotProbeError:
        return {}


def count_compared_rows(
    probe: Probe, meanings: dict[int, Meaning], weights: Array
) -> dict[int, list[Array]]:
    """Sum `weights`, whose last axis runs over the rows of X, over the rows that slopes compare.

    A level of a factor, or a column of 0 and 1, gets two sums: its own, and that of its reference.
    Any other number gets one. An interaction gets none.
    """
    n_rows = weights.shape[-1]
    levels_of = cache(lambda position: probe.levels_of(position, np.arange(n_rows)))
    table = probe.table.tocsc() if sparse.issparse(probe.table) else probe.table
    names = names_as_text(table) if probe.fit.transformers else probe.fit.features
    positions = {name: at for at, name in reversed(list(enumerate(names)))}
    sums = {}
    for param, meaning in meanings.items():
        if len(meaning.changes) != 1:
            continue
        masks = [np.ones(n_rows, dtype=bool) for _ in meaning.cells or [{}]]
        for mask, cell in zip(masks, meaning.cells, strict=False):
            for position, level in cell.items():
                mask &= levels_of(position) == level
        for position, origin in meaning.numbers:  # A number of two values marks a subgroup too.
            values, present = read_column(table, position)
            if np.isnan(origin):
                masks = [mask & np.isin(np.arange(n_rows), present) for mask in masks]
            elif len(present) == n_rows and values.nunique() == 2 and (values == origin).any():
                masks = [mask & (values == origin).to_numpy() for mask in masks]
        if meaning.changes[0].per is not None:
            values, present = read_column(table, position := positions[meaning.changes[0].column])
            masks = masks[:1]
            if len(present) < n_rows and (probe.marks_gaps & probe.moved_by(position)).any():
                # An indicator of the missing values keeps those rows out of the comparison.
                masks[0] &= np.isin(np.arange(n_rows), present)
            if len(present) == n_rows and values.isin([0, 1]).all():
                masks = [masks[0] & (values == value).to_numpy() for value in (1, 0)]
        sums[param] = [weights[..., mask].sum(axis=-1) for mask in masks]
    return sums


class _MeaningSearch:
    """Try each feature at the corners of a cube, which has one side for each of its raw columns.

    Every other factor is held at its reference level, and every other number at its *origin*: the
    value at which its interactions vanish.
    """

    def __init__(self, probe: Probe, doubled: Collection[str]) -> None:
        self.probe, self.fit = probe, probe.fit
        n_sources = probe.n_sources
        self.features = np.flatnonzero((n_sources > 0) & (n_sources <= _MOST_COLUMNS))
        positions = np.flatnonzero(probe.depends[self.features].any(axis=0)).tolist()
        self.columns = dict(zip(positions, probe.columns(positions), strict=True))
        self.doubled = {
            position
            for position, column in self.columns.items()
            if str(column.name) in doubled and probe.is_logarithmic(column)
        }
        self.columns |= {at: replace(self.columns[at], shape="linear") for at in self.doubled}
        interacts = probe.depends[self.features[n_sources[self.features] > 1]].sum(axis=0)
        self.stands_alone: Array = ~np.asarray(probe.depends[n_sources > 1].any(axis=0))
        self.interacts_only_if_missing: set[int] = set()
        self.origins = {
            position: self._find_origin(column)
            for position, column in self.columns.items()
            if interacts[position] and column.is_numeric and column.shape != "factor"
        }
        every_row = np.arange(len(probe.has_weight))
        self._levels_of = cache(lambda position: probe.levels_of(position, every_row))
        # For each factor, the level at which each feature is switched on.
        self.witness_levels = {
            position: probe.levels_of(position, probe.witnesses)
            for position, column in self.columns.items()
            if column.shape == "factor"
        }

    def run(self) -> dict[int, Meaning]:
        found: dict[int, Meaning] = {}
        for start in range(0, len(self.features), _FEATURES_AT_ONCE):
            features = self.features[start : start + _FEATURES_AT_ONCE].tolist()
            sides = [self._choose_sides(feature) for feature in features]
            for feature, own, cube in zip(features, sides, self._fill_cubes(sides), strict=True):
                found |= self._read_cube(feature, own, cube)
        # Of any other slope, such as a spline's, it may at least be known where it holds.
        conditions: dict[bytes, Meaning | None] = {}
        for feature in self.features.tolist():
            if not (params := set(self.fit.params_of(feature).tolist()) - set(found)):
                continue
            if (key := self.probe.depends[feature].tobytes()) not in conditions:
                conditions[key] = self._find_condition(self.probe.depends[feature])
            if meaning := conditions[key]:
                found |= dict.fromkeys(params, meaning)
        return found

    def _find_condition(self, is_source: Array) -> Meaning | None:
        """Find values of other columns at which all interactions with these columns vanish.

        An interaction vanishes where it is constant. If it was centred, that is not where it is 0.
        """
        depends = self.probe.depends
        has_more = depends[:, is_source].all(axis=1) & depends[:, ~is_source].any(axis=1)
        interactions = np.flatnonzero(has_more)
        others = np.flatnonzero(depends[interactions].any(axis=0) & ~is_source).tolist()
        if not others or not set(others) <= set(self.columns):
            return None
        rows = self._varied_rows(interactions, np.flatnonzero(is_source).tolist())
        columns = [self.columns[at] for at in others]
        donors = {c.position: np.full(len(rows), c.rows[c.reference]) for c in columns}
        values = {at: self.origins[at] for at in others if at in self.origins}
        before = self.probe.transform(rows, {})[:, interactions]
        after = self.probe.transform(rows, donors, values)[:, interactions]
        if (
            not np.isfinite(after).all()
            or (np.ptp(after, axis=0) > 1e-9 * np.abs(before).max(axis=0)).any()
        ):
            return None
        return Meaning((), tuple(self._name_held(column, column.reference) for column in columns))

    def _varied_rows(self, features: Array, positions: list[int]) -> Array:
        """Return real rows in which these features are on, and these columns differ."""
        columns = [self.columns[at] for at in positions if at in self.columns]
        rows = [column.rows[np.append(column.spread(3), column.reference)] for column in columns]
        return np.unique(np.concatenate([self.probe.witnesses[features], *rows]))

    def _name_held(self, column: RawColumn, level: int) -> tuple[str, str]:
        """Return the name of a column that is held fixed, and its origin or else this level."""
        origin = self.origins.get(column.position)
        if column.position in self.interacts_only_if_missing:
            return str(column.name), "not missing"
        return str(column.name), column.label(level) if origin is None else f"{origin:z.6g}"

    def _find_origin(self, column: RawColumn) -> float:
        """Return the value of a number at which its interactions vanish, or else its minimum."""
        probe, (least, most) = self.probe, np.asarray(column.values[[0, -1]], dtype=float)
        interactions = np.flatnonzero(probe.depends[:, column.position] & (probe.n_sources > 1))
        rows = self._varied_rows(interactions, probe.partners(column.position))

        def interactions_at(value: float) -> Array:
            """Return how far the interactions differ among those rows."""
            try:
                seen = probe.transform(rows, {}, {column.position: value})[:, interactions]
            except CannotProbeError:  # The value is outside the domain of a step.
                return np.full(len(rows) * len(interactions), np.nan)
            seen = np.where(np.isfinite(seen), seen, np.nan)
            return np.ravel(seen - seen[0])

        low, high = interactions_at(least), interactions_at(most)
        if len(column.missing_rows) and probe.marks_gaps[interactions].all():
            self.interacts_only_if_missing.add(column.position)
            return float(least)
        at, size = np.abs(high - low).argmax(), np.abs(low).max() + np.abs(high).max()
        zero_of_line = least - low[at] * (most - least) / (high[at] - low[at] or np.inf)
        for value in 0.0, least, most, zero_of_line, 1.0:
            if (
                np.abs(interactions_at(value)) <= 1e-9 * (np.abs(low) + np.abs(high)) + 1e-14 * size
            ).all():
                return float(value)
        return float(least)

    def _choose_sides(self, feature: int) -> Sides:
        """Choose the two ends of a number, or a factor's reference and the feature's own level."""
        sides = {}
        for position in np.flatnonzero(self.probe.depends[feature]).tolist():
            column = self.columns[position]
            sides[position] = 0, max(len(column.values) - 1, 0)
            if column.shape == "factor":
                sides[position] = column.reference, self.witness_levels[position][feature]
        return sides

    def _fill_cubes(self, sides: list[Sides]) -> list[Array]:
        """Return the features at the corners of each cube, of shape (2, ..., 2, n_features)."""
        cubes = [self._recall_cube(own) for own in sides]
        corners = [
            dict(zip(own, ends, strict=True))
            for own, cube in zip(sides, cubes, strict=True)
            if cube is None
            for ends in product(*own.values())
        ]
        rows: Iterator[Array] = iter(self._transform_corners(corners) if corners else [])
        return [
            np.reshape([next(rows) for _ in range(2 ** len(own))], (*[2] * len(own), -1))
            if cube is None
            else cube
            for own, cube in zip(sides, cubes, strict=True)
        ]

    def _recall_cube(self, sides: Sides) -> Array | None:
        """Return the cube of a column in no interaction, from what the probe has already seen."""
        position, ends = next(iter(sides.items()))
        responses = self.columns[position].responses
        if not (self.stands_alone[position] and set(ends) <= responses.keys()):
            return None
        cube = np.zeros((2, len(self.fit.features)))
        cube[:, self.probe.depends[:, position]] = [responses[end] for end in ends]
        return cube

    def _transform_corners(self, corners: list[dict[int, int]]) -> Array:
        """Return the features of rows in which some columns take the values at these indices."""
        donors, values = {}, {}
        for position, column in self.columns.items():
            indices = np.array([corner.get(position, -1) for corner in corners])
            if position in self.origins:
                numbers = np.asarray(column.values, dtype=float)[indices]
                values[position] = np.where(indices < 0, self.origins[position], numbers)
            else:
                donors[position] = column.rows[np.where(indices < 0, column.reference, indices)]
        rows = np.full(len(corners), self.probe.has_weight.argmax())
        return self.probe.transform(rows, donors, values)

    def _read_cube(self, feature: int, sides: Sides, cube: Array) -> dict[int, Meaning]:
        """Find the sides of a cube along which a difference isolates the slopes of a feature.

        Any other side is held at its second value.
        """
        columns, params = [self.columns[at] for at in sides], self.fit.params_of(feature).tolist()
        # One step of a trend would be a true label, but would hide the other steps.
        if any(c.shape == "curved" or feature in c.trend_features for c in columns):
            return {}
        column, (low, high) = columns[0], sides[columns[0].position]
        if self.fit.is_shrunk and feature in column.full_indicators:
            # A ridge gives every level a slope, so none is compared with another.
            change = Change(str(column.name), None, column.label(high))
            return dict.fromkeys(params, Meaning((change,), cells=({column.position: high},)))
        if len(columns) == 1 and low == high and self.fit.aliased_features[feature]:
            # Of indicators for every level, the last is aliased, which makes it the reference.
            change = Change(str(column.name), column.label(low), column.label(low))
            is_indicator = cube[0, feature] != 0 and column.shape == "factor"
            return dict.fromkeys(params, Meaning((change,))) if is_indicator else {}
        if len(columns) > 1 and self._is_composite(feature, sides, cube[..., feature]):
            return {}
        numbers = {column.position for column in columns if column.shape == "linear"}
        rounding = 1e-12 * np.abs(cube).reshape(-1, cube.shape[-1]).max(axis=0)
        for size in range(1, len(sides) + 1):
            for compared in filter(numbers.issubset, combinations(sides, size)):
                change_of = cube
                for position in sides:
                    change_of = (
                        change_of[1] - change_of[0] if position in compared else change_of[1]
                    )
                change_of = np.where(np.abs(change_of) > rounding, change_of, 0)
                if change_of[feature] and (isolated := self._isolated_slopes(feature, change_of)):
                    meaning = self._describe(sides, compared, change_of[feature])
                    moved = np.flatnonzero(change_of).tolist()
                    moves = tuple((at, change_of[at] / change_of[feature]) for at in moved)
                    return dict.fromkeys(isolated, meaning._replace(moves=moves)) if meaning else {}
        return {}

    def _is_composite(self, feature: int, sides: Sides, corners: Array) -> bool:
        """Tell whether a feature of several columns is a variable of its own, like "a or b".

        Its slope does equal the effect of a where b is absent. But it is estimated from other rows
        too, so that label would pass it off as the result of a subgroup.
        """
        probe, columns = self.probe, [self.columns[position] for position in sides]
        is_discrete = all(c.shape == "factor" or len(c.values) == 2 for c in columns)
        if is_discrete and probe.depends[:, list(sides)].any(axis=1).sum() == 1:
            return True
        # A true interaction is switched off wherever one of its factors is at another level.
        is_outside = np.zeros(len(probe.has_weight), dtype=bool)
        for column in columns:
            if column.shape == "factor":
                is_outside |= self._levels_of(column.position) != sides[column.position][1]
        values = dense_floats(self._by_feature[:, [feature]])[probe.has_weight, 0]
        outside = values[is_outside[probe.has_weight]]
        # With a measurement in it, the feature need not be off at any corner.
        off = corners.flat[0] if is_discrete else outside[:1]
        return bool((np.abs(outside - off) > TOLERANCE * np.ptp(values)).any())

    @cached_property
    def _by_feature(self) -> Matrix:
        matrix = self.probe.matrix
        return matrix.tocsc() if sparse.issparse(matrix) else matrix

    def _isolated_slopes(self, feature: int, difference: Array) -> list[int]:
        """Return the slopes of a feature that each estimate this difference of features alone."""
        fit, params = self.fit, self.fit.params_of(feature)
        contrasts = fit.contrasts_of(difference / difference[feature])
        contrasts = contrasts[fit.structure.logit_of_param[params]]
        is_alone = np.count_nonzero(contrasts[:, ~fit.aliased], axis=1) == 1
        return params[is_alone & ~fit.aliased[params] & fit.is_estimable(contrasts)].tolist()

    def _range_of(self, column: RawColumn) -> float:
        least, most = map(float, column.values[[0, -1]])
        return math.log2(most / least) if column.position in self.doubled else most - least

    def _describe(self, sides: Sides, compared: tuple[int, ...], size: float) -> Meaning | None:
        """Describe a comparison that moves a feature by `size`, rescaled to move it by 1."""
        columns = [self.columns[position] for position in compared]
        ranges = [self._range_of(column) for column in columns if column.shape == "linear"]
        per = math.prod(ranges) / size
        per = 1.0 if abs(per - 1) < TOLERANCE else per
        if per != 1 and len(ranges) != 1:
            return None
        changes = [
            Change(str(column.name), per=per, is_doubling=column.position in self.doubled)
            if column.shape == "linear"
            else Change(str(column.name), column.label(low), column.label(high))
            for column, (low, high) in zip(columns, map(sides.__getitem__, compared), strict=True)
        ]
        depends = self.probe.depends
        involved = np.flatnonzero(depends[depends[:, compared].all(axis=1)].any(axis=0)).tolist()
        if not set(involved) <= set(self.columns):
            return None
        held = {at: sides[at][1] if at in sides else self.columns[at].reference for at in involved}
        where = [
            self._name_held(self.columns[at], held[at]) for at in involved if at not in compared
        ]
        after = {at: level for at, level in held.items() if self.columns[at].shape == "factor"}
        before = after | {at: sides[at][0] for at in compared if at in after}
        numbers = [
            (at, np.nan if at in self.interacts_only_if_missing else self.origins[at])
            for at in involved
            if at in self.origins.keys() - compared
        ]
        return Meaning(tuple(changes), tuple(where), (after, before), tuple(numbers))
