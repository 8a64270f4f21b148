"""Awkward columns get a sensible fit, and bad ones an error that names the cause."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from skbr import AdditiveOrdinalClassifier
from skbr._core.procedures.additive import grids
from skbr.plotting import EffectsDisplay
from tests.additive.data import draw_levels, draw_table, mean_loss

X, y = draw_table(0)
IDS = [f"patient-{index}" for index in range(len(y))]


@pytest.fixture(scope="module")
def model():
    return AdditiveOrdinalClassifier().fit(X, y)


@pytest.mark.parametrize("column", [IDS, 3.5, "same", np.nan, None], ids=lambda c: repr(c)[:10])
def test_a_useless_column_changes_nothing(model, column):
    wider = AdditiveOrdinalClassifier().fit(X.assign(extra=column), y)
    assert_allclose(wider.predict_proba(X.assign(extra=column)), model.predict_proba(X), atol=1e-9)
    assert wider.feature_importances_[-1] == 0
    assert wider.summary().table["shape"]["extra"] == "no effect"


def test_a_pickle_holds_no_rows_and_no_identifiers():
    sizes = []
    for n_rows in 500, 5000:
        table, labels = draw_table(0, n_rows)
        table["id"] = [f"patient-{index}" for index in range(n_rows)]
        saved = pickle.dumps(AdditiveOrdinalClassifier(interactions=False).fit(table, labels))
        assert b"patient" not in saved
        sizes.append(len(saved))
    assert sizes[1] < 1.2 * sizes[0]


def test_what_the_fit_never_saw_gets_the_average_effect(model):
    found = model.contributions(X.head(3).assign(site="east", age=np.nan))
    assert_allclose(found[["site", "age"]], 0, atol=1e-12)


def test_a_number_beyond_the_range_gets_the_effect_of_the_nearest_end(model):
    ends, beyond = (
        X.head(2).assign(age=ages)
        for ages in (X["age"].agg(["min", "max"]).to_numpy(), [-1e300, 1e9])
    )
    assert_allclose(model.predict_proba(beyond), model.predict_proba(ends))


@pytest.mark.parametrize("code", [99999999, -1e300])
def test_a_code_for_missing_values_does_not_hide_the_other_values(code):
    rng = np.random.default_rng(0)
    x, new = rng.normal(size=(2, 300, 1))
    labels, new_labels = draw_levels(rng, x), draw_levels(rng, new)
    coded = np.where(np.arange(300)[:, None] < 3, code, x)
    plain, spoilt = (AdditiveOrdinalClassifier().fit(each, labels) for each in (x, coded))
    assert mean_loss(spoilt, new, new_labels) < mean_loss(plain, new, new_labels) + 0.03


def test_whether_a_value_is_missing_can_matter():
    rng = np.random.default_rng(0)
    is_missing = rng.random(300) < 0.3
    labels = draw_levels(rng, 1.0 * is_missing)
    for values in rng.normal(size=300), np.ones(300), ["a"] * 300:
        table = pd.DataFrame({"x": pd.Series(values).mask(is_missing)})
        effects = AdditiveOrdinalClassifier().fit(table, labels).contributions(table)["x"]
        assert effects[is_missing].mean() - effects[~is_missing].mean() == pytest.approx(1, abs=0.3)


def test_a_level_of_one_row_and_an_empty_level_keep_small_probabilities():
    labels = np.where(np.arange(len(y)) == 0, 5, y)
    model = AdditiveOrdinalClassifier(categories=range(6)).fit(X, labels)
    assert model.converged_
    assert_allclose(model.predict_proba(X).sum(axis=0)[4:], [0.5, 1.5], atol=0.1)


@pytest.mark.parametrize(
    "convert",
    [
        lambda days: pd.Timestamp("2020-01-01") + days,
        lambda days: (pd.Timestamp("2020-01-01") + days).dt.date,
        lambda days: (pd.Timestamp("2020-01-01") + days).dt.to_period("D"),
        lambda days: (pd.Timestamp("2020-01-01", tz="UTC") + days).dt.tz_convert("Asia/Tokyo"),
        lambda days: days,
    ],
)
def test_dates_and_durations_are_numbers(convert):
    numbers = X.assign(age=(10 * X["age"]).round())
    dates = numbers.assign(age=convert(pd.to_timedelta(numbers["age"], "D")))
    found, expected = (
        AdditiveOrdinalClassifier().fit(t, y).predict_proba(t) for t in (dates, numbers)
    )
    assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize("selection", [["visits"], [2], [False, False, True, False, False]])
def test_categorical_features(selection):
    as_text = X.assign(visits=X["visits"].astype(str))
    expected = AdditiveOrdinalClassifier().fit(as_text, y).predict_proba(as_text)
    model = AdditiveOrdinalClassifier(categorical_features=selection).fit(X, y)
    assert_allclose(model.predict_proba(X.astype({"visits": float})), expected)


def test_a_categorical_is_a_number_if_it_is_not_listed(model):
    table = X.astype({"visits": "category", "site": "category"})
    found = AdditiveOrdinalClassifier(categorical_features=None).fit(table, y).predict_proba(table)
    assert_allclose(found, model.predict_proba(X))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (X.assign(dose=np.inf), "'dose' contains infinity"),
        (X.assign(dose=[1.5, "n/a"] * 75), "'dose' holds values such as"),
        (X.assign(dose=pd.Timestamp("2020-01-01 12:00").time()), "'dose' holds times"),
        (X.set_axis(list("aabcd"), axis=1), "'a'"),
        (sparse.eye(150, format="csr"), "sparse.*CumulativeLinkClassifier"),
        (np.zeros((150, 3000)), "3,000 columns.*CumulativeLinkClassifier"),
        (X.head(0), "at least one row"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_bad_tables_leave_an_earlier_fit_as_it_was(model, table, message):
    expected = model.predict_proba(X)
    with pytest.raises((TypeError, ValueError), match=message):
        model.fit(table, y)
    assert_array_equal(model.predict_proba(X), expected)


@pytest.mark.parametrize(
    "options",
    [
        {"parallel": False},
        {"interactions": True},
        {"interactions": ("age", "dose")},
        {"interactions": [("age", "age")]},
        {"interactions": [("age", "weight")]},
        {"interactions": [(0, 5)]},
        {"categorical_features": ["weight"]},
        {"categorical_features": [9]},
        {"decision_rule": "best"},
        {"tol": 0},
    ],
    ids=str,
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        AdditiveOrdinalClassifier(**options).fit(X, y)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (X["age"].map("{:.1f}".format).mask(X.index == 3, "?"), "looks like numbers.*'\\?'"),
        (pd.date_range("2020-01-01", periods=150).astype(str), "looks like dates.*to_datetime"),
        (["Yes", "yes ", "no"] * 50, "differ only in case"),
    ],
    ids=["numbers", "dates", "spellings"],
)
def test_text_that_is_no_real_factor_is_warned_of(column, message):
    with pytest.warns(UserWarning, match=f"'extra'.*{message}"):
        AdditiveOrdinalClassifier().fit(X.assign(extra=column), y)
    AdditiveOrdinalClassifier().fit(X.assign(extra=pd.Categorical(column)), y)


def test_new_rows_of_another_type(model):
    with pytest.raises(ValueError, match="'age' held numbers in the fit, but now holds text"):
        model.predict(X.astype({"age": str}))
    with pytest.warns(UserWarning, match="'site' has the level 'North'.*If it means 'north'"):
        model.predict(X.assign(site="North"))
    with pytest.warns(UserWarning, match="'site' held text in the fit"):
        model.predict(X.assign(site=1))
    with pytest.raises(ValueError, match="same order"):
        model.predict(X.iloc[:, ::-1])


def test_a_row_given_as_a_series(model):
    with pytest.raises(ValueError, match="For a single row"):
        model.predict(X.iloc[4])


def test_two_labels_need_no_declared_order():
    model = AdditiveOrdinalClassifier().fit(X, np.where(y > 1, "yes", "no"))
    assert (
        EffectsDisplay.from_estimator(model, X, terms="age")
        .ax_[0]
        .get_ylabel()
        .endswith("yes vs no")
    )


def test_more_levels_than_there_is_room_for(monkeypatch):
    monkeypatch.setattr(grids, "MOST_LEVELS", 10)
    table = X.assign(ward=[f"ward {index % 50}" for index in range(150)])
    with pytest.warns(UserWarning, match="rarest levels of 'ward'"):
        model = AdditiveOrdinalClassifier().fit(table, y)
    assert model.feature_importances_[-1] == 0 < model.feature_importances_[-2]


def test_too_few_iterations_are_warned_of(capsys):
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        model = AdditiveOrdinalClassifier(max_iter=1, verbose=1).fit(X, y)
    assert (model.converged_, model.n_iter_) == (False, 1)
    assert "main effects" in capsys.readouterr().out


def test_the_inputs_are_not_changed():
    table, weights = X.copy(), np.linspace(0, 2, len(y))
    AdditiveOrdinalClassifier().fit(table, y, weights).contributions(table)
    pd.testing.assert_frame_equal(table, X)
    assert_array_equal(weights, np.linspace(0, 2, len(y)))
