"""Tell whether a column holds numbers, truth values, text, categories or dates."""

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
KIND_WORDS = {"number": "numbers", "boolean": "True and False", "date": "dates or times"}

_NUMBER = re.compile(r"[-+\u2212(<>'$£€\s]*(\d[\d.,'\u2019\s]*|[.,]\d+)([eE][-+]?\d+)?[-)%$£€\s]*")
_MEASURED = re.compile(_NUMBER.pattern + r"\D{1,12}")
_DATE = re.compile(r"\s*\d{1,4}([-/.])(\d{1,2}|[^\W\d]{3})\1\d{1,4}([ T][\d:.+Z APM-]*)?\s*")


def kind_of(values: pd.Series, name: str) -> Kind:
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
    """Return a built-in value that is the same however a column stores it."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, int | np.integer):
        return int(value)
    if isinstance(value, float | np.floating | Decimal):
        return int(value) if float(value).is_integer() else float(value)
    return composed(str(value))


def composed(text: str) -> str:
    """Spell accents in one way: some systems store them apart from their letters."""
    return unicodedata.normalize("NFC", text)


def misread_text(
    texts: Collection[str], cure_for_dates: str = "Convert it to numbers"
) -> tuple[str, str] | None:
    """Say what a column's distinct texts look like, and what to do, if they are no real levels."""
    dates = [text for text in texts if _DATE.fullmatch(text)]
    numbers = [text for text in texts if _NUMBER.fullmatch(text)]
    # A few of these are doses or stages, which are factors.
    measured = [text for text in texts if _MEASURED.fullmatch(text)]
    if 2 * len(dates) > len(texts):
        return f"looks like dates, such as {listing(dates[:3])}", cure_for_dates
    if 2 * len(numbers) > len(texts):
        found = f"looks like numbers, such as {listing(numbers[:3])}"
        if others := sorted(set(texts).difference(numbers)):
            found += f" (but also {listing(others, 3)})"
        return (
            found,
            "Convert it with pandas.to_numeric or read_csv's decimal, thousands and na_values",
        )
    if 2 * len(measured) > len(texts) > 10:
        found = f"looks like numbers with a unit, such as {listing(measured[:3])}"
        return found, "Remove the unit and convert it with pandas.to_numeric"
    return None
