"""The deviance and Pearson tests, and the note on overdispersion."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse, stats
from sklearn.compose import make_column_transformer
from sklearn.feature_extraction import DictVectorizer
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline

from skbr import AdjacentCategoriesClassifier as Adjacent
from skbr import BiasReducedLogisticRegression as Logistic
from skbr import CumulativeLinkClassifier as Cumulative
from skbr._kinds import read_fit
from skbr.datasets import from_counts
from skbr.inference import goodness_of_fit, with_robust_errors
from skbr.inference._goodness_of_fit import check_dispersion
from tests import checking_reference as literal

R = json.loads((Path(__file__).parents[1] / "data" / "checking.json").read_text())
TABLE, COUNTS = pd.DataFrame(R["table"]), np.array(R["counts"])
FEATURES = TABLE[["dose", "sex"]]
EVENTS = np.column_stack([COUNTS[:, 0], COUNTS[:, 1:].sum(axis=1)])
# Twelve batches of 60, whose shares of events jump about.
_JUMPING = np.array([10, 35, 12, 40, 18, 44, 15, 41, 25, 50, 22, 48])
BATCHES = from_counts(np.arange(12.0)[:, None], np.column_stack([60 - _JUMPING, _JUMPING]))


def keep(*columns):
    return make_column_transformer(("passthrough", list(columns)))


def ask(model, X, y, weights=None, offset=None):
    given = {"sample_weight": weights, "offset": offset}
    prefix = f"{model.steps[-1][0]}__" if hasattr(model, "steps") else ""
    model.fit(X, y, **{prefix + name: value for name, value in given.items()})
    return goodness_of_fit(model, X, y, **given)


def notes_for_a_table(model, X, y, weights=None):
    fit = read_fit(model, "a table")
    return check_dispersion(fit, fit.read_data(X, y, weights, None))


FITS = {
    "logit": (Logistic("none"), FEATURES, EVENTS),
    "probit": (Logistic("none", link="probit"), FEATURES, EVENTS),
    "offset": (Logistic("none"), FEATURES, EVENTS),
    "aliased": (Logistic("none"), FEATURES.assign(other=1 - TABLE["sex"]), EVENTS),
    "dose_alone": (make_pipeline(keep("dose"), Logistic("none")), FEATURES, EVENTS),
    "mean": (Logistic(), FEATURES, EVENTS),
    "median": (Logistic("median"), FEATURES, EVENTS),
    "multinomial": (Logistic("none"), FEATURES, COUNTS),
    "adjacent": (Adjacent("none"), FEATURES, COUNTS),
    "cumulative": (Cumulative("none"), FEATURES, COUNTS),
    "partial": (Cumulative("none", parallel=["dose"]), FEATURES, COUNTS),
}


@pytest.mark.parametrize("name", FITS)
def test_counts_and_their_rows_give_the_statistics_of_r(name):
    model, features, counts = FITS[name]
    X, y, weights = from_counts(features, counts)
    offset = TABLE["shift"].to_numpy().repeat(2) if name == "offset" else None
    *statistics, df = R["fits"][name]
    expected = [[each, df, stats.chi2.sf(each, df), each / df] for each in statistics]
    found = ask(model, X, y, weights, offset)
    assert_allclose(found, expected, rtol=1e-6)
    assert list(found.index) == ["deviance", "pearson"]
    assert list(found) == ["statistic", "df", "p_value", "dispersion"]

    rows = np.random.default_rng(0).permutation(np.arange(len(y)).repeat(weights.astype(int)))
    offset = None if offset is None else offset[rows]
    assert_allclose(ask(model, X.iloc[rows], y[rows], None, offset), expected, rtol=1e-6)


def check_against_literal_statistics(seed):
    rng = np.random.default_rng(seed)
    n, k = rng.integers(20, 80), rng.integers(2, 5)
    X, y = rng.integers(3, size=(n, 2)) * 1.0, rng.permutation(n) % k
    weights, offset = rng.integers(4, size=n), rng.integers(2, size=n) / 2
    weights[np.unique(y, return_index=True)[1]] = 1
    model = [Logistic(), Adjacent("median"), Cumulative(link="probit")][seed % 3]
    found = ask(model, sparse.csr_array(X) if seed % 2 else X, y, weights, offset)
    keys, probabilities = np.column_stack([X, offset]), model.predict_proba(X, offset)
    *statistics, df = literal.goodness_of_fit(keys, y, probabilities, weights, len(model.params_))
    assert_allclose(found[["statistic", "df"]], [[each, df] for each in statistics])


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.filterwarnings("ignore:There are no p-values", "ignore:The counts vary")
def test_random_tables(seed):
    check_against_literal_statistics(seed)


@pytest.mark.parametrize("extra", ["y", "count", "id"])
def test_an_unused_column_that_keeps_the_classes_apart_does_not_split_the_cells(extra):
    X, y, weights = from_counts(FEATURES, EVENTS)
    X = X.assign(extra={"y": y, "count": weights, "id": np.arange(len(y))}[extra])
    model = make_pipeline(keep("dose", "sex"), Logistic())
    with pytest.warns(UserWarning, match="keep the classes almost wholly apart"):
        found = ask(model, X, y, weights)
    assert_allclose(found["statistic"], R["fits"]["mean"][:2])
    assert found.columns.name == "10 cells of equal features"
    assert notes_for_a_table(model, X, y, weights) == []


@pytest.mark.parametrize("container", ["gaps", "polars", "sparse", "text", "dicts"])
def test_equal_rows_are_found_in_any_container(container):
    X, y, weights = from_counts(FEATURES, EVENTS)
    steps, told = {
        "gaps": ([SimpleImputer(strategy="constant", fill_value=0)], X.mask(X == 0)),
        "polars": ([], pl.DataFrame(X.to_dict("list"))),
        "sparse": ([], sparse.coo_array(X.to_numpy())),
        "text": ([CountVectorizer()], ["dose " * a + "sex " * b for a, b in X.to_numpy()]),
        "dicts": ([DictVectorizer()], X.to_dict("records")),
    }[container]
    found = ask(make_pipeline(*steps, Logistic()), told, y, weights)
    assert_allclose(found["statistic"], R["fits"]["mean"][:2])


def test_an_empty_middle_level_and_an_empty_cell_have_no_degrees_of_freedom():
    counts = np.vstack([np.insert(COUNTS, 1, 0, axis=1), np.zeros(4)])
    data = from_counts(np.vstack([FEATURES, [9, 0]]), counts)
    with pytest.warns(UserWarning, match="level"):
        found = ask(Cumulative("none"), *data)
    assert_allclose([*found["statistic"], found["df"].iloc[0]], R["fits"]["cumulative"], rtol=1e-6)


def test_a_missing_p_value_is_explained(endometrial):
    X, y, weights = from_counts(FEATURES, EVENTS)
    robust = with_robust_errors(Logistic().fit(*BATCHES), *BATCHES[:2], sample_weight=BATCHES[2])
    for reason, call in {
        "expected counts are below 5": lambda: ask(Logistic(), *endometrial),
        "no degrees of freedom": lambda: ask(Logistic(), X[["sex"]], y, weights),
        "not whole numbers": lambda: ask(Logistic(), X, y, weights / 3),
        "class weights": lambda: ask(Logistic(class_weight={1: 2}), X, y, weights),
        "robust errors": lambda: goodness_of_fit(robust, *BATCHES[:2], sample_weight=BATCHES[2]),
    }.items():
        with pytest.warns(UserWarning, match=reason):
            found = call()
        assert found["p_value"].isna().all()
        assert found["statistic"].notna().all()


@pytest.mark.filterwarnings("ignore:'x0' varies only between groups")
def test_overdispersion_is_noted_and_its_cures_work():
    X, y, weights = BATCHES
    with pytest.warns(UserWarning, match=r"vary more.*numpy.arange\(len\(y\)\) // 2"):
        found = ask(model := Logistic(), X, y, weights)
    assert [note.name for note in notes_for_a_table(model, *BATCHES)] == ["overdispersed"]

    # The quasi-binomial error is the model's own, times the root of the dispersion.
    quasi = np.sqrt(model.covariance_[1, 1] * found.loc["pearson", "dispersion"])
    groups = np.arange(len(y)) // 2
    robust = with_robust_errors(model, X, y, groups, sample_weight=weights)
    mixed = Logistic(random_intercept=True).fit(X, y, weights, groups=groups)
    for cured in robust, mixed:
        assert np.sqrt(cured.covariance_[1, 1]) == pytest.approx(quasi, rel=0.25)
        fit = read_fit(cured, "a table")
        assert check_dispersion(fit, fit.read_data(X, y, weights, None, groups)) == []


def test_batches_of_nearly_one_outcome_are_not_pooled_in_silence():
    dead = np.array([0, 0, 0, 20, 0, 0, 20, 19, 0, 1, 20, 20, 0, 20, 20, 20])
    tanks = pd.DataFrame({"dose": np.arange(4).repeat(4), "tank": range(16)})
    with pytest.warns(UserWarning, match="extreme overdispersion"):
        ask(make_pipeline(keep("dose"), Logistic()), *from_counts(tanks, np.c_[20 - dead, dead]))


def test_an_unused_column_brings_no_note_into_a_table():
    arms = pd.DataFrame({"treated": [0, 1] * 2, "stage": [0, 0, 1, 1]})
    X, y, weights = from_counts(arms, [[90, 10], [85, 15], [20, 80], [15, 85]])
    model = make_pipeline(keep("treated"), Logistic())
    with pytest.warns(UserWarning, match="vary more than the model allows"):
        ask(model, X, y, weights)
    assert notes_for_a_table(model, X, y, weights) == []


def test_the_note_is_quiet_on_ordinary_data(wine, endometrial):
    # Nearly saturated, with no events in half of its cells: all its deviance is the method's own.
    sparse_table = from_counts(np.eye(30)[:, 2:], [[20, 0], [20, 0], *[[20, 0], [12, 8]] * 14])
    for model, data in [
        (Cumulative(), wine),
        (Logistic(), endometrial),
        (Logistic(), from_counts(FEATURES, EVENTS)),
        (Logistic(), sparse_table),
        (Logistic(alpha=1), BATCHES),
    ]:
        assert notes_for_a_table(model.fit(*data), *data) == []


def test_other_data_are_refused_and_the_inputs_stay():
    X, y, weights = from_counts(FEATURES, EVENTS)
    model, before = Logistic().fit(X, y, weights), X.copy()
    with pytest.raises(ValueError, match="not the data of the fit"):
        goodness_of_fit(model, X, y)
    assert_frame_equal(X, before)
