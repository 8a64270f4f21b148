"""Write the cells and the notes of a regression table, given its numbers and labels."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from skbr._contrasts.chi_squared import HypothesisTest
from skbr._core.arrays import Array
from skbr._kinds import Fit
from skbr._notes import Note, NoteKind
from skbr._reporting.digits import format_effect, format_p_value
from skbr._reporting.labels import Label, Mark
from skbr._reporting.report import Row
from skbr._reporting.scale import Scale

_CONDITIONAL = NoteKind(
    "conditional_effects",
    "Because of an interaction, some effects hold only where their rows say.{crude}",
    "compare_odds gives them elsewhere.",
    is_for_readers=True,
)
_RATIO_OF_RATIOS = NoteKind(
    "ratio_of_ratios",
    "A ratio of ratios is the factor by which one variable's {ratio_of} ratio changes with another "
    "variable.",
    is_for_readers=True,
)
_SPLINES = NoteKind(
    "splines",
    "No single number describes the effect of {subjects:list}.{test}",
    "compare_odds compares any two of its values.",
    is_for_readers=True,
)
_NO_REFERENCE = NoteKind(
    "no_reference",
    "Every level of {subjects:list} has a slope of its own, so a row alone compares no two levels.",
    "compare_odds compares them.",
    is_for_readers=True,
)
_PER_FEATURE = NoteKind(
    "per_feature",
    "The rows of {subjects:list} are for one unit of a feature, not of a raw column, with all "
    "other features held fixed.",
    "To compare two values of a raw column, use compare_odds.",
    is_for_readers=True,
)
_OVERFLOW = NoteKind(
    "ratios_overflow",
    "The ratios of {params:params} are finite, but too far from 1 to be held as numbers, so 0 or "
    "inf stands for them. One unit of such a feature is usually far more than its range.",
    "Compare nearer values, by per in a table or by levels in compare_odds, or pass "
    "exponentiate=False.",
    is_for_readers=True,
)
_SEVERAL_PEAKS = NoteKind(
    "several_peaks",
    "The profile of {params:params} has more than one peak. Its confidence limits are the "
    "outermost, so they enclose some values that the test rejects.",
    is_for_readers=True,
)


def fill_cells(
    fit: Fit,
    rows: list[Row],
    scale: Scale,
    effects: list[dict[int, Array]],
    spline_tests: list[dict[int, HypothesisTest | None]],
    level: float,
) -> list[Row]:
    """Give rows their cells, and put the headings of the columns before them.

    `effects` and `spline_tests` hold the adjusted results and then any crude ones. Their keys, and
    those of the rows, are indices of parameters.
    """
    headings, blocks = [], []
    if scale.counts:
        heading, counts = count_column(rows, fit.names, scale)
        headings, blocks = [heading], [[[count] for count in counts]]
    for index in reversed(range(len(effects))):
        own = [scale.quantity, f"{100 * level:g}% CI", "p-value"][: 3 if fit.has_errors else 1]
        if len(effects) > 1:
            own = [f"{('Adjusted', 'Crude')[index]} {text}" for text in (own[0].lower(), *own[1:])]
        headings += own
        results = effects[index], spline_tests[index]
        blocks.append(_format_effects(fit, rows, *results, scale, level, bool(index)))
    cells = [list(chain(*parts)) for parts in zip(*blocks, strict=True)]
    body = [row._replace(cells=own, key=None) for row, own in zip(rows, cells, strict=True)]
    return [Row("", headings), *body]


def _format_effects(
    fit: Fit,
    rows: list[Row],
    effects: dict[int, Array],
    spline_tests: dict[int, HypothesisTest | None],
    scale: Scale,
    level: float,
    is_crude: bool,
) -> list[list[str]]:
    """Write each row's estimate, and if the fit has standard errors, its interval and p-value."""
    is_ratio, confounded = scale.is_ratio, set(scale.confounded)

    def cells_of(row: Row) -> list[str]:
        if row.role == "reference":
            return (
                [f"{is_ratio:d}", "reference"] if fit.has_errors else [f"{is_ratio:d} (reference)"]
            )
        if row.role == "spline" and min(row.key) in spline_tests:
            test = spline_tests[min(row.key)]
            return (
                ["", f"{test.df} df", format_p_value(test.p_value, level)] if test else ["aliased"]
            )
        if row.role != "estimate" or (is_crude and np.isnan(effects[row.key]).all()):
            return []
        if fit.aliased[row.key] and not is_crude:
            return ["aliased"]
        if fit.names[row.key] in confounded and not is_crude:
            return ["not estimable"]
        values = effects[row.key]
        return [*format_effect(values[:3], is_ratio), format_p_value(values[3], level)]

    width = 3 if fit.has_errors else 1
    return [[*cells_of(row), "", "", ""][:width] for row in rows]


def format_counts(sums: list[Array], has_events: bool) -> list[str]:
    """Write each pair of a number of rows and of events, as in "29/74", or else as "74"."""

    def show(count: float) -> str:
        return f"{count:,.0f}" if abs(count - round(count)) < 1e-6 else f"{count:,.1f}"

    return [f"{show(events)}/{show(rows)}" if has_events else show(rows) for rows, events in sums]


def count_column(rows: list[Row], names: Any, scale: Scale) -> tuple[str, list[str]]:
    """Return the heading of the counts, and each row's. `names` maps a row's key to its name."""
    cells, reference = [""] * len(rows), None
    for index, row in enumerate(rows):
        if row.role != "estimate":
            reference = index if row.role == "reference" else None
        elif counts := scale.counts.get(names[row.key]):
            if reference is not None and row.depth == rows[reference].depth:
                cells[index], cells[reference] = counts
            else:
                cells[index] = " vs ".join(counts)
    return "Events/rows" if scale.has_events else "Rows", cells


def explain_labels(
    labels: list[Label], ratio_of: str, has_crude: bool, has_tests: bool
) -> Iterator[Note]:
    """Explain the rows that a reader could take for something else."""

    def subjects(*marks: Mark) -> list[str]:
        return list(dict.fromkeys(label.subject for label in labels if label.mark in marks))

    if any(label.is_conditional for label in labels):
        yield _CONDITIONAL(crude=" The crude ones are those of all the rows." * has_crude)
    if subjects(Mark.RATIO_OF_RATIOS):
        yield _RATIO_OF_RATIOS(ratio_of=ratio_of)
    if splines := list(dict.fromkeys(label.subject for label in labels if label.is_spline)):
        test = " The p-value tests all its parameters together." * has_tests
        yield _SPLINES(subjects=splines, test=test)
    if found := subjects(Mark.NO_REFERENCE):
        yield _NO_REFERENCE(subjects=found)
    if found := subjects(Mark.AS_CODED, Mark.TRANSFORMED):
        yield _PER_FEATURE(subjects=found)


def explain_gaps(params: Array, effects: Array, null: float, level: float) -> Iterator[Note]:
    """Explain any test that rejects a value inside its own confidence interval."""
    _, lower, upper, p_values = effects.T
    if (has_gap := (lower < null) & (upper > null) & (p_values < 0.9999 * (1 - level))).any():
        yield _SEVERAL_PEAKS(params=params[has_gap])


def explain_overflow(params: Array, coefficients: Array) -> Iterator[Note]:
    """Explain the rows whose finite estimate or limits have exponentials beyond all floats."""
    sizes = np.abs(coefficients[..., :3])
    is_lost = (np.isfinite(sizes) & (sizes > np.log(np.finfo(float).max))).any(axis=(0, 2))
    if is_lost.any():
        yield _OVERFLOW(params=params[is_lost])
