"""The bootstrap of a model's optimism."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn import config_context
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.feature_selection import RFECV, SelectKBest
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, PredefinedSplit
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler, TargetEncoder
from sklearn.random_projection import GaussianRandomProjection

from skbr import AdditiveOrdinalClassifier
from skbr import AdjacentCategoriesClassifier as Adjacent
from skbr import BiasReducedLogisticRegression as Logistic
from skbr import CumulativeLinkClassifier as Cumulative
from skbr.datasets import from_counts
from skbr.inference import validate, with_robust_errors
from tests import checking_reference as literal

R = json.loads((Path(__file__).parents[1] / "data" / "checking.json").read_text())
X, LEVELS = np.array(R["X"]), np.array(R["y"])
Y, GROUPS = 1 * (LEVELS > 2), np.arange(len(X)) // 4
FEW = {"n_resamples": 2, "random_state": 0}


@pytest.mark.parametrize(
    ("name", "model", "y"),
    [("binary", Logistic("none"), Y), ("ordinal", Cumulative("none"), LEVELS)],
)
def test_maximum_likelihood_agrees_with_rms(name, model, y):
    found = validate(model.fit(X, y), X, y, n_resamples=100, random_state=0).to_numpy()
    expected = np.column_stack([R[name]["apparent"], R[name]["optimism"]])
    expected[0] = expected[0] / 2 + [0.5, 0]  # R gives Somers' D.
    assert_allclose(found[: len(expected), 0], expected[:, 0], atol=1e-6)
    # Three Monte Carlo standard errors, from the spread of single resamples.
    margins = 3 * np.array([0.04, 0.18, 0.2, 0.018]) / np.sqrt(100)
    gaps = np.abs(found[: len(expected), 1] - expected[:, 1])
    assert (gaps < margins[: len(expected)]).all(), gaps


def check_against_literal_bootstrap(seed):
    rng = np.random.default_rng(seed)
    n, k = rng.integers(60, 100), 2 if seed % 4 == 0 else rng.integers(2, 5)
    X, offset = rng.normal(size=(n, 4)).round(rng.choice([0, 3])), rng.integers(2, size=n) / 2
    y = (X[:, 0] + rng.logistic(size=n)).argsort().argsort() * k // n
    weights = rng.uniform(0.5, 2, n) if rng.integers(2) else np.ones(n)
    units = rng.permutation(n) % 30 if (has_groups := rng.integers(2)) else np.arange(n)
    estimator = [
        Logistic(link="cloglog"),
        Adjacent(parallel=False),
        Cumulative("none", link="probit"),
        Adjacent(alpha=5),
    ][seed % 4]
    model = Pipeline([("scale", StandardScaler()), ("best", SelectKBest(k=2)), ("last", estimator)])

    def fit(rows):
        given = {"last__sample_weight": weights[rows], "last__offset": offset[rows]}
        return clone(model).fit(X[rows], y[rows], **given)

    options = {"sample_weight": weights, "offset": offset, "groups": units if has_groups else None}
    found = validate(fit(slice(None)), X, y, n_resamples=2, random_state=seed, **options)
    expected = literal.validate(
        lambda rows: fit(rows).predict_proba(X, offset=offset), y, weights, units, 2, seed
    )
    assert_allclose(found, expected, rtol=1e-4, atol=1e-4, err_msg=f"Seed {seed}")
    return found


@pytest.mark.parametrize("seed", range(8))
def test_random_pipelines(seed):
    found = check_against_literal_bootstrap(seed)
    assert list(found) == ["apparent", "optimism", "corrected"]
    assert found.columns.name == "2 resamples"
    assert " ".join(found.index) == (
        "concordance calibration_slope calibration_intercept ranked_probability_score log_loss"
    )


def test_counts_equal_their_rows():
    counts = np.random.default_rng(0).integers(4, size=len(X))
    rows, model = np.arange(len(X)).repeat(counts), Cumulative(alpha=1)
    counted = validate(model.fit(X, LEVELS, counts), X, LEVELS, sample_weight=counts, **FEW)
    repeated = validate(model.fit(X[rows], LEVELS[rows]), X[rows], LEVELS[rows], **FEW)
    assert_frame_equal(counted, repeated, atol=1e-6)


def test_huge_counts_are_resampled_without_a_row_for_each():
    doses, y, counts = from_counts([[0], [1], [2]], 1e7 * np.array([[7, 3], [5, 5], [3, 7]]))
    model = Logistic("none").fit(doses, y, counts)
    table = validate(model, doses, y, sample_weight=counts, n_resamples=20, random_state=0)
    # The noise of 300 million observations is tiny, but not 0.
    assert table["optimism"].abs().between(1e-10, 1e-3).all()


def test_the_levels_follow_the_model_and_not_the_alphabet():
    names = np.array(["none", "mild", "fair", "bad", "dire"])
    expected = validate(Adjacent().fit(X, LEVELS), X, LEVELS, **FEW)
    for model, y in [
        (Adjacent(categories=list(names)), names[LEVELS]),
        (Adjacent(), pd.Categorical.from_codes(LEVELS, names, ordered=True)),
    ]:
        assert_frame_equal(validate(model.fit(X, y), X, y, **FEW), expected, atol=1e-6)


LEAKS = []


def score_and_spy(model, X, y):
    """Record how many held-out rows the model has seen."""
    LEAKS.append(sum(row.tobytes() in model.rows_ for row in np.asarray(X)))
    return 0.0


class Remembering(Logistic):
    def fit(self, X, y, sample_weight=None, offset=None, *, groups=None):
        self.rows_ = {row.tobytes() for row in X}
        return super().fit(X, y, sample_weight, offset, groups=groups)


def search(cv=2):
    return GridSearchCV(Remembering(), {"alpha": [1]}, scoring=score_and_spy, cv=cv)


def selector():
    return make_pipeline(RFECV(Remembering(), step=5, cv=2, scoring=score_and_spy), Logistic())


TUNED = {
    "search": search(),
    "shuffled": search(KFold(2, shuffle=True, random_state=0)),
    "predefined": search(PredefinedSplit(np.arange(len(X)) % 2)),
    "search in a pipeline": make_pipeline(StandardScaler(), search()),
    "selector": selector(),
    "selector in a search": GridSearchCV(selector(), {}, cv=2),
    "selector in a grid": GridSearchCV(selector(), {"rfecv": [selector()[0]]}, cv=2),
}


@pytest.mark.parametrize("name", TUNED)
def test_no_fold_holds_out_a_copy_of_a_training_row(name):
    distinct = X + np.arange(len(X))[:, None] / 1e5  # No two rows agree in any column.
    model = TUNED[name].fit(distinct, Y)
    LEAKS.clear()
    validate(model, distinct, Y, n_resamples=1, random_state=0)
    assert len(LEAKS) >= 4
    assert not any(LEAKS)


@pytest.mark.parametrize("routes", [False, True])
def test_groups_reach_a_splitter(routes):
    """The rows of a group are equal here, so the spy would see a group that was split."""
    shared = X[GROUPS]
    with config_context(enable_metadata_routing=routes):
        model = search(GroupKFold(2)).fit(shared, Y, groups=GROUPS)
        LEAKS.clear()
        validate(model, shared, Y, groups=GROUPS, **FEW)
    assert LEAKS == [0] * 6


@pytest.mark.parametrize(
    ("model", "wrap"),
    [
        (AdditiveOrdinalClassifier(), clone),
        (Logistic("none", alpha="auto"), make_pipeline),
        (Logistic("none", alpha="auto"), lambda model: GridSearchCV(model, {}, cv=2)),
    ],
)
def test_a_model_that_tunes_itself_takes_copies_as_a_group(model, wrap):
    few = X[:, :2]

    def predict(rows):
        groups = None if len(set(rows)) == len(X) else rows
        return clone(model).fit(few[rows], Y[rows], groups=groups).predict_proba(few)

    expected = literal.validate(predict, Y, np.ones(len(X)), np.arange(len(X)), 1, 0)
    found = validate(wrap(model).fit(few, Y), few, Y, n_resamples=1, random_state=0)
    assert_allclose(found, expected, atol=1e-4)


def test_a_model_that_took_groups_gets_them_again():
    model = Logistic("none", alpha="auto")

    def predict(rows):
        return clone(model).fit(X[rows], Y[rows], groups=GROUPS[rows]).predict_proba(X)

    found = validate(model.fit(X, Y, groups=GROUPS), X, Y, groups=GROUPS, **FEW)
    assert_allclose(found, literal.validate(predict, Y, np.ones(len(X)), GROUPS, 2, 0), atol=1e-4)


def test_routed_weights_reach_the_steps_that_request_them():
    weights, rows = np.linspace(0.1, 3, len(X)), np.arange(len(X))
    with config_context(enable_metadata_routing=True):
        steps = StandardScaler(), Logistic(alpha=30)
        model = make_pipeline(*(step.set_fit_request(sample_weight=True) for step in steps))

        def fit(rows):
            return clone(model).fit(X[rows], Y[rows], sample_weight=weights[rows])

        found = validate(fit(rows), X, Y, sample_weight=weights, **FEW)
        expected = literal.validate(lambda own: fit(own).predict_proba(X), Y, weights, rows, 2, 0)
    assert_allclose(found, expected, atol=1e-4)


@pytest.mark.filterwarnings("ignore:A new fit to these data", "ignore:The folds of")
@pytest.mark.parametrize("step", [GaussianRandomProjection(3), TargetEncoder()])
def test_random_steps_repeat_in_any_number_of_jobs_and_nothing_is_changed(step):
    model = make_pipeline(step, Logistic()).fit(codes := X.round(), Y)
    before = pickle.dumps((model, np.random.get_state()))  # noqa: NPY002
    alone = validate(model, codes, Y, **FEW)
    with parallel_config(backend="threading"):
        assert_frame_equal(validate(model, codes, Y, n_jobs=2, **FEW), alone, check_exact=True)
    assert pickle.dumps((model, np.random.get_state())) == before  # noqa: NPY002


def test_resamples_that_lack_a_level_are_counted_and_kept():
    y = np.where(np.arange(len(X)) == 7, 2, Y)
    n_lacking = sum(counts[7] == 0 for counts in literal.draw_units(len(X), 10, 0))
    with pytest.warns(UserWarning, match="resamples") as caught:
        table = validate(Cumulative().fit(X, y), X, y, n_resamples=10, random_state=0)
    lacking, undefined = (str(each.message) for each in caught)
    assert lacking.startswith(f"{n_lacking} of 10 resamples lacked a level")
    assert f"resamples: log_loss in {n_lacking}." in undefined
    assert table.columns.name == f"10 resamples, {n_lacking} lacked a level"
    assert np.isfinite(table).all(axis=None)


def test_failures_are_counted_with_their_cause():
    """A resample without the one exception to a rule is separated."""
    y = 1 * (X[:, 0] > 0)
    y[odd := X[:, 0].argsort()[-2]] = 0
    n_failed = sum(counts[odd] == 0 for counts in literal.draw_units(len(X), 8, 0))
    with pytest.warns(UserWarning, match=f"failed on {n_failed} of 8.*bias_reduction='mean'"):
        table = validate(Logistic("none").fit(X, y), X, y, n_resamples=8, random_state=0)
    assert table.columns.name == f"8 resamples, {n_failed} failed"


class Fussy(TransformerMixin, BaseEstimator):
    def fit(self, X, y=None):
        if len(np.unique(X, axis=0)) < len(X):
            raise RuntimeError("A row is repeated.")
        return self

    def transform(self, X):
        return X


def test_refusals():
    plain, ones = Logistic().fit(X, Y), np.ones(len(X))
    for message, (model, y, options) in {
        "every resample.*A row is repeated": (make_pipeline(Fussy(), Logistic()).fit(X, Y), Y, {}),
        "unordered classes": (Logistic().fit(X, LEVELS), LEVELS, {}),
        "does not repeat the model": (plain, Y[::-1], {}),
        "y contains 2, 3, 4": (plain, LEVELS, {}),
        "frozen": (make_pipeline(FrozenEstimator(plain)), Y, {}),
        "same sample_weight=": (Logistic().fit(X, Y, ones), Y, {}),
        "same offset=": (Logistic().fit(X, Y, offset=ones), Y, {}),
        "same groups=": (Logistic().fit(X, Y, groups=GROUPS), Y, {}),
        "has no offset": (AdditiveOrdinalClassifier().fit(X, Y), Y, {"offset": ones}),
        "only one group": (plain, Y, {"groups": ones}),
        "n_resamples=0": (plain, Y, {"n_resamples": 0}),
        "n_jobs=0": (plain, Y, {"n_jobs": 0}),
        "random_state='a'": (plain, Y, {"random_state": "a"}),
    }.items():
        with pytest.raises(ValueError, match=message):
            validate(model, X, y, **FEW | options)
    with pytest.warns(UserWarning, match="same groups= as to with_robust_errors"):
        validate(with_robust_errors(plain, X, Y, GROUPS), X, Y, **FEW)


def test_progress_is_shown_on_request(capsys):
    model = Logistic().fit(X, Y)
    validate(model, X, Y, n_resamples=2, random_state=np.random.RandomState(0))
    assert capsys.readouterr() == ("", "")
    validate(model, X, Y, n_resamples=2, random_state=np.random.default_rng(0), verbose=1)
    assert "bootstrap resamples: 2 of 2" in capsys.readouterr().err
