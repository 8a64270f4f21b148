"""Ordinal superiority."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import softmax
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    OneHotEncoder,
    PolynomialFeatures,
    StandardScaler,
)

from skbr import (
    AdjacentCategoriesClassifier,
    BiasReducedLogisticRegression,
    CumulativeLinkClassifier,
    inference,
)
from skbr.datasets import from_counts
from tests.reference import (
    BINARY,
    NON_PARALLEL,
    PARALLEL,
    PARTIAL,
    delta_errors,
    differentiate,
)

pytestmark = pytest.mark.usefixtures("several_blocks")


@pytest.mark.parametrize("kind", [BINARY, PARALLEL, NON_PARALLEL, PARTIAL], ids=str)
@pytest.mark.parametrize("average", [False, True])
def test_superiority_against_numerical_derivatives(kind, average):
    X, y = kind.draw(0)
    X[:, 0] = X[:, 0] > 0
    weights, offset = np.arange(80) % 3, np.cos(np.arange(80))
    model = kind.estimator().fit(X, y, offset=offset)
    groups = [
        kind.likelihood(np.column_stack([np.full(80, g), X[:, 1]]), y, 1, offset) for g in (0, 1)
    ]

    def gamma(theta):
        p0, p1 = (softmax(group.z @ theta + group.offset, axis=1) for group in groups)
        each = np.sum(p1 * (p0.cumsum(axis=1) - p0 / 2), axis=1)
        return np.average(each, weights=weights, keepdims=True) if average else each

    hessians = differentiate(lambda theta: differentiate(gamma, theta), model.params_)
    expected = gamma(model.params_) - np.einsum("nst,st->n", hessians, model.covariance_) / 2
    options = {"average": average, "sample_weight": weights, "offset": offset}
    table = inference.ordinal_superiority(model, X, 0, **options)
    assert_allclose(table["estimate"], expected, atol=1e-7)
    assert_allclose(table["std_error"], delta_errors(gamma, model), atol=1e-7)
    reverse = inference.ordinal_superiority(
        model, sparse.csc_array(X), -2, (1, 0), "delta", **options
    )
    assert_allclose(
        reverse[["estimate", "upper", "lower"]], 1 - 2 * table.drop(columns="std_error")
    )
    assert_allclose(reverse["std_error"], 2 * table["std_error"])


@pytest.mark.parametrize(
    "convert", [lambda X: X, lambda X: X.astype({"arm": "category"}), pl.from_pandas]
)
def test_superiority_of_a_text_column_with_interactions(convert):
    X, codes = PARALLEL.draw(0, n=120)
    frame = pd.DataFrame({"age": X[:, 1], "arm": np.where(X[:, 0] > 0, "treated", "control")})
    levels = ["none", "mild", "bad", "dire"]
    pipeline = make_pipeline(
        make_column_transformer((OneHotEncoder(), ["arm"]), (StandardScaler(), ["age"])),
        PolynomialFeatures(interaction_only=True),
        AdjacentCategoriesClassifier(categories=levels),
    ).fit(convert(frame), np.array(levels)[codes])
    table = inference.ordinal_superiority(pipeline, convert(frame), "arm")

    def design(arm):
        return np.column_stack([arm * np.ones(120), X[:, 1], arm * X[:, 1]])

    plain = PARALLEL.estimator().fit(design(X[:, 0] > 0), codes)

    def gamma(theta):
        p0, p1 = (softmax(PARALLEL.design(design(arm)) @ theta, axis=1) for arm in (0, 1))
        return np.sum(p1 * (p0.cumsum(axis=1) - p0 / 2), axis=1)

    expected = inference.transformed_estimate(plain, gamma)
    assert_allclose(table.iloc[:, :2], expected.iloc[:, :2], atol=1e-7)


def test_superiority_stays_in_range():
    X = np.column_stack([np.arange(12) // 6, np.arange(12) % 3])
    model = AdjacentCategoriesClassifier().fit(X, [0, 0, 0, 0, 1, 0, 2, 2, 1, 2, 2, 2])
    grid = np.column_stack([np.zeros(81), np.linspace(-40, 40, 81)])
    with pytest.warns(UserWarning, match="logit scale"):
        table = inference.ordinal_superiority(model, grid, 0, levels=(0, 2))
    assert ((table >= 0) & (table <= 1))[["estimate", "lower", "upper"]].all(axis=None)
    assert table["estimate"].between(table["lower"], table["upper"]).all()


def test_the_baseline_counts_as_the_lower_of_two_classes():
    X, y, weights = from_counts([[0], [1]], pd.DataFrame({"well": [20, 12], "ill": [2, 10]}))
    model = BiasReducedLogisticRegression(baseline="well").fit(X, y, weights)
    table = inference.ordinal_superiority(model, X, 0, correct=False)
    assert_allclose(table["estimate"], (1 + 10.5 / 23 - 2.5 / 23) / 2)


APART = from_counts([[0], [1]], [[4, 6, 0, 0], [0, 0, 7, 3]])


def test_a_correction_near_the_edge_does_not_blow_up_the_limits():
    model = AdjacentCategoriesClassifier().fit(*APART)
    plain = inference.ordinal_superiority(model, APART[0], 0, correct=False).iloc[0]
    assert_allclose(plain[["estimate", "lower", "upper"]], [0.971, 0.790, 0.997], atol=5e-4)
    corrected = inference.ordinal_superiority(model, APART[0], 0).iloc[0]
    assert 0.5 < corrected["lower"] < plain["estimate"] < corrected["estimate"] < corrected["upper"]


@pytest.mark.parametrize("make", [AdjacentCategoriesClassifier, CumulativeLinkClassifier])
@pytest.mark.parametrize("convert", [lambda X: X, pa.table])
def test_an_ordered_group_is_compared_in_its_order(make, convert):
    X, y = (part.repeat(APART[2].astype(int), axis=0) for part in APART[:2])
    dose = pd.Categorical.from_codes(X[:, 0].astype(int), ["low", "high"], ordered=True)
    frame = pd.DataFrame({"dose": dose})
    model = make_pipeline(OneHotEncoder(drop="first"), make()).fit(frame, y)
    table = inference.ordinal_superiority(model, convert(frame), "dose")
    assert "high vs low" in str(table)
    assert (table["lower"] > 0.5).all()
    assert_allclose(table, inference.ordinal_superiority(make().fit(X, y), X, 0, (0, 1)), rtol=1e-6)
