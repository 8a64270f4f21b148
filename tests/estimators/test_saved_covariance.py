"""A saved ridge fit keeps its covariance, and nothing else of its training rows."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import expit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skbr import AdditiveOrdinalClassifier
from skbr.preprocessing import FormulaTransformer
from tests.data.save_models import FOLDER
from tests.link_reference import FEW_LINK_KINDS, cumulative
from tests.reference import BINARY, MULTINOMIAL, NON_PARALLEL, PARALLEL, PARTIAL


def reloaded(model):
    return pickle.loads(pickle.dumps(model))


def contents(value):
    """Yield every array and every string of bytes that a loaded object holds, at any depth."""
    if isinstance(value, np.ndarray | bytes):
        yield value
    elif isinstance(value, list | tuple):
        for each in value:
            yield from contents(each)
    elif isinstance(value, dict) or (hasattr(value, "__dict__") and not callable(value)):
        yield from contents(list((value if isinstance(value, dict) else vars(value)).values()))


def numbers(model):
    found = list(contents(reloaded(model)))
    assert not any(isinstance(each, bytes) for each in found)
    return np.concatenate([each.ravel() for each in found if each.dtype.kind in "iuf"])


@pytest.mark.parametrize(
    "kind", [BINARY, PARALLEL, NON_PARALLEL, PARTIAL, *FEW_LINK_KINDS], ids=str
)
@pytest.mark.parametrize(("n", "density"), [(25, 1), (25, 0.3), (150, 1), (150, 0.02)])
@pytest.mark.thinned
def test_the_covariance_is_the_inverse_of_the_penalised_information(kind, n, density):
    X, y = kind.draw(0, n, 205, signal=0.1)
    X = X * (np.random.default_rng(0).random(X.shape) < density)
    X[:, 0] += 100
    rest = y, 0.5 + np.arange(n) % 3, np.cos(np.arange(n)) / 2
    given = X.copy() if density == 1 else sparse.csr_array(X)
    model = kind.estimator("none", alpha=4).fit(given, *rest)
    given *= 0
    gradients, expected, _ = kind.likelihood(X, *rest).parts(model.params_)
    ridge = np.diag(4.0 * (np.arange(len(model.params_)) >= kind.k - 1))
    truth = np.linalg.inv(gradients.T * expected @ gradients + ridge)
    assert_allclose(reloaded(model).covariance_, truth, rtol=1e-5, atol=1e-6)
    assert_array_equal(reloaded(model).covariance_, model.covariance_)


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (MULTINOMIAL.estimator, {}),
        (BINARY.estimator, {"probability_correction": "flac"}),
        (BINARY.estimator, {"probability_correction": "flic"}),
        (BINARY.estimator, {"fit_intercept": False}),
        (cumulative("logit").estimator, {"categories": [0, 0.5, 1, 2], "parallel": False}),
    ],
)
@pytest.mark.filterwarnings("ignore:No row has the level")
def test_columns_of_zeros_leave_the_covariance_of_the_others_alone(make, options):
    X, y = (BINARY if make == BINARY.estimator else MULTINOMIAL).draw(0, 40, 3)
    narrow = make(alpha=9, **options).fit(X, y % 3)
    wide = make(alpha=9, **options).fit(np.pad(X, [(0, 0), (0, 200)]), y % 3)
    size = len(narrow.params_)
    assert_allclose(reloaded(wide).covariance_[:size, :size], narrow.covariance_, atol=1e-7)


@pytest.mark.parametrize("kind", [BINARY, MULTINOMIAL, PARTIAL], ids=str)
@pytest.mark.parametrize(("n", "density"), [(25, 1), (150, 1), (150, 0.02)])
@pytest.mark.thinned
def test_a_pickle_has_no_trace_of_the_order_of_the_rows(kind, n, density):
    X, y = kind.draw(0, n, 205, signal=0.1)
    X = X * (np.random.default_rng(0).random(X.shape) < density)
    one, other = (kind.estimator("none", alpha=4).fit(X[::s], y[::s]) for s in (1, -1))
    assert_allclose(numbers(one), numbers(other), atol=1e-6)
    assert not np.isin(X[X != 0], numbers(one)).any()


def test_other_rows_with_the_same_covariance_give_the_same_pickle():
    # Each row has both labels, so the slopes are 0, and the information is X.T @ X / 2.
    rng = np.random.default_rng(0)
    X, rotation = rng.normal(size=(20, 300)), np.linalg.qr(rng.normal(size=(20, 20)))[0]
    model, y = BINARY.estimator("none", alpha=1, fit_intercept=False), [0, 1] * 20
    one, other = (numbers(model.fit(each.repeat(2, axis=0), y)) for each in (X, rotation @ X))
    assert_allclose(one, other, atol=1e-9)


def test_no_pipeline_holds_a_row():
    X, y = PARALLEL.draw(0, 100, 300, signal=0.1)
    model = make_pipeline(StandardScaler(), PARALLEL.estimator("none", alpha="auto")).fit(X, y)
    for each in model, copy.deepcopy(model), model[-1]._record:
        assert not np.isin([X, model[0].transform(X)], numbers(each)).any()
    X, y = PARALLEL.draw(0, 1000, 3)
    for model in (
        make_pipeline(FormulaTransformer(), PARALLEL.estimator()),
        AdditiveOrdinalClassifier(),
    ):
        # The additive model's knots are quantiles of single columns.
        assert not np.isin(X, numbers(model.fit(X, y))).all(axis=1).any()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_model_of_format_3_loses_its_rows_when_it_is_saved_again():
    model = pickle.loads((FOLDER / "format_3" / "wide_ridge.pickle").read_bytes())
    X = np.random.default_rng(0).integers(3, size=(12, 210))
    assert np.count_nonzero(np.isin(numbers(model), [1, 2])) < 100  # X has about 1,700 of them.
    n_logits = len(model.intercept_)
    below = expit(model.intercept_ - (X @ model.coef_[0])[:, None])
    design = np.dstack([np.tile(np.eye(n_logits), (12, 1, 1)), -X[:, None].repeat(n_logits, 1)])
    slopes = np.pad((below * (1 - below))[:, :, None] * design, [(0, 0), (1, 1), (0, 0)])
    gradients, cells = np.diff(slopes, axis=1), np.diff(below, prepend=0, append=1)
    information = np.einsum("nk,nki,nkj->ij", 1 / cells, gradients, gradients)
    truth = np.linalg.inv(information + np.diag([0] * n_logits + [3] * 210))
    assert_allclose(reloaded(model).covariance_, truth, atol=1e-7)


def test_a_pickle_is_about_as_large_as_the_data():
    X, y = np.random.default_rng(0).normal(size=(100, 4900)), np.arange(100) % 4
    assert len(pickle.dumps(PARALLEL.estimator("none", alpha=1).fit(X, y))) < 1.1 * X.nbytes


@pytest.mark.parametrize("n_features", [150, 300])
def test_the_covariance_can_be_left_out_of_a_pickle(n_features):
    X, y = BINARY.draw(0, 100, n_features)
    model = make_pipeline(StandardScaler(), BINARY.estimator("none", alpha=1)).fit(X, y)
    model[-1].covariance_ = None
    loaded = reloaded(model)
    assert len(numbers(model)) < 12 * n_features
    assert_array_equal(loaded.predict_proba(X), model.predict_proba(X))
    assert str(loaded[-1].summary()) == str(model[-1].summary())
    assert not hasattr(loaded[-1], "covariance_")
    assert model.fit(X, y)[-1].covariance_.shape == (n_features + 1,) * 2
