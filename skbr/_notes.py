"""Notes and warnings.

A note is something worth saying about a fit or a table. It is kept as data: the name of its kind,
and facts such as the indices of some parameters. It becomes words only when it is printed, because
only then are the names known that a Pipeline gives those parameters.

To add a note, define a `NoteKind` beside the code that detects it, and call that with the facts.
"""

from __future__ import annotations

import string
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skbr._text import listing


class Names(NamedTuple):
    """What to call a fit's parameters and features, in the order of their indices."""

    params: Any = ()
    features: Any = ()


# A template for `_NoteFormatter`, or a function of the `Names` and of the facts, given by keyword.
Wording = str | Callable[..., str]
# A note as a saved model holds it. Saved models must go on printing, so to rename a kind or one of
# its facts is a change of their format.
SavedNote = tuple[str, dict[str, Any]]
KINDS_OF_NOTE: dict[str, NoteKind] = {}


@dataclass(frozen=True)
class NoteKind:
    """The wording of one kind of note. Call it with the facts to make a `Note`.

    Attributes
    ----------
    name : str
        What a saved model calls this kind.
    finding : str or callable
        What was found.
    advice : str or callable
        What the programmer can do about it. An exported table never includes this.
    is_for_readers : bool
        Whether the reader of a paper needs the finding to understand the numbers. If so, exported
        tables include it, and it must not mention code.
    category : type
        The class of the warning, if the note is issued as one.
    brief : str or callable
        What the warning says in place of the finding and the advice, unless it is empty. A search
        fits many models, so a warning that is common there should be short, and the same for all.
    """

    name: str
    finding: Wording
    advice: Wording = ""
    is_for_readers: bool = False
    category: type[Warning] = UserWarning
    brief: Wording = ""

    def __post_init__(self) -> None:
        KINDS_OF_NOTE[self.name] = self

    def __call__(self, **facts: Any) -> Note:
        built_in = {
            key: value.tolist() if isinstance(value, np.ndarray | np.generic) else value
            for key, value in facts.items()
        }
        return Note(self.name, built_in)


class Note(NamedTuple):
    """A kind of note, by name, with the facts that its wording needs."""

    name: str
    facts: dict[str, Any]

    @property
    def kind(self) -> NoteKind:
        return KINDS_OF_NOTE[self.name]

    def finding(self, names: Names) -> str:
        """Return what was found, without the advice."""
        return self._put_in_words(self.kind.finding, names)

    def text(self, names: Names) -> str:
        """Return the finding, followed by the advice."""
        return f"{self.finding(names)} {self._put_in_words(self.kind.advice, names)}".rstrip()

    def warning(self, names: Names) -> str:
        """Return the brief wording if there is one, and otherwise the whole text."""
        return self._put_in_words(self.kind.brief, names) or self.text(names)

    def _put_in_words(self, wording: Wording, names: Names) -> str:
        if isinstance(wording, str):
            return _NoteFormatter(names).vformat(wording, (), self.facts)
        return wording(names, **self.facts)


class _NoteFormatter(string.Formatter):
    """`str.format`, with four more format specifications for facts that are lists.

    ``{x:list}`` quotes the items, and ``{x:order}`` joins them with "<". ``{x:params}`` and
    ``{x:features}`` take them as indices, and quote their names.
    """

    def __init__(self, names: Names) -> None:
        self._names = names._asdict()

    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec in self._names:
            return listing(self._names[format_spec][index] for index in value)
        if format_spec == "order":
            return listing(value, 20, " < ")
        return listing(value) if format_spec == "list" else format(value, format_spec)


def save_notes(notes: Iterable[Note]) -> list[SavedNote]:
    """Return the distinct notes as plain tuples, whose pickle refers to no class of skbr."""
    saved: list[SavedNote] = []
    for name, facts in notes:
        if (name, facts) not in saved:
            saved.append((name, facts))
    return saved


class CollectedWarning(NamedTuple):
    """A warning that `collect_warnings` held back. ``warn(*collected)`` issues it after all."""

    text: str
    category: type[Warning]
    note: Note | None  # The note that it was made from, if any.


_collected: ContextVar[list[CollectedWarning] | None] = ContextVar("collected", default=None)


@contextmanager
def collect_warnings() -> Iterator[list[CollectedWarning]]:
    """Put skbr's own warnings in a list instead of issuing them.

    This affects only the current thread. Python's own tool for the job changes the warning
    filters of the whole process, and can leave them changed if two threads use it.
    """
    collected: list[CollectedWarning] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def warn(text: str, category: type[Warning] = UserWarning, note: Note | None = None) -> None:
    """Issue a warning that points at the user's own line of code."""
    if (collected := _collected.get()) is not None:
        collected.append(CollectedWarning(text, category, note))
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("skbr."):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, category, stacklevel=level)


def warn_of(notes: Iterable[Note], names: Names) -> None:
    """Issue each note as a warning. One that is being collected keeps all its details."""
    for note in notes:
        text = note.warning(names) if _collected.get() is None else note.text(names)
        warn(text, note.kind.category, note)
