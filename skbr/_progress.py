"""Show the progress of a long calculation, if somebody is there to watch it."""

import sys
import time
from collections.abc import Collection, Iterator
from typing import TypeVar

Item = TypeVar("Item")
_PATIENCE = 3.0  # Nothing is shown until a calculation has taken this many seconds.
_BETWEEN_UPDATES = 0.5


def show_progress(
    items: Collection[Item], what: str, advice: str = "", always: bool = False
) -> Iterator[Item]:
    """Yield the items. If that takes long in a terminal or a notebook, keep a count on stderr.

    With `always`, keep the count from the start, wherever stderr leads.
    """
    is_terminal = sys.stderr is not None and sys.stderr.isatty()
    is_watched = always or is_terminal or "ipykernel" in sys.modules
    start, next_update, is_shown = time.monotonic(), 0 if always else _PATIENCE, always
    for n_done, item in enumerate(items, 1):
        yield item
        elapsed, is_last = time.monotonic() - start, n_done == len(items)
        if is_watched and (is_shown if is_last else elapsed >= next_update):
            if advice and not is_shown:
                print(f"[skbr] {advice}", file=sys.stderr)
            left = elapsed * (len(items) / n_done - 1)
            line = f"[skbr] {what}: {n_done:,} of {len(items):,}, about {left:,.0f} s left"
            print(f"\r{line:<79}", end="\n" if is_last else "", file=sys.stderr, flush=True)
            next_update, is_shown = elapsed + _BETWEEN_UPDATES, True
