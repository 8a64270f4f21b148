import sys

import pytest

from skbr import datasets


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


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
