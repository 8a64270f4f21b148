"""Fit data on disk that are several times the memory of the Dask workers."""

import tempfile
import time

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

from skbr import BiasReducedLogisticRegression
from tests.benchmarks.tools import duration, heading, row

N_ROWS, N_FEATURES, PARTITION, MEMORY_LIMIT = 20_000_000, 20, 250_000, 600e6


def main():
    rng = da.random.default_rng(0)
    slopes = np.linspace(-0.4, 0.4, N_FEATURES)
    options = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": MEMORY_LIMIT}
    options |= {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(**options) as cluster,
        Client(cluster),
    ):
        da.to_npy_stack(
            f"{folder}/X", rng.normal(size=(N_ROWS, N_FEATURES), chunks=(PARTITION, -1))
        )
        X = da.from_npy_stack(f"{folder}/X", mmap_mode=None)
        y = (X.dot(slopes) > rng.logistic(size=N_ROWS, chunks=PARTITION)).persist()
        start = time.perf_counter()
        model = BiasReducedLogisticRegression().fit(X, y)
        seconds = time.perf_counter() - start
    errors = (model.coef_[0] - slopes) / np.sqrt(model.covariance_.diagonal()[1:])
    assert model.converged_
    assert np.abs(errors).max() < 4
    heading("Data", "Size of X", "Workers' memory limit", "Fit")
    sizes = f"{X.nbytes / 1e9:.1f} GB", f"2 x {MEMORY_LIMIT / 1e9:.1f} GB"
    row(f"binary, {N_ROWS:,} x {N_FEATURES}", *sizes, duration(seconds))
