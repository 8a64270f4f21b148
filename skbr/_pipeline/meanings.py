"""Find the comparison of raw rows that each slope is, if it is one.

A slope is "b against a" exactly when the features of those two rows differ by 1 in its own feature
and in no other that was estimated. A difference of such differences is a ratio of ratios.
"""

import math
import warnings
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from skbr._core.arrays import Array
from skbr._pipeline.model import Model
from skbr._pipeline.probe import TOLERANCE, Probe
from skbr._pipeline.raw_columns import RawColumn

_MOST_COLUMNS = 3  # Of a feature that gets a label.
_FEATURES_AT_ONCE = 200


class Change(NamedTuple):
    """A factor from one level to another, or a number by `per` units."""

    column: str
    low: str | None = ""  # None if every level has a slope, so that none is the reference.
    high: str = ""
    per: float | None = None


class Meaning(NamedTuple):
    changes: tuple[Change, ...]  # None at all if it is known only where the slope holds.
    where: tuple[tuple[str, str], ...] = ()  # The value of each column that it interacts with.
    # The level of each factor, by position, in the rows that it compares: the later, the earlier.
    cells: tuple[dict[int, int], ...] = ()


def find_meanings(view: Model, probe: Probe | None) -> dict[int, Meaning]:
    """Return the meaning of each slope that can be shown to have one."""
    if not view.transformers:
        return {
            param: Meaning((Change(view.features[feature], per=1),))
            for param, feature in enumerate(view.feature_of_param)
            if feature >= 0 and not view.confounded[param]
        }
    try:
        with warnings.catch_warnings(action="ignore"):
            return _Search(probe).meanings() if probe and not probe.is_too_wide else {}
    except Exception:  # A step can refuse made-up rows in any way.
        return {}


class _Search:
    """Each feature is tried on the corners of a cube, which has a side for each of its columns."""

    def __init__(self, probe: Probe) -> None:
        self.probe, self.view = probe, probe.view
        n_sources = probe.depends.sum(axis=1)
        self.features = np.flatnonzero((n_sources > 0) & (n_sources <= _MOST_COLUMNS))
        positions = np.flatnonzero(probe.depends[self.features].any(axis=0)).tolist()
        self.columns = dict(zip(positions, probe.columns(positions), strict=True))
        shared = probe.depends[self.features[n_sources[self.features] > 1]].any(axis=0)
        self.origins = {
            position: self._find_origin(column)
            for position, column in self.columns.items()
            if shared[position] and column.is_numeric and column.kind != "factor"
        }
        factors = [position for position in positions if self.columns[position].kind == "factor"]
        self.witnessed = {
            position: probe.levels_of(position, probe.witnesses) for position in factors
        }

    def meanings(self) -> dict[int, Meaning]:
        found: dict[int, Meaning] = {}
        for start in range(0, len(self.features), _FEATURES_AT_ONCE):
            features = self.features[start : start + _FEATURES_AT_ONCE].tolist()
            sides = [self._sides(feature) for feature in features]
            corners = [
                dict(zip(own, ends, strict=True))
                for own in sides
                for ends in product(*own.values())
            ]
            cubes = np.split(self._features_at(corners), np.cumsum([2 ** len(s) for s in sides]))
            for feature, own, cube in zip(features, sides, cubes, strict=False):
                found |= self._read(feature, own, cube.reshape(*[2] * len(own), -1))
        conditions: dict[bytes, Meaning | None] = {}
        for feature in self.features.tolist():
            if not (params := set(self.view.params_of(feature).tolist()) - set(found)):
                continue
            if (key := self.probe.depends[feature].tobytes()) not in conditions:
                conditions[key] = self._condition(self.probe.depends[feature])
            if meaning := conditions[key]:
                found |= dict.fromkeys(params, meaning)
        return found

    def _condition(self, is_own: Array) -> Meaning | None:
        """Find where the interactions that contain some columns vanish."""
        depends = self.probe.depends
        outer = np.flatnonzero(depends[:, is_own].all(axis=1) & depends[:, ~is_own].any(axis=1))
        others = np.flatnonzero(depends[outer].any(axis=0) & ~is_own).tolist()
        if not others or not set(others) <= set(self.columns):
            return None
        rows, columns = self.probe.witnesses[outer], [self.columns[at] for at in others]
        sources = {c.position: np.full(len(rows), c.rows[c.reference]) for c in columns}
        values = {at: self.origins[at] for at in others if at in self.origins}
        before, after = (
            self.probe.features(rows, *each)[:, outer] for each in [({}, {}), (sources, values)]
        )
        if (np.abs(after) > 1e-9 * np.abs(before).max(axis=0)).any():
            return None
        return Meaning((), tuple(self._held(column, column.reference) for column in columns))

    def _held(self, column: RawColumn, level: int) -> tuple[str, str]:
        origin = self.origins.get(column.position)
        return str(column.name), column.label(level) if origin is None else f"{origin:z.6g}"

    def _find_origin(self, column: RawColumn) -> float:
        """Return the value of a number at which its interactions vanish, or else its least."""
        probe, values = self.probe, np.asarray(column.values[[0, -1]], dtype=float)
        own = np.flatnonzero(probe.depends[:, column.position] & (probe.depends.sum(axis=1) > 1))

        def at(value: float) -> Array:
            try:
                found = probe.features(probe.witnesses[own], {}, {column.position: value})
            except ValueError:
                return np.full(len(own), np.nan)
            return found[np.arange(len(own)), own]

        low, high = at(values[0]), at(values[1])
        root = values[0] - low[0] * (values[1] - values[0]) / (high[0] - low[0] or np.inf)
        for value in 0.0, values[0], values[1], root, 1.0:
            if (np.abs(at(value)) <= 1e-9 * (np.abs(low) + np.abs(high))).all():
                return float(value)
        return float(values[0])

    def _sides(self, feature: int) -> dict[int, tuple[int, int]]:
        """Return the indices of two values of each of a feature's columns."""
        sides = {}
        for position in np.flatnonzero(self.probe.depends[feature]).tolist():
            column = self.columns[position]
            sides[position] = 0, max(len(column.values) - 1, 0)
            if column.kind == "factor":
                sides[position] = column.reference, self.witnessed[position][feature]
        return sides

    def _features_at(self, corners: list[dict[int, int]]) -> Array:
        """Transform rows whose other columns are at their reference or their origin."""
        sources, values = {}, {}
        for position, column in self.columns.items():
            indices = np.array([corner.get(position, -1) for corner in corners])
            if position in self.origins:
                numbers = np.asarray(column.values, dtype=float)[indices]
                values[position] = np.where(indices < 0, self.origins[position], numbers)
            else:
                sources[position] = column.rows[np.where(indices < 0, column.reference, indices)]
        return self.probe.features(
            np.full(len(corners), self.probe.is_used.argmax()), sources, values
        )

    def _read(
        self, feature: int, sides: dict[int, tuple[int, int]], cube: Array
    ) -> dict[int, Meaning]:
        """Try to compare along some sides of a cube, with the others held at their far end."""
        kinds = {position: self.columns[position].kind for position in sides}
        numbers = {position for position in sides if kinds[position] == "linear"}
        # One step of a trend would be a true label, but would hide the other steps.
        if "curved" in kinds.values() or any(feature in self.columns[at].graded for at in sides):
            return {}
        (position, (low, high)), *others = sides.items()
        if self.view.is_shrunk and feature in self.columns[position].full_block:
            # A ridge estimates every indicator of a full block, so none is set against another.
            column = self.columns[position]
            change = Change(str(column.name), None, column.label(high))
            level = Meaning((change,), cells=({position: high},))
            return dict.fromkeys(self.view.params_of(feature).tolist(), level)
        if not others and low == high and self.view.aliased_features[feature]:
            # The last of a full block of indicators is the reference level.
            column = self.columns[position]
            change = Change(str(column.name), column.label(low), column.label(low))
            is_on = cube[0, feature] != 0 and kinds[position] == "factor"
            return dict.fromkeys(
                self.view.params_of(feature).tolist() if is_on else [], Meaning((change,))
            )
        rounding = 1e-12 * np.abs(cube).reshape(-1, cube.shape[-1]).max(axis=0)
        for size in range(1, len(sides) + 1):
            for compared in filter(numbers.issubset, combinations(sides, size)):
                difference = cube
                for position in sides:
                    difference = (
                        difference[1] - difference[0] if position in compared else difference[1]
                    )
                difference = np.where(np.abs(difference) > rounding, difference, 0)
                if difference[feature] and (params := self._params_of(feature, difference)):
                    meaning = self._describe(sides, compared, difference[feature])
                    return dict.fromkeys(params, meaning) if meaning else {}
        return {}

    def _params_of(self, feature: int, difference: Array) -> list[int]:
        """Return those of a feature's slopes that alone estimate this difference of features."""
        view, params = self.view, self.view.params_of(feature)
        contrasts = view.contrasts_of(difference / difference[feature])
        contrasts = contrasts[view.structure.logit_of_param[params]]
        is_alone = np.count_nonzero(contrasts[:, ~view.aliased], axis=1) == 1
        return params[is_alone & ~view.aliased[params] & view.is_estimable(contrasts)].tolist()

    def _describe(
        self, sides: dict[int, tuple[int, int]], compared: tuple[int, ...], size: float
    ) -> Meaning | None:
        """Name a comparison that moves its feature by `size`, in steps that move it by 1."""
        columns = [self.columns[position] for position in compared]
        ranges = [float(c.values[-1]) - float(c.values[0]) for c in columns if c.kind == "linear"]
        per = math.prod(ranges) / size
        per = 1.0 if abs(per - 1) < TOLERANCE else per
        if per != 1 and len(ranges) != 1:
            return None
        changes = [
            Change(str(column.name), per=per)
            if column.kind == "linear"
            else Change(str(column.name), column.label(low), column.label(high))
            for column, (low, high) in zip(columns, map(sides.__getitem__, compared), strict=True)
        ]
        depends, where = self.probe.depends, []
        is_involved = depends[depends[:, compared].all(axis=1)].any(axis=0)
        for position in np.flatnonzero(is_involved).tolist():
            if position in compared:
                continue
            if (column := self.columns.get(position)) is None:
                return None
            level = sides[position][1] if position in sides else column.reference
            where.append(self._held(column, level))
        factors = [
            at for at in np.flatnonzero(is_involved).tolist() if self.columns[at].kind == "factor"
        ]
        later = {at: sides[at][1] if at in sides else self.columns[at].reference for at in factors}
        earlier = later | {at: sides[at][0] for at in compared if at in later}
        return Meaning(tuple(changes), tuple(where), (later, earlier))
