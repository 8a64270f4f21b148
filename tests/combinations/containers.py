"""The containers in which skbr is handed a study, and the words for its names and labels."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import polars as pl
from scipy import sparse

from tests.combinations.study import COLUMNS


@dataclass(frozen=True)
class Wording:
    names: dict
    levels: dict  # Each factor's levels, and the classes of y, in alphabetical order.


WORDINGS = {
    "plain": Wording(
        {column: column for column in COLUMNS},
        {
            "treated": ["no", "yes"],
            "sex": ["female", "male"],
            "site": ["east", "north", "west"],
            "y": ["fair", "good", "great"],
        },
    ),
    "punctuated": Wording(
        dict(
            zip(COLUMNS, ["a, where b", "{0}", "b:c", "age (as coded)", "größe [cm]"], strict=True)
        ),
        {
            "treated": ["(as coded)", "{0}"],
            "sex": ["100%", "a, where b"],
            "site": ["a vs b", "reference", "x[1]"],
            "y": ["a vs b", "x0", "{1}"],
        },
    ),
    "like positions": Wording(
        dict(zip(COLUMNS, ["x3", "x0", "x4", "x1", "x2"], strict=True)),
        {
            "treated": ["x0", "x1"],
            "sex": ["x1", "x2"],
            "site": ["x0", "x1", "x3"],
            "y": ["x0", "x1", "x2"],
        },
    ),
}


@dataclass(frozen=True)
class Container:
    """`table` takes columns by name, and `column` values and any levels. Both take an index."""

    table: Callable
    column: Callable
    has_names: bool = True
    holds_text: bool = True
    declares_levels: bool = False  # If so, the sweep declares them against alphabetical order.


def _pandas(text_type):
    def column(values, levels, index):
        return pd.Series(values, index, dtype=text_type(levels) if levels else None)

    return lambda columns, index: pd.DataFrame(columns, index), column


def _polars(text_type):
    def column(values, levels, index):
        return pl.Series(values.tolist(), dtype=text_type(levels)) if levels else pl.Series(values)

    return lambda columns, index: pl.DataFrame(columns), column


def _numbers(convert):
    def table(columns, index):
        return convert(np.column_stack(list(columns.values())).astype(float))

    return Container(table, lambda values, levels, index: values, False, False)


CONTAINERS = {
    "pandas object": Container(*_pandas(lambda levels: object)),
    "pandas string": Container(*_pandas(lambda levels: "string")),
    "pandas categorical": Container(*_pandas(pd.CategoricalDtype), declares_levels=True),
    "pandas without names": _numbers(pd.DataFrame),
    "polars": Container(*_polars(lambda levels: pl.String)),
    "polars enum": Container(*_polars(pl.Enum), declares_levels=True),
    "numpy": _numbers(np.asarray),
    "sparse": _numbers(sparse.csr_array),
}
