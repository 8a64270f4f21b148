import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skbr import BiasReducedLogisticRegression
from skbr._core.procedures import separation
from skbr.exceptions import SeparationWarning
from skbr.inference import detect_separation, profile_intervals
from tests.faults import assert_no_faults
from tests.hard_cases import cases
from tests.link_reference import cumulative
from tests.reference import BINARY, CORPUS_KINDS, KINDS, MULTINOMIAL, PARALLEL
from tests.subsets import quick_or_all
from tests.sweeps import changed_verdicts

inf, nan = np.inf, np.nan


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_small_tables_against_a_program_for_each_sign(kind):
    n_separated = 0
    for seed in range(25):
        X, y = kind.draw(seed, n=8 + seed, signal=2)
        X = X.round() if seed % 2 else X > 0
        expected = kind.likelihood(X, y).directions()
        result = detect_separation(kind.estimator(), X, y)
        assert_array_equal(result.directions, expected)
        assert result.separated == bool(result) == expected.any()
        n_separated += result.separated
    assert 0 < n_separated < 25


def test_no_verdict_depends_on_origins_or_units():
    n_separated, n_seeds = 0, quick_or_all(6, 30)
    for seed in range(n_seeds):
        is_separated, faults = changed_verdicts(seed)
        assert_no_faults(faults, seed)
        n_separated += is_separated
    assert n_seeds / 6 < n_separated < n_seeds * 5 / 6


@pytest.mark.parametrize("origin", [0, 20240101, 1.7e9])
def test_a_date_does_not_hide_separation(origin):
    X = np.c_[[1, 0, 1, 0, 0, 0, 2, 1, 1, 0], [2, 0, 2, 2, 0, 2, 2, 2, 2, 2]]
    y = [0, 1, 0, 1, 1, 0, 1, 0, 0, 0]
    result = detect_separation(BINARY.estimator(), X + np.array([origin, 0]), y)
    assert_array_equal(result.directions, [inf, 0, -inf])


def test_a_timestamp_does_not_stall_the_programs():
    a = [2, 4, 4, 3, 0, 5, 5, 4, 5, 1, 5, 3, 3, 0, 2, 3, 3, 0, 1, 5, 0, 5]
    b = [3, 0, 2, 2, 2, 4, 1, 3, 3, 2, 0, 2, 4, 0, 0, 0, 3, 2, 3, 5, 0, 5]
    c = [3, 0, 1, 3, 3, 3, 3, 0, 5, 4, 5, 1, 4, 2, 0, 5, 3, 0, 1, 0, 0, 0]
    y = np.array([0, 1, 1, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0, 1, 1, 1, 0, 1, 1, 0, 1, 0])
    X = np.c_[a, b, c]
    result = detect_separation(BINARY.estimator(), X + np.array([1.7e9, 0, 0]), y)
    assert_array_equal(result.directions.iloc[1:], BINARY.likelihood(X, y).directions()[1:])


@pytest.mark.parametrize("kind", CORPUS_KINDS, ids=str)
def test_every_likelihood_of_the_corpus_is_solved_or_separated(kind):
    for name, X, y in cases(0, quick_or_all(1, 3), kind.k):
        with warnings.catch_warnings(record=True, action="always") as caught:
            warnings.filterwarnings("ignore", "There are too few rows to predict")
            model = kind.estimator("none").fit(X, y)
        assert [w.category for w in caught] == [SeparationWarning] * (not model.converged_), name
        # Whitening changes no verdict, and spares the plain program the raw units.
        truth = kind.likelihood(np.linalg.qr(X - X.mean(axis=0))[0], y)
        assert model.converged_ != truth.is_separated(), name
        if model.converged_:
            assert np.abs(kind.likelihood(X, y).step(model.params_, "none")).max() < 1e-7, name


def test_an_ml_fit_names_the_parameters_and_predicts(endometrial):
    X, y = endometrial
    with pytest.warns(SeparationWarning, match=r"\+inf for 'NV'.*bias_reduction='mean'"):
        model = BiasReducedLogisticRegression("none").fit(X, y)
    assert not model.converged_
    table = model.summary().table
    assert table.loc["NV", "estimate"] == inf
    assert table.loc["NV"].drop("estimate").isna().all()
    # In the limit, the other estimates are those of the patients without NV.
    rest = BiasReducedLogisticRegression("none").fit(X[X["NV"] == 0][["PI", "EH"]], y[X["NV"] == 0])
    assert_allclose(table.drop("NV"), rest.summary().table, atol=1e-3)
    assert model.predict_proba(X[X["NV"] == 1])[:, 1].min() > 0.999


@pytest.mark.parametrize("tol", [1e-1, 1e-8])
def test_a_loose_tolerance_does_not_hide_separation(tol):
    X, y = BINARY.draw(0, n=20_000)
    rare = np.arange(len(y)) == 1
    with pytest.warns(SeparationWarning, match=r"is \+inf for 'x2'\."):
        BINARY.estimator("none", tol=tol).fit(np.column_stack([X, rare]), y)


@pytest.mark.parametrize("kind", [MULTINOMIAL, PARALLEL, cumulative("logit")], ids=str)
def test_separation_is_the_only_warning(kind):
    X, y = load_iris(return_X_y=True)
    with pytest.warns(SeparationWarning) as caught:
        kind.estimator("none").fit(X[::2], y[::2])
    assert len(caught) == 1


def test_an_open_sign_is_not_called_finite():
    X, y = [[-1, 1], [-1, -1], [1, 1], [1, -1]], [0, 0, 1, 1]
    result = detect_separation(BiasReducedLogisticRegression(), X, y)
    assert_array_equal(result.directions, [nan, inf, nan])
    assert "undetermined" in repr(result)


def test_one_cluster_apart():
    rng = np.random.default_rng(0)
    y = np.repeat([0, 1, 2], 20)
    x = rng.normal(size=60) + 20 * (y == 2) + 5
    directions = detect_separation(MULTINOMIAL.estimator(), x[:, None], y).directions
    assert directions[directions != 0].to_dict() == {"(Intercept)[2 vs 0]": -inf, "x0[2 vs 0]": inf}


@pytest.mark.parametrize("n", [60, 100_000])
def test_separation_by_a_sum_alone(n):
    X = np.random.default_rng(0).normal(size=(n, 2))
    y = X.sum(axis=1) > 0
    model = BiasReducedLogisticRegression()
    assert_array_equal(detect_separation(model, X, y).directions[["x0", "x1"]], inf)
    assert "every maximum likelihood estimate is finite" in repr(
        detect_separation(model, X[:, :1], y)
    )


def test_one_overlap_is_not_separation():
    x = np.linspace(-1, 1, 5000)
    y = x > 0
    y[[2499, 2500]] = True, False
    model = BINARY.estimator("none").fit(x[:, None], y)
    assert np.abs(BINARY.likelihood(x[:, None], y * 1).step(model.params_, "none")).max() < 1e-8
    assert detect_separation(model, x[:, None], y, np.arange(5000) != 2499).separated


def test_an_unfitted_pipeline_is_left_unfitted(endometrial):
    pipeline = make_pipeline(StandardScaler(with_mean=False), BiasReducedLogisticRegression())
    assert detect_separation(pipeline, *endometrial).directions["NV"] == inf
    assert not hasattr(pipeline[0], "scale_")


def test_aliased_columns_are_not_separation():
    X, y = BINARY.draw(0)
    result = detect_separation(BINARY.estimator(), np.column_stack([X, X[:, 0]]), y)
    assert not result.separated
    assert_array_equal(result.directions, [0, 0, 0, nan])


def test_a_failed_program_is_reported(endometrial, monkeypatch):
    failure = SimpleNamespace(success=False, message="numerical difficulties")
    monkeypatch.setattr(separation, "linprog", lambda *args, **kwargs: failure)
    with pytest.raises(RuntimeError, match=r"not known whether.*numerical difficulties"):
        detect_separation(BiasReducedLogisticRegression(), *endometrial)
    with pytest.warns(ConvergenceWarning, match="not known whether"):
        assert not BiasReducedLogisticRegression("none").fit(*endometrial).converged_
    # An ordinary fit runs no program.
    assert BINARY.estimator("none").fit(*BINARY.draw(0)).converged_


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
def test_a_failed_program_names_the_extreme_values(endometrial, monkeypatch, convert):
    failure = SimpleNamespace(success=False, message="numerical difficulties")
    monkeypatch.setattr(separation, "linprog", lambda *args, **kwargs: failure)
    X, y = endometrial[0].to_numpy(copy=True), endometrial[1]
    X[[3, 40], 1] = -2147483648
    message = r"extreme values, such as -2147483648 in 'x1'\. If they are codes"
    with pytest.raises(RuntimeError, match=message):
        detect_separation(BiasReducedLogisticRegression(), convert(X), y)
    with (
        pytest.warns(ConvergenceWarning, match="not known whether the data are separated"),
        pytest.warns(ConvergenceWarning, match=message),
    ):
        BiasReducedLogisticRegression("none").fit(convert(X), y)


def test_a_large_fit_leaves_the_signs_for_later(endometrial, monkeypatch):
    monkeypatch.setattr(separation, "_MOST_SIGNS", 0)
    with pytest.warns(SeparationWarning, match="not finite for 'NV'.*detect_separation"):
        model = BiasReducedLogisticRegression("none").fit(*endometrial)
    limits = profile_intervals(model, *endometrial, "NV")
    assert 0 < limits.loc["NV", "lower"] < limits.loc["NV", "upper"] == inf
