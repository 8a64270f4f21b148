"""Pooled imputations, against logistf and mice, and Rubin's rules by hand."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse, stats
from scipy.special import expit, logit
from sklearn.base import clone
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from skbr import BiasReducedLogisticRegression as Logistic
from skbr import CumulativeLinkClassifier, inference, plotting
from skbr.inference import pool_imputations
from skbr.preprocessing import FormulaTransformer
from tests.link_reference import FEW_LINK_KINDS
from tests.reference import KINDS
from tests.subsets import quick_or_all

DATA = Path(__file__).parents[1] / "data"
SAVED = json.loads((DATA / "imputations.json").read_text())
RAW = pd.DataFrame(SAVED["data"], dtype=float)
y = RAW["y"].astype(int)


def completed(values):
    table = RAW.to_numpy(copy=True)
    table[tuple(np.transpose(SAVED["missing"]))] = values
    return pd.DataFrame(table, columns=RAW.columns).drop(columns="y")


COPIES = [completed(values) for values in SAVED["imputed"]]


def test_combined_profiles_are_logistfs():
    model, theirs = pool_imputations(Logistic(), COPIES, y), SAVED["clip"]
    theirs = pd.DataFrame(theirs)[quick_or_all(2, 0) :]
    table = inference.regression_table(model, COPIES, y, terms=list(theirs["names"])).table
    for name in "estimate", "lower", "upper":
        assert_allclose(np.log(table[name]), theirs[name], atol=1e-4)
    assert_allclose(table["p_value"], theirs["p_value"], rtol=1e-4)
    limits = inference.profile_intervals(model, COPIES, y, "wind")
    assert_allclose(np.exp(limits), table[["estimate", "lower", "upper"]][-1:], rtol=1e-6)
    assert_allclose(
        inference.compare_odds(model, COPIES, y, "wind"), table.iloc[-1:, 2:], rtol=1e-6
    )


def test_rubins_rules_are_mices():
    model, theirs = pool_imputations(Logistic("none"), COPIES, y), pd.DataFrame(SAVED["rubin_ml"])
    table = model.summary().table.rename(columns={"fraction_missing": "fmi"})
    # R's glm stops early, and takes its errors from the step before.
    assert_allclose(table[theirs.columns], theirs, rtol=2e-3)
    assert "fraction_missing" in str(model.summary())
    test = inference.wald_test(model, ["solar", "wind"])
    expected = json.loads((DATA / "diagnostics.json").read_text())["d1"]
    assert_allclose(
        [test.statistic, test.df, test.df_denominator, test.p_value], expected, rtol=1e-5
    )


def test_all_wald_inference_has_the_same_degrees_of_freedom():
    model = pool_imputations(Logistic("median"), COPIES, y)
    expected = model.summary().table.loc["wind", ["lower", "upper", "p_value"]].to_numpy()
    ratios = [
        inference.odds_ratios(model).loc["wind"],
        inference.regression_table(model, COPIES, y).table.loc["wind"],
        inference.compare_odds(model, COPIES, y, "wind").iloc[0],
    ]
    for row in ratios:
        assert_allclose([np.log(row["lower"]), np.log(row["upper"]), row["p_value"]], expected)
    row = inference.transformed_estimate(model, lambda b: b[3]).iloc[0]
    assert_allclose(row[["lower", "upper", "p_value"]], expected)
    assert inference.wald_test(model, "wind").p_value == pytest.approx(expected[2])
    assert inference.term_tests(model, COPIES, y).loc["wind", "p_value"] == pytest.approx(
        expected[2]
    )
    origin = inference.probability_intervals(model, 0 * COPIES[0][:1]).iloc[1]
    assert_allclose(
        logit(origin[["lower", "upper"]]), model.summary().table.iloc[0][["lower", "upper"]]
    )


def rubin(estimates, errors, complete):
    m, between = len(estimates), np.var(estimates, axis=0, ddof=1)
    total = np.mean(np.square(errors), axis=0) + (1 + 1 / m) * between
    share = (1 + 1 / m) * between / total
    old, observed = (m - 1) / share**2, (complete + 1) / (complete + 3) * complete * (1 - share)
    limits = stats.t.interval(
        0.95, old * observed / (old + observed), np.mean(estimates, axis=0), total**0.5
    )
    return np.transpose(limits)


@pytest.mark.parametrize("kind", [*KINDS, *FEW_LINK_KINDS], ids=str)
@pytest.mark.filterwarnings("ignore:Intervals that combine only")
def test_every_model_with_weights_offsets_and_outcomes_of_its_own(kind):
    (X, y), rng = kind.draw(0, n=120), np.random.default_rng(0)
    Xs = [X + rng.normal(size=X.shape) * (np.arange(120) < 20)[:, None] for _ in range(4)]
    ys = [np.r_[y[:-5], rng.integers(kind.k, size=5)] for _ in Xs]
    extras = {"sample_weight": 1 + np.arange(120) % 2, "offset": np.cos(np.arange(120)) / 4}
    model = pickle.loads(pickle.dumps(pool_imputations(kind.estimator(), Xs, ys, **extras)))
    fits = [kind.estimator().fit(*each, **extras) for each in zip(Xs, ys, strict=True)]
    params, complete = [fit.params_ for fit in fits], 180 - len(model.params_)
    within = np.mean([fit.covariance_ for fit in fits], axis=0)
    assert_allclose(model.covariance_, within + 1.25 * np.cov(params, rowvar=False), atol=1e-12)
    assert_allclose(model.coef_, np.mean([fit.coef_ for fit in fits], axis=0))
    expected = rubin(params, [fit.summary().table["std_error"] for fit in fits], complete)
    assert_allclose(model.summary().table[["lower", "upper"]], expected)

    def check(function, scale):
        each = [function(fit, own) for fit, own in zip(fits, Xs, strict=True)]
        errors = [(scale(t["upper"]) - scale(t["lower"])) / 2 / stats.norm.ppf(0.975) for t in each]
        expected = rubin([scale(t["estimate"]) for t in each], errors, complete)
        assert_allclose(scale(function(model, Xs)[["lower", "upper"]]), expected, atol=1e-8)

    check(lambda m, X: inference.marginal_effects(m, X, **extras), np.positive)
    check(lambda m, X: inference.compare_probabilities(m, X, 0, [0, 1], **extras), np.arctanh)
    check(
        lambda m, X: inference.compare_probabilities(m, X, 0, [0, 1], measure="ratio", **extras),
        np.log,
    )
    if kind.parallel is not None:
        options = {"correct": False, "average": True, **extras}
        check(lambda m, X: inference.ordinal_superiority(m, X, 0, [0, 1], **options), logit)
    assert len(inference.regression_table(model, Xs, ys, terms="x0", crude=True, **extras).table)


@pytest.mark.parametrize("convert", [lambda X: X, pl.from_pandas, np.asarray, sparse.csr_array])
def test_the_transformers_are_fitted_once(convert):
    steps = Pipeline([("scale", StandardScaler(with_mean=False)), ("fit", Logistic())])
    model = pool_imputations(steps, [convert(each) for each in COPIES], y, n_jobs=None)
    spreads = pd.concat(COPIES).std(ddof=0).to_numpy()
    assert_allclose(model["fit"].coef_ / spreads, pool_imputations(Logistic(), COPIES, y).coef_)
    assert not hasattr(steps["fit"], "params_")
    assert not hasattr(clone(model)["fit"], "params_")


def test_a_pooled_table_counts_one_copys_rows_and_pools_its_crude_fits():
    formula = FormulaTransformer("I(ozone > 0) + ns(wind, df=2)")
    model = pool_imputations(make_pipeline(formula, Logistic()), COPIES, y)
    result = inference.regression_table(model, COPIES, y, crude=True, counts=True, intervals="wald")
    high = np.array([each["ozone"] > 0 for each in COPIES])
    expected = (high * y.to_numpy()).sum() / 10, high.sum() / 10
    assert_allclose([*map(float, result.to_frame().iloc[2, 0].split("/"))], expected)
    alone = pool_imputations(Logistic(), [each[:, None] for each in high], y).summary().table
    assert np.log(result.table["crude_upper"].iloc[1]) == pytest.approx(alone["upper"].iloc[1])
    assert "61 observations" in str(result)
    table = inference.term_tests(model, COPIES, y, nonlinear=True)
    assert table["df"].tolist() == [1, 2, 1]
    assert table["df_denominator"].notna().tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("copies", "outcome", "message"),
    [
        (COPIES[:1], y, "at least two"),
        (COPIES[0], y, "a list of at least two"),
        ([COPIES[0], COPIES[1][:-1]], y, "Copy 1 has 60 rows"),
        ([COPIES[0], COPIES[1].rename(columns={"wind": "air"})], y, "Copy 1 .*'air'"),
        ([COPIES[0], COPIES[1][::-1]], y, "differ in index"),
        ([COPIES[0], RAW.drop(columns="y")], y, "In copy 1: .*missing values.*'ozone'"),
        (COPIES[:2], [y] * 3, "y is a list of 3, for 2 copies"),
        (COPIES[:2], [y, y + 1], "other classes"),
        ([COPIES[0], COPIES[1].assign(wind=0)], y, "'wind' can be estimated in only one"),
    ],
)
def test_bad_copies(copies, outcome, message):
    with pytest.raises(ValueError, match=message):
        pool_imputations(Logistic(), copies, outcome)


def test_copies_that_are_the_same_or_separated():
    with pytest.warns(UserWarning, match="same fit.*sample_posterior"):
        model = pool_imputations(Logistic(), COPIES[:1] * 2, y)
    plain = inference.profile_intervals(Logistic().fit(COPIES[0], y), COPIES[0], y)
    combined = inference.profile_intervals(model, COPIES[:1] * 2, y)
    assert_frame_equal(combined, plain, check_names=False, atol=1e-4)
    with pytest.raises(ValueError, match=r"copy 1 cannot be pooled.*separated"):
        pool_imputations(Logistic("none"), [COPIES[0], COPIES[1].assign(wind=y)], y)


@pytest.mark.parametrize("X", [COPIES, COPIES[0]], ids=["list", "one"])
@pytest.mark.parametrize(
    "ask",
    [
        inference.influence,
        plotting.AdjacentLogitsDisplay.from_estimator,
        lambda model, X, y: plotting.ProfileDisplay.from_estimator(model, X, y, "wind"),
    ],
)
def test_what_cannot_be_pooled_is_refused(X, ask):
    with pytest.raises(ValueError, match="no rule to pool"):
        ask(pool_imputations(Logistic(), COPIES, y), X, y)


@pytest.mark.parametrize("X", [COPIES[0], COPIES[:5], COPIES[::-1]], ids=["one", "some", "other"])
@pytest.mark.parametrize("intervals", ["wald", "profile"])
def test_nothing_is_answered_from_other_copies(X, intervals):
    model = pool_imputations(Logistic(), COPIES, y)
    with pytest.raises(ValueError, match=r"at least two|not the data"):
        inference.regression_table(model, X, y, intervals=intervals)
    with pytest.raises(ValueError, match="at least two"):
        inference.marginal_effects(model, COPIES[0])


def test_probabilities_that_round_to_0_or_1_have_limits():
    model, row = pool_imputations(Logistic(), COPIES, y), np.array([1, 100, 0, 0])
    fits = [Logistic().fit(each, y) for each in COPIES]
    errors = [np.sqrt(row @ fit.covariance_ @ row) for fit in fits]
    limits = rubin([row @ fit.params_ for fit in fits], errors, len(y) - 4)
    table = inference.probability_intervals(model, [0 * COPIES[0][:1] + row[1:]] * 10)
    assert table["estimate"].max() == 1
    assert_allclose(table[["lower", "upper"]], expit([-limits[::-1], limits]), rtol=1e-6)


@pytest.mark.filterwarnings("ignore:No row has the level")
def test_an_empty_level_has_limits_of_0():
    model = pool_imputations(CumulativeLinkClassifier(categories=[0, 1, 2]), COPIES, 2 * y)
    assert (inference.probability_intervals(model, COPIES).xs(1, level="class") == 0).all(axis=None)
