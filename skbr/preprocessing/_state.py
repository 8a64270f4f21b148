"""The fitted state of a FormulaTransformer, which is what its pickles hold.

It consists only of built-in values and NumPy arrays, so that a saved model can be loaded with other
versions of pandas and formulaic. Changing these fields, or the meaning of a name that `code` can
use, requires a new FORMAT and a way to read the old one.
"""

from typing import Any, TypedDict

from skbr._core.arrays import Array
from skbr._data.kinds import Kind, Level

FORMAT = 2

# A block of features that is the product of some variables. Each item is a variable's index, and
# whether its reference level is dropped.
Product = list[tuple[int, bool]]


class Column(TypedDict):
    """The type that a column of X had in the fit. New data are converted to this type."""

    kind: Kind
    categories: list[Level]
    is_ordered: bool
    # For dates, the NumPy or pandas dtype, or "date" for datetime.date objects. It is empty for
    # other columns. It is None if the state was saved in format 1, which also did not round float32
    # values to their shortest decimals.
    dtype: str | None


class Source(TypedDict):
    """Where a variable's values come from: a single column, or `code` that uses some columns."""

    name: str
    columns: list[int]
    code: str | None


class Variable(Source):
    """A column or an expression in a formula. A term is a product of variables."""

    # What each call in the code learnt from the training rows, such as a spline's knots.
    states: list[dict[str, Any]]
    # The levels of a factor, or None for a numeric variable.
    levels: list[Level] | None
    # A label for each level or basis function.
    labels: list[str]
    # The index of the label to drop where the full set of columns would be collinear with the
    # intercept or an earlier term. It is None if the columns do not sum to a constant.
    reference: int | None
    # The coding matrix that replaces the indicators, if the formula asks for contrasts.
    contrasts: Array | None
    contrast_labels: list[str]


class FormulaTerm(TypedDict):
    """A term of the formula: the indices of its variables, and the blocks of its features."""

    variables: list[int]
    blocks: list[Product]


class FormulaState(TypedDict):
    """Everything that `transform` needs. `columns` holds the used columns, by position in X."""

    format: int
    names: list[str]
    columns: dict[int, Column]
    variables: list[Variable]
    terms: list[FormulaTerm]
