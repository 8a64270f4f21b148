import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from skbr import AdjacentCategoriesClassifier, BiasReducedLogisticRegression
from skbr.inference import likelihood_ratio_test, scan_outcomes
from skbr.preprocessing import FormulaTransformer
from tests.inference.scan.cases import assert_row, by_hand, draw_scan

MEAN = BiasReducedLogisticRegression()


@pytest.mark.parametrize("seed", [0, 5, 8, 11, 12, 14, 16, 18])
def test_each_row_is_the_single_fit(seed):
    model, candidates, y, covariates, options, is_ratio = draw_scan(seed)
    X, rng = np.column_stack([candidates["strong"], covariates]), np.random.default_rng(seed)
    outcomes = [y, np.where(rng.random(len(y)) < 0.2, np.nan, rng.permutation(y)), 0 * y]
    scan = scan_outcomes(model, X, np.column_stack(outcomes), 0, **options)
    for (_, found), labels in zip(scan.iterrows(), outcomes, strict=True):
        assert_row(found, *by_hand(model, X, labels, "x0", is_ratio, **options))
    assert "only one class" in scan["note"][2]


def test_a_pipeline_is_fitted_to_the_rows_of_each_outcome():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.normal(size=90), "site": rng.choice(list("abc"), 90)})
    y, weights = rng.integers(2, size=90), rng.integers(1, 3, size=90)
    is_kept = (X["site"] != "c").to_numpy()
    outcomes = pd.DataFrame({"all": y, "two sites": pd.Series(y, dtype="Int8").where(is_kept)})
    model = make_pipeline(FormulaTransformer("age + site"), MEAN)
    scan = scan_outcomes(model, X, outcomes, "site", sample_weight=weights)
    for name, rows in {"all": slice(None), "two sites": is_kept}.items():
        routed = {"biasreducedlogisticregression__sample_weight": weights[rows]}
        fit = clone(model).fit(X[rows], y[rows], **routed)
        test = likelihood_ratio_test(fit, X[rows], y[rows], "site", weights[rows])
        assert_allclose(scan.loc[name, "p_value"], test.p_value)
    assert "on 2 df" in scan.loc["all", "note"]
    assert_allclose(scan.loc["two sites", "estimate"], fit[-1].params_[-1])
    assert not hasattr(model[-1], "params_")


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_an_outcome_keeps_the_order_of_its_levels(wine, library):
    X, y = wine
    levels = ["none", "faint", "clear", "strong", "acrid"]
    labels = [None, *(levels[rating - 1] for rating in y[1:])]
    outcomes = pd.DataFrame({"taste": pd.Categorical(labels, levels, ordered=True)})
    if library == "polars":
        outcomes = pl.DataFrame({"taste": pl.Series(labels, dtype=pl.Enum(levels))})
    model = AdjacentCategoriesClassifier()
    row = scan_outcomes(model, X, outcomes, X.columns[1]).loc["taste"]
    assert_allclose(row["estimate"], model.fit(X[1:], y[1:]).params_[-1])
    assert (row["n_rows"], row["note"]) == (len(y) - 1, "")


def test_sparse_features_and_outcomes(endometrial):
    X, y = (part.to_numpy() for part in endometrial)
    outcomes = sparse.csc_array(np.column_stack([y, np.where(X[:, 1] > 30, np.nan, y)]))
    scan = scan_outcomes(MEAN, sparse.coo_array(X), outcomes, "x2")
    for (_, found), labels in zip(scan.iterrows(), outcomes.toarray().T, strict=True):
        assert_row(found, *by_hand(MEAN, X, labels, "x2", True))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"test": "age"}, "'age' is neither"),
        ({"test": 3}, "a position below 3"),
        ({"estimator": BiasReducedLogisticRegression(alpha=1)}, "Use alpha=0"),
        ({"estimator": BiasReducedLogisticRegression(link="log")}, "link='log'"),
        ({"estimator": make_pipeline(MEAN, MEAN)}, "is no transformer"),
        (
            {"estimator": BiasReducedLogisticRegression("median"), "intervals": "profile"},
            "maximises no likelihood",
        ),
        ({"offset": np.full(79, np.nan)}, "offset contains NaN"),
        ({"X": np.ones((5, 1))}, "79 rows and X has 5"),
    ],
)
def test_a_fault_of_every_fit_is_an_error(endometrial, changes, message):
    X, y = endometrial
    arguments = {"estimator": MEAN, "X": X, "outcomes": y, "test": "NV"}
    with pytest.raises((TypeError, ValueError), match=message):
        scan_outcomes(**arguments | changes)


def test_each_estimate_says_which_classes_it_compares():
    x, y = np.arange(40.0)[:, None], np.arange(40) % 3 == 0
    outcomes = pd.DataFrame({"a": 1 * y, "b": 1 * ~y, "c": np.where(y, "case", "control")})
    scan = scan_outcomes(MEAN, x, outcomes, 0)
    assert scan.columns.name.endswith(", 1 vs 0")
    assert scan["note"].to_list() == ["", "", "The estimate is of control vs case."]
    assert scan["estimate"]["c"] == pytest.approx(-scan["estimate"]["a"])


def test_a_guessed_order_of_levels_is_warned_of_once():
    x, y = np.arange(30.0)[:, None], np.array(["low", "medium", "high"] * 10)
    with pytest.warns(UserWarning, match="no declared order") as caught:
        scan = scan_outcomes(AdjacentCategoriesClassifier(), x, np.column_stack([y, y]), 0)
    assert len(caught) == 1
    assert scan["note"].str.contains("'high' < 'low' < 'medium'").all()
