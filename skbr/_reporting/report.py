"""A table with a heading and notes, before it is put in any format."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple


class Row(NamedTuple):
    label: str
    cells: list[str]
    depth: int = 0
    is_section: bool = False


class Report(NamedTuple):
    title: str
    facts: dict[str, str]
    rows: list[Row]  # The head and then the body. A row may lack its last cells.
    notes: list[str]

    @property
    def full_rows(self) -> list[Row]:
        width = len(self.rows[0].cells)
        return [row._replace(cells=[*row.cells, *[""] * width][:width]) for row in self.rows]

    def map(self, convert: Callable[[str], str]) -> Report:
        """Convert all the text that can be a user's."""
        rows = [row._replace(label=convert(row.label)) for row in self.rows]
        facts = {name: convert(fact) for name, fact in self.facts.items()}
        return Report(convert(self.title), facts, rows, list(map(convert, self.notes)))
