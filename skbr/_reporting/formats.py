"""The formats that a report is printed and exported in: a function for each."""

import re
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from html import escape

import pandas as pd

from skbr._reporting.report import Report, Row
from skbr._text import printable

_WIDTH = 88
_RULE = "1px solid"


@dataclass(frozen=True, eq=False, repr=False)
class Printable:
    """A result's numbers, with the report that a terminal or a notebook shows."""

    table: pd.DataFrame
    _report: Report

    def __repr__(self) -> str:
        return as_text(self._report)

    def _repr_html_(self) -> str:
        return as_html(self._report, escape)


def as_text(report: Report) -> str:
    report = report.map(printable)
    lines, margin = [report.title], max(6, *map(len, report.facts)) + 2
    for name, fact in report.facts.items():
        lines += _wrap(fact, f"{name}:".ljust(margin))
    grid = [["  " * row.depth + row.label, *row.cells] for row in report.full_rows]
    widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
    lines.append("")
    for label, *cells in grid:
        numbers = map(str.rjust, cells, widths[1:])
        lines.append("  ".join([label.ljust(widths[0]), *numbers]).rstrip())
    for note in report.notes:
        lines += ["", *_wrap(note, "Note: ")]
    return "\n".join(lines)


def _wrap(text: str, label: str) -> list[str]:
    indent = " " * len(label)
    return textwrap.wrap(
        text, _WIDTH, initial_indent=label, subsequent_indent=indent, break_on_hyphens=False
    )


def as_html(report: Report, number: Callable[[str], str]) -> str:
    # The styles are inline, so that they survive a paste into a word processor.
    def line(row: Row, tag: str, convert: Callable[[str], str]) -> str:
        weight = "bold" if row.is_section or tag == "th" else "normal"
        style = f"text-align:left;font-weight:{weight};padding-left:{0.4 + 1.2 * row.depth:g}em"
        right = 'style="text-align:right;white-space:nowrap;padding-left:1.5em"'
        rest = "".join(f"<{tag} {right}>{convert(cell)}</{tag}>" for cell in row.cells)
        return f'<tr><th style="{style}">{escape(row.label)}</th>{rest}</tr>'

    report = report.map(printable)
    head, *body = report.full_rows
    facts = "".join(f"<br>{name}: {escape(fact)}" for name, fact in report.facts.items())
    # The classes keep a notebook from reading dollar signs in names as mathematics.
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<p><strong>{escape(report.title)}</strong>{facts}</p>"
        '<table class="dataframe" cellpadding="4" '
        f'style="border-collapse:collapse;border-top:{_RULE};border-bottom:{_RULE}">'
        f'<thead style="border-bottom:{_RULE}">{line(head, "th", escape)}</thead><tbody>'
        + "".join(line(row, "td", number) for row in body)
        + "</tbody></table>"
        + "".join(f"<p><strong>Note:</strong> {escape(note)}</p>" for note in report.notes)
        + "</div>"
    )


def typeset(text: str) -> str:
    """Return formatted numbers as HTML, with true signs and powers of ten."""
    text = re.sub(r"e\+?(-?)0*(\d+)", r"&nbsp;&times;&nbsp;10<sup>\1\2</sup>", escape(text))
    return re.sub(r"\binf\b", "&infin;", text).replace("-", "&minus;")
