"""Fit a table to the pages of a LaTeX document: choose its type size, line breaks and parts.

Widths are estimates, in ems of Computer Modern. The page is the smallest that the standard article
class has at 10, 11 or 12 points, so the table also fits any page with narrower margins.
"""

import math
import re
import unicodedata
from itertools import product
from typing import NamedTuple

import numpy as np

from skbr._reporting.report import Row

# Labels are not wrapped to less than this, which holds about two words.
_NARROWEST_LABELS = 8.0
_CHARACTER_WIDTHS = {
    character: width
    for characters, width in [
        (".,:;'!|[]il", 0.28),
        (" ()jftrsI", 0.38),
        ("0123456789/*aceogzvxy", 0.51),
        ("ABCDEFGHKLNOPQRTUVXYZw&#+-<=>\N{MULTIPLICATION SIGN}", 0.78),
        ("mMW%@", 0.95),
    ]
    for character in characters
}


class TypeSize(NamedTuple):
    """A size of type, and the room that a page has in it."""

    command: str
    width: float
    n_lines: int
    gap: float  # Between two columns.


FOOTNOTE_SIZE = TypeSize(r"\footnotesize", 38.5, 44, 0.8)
NORMAL_SIZE = TypeSize(r"\normalsize", 32.5, 36, 1.2)
_SIZES = [
    NORMAL_SIZE,
    TypeSize(r"\small", 35.5, 39, 1),
    FOOTNOTE_SIZE,
    TypeSize(r"\scriptsize", 42, 55, 0.6),
]


class Columns(NamedTuple):
    """The type size of a table, and the widths to which its text is wrapped."""

    size: TypeSize
    label_width: float
    cell_widths: list[float]

    def label_room(self, row: Row) -> float:
        """Return the width of plain text that fits on a line of a row's label."""
        return (self.label_width - row.depth) / _boldness(row)

    def height(self, row: Row) -> float:
        """Return the share of a page that a row takes."""
        n_lines = map(_count_lines, row.cells, self.cell_widths)
        return max(_count_lines(row.label, self.label_room(row)), *n_lines) / self.size.n_lines


class Page(NamedTuple):
    """As much of a table as goes on one page."""

    head: Row
    body: list[Row]
    columns: Columns


def text_width(text: str) -> float:
    # A number is set with a power of ten, which is wider than its "e".
    exponents = 1.2 * len(re.findall(r"\de[-+]\d", text))
    return exponents + sum(
        _CHARACTER_WIDTHS.get(
            character, 1 if unicodedata.east_asian_width(character) == "W" else 0.56
        )
        for character in text
    )


def _boldness(row: Row) -> float:
    """Return how much wider than plain type a row's label is set."""
    return 1.16 if row.is_section else 1


def _count_lines(text: str, width: float) -> int:
    """Return the number of lines that a text takes if it is wrapped to this width."""
    if text_width(text) <= width:
        return 1
    n_lines, used = 0, math.inf
    for word in text.split():
        used += text_width(f" {word}")
        if used > width:
            # A word that is longer than a line breaks at its punctuation, which wastes some room.
            used = text_width(word)
            n_lines += 1 if used <= width else math.ceil(1.5 * used / width)
    return n_lines


def lay_out(rows: list[Row], caption: str, notes: list[str]) -> list[Page]:
    """Cut a table into parts that each fit a page, with room for the notes under the last."""
    columns, n_cells = _fit_columns(rows), len(rows[0].cells)
    if columns.label_width < _NARROWEST_LABELS and n_cells > 1:
        middle = math.ceil(n_cells / 2)
        left = [row._replace(cells=row.cells[:middle]) for row in rows]
        right = [row._replace(cells=row.cells[middle:]) for row in rows]
        return lay_out(left, caption, []) + lay_out(right, caption, notes)

    head, *body = rows
    caption_height = (1 + _count_lines(caption, NORMAL_SIZE.width)) / NORMAL_SIZE.n_lines
    room = 1 - caption_height - columns.height(head)
    heights = list(map(columns.height, body))
    n_note_lines = sum(_count_lines(note, FOOTNOTE_SIZE.width) for note in notes)
    heights[-1] += n_note_lines / FOOTNOTE_SIZE.n_lines
    parts = _split_rows(body, heights, room)
    # Even the parts out, so that the last is not left with a row or two.
    for share in np.linspace(0.95, 0.5, 10) if len(parts) > 1 else []:
        if len(shorter := _split_rows(body, heights, share * room)) == len(parts):
            parts = shorter
    return [Page(head, [body[index] for index in part], columns) for part in parts]


def _fit_columns(rows: list[Row]) -> Columns:
    """Choose the most readable layout that fits the width of the page, or else the narrowest.

    Smaller type is tried first, then wrapping the headings, then the labels, and last the cells.
    """
    head, *body = rows
    columns = list(zip(*(row.cells for row in body), strict=True))
    headings = list(map(text_width, head.cells))
    heading_words = [max(map(text_width, text.split(" "))) for text in head.cells]
    cells = [max(map(text_width, column)) for column in columns]
    # A wrapped cell takes two lines, as in "0.972 to" above "0.999".
    halves = [max(map(_width_in_two_lines, column)) for column in columns]
    labels = max(row.depth + text_width(row.label) * _boldness(row) for row in rows)
    attempts = [
        *product([(headings, cells, labels), (heading_words, cells, labels)], _SIZES[:-1]),
        *product([(heading_words, cells, min(labels, 2 * _NARROWEST_LABELS))], _SIZES),
        *product(
            [(heading_words, each, _NARROWEST_LABELS) for each in (cells, halves)], _SIZES[-1:]
        ),
    ]
    for (of_headings, of_cells, needed), size in attempts:
        widths = list(map(max, of_headings, of_cells))
        room = size.width - sum(widths) - size.gap * len(widths)
        if room >= max(needed, _NARROWEST_LABELS):
            break
    return Columns(size, room, widths)


def _width_in_two_lines(text: str) -> float:
    words = text.split(" ")
    return min(
        max(text_width(" ".join(words[:at])), text_width(" ".join(words[at:])))
        for at in range(len(words))
    )


def _split_rows(body: list[Row], heights: list[float], room: float) -> list[list[int]]:
    """Return the indices of each part's rows. A part repeats the titles that it begins under."""
    parts: list[list[int]] = [[]]
    titles: list[int] = []  # The rows that the current one is indented under.
    for index, row in enumerate(body):
        titles = [title for title in titles if body[title].depth < row.depth]
        part = parts[-1]
        if part != titles and sum(heights[each] for each in [*part, index]) > room:
            while part[-1] in titles:  # A title stays with the first row under it.
                part.pop()
            parts.append(list(titles))
        parts[-1].append(index)
        titles.append(index)
    return parts
