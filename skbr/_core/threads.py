"""Process several blocks of rows at once, in as many threads as BLAS is allowed.

NumPy releases the GIL, and most of a block's work is element-wise, which BLAS's own threads do not
speed up. The allowance is the one that threadpoolctl, joblib and OMP_NUM_THREADS all set.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

# Each thread needs at least this many blocks, so that those in memory at any time are a small share
# of the data.
PARTS_PER_THREAD = 6
# More threads than this would only wait for the GIL.
_MOST_THREADS = 8

_borrowed: ContextVar[int] = ContextVar("borrowed", default=0)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def count_threads(n_parts: int) -> int:
    """Return how many threads to use for `n_parts` blocks."""
    # A thread other than the main one belongs to some pool, whose size was already chosen to fill
    # the cores.
    if n_parts < 2 * PARTS_PER_THREAD or threading.current_thread() is not threading.main_thread():
        return 1
    limit = _borrowed.get() or min((each["num_threads"] for each in _blas().info()), default=1)
    wanted, possible = min(limit, _MOST_THREADS), n_parts // PARTS_PER_THREAD
    # If the blocks could occupy fewer than half of the threads, leave them all to BLAS.
    return min(wanted, possible) if 2 * possible >= wanted else 1


@contextmanager
def borrowing(n_parts: int) -> Iterator[int]:
    """Limit BLAS to one thread while blocks are processed in threads, and yield their number.

    BLAS is left alone if the blocks are too few. After each use, BLAS's threads spin for a while on
    the cores that the blocks need. So enter this context for a whole fit, and not for each pass
    over the rows.
    """
    if (n_threads := count_threads(n_parts)) == 1 or _borrowed.get():
        yield n_threads
        return
    token = _borrowed.set(n_threads)
    try:
        with _blas().limit(limits=1):
            yield n_threads
    finally:
        _borrowed.reset(token)


@contextmanager
def map_in_threads(function: Callable[[Any], Any], parts: Sequence[Any]) -> Iterator[Iterator[Any]]:
    """Yield an iterator over ``function(part)`` for each part.

    The results come in the order of the parts, so their sum does not depend on the threads' timing.
    """
    errors: Any = np.geterr()

    def work(part: Any) -> Any:
        with np.errstate(**errors):  # NumPy keeps these settings for each thread.
            return function(part)

    with borrowing(len(parts)) as n_threads:
        if n_threads == 1:
            yield map(function, parts)
            return
        pool = ThreadPoolExecutor(n_threads)
        try:
            yield pool.map(work, parts)
        finally:
            pool.shutdown(cancel_futures=True)
