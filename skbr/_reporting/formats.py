"""The formats that a report is printed and exported in: a function for each."""

import math
import re
import textwrap
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from html import escape
from typing import Any

import pandas as pd

from skbr._reporting.pages import FOOTNOTE_SIZE, NORMAL_SIZE, Columns, lay_out, text_width
from skbr._reporting.report import Report, Row
from skbr._text import printable

_WIDTH = 88
_RULE = "1px solid"
_NUMBER = r"[-+]?(inf|[\d.,]+(e[-+]?\d+)?%?)"
# What a spreadsheet takes for a formula. A number, an interval or a run of signs is none.
_FORMULA = re.compile(
    rf"(?!({_NUMBER}( to ({_NUMBER}|\?))?|[-+/]+)$)[\s\"]*(\{{=|[-+=@\uff0b\uff0d\uff1d\uff20])"
)
# pandoc's own dialect also makes a dash of two hyphens, and an ellipsis of three full stops.
_MARKDOWN_SYNTAX = re.compile(r"[\\`*_\[\]<>|~$&#!^@]|(?<=-)-|(?<=\.)\.")
# Where to divide an emoji's name, a mention, an e-mail address, a numbered reference or a URL.
_GITHUB_SHORTCUT = re.compile(
    r"(?<=:)(?=[\w+-]+:|//)|(?<=@)(?=\w)|(?:(?<=#)|(?<=\bgh-))(?=\d)|(?<=www)(?=\.)", re.IGNORECASE
)
# LaTeX holds a limited number of floats that are waiting for a page.
_MOST_WAITING_TABLES = 12
_LATEX = str.maketrans(
    {character: rf"\{character}" for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\ensuremath{|}",
        '"': r'\texttt{"{}}',
        "`": r"\`{}",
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
    index = pd.Index([_spreadsheet_text(row.label, row.depth) for row in body])
    cells = [list(map(_spreadsheet_text, row.cells)) for row in body]
    return pd.DataFrame(cells, index, list(map(_spreadsheet_text, head.cells)))


def _spreadsheet_text(text: str, depth: int = 0) -> str:
    """Indent a text, and put an apostrophe before what a spreadsheet would run as a formula."""
    # An indented word such as "+ve" is text, and could do no harm if an import trimmed it.
    if not (depth and re.fullmatch(r"[-+][\w .%]*", text)):
        # Where the decimal mark is a comma, a spreadsheet splits a CSV file at semicolons.
        pieces = printable(text).split(";")
        text = ";".join(f"'{each}" if _FORMULA.match(each) else each for each in pieces)
    return "  " * depth + text


def as_markdown(report: Report) -> str:
    def plain(text: str) -> str:
        # GitHub looks for its shortcuts after it has removed the backslashes. An empty comment
        # divides the text, so that it finds none.
        pieces = _GITHUB_SHORTCUT.split(printable(text))
        return "<!-- -->".join(_MARKDOWN_SYNTAX.sub(r"\\\g<0>", piece) for piece in pieces)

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
    """Return a ``table`` environment for each page that the report needs.

    The commands need no package, and are among those that pandoc reads.
    """
    report = report.escaped(printable)
    continued = " (continued)"
    notes = [f"{name}: {fact}." for name, fact in report.facts.items()] + report.notes
    parts = lay_out(report.full_rows, report.title + continued, notes)
    lines = []
    for index, part in enumerate(parts):
        if index and not index % _MOST_WAITING_TABLES:
            lines.append(r"\clearpage")
        lines += [r"\begin{table}[htbp]", r"\centering"]
        if index:
            lines.append(r"\addtocounter{table}{-1}")
        caption = report.title + (continued if index else "")
        lines.append(rf"\caption{{{_latex_text(caption, NORMAL_SIZE.width)}}}")
        lines += _latex_tabular(*part)
        if index == len(parts) - 1:
            lines.append(rf"\par\smallskip\raggedright{FOOTNOTE_SIZE.command}")
            lines += [rf"{_latex_text(note, FOOTNOTE_SIZE.width)}\par" for note in notes]
        lines.append(r"\end{table}")
    return "\n".join(lines) + "\n"


def _latex_tabular(head: Row, body: list[Row], columns: Columns) -> list[str]:
    def line(row: Row, convert: Callable[[str], str], position: str) -> str:
        label = _latex_text(row.label, columns.label_room(row))
        label = rf"\textbf{{{label}}}" if row.is_section else label
        if text_width(row.label) > columns.label_room(row):
            box = _latex_box(label, columns.label_width - row.depth, "t", r"\raggedright")
            label = rf"\hspace{{{row.depth}em}}{box}"
        else:
            # The braces keep a leading bracket or star from being read as part of the line break.
            # Three spaces are as wide as \quad, which pandoc would drop together with the label.
            label = "~~~" * row.depth + f"{{{label}}}"
        cells = [
            _latex_box(convert(cell), width, position, r"\raggedleft")
            if text_width(cell) > width
            else convert(cell)
            for cell, width in zip(row.cells, columns.cell_widths, strict=True)
        ]
        return " & ".join([label, *cells]) + r" \\"

    return [
        rf"{columns.size.command}\setlength{{\tabcolsep}}{{{columns.size.gap / 2}em}}",
        rf"\begin{{tabular}}{{@{{}}l{'r' * len(head.cells)}@{{}}}}",
        *(r"\hline", line(head, _latex_text, "b"), r"\hline"),
        *(line(row, _latex_number, "t") for row in body),
        *(r"\hline", r"\end{tabular}"),
    ]


def _latex_box(text: str, width: float, position: str, alignment: str) -> str:
    """Wrap a text in a box, whose top ("t") or bottom ("b") line is level with its row."""
    # pandoc cannot read a \parbox in a table.
    start = rf"\begin{{minipage}}[{position}]{{{width:.2f}em}}{alignment}"
    return rf"{start}{{\strut}}{text}\strut\end{{minipage}}"


def _latex_text(text: str, width: float = math.inf) -> str:
    """Escape a text, and let any word that is longer than `width` break."""

    def pieces_of(word: str) -> Iterator[str]:
        for piece in (
            re.split(r"(?<=[\W_])(?=[^\W_])", word) if text_width(word) > width else [word]
        ):
            yield from piece if text_width(piece) > width else [piece]

    def escape_piece(piece: str) -> str:
        # Braces keep apart the pairs that TeX would join, such as two hyphens.
        return re.sub(r"([-,'!?])(?=[-,'])", r"\1{}", piece.translate(_LATEX))

    words = (r"\allowbreak{}".join(map(escape_piece, pieces_of(word))) for word in text.split(" "))
    return " ".join(words)


def _latex_number(text: str) -> str:
    text = re.sub(r"e\+?(-?)0*(\d+)", r"$\\times 10^{\1\2}$", _latex_text(text))
    # Formulas that touch are joined, as "$$" would open a display for pandoc.
    text = re.sub(r"(?<!\{)-", "$-$", re.sub(r"\binf\b", r"$\\infty$", text))
    return text.replace("$$", "")
