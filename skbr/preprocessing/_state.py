"""What a fitted formula remembers.

It is built-in values and NumPy arrays alone, so that a saved model outlives the versions of pandas
and formulaic that made it. A change to these fields, or to the meaning of a name that `code` can
use, needs a new FORMAT and a way to read the old one.
"""

from typing import Any, TypedDict

from skbr._core.arrays import Array
from skbr._data.kinds import Kind, Level

FORMAT = 2

# A run of features: the product of some variables, each with whether it leaves out its reference.
Product = list[tuple[int, bool]]


class Column(TypedDict):
    """How a column of X was typed in the fit, and so how it is read ever after."""

    kind: Kind
    categories: list[Level]
    is_ordered: bool
    # Of dates: a NumPy or pandas type, or "date" for Python's. Empty for any other column, and
    # None if the column was saved in format 1, which also read narrow floats digit for digit.
    dtype: str | None


class Source(TypedDict):
    """Where a variable's values come from: one column as it is, or Python code."""

    name: str
    columns: list[int]
    code: str | None


class Variable(Source):
    """A column or an expression, of which terms are products."""

    # What each call in the code learnt from the training rows, such as a spline's knots.
    states: list[dict[str, Any]]
    # None for numbers.
    levels: list[Level] | None
    # A label for each level or basis function.
    labels: list[str]
    # The one of those to leave out where they sum to a constant that the model already has.
    reference: int | None
    # What replaces the indicators of the other levels, if the formula asks for contrasts.
    contrasts: Array | None
    contrast_labels: list[str]


class FormulaTerm(TypedDict):
    variables: list[int]
    blocks: list[Product]


class FormulaState(TypedDict):
    format: int
    names: list[str]
    columns: dict[int, Column]
    variables: list[Variable]
    terms: list[FormulaTerm]
