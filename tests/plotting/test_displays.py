import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from skbr import AdjacentCategoriesClassifier, BiasReducedLogisticRegression, inference
from skbr.plotting import AdjacentLogitsDisplay, ForestDisplay, ProbabilityDisplay, ProfileDisplay
from tests.reference import BINARY, PARALLEL

pytestmark = pytest.mark.filterwarnings("ignore::skbr.exceptions.SeparationWarning")


@pytest.fixture(autouse=True)
def draw_and_close():
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


def texts(items):
    return [item.get_text() for item in items]


def points(ax, marker):
    return np.concatenate([line.get_xdata() for line in ax.lines if line.get_marker() == marker])


@pytest.mark.parametrize(
    ("kind", "transform"), [("coefficient", np.asarray), ("odds_ratio", np.exp)]
)
def test_forest_marks_infinite_and_aliased_estimates(endometrial, kind, transform):
    X, y = endometrial
    fits = {
        m: BiasReducedLogisticRegression(m).fit(X.assign(copy=X["PI"]), y)
        for m in ("none", "median")
    }
    with pytest.warns(UserWarning, match="cannot tell the effect of 'PI' from that of 'copy'"):
        ax = ForestDisplay.from_estimator(fits, kind=kind).ax_
    assert texts(ax.get_yticklabels()) == ["NV", "PI", "EH", "copy"]
    assert texts(ax.get_legend().get_texts()) == ["none", "median"]
    assert texts(ax.texts) == ["+\N{INFINITY}", "not determined", "not determined"]
    assert_allclose(
        points(ax, "o"), transform([*fits["none"].coef_[0, 1:3], *fits["median"].coef_[0, :3]])
    )
    assert points(ax, ">").tolist() == [ax.get_xlim()[1]]


def test_forest_of_profile_limits(wine):
    model = AdjacentCategoriesClassifier("none", parallel=False).fit(*wine)
    ax = plt.subplots()[1]
    assert ForestDisplay(inference.profile_intervals(model, *wine)).plot(ax).ax_ is ax
    assert len(points(ax, "<")) == 2
    assert "95% profile" in ax.get_xlabel()


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array, pd.DataFrame, pl.DataFrame])
def test_probabilities_along_a_feature(convert):
    X, y = PARALLEL.draw(0, n=81)
    model = PARALLEL.estimator(categories=[3, 2, 1, 0]).fit(convert(X), y)
    ax = ProbabilityDisplay.from_estimator(model, convert(X), 1).ax_
    grid = np.column_stack(
        [np.full(100, np.median(X[:, 0])), np.linspace(X[:, 1].min(), X[:, 1].max(), 100)]
    )
    assert texts(ax.get_legend().get_texts()) == list("3210")
    assert_allclose(
        [line.get_ydata() for line in ax.lines], model.predict_proba(convert(grid)).T[::-1]
    )


def test_probabilities_of_a_text_column(wine):
    X, y = wine
    X = X.assign(contact=X["contact"].map({0: "no", 1: "yes"}))
    encoder = make_column_transformer((OneHotEncoder(), ["contact"]), remainder="passthrough")
    pipeline = make_pipeline(encoder, AdjacentCategoriesClassifier()).fit(X, y)
    display = ProbabilityDisplay.from_estimator(pipeline, X, "contact")
    assert texts(display.ax_.get_xticklabels()) == ["no", "yes"]
    assert_allclose(display.table["estimate"], pipeline.predict_proba(X.iloc[[0, 18]]).ravel())


def test_adjacent_logits(wine):
    model = AdjacentCategoriesClassifier().fit(*wine)
    table = AdjacentLogitsDisplay.from_estimator(model, *wine).table.loc["temperature=0, contact=0"]
    assert_allclose(table["empirical"], np.log([4.5 / 9.5, 9.5 / 5.5, 5.5 / 0.5, 1]))
    assert_allclose(table["fitted"], model.intercept_)
    X, y = PARALLEL.draw(0)
    model = PARALLEL.estimator().fit(X, y)
    assert (
        len(AdjacentLogitsDisplay.from_estimator(model, X, y, groups=pd.qcut(X[:, 0], 2)).table)
        == 6
    )
    with pytest.raises(ValueError, match=r"80 groups.*qcut"):
        AdjacentLogitsDisplay.from_estimator(model, X, y)
    with pytest.raises(ValueError, match="label that the model knows"):
        AdjacentLogitsDisplay.from_estimator(model, X, y + 1, groups=y)


@pytest.mark.parametrize(("method", "power"), [("mean", 0.5), ("none", 0)])
def test_profile_curve(endometrial, method, power):
    model = BiasReducedLogisticRegression(method).fit(*endometrial)
    curve = ProfileDisplay.from_estimator(model, *endometrial, "NV").table["profile"][::20]
    truth, start = BINARY.likelihood(*endometrial), np.zeros(4)
    expected = [truth.maximum(start, power, [1], value) for value in curve.index]
    assert_allclose(curve, np.array(expected) - truth.maximum(start, power), atol=1e-5)


def test_names_stay_text():
    X, codes = PARALLEL.draw(0)
    levels, frame = ["_a", r"$\bad$", "$5 to $9", "z"], pd.DataFrame(X, columns=[r"$\x$", "_b"])
    y = np.array(levels)[codes]
    model = PARALLEL.estimator(categories=levels).fit(frame, y)
    ForestDisplay.from_estimator({r"$\no$": model})
    AdjacentLogitsDisplay.from_estimator(model, frame, y, groups=y)
    ProfileDisplay.from_estimator(model, frame, y, r"$\x$")
    legend = ProbabilityDisplay.from_estimator(model, frame, r"$\x$").ax_.get_legend()
    assert texts(legend.get_texts()) == ["_a", r"\$\bad\$", r"\$5 to \$9", "z"]


def test_refusals(wine, monkeypatch):
    model = BiasReducedLogisticRegression().fit(*wine)
    with pytest.raises(ValueError, match="Name one parameter"):
        ProfileDisplay.from_estimator(model, *wine, "contact")
    with pytest.raises(ValueError, match="ordinal fit"):
        AdjacentLogitsDisplay.from_estimator(model, *wine)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        ForestDisplay.from_estimator(model)


def test_fits_with_opposite_odds_are_labelled_apart(wine):
    fits = {side: PARALLEL.estimator(odds_of=side).fit(*wine) for side in ("lower", "higher")}
    ax = ForestDisplay.from_estimator(fits, kind="odds_ratio").ax_
    expected = ["lower (odds of lower vs higher)", "higher (odds of higher vs lower)"]
    assert texts(ax.get_legend().get_texts()) == expected
    assert "odds of" not in ax.get_xlabel()


def test_probabilities_at_an_offset():
    X, y = BINARY.draw(0, p=1)
    shifted = BINARY.estimator().fit(X, y, offset=np.full(80, -3))
    assert_allclose(
        ProbabilityDisplay.from_estimator(shifted, X, 0, offset=-3).table,
        ProbabilityDisplay.from_estimator(BINARY.estimator().fit(X, y), X, 0).table,
        atol=1e-7,
    )
    with pytest.warns(UserWarning, match="fitted with an offset"):
        ProbabilityDisplay.from_estimator(shifted, X, 0)
