"""Profile limits and likelihood-ratio tests against brute force, and FLIC and FLAC."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import expit
from sklearn.exceptions import ConvergenceWarning

from skbr import (
    AdjacentCategoriesClassifier,
    BiasReducedLogisticRegression,
    CumulativeLinkClassifier,
    inference,
)
from skbr._core.procedures import constrained
from skbr.datasets import from_counts
from skbr.exceptions import SeparationWarning
from tests.reference import BINARY, KINDS, MULTINOMIAL, NON_PARALLEL, Kind, unpenalised
from tests.subsets import quick_or_all

every_kind = pytest.mark.parametrize("kind", KINDS, ids=str)
every_power = pytest.mark.parametrize(
    ("method", "power"), [("mean", 0.5), ("jeffreys", 1.5), ("none", 0)]
)


def weighted_fit(kind, method):
    X, y = kind.draw(4, n=60, signal=1)
    extras = {"sample_weight": 0.5 + np.arange(60) % 2, "offset": np.sin(np.arange(60))}
    model = kind.estimator(method, jeffreys_power=1.5, class_weight={0: 2}).fit(X, y, **extras)
    truth = kind.likelihood(X, y, extras["sample_weight"] * (1 + (y == 0)), extras["offset"])
    return model, X, y, extras, truth


@every_kind
@every_power
@pytest.mark.thinned
def test_profile_limits(kind, method, power):
    model, X, y, extras, truth = weighted_fit(kind, method)
    indices = [0, len(model.params_) - 1]
    table = inference.profile_intervals(model, X, y, model.param_names_[indices], **extras)
    for index, (estimate, *limits) in zip(indices, table.to_numpy(), strict=True):
        expected = [
            truth.limit(model.params_, power, index, (estimate, estimate + d)) for d in (-5, 5)
        ]
        assert_allclose(limits, expected, atol=2e-6)


@every_kind
@every_power
@pytest.mark.thinned
def test_likelihood_ratio(kind, method, power):
    model, X, y, extras, truth = weighted_fit(kind, method)
    names = model.param_names_.astype(str)
    for hypothesis, prefix in [(names[-1], names[-1]), ("x1", "x1"), (["x0", "x1"], "x")]:
        fixed = np.flatnonzero(np.char.startswith(names, prefix))
        test = inference.likelihood_ratio_test(model, X, y, hypothesis, **extras)
        fall = truth.penalised(model.params_, power) - truth.maximum(model.params_, power, fixed)
        assert (test.statistic, test.df) == (pytest.approx(2 * fall, abs=1e-6), len(fixed))


def test_a_contrast_is_profiled_as_a_parameter_would_be(endometrial):
    X, y = endometrial
    table = inference.profile_intervals(BINARY.estimator().fit(X, y), X, y, {"NV": 1, "EH": -1})
    assert table.index.to_list() == ["NV - EH"]
    recoded = X.assign(EH=X["EH"] + X["NV"])  # Now the contrast is the slope of NV.
    truth, theta = BINARY.likelihood(recoded, y), BINARY.estimator().fit(recoded, y).params_
    limits = [truth.limit(theta, 0.5, 1, (theta[1], theta[1] + d)) for d in (-4, 7)]
    assert_allclose(table.iloc[0], [theta[1], *limits], atol=1e-5)


def test_a_p_value_too_small_for_a_float_is_printed():
    X, y, weights = from_counts([[0], [1]], [[9000, 1000], [6000, 4000]])
    test = inference.likelihood_ratio_test(
        BINARY.estimator().fit(X, y, weights), X, y, "x0", weights
    )
    assert str(test).endswith("p = 10^-551.4")
    assert test.log10_p == pytest.approx(-551.4, abs=0.05)


def test_contrasts_test_proportional_odds():
    X, y = NON_PARALLEL.draw(0, n=150, p=1)
    free, parallel = (
        AdjacentCategoriesClassifier("none", parallel=p).fit(X, y) for p in (False, True)
    )
    test = inference.likelihood_ratio_test(free, X, y, np.diff(np.eye(6)[3:], axis=0))
    assert test.statistic == pytest.approx(2 * (free.log_likelihood_ - parallel.log_likelihood_))


def test_ml_profile_under_separation(wine):
    X, y = wine
    with pytest.warns(SeparationWarning):
        model = AdjacentCategoriesClassifier("none", parallel=False).fit(X, y)
    table = inference.profile_intervals(model, X, y)
    assert np.isinf(table["lower"]).to_list() == (table["estimate"] == -np.inf).to_list()
    assert np.isinf(table["upper"]).to_list() == (table["estimate"] == np.inf).to_list()
    truth = Kind("wine", 5, False).likelihood(X, y - 1)
    for index, side, bracket in [
        (3, "lower", (-4, 4)),
        (4, "upper", (-4, 4)),
        (9, "upper", (-0.8, 4)),
    ]:
        expected = truth.limit(np.zeros(12), 0, index, bracket)
        assert table[side].iloc[index] == pytest.approx(expected, abs=1e-5)


def test_ml_profile_under_complete_separation():
    X, y = np.array([[-3], [-2], [-1], [1], [2], [4]]), [0, 0, 0, 1, 1, 1]
    with pytest.warns(SeparationWarning):
        model = BINARY.estimator("none").fit(X, y)
    lower = BINARY.likelihood(X, y).limit(np.zeros(2), 0, 1, (0, 3))
    table = inference.profile_intervals(model, X, y)
    assert_allclose(table[["lower", "upper"]], [[-np.inf, np.inf], [lower, np.inf]], atol=1e-5)
    assert inference.likelihood_ratio_test(model, X, y, "x0").statistic == pytest.approx(
        12 * np.log(2)
    )


@pytest.mark.parametrize("function", [inference.profile_intervals, inference.likelihood_ratio_test])
def test_other_data_and_median_fits_are_refused(endometrial, function):
    X, y = endometrial
    model = BiasReducedLogisticRegression().fit(X, y)
    nudged = X.assign(PI=X["PI"] + (X.index == 3))
    for data, extras in [
        ((X[1:], y[1:]), {}),
        ((nudged, y), {}),
        ((X.assign(NV=0), y), {}),
        ((X, 1 - y), {}),
        ((X, y + 1), {}),
        ((X, y), {"sample_weight": 2}),
        ((X, y), {"offset": np.full(79, 0.01)}),
    ]:
        with pytest.raises(ValueError, match="not the data of the fit"):
            function(model, *data, "NV", **extras)
    function(model, X[::-1], y[::-1], "NV")
    with pytest.raises(ValueError, match=r"maximises no likelihood.*wald_test"):
        function(BiasReducedLogisticRegression("median").fit(X, y), X, y, "NV")


def test_failures_are_nan_with_a_warning(endometrial, monkeypatch):
    model = BiasReducedLogisticRegression().fit(*endometrial)
    monkeypatch.setattr(constrained, "_MAX_ITER", 0)
    monkeypatch.setattr(constrained.Constrained, "follow", lambda *_: None)
    with pytest.warns(ConvergenceWarning, match="'NV' was not found"):
        assert np.isnan(
            inference.profile_intervals(model, *endometrial, "NV", 0.9999).loc["NV", "upper"]
        )


def test_a_hypothesis_that_crosses_the_thresholds_fails(wine):
    model = CumulativeLinkClassifier("jeffreys").fit(*wine)
    with pytest.warns(ConvergenceWarning, match="failed.*thresholds in order"):
        test = inference.likelihood_ratio_test(model, *wine, model.param_names_[:2], value=[1, 0])
    assert np.isnan(test.p_value)


@pytest.fixture
def rare():
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.normal(size=(300, 3)), np.arange(300) < 9])
    return X, 1 * (rng.random(300) < expit(X[:, 0] - 3.5)), 1.0 + np.arange(300) % 2


@pytest.mark.parametrize("correction", ["flic", "flac"])
@pytest.mark.parametrize("baseline", [0, 1])
def test_corrected_probabilities_average_to_the_event_rate(rare, correction, baseline):
    X, y, weights = rare
    offset = X[:, 1] ** 2 / 4
    model = BINARY.estimator(probability_correction=correction, baseline=baseline)
    probabilities = model.fit(X, y, weights, offset).predict_proba(X, offset)[:, 1]
    assert weights @ probabilities == pytest.approx(weights @ y)
    assert_allclose(inference.odds_ratios(model)["estimate"], np.exp(model.params_[1:]))


def test_flic_and_flac_follow_their_definitions(rare):
    X, y, weights = rare
    firth = BINARY.estimator().fit(X, y, weights)
    flic, flac = (
        BINARY.estimator(probability_correction=c).fit(X, y, weights) for c in ("flic", "flac")
    )
    intercept = brentq(lambda a: weights @ (expit(a + X @ firth.coef_[0]) - y), -9, 9)
    assert_allclose(flic.params_, [intercept, *firth.coef_[0]], atol=1e-7)

    variances = weights * firth.predict_proba(X).prod(axis=1)
    Q = np.linalg.qr(np.sqrt(variances)[:, None] * np.column_stack([np.ones(300), X]))[0]
    half = np.sum(Q**2, axis=1) / 2
    augmented = np.column_stack([np.tile(X, (3, 1)), np.arange(900) >= 300])
    plain = unpenalised(solver="newton-cholesky", tol=1e-12)
    plain.fit(augmented, np.r_[y, y, 1 - y], np.r_[weights, half, half])
    assert_allclose(flac.params_, [*plain.intercept_, *plain.coef_[0, :-1]], atol=1e-6)


def test_separable_data_with_22_features():
    X = np.random.default_rng(0).normal(size=(76, 22))
    y = X[:, :5].sum(axis=1) > 0
    model = BiasReducedLogisticRegression().fit(X, y)
    names = quick_or_all(["x0", "x21"], ["(Intercept)", "x0", "x4", "x5", "x21"])
    limits = inference.profile_intervals(model, X, y, names)
    assert np.isfinite(limits).all(axis=None)


@pytest.mark.parametrize("seed", range(quick_or_all(4, 12)))
def test_likelihood_ratio_with_a_rare_class_is_not_negative(seed):
    rng = np.random.default_rng(seed)
    X, y = rng.normal(size=(60, 3)), np.r_[[2, 2], rng.integers(2, size=58)]
    model = MULTINOMIAL.estimator().fit(X, y)
    truth = MULTINOMIAL.likelihood(X, y)
    statistic = inference.likelihood_ratio_test(model, X, y, "x2").statistic
    null = max(truth.maximum(share * model.params_, 0.5, [6, 7]) for share in (0, 1))
    assert statistic == pytest.approx(2 * (truth.penalised(model.params_) - null), abs=1e-6)
    assert statistic > 0
