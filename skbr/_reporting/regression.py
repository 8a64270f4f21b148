"""Set out a regression table, given its numbers."""

from typing import Any

import numpy as np
import pandas as pd

from skbr._contrasts.chi_squared import HypothesisTest
from skbr._core.arrays import Array
from skbr._pipeline.counts import Counts
from skbr._pipeline.model import Model
from skbr._reporting.digits import format_effect, format_p_value
from skbr._reporting.headings import fit_notes
from skbr._reporting.labels import CODED, NO_REFERENCE, RATIO, TRANSFORMED, WHERE
from skbr._reporting.outline import Line, Place, arrange
from skbr._reporting.report import Row
from skbr._reporting.scale import LIMITS, Scale, scale_of
from skbr._text import listing, remark


def regression_report(
    view: Model,
    table: pd.DataFrame,
    params: Array,
    places: list[Place],
    tests: list[dict[int, HypothesisTest | None]],
    level: float,
) -> tuple[list[Row], list[str]]:
    """Return the rows and the notes. `tests` has those of the splines, adjusted and then crude."""
    scale = scale_of(table)
    assert scale is not None
    lines, has_crude = arrange(enumerate(places)), len(tests) > 1
    rows = [
        Row("", []),
        *(Row(line.label, [], line.depth, line.kind == "section") for line in lines),
    ]
    if scale.counts:
        rows[0].cells.append("Events/rows" if len(view.spec["classes"]) == 2 else "Rows")
        for row, cell in zip(rows[1:], counts_of(lines, table.index, scale), strict=True):
            row.cells.append(cell)
    # A ridge has only estimates, so the columns of the intervals and the p-values are left out.
    width = 3 if view.has_errors else 1
    for is_crude in [True, False] if has_crude else [False]:
        head = [scale.quantity, f"{100 * level:g}% CI", "p-value"]
        if has_crude:
            word = "Crude" if is_crude else "Adjusted"
            head = [
                f"{word} {head[0].lower()}",
                *(f"{word} {text}" for text in head[1:]),
            ]
        rows[0].cells.extend(head[:width])
        prefix = "crude_" if is_crude else ""
        numbers = table[[prefix + name for name in [*LIMITS, "p_value"]]].to_numpy()
        for row, line in zip(rows[1:], lines, strict=True):
            cells = _cells(line, numbers, scale.is_ratio, level)
            if line.kind == "basis" and (first := params[line.key].min()) in tests[is_crude]:
                test = tests[is_crude][first]
                cells = (
                    ["", f"{test.df} df", format_p_value(test.p_value, level)]
                    if test
                    else ["aliased"]
                )
            elif line.kind == "estimate" and is_crude and np.isnan(numbers[line.key]).all():
                cells = []
            elif line.kind == "estimate" and not is_crude and view.aliased[params[line.key]]:
                cells = ["aliased"]
            elif line.kind == "reference" and not view.has_errors:
                cells = [remark(*cells)]
            row.cells.extend([*cells, "", "", ""][:width])
    printed = table[np.array([not place.is_basis for place in places])]
    gaps = _gap_notes(printed, scale.null, level)
    return rows, _reading_notes(places, has_crude, view.has_errors) + fit_notes(view) + gaps


def format_counts(view: Model, counts: Counts) -> list[str]:
    def show(count: float) -> str:
        return f"{count:,.0f}" if abs(count - round(count)) < 1e-6 else f"{count:,.1f}"

    has_events = len(view.spec["classes"]) == 2
    return [f"{show(events)}/{show(rows)}" if has_events else show(rows) for rows, events in counts]


def counts_of(lines: list[Line], keys: Any, scale: Scale) -> list[str]:
    """Return the printed counts of each line, given the name that each of their keys stands for."""
    cells, reference = [""] * len(lines), None
    for index, line in enumerate(lines):
        if line.kind != "estimate":
            reference = index if line.kind == "reference" else None
        elif own := scale.counts.get(keys[line.key]):
            is_level = reference is not None and line.depth == lines[reference].depth
            cells[index] = own[0] if is_level else " vs ".join(own)
            if is_level and reference is not None:
                cells[reference] = own[1]
    return cells


def _cells(line: Line, numbers: Array, is_ratio: bool, level: float) -> list[str]:
    if line.kind != "estimate":
        return [f"{is_ratio:d}", "reference"] if line.kind == "reference" else []
    values, p_value = numbers[line.key, :3], numbers[line.key, 3]
    return [*format_effect(values, is_ratio), format_p_value(p_value, level)]


def _gap_notes(found: pd.DataFrame, null: float, level: float) -> list[str]:
    """Explain a test that rejects a value between its limits."""
    is_inside = (found["lower"] < null) & (found["upper"] > null)
    if not (has_gap := is_inside & (found["p_value"] < 0.9999 * (1 - level))).any():
        return []
    return [
        f"The profile of {listing(found.index[has_gap])} has more than one peak. Its limits are "
        "the outermost, so they enclose some values that the test rejects."
    ]


def _reading_notes(places: list[Place], has_crude: bool, has_tests: bool) -> list[str]:
    """Explain the rows that a reader could take for something else."""
    notes, titles = [], dict.fromkeys(place.title for place in places)
    if any(WHERE in title for title in titles):
        notes.append(
            "Because of an interaction, some effects hold only where their rows say. compare_odds "
            "gives them elsewhere."
        )
        if has_crude:
            notes[-1] += " The crude ones are those of all the rows."
    if any(title.endswith(f"({RATIO})") for title in titles):
        notes.append(
            "A ratio of ratios is the factor by which one variable's odds ratio changes with "
            "another variable."
        )
    if bases := dict.fromkeys(place.title for place in places if place.is_basis):
        notes.append(f"No single number describes the effect of {listing(bases)}. ")
        if has_tests:
            notes[-1] += "The p-value tests all its parameters together."
        else:
            notes[-1] += "compare_odds compares any two of its values."
    ending = f" ({NO_REFERENCE})"
    if blocks := [title.removesuffix(ending) for title in titles if title.endswith(ending)]:
        notes.append(
            f"Every level of {listing(blocks)} has a slope of its own, so a row alone compares no "
            "two levels. compare_odds compares them."
        )
    if marked := [title for title in titles if title.endswith((f"({CODED})", f"({TRANSFORMED})"))]:
        notes.append(
            f"The rows of {listing(marked)} are for one unit of a feature with all others fixed, "
            "which was not shown to compare two raw values. compare_odds compares those."
        )
    return notes
