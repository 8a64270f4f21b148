"""Determine a factor's levels, reference level and contrasts, and warn of suspicious text."""

import ast
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from skbr._core.arrays import Array
from skbr._data.classes import find_missing_value_texts, group_spellings
from skbr._data.kinds import Level, as_level, diagnose_misread_text
from skbr._notes import warn
from skbr._text import listing
from skbr.preprocessing._functions import Factor, import_formulaic
from skbr.preprocessing._size import MOST_CONTRAST_LEVELS
from skbr.preprocessing._state import Source, Variable
from skbr.preprocessing._types import find_codes


def name_in_message(source: Source) -> str:
    """Name a variable at the start of a message: "Column 'age'" or "The expression 'log(age)'"."""
    return f"{'Column' if source['code'] is None else 'The expression'} {source['name']!r}"


def learn_factor(variable: Variable, factor: Factor, reference: Any, is_declared: bool) -> None:
    """Set a variable's levels, labels, reference level and contrasts from the training data.

    `is_declared` says that the user asked for a factor, with ``C(...)`` or a Categorical, which
    turns off the warnings that the column may not be meant as one.
    """
    about = name_in_message(variable)
    levels = _order_levels(factor, about)
    counts = np.bincount(find_codes(factor.data, levels, about), minlength=len(levels))
    _warn_of_suspicious_levels(levels, counts, about, is_declared)
    variable["levels"], variable["labels"] = levels, [str(level) for level in levels]
    if factor.contrasts is not None:
        if reference is not None:
            raise ValueError(f"{about} sets its own contrasts. Leave it out of reference.")
        reference = _read_contrasts(variable, factor.contrasts, levels)
    variable["reference"] = _choose_reference(levels, counts, reference, about)
    if len(levels) == 1:
        warn(f"{about} has the one level {levels[0]!r}, so it gives no feature. Leave it out.")


def _order_levels(factor: Factor, about: str) -> list[Level]:
    """Return the levels given to ``C(...)``, or else a Categorical's, or else the sorted values."""
    if factor.levels is not None:
        observed = {as_level(value) for value in factor.data.drop_duplicates()}
        return list(dict.fromkeys(_match_level(level, observed) for level in factor.levels))
    if isinstance(factor.data.dtype, pd.CategoricalDtype):
        return [as_level(level) for level in factor.data.cat.categories]
    if factor.data.dtype.kind == "b":
        return [False, True]
    try:
        return sorted({as_level(level) for level in factor.data.drop_duplicates()})
    except TypeError:
        raise ValueError(f"{about} mixes text and numbers. Make it one or the other.") from None


def _match_level(value: Any, known: Collection[Level]) -> Level:
    """Return the level that a user means by a value: a float32 of 0.1 and 0.1 are one level."""
    level = as_level(value)
    if level in known or not isinstance(level, float):
        return level
    with np.errstate(over="ignore"):
        narrow = np.float32(level)
    spellings = float(narrow), float(str(narrow))
    if level not in spellings:  # It has more digits than a float32 can hold.
        return level
    return next((spelling for spelling in spellings if spelling in known), level)


def _choose_reference(levels: list[Level], counts: Array, reference: Any, about: str) -> int:
    """Return the index of the reference level: the one asked for, or else the first observed."""
    first = int(np.flatnonzero(counts)[0])
    if reference is None:
        return first
    if (level := _match_level(reference, levels)) not in levels:
        raise ValueError(
            f"{about} has no level {level!r} to be its reference. Choose one of {listing(levels)}."
        )
    if not counts[levels.index(level)]:
        # This is only a warning, because a training fold in cross-validation can lack any level.
        warn(
            f"{about} has no row at its reference level {level!r}, so the reference is "
            f"{levels[first]!r}. Choose a level that occurs."
        )
        return first
    return levels.index(level)


def _read_contrasts(variable: Variable, contrasts: Any, levels: list[Level]) -> Any:
    """Interpret the contrasts given to ``C(...)``.

    For treatment contrasts, return their reference level. For any others, store their coding matrix
    in `variable` and return None.
    """
    registry = import_formulaic().transforms.ContrastsRegistry
    try:
        contrasts = contrasts() if isinstance(contrasts, type) else contrasts
        if not hasattr(contrasts, "get_coding_matrix"):
            contrasts = registry.custom(contrasts)
        if isinstance(contrasts, registry.treatment):
            return contrasts.get_drop_field(levels, reduced_rank=False)
        if len(levels) > MOST_CONTRAST_LEVELS:
            raise ValueError(
                "there are too many. Leave out the contrasts, and set sparse_output=True."
            )
        matrix = contrasts.get_coding_matrix(levels)
    except (TypeError, ValueError, IndexError) as error:
        raise ValueError(
            f"{name_in_message(variable)} has contrasts that do not suit its levels, "
            f"{listing(levels)}: {error}"
        ) from error
    variable["contrasts"] = np.array(matrix, dtype=float)
    variable["contrast_labels"] = [str(label) for label in matrix.columns]
    return None


def _warn_of_suspicious_levels(
    levels: list[Level], counts: Array, about: str, is_declared: bool
) -> None:
    """Warn of text levels that look like numbers, dates, misspellings or missing values."""
    texts = {level: n for level, n in zip(levels, counts, strict=True) if isinstance(level, str)}
    if not is_declared and _warn_if_not_a_factor(texts, about):
        return
    if alike := [text for group in group_spellings(texts, ending=".") for text in group]:
        warn(
            f"{about} has levels that differ only in case, spaces or a last full stop: "
            f"{listing(alike)}. Each is a level of its own. To merge them, clean the column, as "
            "with .str.strip(' .').str.lower()."
        )
    blanks = find_missing_value_texts(texts)
    if blanks and not is_declared:
        warn(
            f"{about} has levels that look like missing values: {listing(blanks)}. Drop or impute "
            "those rows, or confirm them as levels with astype('category')."
        )


def _warn_if_not_a_factor(texts: dict[str, Any], about: str) -> bool:
    """Warn if text looks like numbers, dates or identifiers, and return whether it does.

    `texts` maps each distinct text to its number of rows.
    """
    if diagnosis := diagnose_misread_text(texts):
        found, advice = diagnosis
    elif len(texts) > 20 and 2 * len(texts) > sum(texts.values()):
        found = f"differs in most rows, such as {listing(list(texts)[:3])}"
        advice = "Leave out an identifier, convert a measurement to numbers"
    else:
        return False
    warn(
        f"{about} holds text that {found}, so it becomes a factor with {len(texts):,} levels. "
        f"{advice}, or confirm that it is a factor with astype('category')."
    )
    return True


def warn_of_unmatched_text(variable: Variable, columns: dict[int, pd.Series]) -> None:
    """Warn if an expression compares a column with a string that the column never holds.

    This catches misspellings in expressions such as ``race == "blak"`` and ``race.isin([...])``.
    """
    for node in ast.walk(ast.parse(variable["code"] or "")):
        if isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Eq | ast.NotEq):
            sides = [node.left, *node.comparators]
        elif isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "isin" and node.args:
            sides = [getattr(node.func, "value", node), *getattr(node.args[0], "elts", [])]
        else:
            continue
        texts = [s.value for s in sides if isinstance(s, ast.Constant) and isinstance(s.value, str)]
        for position in variable["columns"]:
            values = columns[position]
            if f"_columns[{position}]" not in map(ast.unparse, sides) or values.dtype.kind in "mM":
                continue
            known = [*getattr(values.dtype, "categories", values.unique())] if texts else []
            if unmatched := [text for text in texts if text not in known]:
                warn(
                    f"{name_in_message(variable)} looks for {listing(unmatched)}, but "
                    f"{values.name!r} holds {listing(known)}. Fix the spelling, or declare the "
                    "level in a Categorical."
                )
