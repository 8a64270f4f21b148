"""Wald tests."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad
from sklearn.pipeline import make_pipeline

from skbr import inference
from skbr.datasets import load_birth_weight
from skbr.preprocessing import FormulaTransformer
from tests.reference import BINARY, MULTINOMIAL, PARTIAL


def test_wald_test():
    model = MULTINOMIAL.estimator().fit(*MULTINOMIAL.draw(0))
    theta, V = model.params_, model.covariance_
    by_name = inference.wald_test(model, "x1")
    assert by_name.statistic == pytest.approx(theta[4:] @ np.linalg.solve(V[4:, 4:], theta[4:]))
    assert by_name.p_value == pytest.approx(np.exp(-by_name.statistic / 2))
    assert "on 2 df" in str(by_name)
    assert inference.wald_test(model, ["x1", "x1[1 vs 0]"]) == by_name
    contrast = np.array([0, 0, 1, -1, 0, 0])
    expected = (contrast @ theta - 0.3) ** 2 / (contrast @ V @ contrast)
    for hypothesis, value in [(contrast, 0.3), ([contrast, 2 * contrast], [0.3, 0.6])]:
        test = inference.wald_test(model, hypothesis, value)
        assert (test.statistic, test.df) == (pytest.approx(expected), 1)


def test_proportional_odds_test_of_a_partial_fit():
    model = PARTIAL.estimator().fit(*PARTIAL.draw(0))
    table = inference.proportional_odds_test(model)
    expected = inference.wald_test(model, [[0, 0, 0, 0, 1, 0, -1], [0, 0, 0, 0, 0, 1, -1]])
    assert table.index.to_list() == ["x1", "all"]
    assert_allclose(table, [[expected.statistic, 2, expected.p_value]] * 2)


@pytest.mark.parametrize("wrap", [dict, pd.Series, lambda weights: pd.DataFrame([weights])])
def test_a_labelled_contrast_is_read_by_name(endometrial, wrap):
    model = BINARY.estimator().fit(*endometrial)
    gap, covariance = model.params_[3] - model.params_[1], model.covariance_
    variance = covariance[1, 1] + covariance[3, 3] - 2 * covariance[1, 3]
    test = inference.wald_test(model, wrap({"EH": 1, "NV": -1}))
    assert test.statistic == pytest.approx(gap**2 / variance)
    with pytest.raises(ValueError, match="names 'nv'"):
        inference.wald_test(model, wrap({"nv": 1}))


@pytest.mark.parametrize("df", [1, 2, 5, 6])
def test_the_logarithm_of_a_p_value_that_underflows(df):
    for statistic in 30.0, 1300.0, 1500.0, 1e5:
        # The tail is the density at the statistic, times the integral of its decay beyond.
        decay = quad(lambda t, s: (1 + t / s) ** (df / 2 - 1) * np.exp(-t / 2), 0, 200, statistic)
        expected = (stats.chi2.logpdf(statistic, df) + np.log(decay[0])) / np.log(10)
        test = inference.HypothesisTest(statistic, df, stats.chi2.sf(statistic, df), "Wald")
        assert test.log10_p == pytest.approx(expected, abs=1e-8)


def test_a_term_answers_to_its_column_and_to_its_factors_in_any_order():
    X, y = load_birth_weight(return_X_y=True, as_frame=True)
    formula = FormulaTransformer("bs(age, df=3) + race * smoke")
    model = make_pipeline(formula, BINARY.estimator()).fit(X, y)
    assert inference.wald_test(model, "age") == inference.wald_test(model, np.eye(9)[1:4])
    assert inference.wald_test(model, "smoke:race") == inference.wald_test(model, np.eye(9)[7:])
    with pytest.raises(ValueError, match=r"The terms are 'bs\(age, df=3\)', 'race', 'smoke', "):
        inference.wald_test(model, "lwt")
