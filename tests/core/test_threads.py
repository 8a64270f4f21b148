"""Blocks share the threads that BLAS may use, and no result depends on their number."""

import threading
from contextvars import ContextVar

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV
from threadpoolctl import threadpool_info, threadpool_limits

from skbr import CumulativeLinkClassifier
from skbr._core import threads
from skbr._core.design import observations, rows
from skbr._core.procedures import equations
from tests.benchmarks.tools import draw, draw_factors
from tests.reference import BINARY, PARALLEL


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


needs_blas = pytest.mark.skipif(not blas_threads(), reason="threadpoolctl cannot set this BLAS")
MANY = rows.Rows(range(100))


@needs_blas
@pytest.mark.parametrize(
    ("model", "data"),
    [
        (BINARY.estimator(), draw(9000, 4, 2)),
        (PARALLEL.estimator("median"), draw(3000, 4, 3)),
        (CumulativeLinkClassifier("none"), draw(3000, 4, 3)),
        (BINARY.estimator(), draw_factors(3000, (50, 20))),
    ],
    ids=["binary", "adjacent", "cumulative", "sparse"],
)
def test_the_number_of_threads_changes_nothing(model, data, monkeypatch):
    for module in rows, observations:
        monkeypatch.setattr(module, "BLOCK_SIZE", 2000)
    monkeypatch.setattr(threads, "PARTS_PER_THREAD", 1)
    pool, sizes, results = threads.ThreadPoolExecutor, [], []
    monkeypatch.setattr(threads, "ThreadPoolExecutor", lambda n: sizes.append(n) or pool(n))
    for limit in 1, 2:
        with threadpool_limits(limit):
            results.append(np.vstack([model.fit(*data).params_, model.covariance_]))
        assert max(sizes, default=1) == limit
    assert_allclose(*results, rtol=0, atol=1e-12)


@needs_blas
def test_blocks_take_the_place_of_blas_and_are_combined_in_order():
    def look(part):
        return [(part, threading.get_ident(), np.geterr()["over"], part or blas_threads())]

    with threadpool_limits(3), np.errstate(over="raise"):
        parts, workers, errors, limits = zip(*MANY.reduce(look), strict=True)
        assert blas_threads() == {3}
    assert parts == tuple(range(100))
    assert len(set(workers)) <= 3
    assert threading.get_ident() not in workers
    assert (set(errors), limits[0]) == ({"raise"}, {1})


@needs_blas
def test_a_failure_leaves_no_thread_and_no_limit_behind():
    before = set(threading.enumerate())
    with threadpool_limits(2):
        with pytest.raises(ZeroDivisionError):
            MANY.reduce(lambda part: 1 / (part - 50))
        assert blas_threads() == {2}
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_a_grid_search_does_not_oversubscribe(backend, monkeypatch):
    for name in "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS":  # joblib would pass them on.
        monkeypatch.delenv(name, raising=False)
    search = GridSearchCV(
        BINARY.estimator(),
        {"bias_reduction": ["mean", "median"]},
        scoring=lambda *_: threads.count_threads(1000),
        cv=2,
        n_jobs=2,
    )
    with threadpool_limits(joblib.cpu_count()), joblib.parallel_config(backend):
        search.fit(*draw(100, 2, 2))
    assert 1 <= search.best_score_ <= max(joblib.cpu_count() // 2, 1)


@needs_blas
@pytest.mark.parametrize(("n_parts", "expected"), [(11, 1), (23, 1), (24, 4), (1000, 8)])
def test_blas_lends_its_threads_only_to_enough_blocks(n_parts, expected, monkeypatch):
    monkeypatch.setattr(threads, "_borrowed", ContextVar("sixteen cores", default=16))
    assert threads.count_threads(n_parts) == expected


@needs_blas
def test_blas_stays_idle_between_the_passes_of_a_fit(monkeypatch):
    monkeypatch.setattr(rows, "BLOCK_SIZE", 2000)
    seen, factorise = set(), equations.inverse_cholesky
    monkeypatch.setattr(
        equations,
        "inverse_cholesky",
        lambda matrix: seen.update(blas_threads()) or factorise(matrix),
    )
    with threadpool_limits(2):
        BINARY.estimator().fit(*draw(9000, 4, 2))
        assert (seen, blas_threads()) == ({1}, {2})
