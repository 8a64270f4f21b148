"""A question that reads the data again reads them as the fit did, or says that it cannot."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from skbr import AdjacentCategoriesClassifier, CumulativeLinkClassifier, datasets, inference
from skbr import BiasReducedLogisticRegression as Logistic
from skbr.preprocessing import FormulaTransformer

X, y = datasets.load_birth_weight(return_X_y=True, as_frame=True)
WINE, RATING = datasets.load_wine_bitterness(return_X_y=True, as_frame=True)


def test_a_pipeline_warns_of_indexes_in_different_orders():
    by_age = X.sort_values("age")[["age", "lwt"]]
    with pytest.warns(UserWarning, match="same labels in another order"):
        make_pipeline(FormulaTransformer("lwt"), Logistic()).fit(by_age, y)
    model = make_pipeline(StandardScaler(), Logistic()).fit(by_age, y)
    with pytest.warns(UserWarning, match="same labels in another order"):
        inference.term_tests(model, by_age, y)


@pytest.mark.parametrize("sparse_threshold", [0, 1])
def test_crude_fits_keep_the_intercept_that_indicators_stand_in_for(sparse_threshold):
    steps = (OneHotEncoder(), ["race"]), ("passthrough", ["age"])
    encoder = make_column_transformer(*steps, sparse_threshold=sparse_threshold)
    model = make_pipeline(encoder, Logistic("none", fit_intercept=False)).fit(X, y)
    table = inference.regression_table(model, X, y, crude=True, intervals="wald").table
    risks = y.groupby(X["race"].astype(str)).mean()
    # The last is from R's glm(low ~ age, binomial, MASS::birthwt).
    expected = [*risks / (1 - risks), np.exp(-0.05115294)]
    assert_allclose(table["crude_estimate"], expected, rtol=1e-6)


def test_crude_fits_refuse_a_y_that_has_lost_its_order():
    falling = pd.Series(pd.Categorical(np.asarray(RATING), [5, 4, 3, 2, 1], ordered=True))
    model = CumulativeLinkClassifier().fit(WINE, falling)
    with pytest.raises(ValueError, match="lost the order of its levels"):
        inference.regression_table(model, WINE, falling.to_numpy(), crude=True)


@pytest.mark.parametrize("change", [{"odds_of": "higher"}, {"bias_reduction": "none"}])
def test_crude_fits_refuse_settings_that_were_changed_after_the_fit(change):
    model = AdjacentCategoriesClassifier().fit(WINE, RATING).set_params(**change)
    with pytest.raises(ValueError, match="settings were changed"):
        inference.regression_table(model, WINE, RATING, crude=True, intervals="wald")


def test_counts_where_a_value_is_not_missing_leave_out_the_other_rows():
    gappy = X[["lwt"]].mask(pd.Series(np.arange(189) % 4 == 0), axis=0)
    gappy["smoke"] = (X["smoke"] == "yes").astype(int)
    imputer = SimpleImputer(add_indicator=True).set_output(transform="pandas")
    formula = FormulaTransformer("lwt + C(smoke) * missingindicator_lwt")
    model = make_pipeline(imputer, formula, Logistic()).fit(gappy, y)
    frame = inference.regression_table(model, gappy, y, counts=True, intervals="wald").to_frame()
    cells = y[gappy["lwt"].notna()].groupby(gappy["smoke"]).agg(["sum", "size"])
    assert {f"{events}/{rows}" for events, rows in cells.to_numpy()} <= set(frame["Events/rows"])


@pytest.mark.parametrize(
    ("formula", "reason"),
    [
        ("ns(age, df=3) * smoke", "because of its interactions"),
        ("poly(age, 2) * smoke", "because of its interactions"),
        ("age + ns(age, df=3)", "Part of it is aliased"),
    ],
)
def test_a_curve_without_a_test_against_a_line_is_explained(formula, reason):
    model = make_pipeline(FormulaTransformer(formula), Logistic()).fit(X, y)
    with pytest.warns(UserWarning, match="test") as caught:
        inference.term_tests(model, X, y, nonlinear=True, test="wald")
    assert any(reason in str(warning.message) for warning in caught)


@pytest.mark.parametrize("convert", [pd.DataFrame, np.asarray, sparse.csr_array])
def test_each_imputed_copy_must_meet_its_own_estimates(convert):
    rng, numbers = np.random.default_rng(0), X[["age", "lwt"]].to_numpy(float)
    arrays = [numbers + rng.normal(size=(189, 2)) * (np.arange(189) < 40)[:, None] for _ in "abc"]
    pooled = inference.pool_imputations(Logistic(), list(map(convert, arrays)), y)
    with pytest.raises(ValueError, match="in the order of the fit"):
        inference.marginal_effects(pooled, [convert(each[::-1]) for each in arrays[::-1]])
    assert_allclose(
        inference.marginal_effects(pooled, [convert(each[::-1]) for each in arrays]),
        inference.marginal_effects(pooled, list(map(convert, arrays))),
    )
