"""Turn a comparison of two values of a raw column into a difference of features."""

from collections.abc import Mapping
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd

from skbr._core.arrays import Array
from skbr._data.tables import column_name
from skbr._pipeline.model import Model
from skbr._pipeline.probe import TOLERANCE, Probe
from skbr._pipeline.raw_columns import RawColumn, show_value
from skbr._text import listing, plural, warn

# A later value, and the one that it is set against.
Pair = tuple[Any, Any]
_MOST_NUMBERS = 10  # That `by` takes for groups unless they are listed.
_MOST_CONTEXTS = 500


def read_pairs(column: RawColumn, levels: Any) -> list[Pair] | None:
    """Return the pairs that `levels` asks for, or None for one unit of a number."""
    is_all_pairs = isinstance(levels, str) and levels == "pairs"
    if not (levels is None or is_all_pairs):
        first, *others = check_values(column, levels, "levels", least=2)
        return [(other, first) for other in others]
    values = list(column.values)
    if column.is_measurement or column.kind != "factor":
        if column.kind == "linear" and levels is None:
            return None
        if levels is None or len(values) > _MOST_NUMBERS:
            raise ValueError(
                f"{column.name!r} is no factor, and "
                f"{'has too many values to pair' if levels else 'the effect of one unit varies'}. "
                f"Name the values to compare, as in levels={_example(column)}."
            )
    if len(values) < 2:
        raise ValueError(f"{column.name!r} has only the value {listing(values)} in the fit.")
    values.insert(0, values.pop(column.reference if column.reference < len(values) else 0))
    if not is_all_pairs:
        return [(later, values[0]) for later in values[1:]]
    return [(later, earlier) for earlier, later in combinations(values, 2)]


def check_values(column: RawColumn, given: Any, argument: str, least: int = 1) -> list[Any]:
    """Check values that a user wants a column to take."""
    values = list(given) if np.ndim(given) == 1 else [given]
    if len(values) < least or any(np.ndim(value) or pd.isna(value) for value in values):
        raise ValueError(
            f"{argument}={given!r} is not valid. Use a list of at least {least} "
            f"{plural('value', least)} of {column.name!r}, with none missing. To compare rows "
            "where it is missing, fill it in X with a level of its own."
        )
    if column.values.dtype.kind == "M":
        values = list(pd.to_datetime(values))
    if column.is_measurement and not any(isinstance(value, str) for value in values):
        warn_of_extrapolation(column.name, column.values, values)
        return values
    # An encoder that ignores unknown levels would take a misspelt one for some other.
    known = column.values.tolist() + list(getattr(column.values, "categories", []))
    if strange := [value for value in values if value not in known]:
        raise ValueError(
            f"{listing(strange)} is not a level of {column.name!r}. In the fit it holds "
            f"{listing(column.values)}."
        )
    return values


def warn_of_extrapolation(name: Any, known: Any, values: list[Any]) -> None:
    low, high = known.min(), known.max()
    if low < high and (beyond := [value for value in values if not low <= value <= high]):
        warn(
            f"{name!r} runs from {show_value(low)} to {show_value(high)} in X, so the result at "
            f"{listing(beyond, 5)} is an extrapolation. Compare values within that range."
        )


def read_groups(probe: Probe, column: RawColumn, by: Any) -> dict[RawColumn, list[Any]]:
    """Return the values at which to hold each column of `by`."""
    if not isinstance(by, Mapping):
        by = dict.fromkeys([] if by is None else by if isinstance(by, list | tuple) else [by])
    groups = {}
    for key, given in by.items():
        other = probe.column(key, "by")
        if other is column:
            raise ValueError(f"by names {key!r}, which is the column to compare. Leave it out.")
        if given is None and other.is_measurement and len(other.values) > _MOST_NUMBERS:
            raise ValueError(
                f"{key!r} has many values. Name those at which to compare, as in by={{{key!r}: "
                f"{_example(other)}}}."
            )
        groups[other] = list(other.values) if given is None else check_values(other, given, "by")
    return groups


def differences(
    probe: Probe, column: RawColumn, pairs: list[Pair], groups: dict[RawColumn, list[Any]]
) -> Array:
    """Return the difference of features for each group and then each pair."""
    rows, found = probe.contexts(column.position)[:_MOST_CONTEXTS], []
    values = list(dict.fromkeys(value for pair in pairs for value in pair))
    later, earlier = ([values.index(pair[side]) for pair in pairs] for side in (0, 1))

    def at(held: dict[int, Any], sources: dict[int, Array]) -> Array:
        """Return the differences in each of the rows, with any within rounding error as 0."""
        features = probe.features(
            np.tile(rows, len(values)),
            {position: np.tile(others, len(values)) for position, others in sources.items()},
            held | {column.position: pd.Series(values).to_numpy().repeat(len(rows))},
        ).reshape(len(values), len(rows), -1)
        if not np.isfinite(features).all():
            raise ValueError(
                f"The Pipeline gives NaN or infinity with {column.name!r} at some of "
                f"{listing(values)}. Compare values at which its steps are defined."
            )
        gaps = features[later] - features[earlier]
        return np.where(np.abs(gaps) > 1e-12 * np.abs(features).max(axis=(0, 1)), gaps, 0)

    for group in product(*groups.values()):
        held = {other.position: value for other, value in zip(groups, group, strict=True)}
        gaps = at(held, {})
        if _vary(gaps, gaps[:, :1]):
            if probe.is_too_wide:
                raise ValueError(
                    f"The effect of {column.name!r} depends on other columns. Give by the values "
                    "at which to hold them, or average over the rows with compare_probabilities."
                )
            shared = probe.depends[probe.depends[:, column.position]].any(axis=0)
            others = set(np.flatnonzero(shared).tolist()) - {column.position, *held}
            first = np.full(len(rows), rows[0])
            blamed = [other for other in sorted(others) if _vary(at(held, {other: first}), gaps)]
            names = [column_name(probe.table, other) for other in blamed or sorted(others)]
            wanted = [*groups, *probe.columns(blamed or sorted(others))]
            by = ", ".join(
                f"{each.name!r}: {_example(each) if each.is_measurement else None}"
                for each in wanted
            )
            raise ValueError(
                f"The effect of {column.name!r} depends on {listing(names)}. Say where to compare, "
                f"as in by={{{by}}}. None stands for every level."
            )
        found.append(gaps[:, 0])
    return np.vstack(found)


def _vary(left: Array, right: Array) -> bool:
    sizes = np.maximum(np.abs(left), np.abs(right)).max(axis=(0, 1))
    return bool((np.abs(left - right) > TOLERANCE * sizes).any())


def two_levels(
    view: Model, X: Any, position: int, levels: Any, follows_model: bool = True
) -> list[Any]:
    """Return the reference value of a column of any rows, and the one to compare with it."""
    column = RawColumn.read(X, position, np.ones(X.shape[0], dtype=bool))
    name, found = column.name, column.values.tolist()
    terms = [term for term in view.terms if term.column == str(name)]
    if levels is None:
        if len(found) != 2:
            raise ValueError(
                f"Column {name!r} holds the values {listing(found)}. Name the two to compare with "
                "levels=(reference, other)."
            )
        is_last = follows_model and str(found[1]) in {term.reference for term in terms}
        return found[::-1] if is_last else found
    if np.shape(levels) != (2,):
        raise ValueError(f"levels={levels!r} is not valid. Use a pair, (reference, other).")
    pair = list(levels)
    if pd.isna(pair).any() or pair[0] == pair[1]:
        raise ValueError(f"levels={levels!r} is not valid. Use two different values of {name!r}.")
    # An encoder that ignores unknown levels would take a misspelt one for some other.
    known = [*found, *(label for term in terms for label in (*term.labels, term.reference))]
    if strange := [value for value in pair if isinstance(value, str) and value not in known]:
        raise ValueError(
            f"{listing(strange)} is not a level of {name!r}. In X it holds {listing(found)}."
        )
    if column.is_numeric and found:
        warn_of_extrapolation(name, column.values, pair)
    return pair


def _example(column: RawColumn) -> str:
    ends = [show_value(value) for value in column.values[[0, -1]]]
    return f"[{', '.join(ends if column.is_numeric else map(repr, ends))}]"
