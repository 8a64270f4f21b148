"""Read which values of a raw column to compare, and turn that into a difference of features."""

from collections.abc import Collection, Mapping
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd

from skbr._core.arrays import Array
from skbr._core.design.rows import row_slices
from skbr._data.tables import names_in_pipeline
from skbr._notes import warn
from skbr._pipeline.pipeline_fit import PipelineFit
from skbr._pipeline.probing.made_up_rows import TOLERANCE
from skbr._pipeline.probing.probe import Probe
from skbr._pipeline.probing.raw_columns import RawColumn, show_value
from skbr._text import listing, plural

# A value, and the value that it is compared with.
Pair = tuple[Any, Any]
# The values at which to hold each of the columns that the argument `by` names.
Subgroups = dict[RawColumn, list[Any]]
_MOST_NUMBERS = 10  # A number with more distinct values is compared only at those that are listed.
_VALUES_OF_A_PARTNER = 100


def read_pairs(column: RawColumn, levels: Any) -> list[Pair] | None:
    """Return the pairs that `levels` asks for, or None for the effect of one unit of a number."""
    is_all_pairs = isinstance(levels, str) and levels == "pairs"
    if not (levels is None or is_all_pairs):
        first, *others = _check_values(column, levels, "levels", least=2)
        return [(other, first) for other in others]
    values = list(column.values)
    if column.is_measurement or column.shape != "factor":
        if column.shape == "linear" and levels is None:
            return None
        if levels is None or len(values) > _MOST_NUMBERS:
            raise ValueError(
                f"{column.name!r} is no factor, and "
                f"{'has too many values to pair' if levels else 'the effect of one unit varies'}. "
                f"Name the values to compare, as in levels={_example_values(column)}."
            )
    if len(values) < 2:
        raise ValueError(f"{column.name!r} has only the value {listing(values)} in the fit.")
    values.insert(0, values.pop(column.reference if column.reference < len(values) else 0))
    if not is_all_pairs:
        return [(later, values[0]) for later in values[1:]]
    return [(later, earlier) for earlier, later in combinations(values, 2)]


def read_reference_and_other(
    fit: PipelineFit, X: Any, position: int, levels: Any, follows_fit: bool = True
) -> list[Any]:
    """Return two values of a column to compare, the reference first.

    X need not hold the training rows, so it may lack some levels, and is not probed. By default
    the values are the column's own two, and with `follows_fit` the fit's reference comes first.
    """
    column = RawColumn.read(X, position, np.ones(X.shape[0], dtype=bool))
    name = names_in_pipeline(X)[position]
    terms = [term for term in fit.terms if term.column == name]
    if levels is None:
        if len(values := column.values.tolist()) != 2:
            raise ValueError(
                f"Column {column.name!r} holds the values {listing(values)}. Name the two to "
                "compare with levels=(reference, other)."
            )
        is_last = follows_fit and str(values[1]) in {term.reference for term in terms}
        return values[::-1] if is_last else values
    if np.shape(levels) != (2,):
        raise ValueError(f"levels={levels!r} is not valid. Use a pair, (reference, other).")
    if pd.isna(pair := list(levels)).any() or pair[0] == pair[1]:
        raise ValueError(
            f"levels={levels!r} is not valid. Use two different values of {column.name!r}."
        )
    fitted = {label for term in terms for label in (*term.labels, term.reference)}
    return _check_values(column, pair, "levels", labels=fitted | {"False", "True"})


def _check_values(
    column: RawColumn, given: Any, argument: str, least: int = 1, labels: Collection[Any] = ()
) -> list[Any]:
    """Check values that a user wants a column to take. `labels` names more levels that it has."""
    values = list(given) if np.ndim(given) == 1 else [given]
    if len(values) < least or any(np.ndim(value) or pd.isna(value) for value in values):
        raise ValueError(
            f"{argument}={given!r} is not valid. Use a list of at least {least} "
            f"{plural('value', least)} of {column.name!r}, with none missing. To compare rows "
            "where it is missing, fill it in X with a level of its own."
        )
    if column.values.dtype.kind == "M":
        times, zone = pd.to_datetime(values), column.values.tz
        values = list(times.tz_localize(zone) if times.tz is None else times.tz_convert(zone))
    if column.values.dtype == np.float32:  # A typed 0.1 stands for the column's 0.10000000149.
        held = set(column.values.tolist())
        rounded = [float(np.float32(each)) if isinstance(each, float) else each for each in values]
        values = [new if new in held else old for old, new in zip(values, rounded, strict=True)]
    if column.is_measurement and not any(isinstance(value, str) for value in values):
        low, high = column.values.min(), column.values.max()
        if low < high and (beyond := [value for value in values if not low <= value <= high]):
            warn(
                f"{column.name!r} runs from {show_value(low)} to {show_value(high)} in X, so the "
                f"result at {listing(beyond, 5)} is an extrapolation. Compare values within that "
                "range."
            )
        return values
    # An encoder that ignores unknown levels would take a misspelt one for some other level.
    known = column.values.tolist() + list(getattr(column.values, "categories", []))
    if unknown := [value for value in values if value not in known and str(value) not in labels]:
        raise ValueError(
            f"{listing(unknown)} is not a level of {column.name!r}. In X it holds "
            f"{listing(column.values)}."
        )
    return values


def read_subgroups(probe: Probe, column: RawColumn, by: Any) -> Subgroups:
    """Read the argument `by` of a comparison of `column`."""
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
                f"{_example_values(other)}}}."
            )
        groups[other] = list(other.values) if given is None else _check_values(other, given, "by")
    return groups


def find_differences(
    probe: Probe, column: RawColumn, values: list[Any], groups: Subgroups
) -> Array:
    """Return the features at each value of a column, less those at the first, in each subgroup.

    The result has shape (n_groups, n_values, n_features). Raise an error if it depends on a column
    that `groups` does not hold fixed.
    """
    partners = probe.columns(probe.partners(column.position))
    # Rows in which each partner takes each of its values show any interaction, whatever the order
    # of the rows of X.
    rows = [probe.contexts(column.position)]
    rows += [other.rows[other.spread_with_missing(_VALUES_OF_A_PARTNER)] for other in partners]
    contexts = pd.unique(np.concatenate(rows))

    def differences(rows: Array, held: dict[int, Any], donors: dict[int, Array]) -> Array:
        """Return an array of shape (n_values, n_rows, n_features), with rounding errors as 0."""
        features = probe.transform(
            np.tile(rows, len(values)),
            {position: np.tile(others, len(values)) for position, others in donors.items()},
            held | {column.position: pd.Series(values).to_numpy().repeat(len(rows))},
        ).reshape(len(values), len(rows), -1)
        if not np.isfinite(features).all():
            raise ValueError(
                f"The Pipeline gives NaN or infinity with {column.name!r} at some of "
                f"{listing(values)}. Compare values at which its steps are defined."
            )
        gaps = features - features[0]
        return np.where(np.abs(gaps) > 1e-12 * np.abs(features).max(axis=(0, 1)), gaps, 0)

    def find_in(group: tuple[Any, ...]) -> Array:
        held = {other.position: value for other, value in zip(groups, group, strict=True)}
        for some in row_slices(len(contexts) - 1 or 1, len(values) * len(probe.fit.features), 2):
            rows = np.append(contexts[0], contexts[1:][some])
            gaps = differences(rows, held, {})
            if _disagree(gaps, gaps[:, :1]):
                free, first = (
                    [other for other in partners if other not in groups],
                    rows[[0] * len(rows)],
                )
                blamed = [
                    c for c in free if _disagree(differences(rows, held, {c.position: first}), gaps)
                ]
                raise _ask_for_subgroups(column, list(groups), blamed or free)
        return gaps[:, 0]

    return np.array([find_in(group) for group in product(*groups.values())])


def _ask_for_subgroups(
    column: RawColumn, held: list[RawColumn], blamed: list[RawColumn]
) -> ValueError:
    """Make the error that says which columns an effect depends on, and how to hold them fixed."""
    if not blamed:
        return ValueError(
            f"The effect of {column.name!r} depends on other columns. Give by= the values at which "
            "to hold them, or average over the rows with compare_probabilities."
        )
    by = ", ".join(
        f"{each.name!r}: {_example_values(each) if each.is_measurement else None}"
        for each in held + blamed
    )
    return ValueError(
        f"The effect of {column.name!r} depends on {listing(each.name for each in blamed)}. Say "
        f"where to compare, as in by={{{by}}}. None stands for every level."
    )


def _disagree(left: Array, right: Array) -> bool:
    """Tell whether two arrays of differences disagree, relative to each feature's largest one."""
    sizes = np.maximum(np.abs(left), np.abs(right)).max(axis=(0, 1))
    return bool((np.abs(left - right) > TOLERANCE * sizes).any())


def _example_values(column: RawColumn) -> str:
    """Write a column's first and last values as a Python list, for an error's advice."""
    ends = [show_value(value) for value in column.values[[0, -1]]]
    return f"[{', '.join(ends if column.is_numeric else map(repr, ends))}]"
