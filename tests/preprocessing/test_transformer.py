"""FormulaTransformer as a part of scikit-learn."""

import io
import pickle
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

from skbr import BiasReducedLogisticRegression
from skbr.datasets import load_birth_weight
from skbr.preprocessing import FormulaTransformer

X, y = load_birth_weight(return_X_y=True, as_frame=True)
RICH = "bs(age, df=4) + cr(lwt, df=3) + poly(ftv, 2) + scale(ptl) + C(race, Sum) * smoke"


@pytest.mark.parametrize("sparse_output", [False, True])
def test_check_estimator(sparse_output):
    results = estimator_checks.check_estimator(FormulaTransformer(sparse_output=sparse_output))
    assert {result["status"] for result in results} == {"passed"}


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_set_output_transform_pandas,
        estimator_checks.check_set_output_transform_polars,
        estimator_checks.check_global_output_transform_pandas,
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
    ],
)
def test_checks_that_check_estimator_leaves_out(check):
    check("FormulaTransformer", FormulaTransformer())


def test_a_fit_agrees_with_r():
    # R: b <- MASS::birthwt; m <- glm(low ~ splines::bs(age, df=3) + lwt + factor(race) * smoke
    #    + ht + ui, binomial, b, epsilon=1e-14); coef(m)
    expected = [
        0.78019,
        -7.122,
        15.01447,
        -31.81106,
        -0.015415,
        1.338675,
        1.360917,
        1.533553,
        2.006598,
        1.12854,
        0.648218,
        -1.446274,
    ]
    formula = "bs(age, df=3) + lwt + race * smoke + ht + ui"
    formula = FormulaTransformer(formula, reference={"race": "white"})
    model = make_pipeline(formula, BiasReducedLogisticRegression("none")).fit(X, y)
    assert_allclose(model[-1].params_, expected, atol=1e-5)


def test_folds_beyond_the_range_and_with_a_level_of_their_own():
    order = np.argsort(X["age"], kind="stable")
    data = X.assign(ftv=X["ftv"].astype("category")).iloc[order]
    formula = FormulaTransformer("bs(age, df=3) + cr(lwt, df=3) + ftv")
    model = make_pipeline(formula, BiasReducedLogisticRegression())
    with pytest.warns(UserWarning, match="arbitrary"):
        risks = cross_val_predict(model, data, y[order], cv=KFold(3), method="predict_proba")
    assert ((risks >= 0) & (risks <= 1)).all()


def test_a_row_alone_and_the_input_left_alone():
    data = X.copy()
    fitted = FormulaTransformer(RICH).fit(data)
    saved = pickle.dumps(fitted)
    assert_allclose(fitted.transform(data[7:8]), fitted.transform(data)[7:8], atol=1e-12)
    pd.testing.assert_frame_equal(data, X)
    assert pickle.dumps(fitted) == saved


def test_a_failed_fit_leaves_the_earlier_one():
    fitted = FormulaTransformer("log(age)").fit(X)
    with pytest.raises(ValueError, match="NaN or infinite"):
        fitted.fit(pd.DataFrame({"age": [0, 1]}))
    assert fitted.feature_names_in_.tolist() == X.columns.to_list()
    assert_allclose(fitted.transform(X), np.log(X[["age"]]))


def test_a_pickle_holds_built_in_values_and_no_rows():
    class Reader(pickle.Unpickler):
        def find_class(self, module, name):
            assert module.startswith("numpy") or name == "FormulaTransformer"
            return super().find_class(module, name)

    fitted = FormulaTransformer(RICH).fit(X)
    saved = pickle.dumps(fitted)
    assert_array_equal(Reader(io.BytesIO(saved)).load().transform(X), fitted.transform(X))
    assert len(pickle.dumps(FormulaTransformer(RICH).fit(pd.concat([X] * 20)))) < len(saved) + 100


def test_a_later_format_is_refused():
    fitted = FormulaTransformer().fit(X)
    fitted._design["format"] += 1
    with pytest.raises(ValueError, match="Upgrade skbr"):
        pickle.loads(pickle.dumps(fitted))


def test_format_1_opens():
    # Fitted to x = 0, 1, 2 and g = a, b, c. Never write this file again.
    fitted = pickle.loads((Path(__file__).parent / "format_1.pickle").read_bytes())
    expected = {
        "bs(x, df=3)": [0.375, 0.375, 0.125],
        "cr(x, df=3)": [1, 0],
        "poly(x, 2)": [0, -((2 / 3) ** 0.5)],
        "I(scale(x) + 2)": [2],
        "C(g, Sum)": [-1, -1],
        "x:g": [0, 0, 1],
    }
    assert fitted.formula == " + ".join(expected)
    made = fitted.transform(pd.DataFrame({"x": [1], "g": ["c"]}))
    assert_allclose(made[0], np.concatenate(list(expected.values())), atol=1e-12)


def test_a_big_factor_stays_sparse():
    codes = np.arange(20_000) % 5_000
    data = pd.DataFrame({"site": pd.Categorical(codes), "x": 2.0})
    formula = FormulaTransformer("site * x", sparse_output=True)
    tracemalloc.start()
    matrix = formula.fit_transform(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6  # Dense, it takes 1,600 MB.
    assert matrix.shape == (20_000, 9_999)
    assert_array_equal(matrix @ np.ones(9_999), np.where(codes, 5, 2))


def test_formulaic_is_optional(monkeypatch):
    """That importing skbr does not import it is checked in `test_architecture.py`."""
    monkeypatch.setitem(sys.modules, "formulaic", None)
    with pytest.raises(ImportError, match="pip install formulaic"):
        FormulaTransformer("age").fit(X)
    assert_array_equal(FormulaTransformer().fit_transform(X[["age"]]), X[["age"]])
