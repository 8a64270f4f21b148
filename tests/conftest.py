import gc
import sys

import pytest

from skbr import datasets
from tests.subsets import thin

# A worker that runs out of tests takes some from the end of another's queue. These files go first,
# so that one worker starts the only Dask cluster, and no long test is left to run alone.
FIRST = {"test_dask.py", "test_examples.py"}


def pytest_collection_modifyitems(items):
    items[:] = sorted(thin(items), key=lambda item: item.path.name not in FIRST)


def pytest_collection_finish():
    """Spare the garbage collector from searching the modules and the tests again and again."""
    gc.freeze()


@pytest.fixture
def wine():
    return datasets.load_wine_bitterness(return_X_y=True, as_frame=True)


@pytest.fixture
def merged_wine(wine):
    """The ratings 2 to 4 as one level, for which even the parallel ML fit is infinite."""
    X, y = wine
    return X, y.replace({3: 2, 4: 2})


@pytest.fixture
def endometrial():
    return datasets.load_endometrial(return_X_y=True, as_frame=True)


@pytest.fixture
def alligators():
    return datasets.load_alligators(return_X_y=True, as_frame=True)


@pytest.fixture(scope="session")
def quick_workers():
    """Spare Dask's workers the time of their statistical profiler."""
    import dask

    with dask.config.set({"distributed.worker.profile.enabled": False}):
        yield


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
