"""A table with a heading and notes, as text and as HTML."""

import textwrap
from abc import ABC, abstractmethod
from dataclasses import dataclass
from html import escape
from typing import NamedTuple

import pandas as pd

_WIDTH = 88
_RULE = "1px solid"


class Row(NamedTuple):
    label: str
    cells: list[str]
    depth: int = 0
    is_section: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class Report(ABC):
    table: pd.DataFrame
    _title: str
    _facts: dict[str, str]
    _notes: list[str]

    @abstractmethod
    def _rows(self) -> list[Row]:
        """Return the head and then the body. A row may lack its last cells."""

    def _typeset(self, cell: str) -> str:
        """Return the HTML of a cell of the body."""
        return escape(cell)

    def _full_rows(self) -> list[Row]:
        rows = self._rows()
        width = len(rows[0].cells)
        return [row._replace(cells=row.cells + [""] * (width - len(row.cells))) for row in rows]

    def __repr__(self) -> str:
        lines, margin = [self._title], max(6, *map(len, self._facts)) + 2
        for name, fact in self._facts.items():
            lines += _wrap(fact, f"{name}:".ljust(margin))
        grid = [["  " * row.depth + row.label, *row.cells] for row in self._full_rows()]
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
        lines.append("")
        for label, *cells in grid:
            numbers = map(str.rjust, cells, widths[1:])
            lines.append("  ".join([label.ljust(widths[0]), *numbers]).rstrip())
        for note in self._notes:
            lines += ["", *_wrap(note, "Note: ")]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        # The styles are inline, so that they survive a paste into a word processor.
        def line(row: Row, tag: str, cells: list[str]) -> str:
            weight = "bold" if row.is_section or tag == "th" else "normal"
            style = f"text-align:left;font-weight:{weight};padding-left:{0.4 + 1.2 * row.depth:g}em"
            right = 'style="text-align:right;white-space:nowrap;padding-left:1.5em"'
            rest = "".join(f"<{tag} {right}>{cell}</{tag}>" for cell in cells)
            return f'<tr><th style="{style}">{escape(row.label)}</th>{rest}</tr>'

        head, *body = self._full_rows()
        facts = "".join(f"<br>{name}: {escape(fact)}" for name, fact in self._facts.items())
        # The classes keep a notebook from reading dollar signs in names as mathematics.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><strong>{escape(self._title)}</strong>{facts}</p>"
            '<table class="dataframe" cellpadding="4" '
            f'style="border-collapse:collapse;border-top:{_RULE};border-bottom:{_RULE}">'
            f'<thead style="border-bottom:{_RULE}">'
            f"{line(head, 'th', list(map(escape, head.cells)))}</thead><tbody>"
            + "".join(line(row, "td", list(map(self._typeset, row.cells))) for row in body)
            + "</tbody></table>"
            + "".join(f"<p><strong>Note:</strong> {escape(note)}</p>" for note in self._notes)
            + "</div>"
        )


def _wrap(text: str, label: str) -> list[str]:
    indent = " " * len(label)
    return textwrap.wrap(
        text, _WIDTH, initial_indent=label, subsequent_indent=indent, break_on_hyphens=False
    )
