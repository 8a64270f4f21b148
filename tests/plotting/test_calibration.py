"""The calibration plot of ordered levels."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.calibration import calibration_curve

from skbr import AdditiveOrdinalClassifier, BiasReducedLogisticRegression, CumulativeLinkClassifier
from skbr.plotting import OrdinalCalibrationDisplay
from tests import checking_reference as literal

_RNG = np.random.default_rng(0)
X = _RNG.normal(size=(100, 2))
CODES = np.digitize(X[:, 0] + _RNG.logistic(size=100), [-1, 1])


def from_estimator(*arguments, **options):
    return OrdinalCalibrationDisplay.from_estimator(*arguments, ax=Figure().subplots(), **options)


def from_predictions(*arguments, **options):
    return OrdinalCalibrationDisplay.from_predictions(*arguments, ax=Figure().subplots(), **options)


@pytest.mark.parametrize("make", [CumulativeLinkClassifier, AdditiveOrdinalClassifier])
def test_each_level_has_the_curve_of_scikit_learn_and_wilson_intervals(make):
    names = ["_low", "$mid$", "high"]
    y = np.array(names)[CODES]
    model = make(categories=names).fit(X, y)
    display, probabilities = from_estimator(model, X, y, level=0.9), model.predict_proba(X)
    for rank in 1, 2:
        predicted = probabilities[:, np.isin(model.classes_, names[rank:])].sum(axis=1)
        curve = calibration_curve(CODES >= rank, predicted, n_bins=5, strategy="quantile")
        rows = display.table.loc[names[rank]]
        assert_allclose(rows[["observed", "predicted"]].T, curve)
        assert_allclose(display.ax_.lines[rank].get_data(), curve[::-1])
        limits = [literal.wilson(round(20 * share), 20, 0.9) for share in curve[0]]
        assert_allclose(rows[["lower", "upper"]], limits, atol=1e-12)
    assert [text.get_text() for text in display.ax_.get_legend().texts] == [r"\$mid\$", "high"]
    again = from_predictions(y, probabilities, categories=names, level=0.9)
    assert_frame_equal(again.table, display.table)


def test_counts_equal_their_rows_and_other_weights_have_no_scale():
    probabilities = CumulativeLinkClassifier().fit(X, CODES).predict_proba(X)
    counts = np.arange(100) % 4
    rows = np.arange(100).repeat(counts)
    counted = from_predictions(CODES, probabilities, sample_weight=counts).table
    assert_frame_equal(counted, from_predictions(CODES[rows], probabilities[rows]).table)
    shares = from_predictions(CODES, probabilities, sample_weight=np.full(100, 0.01)).table
    assert_allclose(shares.iloc[:, :4], from_predictions(CODES, probabilities).table.iloc[:, :4])


def test_equal_predictions_share_a_bin(wine):
    table = from_estimator(CumulativeLinkClassifier().fit(*wine), *wine, n_bins=10).table
    assert table["weight"].tolist() == [18] * 16


def test_of_many_levels_six_are_drawn():
    y = np.arange(100) % 12
    display = from_predictions(y, np.full((100, 12), 1 / 12))
    assert len(display.table) == 11
    assert len(display.ax_.get_legend().texts) == 6


def test_two_classes_follow_the_baseline():
    y = pd.Series(np.where(CODES > 0, "ill", "well"))
    model = BiasReducedLogisticRegression(baseline="well").fit(X, y)
    table = from_estimator(model, X, y, n_bins=1).table
    assert table.loc[("ill", 0), "observed"] == np.mean(CODES > 0)


def test_refusals():
    model = CumulativeLinkClassifier().fit(X, CODES)
    for message, call in {
        "unordered": lambda: from_estimator(
            BiasReducedLogisticRegression().fit(X, CODES), X, CODES
        ),
        "y contains 3": lambda: from_estimator(model, X, CODES + 1),
        "inconsistent": lambda: from_estimator(model, X, CODES[1:]),
        "n_bins=0": lambda: from_estimator(model, X, CODES, n_bins=0),
        "no row has a weight": lambda: from_estimator(model, X, CODES, sample_weight=0),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()
