"""Read the response y, and determine its classes and their order.

A *label* is a value that occurs in y. The *classes* are the labels that a model has, sorted, and
its *levels* are the same labels from lowest to highest. A *code* is an index into one of these.
"""

import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils import column_or_1d

from skbr._core.arrays import Array
from skbr._data.containers import as_array
from skbr._notes import Note, NoteKind, warn
from skbr._text import listing

UNDECLARED_ORDER = NoteKind(
    "undeclared_order",
    "The levels of y are text with no declared order, so they were sorted: {levels:order}.",
    "Set the order with categories=[...], lowest first. An ordered Categorical also declares it, "
    "except inside a meta-estimator that turns y into an array, as RFE and RFECV do.",
)
_OTHER_BASELINE = NoteKind(
    "other_baseline",
    "y puts {first!r} first, but the baseline is {baseline!r}, which sorts first.",
    "For odds against {first!r}, set baseline={first!r}.",
)
_SKIPPED_LEVELS = NoteKind(
    "skipped_levels",
    "No row has the level {levels:list}. It was left out, so the levels on either side of it count "
    "as adjacent.",
    "To keep it, list all the levels in categories=[...].",
    is_for_readers=True,
)
_LOOKALIKE_LABELS = NoteKind(
    "lookalike_labels",
    "The labels {labels:list} differ only in case or spacing, and were fitted as different "
    "classes.",
    "If they mean the same, give them one spelling.",
)
_MISSING_VALUE_TEXTS = {"", "-", "--", ".", "?", "#n/a", "n/a", "na", "nan", "null", "<na>"}
RECODING = (
    "cross_val_predict(method='predict_proba'), CalibratedClassifierCV and the voting, stacking "
    "and bagging ensembles recode text labels and numbers as 0, 1, ... in sorted order before the "
    "fit."
)


class Tally(NamedTuple):
    """The distinct labels of y, sorted, and the total sample weight of each."""

    labels: Array
    weights: Array
    declared: list[Any] | None  # The levels, lowest first, if the dtype of y is ordered.
    listed: list[Any] | None = None  # The categories of y, if it is a pandas Categorical.

    @property
    def observed(self) -> Array:
        """The labels whose total weight is positive."""
        return self.labels[self.weights > 0]

    def totals(self, classes: Array) -> Array:
        """Return the total weight of each of `classes`, with 0 for a class that y lacks."""
        known = dict(zip(self.labels.tolist(), self.weights.tolist(), strict=True))
        return np.array([known.get(label, 0.0) for label in classes.tolist()])


def read_labels(y: Any) -> tuple[Array, Array]:
    """Validate y, and return its distinct labels, sorted, and each row's index into them."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    values = as_array(y)
    if values.ndim == 2 and values.shape[1] > 1:
        raise ValueError(
            f"y should be a 1d array of labels, but has shape {values.shape}. If it has a column "
            "of counts for each class, convert it with skbr.datasets.from_counts."
        )
    if values.ndim != 1:
        values = column_or_1d(values, warn=True)
    if values.dtype.kind == "i" and values.size and 0 <= values.min() <= values.max() < 256:
        # Counting small integers is several times faster than hashing them.
        is_present = np.bincount(values) > 0
        codes = (is_present.cumsum() - 1).astype(np.uint8).take(values)
        return is_present.nonzero()[0].astype(values.dtype), codes
    codes, labels = factorize(values)
    if len(codes) and codes.min() < 0:
        raise ValueError(
            f"y contains missing values (NaN), first at position {codes.argmin()}. Drop those rows."
        )
    labels = _normalize_labels(labels, "y")
    order = labels.argsort()
    return labels[order], order.argsort().astype(np.min_scalar_type(len(order))).take(codes)


def factorize(values: Array) -> tuple[Array, Array]:
    """Return each value's code, or -1 if it is missing, and the labels in order of appearance."""
    # pandas cannot be relied on to take NumPy's StringDType or a non-native byte order.
    if values.dtype.kind == "T" or not values.dtype.isnative:
        values = values.astype(object if values.dtype.kind == "T" else values.dtype.newbyteorder())
    return pd.factorize(values)


def _normalize_labels(labels: Array, name: str) -> Array:
    """Give labels their natural NumPy dtype, and reject those that cannot be classes.

    Mixed types, complex numbers and infinity are rejected. `name` is the argument that held the
    labels, for the error messages.
    """
    if labels.dtype == object:
        kind = pd.api.types.infer_dtype(labels)
        if kind in {"integer", "floating", "mixed-integer-float", "boolean", "datetime64"}:
            labels = np.array(labels.tolist())
        elif kind in {"datetime", "timedelta"}:
            labels = pd.Index(labels.tolist()).to_numpy()
        elif kind.startswith("mixed"):
            raise ValueError(
                f"Unknown label type: {name} mixes kinds of labels ({listing(labels)}). Make "
                "them all text or all integers."
            )
    if labels.dtype.kind in "mM" and np.datetime_data(labels.dtype)[0] == "ns":
        # tolist() turns nanosecond times into plain integers, which would match no level and be
        # unreadable in a message. Use microseconds if that loses nothing, or else pandas' objects.
        coarse = labels.astype(f"{labels.dtype.kind}8[us]")
        labels = coarse if (coarse == labels).all() else pd.Index(labels).to_numpy(object)
    if labels.dtype.kind == "c":
        raise ValueError(f"Complex data not supported in {name}. Use text or integers as labels.")
    if labels.dtype.kind == "f" and np.isinf(labels).any():
        raise ValueError(f"{name} contains infinity. Drop those rows, or give them a label.")
    return labels


def check_discrete(labels: Array) -> None:
    """Reject labels with a fractional part, which suggest that y is continuous.

    Callers skip this check for labels that the user has declared to be levels.
    """
    if labels.dtype.kind == "f" and (fractions := labels[labels != labels.round()]).size:
        raise ValueError(
            f"Unknown label type: y is continuous, with values such as {listing(fractions, 3)}. "
            "If these are proportions, make a column of counts for each class and convert it with "
            "skbr.datasets.from_counts. If they are labels, turn them into text, integers or an "
            "ordered Categorical, or list them in an ordinal model's categories."
        )


def positions(labels: Array, classes: Array) -> Array:
    """Return the index of each label in `classes`, or -1 for a label that is not there."""
    index = {label: position for position, label in enumerate(classes.tolist())}
    return np.array([index.get(label, -1) for label in labels.tolist()], dtype=np.intp)


def find_label(value: Any, classes: Array) -> int:
    """Return the index in `classes` of a label that a user has typed, or -1 if it is not there.

    Floats of different precision match if they print alike: a float32 of 0.1 is 0.1.
    """
    for index, (label, item) in enumerate(zip(classes, classes.tolist(), strict=True)):
        if value in {label, item}:
            return index
    if classes.dtype.kind == "f" and isinstance(value, float | np.floating):
        return int(positions(np.array([str(value)]), classes.astype(str))[0])
    return -1


def find_correct_predictions(y: Any, predictions: Array, known: Array) -> Array:
    """Return a mask of the rows whose prediction equals their label in y.

    `known` holds the model's classes, which are valid labels even if they are fractions.
    scikit-learn's accuracy_score is not used because it rejects some labels, such as intervals.
    """
    (labels, codes), (classes, predicted) = read_labels(y), read_labels(predictions)
    check_n_labels(len(codes), len(predicted))
    check_discrete(labels[positions(labels, known) < 0])
    if isinstance(labels[0], str) != isinstance(classes[0], str):
        raise ValueError(
            f"y holds labels such as {listing(labels, 3)}, but the model predicts labels such as "
            f"{listing(classes, 3)}. Give y the type that it had in the fit."
        )
    return positions(labels, classes)[codes] == predicted


def check_n_labels(n_labels: int, n_rows: int) -> None:
    if n_labels != n_rows:
        raise ValueError(
            f"Found inconsistent numbers of samples: X has {n_rows} rows and y has {n_labels} "
            "labels. Give one label for each row."
        )


def find_classes(tally: Tally, extra_advice: str = "") -> Array:
    """Return the classes of y, after checking that they are discrete and at least two.

    A label with zero weight is still a class: in a table of counts, it is an outcome that was
    possible but never observed. `extra_advice` is appended to the error for a single class.
    """
    classes = tally.labels
    if tally.declared is None:
        check_discrete(classes)
    if len(classes) < 2:
        raise ValueError(
            f"y has only one class, {listing(classes)}. A fit needs at least "
            f"two: add rows, or stratify the folds of a cross-validation{extra_advice}."
        )
    is_confirmed = tally.declared is not None or tally.listed is not None
    if not is_confirmed and (blanks := find_missing_value_texts(classes.tolist())):
        warn(
            f"y has labels that look like missing values: {listing(blanks)}. Each is fitted as a "
            "class. Drop those rows, or confirm them as classes with astype('category')."
        )
    return classes


def find_missing_value_texts(labels: Collection[Any]) -> list[str]:
    """Return the labels that are common ways to write a missing value, such as "?" and "n/a"."""
    texts = [label for label in labels if isinstance(label, str)]
    blanks = [text for text in texts if text.strip().casefold() in _MISSING_VALUE_TEXTS]
    # If "+" is a label too, then "-" is a negative test result, not a missing value.
    return [text for text in blanks if not (text == "-" and "+" in texts)]


def are_codes(labels: Array, n_levels: int) -> bool:
    """Tell whether labels could be the codes that a meta-estimator gave to this many levels."""
    return labels.dtype.kind in "iu" and bool(((labels >= 0) & (labels < n_levels)).all())


def known_order(tally: Tally) -> list[Any] | None:
    """Return the levels, lowest first, or None if their order cannot be known.

    The order is that of an ordered dtype, or else the natural order of numbers and dates. Other
    text has an order only if each label spells a different number.
    """
    labels = tally.labels.tolist()
    if tally.declared is not None or not isinstance(labels[0], str | bytes):
        return tally.declared or labels
    numbers = pd.to_numeric(tally.labels.astype(str).astype(object), errors="coerce")
    if np.isnan(numbers).any() or len(set(numbers)) < len(numbers):
        return None
    return tally.labels[np.argsort(numbers)].tolist()


def check_baseline(baseline: Any, classes: Array, tally: Tally) -> list[Note]:
    """Check the setting `baseline`. If it is None, note whether y lists another class first."""
    labels = classes.tolist()
    if baseline is not None and (np.ndim(baseline) or find_label(baseline, classes) < 0):
        raise ValueError(
            f"baseline={baseline!r} is not a class of y. Use one of {listing(labels)}."
        )
    declared = [label for label in tally.declared or tally.listed or [] if label in labels]
    if baseline is None and declared and declared[0] != labels[0]:
        return [_OTHER_BASELINE(first=declared[0], baseline=labels[0])]
    return []


def infer_levels(tally: Tally) -> tuple[Array, list[Note]]:
    """Return the levels of y, lowest first, for ``categories="auto"``.

    The notes warn if text had to be sorted alphabetically, or if a declared level between two
    others was dropped because no row has it.
    """
    classes = find_classes(tally, ", or list all the levels in `categories`")
    known, notes = known_order(tally), []
    if known is None:
        return classes, [UNDECLARED_ORDER(levels=classes)]
    found = positions(np.array(known, dtype=object), classes)
    first, last = np.flatnonzero(found >= 0)[[0, -1]]
    if skipped := [known[index] for index in range(first, last) if found[index] < 0]:
        notes.append(_SKIPPED_LEVELS(levels=skipped))
    return classes[found[found >= 0]], notes


def check_levels(categories: Any, tally: Tally) -> Array:
    """Validate the `categories` argument, and return it as an array of levels, lowest first.

    It must list at least two distinct levels, and include every label of y.
    """
    is_list = isinstance(categories, Sequence) or hasattr(categories, "__array__")
    levels = np.array(list(categories) if is_list else [], dtype=object)
    if isinstance(categories, str) or levels.ndim != 1 or len(levels) < 2 or pd.isna(levels).any():
        raise ValueError(
            f"categories={categories!r} is not valid. Use 'auto', or a flat list of at least two "
            "levels, lowest first."
        )
    levels = _normalize_labels(levels, "categories")
    are_floats = levels.dtype.kind == tally.labels.dtype.kind == "f"
    if are_floats and (positions(tally.labels, levels) < 0).any():
        # Restate the levels in the precision of y, in which 0.1 may be another number.
        levels = levels.astype(str).astype(tally.labels.dtype)
    if (repeated := levels[pd.Index(levels.tolist()).duplicated()]).size:
        raise ValueError(f"categories repeats {listing(repeated)}. List each level once.")
    unknown = tally.labels[positions(tally.labels, levels) < 0]
    if unknown.size and are_codes(tally.labels, len(levels)):
        raise ValueError(
            f"categories lists {listing(levels, 20)}, but y holds the integers "
            f"{listing(tally.labels)}. {RECODING} Pass y as integer codes in level order (0 for "
            f"the lowest), with categories={list(range(len(levels)))}."
        )
    if unknown.size:
        raise ValueError(
            f"y contains {listing(unknown)}, which categories does not list "
            f"({listing(levels, 20)}). Correct the label, or add it to categories in its place."
        )
    return levels


def lookalikes(classes: Array) -> list[Note]:
    """Return a note for each group of text labels that differ only in case or spacing."""
    if classes.dtype.kind not in "OU":
        return []
    return [_LOOKALIKE_LABELS(labels=group) for group in group_spellings(classes.tolist())]


def group_spellings(labels: Iterable[Any], ending: str = "") -> list[list[str]]:
    """Return the groups of two or more strings that are spellings of the same word.

    Case, white space, unprintable characters and Unicode variants are ignored, as are any trailing
    characters that are in `ending`.
    """
    groups = defaultdict(list)
    for label in labels:
        if isinstance(label, str):
            folded = "".join(unicodedata.normalize("NFKC", label).casefold().split())
            groups["".join(filter(str.isprintable, folded)).rstrip(ending) or folded].append(label)
    return [group for group in groups.values() if len(group) > 1]
