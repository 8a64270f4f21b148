"""What a formula means."""

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import CubicSpline

from skbr.datasets import load_birth_weight
from skbr.preprocessing import FormulaTransformer

X, y = load_birth_weight(return_X_y=True, as_frame=True)


def features(formula, data=X, **options):
    transformer = FormulaTransformer(formula, **options)
    return transformer.set_output(transform="pandas").fit_transform(data)


@pytest.mark.parametrize(
    "formula",
    [
        "bs(age, df=3) + lwt + race * smoke + ht + ui",
        "bs(age, knots=[20, 30], degree=2):smoke",
        "bs(age, df=5, include_intercept=True)",
        "cr(age, df=3, constraints='center') + poly(lwt, 2)",
        "race:smoke",
        "race / smoke",
        "race:age + race:smoke:lwt",
        "(race + smoke + ui) ** 3 - race:smoke",
        "race:smoke:ui",
        "C(ftv) + np.log(lwt) + I(age ** 2) + {age / lwt}",
        "scale(age) * center(log(lwt))",
        "C(race, contr.sum) * smoke + C(ptl, contr.poly)",
        "C(race, contr.treatment('other')) + C(smoke, levels=['yes', 'no'])",
        "~ 1 + Q('age')",
    ],
)
def test_agrees_with_formulaic(formula):
    expected = formulaic.model_matrix(formula, X).to_numpy(float)[:, 1:]
    assert_allclose(features(formula), expected, atol=1e-12)
    matrix = FormulaTransformer(formula, sparse_output=True).fit_transform(X)
    assert_allclose(matrix.toarray(), expected, atol=1e-12)


def test_names_say_what_the_features_are():
    made = features("race * smoke + C(ptl) + poly(age, 2)", reference={"race": "black", "ptl": 1})
    assert made.columns.to_list() == [
        *["race[white]", "race[other]", "smoke[yes]", "C(ptl)[0]", "C(ptl)[2]", "C(ptl)[3]"],
        *["poly(age, 2)[1]", "poly(age, 2)[2]", "race[white]:smoke[yes]", "race[other]:smoke[yes]"],
    ]
    assert_array_equal(made["race[other]:smoke[yes]"], X.eval("race == 'other' and smoke == 'yes'"))
    assert_array_equal(made["C(ptl)[0]"], X["ptl"] == 0)


@pytest.mark.parametrize("spline", ["cr(age, df=4)", "cc(age, df=4)"])
def test_a_basis_leaves_the_constant_to_the_estimator(spline):
    assert_allclose(features(spline), formulaic.model_matrix(spline, X).iloc[:, 2:], atol=1e-12)


def test_b_splines_go_on_along_their_tangents():
    # On [0, 1] they are 3x(1-x)^2, 3x^2(1-x) and x^3.
    fitted = FormulaTransformer("bs(x0, df=3)").fit([[0], [0.3], [1]])
    assert_allclose(
        fitted.transform([[-1], [0.5], [3]]),
        [[-3, 0, 0], [0.375, 0.375, 0.125], [0, -6, 7]],
        atol=1e-12,
    )
    tied = FormulaTransformer("bs(x0, df=4)").fit([[0], [1], [1]])
    assert_allclose(tied.transform([[3]]), [[0, -6, 7, 0]], atol=1e-12)
    flat = FormulaTransformer("bs(x0, df=3, extrapolation='clip')").fit([[0], [1]])
    assert_allclose(flat.transform([[3]]), [[0, 0, 1]])


def test_natural_splines_go_on_along_their_tangents():
    fitted = FormulaTransformer("cr(x0, knots=[1, 3])").fit([[0], [4]])
    basis = CubicSpline([0, 1, 3, 4], np.eye(4)[:, 1:], bc_type="natural")
    expected = [basis(0) - 2 * basis(0, 1), basis(2), basis(4) + 5 * basis(4, 1)]
    assert_allclose(fitted.transform([[-2], [2], [9]]), expected, atol=1e-12)


def test_expressions_remember_the_training_rows():
    fitted = FormulaTransformer("I(center(x0) + scale(x1)) + poly(x0, 1)").fit([[0, 0], [2, 4]])
    assert_allclose(fitted.transform([[5, 6]]), [[4 + 4 / 8**0.5, 4 / 2**0.5]])


def test_conditions_are_factors_and_their_sum_counts():
    made = features("I(race == 'black') + I((ht == 'yes') + (age > 20))")
    assert_array_equal(made["I(race == 'black')[True]"], X["race"] == "black")
    assert_array_equal(made.iloc[:, 1], 1 * (X["ht"] == "yes") + 1 * (X["age"] > 20))


@pytest.mark.parametrize(
    "name", ["mother's age", "âge (années)", "a[0]", "class", "\xb5g", "2nd", "a.b", "log", "np"]
)
def test_back_ticks(name):
    data = pd.DataFrame({name: [1.0, 2, 4], f"{name} 2": [3.0, 5, 6]})
    made = features(f"`{name}` + np.log2(`{name}`) + I(center(`{name} 2`) * `{name}`)", data)
    assert made.columns[0] == name
    assert f"`{name} 2`" in made.columns[2]
    assert_allclose(made, [[1, 0, -5 / 3], [2, 1, 2 / 3], [4, 2, 16 / 3]])


def test_the_dot_is_every_column():
    data = pd.DataFrame({"Sepal.Length": [1.0, 2], "größe": [3, 4], "a b": [5, 6], "id": [7, 8]})
    made = features(". - id - größe + I(Sepal.Length * .5)", data)
    assert_allclose(made, [[1, 5, 0.5], [2, 6, 1]])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("low ~ age + race", r"only the right side, 'age \+ race'"),
        ("race - 1", "belongs to the estimator"),
        ("0 + race", "belongs to the estimator"),
        ("1", "no terms"),
        ("", "no terms"),
        ("age | race", "divided by"),
        ("age + (1 | race)", "no random effects.*with_robust_errors"),
        ("lwt + age^2", r"write I\(age \*\* 2\)"),
        ("log(age) ** 2", r"write I\(log\(age\) \*\* 2\)"),
        ("I(age^2)", r"not raise to a power.*x \*\* 2"),
        ("age lwt", "cannot be read.*back-ticks"),
        ("log(age", "cannot be read"),
        ("I(age +)", "cannot be read"),
        ("2:age", "constant 2"),
        ("Age", "Did you mean 'age'"),
        ("log(`weight lb`)", "'weight lb', which is not a column"),
        ("rcs(age, 3)", "'rcs'.*It has ns"),
        ("log(ptl)", r"'log\(ptl\)' is NaN or infinite in 159 rows.*'ptl' is 0"),
        ("np.sqrt(age - 15)", "NaN or infinite in 3 rows.*'age' is 14"),
        ("log(race)", "Column 'race' holds"),
        ("I(age - age.mean())", "depends on the other rows"),
        ("I(age > np.median(age))", "depends on the other rows"),
        ("np.mean(age)", "a value for each"),
        ("poly(ptl, 4)", "below the 4 distinct"),
        ("bs(age, knots=[60])", "knots must lie inside"),
        ("C(race, contr.treatment('green'))", "no level 'green'"),
        ("C(race, [[1], [2]])", "do not suit its levels"),
        ("C(race, levels=['white', 'black'])", "did not see: 'other'"),
        (["age"], "Use text"),
    ],
)
def test_bad_formulas(formula, message):
    with pytest.raises(ValueError, match=message):
        FormulaTransformer(formula).fit(X)


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ({"race": "White"}, "no level 'White'.*'white', 'black', 'other'"),
        ({"rase": "white"}, "Did you mean 'race'"),
        ({"age": 20}, "'age', which holds numbers"),
        ({"ht": "yes"}, "its own contrasts"),
        ("white", "Use a dict"),
    ],
)
def test_bad_references(reference, message):
    with pytest.raises(ValueError, match=message):
        FormulaTransformer("age + race + C(ht, Sum)", reference=reference).fit(X)


def test_a_reference_may_name_a_column_that_the_formula_leaves_out():
    assert_array_equal(features("age", reference={"race": "black"}), X[["age"]])
