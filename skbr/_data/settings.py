"""Validate hyperparameters and options, with errors that list the valid values."""

import math
import re
from collections.abc import Collection, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from skbr._core.arrays import Array
from skbr._data.classes import RECODING, are_codes, find_label
from skbr._text import listing, squeeze


def check_choice(name: str, value: Any, choices: Sequence[str | None], hint: str = "") -> None:
    """Require one of `choices`. If given, `hint` replaces their list in the error message."""
    if not (isinstance(value, str | None) and value in choices):
        raise ValueError(f"{name}={value!r} is not valid. Use one of {hint or listing(choices)}.")


def check_flag(name: str, value: Any, hint: str = "True or False") -> None:
    """Require a boolean. `hint` describes the valid values in the error message."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name}={value!r} is not valid. Use {hint}.")


def check_number(name: str, value: Any, hint: str = "a positive number") -> None:
    """Require a positive, finite number. `hint` describes the valid values in the error message."""
    if not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise ValueError(f"{name}={value!r} is not valid. Use {hint}.")


def check_alpha(value: Any) -> None:
    """Require a valid strength of ridge regularisation: "auto", 0 or a positive number."""
    if not (isinstance(value, str | Real) and value in ("auto", 0)):
        check_number("alpha", value, "0 or a positive finite number, or 'auto'")


def check_integer(name: str, value: Any, least: int) -> None:
    if not (isinstance(value, Integral) and int(value) >= least):
        raise ValueError(f"{name}={value!r} is not valid. Use an integer >= {least}.")


def check_n_jobs(n_jobs: Any) -> None:
    if not (n_jobs is None or (isinstance(n_jobs, Integral) and n_jobs != 0)):
        raise ValueError(f"n_jobs={n_jobs!r} is not valid. Use None, a positive integer, or -1.")


def weigh_classes(class_weight: Any, classes: Array, totals: Array) -> Array:
    """Validate `class_weight`, and return the weight of each class.

    `totals` holds each class's total sample weight. "balanced" makes those totals equal, and gives
    the weight 0 to a class that was not observed.
    """
    if class_weight is None:
        return np.ones(len(classes))
    if isinstance(class_weight, str) and class_weight == "balanced":
        return totals.sum() / np.count_nonzero(totals) / np.where(totals > 0, totals, np.inf)
    if isinstance(class_weight, dict) and all(
        isinstance(weight, Real) and 0 <= float(weight) < math.inf
        for weight in class_weight.values()
    ):
        weights = _look_up_weights(class_weight, classes)
        if np.count_nonzero(weights * totals) >= min(2, int(np.count_nonzero(totals))):
            return weights
    raise ValueError(
        f"class_weight={class_weight!r} is not valid. Use None, 'balanced', or a dict from labels "
        "to finite weights. The weights can be neither negative, nor zero for all classes but one."
    )


def _look_up_weights(class_weight: dict[Any, Any], classes: Array) -> Array:
    """Return each class's weight in a dict, or 1 if it has none.

    As in scikit-learn, a key that is no class is allowed if every class has a weight, because a
    training fold can lack a class.
    """
    found = {label: find_label(label, classes) for label in class_weight}
    weights = np.full(len(classes), np.nan)
    for label, index in found.items():
        if index >= 0:
            weights[index] = class_weight[label]
    unknown = [label for label, index in found.items() if index < 0]
    if unknown and np.isnan(weights).any():
        advice = "Correct the label, or give every class a weight."
        if are_codes(classes, len(classes)):
            advice += f" {RECODING} There, the keys of class_weight must be those codes."
        raise ValueError(
            f"class_weight names {listing(unknown)}, which y does not hold, and the classes "
            f"{listing(classes[np.isnan(weights)])} are not in class_weight. {advice}"
        )
    return np.nan_to_num(weights, nan=1)


def select_features(
    selection: Any, n_features: int, names: Array | None, argument: str, hint: str
) -> Array:
    """Convert a selection of features to a boolean mask.

    The selection may be True, False, a name, a slice, a mask, or a list of names or indices. For
    the error message, `argument` is the parameter's name and `hint` lists its other valid values.
    """
    if isinstance(selection, bool | np.bool_):
        return np.full(n_features, selection)
    mask = np.zeros(n_features, dtype=bool)
    if isinstance(selection, slice):
        start, stop = selection.start, selection.stop
        if isinstance(start, str):
            start = _find_names([start], names, argument)[0]
        if isinstance(stop, str):  # As in pandas, a slice of names includes its end.
            stop = _find_names([stop], names, argument)[-1] + 1
        mask[start : stop : selection.step] = True
        return mask
    # A single integer is rejected, because 0 or 1 could be meant as False or True.
    chosen = np.asarray([selection] if isinstance(selection, str) else selection)
    is_mask = chosen.dtype == bool and chosen.shape == mask.shape
    is_indices = chosen.ndim == 1 and chosen.dtype.kind in "iu"
    if chosen.ndim == 1 and all(isinstance(name, str) for name in chosen):
        mask[_find_names(chosen.tolist(), names, argument)] = True
    elif is_mask or (is_indices and -n_features <= chosen.min() <= chosen.max() < n_features):
        mask[chosen] = True
    else:
        raise ValueError(
            f"{argument}={selection!r} is not valid for {n_features} features. Use {hint}, a list "
            f"of names, a list of indices below {n_features}, or a mask of length {n_features}."
        )
    return mask


def select_pairs(
    selection: Any, n_features: int, names: Array | None
) -> list[tuple[int, int]] | None:
    """Convert `interactions` to sorted pairs of column positions, or to None for "auto"."""
    if isinstance(selection, str) and selection == "auto":
        return None
    if selection is False or selection is np.False_:
        return []
    invalid = ValueError(
        f"interactions={selection!r} is not valid. Use 'auto', False, or a list of pairs of "
        f"different columns, each given by its name or a position below {n_features}, such as "
        "[('age', 'dose')]."
    )

    def position(key: Any) -> int:
        if isinstance(key, str):
            return _find_names([key], names, "interactions")[0]
        if not (isinstance(key, Integral) and -n_features <= int(key) < n_features):
            raise invalid
        return int(key) % n_features

    def is_list(value: Any) -> bool:
        return isinstance(value, Collection) and not isinstance(value, str)

    if not (is_list(selection) and all(is_list(pair) and len(pair) == 2 for pair in selection)):
        raise invalid
    pairs = [sorted(map(position, pair)) for pair in selection]
    if any(first == second for first, second in pairs):
        raise invalid
    return sorted({(first, second) for first, second in pairs})


def _find_names(wanted: list[str], names: Array | None, argument: str) -> list[int]:
    """Return the positions of the features that have the `wanted` names.

    The name of a formula's term, such as "race", selects all its features, such as "race[black]".
    """
    if wanted and names is None:
        raise ValueError(
            f"{argument} names {listing(wanted)}, but X has no column names. Pass a data frame (in "
            "a Pipeline, call set_output(transform='pandas')), or use indices."
        )
    known = [] if names is None else names.tolist()
    # Removing the bracketed levels from a feature's name leaves the name of its term.
    terms = [squeeze(re.sub(r"\[.*?\](?=:|$)", "", name)) for name in known]
    found = {
        name: [known.index(name)]
        if name in known
        else [at for at, term in enumerate(terms) if term == squeeze(name)]
        for name in wanted
    }
    if unknown := [name for name in wanted if not found[name]]:
        raise ValueError(
            f"{argument} names {listing(unknown)}, which X does not have. Its columns are "
            f"{listing(known, 20)}."
        )
    return [position for name in wanted for position in found[name]]
