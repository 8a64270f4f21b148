"""The regression table, as numbers, text and HTML."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer, StandardScaler

from skbr import AdjacentCategoriesClassifier, CumulativeLinkClassifier
from skbr import BiasReducedLogisticRegression as Logistic
from skbr._reporting.digits import format_estimate, format_p_value
from skbr._reporting.formats import typeset
from skbr.datasets import from_counts, load_birth_weight
from skbr.exceptions import SeparationWarning
from skbr.inference import compare_probabilities, regression_table, term_tests, wald_test
from skbr.preprocessing import FormulaTransformer

X, y = load_birth_weight(return_X_y=True, as_frame=True)


def words(result):
    return " ".join(str(result).split())


def labels(result):
    """Return the first column of the printed table, with its indents."""
    return list(result.to_frame().index)


def test_four_lines():
    terms = "bs(age, df=3) + lwt + race * smoke + ht + ui"
    formula = FormulaTransformer(terms, reference={"race": "white"})
    model = make_pipeline(formula, Logistic()).fit(X, y)
    result = regression_table(model, X, y)
    table = result.table
    assert list(table) == ["term", "coefficient", "estimate", "lower", "upper", "p_value"]
    assert table.index.to_list() == ["(Intercept)", *formula.get_feature_names_out()]
    assert table["term"].iloc[[0, 1, 6, -1]].to_list() == [
        *["(Intercept)", "bs(age, df=3)", "race", "race:smoke"]
    ]
    assert_allclose(table["estimate"], np.exp(model[-1].params_))
    assert labels(result)[:6] == [
        "bs(age, df=3)",
        "lwt",
        "race, where smoke is no",
        "  white",
        "  black",
        "  other",
    ]
    assert labels(result)[-1] == "Intercept (odds)"
    for text in [
        "Logistic regression of low",
        "189 observations: 130 in class 0, 59 in class 1",
        "odds of 1 vs 0",
        "mean bias reduction; profile intervals and likelihood-ratio tests, both penalised",
        "white 1 reference",
        "hold only where their rows say",
        "No single number describes the effect of 'bs(age, df=3)'",
    ]:
        assert text in words(result)


def test_a_spline_has_one_line_with_the_test_of_the_model_without_it():
    full, reduced = (
        make_pipeline(FormulaTransformer(terms), Logistic("none")).fit(X, y)
        for terms in ("bs(lwt, df=3) + smoke", "smoke")
    )
    p_value = stats.chi2.sf(2 * (full[-1].log_likelihood_ - reduced[-1].log_likelihood_), 3)
    assert f"bs(lwt, df=3) 3 df {p_value:.3f} smoke" in words(regression_table(full, X, y))
    part = regression_table(full, X, y, terms="bs(lwt, df=3)[2]", intervals="wald")
    assert labels(part) == ["bs(lwt, df=3) (as coded)", "  bs(lwt, df=3)[2]"]


def test_a_spline_is_tested_in_each_logit_for_what_is_not_aliased():
    model = make_pipeline(SplineTransformer(3, 1), Logistic(baseline="black")).fit(
        X[["lwt"]], X["race"]
    )
    result = regression_table(model, X[["lwt"]], X["race"], intervals="wald")
    for logit in "other vs black", "white vs black":
        p_value = wald_test(model, [f"lwt_sp_{at}[{logit}]" for at in (0, 1)]).p_value
        assert f"{logit} lwt 2 df {format_p_value(p_value, 0.95)}" in words(result)


def test_a_test_that_rejects_a_value_between_the_limits_is_explained():
    formula = FormulaTransformer("bs(age, df=3) + lwt + race * smoke + ht + ui")
    model = make_pipeline(formula, Logistic()).fit(X, y)
    result = regression_table(model, X, y, terms=["bs(age, df=3)[2]", "ht"])
    row = result.table.iloc[0]
    assert row["lower"] < 1 < row["upper"]
    assert row["p_value"] < 0.05
    assert "The profile of 'bs(age, df=3)[2]' has more than one peak" in words(result)


def test_woolfs_limits_of_a_table():
    X, y, weights = from_counts([[0], [1]], [[30, 10], [12, 18]])
    model = Logistic("none").fit(X, y, weights)
    result = regression_table(model, X, y, intervals="wald", level=0.9, sample_weight=weights)
    error = np.sqrt(1 / 30 + 1 / 10 + 1 / 12 + 1 / 18)
    limits = np.exp(stats.norm.interval(0.9, np.log(4.5), error))
    expected = [np.log(4.5), 4.5, *limits, 2 * stats.norm.sf(np.log(4.5) / error)]
    assert_allclose(result.table.loc["x0"].iloc[1:].astype(float), expected)
    assert "4 rows of total weight 70: 42 in class 0, 28 in class 1" in words(result)
    assert "Odds ratio 90% CI p-value x0 4.50 1.91 to 10.6 0.004" in words(result)
    for intervals in "wald", "profile":
        with pytest.raises(ValueError, match="not the data of the fit"):
            regression_table(model, X, y, intervals=intervals)


def test_another_link_gives_coefficients():
    model = make_pipeline(FormulaTransformer("smoke"), Logistic(link="probit")).fit(X, y)
    result = regression_table(model, X, y)
    assert_allclose(result.table["estimate"], model[-1].params_)
    assert "Wald intervals and tests Coefficient 95% CI p-value smoke no 0 reference" in words(
        result
    )
    assert "odds" not in str(result).lower()


def test_ordinal_levels_are_in_their_order(wine):
    levels = ["none", "slight", "fair", "strong", "extreme"]
    X, y = wine[0], np.array(levels)[wine[1] - 1]
    result = regression_table(CumulativeLinkClassifier(categories=levels).fit(X, y), X, y)
    assert "5 in class none, 22 in class slight, 26 in class fair" in words(result)
    assert "higher vs lower, across each threshold of none < slight < fair" in words(result)
    assert labels(result)[:4] == [
        "temperature",
        "contact",
        "Thresholds (odds of lower)",
        "  none|slight",
    ]
    model = CumulativeLinkClassifier(link="cloglog", categories=levels).fit(X, y)
    text = words(regression_table(model, X, y))
    assert "cloglog(P(y <= level)) = threshold - X b" in text
    assert "favours the higher of none < slight" in text


def test_slopes_that_differ_get_a_section_for_each_logit(merged_wine):
    model = AdjacentCategoriesClassifier(parallel=["contact"]).fit(*merged_wine)
    result = regression_table(model, *merged_wine, terms=["temperature", "contact"])
    expected = ["All logits", "  contact", "1 vs 2", "  temperature", "2 vs 5", "  temperature"]
    assert labels(result) == expected
    assert f"2 vs 5 temperature {np.exp(model.coef_[1, 0]):.3g}" in words(result)
    assert "odds of lower vs higher, between adjacent levels" in words(result)


def test_infinite_aliased_and_undetermined_estimates():
    X = pd.DataFrame({"a": [-1, -1, 1, 1], "copy": [-1, -1, 1, 1], "b": [-1, 1, -1, 1]})
    with pytest.warns(SeparationWarning):
        model = Logistic("none").fit(X, y := [0, 0, 1, 1])
    profile, wald = (regression_table(model, X, y, intervals=way) for way in ("auto", "wald"))
    assert "a (as coded) not estimable copy aliased b not determined Intercept" in words(wald)
    assert "not estimable copy aliased b not determined 0 to inf >0.999" in words(profile)
    assert "to &infin;" in profile.to_html()


def test_scaled_features_say_so_and_have_no_reference():
    model = make_pipeline(FormulaTransformer("lwt + smoke"), StandardScaler(), Logistic()).fit(X, y)
    result = regression_table(model, X, y, intervals="wald")
    assert labels(result)[:2] == [
        f"lwt, per {X['lwt'].std(ddof=0):.5g}",
        "smoke[yes] (transformed)",
    ]
    assert "for one unit of a feature" in words(result)


def test_names_stay_text_in_html():
    frame = pd.DataFrame({"<script>": X["race"].cat.rename_categories(["<b>", "é", "-inf"])})
    target = y.map({0: "<i>", 1: "a&b"}).rename("<u>")
    model = make_pipeline(FormulaTransformer(), Logistic()).fit(frame, target)
    html = regression_table(model, frame, target, intervals="wald").to_html()
    assert not any(tag in html for tag in ("<script", "<b>", "<i>", "<u>", "a&b"))
    assert all(text in html for text in (">&lt;b&gt;<", ">&#233;<", ">-inf<"))


def test_dask_data_give_the_same_table(endometrial):
    X, y = (each.to_numpy() for each in endometrial)
    model = Logistic("median").fit(X, y)
    lazy = da.from_array(X, (40, 3)), da.from_array(y, 40)
    with pytest.warns(UserWarning, match="no finite estimate of 'x0'"):
        found = regression_table(model, *lazy)
    assert str(found) == str(regression_table(model, X, y, intervals="wald"))
    tests = [term_tests(model, *data, terms="x1", test="score") for data in (lazy, (X, y))]
    assert_allclose(*tests, rtol=1e-6)


CALLS = [
    lambda model, X, y: regression_table(model, X, y).table,
    term_tests,
    lambda model, X, y: compare_probabilities(model, X, "contact"),
]


@pytest.mark.parametrize("call", CALLS)
def test_a_search_is_its_best_fit(wine, call):
    search = GridSearchCV(make_pipeline(CumulativeLinkClassifier()), {}, cv=2).fit(*wine)
    assert_frame_equal(call(search, *wine), call(CumulativeLinkClassifier().fit(*wine), *wine))


@pytest.mark.parametrize(
    ("values", "is_ratio", "expected"),
    [
        ([0.98512, 0.97261, 0.99927], True, "0.985 0.973 0.999"),
        ([8500.2, 12.345, 2.3456e7], True, "8,500 12.3 2.35e+07"),
        ([1.000312, 1.000104, 1.000521], True, "1.00031 1.00010 1.00052"),
        ([2.0, 1.0004, 9.9996], True, "2.00 1.0004 10.0"),
        ([0.00087, 1.234e-8, 0.3], True, "0.000870 1.23e-08 0.300"),
        ([0, 0, 1.27], True, "0 0 1.27"),
        ([-0.0001, -1.5, 1.4998], False, "0.00 -1.50 1.50"),
        ([1.0, -0.002, 2.002], False, "1.00 -0.002 2.00"),
        ([2.5e-9, 1e-9, 4e-9], False, "2.50e-09 1.00e-09 4.00e-09"),
        ([-np.inf, -np.inf, 0.1234], False, "-inf -inf 0.123"),
    ],
)
def test_rounding(values, is_ratio, expected):
    assert format_estimate(np.array(values), is_ratio) == expected.split()


def test_p_values_and_typesetting():
    printed = [format_p_value(p, 0.95) for p in (0.0004, 0.0123, 0.04996, 0.05, 0.9996, np.nan)]
    assert printed == ["<0.001", "0.012", "0.04996", "0.050", ">0.999", ""]
    assert typeset("-1.20e-07") == "&minus;1.20&nbsp;&times;&nbsp;10<sup>&minus;7</sup>"
