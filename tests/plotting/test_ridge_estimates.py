"""The plots of a ridge fit's estimates have no bars or bands, and say why."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression

from skbr import BiasReducedLogisticRegression, inference
from skbr.plotting import ForestDisplay, OddsCurveDisplay

pytest.importorskip("matplotlib").use("Agg")
SHRUNK = "shrunk by a ridge, no confidence intervals"


@pytest.fixture
def fitted():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(80, 2))
    y = X @ [1, -1] + rng.logistic(size=80) > 0
    slopes = LogisticRegression(C=0.5, tol=1e-10).fit(X, y).coef_[0]
    return BiasReducedLogisticRegression("none", alpha=2).fit(X, y), X, y, slopes


def points(ax):
    return np.concatenate([line.get_xdata() for line in ax.lines if line.get_marker() == "o"])


def test_forests_of_every_table(fitted):
    model, X, y, slopes = fitted
    for table, expected in [
        (inference.regression_table(model, X, y), np.exp(slopes)),
        (inference.odds_ratios(model), np.exp(slopes)),
        (inference.compare_odds(model, X, y, 1), np.exp(slopes[1:])),
        (inference.compare_probabilities(model, X, 0, [0, 1]), None),
        (inference.marginal_effects(model, X), None),
    ]:
        ax = ForestDisplay(table).plot(show_values=True).ax_
        ax.figure.canvas.draw()
        assert ax.get_xlabel().count(SHRUNK) == 1
        assert "limits" not in ax.get_xlabel()
        assert not {"Limits", "not determined"} & {text.get_text() for text in ax.texts}
        values = table["estimate"] if expected is None else expected
        assert_allclose(np.sort(points(ax)), np.sort(values), rtol=1e-4)


def test_a_forest_of_a_ridge_beside_another_fit(fitted):
    model, X, y, slopes = fitted
    fits = {"ridge": model, "mean": BiasReducedLogisticRegression().fit(X, y)}
    ax = ForestDisplay.from_estimator(fits).ax_
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels == [f"ridge ({SHRUNK})", "mean (95% Wald)"]
    assert_allclose(points(ax)[:2], slopes, rtol=1e-4)


def test_an_odds_curve(fitted):
    model, X, y, slopes = fitted
    ax = OddsCurveDisplay.from_estimator(model, X, y, 0, reference=0).ax_
    ax.figure.canvas.draw()
    grid, ratios = ax.lines[-1].get_data()
    assert_allclose(ratios, np.exp(slopes[0] * np.asarray(grid)), rtol=1e-4)
    assert SHRUNK in ax.get_ylabel()
    assert "limits" not in ax.get_ylabel()
