"""Inference from the estimates and their covariance."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import sparse, stats
from scipy.special import expit, logit, softmax
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, TunedThresholdClassifierCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    OneHotEncoder,
    PolynomialFeatures,
    StandardScaler,
)

from skbr import AdjacentCategoriesClassifier, BiasReducedLogisticRegression, inference
from skbr._core import rows
from skbr.datasets import from_counts
from skbr.exceptions import SeparationWarning
from tests.reference import (
    BINARY,
    KINDS,
    MULTINOMIAL,
    NON_PARALLEL,
    PARALLEL,
    PARTIAL,
    differentiate,
)

every_kind = pytest.mark.parametrize("kind", KINDS, ids=str)


@pytest.fixture(autouse=True)
def several_blocks(monkeypatch):
    monkeypatch.setattr(rows, "BLOCK_SIZE", 500)


def delta_errors(function, model):
    gradients = differentiate(function, model.params_)
    return np.sqrt(np.einsum("...s,st,...t->...", gradients, model.covariance_, gradients))


def test_summary_table(endometrial):
    model = BiasReducedLogisticRegression().fit(*endometrial)
    table, errors = model.summary(0.9).table, np.sqrt(model.covariance_.diagonal())
    assert table.index.to_list() == ["(Intercept)", "NV", "PI", "EH"]
    assert table.columns.to_list() == ["estimate", "std_error", "z", "p_value", "lower", "upper"]
    assert_allclose(table["p_value"], stats.chi2.sf((model.params_ / errors) ** 2, 1))
    assert_allclose(table[["lower", "upper"]].T, stats.norm.interval(0.9, model.params_, errors))


def test_names_stay_text_in_html():
    X, y = MULTINOMIAL.draw(0)
    frame = pd.DataFrame(X[:, [0, 1, 1]], columns=["<script>a</script>", "b&c", "<img src=x>"])
    html = (
        MULTINOMIAL.estimator()
        .fit(frame, np.array(["<b>", "<i>", "<u>"])[y])
        .summary()
        ._repr_html_()
    )
    assert not any(tag in html for tag in ("<script", "<img", "<b>", "<i>", "b&c"))
    assert "&lt;script&gt;a&lt;/script&gt;[&lt;i&gt; vs &lt;b&gt;]" in html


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


def test_odds_ratios(endometrial):
    model = BiasReducedLogisticRegression().fit(*endometrial)
    b, v = model.params_[1:], model.covariance_.diagonal()[1:]
    factors = {
        "auto": 1 / (1 + v / 2),
        "ratio": 1 / (1 + v / 2),
        "lognormal": np.exp(-v / 2),
        "none": 1,
    }
    for correction, factor in factors.items():
        table = inference.odds_ratios(model, correction)
        assert_allclose(table["estimate"], np.exp(b) * factor)
        assert_allclose(np.log(table[["lower", "upper"]].T), stats.norm.interval(0.95, b, v**0.5))
    with pytest.warns(UserWarning, match="'NV' negative"):
        assert_allclose(
            inference.odds_ratios(model, "difference")["estimate"], np.exp(b) * (1 - v / 2)
        )
    median = BiasReducedLogisticRegression("median").fit(*endometrial)
    assert_allclose(inference.odds_ratios(median)["estimate"], np.exp(median.coef_[0]))


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
@pytest.mark.parametrize("weight", [1, 1e6])
def test_transformed_estimate_against_closed_forms(unit, weight):
    X, y = BINARY.draw(0, signal=2)
    model = BINARY.estimator().fit(X * [unit, 1], y, weight)
    scales = np.array([unit, 1])
    (a, b), V = model.params_[1:] * scales, model.covariance_[1:, 1:] * np.outer(scales, scales)
    table = inference.transformed_estimate(
        model, lambda p: {"odds": np.exp(p[1] * unit), "ratio": p[1] * unit / p[2], "line": p[2]}
    )
    gradient = np.array([1 / b, -a / b**2])
    estimates = [np.exp(a) * (1 - V[0, 0] / 2), a / b + V[0, 1] / b**2 - a * V[1, 1] / b**3, b]
    errors = [np.exp(a) * V[0, 0] ** 0.5, (gradient @ V @ gradient) ** 0.5, V[1, 1] ** 0.5]
    assert table.index.to_list() == ["odds", "ratio", "line"]
    assert_allclose(table["estimate"], estimates, rtol=1e-8)
    assert_allclose(table["std_error"], errors, rtol=1e-7)


def test_transformed_estimate_near_the_edge_of_a_domain():
    model = BINARY.estimator().fit(*BINARY.draw(0))
    edge, variance = model.params_[1] - 1e-3, model.covariance_[1, 1]
    with pytest.warns(UserWarning, match="too far from linear"):
        table = inference.transformed_estimate(model, lambda p: np.log(p[1] - edge))
    assert_allclose(
        table.iloc[0, :2], [np.log(1e-3) + variance / 2e-6, variance**0.5 / 1e-3], rtol=1e-6
    )
    with pytest.warns(UserWarning, match="not finite"):
        inference.transformed_estimate(model, lambda p: np.log(edge - p[1]))


@pytest.mark.parametrize("kind", [BINARY, PARALLEL, NON_PARALLEL, PARTIAL], ids=str)
@pytest.mark.parametrize("average", [False, True])
def test_superiority_against_numerical_derivatives(kind, average):
    X, y = kind.draw(0)
    X[:, 0] = X[:, 0] > 0
    weights, offset = np.arange(80) % 3, np.cos(np.arange(80))
    model = kind.estimator().fit(X, y, offset=offset)
    groups = [
        kind.likelihood(np.column_stack([np.full(80, g), X[:, 1]]), y, 1, offset) for g in (0, 1)
    ]

    def gamma(theta):
        p0, p1 = (softmax(group.z @ theta + group.offset, axis=1) for group in groups)
        each = np.sum(p1 * (p0.cumsum(axis=1) - p0 / 2), axis=1)
        return np.average(each, weights=weights, keepdims=True) if average else each

    hessians = differentiate(lambda theta: differentiate(gamma, theta), model.params_)
    expected = gamma(model.params_) - np.einsum("nst,st->n", hessians, model.covariance_) / 2
    options = {"average": average, "sample_weight": weights, "offset": offset}
    table = inference.ordinal_superiority(model, X, 0, **options)
    assert_allclose(table["estimate"], expected, atol=1e-7)
    assert_allclose(table["std_error"], delta_errors(gamma, model), atol=1e-7)
    reverse = inference.ordinal_superiority(
        model, sparse.csc_array(X), -2, (1, 0), "delta", **options
    )
    assert_allclose(
        reverse[["estimate", "upper", "lower"]], 1 - 2 * table.drop(columns="std_error")
    )
    assert_allclose(reverse["std_error"], 2 * table["std_error"])


@pytest.mark.parametrize(
    "convert", [lambda X: X, lambda X: X.astype({"arm": "category"}), pl.from_pandas]
)
def test_superiority_of_a_text_column_with_interactions(convert):
    X, codes = PARALLEL.draw(0, n=120)
    frame = pd.DataFrame({"age": X[:, 1], "arm": np.where(X[:, 0] > 0, "treated", "control")})
    levels = ["none", "mild", "bad", "dire"]
    pipeline = make_pipeline(
        make_column_transformer((OneHotEncoder(), ["arm"]), (StandardScaler(), ["age"])),
        PolynomialFeatures(interaction_only=True),
        AdjacentCategoriesClassifier(categories=levels),
    ).fit(convert(frame), np.array(levels)[codes])
    table = inference.ordinal_superiority(pipeline, convert(frame), "arm")

    def design(arm):
        return np.column_stack([arm * np.ones(120), X[:, 1], arm * X[:, 1]])

    plain = PARALLEL.estimator().fit(design(X[:, 0] > 0), codes)

    def gamma(theta):
        p0, p1 = (softmax(PARALLEL.design(design(arm)) @ theta, axis=1) for arm in (0, 1))
        return np.sum(p1 * (p0.cumsum(axis=1) - p0 / 2), axis=1)

    expected = inference.transformed_estimate(plain, gamma)
    assert_allclose(table.iloc[:, :2], expected.iloc[:, :2], atol=1e-7)


def test_superiority_stays_in_range():
    X = np.column_stack([np.arange(12) // 6, np.arange(12) % 3])
    model = AdjacentCategoriesClassifier().fit(X, [0, 0, 0, 0, 1, 0, 2, 2, 1, 2, 2, 2])
    grid = np.column_stack([np.zeros(81), np.linspace(-40, 40, 81)])
    with pytest.warns(UserWarning, match="logit scale"):
        table = inference.ordinal_superiority(model, grid, 0, levels=(0, 2))
    assert ((table >= 0) & (table <= 1))[["estimate", "lower", "upper"]].all(axis=None)
    assert table["estimate"].between(table["lower"], table["upper"]).all()


@every_kind
def test_marginal_effects_against_numerical_derivatives(kind):
    X, y = kind.draw(0)
    model, weights = kind.estimator().fit(X, y), np.arange(80) % 3

    def effects(theta):
        def mean(shift):
            return np.average(softmax(kind.design(X + shift) @ theta, axis=1), 0, weights)

        return differentiate(mean, np.zeros(2)).T.ravel()

    table = inference.marginal_effects(model, X, sample_weight=weights)
    assert table.index.to_list() == [(f, c) for f in ("x0", "x1") for c in range(kind.k)]
    assert_allclose(table["estimate"], effects(model.params_), atol=1e-8)
    assert_allclose(table["std_error"], delta_errors(effects, model), atol=1e-7)


@every_kind
def test_probability_intervals_against_numerical_derivatives(kind):
    X, y = kind.draw(0)
    model = kind.estimator().fit(X, y)

    def logits(theta):
        return logit(softmax(kind.design(X) @ theta, axis=1)).ravel()

    table = inference.probability_intervals(model, X, level=0.8)
    limits = stats.norm.interval(0.8, logits(model.params_), delta_errors(logits, model))
    assert_allclose(table["estimate"], model.predict_proba(X).ravel())
    assert_allclose(table["std_error"], delta_errors(lambda t: expit(logits(t)), model), atol=1e-7)
    assert_allclose(table[["lower", "upper"]].T, expit(limits), atol=1e-7)


CALLS = {
    "summary": lambda model, X, y: inference.summary(model).table,
    "wald": lambda model, X, y: pd.DataFrame([inference.wald_test(model, "contact")]),
    "parallel": lambda model, X, y: inference.proportional_odds_test(model),
    "odds": lambda model, X, y: inference.odds_ratios(model),
    "transformed": lambda model, X, y: inference.transformed_estimate(
        model, lambda p: np.exp(p / 4)
    ),
    "superiority": lambda model, X, y: inference.ordinal_superiority(model, X, "contact"),
    "effects": lambda model, X, y: inference.marginal_effects(model, X),
    "probabilities": lambda model, X, y: inference.probability_intervals(model, X),
    "profile": lambda model, X, y: inference.profile_intervals(model, X, y, "contact"),
    "ratio": lambda model, X, y: pd.DataFrame(
        [inference.likelihood_ratio_test(model, X, y, "contact")]
    ),
    "separation": lambda model, X, y: inference.detect_separation(
        model, X, y
    ).directions.to_frame(),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_estimator_pipeline_and_search_are_alike_and_unchanged(wine, call):
    bare = AdjacentCategoriesClassifier(parallel=False).fit(*wine)
    to_array = FunctionTransformer(np.asarray, feature_names_out="one-to-one")
    inner = make_pipeline("passthrough", AdjacentCategoriesClassifier(parallel=False))
    pipeline = make_pipeline(to_array, inner).fit(*wine)
    search = GridSearchCV(pipeline, {}, cv=2).fit(*wine)
    before = pickle.dumps(bare)
    for model in (pipeline, search):
        assert_frame_equal(call(model, *wine), call(bare, *wine))
    assert pickle.dumps(bare) == before


def test_aliased_parameters_give_no_number():
    X, y = NON_PARALLEL.draw(0, n=150)
    X[:, 0] = X[:, 0] > 0
    wide = np.column_stack([X, 1 - X[:, 0]])
    model, plain = NON_PARALLEL.estimator().fit(wide, y), NON_PARALLEL.estimator().fit(X, y)
    assert inference.odds_ratios(model)[6:].isna().all(axis=None)
    assert inference.profile_intervals(model, wide, y, "x2").isna().all(axis=None)
    assert_allclose(
        inference.probability_intervals(model, wide), inference.probability_intervals(plain, X)
    )
    for call in [
        lambda: inference.wald_test(model, "x2").p_value,
        lambda: inference.likelihood_ratio_test(model, wide, y, "x2").p_value,
        lambda: inference.transformed_estimate(model, lambda p: np.exp(p[-1])),
        lambda: inference.proportional_odds_test(model).loc["x2", "p_value"],
        lambda: inference.marginal_effects(model, wide).loc["x2"],
        lambda: inference.probability_intervals(model, [[0, 1, 0]]),
        lambda: inference.ordinal_superiority(model, wide, 0, average=True),
    ]:
        with pytest.warns(UserWarning, match="do not determine"):
            assert np.isnan(np.asarray(call())).all()
    with pytest.warns(UserWarning, match="leaves it out"):
        block = inference.wald_test(model, ["x0", "x2"])
    assert (block.statistic, block.df) == (
        pytest.approx(inference.wald_test(plain, "x0").statistic),
        3,
    )


def test_infinite_estimates_give_no_number(endometrial):
    X, y = endometrial
    with pytest.warns(SeparationWarning):
        model = make_pipeline(
            FunctionTransformer(np.asarray, feature_names_out="one-to-one"),
            BINARY.estimator("none"),
        ).fit(X, y)
    assert "+inf for 'NV'" in " ".join(str(inference.summary(model)).split())
    assert_array_equal(inference.odds_ratios(model).loc["NV"], [np.inf, *[np.nan] * 5])
    assert inference.wald_test(model, "EH").p_value < 0.01
    for call in [
        lambda: inference.wald_test(model, "NV").p_value,
        lambda: inference.marginal_effects(model, X),
        lambda: inference.ordinal_superiority(model, X, "NV"),
    ]:
        with pytest.warns(UserWarning, match="do not determine"):
            assert np.isnan(np.asarray(call())).all()
    with pytest.warns(UserWarning, match="do not determine"):
        table = inference.transformed_estimate(model, lambda p: [expit(p[1]), p[3]])
    assert table.iloc[0].isna().all()
    assert_allclose(table.iloc[1], inference.summary(model).table.loc["EH"], rtol=1e-6)
    with pytest.warns(UserWarning, match="13 rows"):
        table = inference.probability_intervals(model, X)
    assert_array_equal(table["lower"].isna().unstack()[1], X["NV"])


def test_refusals(wine):
    X, y = wine
    mean, median = (AdjacentCategoriesClassifier(m).fit(X, y) for m in ("mean", "median"))
    nominal = BiasReducedLogisticRegression().fit(X, y)
    for message, call in {
        "fit has bias_reduction='median'": lambda: inference.odds_ratios(median, "ratio"),
        "correct='auto'": lambda: inference.transformed_estimate(median, np.exp, True),
        "Fit with bias_reduction='mean'": lambda: inference.ordinal_superiority(
            median, X, 1, correct=True
        ),
        "'ratio', 'difference'": lambda: inference.odds_ratios(mean, "shrink"),
        "level=95": lambda: inference.summary(mean, 95),
        "'warmth' is neither": lambda: inference.wald_test(mean, "warmth"),
        "No parameter was named": lambda: inference.wald_test(mean, []),
        "each of the 6 parameters": lambda: inference.wald_test(mean, [1, -1]),
        "value must be": lambda: inference.wald_test(mean, "contact", [0, 1]),
        "contradict": lambda: inference.wald_test(mean, np.eye(6)[[5, 5]], [0, 1]),
        "parallel=False": lambda: inference.proportional_odds_test(mean),
        "ordered classes": lambda: inference.ordinal_superiority(nominal, X, "contact"),
        "'skin' is not a column": lambda: inference.ordinal_superiority(mean, X, "skin"),
        r"levels=\(reference": lambda: inference.ordinal_superiority(mean, X[:1], "contact"),
        "Use a pair": lambda: inference.ordinal_superiority(mean, X, "contact", [0, 1, 2]),
        "refit=True": lambda: inference.summary(GridSearchCV(mean, {}, refit=False).fit(X, y)),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(NotFittedError):
        inference.summary(AdjacentCategoriesClassifier())
    with pytest.raises(TypeError, match="found LogisticRegression"):
        inference.summary(LogisticRegression())


@pytest.mark.parametrize("wrap", [dict, pd.Series, lambda weights: pd.DataFrame([weights])])
def test_a_labelled_contrast_is_read_by_name(endometrial, wrap):
    model = BINARY.estimator().fit(*endometrial)
    gap, covariance = model.params_[3] - model.params_[1], model.covariance_
    variance = covariance[1, 1] + covariance[3, 3] - 2 * covariance[1, 3]
    test = inference.wald_test(model, wrap({"EH": 1, "NV": -1}))
    assert test.statistic == pytest.approx(gap**2 / variance)
    with pytest.raises(ValueError, match="names 'nv'"):
        inference.wald_test(model, wrap({"nv": 1}))


@pytest.mark.parametrize(
    "call",
    [
        lambda model, X, y, **weights: inference.detect_separation(model, X, y, **weights),
        lambda model, X, y, **weights: inference.marginal_effects(model, X, **weights),
        lambda model, X, y, **w: inference.ordinal_superiority(model, X, 0, average=True, **w),
    ],
)
def test_forgotten_weights_are_warned_of(call):
    X, y, weights = from_counts([[1], [0]], [[20, 2], [294, 6]])
    model = BINARY.estimator().fit(X, y, weights)
    with pytest.warns(UserWarning, match="fitted with sample_weight"):
        forgotten = call(model, X, y)
    assert str(forgotten) == str(call(model, X, y, sample_weight=1))


def test_the_baseline_counts_as_the_lower_of_two_classes():
    X, y, weights = from_counts([[0], [1]], pd.DataFrame({"well": [20, 12], "ill": [2, 10]}))
    model = BiasReducedLogisticRegression(baseline="well").fit(X, y, weights)
    table = inference.ordinal_superiority(model, X, 0, correct=False)
    assert_allclose(table["estimate"], (1 + 10.5 / 23 - 2.5 / 23) / 2)


def test_the_summary_says_which_estimates_absorb_aliased_ones(endometrial):
    X, y = endometrial
    text = " ".join(str(BINARY.estimator().fit(X.assign(ward=X["NV"]), y).summary()).split())
    assert "fixed at 0: 'ward'. The data cannot tell their effects from those of 'NV'," in text


def test_a_wrapper_that_is_no_search_is_named(endometrial):
    with pytest.raises(TypeError, match="found TunedThresholdClassifierCV"):
        inference.summary(TunedThresholdClassifierCV(BINARY.estimator()).fit(*endometrial))
