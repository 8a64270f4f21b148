"""The forms of the candidates, memory, workers and progress."""

import tracemalloc

import dask.array as da
import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from distributed import Client, LocalCluster
from pandas.testing import assert_frame_equal
from scipy import sparse

from skbr import BiasReducedLogisticRegression
from skbr.inference import _scan, scan_features, scan_outcomes

MEAN = BiasReducedLogisticRegression()
rng = np.random.default_rng(0)
COVARIATES, Y = rng.normal(size=(300, 2)), rng.integers(2, size=300)
VARIANTS = rng.binomial(2, np.linspace(0.002, 0.3, 9), (300, 9)).astype(np.int8)
HOLES = rng.random(VARIANTS.shape) < 0.02
FLOATS = np.where(HOLES, np.nan, VARIANTS)


def scan(candidates, covariates=COVARIATES, **options):
    return scan_features(MEAN, candidates, Y, covariates=covariates, **options)


@pytest.mark.parametrize(
    "candidates",
    [
        FLOATS.tolist(),
        FLOATS.astype(np.float32),
        np.ma.masked_equal(np.where(HOLES, np.int8(-9), VARIANTS), -9),
        pd.DataFrame(FLOATS).astype("Int8"),
        pd.DataFrame(FLOATS).astype(pd.SparseDtype(float, 0)),
        pl.DataFrame(FLOATS).fill_nan(None),
        pa.Table.from_pandas(pd.DataFrame(FLOATS).add_prefix("v")),
        sparse.csc_array(FLOATS),
        sparse.csr_matrix(FLOATS),
        sparse.coo_array(FLOATS),
    ],
    ids=lambda candidates: type(candidates).__name__,
)
def test_the_form_of_the_candidates_does_not_matter(candidates):
    found = scan(candidates)
    assert_frame_equal(found.reset_index(drop=True), scan(FLOATS))
    assert found["n_rows"].tolist() == (~HOLES).sum(axis=0).tolist()
    names = getattr(candidates, "column_names", getattr(candidates, "columns", range(9)))
    assert list(found.index) == list(names)


@pytest.mark.parametrize("convert", [sparse.csc_array, pl.DataFrame])
def test_the_form_of_the_covariates_does_not_matter(convert):
    assert_frame_equal(scan(FLOATS, convert(COVARIATES)), scan(FLOATS), atol=1e-6)


def test_tables_that_cannot_be_read_by_columns():
    with pytest.raises(TypeError, match="tocsc"):
        scan(sparse.lil_array(VARIANTS))
    with pytest.raises(TypeError, match="Compute it"):
        scan(da.from_array(VARIANTS))


def test_no_candidates():
    assert scan(VARIANTS[:, :0]).shape == (0, 9)


@pytest.mark.parametrize("form", ["array", "memmap", "frame", "sparse"])
def test_the_candidates_are_never_copied_as_a_whole(form, tmp_path, monkeypatch):
    monkeypatch.setattr(_scan, "_MOST_COLUMNS", 5)
    n_rows, n_columns = 10_000, 400
    table = np.ones((n_rows, n_columns), dtype=np.int8)
    table[::3, -1] = 2
    np.save(tmp_path / "table.npy", table)
    candidates = {
        "array": lambda: table,
        "memmap": lambda: np.load(tmp_path / "table.npy", mmap_mode="r"),
        "frame": lambda: pd.DataFrame(table),
        "sparse": lambda: sparse.csr_array(table),
    }[form]()
    tracemalloc.start()
    result = scan_features(MEAN, candidates, np.arange(n_rows) % 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result["p_value"].notna().tolist() == [False] * (n_columns - 1) + [True]
    assert peak < table.nbytes


def both_scans(**options):
    outcomes = scan_outcomes(MEAN, COVARIATES, FLOATS[:, :3] > 0, 0, **options)
    return pd.concat([scan(FLOATS, **options), outcomes])


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_workers_change_nothing(backend):
    with joblib.parallel_config(backend):
        found = both_scans(n_jobs=2)
    assert_frame_equal(found, both_scans(), rtol=1e-12)


def test_a_dask_cluster_changes_nothing():
    options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with (
        LocalCluster(host="127.0.0.1", protocol="tcp", processes=False, **options) as cluster,
        Client(cluster) as client,
        joblib.parallel_config("dask"),
    ):
        found = both_scans(n_jobs=-1)
        assert client.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1] > 0
    assert_frame_equal(found, both_scans(), rtol=1e-12)


def test_progress(capsys, monkeypatch):
    monkeypatch.setattr(_scan, "_MOST_COLUMNS", 1)
    scan_features(BiasReducedLogisticRegression(verbose=1), VARIANTS, Y)
    assert not capsys.readouterr().out
    scan(VARIANTS, verbose=1)
    assert capsys.readouterr().out.splitlines() == [
        f"[skbr] scan: {done} of 9 columns" for done in (4, 8, 9)
    ]
