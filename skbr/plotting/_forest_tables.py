"""Read the tables that a forest plot is given."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skbr._data.settings import check_choice
from skbr._kinds.ridge import SHRUNK
from skbr._notes import warn
from skbr._pipeline.probing.raw_columns import show_value
from skbr._reporting.labels import Label, Mark, arrange_rows, describe_where
from skbr._reporting.report import Row
from skbr._reporting.scale import ESTIMATE_COLUMNS, VERSUS, Scale, holds_ratios, scale_of
from skbr._text import listing, remark
from skbr.inference import RegressionTable, Summary


def frame_of(result: Any) -> pd.DataFrame:
    """Return the data frame of a result, checked to have the columns that the plot needs."""
    table = result.table if isinstance(result, RegressionTable | Summary) else result
    if not (
        isinstance(table, pd.DataFrame) and len(table) and {*ESTIMATE_COLUMNS} <= {*table.columns}
    ):
        raise ValueError(
            "A forest plot needs a table with some rows and the columns "
            f"{listing(ESTIMATE_COLUMNS)}. For a fitted model, use ForestDisplay.from_estimator."
        )
    if (scale := scale_of(table)) and scale.confounded:  # The printed table leaves these out too.
        table = table.copy()
        table.loc[table.index.isin(scale.confounded), ESTIMATE_COLUMNS] = np.nan
        original = [*scale.original, [np.nan] * 3] if scale.original else []
        replace(scale, original=original, confounded=[]).attach(table)
    return _flatten_comparisons(table) if VERSUS in table.index.names else table


def _flatten_comparisons(table: pd.DataFrame) -> pd.DataFrame:
    """Give each row of `compare_odds` one key, and a label under its group and logit."""
    names, labels = list(table.index.names), {}
    at = names.index(VERSUS)
    if not at:
        return table
    sections = table.index.get_level_values(-1).unique().tolist()
    for key in table.index:
        texts = list(map(show_value, key))
        title = f"{names[at - 1]}{describe_where(zip(names, texts[: at - 1], strict=False), {})}"
        rank, section = (sections.index(key[-1]), texts[-1]) if texts[at + 1 :] else (0, "")
        labels[", ".join(texts)] = Label(rank, section, title, f"{texts[at - 1]} vs {texts[at]}")
    flat = table[~table.index.duplicated()].set_axis(list(labels))
    scale = scale_of(table)
    return (
        replace(scale, labels={k: label.printed for k, label in labels.items()}).attach(flat)
        if scale
        else flat
    )


def read_scale(table: pd.DataFrame, kind: str) -> Scale:
    """Return the scale that a table has now, which is not always the one it was made with."""
    check_choice("kind", kind, ["auto", "coefficient", "odds_ratio"])
    carried, heading = scale_of(table), str(table.columns.name or "")
    is_ratio = holds_ratios(table) if kind == "auto" else kind == "odds_ratio"
    # If pandas has dropped the attrs, as concat can, only the heading shows that the table is ours.
    if is_ratio is None and (carried or "% " in heading or heading.startswith(SHRUNK)):
        warn(
            "This table does not show whether it holds coefficients or ratios, and is drawn as "
            "coefficients. Pass kind='coefficient' or 'odds_ratio', or for several fits, a dict "
            "of their tables."
        )
    scale = carried or Scale(
        "Coefficient",
        heading,
        str(table.index.names[-1] or ""),
        is_about_odds=True,
        has_intervals=not heading.startswith(SHRUNK),
    )
    if bool(is_ratio) == scale.is_ratio:
        return scale
    if is_ratio and not carried and kind == "auto" and (not heading or "hazard" in heading):
        return replace(scale.exponentiated(), quantity="Ratio")  # They need not be of odds.
    if is_ratio:
        return scale.exponentiated()
    is_slope = scale.is_about_odds and not scale.correction
    name = "Coefficient" if is_slope else f"Log {scale.quantity.lower()}"
    return replace(scale, quantity=name, is_ratio=False, null=0.0)


def combine(results: Mapping[Any, Any], kind: str) -> pd.DataFrame:
    """Stack the tables of several fits. What is not true of them all goes into their labels."""
    tables = {name: frame_of(result) for name, result in results.items()}
    scales = {name: read_scale(table, kind) for name, table in tables.items()}
    if len(quantities := {scale.quantity for scale in scales.values()}) != 1:
        raise ValueError(
            f"One axis needs tables of one kind, but these hold [{listing(sorted(quantities))}]. "
            "Plot them apart."
        )
    differing = [
        k for k in ("direction", "intervals") if len({vars(s)[k] for s in scales.values()}) > 1
    ]
    corrected = {name: scale.correction for name, scale in scales.items() if scale.correction}
    correction = ", ".join(f"{name}: {text}" for name, text in corrected.items())
    first = next(iter(scales.values()))
    if all(scale.correction == first.correction for scale in scales.values()):
        correction = first.correction
    stacked, intercepts = {}, []
    labels: dict[str, Label] = {}
    for (name, table), scale in zip(tables.items(), scales.values(), strict=True):
        keys = _share_rows(scale, labels)
        intercepts += [keys.get(key, key) for key in scale.intercepts]
        table = table.rename(index=keys)
        remarks = ", ".join(filter(None, (vars(scale)[key] for key in differing)))
        stacked[f"{name} ({remarks})" if remarks else name] = table
    if "direction" in differing:
        stacked = {
            name: table.rename_axis(None) if table.index.nlevels == 1 else table
            for name, table in stacked.items()
        }
    blanks: dict[str, Any] = dict.fromkeys(differing, "")
    return replace(
        first,
        correction=correction,
        transformed=[key for scale in scales.values() for key in scale.transformed],
        intercepts=intercepts,
        labels={key: label.printed for key, label in labels.items()},
        original=[],
        counts={},
        **blanks,
    ).attach(pd.concat(stacked))


def _share_rows(scale: Scale, labels: dict[str, Label]) -> dict[str, str]:
    """Add a fit's labels to those of the others, and return the key that each of its rows takes.

    Rows share a line if they mean the same. Names cannot tell: two encoders name one level
    differently, and one name can be set against two reference levels.
    """
    earlier, keys = {label: key for key, label in labels.items()}, {}
    for name, fields in scale.labels.items():
        label = Label(*fields)
        key = earlier.get(label, name)
        while labels.setdefault(key, label) != label:
            key += "'"
        keys[name] = key
    return keys


def arrange_table(table: pd.DataFrame) -> tuple[pd.DataFrame, list[Row]]:
    """Return the rows to draw, whose index ends in the keys of the lines, and those lines."""
    scale, index = scale_of(table), table.index
    if scale and index.nlevels > 1 and index.names[-1] in {"class", "at_least"}:
        # Groups or features are many and classes are few, so the classes get the colours.
        keys = [", ".join(map(str, key[:-1])) for key in index]
        names = [index.names[-1], ", ".join(map(str, filter(None, index.names[:-1])))]
        table = table.set_axis(
            pd.MultiIndex.from_arrays([index.get_level_values(-1), keys], names=names)
        )
    known = {key: Label(*label) for key, label in scale.labels.items()} if scale else {}
    if scale and known:
        # Intercepts and basis functions are no effects, so they are drawn only if nothing else is.
        omitted = scale.intercepts + [
            key for key, label in known.items() if label.is_spline or label.level == label.reference
        ]
        is_drawn = ~np.asarray(table.index.get_level_values(-1).isin(omitted))
        table = table[is_drawn] if is_drawn.any() else table
    marks = dict.fromkeys(scale.transformed if scale else [], Mark.TRANSFORMED)

    def label_of(key: Any) -> Label:
        if key in known:
            label = known[key]
            return label._replace(is_spline=False, level=key) if label.is_spline else label
        return Label(0, "", remark(str(key), marks.get(key)))

    return table, arrange_rows(
        (key, label_of(key)) for key in table.index.get_level_values(-1).unique()
    )
