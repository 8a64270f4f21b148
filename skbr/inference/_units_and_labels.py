"""Read the arguments `per` and `labels` of a regression table."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skbr._contrasts.fitted_data import FittedData
from skbr._core.arrays import Array
from skbr._data.containers import column_names
from skbr._data.settings import check_number
from skbr._data.tables import names_as_text, names_in_pipeline
from skbr._kinds import Fit
from skbr._pipeline.probing.meanings import Meaning, find_meanings
from skbr._pipeline.probing.probe import Probe
from skbr._pipeline.probing.raw_columns import show_value
from skbr._pipeline.tracing.features import union_of
from skbr._reporting.labels import PrintedNames
from skbr._text import listing, squeeze

_NOT_PER_UNIT = (
    "per names {column!r}, but no slope is the effect of a unit of that column. For a logarithm, "
    "use 'doubling'. For a factor or a curve, use compare_odds."
)
_NOT_PER_DOUBLING = (
    "per asks for a doubling of {column!r}, but the model does not take just the logarithm of that "
    "column. If the column is a natural logarithm already, use np.log(2) in place of 'doubling'. "
    "Otherwise compare two values with compare_odds."
)


def find_meanings_in_units(
    fit: Fit, probe: Probe | None, per: Any, X: Any
) -> tuple[dict[int, Meaning], Array]:
    """Return the slopes' meanings in the units of `per`, and each parameter's multiplier."""
    if not isinstance(per, Mapping | None):
        raise ValueError(f"per={per!r} is not valid. Use a dict such as {{'weight': 10}}.")
    per = dict(per or {})
    doubled = [key for key, units in per.items() if isinstance(units, str) and units == "doubling"]
    meanings = find_meanings(fit, probe, {name for key in doubled for name in _spellings(X, key)})
    multipliers = np.ones(len(fit.params))
    for column, units in (per | dict.fromkeys(doubled, 1)).items():
        check_number(f"per[{column!r}]", units, "a positive number, or 'doubling'")
        names, is_doubling = _spellings(X, column), column in doubled
        changes = {
            param: change
            for param, meaning in meanings.items()
            for change in meaning.changes
            if change.per and change.column in names and change.is_doubling == is_doubling
        }
        if not changes:
            raise ValueError(
                (_NOT_PER_DOUBLING if is_doubling else _NOT_PER_UNIT).format(column=column)
            )
        for param, change in changes.items():
            multipliers[param] *= units / change.per
            restated = (
                c._replace(per=units) if c is change else c for c in meanings[param].changes
            )
            meanings[param] = meanings[param]._replace(changes=tuple(restated))
    return meanings, multipliers


def _spellings(X: Any, key: Any) -> set[str]:
    """Return the names of a column. In a frame with numbered columns, 1 is also called x1."""
    if isinstance(X, pd.DataFrame):
        for names in zip(names_as_text(X), names_in_pipeline(X), strict=True):
            if str(key) in names:
                return set(names)
    return {str(key)}


def read_labels(
    fit: Fit, labels: Any, data: FittedData, meanings: dict[int, Meaning]
) -> PrintedNames:
    """Check the argument `labels`, and return it with its keys spelt as the model spells them."""
    if not isinstance(labels, Mapping | None):
        raise ValueError(f"labels={labels!r} is not valid. Use a dict from names to what to print.")
    known = [*(column_names(data.X) or []), *fit.features, getattr(data.y, "name", "")]
    known += [term.name for term in fit.terms]
    known += sorted(union_of(term.columns for term in fit.terms), key=str)
    spelled = {squeeze(name): str(name) for name in known}
    printed: dict[Any, str] = {}
    renamed_levels = {}
    for key, text in (labels or {}).items():
        if squeeze(key) in spelled:
            printed[key if key in known else spelled[squeeze(key)]] = str(text)
        elif isinstance(key, tuple) and len(key) == 2:
            renamed_levels[key] = str(text)
        else:
            raise ValueError(
                f"labels names {key!r}, which is no column, term or feature. The terms are "
                f"{listing((term.name for term in fit.terms), 20)}."
            )
    return printed | _rename_levels(fit, renamed_levels, data.X, meanings)


def _rename_levels(
    fit: Fit, renamed: dict[Any, str], X: Any, meanings: dict[int, Meaning]
) -> dict[Any, str]:
    """Check the keys of `labels` that pair a column with a level, and spell them as tables do."""
    if not renamed:
        return {}
    shown: set[tuple[Any, Any]] = {
        (term.column, level) for term in fit.terms for level in (*term.labels, term.reference)
    }
    for meaning in meanings.values():
        shown |= {(c.column, level) for c in meaning.changes for level in (c.low, c.high)}
        shown |= set(meaning.where)
    printed = {key: key[1] for key in shown if key[1]}
    found: dict[Any, str] = {}
    for (column, level), text in renamed.items():
        own = [key for key in printed if key[0] in _spellings(X, column)]
        keys = [key for key in own if key[1] in {show_value(level), str(level)}]
        if not keys:
            levels = sorted({printed[key] for key in own})
            raise ValueError(
                f"labels names the level {level!r} of {column!r}, "
                + (
                    f"whose levels in the table are {listing(levels, 20)}."
                    if levels
                    else "which is no factor of the model. To name the values of a number, or the "
                    "classes of y, replace them in the data and fit again."
                )
            )
        found |= dict.fromkeys(keys, text)
    uses = Counter((column, text) for (column, _), text in (printed | found).items())
    for (column, _), text in found.items():
        if not text or uses[column, text] > 1:
            raise ValueError(
                f"labels calls a level of {column!r} {text!r}, which does not tell it from the "
                "others. Give each its own label, or merge the levels in X and fit again."
            )
    return found
