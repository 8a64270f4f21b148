"""random_intercept=True in the public estimators, and what inference makes of it."""

import pickle

import dask.array as da
import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline

from skbr import (
    AdjacentCategoriesClassifier,
    BiasReducedLogisticRegression,
    CumulativeLinkClassifier,
    datasets,
    inference,
)
from skbr.exceptions import SeparationWarning
from skbr.preprocessing import FormulaTransformer
from tests.reference import differentiate

WINE = datasets.load_wine_bitterness(as_frame=True)
X, y, JUDGE = WINE.data, WINE.target, WINE.judge
NODES = np.linspace(-8, 8, 161)
DENSITIES = np.exp(-(NODES**2) / 2) / np.exp(-(NODES**2) / 2).sum()


def words(result):
    return " ".join(str(result).split())


@pytest.fixture(scope="module")
def wine():
    return CumulativeLinkClassifier("none", random_intercept=True).fit(X, y, groups=JUDGE)


def cells(theta, features):
    """Return each row's probabilities at each node, from the thresholds, slopes and sd."""
    shifts = (np.asarray(features) @ theta[4:6])[:, None] + theta[6] * NODES
    return np.diff(expit(theta[:4] - shifts[..., None]), prepend=0, append=1)


def posteriors(theta):
    """Return each judge's likelihood times the normal density, at each node."""
    logs = np.log(cells(theta, X)[np.arange(72), :, y - 1] + 1e-300)
    return np.exp((JUDGE.to_numpy() == np.arange(1, 10)[:, None]) @ logs) * DENSITIES


def averaged(theta, features):
    return np.average(cells(theta, features), 1, DENSITIES)


def test_the_wine_matches_clmm(wine):
    expected = [[3.061891, 0.595076], [1.833433, 0.512171]]
    assert_allclose(wine.summary().table[["estimate", "std_error"]][4:], expected, atol=2e-4)
    assert_allclose([wine.group_sd_, wine.log_likelihood_], [1.134783, -81.532461], atol=2e-4)
    assert "9, whose intercepts have a standard deviation of 1.13 (95%" in words(wine.summary())


def test_predictions_for_new_and_for_known_groups(wine):
    theta = np.append(wine.params_, wine.group_sd_)
    assert_allclose(wine.predict_proba(X), averaged(theta, X), atol=1e-7)
    weights = posteriors(theta) / posteriors(theta).sum(axis=1, keepdims=True)
    assert_allclose(wine.group_effects_.loc[range(1, 10)], weights @ NODES * theta[6], atol=1e-4)
    exact = np.einsum("nkc,nk->nc", cells(theta, X), weights[JUDGE - 1])
    # A judge's intercept is taken as normal, with the mean and the spread of its posterior.
    assert_allclose(wine.predict_proba(X, groups=JUDGE), exact, atol=2e-3)
    with pytest.warns(UserWarning, match="every group counts as new"):
        wine.predict_proba(X, groups=JUDGE.astype(str))
    mixed = wine.predict_proba(X[:2], groups=[JUDGE[0], 99])
    assert_allclose(mixed, [exact[0], averaged(theta, X)[1]], atol=2e-3)


def test_the_errors_of_probabilities_allow_for_the_standard_deviation(wine):
    def log_likelihood(theta):
        return np.log(posteriors(theta).sum(axis=1)).sum(keepdims=True)

    def difference(theta):
        before, after = (averaged(theta, X.assign(contact=value)) for value in (0, 1))
        return (after - before).mean(axis=0)

    theta = np.append(wine.params_, wine.group_sd_)
    hessian = differentiate(lambda t: differentiate(log_likelihood, t, 1e-4)[0], theta, 1e-3)
    for function, found in [
        (difference, inference.compare_probabilities(wine, X, "contact")),
        (lambda t: averaged(t, X[:1])[0], inference.probability_intervals(wine, X[:1])),
    ]:
        gradients = differentiate(function, theta)
        errors = np.sqrt(np.diag(gradients @ np.linalg.solve(-hessian, gradients.T)))
        assert_allclose(found[["estimate", "std_error"]].T, [function(theta), errors], rtol=1e-3)


def test_a_table_after_a_formula(wine):
    model = make_pipeline(FormulaTransformer("temperature + contact"), sklearn.clone(wine))
    model = pickle.loads(pickle.dumps(model.fit(X, y, cumulativelinkclassifier__groups=JUDGE)))
    result = inference.regression_table(model, X, y, terms="contact", groups=JUDGE)
    assert "within a group" in words(result)
    assert "95% profile interval" in words(result)
    smaller = sklearn.clone(wine).fit(X[["temperature"]], y, groups=JUDGE)
    tests = inference.term_tests(model, X, y, groups=JUDGE)
    expected = 2 * (wine.log_likelihood_ - smaller.log_likelihood_)
    assert tests.loc["contact", "statistic"] == pytest.approx(expected, rel=1e-4)
    with pytest.raises(ValueError, match="not the data of the fit"):
        inference.term_tests(model, X, y, groups=np.arange(72) % 9)
    with pytest.raises(ValueError, match="Pass the same groups="):
        inference.term_tests(model, X, y)


def test_two_classes_give_one_model_in_every_estimator():
    kinds = BiasReducedLogisticRegression, CumulativeLinkClassifier, AdjacentCategoriesClassifier
    first, *others = (kind(random_intercept=True).fit(X, y > 2, groups=JUDGE) for kind in kinds)
    assert "penalised" in str(first.summary())
    assert "bias reduction" not in str(first.summary())
    for other in others:
        assert_allclose(*(m.predict_proba(X, groups=JUDGE) for m in (other, first)), atol=1e-5)


def test_the_penalty_keeps_a_separated_fit_finite():
    model = BiasReducedLogisticRegression(random_intercept=True).fit(X, y > 4, groups=JUDGE)
    assert model.converged_
    assert np.abs(model.params_).max() < 10
    with pytest.warns(SeparationWarning, match=r"'mean' for finite"):
        model.set_params(bias_reduction="none").fit(X, y > 4, groups=JUDGE)


def test_the_ends_of_the_standard_deviation_are_warned_of():
    features, groups = np.tile([[0], [1]], (24, 1)), np.arange(48) // 4
    model = BiasReducedLogisticRegression("none", random_intercept=True)
    with pytest.warns(UserWarning, match="estimated as 0"):
        model.fit(features, np.tile([0, 1, 1, 0], 12), groups=groups)
    assert model.group_sd_ == 0
    assert "p = 1" in words(model.summary())
    with pytest.warns(ConvergenceWarning, match="grows without limit"):
        model.fit(features, groups % 2, groups=groups)
    assert not model.converged_


def test_intervals_that_cover_too_seldom_are_warned_of():
    model = CumulativeLinkClassifier(random_intercept=True)
    model.fit(X, y, groups=JUDGE)
    with pytest.warns(UserWarning, match="'senior' varies only between groups.*only 9"):
        model.fit(X.assign(senior=JUDGE % 2), y, groups=JUDGE)
    with pytest.warns(UserWarning, match="the 9 groups differ widely"):
        model.fit(X, (y + JUDGE // 2).clip(4, 6), groups=JUDGE)
    with pytest.warns(UserWarning, match="36 observations for 6 parameters"):
        model.fit(X[::2], y[::2], groups=JUDGE[::2])


ON_DASK = {"X": X, "y": y > 2, "groups": JUDGE}


@pytest.mark.parametrize(
    ("settings", "changes", "message"),
    [
        ({}, {"groups": None}, "needs each row's group"),
        ({}, {"groups": JUDGE.mask(JUDGE == 3)}, "missing values"),
        ({}, {"groups": [1, 2]}, "one label for each of the 72 rows"),
        ({}, {"groups": np.zeros(72)}, "one group"),
        ({}, {"groups": np.arange(72)}, "only one row"),
        ({}, {"y": y}, "two classes or ordered levels"),
        ({}, {name: da.from_array(np.array(each)) for name, each in ON_DASK.items()}, "Dask"),
        ({"bias_reduction": "median"}, {}, "'median' is defined for independent rows"),
        ({"alpha": 1.0}, {}, "alpha=1.0 is defined for independent rows"),
        ({"probability_correction": "flac"}, {}, "'flac' is defined for independent rows"),
        ({"random_intercept": "yes"}, {}, "random_intercept='yes' is not valid"),
    ],
)
def test_errors_name_their_cause(settings, changes, message):
    model = BiasReducedLogisticRegression(**{"random_intercept": True} | settings)
    with pytest.raises(ValueError, match=message):
        model.fit(**{"X": X, "y": y > 2, "groups": JUDGE} | changes)


def test_a_refit_without_it_has_no_group_attributes(wine):
    model = pickle.loads(pickle.dumps(wine)).set_params(random_intercept=False)
    model.fit(X, y, groups=JUDGE)
    assert not hasattr(model, "group_sd_")
    assert not hasattr(model, "group_effects_")
    assert_allclose(model.predict_proba(X, groups=JUDGE), model.predict_proba(X))


def test_routing(wine):
    with sklearn.config_context(enable_metadata_routing=True):
        model = make_pipeline(FormulaTransformer("temperature + contact"), sklearn.clone(wine))
        found = cross_validate(
            model, X, y, cv=GroupKFold(3), params={"groups": JUDGE}, return_estimator=True
        )
        assert [len(each[-1].group_effects_) for each in found["estimator"]] == [6, 6, 6]
        known = model.fit(X, y, groups=JUDGE).predict_proba(X, groups=JUDGE)
    assert_allclose(known, wine.predict_proba(X, groups=JUDGE))
