"""Dask data, on a cluster of two processes on the loopback interface.

A pass over the data costs ten times as much on the cluster as in this process. So only the tests
that ask for `client` use it, and the others pickle their tasks and results as a cluster would.
"""

import os
import signal
from contextlib import suppress

import cloudpickle
import dask
import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, wait
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV

from skbr import inference
from skbr._estimators import base
from skbr.exceptions import SeparationWarning
from tests.reference import BINARY, KINDS, MULTINOMIAL, PARALLEL
from tests.subsets import quick_or_all

ON_THE_CLUSTER = quick_or_all([(BINARY, "mean")], [(BINARY, "mean"), (MULTINOMIAL, "median")])


def run_pickled(graph, keys, **options):
    def copy(value):
        return cloudpickle.loads(cloudpickle.dumps(value))

    return copy(dask.get(copy(dict(graph.__dask_graph__())), keys, **options))


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler=run_pickled):
        yield


@pytest.fixture(scope="module")
def cluster_client(quick_workers):
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        silence_logs=50,
    )
    with Client(cluster) as client:
        yield client
    # Dask can wait for ever for a worker to end. Its processes end with this one in any case.
    with suppress(TimeoutError):
        cluster.close(timeout=30)


@pytest.fixture
def client(cluster_client, in_this_thread):
    with dask.config.set(scheduler=cluster_client):
        yield cluster_client


@pytest.mark.parametrize("kind", KINDS, ids=str)
@pytest.mark.parametrize("method", ["mean", "median", "jeffreys", "none"])
@pytest.mark.thinned
def test_the_same_fit_as_in_memory(kind, method, request):
    # The other cases pickle their tasks too, but run them in this thread, which is quicker.
    if (kind, method) in ON_THE_CLUSTER:
        request.getfixturevalue("client")
    X, y = kind.draw(0, n=300)
    # The first partition has no weight, and no two inputs are cut alike.
    weights, offset = np.arange(300) // 100, np.sin(np.arange(300))
    lazy = da.from_array(X, (100, 1)), da.from_array(y, 170), weights, da.from_array(offset, 100)
    options = {"class_weight": "balanced", "jeffreys_power": 1}
    model = kind.estimator(method, **options).fit(*lazy)
    local = kind.estimator(method, **options).fit(X, y, weights, offset)
    assert_allclose(model.params_, local.params_, atol=1e-8)
    assert_allclose(model.covariance_, local.covariance_, atol=1e-8)
    for name in ("predict", "predict_proba", "predict_log_proba", "decision_function"):
        result = getattr(model, name)(lazy[0], lazy[3])
        assert isinstance(result, da.Array)
        assert_allclose(result.compute(), getattr(local, name)(X, offset), atol=1e-7)


def test_data_frames_with_ordered_text_aliasing_and_an_empty_partition(client):
    X, codes = PARALLEL.draw(0, n=300)
    frame = pd.DataFrame({"a": X[:, 0], "b": X[:, 1] > 0, "c": X[:, 1] <= 0, "row": range(300)})
    frame["y"] = pd.Categorical.from_codes(codes, ["none", "mild", "bad", "dire"], ordered=True)
    lazy = dd.from_pandas(frame, npartitions=3).query("row >= 100")
    features, frame = ["a", "b", "c"], frame[100:]
    model = PARALLEL.estimator().set_params(parallel=["a"]).fit(lazy[features], lazy["y"])
    local = PARALLEL.estimator().set_params(parallel=["a"]).fit(frame[features], frame["y"])
    assert str(model.summary()) == str(local.summary())
    assert_array_equal(model.predict(lazy[features]).compute(), local.predict(frame[features]))
    assert model.score(lazy[features], lazy["y"]) == local.score(frame[features], frame["y"])
    with dask.config.set(scheduler=run_pickled):
        found = inference.profile_intervals(model, lazy[features], lazy["y"], "a")
    assert_allclose(found, inference.profile_intervals(local, frame[features], frame["y"], "a"))


def test_separation_and_probability_corrections(endometrial):
    X, y = (dd.from_pandas(part, npartitions=2) for part in endometrial)
    with pytest.warns(SeparationWarning, match=r"\+inf for 'NV'"):
        BINARY.estimator("none").fit(X, y)
    for correction in ("flic", "flac"):
        model = BINARY.estimator(probability_correction=correction)
        assert_allclose(model.fit(X, y).params_, model.fit(*endometrial).params_, atol=1e-8)


def test_bad_data_are_explained():
    X, y = BINARY.draw(0)
    with pytest.raises(ValueError, match="X has 80 rows and y has 79"):
        BINARY.estimator().fit(da.from_array(X, 40), y[1:])
    with pytest.raises(TypeError, match=r"X\.compute"):
        inference.marginal_effects(BINARY.estimator().fit(X, y), da.from_array(X))
    X[70, 1] = np.nan
    with pytest.raises(ValueError, match=r"missing values.*column 1"):
        BINARY.estimator().fit(da.from_array(X, 40), y)


def test_grid_search_on_the_cluster(client, wine):
    search = GridSearchCV(
        PARALLEL.estimator(), {"bias_reduction": ["mean", "median"]}, cv=3, scoring="neg_log_loss"
    )
    local = search.fit(*wine).cv_results_["mean_test_score"]
    with joblib.parallel_config(backend="dask"):
        assert_allclose(
            search.set_params(n_jobs=2).fit(*wine).cv_results_["mean_test_score"], local
        )


def test_a_fit_survives_the_loss_of_a_worker(client, monkeypatch):
    """It is the last test on the cluster, so no other waits for the worker's replacement."""
    X, y = BINARY.draw(0, n=2000)
    lazy = da.from_array(X, (500, 2)).map_blocks(np.copy).persist()
    wait(lazy)
    victim = max(held := client.has_what(), key=lambda worker: len(held[worker]))
    doomed = [client.run(os.getpid)[victim]]

    def kill_a_worker(*progress):
        if doomed:
            os.kill(doomed.pop(), signal.SIGTERM)

    monkeypatch.setattr(base, "print_progress", kill_a_worker)
    model = BINARY.estimator("median", verbose=1).fit(lazy, y)
    assert victim not in client.nthreads()
    assert_allclose(model.params_, BINARY.estimator("median").fit(X, y).params_, atol=1e-8)


@pytest.mark.parametrize("rearrange", [lambda d: d.shuffle("key"), lambda d: d.set_index("key")])
def test_rows_stay_paired_through_a_shuffle(rearrange):
    X, y = BINARY.draw(0, n=4000, signal=2)
    frame = pd.DataFrame(X, columns=["a", "b"]).assign(y=y, weight=1 + y, key=np.arange(4000) % 50)
    local = BINARY.estimator().fit(frame[["a", "b"]], y, 1 + y)
    # On threads, a shuffle goes through the disk and has a new order in every run.
    with dask.config.set({"scheduler": "threads", "dataframe.shuffle.method": "disk"}):
        lazy = rearrange(dd.from_pandas(frame, npartitions=quick_or_all(4, 6)))
        data = lazy[["a", "b"]], lazy["y"], lazy["weight"]
        assert_allclose(BINARY.estimator().fit(*data).params_, local.params_)
        assert local.score(*data) == pytest.approx(local.score(frame[["a", "b"]], y, 1 + y))


def test_an_order_that_only_the_partitions_know():
    X, codes = PARALLEL.draw(0)
    levels = ["none", "mild", "bad", "dire"]
    frame = pd.DataFrame({"a": X[:, 0], "y": pd.Categorical.from_codes(codes, levels, True)})
    lazy = dd.from_pandas(frame, npartitions=2)
    model = PARALLEL.estimator().fit(lazy[["a"]], lazy["y"].cat.as_unknown())
    assert model.categories_.tolist() == levels
