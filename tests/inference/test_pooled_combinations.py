"""Pooling together with robust errors, weights, and transformers that learn from the data."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.feature_selection import SelectFpr
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler, TargetEncoder

from skbr import BiasReducedLogisticRegression as Logistic
from skbr import CumulativeLinkClassifier, inference
from skbr.preprocessing import FormulaTransformer

N = 300
SITES = np.arange(N) % 30


def draw(n_copies=4, seed=0):
    """Return copies in which a third of x is drawn anew, and a clustered outcome."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"treated": SITES % 2, "x": rng.normal(size=N)})
    y = rng.random(N) < expit(X["x"] + 1.5 * rng.normal(size=30)[SITES])
    is_missing = rng.random(N) < 1 / 3
    return [X.assign(x=X["x"].mask(is_missing, rng.normal(size=N))) for _ in range(n_copies)], y


def rubin(estimates, variances):
    between = np.var(estimates, axis=0, ddof=1) * (1 + 1 / len(estimates))
    return np.mean(estimates, axis=0), np.sqrt(np.mean(variances, axis=0) + between)


def plain_sandwich(model, X, y):
    design, p = np.c_[np.ones(N), X], model.predict_proba(X)[:, 1]
    bread = np.linalg.inv(design.T @ (design * (p * (1 - p))[:, None]))
    scores = pd.DataFrame(design * (np.asarray(y) - p)[:, None]).groupby(SITES).sum()
    scores = (scores - scores.mean()).to_numpy()
    return (bread @ scores.T @ scores @ bread).diagonal()


def pooled_sandwich(copies, y):
    fits = [Logistic().fit(X, y) for X in copies]
    variances = [plain_sandwich(fit, X, y) for fit, X in zip(fits, copies, strict=True)]
    return rubin([fit.params_ for fit in fits], variances)


def test_robust_errors_of_a_pooled_fit():
    copies, y = draw()
    pooled = inference.pool_imputations(Logistic(), copies, y)
    robust = inference.with_robust_errors(pooled, copies, y, SITES, small_sample=False)
    table = robust.summary().table
    assert_allclose(table[["estimate", "std_error"]].T, pooled_sandwich(copies, y), rtol=1e-6)
    assert table.columns.name == "95% robust pooled Wald"

    each = [
        inference.with_robust_errors(Logistic().fit(X, y), X, y, SITES, small_sample=False)
        for X in copies
    ]
    effects = [inference.marginal_effects(*pair) for pair in zip(each, copies, strict=True)]
    expected = rubin([e["estimate"] for e in effects], [e["std_error"] ** 2 for e in effects])
    found = inference.marginal_effects(robust, copies)[["estimate", "std_error"]]
    assert_allclose(found.T, expected, rtol=1e-6)

    crude = inference.regression_table(robust, copies, y, crude=True, groups=SITES).table
    alone = inference.pool_imputations(Logistic(), xs := [X[["x"]] for X in copies], y)
    alone = inference.with_robust_errors(alone, xs, y, SITES, small_sample=False).summary().table
    assert_allclose(alone["std_error"], pooled_sandwich(xs, y)[1], rtol=1e-6)
    assert_allclose(np.log(crude.loc["x", "crude_upper"]), alone.loc["x", "upper"])


def test_new_fits_do_not_lose_robust_errors_in_silence():
    copies, y = draw()
    robust = inference.with_robust_errors(Logistic().fit(copies[0], y), copies[0], y, SITES)
    with pytest.raises(ValueError, match=r"with_robust_errors\(pooled, copies, y, groups\)"):
        inference.pool_imputations(robust, copies, y)
    with pytest.raises(ValueError, match="would lose those errors"):
        inference.scan_features(robust, copies[0], y)


@pytest.mark.parametrize("small_sample", [False, True])
def test_crude_ratios_with_robust_errors(small_sample):
    (X, *_), y = draw()

    def make_robust(X):
        return inference.with_robust_errors(
            Logistic().fit(X, y), X, y, SITES, small_sample=small_sample
        )

    found = inference.regression_table(make_robust(X), X, y, crude=True, groups=SITES).table
    for column in X:
        expected = make_robust(X[[column]]).summary().table.loc[column]
        assert_allclose(found.loc[column, "crude_p_value"], expected["p_value"])
    for groups in None, SITES // 2:
        with pytest.raises(ValueError, match="same groups= as to with_robust_errors"):
            inference.regression_table(make_robust(X), X, y, crude=True, groups=groups)


def test_an_encoder_that_would_leak_y_is_refused():
    copies, y = draw()
    copies = [X.assign(treated=SITES).round() for X in copies]
    with pytest.raises(ValueError, match="such as a TargetEncoder"):
        inference.pool_imputations(make_pipeline(TargetEncoder(), Logistic()), copies, y)


def test_a_step_that_counts_rows_sees_each_once():
    copies, y = draw(20)
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(N, 10))).add_prefix("noise")
    wide = [pd.concat([X, noise], axis=1) for X in copies]
    pooled = inference.pool_imputations(make_pipeline(SelectFpr(), Logistic()), wide, y)
    assert list(pooled[0].get_support()) == list(SelectFpr().fit(wide[0], y).get_support())

    levels = np.r_[["rare"] * 3, ["scarce"] * 4, ["common"] * (N - 7)]
    factors = [pd.DataFrame({"g": levels, "h": X["x"] > 0}) for X in copies]
    encoder = OneHotEncoder(min_frequency=10, drop="first")
    pooled = inference.pool_imputations(make_pipeline(encoder, Logistic()), factors, y)
    assert list(pooled[0].infrequent_categories_[0]) == ["rare", "scarce"]


def test_a_transformer_gets_the_weights_that_it_requests():
    copies, y = draw()
    weights = np.where(copies[0]["x"].abs() > 1, 1, 5)
    with sklearn.config_context(enable_metadata_routing=True):
        steps = [
            step.set_fit_request(sample_weight=True) for step in (StandardScaler(), Logistic())
        ]
    model = make_pipeline(*steps)

    def weighted_sd(x):
        return np.sqrt(np.cov(x, fweights=np.resize(weights, len(x)), ddof=0))

    slopes = [Logistic().fit(X, y, weights).coef_[0, 1] for X in copies]
    scan = inference.scan_outcomes(model, copies[0], y.to_frame(), "x", sample_weight=weights)
    assert_allclose(scan["estimate"], slopes[0] * weighted_sd(copies[0]["x"]), rtol=1e-6)
    pooled = inference.pool_imputations(model, copies, y, sample_weight=weights)
    expected = np.mean(slopes) * weighted_sd(pd.concat(copies)["x"])
    assert_allclose(pooled[-1].coef_[0, 1], expected, rtol=1e-6)


def test_profiles_of_few_copies_are_warned_of():
    for n_copies in 5, 20:
        copies, y = draw(n_copies)
        pooled = inference.pool_imputations(Logistic(), copies, y)
        inference.regression_table(pooled, copies, y, intervals="wald")
        if n_copies == 20:
            inference.likelihood_ratio_test(pooled, copies, y, "x")
        else:
            with pytest.warns(UserWarning, match="only 5 imputed copies"):
                inference.likelihood_ratio_test(pooled, copies, y, "x")


@pytest.mark.parametrize("odd_one", [0, 2])
def test_copies_may_differ_in_their_types(odd_one):
    copies, y = draw()
    model, order = make_pipeline(FormulaTransformer("g + x"), Logistic()), ["mild", "bad"]
    text = np.where(SITES % 2, *order)
    copies = [X.assign(g=pd.Categorical(text, order)) for X in copies]
    expected = inference.summary(inference.pool_imputations(model, copies, y)).table
    assert "g[bad]" in expected.index
    copies[odd_one]["g"] = pd.Categorical(text, ["unused", *order])
    found = inference.summary(inference.pool_imputations(model, copies, y)).table
    pd.testing.assert_frame_equal(found, expected)

    frames = [pl.DataFrame({"x": X["x"].round().to_numpy()}) for X in copies]
    model = make_pipeline(StandardScaler(), Logistic())
    expected = inference.pool_imputations(model, frames, y)[-1].params_
    frames[odd_one] = frames[odd_one].cast(pl.Int64)
    assert_allclose(inference.pool_imputations(model, frames, y)[-1].params_, expected)


def test_each_copy_may_have_its_own_weights_and_offset():
    copies, y = draw()
    own = {
        "sample_weight": [1 + X["x"] ** 2 / 4 for X in copies],
        "offset": [X["x"] / 3 for X in copies],
    }
    each = [{key: values[at] for key, values in own.items()} for at in range(4)]
    fits = [Logistic().fit(X, y, **extras) for X, extras in zip(copies, each, strict=True)]
    pooled = inference.pool_imputations(Logistic(), copies, y, **own)
    expected = rubin([fit.params_ for fit in fits], [fit.covariance_.diagonal() for fit in fits])
    assert_allclose(pooled.summary().table[["estimate", "std_error"]].T, expected)
    table = inference.regression_table(
        pooled, copies, y, intervals="wald", counts=True, **own
    ).table
    assert_allclose(table["coefficient"], expected[0])
    effects = [
        inference.marginal_effects(fit, X, **extras)["estimate"]
        for fit, X, extras in zip(fits, copies, each, strict=True)
    ]
    found = inference.marginal_effects(pooled, copies, **own)["estimate"]
    assert_allclose(found, np.mean(effects, axis=0))
    with pytest.raises(ValueError, match="sample_weight is a list of 3, for 4 copies"):
        inference.pool_imputations(Logistic(), copies, y, sample_weight=own["sample_weight"][:3])


def test_errors_name_the_real_cause():
    copies, y = draw()
    pooled = inference.pool_imputations(Logistic(), copies, y)
    with pytest.raises(ValueError, match="select it with by="):
        inference.compare_probabilities(pooled, [X[X["x"] > 0] for X in copies], "treated")

    factors = [X.assign(g=np.where(SITES % 2, "common", "usual")) for X in copies]
    factors[1].loc[:3, "g"] = "a rare one"
    with pytest.raises(ValueError, match="reference level 'a rare one' of 'g'"):
        inference.pool_imputations(
            make_pipeline(FormulaTransformer("g + x"), Logistic()), factors, y
        )

    outcomes = [y + (np.arange(N) < at) * (2 - y) for at in range(4)]
    with pytest.raises(ValueError, match="List them all in categories="):
        inference.pool_imputations(CumulativeLinkClassifier(), copies, outcomes)
    inference.pool_imputations(CumulativeLinkClassifier(categories=[0, 1, 2]), copies, outcomes)
