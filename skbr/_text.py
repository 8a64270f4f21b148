"""Pieces of messages."""

import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np


class Note(NamedTuple):
    """Something that a fit warns of, and that its summary repeats."""

    text: str
    category: type[Warning] = UserWarning


def listing(items: Iterable[Any], most: int = 10, joint: str = ", ") -> str:
    """Quote the first few items, and count the rest."""
    items = [item.item() if isinstance(item, np.generic) else item for item in items]
    shown = joint.join(map(repr, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def plural(noun: str, count: int) -> str:
    return noun if count == 1 else f"{noun}s"


def remark(text: str, aside: str | None) -> str:
    """Add an aside in brackets, if there is one."""
    return f"{text} ({aside})" if aside else text


_collected: ContextVar[list[Note] | None] = ContextVar("collected", default=None)


@contextmanager
def collect_warnings() -> Iterator[list[Note]]:
    """Gather the package's warnings in a list. Unlike `catch_warnings`, this is thread-safe."""
    notes: list[Note] = []
    token = _collected.set(notes)
    try:
        yield notes
    finally:
        _collected.reset(token)


def warn(text: str, category: type[Warning] = UserWarning) -> None:
    """Warn, pointing at the first caller outside the package."""
    if (notes := _collected.get()) is not None:
        notes.append(Note(text, category))
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("skbr."):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, category, stacklevel=level)


def squeeze(name: Any) -> str:
    """Remove the spaces, which a formula's parser moves."""
    return "".join(str(name).split())


def printable(text: str) -> str:
    """Spell out line breaks, escape codes and changes of direction, which would act on the page."""
    return re.sub(
        r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]", lambda c: repr(c[0])[1:-1], text
    )
