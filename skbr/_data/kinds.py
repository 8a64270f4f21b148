"""Classify a column as numbers, booleans, text, categories or dates."""

import re
import unicodedata
from collections.abc import Collection
from decimal import Decimal
from typing import Any, Literal

import numpy as np
import pandas as pd

from skbr._text import listing

Level = str | bool | int | float
Kind = Literal["number", "boolean", "text", "categorical", "date"]

# The kind of column for each result of pandas.api.types.infer_dtype.
INFERRED_KINDS: dict[str, Kind] = {
    **dict.fromkeys(["integer", "floating", "mixed-integer-float", "decimal"], "number"),
    **dict.fromkeys(["date", "datetime", "datetime64", "time", "period"], "date"),
    **dict.fromkeys(["timedelta", "timedelta64"], "date"),
    "boolean": "boolean",
    "string": "text",
    "categorical": "categorical",
}
# How error messages describe a kind, where its own name will not do.
KIND_WORDS = {"number": "numbers", "boolean": "True and False", "date": "dates or times"}

# Text that looks like a number ("1,200", "$5", "<0.1"), a number with a unit ("5 mg") or a date.
_NUMBER = re.compile(r"[-+\u2212(<>'$£€\s]*(\d[\d.,'\u2019\s]*|[.,]\d+)([eE][-+]?\d+)?[-)%$£€\s]*")
_NUMBER_WITH_UNIT = re.compile(_NUMBER.pattern + r"\D{1,12}")
_DATE = re.compile(r"\s*\d{1,4}([-/.])(\d{1,2}|[^\W\d]{3})\1\d{1,4}([ T][\d:.+Z APM-]*)?\s*")


def kind_of(values: pd.Series, name: str) -> Kind:
    """Return the kind of a column without missing values, or raise a TypeError if it has none."""
    if values.dtype.kind in "mM":
        return "date"
    if kind := INFERRED_KINDS.get(pd.api.types.infer_dtype(values)):
        return kind
    examples = {type(value): value for value in values}.values()
    if all(
        isinstance(value, int | float | Decimal | np.integer | np.floating) for value in examples
    ):
        return "number"
    raise TypeError(
        f"Column {name!r} holds values such as {listing(examples, 3)}, but a column of this "
        "argument must be all strings or all real numbers. Convert it with pandas.to_numeric, or "
        "with astype(str) to make it a factor."
    )


def as_level(value: Any) -> Level:
    """Convert a value to the built-in type that represents it as a level of a factor.

    The result does not depend on the column's dtype: 1, 1.0 and np.int8(1) all give 1.
    """
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, int | np.integer):
        return int(value)
    if isinstance(value, float | np.floating | Decimal):
        return int(value) if float(value).is_integer() else float(value)
    return normalize_unicode(str(value))


def normalize_unicode(text: str) -> str:
    """Normalise Unicode to NFC, since some systems store a letter and its accent separately."""
    return unicodedata.normalize("NFC", text)


def diagnose_misread_text(
    texts: Collection[str], advice_for_dates: str = "Convert it to numbers"
) -> tuple[str, str] | None:
    """Diagnose a text column whose distinct values mostly look like numbers or dates.

    Return a description ("looks like ...") and advice for a warning, or None if the values look
    like the levels of a real factor.
    """
    dates = [text for text in texts if _DATE.fullmatch(text)]
    numbers = [text for text in texts if _NUMBER.fullmatch(text)]
    # These count only above ten distinct values: fewer are likely to be doses or stages.
    with_unit = [text for text in texts if _NUMBER_WITH_UNIT.fullmatch(text)]
    if 2 * len(dates) > len(texts):
        return f"looks like dates, such as {listing(dates[:3])}", advice_for_dates
    if 2 * len(numbers) > len(texts):
        found = f"looks like numbers, such as {listing(numbers[:3])}"
        if others := sorted(set(texts).difference(numbers)):
            found += f" (but also {listing(others, 3)})"
        return (
            found,
            "Convert it with pandas.to_numeric or read_csv's decimal, thousands and na_values",
        )
    if 2 * len(with_unit) > len(texts) > 10:
        found = f"looks like numbers with a unit, such as {listing(with_unit[:3])}"
        return found, "Remove the unit and convert it with pandas.to_numeric"
    return None
