"""The displays of probabilities and logits, for every model and for encoded columns."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose
from scipy.special import logit, ndtr
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    KBinsDiscretizer,
    OneHotEncoder,
    OrdinalEncoder,
    SplineTransformer,
    StandardScaler,
    TargetEncoder,
)

from skbr import (
    AdjacentCategoriesClassifier,
    BiasReducedLogisticRegression,
    CumulativeLinkClassifier,
)
from skbr.datasets import from_counts
from skbr.plotting import AdjacentLogitsDisplay, ProbabilityDisplay
from skbr.preprocessing import FormulaTransformer

# The commonest site is 1, and the median is 2.
SITES = np.repeat([1, 2, 7], [25, 15, 20])
X = pd.DataFrame({"site": SITES, "age": np.random.default_rng(0).permutation(60) // 2})
y = (np.arange(60) % 3 == 0) ^ (SITES == 2)


def on_site(step):
    return make_column_transformer((step, ["site"]), remainder="passthrough")


def check_points(model, X, ticks, rows, feature="site"):
    display = ProbabilityDisplay.from_estimator(model, X, feature)
    assert [tick.get_text() for tick in display.ax_.get_xticklabels()] == ticks
    assert {line.get_marker() for line in display.ax_.lines} == {"o"}
    assert_allclose(display.table["estimate"], model.predict_proba(rows).ravel())


@pytest.mark.parametrize(
    "step",
    [
        on_site(OneHotEncoder(drop="first")),
        on_site(OneHotEncoder(drop=[2], handle_unknown="ignore")),
        on_site(make_pipeline(OneHotEncoder(handle_unknown="ignore", sparse_output=False), PCA(2))),
        on_site(OrdinalEncoder()),
        on_site(TargetEncoder()),
        FormulaTransformer("C(site) * age"),
    ],
)
def test_codes_that_a_pipeline_encodes(step):
    model = make_pipeline(step, BiasReducedLogisticRegression()).fit(X, y)
    check_points(model, X, ["1", "2", "7"], pd.DataFrame({"site": [1, 2, 7], "age": 14}))
    rows = pd.DataFrame({"site": 1, "age": np.linspace(0, 29, 100)})
    table = ProbabilityDisplay.from_estimator(model, X, "age").table
    assert_allclose(table["estimate"], model.predict_proba(rows).ravel())


@pytest.mark.parametrize("make", [AdjacentCategoriesClassifier, CumulativeLinkClassifier])
def test_codes_in_an_array(make):
    encoder = make_column_transformer((OneHotEncoder(), [0]), remainder="passthrough")
    model = make_pipeline(encoder, make()).fit(X.to_numpy(), np.arange(60) % 3)
    check_points(model, X.to_numpy(), ["1", "2", "7"], np.array([[1, 14], [2, 14], [7, 14]]), 0)


def test_factors_by_their_type():
    model = make_pipeline(FormulaTransformer(), BiasReducedLogisticRegression())
    data = X.astype({"site": pd.CategoricalDtype([7, 1, 2])}).assign(age=14)
    check_points(model.fit(data, y), data, ["7", "1", "2"], data.iloc[[59, 0, 30]])
    data = pl.DataFrame({"site": pl.Series(SITES.astype(str), dtype=pl.Enum(["7", "1", "2"]))})
    check_points(model.fit(data, y), data, ["7", "1", "2"], data[[59, 0, 30]])


@pytest.mark.filterwarnings("ignore::FutureWarning:sklearn")
@pytest.mark.parametrize(
    "step",
    [
        StandardScaler(),
        on_site(SplineTransformer(2, extrapolation="error")),
        on_site(KBinsDiscretizer(6, strategy="uniform")),
        FormulaTransformer("I(site > 2) + I(site == 1) + np.sqrt(site - 1) + age"),
        FormulaTransformer("age"),
    ],
)
def test_measurements_keep_their_curves_and_medians(step):
    data = X.assign(site=np.repeat(range(1, 8), [25, 10, 5, 5, 5, 5, 5]))
    model = make_pipeline(step, BiasReducedLogisticRegression()).fit(data, y)
    grids = {"site": np.linspace(1, 7, 100), "age": np.linspace(0, 29, 100)}
    for name, grid in grids.items():
        line = ProbabilityDisplay.from_estimator(model, data, name).ax_.lines[1]
        rows = pd.DataFrame({"site": 2, "age": 14, name: grid})
        assert_allclose(line.get_xydata().T, [grid, model.predict_proba(rows)[:, 1]])


@pytest.mark.parametrize("feature", ["site", "age"])
def test_a_ridge_is_drawn_without_limits(feature):
    model = make_pipeline(on_site(OneHotEncoder()), CumulativeLinkClassifier(alpha=1))
    display = ProbabilityDisplay.from_estimator(model.fit(X, np.arange(60) % 3), X, feature)
    rows = pd.DataFrame({"site": 1, "age": 14, feature: display.table.index.unique(0).to_list()})
    assert_allclose(display.ax_.lines[2].get_ydata(), model.predict_proba(rows)[:, 2])
    assert display.table[["lower", "upper"]].isna().all(axis=None)
    assert display.ax_.get_ylabel() == "Probability"
    display.figure_.canvas.draw()


def test_many_classes_have_a_colour_each():
    model = AdjacentCategoriesClassifier().fit(X, np.arange(60) % 20)
    display = ProbabilityDisplay.from_estimator(model, pa.table(X), "age")
    assert len({to_hex(line.get_color()) for line in display.ax_.lines}) == 20
    display.figure_.canvas.draw()
    assert display.ax_.get_legend().get_window_extent().y0 >= 0


def test_a_cumulative_model_with_an_empty_middle_level():
    rows, labels, counts = from_counts([[0], [1]], [[5, 4, 0, 3], [2, 3, 0, 6]])
    with pytest.warns(UserWarning, match="No row has the level 2"):
        model = CumulativeLinkClassifier(link="probit").fit(rows, labels, counts)
    below = ndtr(model.intercept_ - np.array([[0], [1]]) * model.coef_[0])
    expected = np.diff(below, prepend=0, append=1)
    table = ProbabilityDisplay.from_estimator(model, rows, 0).table
    assert_allclose(table["estimate"], expected.ravel())
    assert (table.xs(2, level=1)[["lower", "upper"]] == 0).all(axis=None)

    table = AdjacentLogitsDisplay.from_estimator(model, rows, labels, sample_weight=counts).table
    assert table.loc["x0=0"].index.tolist() == ["0 vs 1", "1 vs 3"]
    assert_allclose(table["fitted"], np.log(expected[:, :2] / expected[:, [1, 3]]).ravel())
    assert_allclose(table["empirical"], np.log([5.5 / 4.5, 4.5 / 3.5, 2.5 / 3.5, 3.5 / 6.5]))


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "loglog", "cauchit"])
@pytest.mark.parametrize("baseline", [0, 1])
def test_binary_links(link, baseline):
    # The model is saturated, so maximum likelihood gives the observed shares under any link.
    rows, labels, counts = from_counts([[0], [1]], [[6, 2], [3, 9]])
    model = BiasReducedLogisticRegression("none", link=link, baseline=baseline)
    model.fit(rows, labels, counts)
    table = ProbabilityDisplay.from_estimator(model, rows, 0).table
    assert_allclose(table["estimate"], [0.75, 0.25, 0.25, 0.75], atol=1e-7)
    table = AdjacentLogitsDisplay.from_estimator(model, rows, labels, sample_weight=counts).table
    sign = 1 - 2 * baseline
    assert_allclose(table["fitted"], sign * logit([0.25, 0.75]), atol=1e-6)
    assert_allclose(table["empirical"], sign * np.log([2.5 / 6.5, 9.5 / 3.5]))
