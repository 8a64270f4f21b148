"""Set out a regression table, given its numbers."""

import numpy as np
import pandas as pd

from skbr._contrasts.chi_squared import HypothesisTest
from skbr._core.arrays import Array
from skbr._pipeline.model import Model
from skbr._reporting.digits import format_estimate, format_p_value
from skbr._reporting.headings import fit_notes
from skbr._reporting.labels import CODED, RATIO, TRANSFORMED, WHERE
from skbr._reporting.outline import Line, Place, arrange
from skbr._reporting.report import Row
from skbr._reporting.scale import LIMITS, scale_of
from skbr._text import listing


def regression_report(
    view: Model,
    table: pd.DataFrame,
    params: Array,
    places: list[Place],
    tests: dict[int, HypothesisTest | None],
    level: float,
) -> tuple[list[Row], list[str]]:
    """Return the rows and the notes. `tests` has that of each spline, under its first parameter."""
    scale = scale_of(table)
    assert scale is not None
    rows = [Row("", [scale.quantity, f"{100 * level:g}% CI", "p-value"])]
    numbers = table[[*LIMITS, "p_value"]].to_numpy()
    for line in arrange(enumerate(places)):
        if line.kind == "basis":
            test = tests[params[line.key].min()]
            cells = (
                ["", f"{test.df} df", format_p_value(test.p_value, level)] if test else ["aliased"]
            )
        elif line.kind == "estimate" and view.aliased[params[line.key]]:
            cells = ["aliased"]
        else:
            cells = _cells(line, numbers, scale.is_ratio, level)
        rows.append(Row(line.label, cells, line.depth, line.kind == "section"))
    printed = table[np.array([not place.is_basis for place in places])]
    gaps = _gap_notes(printed, scale.null, level)
    return rows, _reading_notes(places) + fit_notes(view) + gaps


def _cells(line: Line, numbers: Array, is_ratio: bool, level: float) -> list[str]:
    if line.kind != "estimate":
        return [f"{is_ratio:d}", "reference"] if line.kind == "reference" else []
    values, p_value = numbers[line.key, :3], numbers[line.key, 3]
    estimate, *limits = format_estimate(values, is_ratio)
    interval = "" if np.isnan(values[1:]).all() else " to ".join(limits).replace("nan", "?")
    return [estimate.replace("nan", "not determined"), interval, format_p_value(p_value, level)]


def _gap_notes(found: pd.DataFrame, null: float, level: float) -> list[str]:
    """Explain a test that rejects a value between its limits."""
    is_inside = (found["lower"] < null) & (found["upper"] > null)
    if not (has_gap := is_inside & (found["p_value"] < 0.9999 * (1 - level))).any():
        return []
    return [
        f"The profile of {listing(found.index[has_gap])} has more than one peak. Its limits are "
        "the outermost, so they enclose some values that the test rejects."
    ]


def _reading_notes(places: list[Place]) -> list[str]:
    """Explain the rows that a reader could take for something else."""
    notes, titles = [], dict.fromkeys(place.title for place in places)
    if any(WHERE in title for title in titles):
        notes.append(
            "Because of an interaction, some effects hold only where their rows say. compare_odds "
            "gives them elsewhere."
        )
    if any(title.endswith(f"({RATIO})") for title in titles):
        notes.append(
            "A ratio of ratios is the factor by which one variable's odds ratio changes with "
            "another variable."
        )
    if bases := dict.fromkeys(place.title for place in places if place.is_basis):
        notes.append(
            f"No single number describes the effect of {listing(bases)}. The p-value tests all its "
            "parameters together."
        )
    if marked := [title for title in titles if title.endswith((f"({CODED})", f"({TRANSFORMED})"))]:
        notes.append(
            f"The rows of {listing(marked)} are for one unit of a feature with all others fixed, "
            "which was not shown to compare two raw values. compare_odds compares those."
        )
    return notes
