"""Influence, against R's glm and against real refits."""

import json
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from sklearn.pipeline import make_pipeline

from skbr import AdjacentCategoriesClassifier, CumulativeLinkClassifier
from skbr import BiasReducedLogisticRegression as Logistic
from skbr.datasets import from_counts, load_birth_weight
from skbr.inference import influence
from skbr.plotting import InfluenceDisplay
from skbr.preprocessing import FormulaTransformer
from tests.inference.outcome_reference import check_influence
from tests.link_reference import FEW_LINK_KINDS
from tests.reference import BINARY, KINDS, MULTINOMIAL, PARALLEL


def test_rs_glm():
    X, y = load_birth_weight(return_X_y=True, as_frame=True)
    X, y, weights = X.set_axis(X.index + 7), y.to_numpy(), 1 + X["ftv"].to_numpy() % 2
    model = make_pipeline(FormulaTransformer("lwt + smoke + ht"), Logistic("none"))
    model.fit(X, y, biasreducedlogisticregression__sample_weight=weights)
    table = influence(model, X, y, sample_weight=weights)
    theirs = json.loads((Path(__file__).parents[1] / "data" / "diagnostics.json").read_text())
    for name in "leverage", "residual", "cooks_distance":
        assert_allclose(table[name][::12], theirs[name], rtol=1e-5)
    assert table.index.equals(X.index)
    assert table.columns[-1] == "dfbetas[ht[yes]]"


@pytest.mark.thinned
@pytest.mark.parametrize("kind", [*KINDS, *FEW_LINK_KINDS], ids=str)
@pytest.mark.parametrize("method", ["none", "mean", "median", "jeffreys"])
@pytest.mark.usefixtures("several_blocks")
def test_real_refits(kind, method):
    X, y = kind.draw(0, n=300, signal=0.8)
    weights, offset = np.arange(300) % 3, np.cos(np.arange(300)) / 3
    model = kind.estimator(method).fit(X, y, weights, offset)
    table = influence(model, X, y, sample_weight=weights, offset=offset)
    assert table["leverage"].sum() == pytest.approx(len(model.params_))
    assert (table[weights == 0].drop(columns="residual") == 0).all(axis=None)
    for row in [1, 2, *table["cooks_distance"].nlargest(2).index]:
        without = kind.estimator(method).fit(X, y, weights * (table.index != row), offset)
        change = (model.params_ - without.params_) / model.summary().table["std_error"].to_numpy()
        error = np.abs(table.iloc[row, 3:] - change).max() / np.abs(change).max()
        assert error < (0.5 if "cauchit" in kind.name else 0.3)


def test_residuals_follow_the_order_of_the_levels():
    X, y = PARALLEL.draw(0)
    levels = np.array(["none", "mild", "bad", "dire"])
    table = influence(CumulativeLinkClassifier(categories=levels).fit(X, levels[y]), X, levels[y])
    below = np.pad(
        CumulativeLinkClassifier().fit(X, y).predict_proba(X).cumsum(axis=1), [(0, 0), (1, 0)]
    )
    rows = np.arange(len(y))
    assert_allclose(table["residual"], below[rows, y] - (1 - below[rows, y + 1]), atol=1e-8)
    X, y = MULTINOMIAL.draw(0)
    assert influence(Logistic().fit(X, y), X, y)["residual"].isna().all()


def test_a_row_that_alone_fixes_a_parameter_and_an_aliased_one():
    X, y = BINARY.draw(0)
    X = np.column_stack([X, np.arange(80) == 5, X[:, 0]])
    table = influence(Logistic().fit(X, y), X, y)
    assert table["leverage"][5] == pytest.approx(1)
    assert table["cooks_distance"].isna().to_numpy().nonzero()[0].tolist() == [5]
    assert table["dfbetas[x3]"].isna().all()


def test_memory_is_linear_in_the_rows():
    X, y = BINARY.draw(0, n=100_000)
    model = Logistic().fit(X, y)
    tracemalloc.start()
    table = influence(model, X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * table.to_numpy().nbytes


@pytest.mark.parametrize("kind", [BINARY, MULTINOMIAL], ids=str)
def test_the_plot_names_the_row_that_stands_out(kind):
    X, y = kind.draw(0, n=200, signal=2)
    X[7] *= 5 / np.abs(X[7]).max()
    y[7] = kind.estimator().fit(X, y).predict_proba(X[[7]]).argmin()
    X = pd.DataFrame(X, [f"${row}$" for row in range(200)])
    display = InfluenceDisplay.from_estimator(kind.estimator().fit(X, y), X, y)
    assert display.ax_.texts[0].get_text() == r"\$7\$"
    assert_allclose(display.ax_.collections[0].get_offsets()[:, 0], display.table["leverage"])


def separates(X, y):
    """Tell by a linear program whether binary data are separated."""
    signed = np.column_stack([np.ones(len(y)), X]) * (2 * y - 1)[:, None]
    return linprog(-signed.sum(axis=0), -signed, np.zeros(len(y)), bounds=(-1, 1)).fun < -1e-7


@pytest.mark.parametrize("seed", range(6))
def test_rows_without_which_the_data_are_separated(seed):
    rng = np.random.default_rng(seed)
    X, y = np.zeros((2, 1)), np.ones(2)
    while separates(X, y):
        X = np.column_stack([rng.normal(size=(14, 2)), np.arange(14) < 4])
        y = 1 * (2 * X[:, 0] + rng.logistic(size=14) > 0)
    expected = [separates(np.delete(X, row, 0), np.delete(y, row)) for row in range(14)]
    assert influence(Logistic("none").fit(X, y), X, y)["cooks_distance"].isna().tolist() == expected
    assert influence(Logistic().fit(X, y), X, y).notna().all(axis=None)


@pytest.mark.parametrize("make", [CumulativeLinkClassifier, AdjacentCategoriesClassifier, Logistic])
@pytest.mark.parametrize("level", [-1, 9])
def test_the_only_row_of_an_end_level(make, level):
    X, y = PARALLEL.draw(0)
    X[5], y[5] = X.mean(axis=0), level
    table = influence(make("none").fit(X, y), X, y)
    assert np.flatnonzero(table["cooks_distance"].isna()).tolist() == [5]
    assert table.iloc[5, 3:].isna().all()
    assert table["leverage"].notna().all()


def bioassay(events):
    counts = np.column_stack([20 - np.array(events), events])
    X, y, weights = from_counts(np.arange(1, len(events) + 1)[:, None], counts)
    return X, y, {"sample_weight": weights, "groups": np.arange(len(y)) // 2}


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_grouped_counts_match_rs_binomial_glm(link):
    X, y, options = bioassay([2, 5, 9, 14, 13])
    table = influence(Logistic("none", link=link).fit(X, y, **options), X, y, **options)
    theirs = json.loads((Path(__file__).parents[1] / "data" / "outcomes.json").read_text())
    for name, values in theirs["bioassay"][link].items():
        assert_allclose(table[name], values, rtol=1e-5)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.usefixtures("several_blocks")
def test_groups_against_a_literal_step(seed):
    check_influence(seed)


@pytest.mark.parametrize("kind", [BINARY, PARALLEL, FEW_LINK_KINDS[1]], ids=str)
@pytest.mark.parametrize("method", ["mean", "median", "jeffreys"])
def test_groups_against_real_refits(kind, method):
    X, y = kind.draw(0, n=300, signal=0.8)
    groups, model = np.arange(300) % 20, kind.estimator(method).fit(X, y)
    table = influence(model, X, y, groups=groups)
    worst = table["cooks_distance"].idxmax()
    without = kind.estimator(method).fit(X, y, groups != worst)
    change = (model.params_ - without.params_) / np.sqrt(model.covariance_.diagonal())
    assert_allclose(table.iloc[worst, 3:], change, atol=0.3 * np.abs(change).max())


def test_groups_that_alone_fix_a_parameter_or_prevent_separation():
    X, y, options = bioassay([0, 5, 15, 20])
    table = influence(Logistic("none").fit(X, y, **options), X, y, **options)
    assert table["cooks_distance"].isna().tolist() == [False, True, True, False]
    X, y, options = bioassay([5, 15])
    for method in "none", "mean":
        table = influence(Logistic(method).fit(X, y, **options), X, y, **options)
        assert_allclose(table["leverage"], 1)
        assert table["cooks_distance"].isna().all()
    options["groups"] = np.zeros(4)
    assert_allclose(
        influence(Logistic("none").fit(X, y, **options), X, y, **options)["leverage"], 2
    )


def test_the_labels_of_groups_index_the_table_and_the_plot():
    X, y = BINARY.draw(0, n=200, signal=2)
    sites = pd.Series(np.array(list("jihgfedcba"))[np.arange(200) % 10], name="site")
    y = np.where(sites == "c", 1 - y, y)
    model = Logistic().fit(X, y)
    display = InfluenceDisplay.from_estimator(model, X, y, groups=sites)
    pd.testing.assert_index_equal(display.table.index, pd.Index(list("abcdefghij"), name="site"))
    assert display.ax_.texts[0].get_text() == "c"
    pairs = influence(model, X, y, groups=[(site, 1) for site in sites])
    assert_allclose(pairs, display.table)
    with pytest.raises(ValueError, match="one label for each of the 200 rows"):
        influence(model, X, y, groups=sites[1:])
