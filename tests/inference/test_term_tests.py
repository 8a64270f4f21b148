"""Tests of terms, and terms wherever a name is taken."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, SplineTransformer

from skbr import AdjacentCategoriesClassifier, CumulativeLinkClassifier, inference
from skbr import BiasReducedLogisticRegression as Logistic
from skbr.datasets import load_birth_weight
from skbr.exceptions import SeparationWarning
from skbr.inference import term_tests
from skbr.plotting import ProfileDisplay
from skbr.preprocessing import FormulaTransformer

X, y = load_birth_weight(return_X_y=True, as_frame=True)
VISITS = X["ftv"].clip(upper=2)


def encoder(drop="first"):
    return make_column_transformer(
        (SplineTransformer(n_knots=2, degree=2, include_bias=drop is None), ["lwt"]),
        (OneHotEncoder(drop=drop), ["race", "smoke"]),
        ("passthrough", ["ptl"]),
    )


@pytest.mark.parametrize(
    ("estimator", "target"),
    [
        (Logistic("none", link="cloglog"), y),
        (Logistic("none"), VISITS),
        (AdjacentCategoriesClassifier("none", parallel=False), VISITS),
        (CumulativeLinkClassifier("none", link="probit"), VISITS),
    ],
)
def test_ratio_tests_are_those_of_fits_without_each_term(estimator, target):
    rng = np.random.default_rng(0)
    data = {"sample_weight": rng.integers(0, 4, len(X)), "offset": rng.normal(size=len(X)) / 4}

    def fit(formula):
        model = make_pipeline(FormulaTransformer(formula), clone(estimator))
        return model.fit(X, target, **{f"{model.steps[1][0]}__{k}": v for k, v in data.items()})

    full = fit("poly(lwt, 2) + race + ui * smoke")
    table = term_tests(full, X, target, **data)
    assert table.index.to_list() == ["poly(lwt, 2)", "race", "ui:smoke"]
    assert table.columns.name == "Likelihood-ratio"
    for term, row in table.iterrows():
        small = fit(f"poly(lwt, 2) + race + ui * smoke - {term}")[-1]
        statistic = 2 * (full[-1].log_likelihood_ - small.log_likelihood_)
        df = len(full[-1].params_) - len(small.params_)
        assert_allclose(row, [statistic, df, stats.chi2.sf(statistic, df)], rtol=1e-6)


def test_a_fit_without_a_likelihood_gets_wald_tests():
    model = make_pipeline(FormulaTransformer("race * smoke"), Logistic("median")).fit(X, y)
    table = term_tests(model, X, y, terms=["race", "race:smoke"])
    assert table.columns.name == "Wald; race, where smoke is no"
    for term, at in {"race": [1, 2], "race:smoke": [4, 5]}.items():
        b, covariance = model[-1].params_[at], model[-1].covariance_[np.ix_(at, at)]
        assert table.loc[term, "statistic"] == pytest.approx(b @ np.linalg.solve(covariance, b))
    with pytest.raises(ValueError, match="maximises no likelihood"):
        term_tests(model, X, y, test="likelihood_ratio")
    with pytest.raises(ValueError, match="'likelihood_ratio'"):
        term_tests(model, X, y, test="rao")
    with pytest.raises(ValueError, match="No parameter was named"):
        term_tests(model, X, y, terms=[])


@pytest.mark.parametrize("test", ["wald", "likelihood_ratio"])
@pytest.mark.parametrize("target", [y, VISITS], ids=["binary", "multinomial"])
def test_a_redundant_coding_changes_no_test(test, target):
    lean, full = (make_pipeline(encoder(d), Logistic()).fit(X, target) for d in ("first", None))
    assert full[-1].aliased_.any()
    assert_frame_equal(*(term_tests(m, X, target, test=test) for m in (lean, full)), rtol=1e-6)


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
def test_a_term_is_tested_for_what_it_adds_to_one_that_is_aliased_with_it(unit):
    data = X.assign(black=unit * (X["race"] == "black"))
    model, small = (
        make_pipeline(FormulaTransformer(formula), Logistic("none")).fit(data, y)
        for formula in ("race + black + smoke", "black + smoke")
    )
    with pytest.warns(UserWarning, match="the same without 'black'"):
        table = term_tests(model, data, y)
    assert table["df"].to_list() == [1, 0, 1]
    gain = 2 * (model[-1].log_likelihood_ - small[-1].log_likelihood_)
    assert_allclose(table["statistic"].iloc[:2], [gain, np.nan], rtol=1e-6)


def test_an_infinite_estimate_has_no_wald_test(endometrial):
    with pytest.warns(SeparationWarning):
        model = Logistic("none").fit(*endometrial)
    with pytest.warns(UserWarning, match="do not determine the Wald tests of 'NV'"):
        table = term_tests(model, *endometrial, test="wald")
    assert table["p_value"].isna().to_list() == [True, False, False]


@pytest.mark.parametrize(
    ("transformer", "spline"),
    [
        (FormulaTransformer("poly(lwt, 2) + race + smoke + ptl"), "poly(lwt, 2)"),
        (encoder(), "lwt"),
    ],
)
def test_every_function_that_takes_names_takes_terms(transformer, spline):
    model = make_pipeline(transformer, Logistic()).fit(X, y)
    for term, at in {spline: [1, 2], "race": [3, 4], "smoke": [5], "ptl": [6]}.items():
        rows = np.eye(7)[at]
        assert inference.wald_test(model, term) == inference.wald_test(model, rows)
        by_name, by_rows = (inference.likelihood_ratio_test(model, X, y, h) for h in (term, rows))
        assert by_name == by_rows
        assert term_tests(model, X, y, terms=term).loc[term, "p_value"] == by_rows.p_value
        limits = inference.profile_intervals(model, X, y, term)
        assert_frame_equal(limits, inference.profile_intervals(model, X, y, rows))
        table = inference.regression_table(model, X, y, terms=term, intervals="wald").table
        assert table.index.equals(limits.index)
    curve = ProfileDisplay.from_estimator(model, X, y, "smoke", ax=Figure().subplots()).table
    assert abs(pd.Series.idxmax(curve["profile"]) - model[-1].params_[5]) < 0.03
    with pytest.raises(ValueError, match="Name one parameter"):
        ProfileDisplay.from_estimator(model, X, y, "race")
