"""An answer does not depend on the order of the rows, the words in names, or the container."""

import sys
import tracemalloc
from datetime import date, datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import expit
from sklearn.compose import make_column_transformer
from sklearn.impute import KNNImputer, SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, MinMaxScaler, OneHotEncoder

from skbr import BiasReducedLogisticRegression as Logistic
from skbr import _progress, inference
from skbr.exceptions import SeparationWarning
from skbr.preprocessing import FormulaTransformer


def from_cells(cells, columns):
    """Expand {values: (events, rows)} into rows, with the events first in each cell."""
    rows = [(*key, at < events) for key, (events, n) in cells.items() for at in range(n)]
    frame = pd.DataFrame(rows, columns=[*columns, "y"])
    return frame[columns], frame["y"].astype(int)


def fit(formula, X, y, method="mean"):
    return make_pipeline(FormulaTransformer(formula), Logistic(method)).fit(X, y)


def draw(n=150, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, 3)), columns=["a", "b", "c"])
    X["b"] += X["a"]
    return X, (rng.random(n) < expit(X["a"] - X["b"] / 2)).astype(int)


@pytest.mark.parametrize("shift", [0, 1, 45, 85])
def test_an_interaction_is_found_in_any_order_of_the_rows(shift):
    cells = {("M", "b"): (30, 40), ("M", "a"): (10, 40), ("F", "b"): (5, 20), ("F", "a"): (15, 20)}
    X, y = (part.iloc[np.roll(range(120), -shift)] for part in from_cells(cells, ["sex", "trt"]))
    if shift == 0:  # The first, the middle and the last row are all men's.
        X, y = (part.iloc[np.r_[:79, 80:120, 79]] for part in (X, y))
    model = fit("trt * sex", X, y)
    with pytest.raises(ValueError, match="depends on 'sex'"):
        inference.compare_odds(model, X, y, "trt")
    found = inference.compare_odds(model, X, y, "trt", by="sex", intervals="wald")["estimate"]
    assert_allclose(found, [(5.5 / 15.5) ** 2, (30.5 / 10.5) ** 2])


def test_an_interaction_that_a_later_step_shifts_is_no_crude_feature():
    X, y = draw()
    X["g"] = np.where(np.arange(150) < 140, np.resize(["u", "u", "w"], 150), "v")
    steps = FormulaTransformer("a * C(g, contr.sum)"), MinMaxScaler()
    model = make_pipeline(*steps, Logistic()).fit(X, y)
    table = inference.regression_table(model, X, y, crude=True, intervals="wald").table
    assert_array_equal(table["crude_estimate"].notna(), [0, 1, 1, 1, 0, 0])


@pytest.mark.parametrize("shift", [0, 1, 75])
def test_an_imputer_is_no_interaction(shift):
    X, y = draw()
    X.loc[[0, 30], "a"], X.loc[[1, 149], "b"] = np.nan, np.nan
    X, y = (part.iloc[np.roll(range(150), -shift)] for part in (X, y))
    model = make_pipeline(KNNImputer(), Logistic()).fit(X, y)
    result = inference.regression_table(model, X, y, intervals="wald")
    assert list(result.to_frame().index) == ["a", "b", "c", "Intercept (odds)"]
    assert "Note" not in str(result)
    found = inference.compare_odds(model, X, y, "a", intervals="wald")["estimate"]
    assert_allclose(found, np.exp(model[-1].coef_[0, 0]))


def labels_of(model, X, y, **options):
    return inference.regression_table(model, X, y, intervals="wald", **options).to_frame()


@pytest.mark.parametrize("imputer", [SimpleImputer, KNNImputer])
def test_an_interaction_with_a_missing_value_is_found(imputer):
    X, y = draw()
    X = X.assign(a=X["a"].mask(X.index % 3 == 1), b=X["b"] > 0).astype(float)
    filler = imputer(add_indicator=True).set_output(transform="pandas")
    formula = FormulaTransformer("b * missingindicator_a + a")
    model = make_pipeline(filler, formula, Logistic()).fit(X, y)
    result = inference.regression_table(model, X, y, crude=True, intervals="wald")
    assert "b, where a is not missing" in result.to_frame().index
    assert np.isnan(result.table.loc["b:missingindicator_a", "crude_estimate"])
    with pytest.raises(ValueError, match="depends on 'a'"):
        inference.compare_odds(model, X, y, "b")
    found = inference.compare_odds(model, X, y, "b", by={"a": [0]}, intervals="wald")["estimate"]
    assert_allclose(found, result.table.loc["b", "estimate"])


@pytest.mark.parametrize("formula", ["n + I(n == 61)", "n + I(n == 61):b", "I(n * (n != 61))"])
def test_a_number_is_no_line_if_one_value_departs_from_it(formula):
    X, y = draw()
    X["n"] = np.where(X.index % 10 == 5, 61, X.index % 75)
    with pytest.raises(ValueError, match="the effect of one unit varies"):
        inference.compare_odds(fit(formula, X, y), X, y, "n")


def test_a_threshold_on_two_columns_has_no_bins():
    X, y = draw()
    assert labels_of(fit("I(a > 2 * c)", X, y), X, y).index[0].endswith("(as coded)")


def test_counts_within_a_subgroup_that_a_number_marks():
    X, y = from_cells(
        {("no", 0): (4, 10), ("yes", 0): (7, 12), ("no", 1): (9, 20), ("yes", 1): (5, 16)},
        ["s", "z"],
    )
    counts = labels_of(fit("s * z", X, y), X, y, counts=True)["Events/rows"]
    assert list(counts.items())[:3] == [
        ("s, where z is 0", ""),
        ("  no", "4/10"),
        ("  yes", "7/12"),
    ]


def test_the_odds_of_an_empty_reference_cell_are_not_printed():
    cells = [(g, s) for g in "abc" for s in ("no", "yes")][1:]
    X, y = from_cells({cell: (3 + at, 12) for at, cell in enumerate(cells)}, ["g", "s"])
    assert labels_of(fit("g * s", X, y), X, y).loc["Intercept (odds)"].iloc[0] == "not estimable"


def test_made_up_names_are_not_those_of_other_columns():
    X, y = draw()
    X = X.abs().set_axis(["x0", "x1", "x2"], axis=1)
    root = make_column_transformer((FunctionTransformer(np.sqrt), ["x2"]), remainder="passthrough")
    model = make_pipeline(root, Logistic()).fit(X, y)
    expected = Logistic().fit(X.assign(x2=np.sqrt(X["x2"])), y).summary().table
    found = inference.summary(model).table
    assert list(found.index) == ["(Intercept)", "x2 (feature 0)", "x0", "x1"]
    assert_allclose(found.iloc[[0, 2, 3, 1]], expected, atol=1e-7)
    assert inference.wald_test(model, "x2").p_value == pytest.approx(expected["p_value"]["x2"])


@pytest.mark.parametrize("intervals", ["wald", "profile"])
def test_an_infinite_ratio_has_its_sign_against_every_level(intervals):
    X, y = from_cells({("A",): (8, 20), ("B",): (12, 20), ("C",): (20, 20)}, ["g"])
    with pytest.warns(SeparationWarning):
        model = fit("g", X, y, "none")
    found = inference.compare_odds(model, X, y, "g", "pairs", intervals=intervals)["estimate"]
    assert_allclose(found, [2.25, np.inf, np.inf], rtol=1e-6)


@pytest.mark.parametrize("formula", ["a + age + C(stratum)", "a + C(stratum) + age"])
def test_a_column_that_is_constant_in_each_stratum_gets_no_interval(formula):
    X, y = draw()
    X = X.assign(stratum=np.arange(150) % 5, age=np.resize([20, 35, 27, 41, 30], 150))
    model = fit(formula, X, y)
    cells = inference.regression_table(model, X, y, intervals="wald").to_frame()
    (age,) = [row for label, row in cells.iterrows() if label.startswith("age")]
    assert age.iloc[0] in {"aliased", "not estimable"}
    assert list(age.iloc[1:]) == ["", ""]
    assert all(cells.loc["a"])


def test_none_and_nan_are_counted_as_the_encoder_sees_them():
    cells = {("a",): (10, 30), ("none",): (4, 20), ("nan",): (9, 12)}
    X, y = from_cells(cells, ["g"])
    values = [{"none": None, "nan": np.nan}.get(value, value) for value in X["g"]]
    X = pd.DataFrame({"g": pd.Series(values, dtype=object)})
    model = make_pipeline(OneHotEncoder(drop="first"), Logistic("none")).fit(X, y)
    found = inference.regression_table(model, X, y, counts=True, intervals="wald").to_frame()
    assert list(found.loc["  missing (None)"])[:2] == ["4/20", "0.500"]
    assert list(found.loc["  missing (NaN)"])[:2] == ["9/12", "6.00"]


def test_columns_that_are_numbered_get_the_test_of_a_line():
    X, y = draw()
    frame, array = pd.DataFrame(X.to_numpy()), X.to_numpy()
    found, expected = (
        inference.term_tests(fit("ns(x0, 3)", each, y), each, y, test="wald", nonlinear=True)
        for each in (frame, array)
    )
    assert len(found) == 2
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize("dtype", [pl.Datetime("ns"), pl.Datetime("us", "UTC"), pl.Date])
@pytest.mark.parametrize(
    "convert", [str, lambda day: np.datetime64(day, "ns"), pd.Timestamp, date.fromisoformat]
)
def test_dates_in_polars(dtype, convert):
    days, y = np.arange(150) * 3, draw()[1]
    times = [datetime.fromordinal(date(2020, 1, 1).toordinal() + day) for day in days.tolist()]
    X = pl.DataFrame({"when": times}).cast(dtype)

    def count_days(table):
        return table["when"].cast(pl.Date).cast(pl.Float64).to_numpy()[:, None]

    model = make_pipeline(FunctionTransformer(count_days), Logistic()).fit(X, y)
    levels = [convert(day) for day in ("2020-02-01", "2020-12-01")]
    found = inference.compare_odds(model, X, y, "when", levels, intervals="wald")["estimate"]
    assert_allclose(found, np.exp(304 * Logistic().fit(days[:, None], y).coef_[0, 0]), rtol=1e-6)


@pytest.mark.parametrize("container", [pd.DataFrame, pl.DataFrame, lambda d: d["x0"][:, None]])
def test_float32_levels_can_be_typed(container):
    X, y = from_cells({(0.1,): (5, 20), (0.2,): (10, 20), (0.3,): (9, 20)}, ["x0"])
    X = container({"x0": X["x0"].to_numpy(np.float32)})
    model, column = fit("C(x0)", X, y, "none"), 0
    assert_allclose(inference.compare_odds(model, X, y, column, [0.1, 0.2])["estimate"], 3, 1e-6)
    found = inference.compare_probabilities(model, X, column, [0.1, 0.2])["estimate"]
    assert_allclose(found, [-0.25, 0.25], rtol=1e-6)


@pytest.mark.parametrize(
    "convert",
    [
        sparse.dok_array,
        sparse.lil_matrix,
        lambda X: X.astype(">f8"),
        lambda X: pd.DataFrame(X.astype(">f8")),
    ],
)
def test_rare_containers(convert):
    X, y = draw()
    X = X.to_numpy()
    model = Logistic().fit(X, y)
    found = inference.compare_odds(model, convert(X), y, 0, intervals="wald")["estimate"]
    assert_allclose(found, np.exp(model.coef_[0, 0]))
    found = inference.term_tests(model, convert(X), y, test="wald", nonlinear=True)["p_value"]
    assert_allclose(found, model.summary().table["p_value"][1:])


def test_subgroups_without_an_interaction_are_warned_of():
    X, y = draw()
    X["sex"] = np.resize(["F", "M"], 150)
    with pytest.warns(UserWarning, match="no interaction of 'a' with 'sex'"):
        inference.compare_odds(fit("a + sex", X, y), X, y, "a", by="sex", intervals="wald")


def test_events_that_the_adjustment_supplies_are_warned_of():
    X, y, weights = np.array([[1], [1], [0], [0]]), [1, 0, 1, 0], [0, 10, 0, 1000]
    model = Logistic().fit(X, y, weights)
    with pytest.warns(UserWarning, match="supplies much.*flac"):
        inference.compare_probabilities(model, X, 0, measure="ratio", sample_weight=weights)

    rng = np.random.default_rng(0)
    X = pd.DataFrame({"trial": np.arange(9600) % 48, "treated": np.arange(9600) // 4800})
    y = rng.random(9600) < 0.006
    model = fit("treated + C(trial)", X, y)
    assert model.predict_proba(X)[:, 1].sum() > 1.3 * y.sum()
    with pytest.warns(UserWarning, match="supplies much.*flac"):
        inference.compare_probabilities(model, X, "treated")
    model.set_params(biasreducedlogisticregression__probability_correction="flac").fit(X, y)
    inference.compare_probabilities(model, X, "treated")


@pytest.mark.filterwarnings("ignore:There are too few rows")
def test_all_pairs_take_memory_in_proportion_to_the_result():
    levels = np.arange(600) % 100
    X, y = pd.DataFrame({"g": levels.astype(str)}), np.arange(600) // 100 <= levels % 4
    model = make_pipeline(OneHotEncoder(drop="first"), Logistic()).fit(X, y)
    tracemalloc.start()
    found = inference.compare_odds(model, X, y, "g", "pairs", intervals="wald")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.loc[("3", "0"), "estimate"] == pytest.approx((4.5 / 2.5) / (1.5 / 5.5))
    assert peak < 3 * 8 * len(found) * 100


@pytest.mark.parametrize("is_terminal", [False, True])
def test_long_profiles_show_progress_on_a_terminal(is_terminal, monkeypatch, capsys):
    X, y = draw()
    model = Logistic().fit(X, y)
    monkeypatch.setattr(_progress, "_PATIENCE", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: is_terminal)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    inference.regression_table(model, X, y)
    shown = capsys.readouterr().err
    assert ("profile intervals: 4 of 4" in shown) == ('intervals="wald"' in shown) == is_terminal
