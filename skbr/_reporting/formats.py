"""The formats that a report is printed and exported in: a function for each."""

import re
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from typing import Any

import pandas as pd

from skbr._reporting.report import Report, Row
from skbr._text import printable

_WIDTH = 88
_RULE = "1px solid"
_LATEX = str.maketrans(
    {character: rf"\{character}" for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
        "`": r"\textasciigrave{}",
        "\N{MULTIPLICATION SIGN}": r"$\times$",
        "\N{MINUS SIGN}": "$-$",
        "\N{LESS-THAN OR EQUAL TO}": r"$\leq$",
        "\N{GREATER-THAN OR EQUAL TO}": r"$\geq$",
        "\N{GREEK SMALL LETTER MU}": r"$\mu$",
    }
)


@dataclass(frozen=True, eq=False, repr=False)
class Printable:
    """A result's numbers, with the report that a terminal or a notebook shows."""

    table: pd.DataFrame
    _report: Report

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Open a pickle of any release. Before 0.3, the report's parts were saved one by one."""
        if "_report" in state:
            report = Report(*state["_report"])
        else:
            report = Report(state["_title"], state["_facts"], state["_body"], state["_notes"])
        # Pickle's oldest protocols restore a named tuple without the defaults of its newer fields.
        rows = [Row(*row) for row in report.rows]
        vars(self).update(state, _report=report._replace(rows=rows))

    def __repr__(self) -> str:
        return as_text(self._report)

    def _repr_html_(self) -> str:
        return as_html(self._report, escape)


def as_text(report: Report) -> str:
    report = report.escaped(printable)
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

    report = report.escaped(printable)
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


def as_frame(report: Report) -> pd.DataFrame:
    head, *body = report.full_rows
    index = pd.Index(["  " * row.depth + row.label for row in body])
    return pd.DataFrame([row.cells for row in body], index, head.cells)


def as_markdown(report: Report) -> str:
    def plain(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|~$&#!^@])", r"\\\1", printable(text))

    def line(row: Row) -> str:
        label = f"**{row.label.strip()}**" if row.is_section else row.label
        return f"| {' | '.join(['&emsp;' * row.depth + label, *map(plain, row.cells)])} |"

    report = report.escaped(plain)
    head, *body = report.full_rows
    grid = [line(head), "|:--|" + "--:|" * len(head.cells), *map(line, body)]
    facts = [f"- {name}: {fact}" for name, fact in report.facts.items()]
    notes = [f"Note: {note}" for note in report.notes]
    return (
        "\n\n".join([f"**{report.title.strip()}**", "\n".join(facts), "\n".join(grid), *notes])
        + "\n"
    )


def as_latex(report: Report) -> str:
    def plain(text: str) -> str:
        # Braces keep apart the pairs that TeX would join, such as two hyphens.
        return re.sub(r"([-,'!?])(?=[-,'`])", r"\1{}", printable(text).translate(_LATEX))

    def number(text: str) -> str:
        text = re.sub(r"e\+?(-?)0*(\d+)", r"$\\times 10^{\1\2}$", plain(text))
        return re.sub(r"(?<!\{)-", "$-$", re.sub(r"\binf\b", r"$\\infty$", text))

    def heading(text: str) -> str:
        return re.sub(r"^(Crude|Adjusted) (.*)", r"\\shortstack[r]{\\strut \1\\\\\2}", plain(text))

    def line(row: Row, convert: Callable[[str], str]) -> str:
        # The braces keep a leading bracket or star from being read as part of the line break.
        label = r"\quad" * row.depth + (r"\textbf" if row.is_section else "") + f"{{{row.label}}}"
        return " & ".join([label, *map(convert, row.cells)]) + r" \\"

    report = report.escaped(plain)
    head, *body = report.full_rows
    texts = [f"{name}: {fact}." for name, fact in report.facts.items()] + report.notes
    lines = [
        r"\begin{table}[htbp]",
        r"\centering" + (r"\scriptsize\setlength{\tabcolsep}{3pt}" if len(head.cells) > 4 else ""),
        rf"\caption{{{report.title}}}",
        # A table that is wider than the text takes room from both margins.
        rf"\makebox[\linewidth]{{\begin{{tabular}}{{l{'r' * len(head.cells)}}}",
        *(r"\hline", line(head, heading), r"\hline"),
        *(line(row, number) for row in body),
        *(r"\hline", r"\end{tabular}}", r"\par\smallskip\raggedright\footnotesize"),
        *(rf"{text}\par" for text in texts),
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"
