"""A table with its heading and notes, as text, before it is put in any format.

Saved summaries and tables refer to these classes by this module's name, so they must stay here, and
a new field needs a default.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from skbr._notes import Names, Note


class Row(NamedTuple):
    """One printed line of a table, or of a forest plot."""

    label: str
    cells: list[str]  # The last ones may be left out if they are empty.
    depth: int = 0  # How far the label is indented.
    role: str | bool = ""  # "section", "term", "reference", "estimate" or "spline"
    key: Any = None  # What identifies the parameter of an estimate, or a list of a spline's.

    @property
    def is_section(self) -> bool:
        return self.role in {"section", True}  # Earlier releases saved only this flag.


class Report(NamedTuple):
    title: str
    facts: dict[str, str]  # The lines of the heading, such as "Data" and "Method".
    rows: list[Row]  # The first has the headings of the columns.
    notes: list[str]
    # What the notes say to the reader of a paper. Earlier releases did not tell the two apart.
    notes_for_readers: list[str] | None = None

    def with_notes(self, notes: list[Note], names: Names) -> Report:
        """Put notes into words, for the programmer and for the reader of a paper."""
        findings = [note.finding(names) for note in notes if note.kind.is_for_readers]
        return self._replace(notes=[note.text(names) for note in notes], notes_for_readers=findings)

    def for_readers(self) -> Report:
        """Return the report as a paper prints it, with no advice to the programmer."""
        return (
            self if self.notes_for_readers is None else self._replace(notes=self.notes_for_readers)
        )

    @property
    def full_rows(self) -> list[Row]:
        """The rows, each with a cell for every column."""
        width = len(self.rows[0].cells)
        return [row._replace(cells=[*row.cells, *[""] * width][:width]) for row in self.rows]

    def escaped(self, escape: Callable[[str], str]) -> Report:
        """Apply `escape` to all the text that can hold a user's names or labels."""
        rows = [row._replace(label=escape(row.label)) for row in self.rows]
        facts = {name: escape(fact) for name, fact in self.facts.items()}
        return Report(escape(self.title), facts, rows, list(map(escape, self.notes)))
