"""No bad prediction comes in silence, and ordinary ones come with no warning."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import expit, softmax
from sklearn.calibration import CalibratedClassifierCV
from sklearn.datasets import load_digits
from sklearn.ensemble import BaggingClassifier, StackingClassifier, VotingClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from skbr import AdditiveOrdinalClassifier, AdjacentCategoriesClassifier, CumulativeLinkClassifier
from skbr.exceptions import SeparationWarning
from tests import sweeps
from tests.faults import assert_no_faults
from tests.link_reference import FEW_LINK_KINDS, cumulative
from tests.reference import BINARY, KINDS, MULTINOMIAL
from tests.subsets import quick_or_all

every_kind = pytest.mark.parametrize("kind", [*KINDS, *FEW_LINK_KINDS], ids=str)
ordinal = pytest.mark.parametrize("make", [AdjacentCategoriesClassifier, CumulativeLinkClassifier])


@every_kind
@pytest.mark.parametrize("n", [27, 45])
@pytest.mark.filterwarnings("ignore:The penalised likelihood has several")
@pytest.mark.thinned
def test_too_few_rows_for_the_features(kind, n):
    X, y = kind.draw(0, n=n + 1000, p=20, signal=0.1)
    with pytest.warns(UserWarning, match='There are too few rows to predict well.*alpha="auto"'):
        model = kind.estimator().fit(X[:n], y[:n])
    assert f" {n} observations" in " ".join(str(model.summary()).split())
    cured = kind.estimator("none", alpha="auto").fit(X[:n], y[:n])
    losses = [log_loss(y[n:], each.predict_proba(X[n:])) for each in (model, cured)]
    assert losses[1] < 0.9 * losses[0]


def test_weights_count_as_rows_and_a_good_fit_is_left_alone():
    X, y = BINARY.draw(0, n=40, p=20)
    assert not BINARY.estimator().fit(X, y, 10)._record["notes"]
    # Some pixels are set in one image alone.
    X, y = load_digits(n_class=3, return_X_y=True)
    assert not MULTINOMIAL.estimator().fit(X, y)._record["notes"]


def graded(n=600):
    X, y = cumulative("logit", 3).draw(3, n, p=3, signal=2)
    return X, pd.Categorical.from_codes(y, ["low", "medium", "high"], ordered=True)


RECODERS = {
    "voting": lambda model, X, y: VotingClassifier([("a", model)], voting="soft").fit(X, y),
    "bagging": lambda model, X, y: BaggingClassifier(model, 2, random_state=0).fit(X, y),
    "stacking": lambda model, X, y: StackingClassifier([("a", model)], cv=2).fit(X, y),
    "folds": lambda model, X, y: cross_val_predict(model, X, y, cv=2, method="predict_proba"),
    "calibration": lambda model, X, y: CalibratedClassifierCV(model, ensemble=False).fit(X, y),
}


@ordinal
@pytest.mark.parametrize("name", RECODERS)
@pytest.mark.parametrize("options", [{}, {"bias_reduction": "none", "alpha": "auto"}])
@pytest.mark.thinned
def test_an_order_that_a_wrapper_lost(make, name, options):
    X, y = graded()
    with pytest.warns(UserWarning, match="contradict the order 0 < 1 < 2.*integer codes"):
        RECODERS[name](make(**options), X, pd.Series(y))
    RECODERS[name](make(**options), X, y.codes)


@ordinal
def test_any_swap_of_levels_but_no_reversal(make):
    X, y = cumulative("logit").draw(3, n=3000, p=3, signal=2)
    for order in [1, 0, 2, 3], [0, 2, 1, 3], [2, 3, 0, 1]:
        with pytest.warns(UserWarning, match="contradict the order " + " < ".join(map(str, order))):
            make(categories=order).fit(X, y)
    assert not make(categories=[3, 2, 1, 0]).fit(X, y)._record["notes"]


@pytest.mark.parametrize("seed", range(quick_or_all(12, 48)))
def test_ordinary_data_give_no_alarm(seed):
    assert_no_faults(sweeps.false_alarms(seed), seed)


@pytest.mark.parametrize("order", [["a", "b", "c"], ["c", "b", "a"]])
@pytest.mark.parametrize("is_sparse", [True, False])
def test_an_unseen_level(order, is_sparse):
    X = pd.DataFrame({"group": np.repeat(["a", "b", "c"], 30)})
    y = np.tile(np.arange(30), 3) < np.repeat([3, 15, 27], 30)
    new = pd.DataFrame({"group": ["a", "z", "c"]})
    encoder = OneHotEncoder(categories=[order], handle_unknown="ignore", sparse_output=is_sparse)
    model = make_pipeline(encoder, BINARY.estimator()).fit(X, y)
    model.predict(X)
    for predict in model.predict, model.predict_proba, model.decision_function:
        with pytest.warns(UserWarning, match="rows at 1 are arbitrary.*'x2'"):
            predict(new)
    cured = make_pipeline(encoder, BINARY.estimator("none", alpha="auto")).fit(X, y)
    assert cured.predict_proba(new)[1, 1] == pytest.approx(0.5)


@every_kind
@pytest.mark.parametrize("seed", range(4))
def test_exactly_the_rows_outside_the_span_are_named(kind, seed):
    rng = np.random.default_rng(seed)
    X, y = kind.draw(seed, n=260, p=3)
    X = X * 10 ** rng.uniform(-3, 3, 3) + [0, 2000 * (seed % 2), 0]
    redundant = X[:, 1:] @ rng.normal(size=(2, [1, 12][seed // 2]))
    X = np.column_stack([X, np.zeros(260), redundant, np.full(260, 7)])
    model, new = kind.estimator().fit(X[:250], y[:250]), X[250:].copy()
    for form in new, sparse.csr_array(new), new[:1]:
        model.predict_proba(form)
    new[2, 3], new[5, -1] = 1, 8
    new[7, 4] += X[:, 4].std()
    with pytest.warns(UserWarning, match="rows at 2, 5, 7 are"):
        model.predict_proba(new)


def test_class_weights_that_sum_to_almost_nothing():
    X, y = BINARY.draw(0, n=200, signal=2)
    with pytest.warns(UserWarning, match="weights sum to 2, "):
        BINARY.estimator(class_weight=dict(enumerate(1 / np.bincount(y)))).fit(X, y)
    BINARY.estimator(class_weight="balanced").fit(X, y)


@ordinal
def test_declared_fractions_are_levels(make):
    X, y = graded(60)
    halves, expected = y.codes / 2, make().fit(X, y.codes)
    listed = make(categories=[0, 0.5, 1]).fit(X, halves)
    for model in listed, make().fit(X, pd.Categorical(halves, ordered=True)):
        assert_allclose(model.params_, expected.params_)
        assert model.score(X, halves) == expected.score(X, y.codes)
    with pytest.raises(ValueError, match=r"continuous.*categories"):
        make().fit(X, halves)


@ordinal
@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::PendingDeprecationWarning")
def test_shap_explains_the_probabilities(make):
    with warnings.catch_warnings(action="ignore"):
        import shap

    X, y = graded(60)
    model = make().fit(X, y.codes)
    explanation = shap.Explainer(model.predict_proba, X)(X[:20])
    totals = explanation.values.sum(axis=1) + explanation.base_values
    assert_allclose(totals, model.predict_proba(X[:20]))
    strongest = np.abs(model.coef_[0]).argmax()
    rises = np.sign(np.corrcoef(X[:, strongest], y.codes)[0, 1])
    assert rises * np.corrcoef(X[:20, strongest], explanation.values[:, strongest, 2])[0, 1] > 0.8


@ordinal
def test_a_lost_order_in_wide_data(make):
    rng = np.random.default_rng(0)
    y = rng.integers(4, size=1000)
    X = sparse.csr_array(rng.poisson(0.01 * np.exp(np.outer(y - 1.5, rng.normal(size=2000) / 3))))
    make("none", alpha="auto").fit(X, y)
    with pytest.warns(UserWarning, match="contradict the order"):
        make("none", alpha="auto").fit(X, np.array([0, 3, 1, 2])[y])


def test_a_ridge_that_only_keeps_the_curves_apart():
    X, y = cumulative("logit").draw(0, n=100, p=40, signal=1)
    with pytest.warns(UserWarning, match="made strong.*AdjacentCategoriesClassifier"):
        CumulativeLinkClassifier("none", alpha="auto", parallel=False).fit(X, y)


def test_features_that_were_not_scaled():
    X, y = BINARY.draw(0, n=40, p=10)
    X[:, 0] += 3 * y
    with pytest.warns(UserWarning, match="not on one scale.*suits 'x0'.*StandardScaler"):
        BINARY.estimator("none", alpha="auto").fit(X * np.geomspace(1e4, 0.1, 10), y)


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    ("alpha", "signal", "finding"),
    [("auto", 0, "all but removes 'x0', 'x1'"), ("auto", 1, ""), (1, 1, "hardly shrinks 'x2'")],
)
def test_a_few_features_in_smaller_units_than_the_rest(convert, alpha, signal, finding):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(80, 20))
    y = rng.random(80) < expit(signal * (X[:, 0] + X[:, 1]))
    X[:, 2:] *= 1000
    with pytest.warns(UserWarning, match=f"not on one scale.*{finding}.*StandardScaler"):
        BINARY.estimator("none", alpha=alpha).fit(convert(X), y)
    make_pipeline(StandardScaler(), BINARY.estimator("none", alpha=alpha)).fit(X, y)


@ordinal
@pytest.mark.parametrize("alpha", [0, "auto"])
def test_an_empty_top_level_is_named_with_a_cure_that_works(make, alpha):
    X, y = graded(100)
    with pytest.warns(SeparationWarning, match="No row has the level 3") as caught:
        make("none", alpha=alpha, categories=range(4)).fit(X, y.codes)
    advised = [name for name in ("mean", "median") if f"'{name}'" in str(caught[0].message)]
    assert advised
    for name in advised:
        assert make(name, alpha=alpha, categories=range(4)).fit(X, y.codes).converged_


def test_an_empty_middle_level_can_be_calibrated():
    X, y = graded(200)
    y = np.array([0, 1, 3])[y.codes]
    with pytest.warns(UserWarning, match="No row has the level 2"):
        model = CumulativeLinkClassifier(categories=range(4)).fit(X, y)
    assert_allclose(softmax(model.decision_function(X), axis=1), model.predict_proba(X))
    y[:10] = 2
    calibrated = CalibratedClassifierCV(FrozenEstimator(model)).fit(X, y)
    assert_allclose(calibrated.predict_proba(X).mean(axis=0), np.bincount(y) / 200, atol=0.02)


@ordinal
def test_the_right_order_with_slopes_far_from_parallel(make):
    y = 1 + np.arange(600) % 3
    X = np.random.default_rng(0).normal(size=(600, 1)) + np.array([0, 3, 1])[y - 1, None]
    with pytest.warns(UserWarning, match=r"contradict.*Classifier\(parallel=False\)") as caught:
        make().fit(X, y)
    assert "integer codes" not in str(caught[0].message)
    AdjacentCategoriesClassifier(parallel=False).fit(X, y)


def test_a_search_on_crowded_data_repeats_a_few_short_warnings():
    X, y = np.random.default_rng(0).normal(size=(32, 24)), np.arange(32) % 2
    grid = {"bias_reduction": ["mean", "none"]}
    with pytest.warns(UserWarning, match="There are too few rows|The data are separated") as caught:
        GridSearchCV(BINARY.estimator(), grid, scoring="neg_log_loss").fit(X, y)
    texts = {str(each.message) for each in caught}
    assert len(texts) == 2
    assert max(map(len, texts)) < 200


@pytest.mark.parametrize(
    "make", [MULTINOMIAL.estimator, CumulativeLinkClassifier, AdditiveOrdinalClassifier]
)
@pytest.mark.filterwarnings("ignore:The predictions for the rows")
def test_underflow_is_no_error_even_if_the_user_asks_for_one(make):
    X, y = graded(100)
    X[:, 0] *= 1e-170
    with np.errstate(all="raise"):
        model = make().fit(X, y.codes)
        for name in "predict", "predict_log_proba", "decision_function", "predict_mean", "sample":
            getattr(model, name, len)(1000 * X)
        assert_allclose(model.predict_proba(1000 * X).sum(axis=1), 1)


def test_the_documented_importances_do_not_depend_on_the_baseline():
    X, y = MULTINOMIAL.draw(0, 200, 5)
    # scikit-learn's slopes sum to 0 over the classes, and so have no baseline.
    expected = np.ptp(LogisticRegression(tol=1e-9, solver="newton-cg").fit(X, y).coef_, axis=0)
    for baseline in range(3):
        model = MULTINOMIAL.estimator("none", alpha=1, baseline=baseline).fit(X, y)
        assert_allclose(np.ptp(model.coef_, axis=0), expected, atol=1e-5)
