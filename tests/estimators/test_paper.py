"""The figures in Kosmidis's paper, and six-digit values from brglm2 or the literal formulas."""

from contextlib import nullcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import gammaln

from skbr import AdjacentCategoriesClassifier, inference
from skbr.exceptions import SeparationWarning

inf, nan = np.inf, np.nan


def numbers(text):
    return np.array(text.split(), dtype=float)


@pytest.mark.parametrize(
    ("method", "parallel", "expected"),
    [
        ("mean", False, "-0.764282 0.620400 2.726936 1.531457 -1.652676 -1.117450 -1.747222 "
         "-1.264826 -0.816067 -0.795597 -1.375831 0.071041"),
        ("median", False, "-0.802160 0.646979 2.848786 2.282719 -2.620342 -1.149522 -1.837612 "
         "-2.117526 -0.968413 -0.821628 -1.434694 0.047091"),
        ("none", True, "-0.989905 0.890106 2.515837 2.785044 -1.688484 -0.964854"),
        ("mean", True, "-0.913815 0.834671 2.340581 2.560748 -1.564915 -0.900717"),
        ("median", True, "-0.958888 0.845824 2.384330 2.613232 -1.609770 -0.923472"),
        ("mean", ["temperature"], "-0.900436 0.847427 2.650239 1.869629 -1.596669 -0.739543 "
         "-0.915884 -1.342147 0.079710"),
    ],
)  # fmt: skip
def test_wine_estimates(wine, method, parallel, expected):
    model = AdjacentCategoriesClassifier(method, parallel=parallel).fit(*wine)
    assert model.converged_
    assert_allclose(model.params_, numbers(expected), atol=6e-7, rtol=0)


@pytest.mark.parametrize(
    ("method", "parallel", "expected"),
    [
        ("mean", False, "0.59 0.52 0.99 1.83 1.60 0.66 0.87 1.68 1.08 0.64 0.81 1.03"),
        ("none", False, "0.59 0.52 1.05 nan nan 0.66 0.92 nan 1.21 0.64 0.83 1.08"),
        ("none", True, "0.41 0.32"),
        ("median", True, "0.39 0.31"),
        ("mean", True, "0.38 0.31"),
    ],
)
def test_wine_standard_errors(wine, method, parallel, expected):
    with pytest.warns(SeparationWarning) if "nan" in expected else nullcontext():
        model = AdjacentCategoriesClassifier(method, parallel=parallel).fit(*wine)
    expected = numbers(expected)
    assert_array_equal(model.summary().table["std_error"].round(2)[-len(expected) :], expected)


def test_infinite_wine_estimates(wine):
    with pytest.warns(SeparationWarning):
        model = AdjacentCategoriesClassifier("none", parallel=False).fit(*wine)
    expected = numbers("-0.83 0.67 3.08 inf -inf -1.21 -1.98 -inf -1.10 -0.87 -1.54 0.04")
    assert_array_equal(model.summary().table["estimate"].round(2), expected)
    # The paper's log-likelihood includes the multinomial coefficients.
    cells = wine[0].assign(rating=wine[1]).value_counts()
    coefficients = 4 * gammaln(19) - gammaln(cells + 1).sum()
    assert model.log_likelihood_ + coefficients == pytest.approx(-15.29, abs=0.005)


def test_proportional_odds(wine):
    model = AdjacentCategoriesClassifier(parallel=False).fit(*wine)
    table = inference.proportional_odds_test(model)
    assert table.index.to_list() == ["temperature", "contact", "all"]
    assert table["df"].to_list() == [3, 3, 6]
    assert table.loc["all", "statistic"] == pytest.approx(1.067051, abs=1e-6)


def test_merged_ratings(merged_wine):
    model = AdjacentCategoriesClassifier().fit(*merged_wine)
    assert_allclose(model.params_, [-1.247293, 5.330699, -3.290635, -1.180734], atol=1e-6)
    directions = inference.detect_separation(model, *merged_wine).directions
    assert_array_equal(directions, [0, inf, -inf, 0])


def test_ordinal_superiority(merged_wine):
    model = AdjacentCategoriesClassifier().fit(*merged_wine)
    cold_and_warm = merged_wine[0].iloc[[0, -1]]
    plug_in = inference.ordinal_superiority(model, cold_and_warm, "contact", correct=False)
    assert_allclose(plug_in["estimate"], [0.575044, 0.593683], atol=1e-6)
    expected = [[0.572285, 0.042659, 0.487403, 0.653116], [0.594111, 0.051196, 0.491221, 0.689353]]
    assert_allclose(
        inference.ordinal_superiority(model, cold_and_warm, "contact"), expected, atol=1e-6
    )
