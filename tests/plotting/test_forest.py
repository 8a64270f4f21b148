"""A forest plot is true to the table that it is given."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from skbr import BiasReducedLogisticRegression as Logistic
from skbr import CumulativeLinkClassifier, inference
from skbr.datasets import load_birth_weight, load_endometrial
from skbr.plotting import ForestDisplay
from skbr.preprocessing import FormulaTransformer

X, y = load_endometrial(return_X_y=True, as_frame=True)
ODDS = "\n(odds of 1 vs 0)"


@pytest.fixture(scope="module")
def model():
    return Logistic().fit(X, y)


@pytest.fixture(scope="module")
def profile(model):
    return inference.profile_intervals(model, X, y, ["NV", "PI", "EH"])


def axis(table, **options):
    """Return the scale, the null line and the label."""
    ax = ForestDisplay(table, **options).plot().ax_
    return ax.get_xscale(), ax.lines[0].get_xdata()[0], ax.get_xlabel()


def marks(ax, marker):
    return np.concatenate([line.get_xydata() for line in ax.lines if line.get_marker() == marker])


def texts(items):
    return [item.get_text() for item in items]


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table,
        # Alone, this row is positive throughout, whether it holds coefficients or ratios.
        lambda table: table.loc[["NV"]].round(2).rename({"NV": "Neovasculation"}),
        lambda table: pd.read_parquet(io.BytesIO(table.sort_values("lower").to_parquet())),
    ],
)
def test_coefficients_and_their_exponentials(profile, change):
    assert axis(change(profile)) == ("linear", 0, "Coefficient, with 95% profile intervals" + ODDS)
    assert axis(change(np.exp(profile))) == (
        "log",
        1,
        "Odds ratio, with 95% profile intervals" + ODDS,
    )


def test_the_correction_is_named(model):
    label = "Odds ratio (ratio-corrected), with 95% Wald intervals" + ODDS
    assert axis(inference.odds_ratios(model)[:1]) == ("log", 1, label)
    assert ForestDisplay.from_estimator(model, kind="odds_ratio").ax_.get_xlabel() == label
    assert "corrected" not in axis(inference.odds_ratios(model, "none"))[2]
    fits = {"mean": model, "median": Logistic("median").fit(X, y)}
    ax = ForestDisplay.from_estimator(fits, kind="odds_ratio").ax_
    assert ax.get_xlabel() == label.replace("(ratio", "(mean: ratio")


def test_the_direction_is_not_claimed_for_thresholds(wine):
    table = inference.summary(CumulativeLinkClassifier().fit(*wine)).table
    assert axis(table)[2].endswith("(slopes: odds of higher vs lower)")
    assert axis(np.exp(table))[2].endswith("(slopes: odds of higher vs lower; intercepts: odds)")


def test_other_links():
    model = Logistic(link="probit").fit(X, y)
    ax = ForestDisplay.from_estimator(model).ax_
    assert_allclose(marks(ax, "o")[:, 0], model.coef_[0])
    assert ax.get_xlabel() == "Coefficient, with 95% Wald intervals\n(probit of 1 vs 0)"
    table = inference.regression_table(model, X, y, intervals="wald").table
    assert axis(table) == ("linear", 0, ax.get_xlabel())
    assert axis(np.exp(table[["estimate", "lower", "upper"]]))[:2] == ("log", 1)
    assert axis(np.exp(inference.summary(model).table))[2].startswith("exp(coefficient)")


def test_a_table_that_lost_its_scale(profile):
    stacked = pd.concat({"a": np.exp(profile), "b": pd.DataFrame(np.exp(profile).to_dict())})
    for table in np.exp(10 * profile), stacked.rename_axis(columns="95% profile"):
        with pytest.warns(UserWarning, match="Pass kind="):
            axis(table)
        assert axis(table, kind="odds_ratio")[:2] == ("log", 1)
    own = pd.DataFrame({"estimate": [2], "lower": [1], "upper": [3]})
    assert axis(own) == ("linear", 0, "Coefficient")
    assert axis(own, kind="odds_ratio") == ("log", 1, "Odds ratio")


def test_several_tables(model, profile):
    tables = {"a": np.exp(profile), "b": inference.odds_ratios(model, "none")}
    ax = ForestDisplay(tables).plot().ax_
    assert texts(ax.get_legend().get_texts()) == ["a (95% profile)", "b (95% Wald)"]
    assert (ax.get_xscale(), ax.get_xlabel()) == ("log", "Odds ratio" + ODDS)
    with pytest.raises(ValueError, match="tables of one kind"):
        ForestDisplay(tables | {"c": profile})
    with pytest.raises(ValueError, match="from_estimator"):
        ForestDisplay(model)


def test_a_regression_table():
    X, y = load_birth_weight(return_X_y=True, as_frame=True)
    model = make_pipeline(FormulaTransformer("bs(age, df=3) + race"), Logistic()).fit(X, y)
    result = inference.regression_table(model, X, y, intervals="wald")
    for table in result, result.table:
        ax = ForestDisplay(table).plot().ax_
        ax.figure.canvas.draw()
        labels = ["race", "    white (reference)", "    black", "    other"]
        assert texts(ax.get_yticklabels()) == labels
        assert_allclose(marks(ax, "s"), [[1, 1]])
        assert_allclose(marks(ax, "o").T, [np.exp(model[-1].coef_[0, 3:]), [2, 3]])
        assert ax.get_xscale() == "log"
    ax = ForestDisplay(result.table.iloc[1:4]).plot().ax_
    assert_allclose(marks(ax, "o")[:, 0], np.exp(model[-1].coef_[0, :3]))
    ax = ForestDisplay(result.table.loc[["race[other]"]], kind="coefficient").plot().ax_
    assert texts(ax.get_yticklabels()) == ["race", "    white (reference)", "    other"]
    assert_allclose(marks(ax, "o"), [[model[-1].coef_[0, -1], 2]])
    assert ax.get_xlabel().startswith("Coefficient")


def test_rows_share_a_line_only_if_they_mean_the_same():
    X, y = load_birth_weight(return_X_y=True, as_frame=True)
    X, tables = X[["race"]], {}
    for name, encoder in {
        "white": FormulaTransformer(),
        "black": FormulaTransformer(reference={"race": "black"}),
        "one-hot": OneHotEncoder(drop=["white"]),
    }.items():
        model = make_pipeline(encoder, Logistic()).fit(X, y)
        tables[name] = inference.regression_table(model, X, y, intervals="wald")
    ax = ForestDisplay(tables).plot().ax_
    labels = [text.strip() for text in texts(ax.get_yticklabels())]
    assert labels[:4] == ["race", "white (reference)", "black", "other"]
    assert labels[4:] == ["race", "black (reference)", "white", "other"]
    assert marks(ax, "o")[:, 1].round().tolist() == [2, 3, 6, 7, 2, 3]


@pytest.mark.filterwarnings("ignore:There are so few events")
def test_measures_of_probability(model):
    for measure, (scale, null, name) in {
        "difference": ("linear", 0, "Difference in probability"),
        "ratio": ("log", 1, "Ratio of probabilities"),
        "odds_ratio": ("log", 1, "Marginal odds ratio"),
    }.items():
        table = inference.compare_probabilities(model, X, "NV", measure=measure, by=X["PI"] > 16)
        label = f"{name}, with 95% Wald intervals\n(NV: 1 vs 0)"
        assert axis(table.xs(1, level="class")) == (scale, null, label)
    ax = ForestDisplay(table).plot().ax_
    assert (ax.get_ylabel(), texts(ax.get_yticklabels())) == ("PI", ["False", "True"])
    assert_allclose(marks(ax, "o")[:, 0], table["estimate"].unstack().T.to_numpy().ravel())
    assert axis(inference.ordinal_superiority(model, X, "NV", average=True))[1] == 0.5


def test_main_effects_beside_an_interaction_are_explained():
    X, y = load_birth_weight(return_X_y=True, as_frame=True)
    tables = {}
    for formula in "smoke + ui", "smoke * ui":
        model = make_pipeline(FormulaTransformer(formula), Logistic()).fit(X, y)
        tables[formula] = inference.regression_table(model, X, y, intervals="wald")
    axes = [ForestDisplay(each).plot().ax_ for each in (*tables.values(), tables)]
    rows = [[text.get_text() for text in ax.get_yticklabels()] for ax in axes]
    assert ["smoke, where ui is no" in own for own in rows] == [False, True, True]
    assert ["smoke" in own for own in rows] == [True, False, True]
