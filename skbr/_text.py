"""Small functions that build the text of messages and labels."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np


def listing(items: Iterable[Any], most: int = 10, joint: str = ", ") -> str:
    """Quote the first few items, and count the rest: "'a', 'b' and 3 more"."""
    items = [item.item() if isinstance(item, np.generic) else item for item in items]
    shown = joint.join(map(repr, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def abridge(items: list[str], most: int = 4, joint: str = ", ") -> str:
    """Join texts. If there are more than `most`, leave out the middle: "a, b, ..., z"."""
    return joint.join(items if len(items) <= most else [*items[:2], "...", items[-1]])


def plural(noun: str, count: int) -> str:
    return noun if count == 1 else f"{noun}s"


def remark(text: str, aside: str | None) -> str:
    """Add an aside in brackets, if there is one."""
    return f"{text} ({aside})" if aside else text


def squeeze(name: Any) -> str:
    """Remove all spaces from a name, so that "a*b" matches the formula parser's "a * b"."""
    return "".join(str(name).split())


def printable(text: str) -> str:
    """Show control characters as escapes, so that a user's label cannot disturb the layout."""
    return re.sub(
        r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]", lambda c: repr(c[0])[1:-1], text
    )
