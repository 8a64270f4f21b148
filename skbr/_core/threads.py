"""Work on several blocks at once, with the threads that BLAS would have had.

NumPy releases the GIL, and most of a block's work is element-wise, which BLAS's own threads do
not speed up. Their number is the one that threadpoolctl, joblib and OMP_NUM_THREADS all set.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

# So that the blocks in progress are a small share of the data.
PARTS_PER_THREAD = 12
# More would only wait for the GIL.
_MOST_THREADS = 8


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def count_threads(n_parts: int) -> int:
    """Return how many threads may share these parts."""
    # Any other thread is the worker of some pool, whose size was chosen to fill the cores.
    if n_parts < 2 * PARTS_PER_THREAD or threading.current_thread() is not threading.main_thread():
        return 1
    limit = min((library["num_threads"] for library in _blas().info()), default=1)
    return min(limit, n_parts // PARTS_PER_THREAD, _MOST_THREADS)


@contextmanager
def results_of(function: Callable[[Any], Any], parts: Sequence[Any]) -> Iterator[Iterator[Any]]:
    """Give the function of each part, in the order of the parts whichever is finished first."""
    if (n_threads := count_threads(len(parts))) == 1:
        yield map(function, parts)
        return
    errors: Any = np.geterr()

    def work(part: Any) -> Any:
        with np.errstate(**errors):  # Each thread has its own.
            return function(part)

    with _blas().limit(limits=1):
        pool = ThreadPoolExecutor(n_threads)
        try:
            yield pool.map(work, parts)
        finally:
            pool.shutdown(cancel_futures=True)
