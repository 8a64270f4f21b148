"""The methods do what they claim, exactly, over every outcome of a small design."""

from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

from skbr.datasets import from_counts
from tests.reference import METHODS, Kind
from tests.subsets import quick_or_all


def outcomes(kind, X, total, theta):
    """Yield every table with `total` observations in each row, and its probability."""
    rows = [row for row in product(range(total + 1), repeat=kind.k) if sum(row) == total]
    chances = [
        stats.multinomial.pmf(rows, total, p) for p in softmax(kind.design(X) @ theta, axis=1)
    ]
    for picks in product(range(len(rows)), repeat=len(X)):
        yield (
            np.array(rows)[list(picks)],
            np.prod([c[i] for c, i in zip(chances, picks, strict=True)]),
        )


def slopes_of(model, X, tables):
    """Fit only one of each four tables that mirror each other, since their slopes do too.

    The values of X must be symmetric about 0.
    """
    slopes = {}
    for table in tables:
        if table.tobytes() not in slopes:
            own = slopes[table.tobytes()] = model.fit(*from_counts(X, table)).coef_[:, 0]
            slopes.setdefault(table[:, ::-1].tobytes(), -own[::-1])
            slopes.setdefault(table[::-1].tobytes(), -own)
            slopes.setdefault(table[::-1, ::-1].tobytes(), own[::-1])
    return np.array([slopes[table.tobytes()] for table in tables])


@pytest.mark.filterwarnings("ignore::skbr.exceptions.SeparationWarning")
@pytest.mark.parametrize(
    ("kind", "X", "total", "theta"),
    [
        (Kind("binary", 2, True), [[-1.1], [-0.4], [0.4], [1.1]], 4, [0.3, 0.8]),
        (
            Kind("non-parallel", 3, False),
            [[-1], [0], [1]],
            quick_or_all(2, 3),
            [0.2, -0.2, 0.5, 0.4],
        ),
    ],
    ids=["binary", "non-parallel"],
)
def test_mean_bias_and_median_bias(kind, X, total, theta):
    tables, chances = zip(*outcomes(kind, X, total, np.array(theta)), strict=True)
    chances = np.array(chances)
    assert chances.sum() == pytest.approx(1)
    mean_bias, median_bias = {}, {}
    for method in METHODS:
        model = kind.estimator(method, categories=range(kind.k))
        # The finite substitutes for infinite estimates understate the bias of maximum likelihood.
        estimates = slopes_of(model, X, tables)
        errors = estimates - theta[kind.k - 1 :]
        mean_bias[method] = np.abs(chances @ errors).mean()
        median_bias[method] = np.abs(chances @ (errors < 0) - 0.5).mean()
    assert mean_bias["mean"] < mean_bias["median"] < mean_bias["none"]
    assert median_bias["median"] < min(median_bias["mean"], median_bias["none"])
