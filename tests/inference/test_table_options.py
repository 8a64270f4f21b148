"""Hazard ratios, tables without thresholds, renamed levels, and ratios per doubling."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skbr import BiasReducedLogisticRegression as Logistic
from skbr import CumulativeLinkClassifier as Cumulative
from skbr import datasets
from skbr.inference import (
    compare_odds,
    probability_intervals,
    regression_table,
    transformed_estimate,
)
from skbr.plotting import ForestDisplay
from skbr.preprocessing import FormulaTransformer

X, y = datasets.load_birth_weight(return_X_y=True, as_frame=True)
LIMITS = ["estimate", "lower", "upper"]


def words(result):
    return " ".join(str(result).split())


def fit(formula, *steps, estimator=None):
    return make_pipeline(FormulaTransformer(formula), *steps, estimator or Logistic()).fit(X, y)


@pytest.mark.parametrize(
    ("estimator", "is_reversed", "heading"),
    [
        (Logistic("none", link="cloglog"), True, "hazard of 1; each is exp(coefficient)"),
        (Logistic("none", link="loglog"), False, "hazard of 0; each is exp(-coefficient)"),
        (Cumulative("none", link="cloglog"), False, "going up 0 < 1 < 2; each is exp(-coeff"),
        (Cumulative("none", link="loglog"), True, "going down 0 < 1 < 2; each is exp(coeff"),
    ],
)
def test_a_hazard_ratio_is_the_power_that_links_two_survival_curves(
    estimator, is_reversed, heading
):
    survival = (
        np.array([1, 0.8, 0]) if isinstance(estimator, Logistic) else np.array([1, 0.8, 0.5, 0])
    )
    counts = -100 * np.diff([survival, survival**2.5])
    rows, level, weights = datasets.from_counts(
        [[0], [1]], counts[:, ::-1] if is_reversed else counts
    )
    model, options = estimator.fit(rows, level, weights), {"sample_weight": weights}
    result = regression_table(model, rows, level, exponentiate=True, crude=True, **options)
    table, plain = result.table, regression_table(model, rows, level, **options).table
    assert_allclose(table.loc["x0", ["estimate", "crude_estimate"]].to_numpy(float), 2.5, rtol=1e-6)
    assert_allclose(sorted(table["estimate"][:-1]), -np.log(survival[1:-1]), rtol=1e-6)
    assert_allclose(table[["coefficient", "p_value"]], plain[["coefficient", "p_value"]])
    limits = np.sort(np.exp(np.abs(plain.loc["x0", LIMITS[1:]].to_numpy(float))))
    assert_allclose(table.loc["x0", LIMITS[1:]].to_numpy(float), limits)
    assert heading in words(result)
    assert "Adjusted hazard ratio" in words(result)
    assert "(cumulative hazard)" in words(result)
    compared = compare_odds(model, rows, level, 0, exponentiate=True, **options)
    assert_allclose(compared[LIMITS].iloc[0], table.loc["x0", LIMITS].to_numpy(float), rtol=1e-6)
    axes = ForestDisplay(result).plot().ax_
    assert (axes.get_xscale(), axes.get_xlabel()[:12]) == ("log", "Hazard ratio")


def test_slopes_that_are_not_parallel_give_ratios_of_cumulative_hazards():
    survival = np.array([[1, 0.8, 0.5, 0], [1, 0.4, 0.3, 0]])
    rows, level, weights = datasets.from_counts([[0], [1]], -100 * np.diff(survival))
    model = Cumulative("none", link="cloglog", parallel=False).fit(rows, level, weights)
    options = {"sample_weight": weights, "exponentiate": True, "intercepts": False}
    result, hazards = regression_table(model, rows, level, **options), -np.log(survival[:, 1:3])
    assert_allclose(result.table["estimate"], hazards[1] / hazards[0], rtol=1e-6)
    assert result.to_frame().columns[0] == "Cumulative hazard ratio"


@pytest.mark.parametrize(("link", "events"), [("cloglog", "30/74"), ("loglog", "44/74")])
def test_counts_and_plots_follow_the_hazard(link, events):
    model = fit("smoke", estimator=Logistic("none", link=link))
    result = regression_table(model, X, y, exponentiate=True, counts=True)
    assert result.to_frame().loc["  yes", "Events/rows"] == events
    odds = regression_table(fit("smoke"), X, y).table
    for other in odds, result.table.drop(index="(Intercept)"):
        other.attrs = {}
        stacked = pd.concat({"a": result.table, "b": other})
        assert "Odds" not in ForestDisplay(stacked).plot().ax_.get_xlabel()


def test_coefficients_are_the_logarithms_of_the_odds_ratios():
    model = fit("race * smoke")
    result = regression_table(model, X, y, exponentiate=False)
    assert_allclose(np.exp(result.table[LIMITS]), regression_table(model, X, y).table[LIMITS])
    for text in "logarithms of the ratios of the odds", "Coefficient", "white 0 reference":
        assert text in words(result)
    assert "(odds)" not in words(result)
    assert "ratio of ratios" not in words(result)
    assert ForestDisplay(result).plot().ax_.get_xscale() == "linear"


def test_an_exponential_that_means_nothing_is_refused():
    with pytest.raises(ValueError, match="link='probit', the exponential"):
        regression_table(fit("smoke", estimator=Logistic(link="probit")), X, y, exponentiate=True)
    with pytest.raises(ValueError, match="'auto', True or False"):
        compare_odds(fit("smoke"), X, y, "smoke", exponentiate="yes")


def test_intercepts_can_be_left_out():
    wine, rating = datasets.load_wine_bitterness(return_X_y=True, as_frame=True)
    model = Cumulative().fit(wine, rating)
    result = regression_table(model, wine, rating, intercepts=False, intervals="wald")
    assert result.table.equals(regression_table(model, wine, rating, intervals="wald").table[4:])
    assert "Thresholds" not in str(result)
    with pytest.raises(ValueError, match="leaves no row"):
        regression_table(model, wine, rating, intercepts=False, terms=model.param_names_[0])


def test_levels_are_renamed_wherever_they_are_printed():
    labels = {"smoke": "Smoker", ("smoke", "yes"): "Current", ("smoke", "no"): "Never"}
    labels |= {("race", "black"): "Black"}
    result = regression_table(fit("race * smoke"), X, y, labels=labels, counts=True)
    printed = [text.strip() for text in result.to_frame().index]
    assert {"Never", "Current", "Black", "race, where Smoker is Never"} <= set(printed)
    assert "Black vs white \N{MULTIPLICATION SIGN} Current vs Never" in printed
    assert "smoke[yes]" in result.table.index
    drawn = [text.get_text().strip() for text in ForestDisplay(result).plot().ax_.get_yticklabels()]
    assert "Current" in drawn


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({("smoke", "Yes"): "a"}, "whose levels in the table are 'no', 'yes'"),
        ({("lwt", 100): "a"}, "no factor of the model"),
        ({("smoke", "yes"): "no"}, "does not tell it from the others"),
    ],
)
def test_a_level_that_cannot_be_renamed_is_an_error(labels, message):
    with pytest.raises(ValueError, match=message):
        regression_table(fit("lwt + smoke"), X, y, labels=labels)


@pytest.mark.parametrize("steps", [(), (StandardScaler(),)])
@pytest.mark.parametrize("term", ["log(lwt)", "log10(lwt)", "log2(lwt)", "I(-log(lwt))"])
def test_a_doubling_is_one_unit_of_the_logarithm_to_base_two(term, steps):
    result = regression_table(
        fit(f"{term} + age", *steps), X, y, per={"lwt": "doubling"}, crude=True
    )
    by_hand = np.c_[np.log2(X["lwt"]), X["age"]]
    expected = regression_table(Logistic().fit(by_hand, y), by_hand, y, crude=True).table
    columns = expected.columns[1:]
    assert_allclose(*(t[columns].iloc[1] for t in (result.table, expected)), rtol=1e-5)
    assert result.to_frame().index[0] == "lwt, per doubling"


def test_a_doubling_holds_in_an_interaction_too():
    model = fit("log(lwt) * smoke")
    result = regression_table(model, X, y, per={"lwt": "doubling"})
    by_smoke = compare_odds(model, X, y, "lwt", [100, 200], by="smoke")["estimate"].to_numpy()
    assert_allclose(result.table["estimate"].iloc[[1, 3]], [by_smoke[0], by_smoke[1] / by_smoke[0]])
    assert "lwt, per doubling, where smoke is no" in words(result)


@pytest.mark.parametrize(
    "formula", ["lwt", "log(lwt + 1)", "lwt + log(lwt)", "np.sqrt(lwt)", "age"]
)
def test_a_doubling_without_one_effect_is_refused(formula):
    with pytest.raises(ValueError, match="does not take just the logarithm"):
        regression_table(fit(formula), X, y, per={"lwt": "doubling"})


def test_the_corner_of_a_frame_tells_a_scale_that_is_not_that_of_the_raw_data():
    for steps in [], [StandardScaler()]:
        found = transformed_estimate(fit("lwt", *steps), lambda b: b["lwt"])
        assert ("transformed features" in found.columns.name) == bool(steps)
    for labels in y, y.astype(str):
        model = Logistic().fit(X[["lwt"]], labels)
        found = probability_intervals(model, X[["lwt"]][:1], outcome="mean")
        assert ("levels counted from 0" in found.columns.name) == (labels is not y)


def test_a_ratio_that_overflows_is_not_left_to_look_infinite():
    model = fit("I(lwt / 1e5)")
    assert "are finite, but too far from 1" in words(
        regression_table(model, X, y, intervals="wald")
    )
    assert "Note" not in str(regression_table(model, X, y, intervals="wald", per={"lwt": 1}))
    with pytest.warns(UserWarning, match="are finite, but too far from 1"):
        compare_odds(Logistic().fit(X[["lwt"]] / 1e5, y), X[["lwt"]] / 1e5, y, "lwt")
