"""Agreement with logistf, whose figures and their source are in tests/data/logistf.json."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.pipeline import make_pipeline

from skbr import BiasReducedLogisticRegression
from skbr.datasets import load_birth_weight, load_endometrial
from skbr.inference import regression_table, summary, term_tests
from skbr.preprocessing import FormulaTransformer

LOGISTF = json.loads((Path(__file__).parents[1] / "data/logistf.json").read_text())
REST = " + lwt + race * smoke + ht + ui"


def fit(name, correction=None, spline="n1 + n2 + n3"):
    model = BiasReducedLogisticRegression(probability_correction=correction)
    if name == "endometrial":
        X, y = load_endometrial(return_X_y=True, as_frame=True)
        return model.fit(X, y), X, y
    X, y = load_birth_weight(return_X_y=True, as_frame=True)
    X[["n1", "n2", "n3"]] = [LOGISTF[name]["ns_by_age"][str(age)] for age in X["age"]]
    formula = FormulaTransformer(spline + REST, reference={"race": "white"})
    return make_pipeline(formula, model).fit(X, y), X, y


@pytest.mark.parametrize("correction", [None, "flic", "flac"])
@pytest.mark.parametrize("name", ["birthwt", "endometrial"])
@pytest.mark.thinned
def test_estimates_limits_and_p_values(name, correction):
    model, X, y = fit(name, correction)
    table, theirs = regression_table(model, X, y).table, LOGISTF[name][correction or "firth"]
    assert_allclose(table["coefficient"], theirs["coef"], rtol=1e-7)
    limits, p_values = np.array([theirs["lower"], theirs["upper"]]), np.array(theirs["p"])
    if correction == "flic":
        # logistf's limits of this intercept are 1.96 errors wide, and its p-value contradicts them.
        estimate, error = theirs["coef"][0], np.ptp(limits[:, 0]) / 2 / 1.96
        limits[:, 0] = stats.norm.interval(0.95, estimate, error)
        p_values[0] = 2 * stats.norm.sf(abs(estimate) / error)
    assert_allclose(np.log(table["estimate"]), theirs["coef"], rtol=1e-7)
    assert_allclose(np.log(table[["lower", "upper"]].T), limits, rtol=1e-6)
    assert_allclose(table["p_value"], p_values, rtol=1e-6)
    if correction == "flac":
        assert_allclose(summary(model).table["std_error"], theirs["se"], rtol=1e-6)


@pytest.mark.parametrize("name", ["birthwt", "endometrial"])
def test_drop1(name):
    # The same curves as R's ns(age, 3) in another basis, which changes no term's test.
    spline = "cr(age, knots=[20, 25], constraints='center')"
    model, X, y = fit(name, spline=spline)
    theirs = LOGISTF[name]["drop1"]
    terms = theirs["term"]
    if name == "birthwt":
        terms = [term_tests(model, X, y, test="wald").index[0], *terms[1:]]
    table = term_tests(model, X, y, terms=terms)
    assert table["df"].to_list() == theirs["df"]
    assert_allclose(table[["statistic", "p_value"]].T, [theirs["chisq"], theirs["p"]], rtol=1e-6)


def test_the_penalised_log_likelihood():
    for name in "birthwt", "endometrial":
        model = fit(name)[0]
        estimator = model[-1] if name == "birthwt" else model
        assert estimator.penalized_log_likelihood_ == pytest.approx(
            LOGISTF[name]["penalised_loglik"]
        )
