"""A table's labels stay true of its crude ratios and of centred interactions."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    MinMaxScaler,
    OneHotEncoder,
    RobustScaler,
    SplineTransformer,
    StandardScaler,
)

from skbr import BiasReducedLogisticRegression as Logistic
from skbr import datasets
from skbr.inference import (
    compare_odds,
    compare_probabilities,
    marginal_effects,
    odds_ratios,
    probability_intervals,
    regression_table,
    scan_outcomes,
    term_tests,
    transformed_estimate,
)
from skbr.plotting import ForestDisplay
from skbr.preprocessing import FormulaTransformer

X, y = datasets.load_birth_weight(return_X_y=True, as_frame=True)
X = X.assign(race=X["race"].astype(str), one=1.0)


def printed_crude_ratios(model, X, column):
    """Return the printed crude odds ratio of each level that has one, and the reference level."""
    frame = regression_table(model, X, y, crude=True, terms=column, intervals="wald").to_frame()
    frame = frame.rename(index=str.strip)
    (reference,) = frame.index[frame["Crude 95% CI"] == "reference"]
    ratios = frame["Crude odds ratio"]
    return ratios[ratios != ""].astype(float), reference


def assert_crude_ratios_are_those_of_the_counts(model, X, column):
    ratios, reference = printed_crude_ratios(model, X, column)
    risks = y.groupby(X[column].astype(str)).mean()
    odds = risks / (1 - risks)
    assert len(ratios) > 1
    assert_allclose(ratios, odds[ratios.index] / odds[reference], rtol=5e-3)


@pytest.mark.parametrize(
    "first",
    [(OneHotEncoder(), ["smoke"]), (SplineTransformer(3), ["lwt"]), ("passthrough", ["one"])],
)
def test_crude_ratios_of_a_model_whose_intercept_is_among_other_features(first):
    columns = make_column_transformer(first, (OneHotEncoder(), ["race"]))
    model = make_pipeline(columns, Logistic("none", fit_intercept=False)).fit(X, y)
    assert_crude_ratios_are_those_of_the_counts(model, X, "race")


def test_a_crude_spline_is_tested_against_a_constant_without_an_intercept_too():
    columns = make_column_transformer((SplineTransformer(3), ["lwt"]), (OneHotEncoder(), ["race"]))
    frames = [
        regression_table(
            make_pipeline(columns, Logistic("none", fit_intercept=flag)).fit(X, y),
            *(X, y),
            crude=True,
            terms="lwt",
        ).to_frame()
        for flag in (False, True)
    ]
    assert frames[0].iloc[0].tolist() == frames[1].iloc[0].tolist()


@pytest.mark.parametrize("level", ["white", "black", "other"])
@pytest.mark.parametrize(
    "encoder",
    [
        FormulaTransformer("site + race", reference={"race": "white"}),
        make_column_transformer((OneHotEncoder(), ["site", "race"])),
    ],
)
def test_crude_ratios_of_a_factor_that_is_partly_aliased(encoder, level):
    table = X.assign(site=np.where(X["race"] == level, "B", "A"))
    model = make_pipeline(encoder, Logistic("none")).fit(table, y)
    assert_crude_ratios_are_those_of_the_counts(model, table, "race")


@pytest.mark.parametrize("scaler", [StandardScaler(), MinMaxScaler(), RobustScaler()])
@pytest.mark.parametrize(
    ("formula", "term", "origin"),
    [("smoke * lwt", "smoke", 0), ("age * lwt", "age", 0), ("smoke * I(lwt - 100)", "smoke", 100)],
)
def test_centring_an_interaction_does_not_move_where_it_vanishes(formula, term, origin, scaler):
    model = make_pipeline(FormulaTransformer(formula), scaler, Logistic()).fit(X, y)
    assert f"where lwt is {origin}" in term_tests(model, X, y, terms=term).columns.name
    printed = regression_table(model, X, y, terms=term, intervals="wald").to_frame().index[0]
    assert printed.removesuffix(" (transformed)").endswith(f"where lwt is {origin}")


def test_no_value_is_named_if_the_other_feature_varies_at_every_value():
    model = make_pipeline(FormulaTransformer("lwt + I(lwt - age)"), Logistic()).fit(X, y)
    assert "where age is" not in str(regression_table(model, X, y, intervals="wald"))


@pytest.mark.parametrize(
    ("composite", "others"),
    [
        ("I((ptl > 0) | (ht == 'yes'))", "smoke"),
        ("I((race == 'black') | (smoke == 'yes'))", "lwt"),
        ("I((race == 'black') | (smoke == 'yes'))", "race"),
        ("I((age < 18) | (lwt < 100))", "smoke"),
        ("I((race == 'black') & (smoke == 'yes'))", "lwt"),
        ("I(smokes * irritable)", "lwt"),
    ],
)
@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_a_composite_of_several_columns_keeps_its_name(composite, others, order):
    table = X.assign(smokes=1 * (X["smoke"] == "yes"), irritable=1 * (X["ui"] == "yes"))[order]
    formula = FormulaTransformer(f"{composite} + {others}")
    model = make_pipeline(formula, Logistic()).fit(table, y[order])
    (name,) = (name for name in formula.get_feature_names_out() if name.startswith("I("))
    frame = regression_table(model, table, y[order], terms=name, intervals="wald").to_frame()
    assert frame.index.tolist() == [f"{name} (as coded)"]


@pytest.mark.parametrize(
    "ask", [marginal_effects, probability_intervals, partial(compare_probabilities, column="smoke")]
)
def test_an_offset_in_another_order_is_warned_of_after_a_formula(ask):
    offset = X["age"] / 50
    model = make_pipeline(FormulaTransformer("lwt + smoke"), Logistic())
    model.fit(X, y, biasreducedlogisticregression__offset=offset)
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        ask(model, X, offset=offset[::-1])
    assert any("indexes of X and offset" in str(each.message) for each in caught)


@pytest.mark.filterwarnings(
    "ignore:The data do not determine|.*holds only 0 and 1|Several features"
)
@pytest.mark.parametrize(
    "ask",
    [
        odds_ratios,
        ForestDisplay.from_estimator,
        partial(marginal_effects, X=X),
        partial(transformed_estimate, func=lambda b: b["smoke[yes]"]),
    ],
)
def test_a_slope_that_an_empty_cell_leaves_open_is_warned_of(ask):
    is_kept = (X["race"] != "black") | (X["smoke"] == "no")  # The reference level has no smokers.
    model = make_pipeline(FormulaTransformer("race * smoke"), Logistic()).fit(
        X[is_kept], y[is_kept]
    )
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        ask(model)
    assert any("cannot tell the effect of 'smoke[yes]'" in str(each.message) for each in caught)
    transformed_estimate(model, lambda b: b["smoke[yes]"] + b["race[other]:smoke[yes]"])


@pytest.mark.parametrize(
    ("steps", "test", "is_recoded"),
    [
        ([FormulaTransformer("age + smoke"), StandardScaler()], "age", True),
        ([FormulaTransformer("center(age) * smoke")], "smoke", True),
        ([FormulaTransformer("center(age) + smoke")], "smoke", False),
    ],
)
def test_a_scan_notes_an_outcome_that_has_units_of_its_own(steps, test, is_recoded):
    outcomes = pd.DataFrame({"all": y, "older": y.where(X["age"] > 22)})
    notes = scan_outcomes(make_pipeline(*steps, Logistic()), X, outcomes, test)["note"]
    assert ["another scale" in note for note in notes] == [False, is_recoded]


def test_probabilities_under_class_weights_are_marked():
    for weights in None, "balanced":
        model = make_pipeline(FormulaTransformer("smoke"), Logistic(class_weight=weights)).fit(X, y)
        heading = compare_probabilities(model, X, "smoke", measure="ratio").columns.name
        assert ("under class weights" in heading) == bool(weights)


@pytest.mark.parametrize(
    ("steps", "test", "subject"),
    [
        ([FormulaTransformer("lwt * smoke")], "smoke", "smoke, where lwt is 0: yes vs no"),
        (
            [FormulaTransformer("lwt"), StandardScaler()],
            "lwt",
            f"lwt, per {X['lwt'].std(ddof=0):.5g}",
        ),
        ([FormulaTransformer("log(lwt)")], "lwt", "log(lwt) (as coded)"),
        ([FormulaTransformer("race")], "race", "race"),
    ],
)
def test_a_scan_says_what_its_slope_compares(steps, test, subject):
    found = scan_outcomes(make_pipeline(*steps, Logistic()), X, y.to_frame(), test)
    assert found.columns.name.endswith(f", {subject}")


@pytest.mark.parametrize("add_indicator", [True, False])
def test_rows_that_an_indicator_absorbs_are_not_counted(add_indicator):
    table = X[["lwt"]].mask(pd.DataFrame({"lwt": X.index % 4 == 0}))
    model = make_pipeline(SimpleImputer(add_indicator=add_indicator), Logistic()).fit(table, y)
    frame = regression_table(model, table, y, counts=True, intervals="wald").to_frame()
    used = y[table["lwt"].notna() | (not add_indicator)]
    assert frame["Events/rows"].iloc[0] == f"{used.sum()}/{len(used)}"


def test_a_forest_of_fits_with_different_references_is_warned_of():
    formulas = {at: FormulaTransformer("race", reference={"race": at}) for at in ("white", "black")}
    fits = {at: make_pipeline(formula, Logistic()).fit(X, y) for at, formula in formulas.items()}
    with pytest.warns(UserWarning, match="different reference levels of 'race'"):
        ForestDisplay.from_estimator(fits)


@pytest.mark.parametrize("ask", [regression_table, term_tests])
def test_groups_that_only_the_question_gets_are_warned_of(ask):
    with pytest.warns(UserWarning, match="did not use groups"):
        ask(Logistic().fit(X[["lwt"]], y), X[["lwt"]], y, groups=X.index // 9)


@pytest.mark.parametrize(
    ("formula", "per", "levels"),
    [("smoke / lwt", 10, [120, 130]), ("smoke / log(lwt)", "doubling", [100, 200])],
)
def test_a_nested_slope_has_the_same_units_at_every_level(formula, per, levels):
    model = make_pipeline(FormulaTransformer(formula), Logistic()).fit(X, y)
    result = regression_table(model, X, y, per={"lwt": per}, intervals="wald")
    expected = compare_odds(model, X, y, "lwt", levels, by="smoke", intervals="wald")
    assert_allclose(result.table["estimate"][-2:], expected["estimate"])
    assert f"lwt, per {per}, where smoke is no" in str(result)
