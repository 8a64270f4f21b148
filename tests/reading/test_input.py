"""Data in every form give the same fit, and bad data get an error that helps."""

import copy
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import DataConversionWarning

from skbr import (
    AdjacentCategoriesClassifier,
    BiasReducedLogisticRegression,
    CumulativeLinkClassifier,
    inference,
)
from tests.reference import (
    BINARY,
    KINDS,
    METHODS,
    MULTINOMIAL,
    NON_PARALLEL,
    PARALLEL,
    PARTIAL,
    Kind,
)

rng = np.random.default_rng(0)
X = np.column_stack([rng.integers(2, size=60), rng.integers(100, size=(60, 2))]).astype(float)
y = np.arange(60) % 4
frame = pd.DataFrame(X, columns=["flag", "age", "dose"])
days = np.datetime64("2020-01-01") + y
ESTIMATORS = [BiasReducedLogisticRegression, AdjacentCategoriesClassifier, CumulativeLinkClassifier]


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


FORMS = {
    "list": X.tolist(),
    "float32": X.astype(np.float32),
    "float16": X.astype(np.float16),
    "int8": X.astype(np.int8),
    "object": X.astype(object),
    "big-endian": X.astype(">f8"),
    "read-only": read_only(X),
    "fortran": np.asfortranarray(X),
    "strided": np.repeat(X, 2, axis=1)[:, ::2],
    "nullable": frame.astype({"flag": "boolean", "age": "Int64", "dose": "Float32"}),
    "arrow": frame.astype({"flag": bool}).convert_dtypes(dtype_backend="pyarrow"),
    "booleans": frame.astype({"flag": bool, "age": int}),
    "shuffled index": frame.set_axis(rng.permutation(60)),
    "arrow table": pa.table(frame.astype({"flag": bool, "age": int})),
    "masked nowhere": np.ma.masked_less(X, 0),
    "polars": pl.from_pandas(frame).cast({"flag": pl.Boolean, "age": pl.Int16}),
    **{
        f"{layout}_{family}": getattr(sparse, f"{layout}_{family}")(X.astype(np.int8))
        for layout in ("bsr", "coo", "csc", "csr", "dia", "dok", "lil")
        for family in ("array", "matrix")
    },
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", [PARTIAL, Kind("nominal", 4)], ids=str)
@pytest.mark.thinned
def test_forms_of_X(kind, form):
    clean, before = kind.estimator().fit(X, y), copy.deepcopy(FORMS[form])
    model = kind.estimator().fit(FORMS[form], y)
    assert_allclose(model.params_, clean.params_, atol=1e-10)
    assert_allclose(model.predict_proba(FORMS[form]), clean.predict_proba(X), atol=1e-10)
    assert hasattr(model, "feature_names_in_") == hasattr(FORMS[form], "columns")
    assert repr(before) == repr(FORMS[form])


@pytest.mark.parametrize(
    "convert",
    [
        list,
        read_only,
        pl.Series,
        pa.array,
        np.ma.array,
        lambda v: pa.array(v).dictionary_encode(),
        lambda v: v.astype(">i4"),
        lambda v: v.astype(">f8"),
        lambda v: v.astype(float),
        lambda v: v.astype(object),
        lambda v: pd.Series(v, index=range(60, 0, -1), dtype="Int64"),
        lambda v: pd.Series(v, dtype="int64[pyarrow]"),
        lambda v: pd.Series(v, dtype="category"),
    ],
)
def test_forms_of_y_weights_and_offset(convert):
    columns = y, 1 + np.arange(60) % 3, np.arange(60) // 30
    model = PARALLEL.estimator().fit(X, *map(convert, columns))
    assert_allclose(model.params_, PARALLEL.estimator().fit(X, *columns).params_)
    assert model.classes_.dtype.kind in "if"


def test_a_column_of_labels_keeps_its_order():
    labels = pd.Categorical.from_codes(y, list("dcba"), ordered=True)
    with pytest.warns(DataConversionWarning):
        model = PARALLEL.estimator().fit(X, pd.DataFrame({"y": labels}))
    assert model.categories_.tolist() == list("dcba")


def with_value(value, dtype=float):
    changed = frame.astype({"age": dtype})
    changed.loc[7, "age"] = value
    return changed


BAD_DATA = [
    ({"X": with_value(np.nan)}, "missing.*column 'age'.*SimpleImputer"),
    ({"X": with_value(pd.NA, "Int64")}, "missing.*column 'age'"),
    ({"X": with_value(pd.NA, object)}, "missing.*column 'age'"),
    ({"X": pl.from_pandas(with_value(np.nan))}, "missing.*column 'age'"),
    ({"X": sparse.csc_array(with_value(np.nan))}, "missing.*column 1"),
    ({"X": np.ma.masked_equal(X, X[0, 2])}, "missing.*2"),
    ({"X": with_value(-np.inf)}, "infinity in column 'age'"),
    ({"X": with_value("old", object)}, "text.*column 'age'.*OneHotEncoder"),
    ({"X": frame.assign(city="Oslo", ward="A")}, "text.*columns 'city', 'ward'"),
    ({"X": frame.assign(city=pd.Categorical(["Oslo"] * 60))}, "text.*'city'"),
    ({"X": frame.assign(day=pd.Timestamp("2020"))}, "dates in column 'day'"),
    ({"X": pl.from_pandas(frame.assign(city="Oslo"))}, "text.*'city'"),
    ({"X": frame.assign(site=pd.Categorical(y))}, "categories.*column 'site'"),
    ({"X": frame.assign(site="07").astype({"site": "string"})}, "text.*column 'site'"),
    ({"X": frame.assign(stay=pd.to_timedelta(y, "D"))}, "dates in column 'stay'"),
    ({"X": pl.from_pandas(frame.assign(day=pd.Timestamp("2020")))}, "dates in column 'day'"),
    ({"X": pa.table(with_value(np.nan))}, "missing.*column 'age'"),
    ({"X": pa.table(frame.assign(city="07"))}, "text.*column 'city'"),
    ({"X": pa.table(frame.assign(site=pd.Categorical(y)))}, "categories.*column 'site'"),
    ({"X": pa.table({"age": y, "day": days})}, "dates in column 'day'"),
    ({"X": pa.table({"stay": (days - days[0]).astype("m8[s]")})}, "dates in column 'stay'"),
    ({"X": days[:, None]}, "dates in column 0"),
    ({"X": (days - days[0])[:, None]}, "dates in column 0"),
    ({"X": X[:, :0]}, r"0 feature.*intercepts alone, pass numpy\.zeros"),
    ({"X": frame[[]]}, r"0 feature.*intercepts alone, pass numpy\.zeros"),
    ({"X": X[:, 0]}, "Reshape your data"),
    ({"X": X * 1e200}, "too large.*column"),
    ({"y": y[1:]}, "X has 60 rows and y has 59"),
    ({"y": ["yes"] * 60}, "only one class.*'yes'"),
    ({"y": np.where(y == 2, np.nan, y)}, "y contains missing.*position 2"),
    ({"y": ["a", "b", np.nan] * 20}, "y contains missing"),
    ({"y": pd.Series(["a", "b", None] * 20, dtype="string")}, "y contains missing"),
    ({"y": np.ma.masked_equal(y, 2)}, "y contains missing.*position 2"),
    ({"y": pa.array(["a", "b", None] * 20).dictionary_encode()}, "y contains missing.*position 2"),
    ({"y": ["a", 1] * 30}, "mixes kinds of labels"),
    ({"y": [0.2, 0.9] * 30}, "continuous.*from_counts"),
    ({"y": np.eye(4)[y]}, "1d array.*from_counts"),
    ({"sample_weight": 1.0 - y}, "Negative.*-2 at position 3"),
    ({"sample_weight": np.where(y == 1, np.nan, 1)}, "sample_weight contains NaN.*position 1"),
    ({"sample_weight": 0 * y}, "weight is zero"),
    ({"sample_weight": y[1:]}, "one weight for each of the 60"),
    ({"sample_weight": ["heavy"] * 60}, "sample_weight must hold numbers"),
    ({"sample_weight": np.ma.masked_equal(y, 2)}, "sample_weight contains NaN.*position 2"),
    ({"sample_weight": days - days[0]}, "sample_weight must hold numbers.*divide durations"),
    ({"sample_weight": pd.Series(days - days[0])}, "sample_weight must hold numbers"),
    ({"sample_weight": y + 1j}, "sample_weight must hold numbers, not complex"),
    ({"offset": np.ma.masked_equal(y, 3)}, "offset contains NaN.*position 3"),
    ({"offset": days}, "offset must hold numbers, not datetime"),
    ({"offset": np.ones((60, 4))}, r"offset has shape.*\(60, 3\)"),
    ({"offset": np.where(y == 1, -np.inf, 1)}, "offset contains NaN or infinity"),
    ({"X": np.ones((3000, 1)), "y": np.arange(3000)}, "3,000 classes.*ID"),
    ({"X": sparse.eye(60, 10**6, format="csr")}, "parameters, and the limit is 5,000"),
]


@pytest.mark.parametrize(("change", "message"), BAD_DATA, ids=[case[1] for case in BAD_DATA])
@pytest.mark.parametrize("make", ESTIMATORS)
@pytest.mark.thinned
def test_bad_data_are_explained_and_leave_the_old_fit(make, change, message):
    model = make().fit(frame[["age"]], y % 2)
    before = pickle.dumps(model)
    with pytest.raises(ValueError, match=message):
        model.fit(**{"X": frame, "y": y, **change})
    assert pickle.dumps(model) == before


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (BINARY.estimator("firth"), "'firth'.*'mean'.*mBR.*'median'.*mdBR.*'none'.*ML.*'jeffreys'"),
        (BINARY.estimator(True), "bias_reduction=True"),
        (BINARY.estimator(tol=0), "tol=0.*positive"),
        (BINARY.estimator(tol=np.nan), "tol=nan"),
        (BINARY.estimator(max_iter=2.5), "max_iter=2.5.*integer"),
        (BINARY.estimator(verbose="yes"), "verbose='yes'"),
        (BINARY.estimator(jeffreys_power=-1), "jeffreys_power=-1"),
        (BINARY.estimator(warm_start="no"), "warm_start='no'.*True or False"),
        (BINARY.estimator(fit_intercept="no"), "fit_intercept='no'"),
        (BINARY.estimator(baseline="0"), "baseline='0'.*0, 1, 2, 3"),
        (BINARY.estimator(class_weight="auto"), "class_weight='auto'"),
        (BINARY.estimator(class_weight={0: -1}), "neither negative"),
        (BINARY.estimator(class_weight={"a": 2}), "not in class_weight"),
        (BINARY.estimator(probability_correction="platt"), "'flic', 'flac'"),
        (BINARY.estimator(probability_correction="flic"), "Only binary"),
        (BINARY.estimator("median", probability_correction="flac"), "bias_reduction='mean'"),
        (PARALLEL.estimator(odds_of="upper"), "'lower', 'higher'"),
        (PARALLEL.estimator(decision_rule="best"), "'mode', 'median'"),
        (PARALLEL.estimator(class_weight={0: 0, 1: 0, 2: 0}), "all classes but one"),
        (PARALLEL.estimator(categories="sorted"), "flat list"),
        (PARALLEL.estimator(categories=[[0, 1, 2, 3]]), "flat list"),
        (PARALLEL.estimator(categories={0, 1, 2, 3}), "flat list"),
        (PARALLEL.estimator(categories=[0, 1, 1, 2, 3]), "repeats 1"),
        (PARALLEL.estimator(categories=[0, 1, 2]), "y contains 3"),
        (AdjacentCategoriesClassifier(parallel=["Age"]), "'Age'.*'flag', 'age', 'dose'"),
        (AdjacentCategoriesClassifier(parallel=[3]), "indices below 3"),
        (AdjacentCategoriesClassifier(parallel=[True]), "mask of length 3"),
        (AdjacentCategoriesClassifier(parallel=0), "parallel=0"),
        (AdjacentCategoriesClassifier(parallel=None), "parallel=None"),
    ],
)
def test_bad_hyperparameters(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(frame, y)
    assert not [name for name in vars(model) if name.endswith("_")]


def test_names_need_a_data_frame():
    with pytest.raises(ValueError, match="set_output"):
        AdjacentCategoriesClassifier(parallel=["age"]).fit(X, y)


def test_prediction_checks_its_columns_and_offset():
    model = PARALLEL.estimator().fit(frame, y, offset=y / 9)
    with pytest.raises(ValueError, match="same order"):
        model.predict(frame[["age", "flag", "dose"]])
    with pytest.warns(UserWarning, match="fitted with an offset"):
        model.predict(frame)
    assert not hasattr(model.fit(X, y), "feature_names_in_")


def test_misleading_fits_are_warned_of():
    with pytest.warns(UserWarning, match="weights sum to 1,"):
        PARALLEL.estimator().fit(X, y, np.full(60, 1 / 60))
    with pytest.warns(UserWarning, match="8 rows cannot identify the effects of 20 features"):
        model = BINARY.estimator().fit(*BINARY.draw(0, n=8, p=20))
    assert model.aliased_.sum() == 13
    assert "cannot identify" in str(model.summary())
    with pytest.warns(UserWarning, match="30 classes in 30 rows"):
        PARALLEL.estimator().fit(X[:30], range(30))


@pytest.mark.parametrize("kind", KINDS, ids=str)
@pytest.mark.parametrize("method", METHODS)
def test_aliased_columns_are_fixed_at_zero(kind, method):
    X, y = kind.draw(0, n=150)
    extra = [np.full(150, 0.1), np.zeros(150), 1e6 * X[:, 1] + 2010]
    model = kind.estimator(method).fit(np.column_stack([X, *extra]), y)
    plain = kind.estimator(method).fit(X, y)
    q = len(plain.params_)
    assert_array_equal(model.aliased_, np.arange(len(model.params_)) >= q)
    assert_array_equal(model.params_[q:], 0)
    assert np.isnan(model.covariance_[q:]).all()
    assert_allclose(model.params_[:q], plain.params_, atol=1e-8)
    assert_allclose(model.covariance_[:q, :q], plain.covariance_, atol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_a_parallel_copy_of_a_later_feature_aliases_one_slope(method):
    X, y = NON_PARALLEL.draw(0, n=150, p=1)
    model = PARTIAL.estimator(method).fit(np.column_stack([X, 2 * X]), y)
    assert model.param_names_[model.aliased_].tolist() == ["x1[2 vs 3]"]
    truth = PARTIAL.likelihood(np.column_stack([X, 2 * X]), y)
    truth.z = truth.z[:, :, :-1]
    assert_allclose(truth.step(model.params_[:-1], method), 0, atol=2e-8)


def test_nothing_to_estimate():
    with pytest.raises(ValueError, match="X is all zero"):
        MULTINOMIAL.estimator(fit_intercept=False).fit(np.zeros((6, 1)), [0, 1, 2] * 2)


def test_a_lazy_frame_is_explained():
    with pytest.raises(TypeError, match=r"X\.collect\(\)"):
        PARALLEL.estimator().fit(pl.from_pandas(frame).lazy(), y)


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (BiasReducedLogisticRegression, np.log(9.5 / 3.5)),
        (AdjacentCategoriesClassifier, np.log(3.5 / 9.5)),
        (CumulativeLinkClassifier, np.log(3.5 / 9.5)),
    ],
)
def test_the_advice_for_an_intercept_alone_works(make, expected):
    labels = [0] * 3 + [1] * 9
    model = make().fit(np.zeros((len(labels), 1)), labels)
    assert_allclose(model.params_, [expected, 0], atol=1e-8)
    assert_allclose(model.predict_proba([[0]]), [[3.5 / 13, 9.5 / 13]])


def test_an_array_that_only_could_be_lazy():
    class DataArray:
        """As in xarray, which has Dask's protocol for data in memory too."""

        shape, dtype = X.shape, X.dtype

        def __array__(self, dtype=None, copy=None):
            return X

        def __dask_graph__(self):
            return None

    model = PARALLEL.estimator().fit(DataArray(), y)
    assert_allclose(model.predict_proba(DataArray()), model.fit(X, y).predict_proba(X))


def test_a_column_of_an_arrow_table_is_found_by_name():
    model, table = PARALLEL.estimator().fit(frame, y), pa.table(frame)
    expected = inference.ordinal_superiority(model, frame, "flag")
    assert_allclose(inference.ordinal_superiority(model, table, "flag"), expected)
    with pytest.raises(ValueError, match="Use one of 'flag', 'age', 'dose'"):
        inference.ordinal_superiority(model, table, "Flag")


@pytest.mark.parametrize("make", ESTIMATORS)
@pytest.mark.parametrize("name", ["y", "sample_weight", "offset"])
def test_an_index_in_another_order_is_warned_of(make, name):
    plain = {"y": y, "sample_weight": 1 + np.arange(60) % 3, "offset": np.arange(60) // 30}
    expected = make().fit(frame, **plain)
    data = plain | {name: pd.Series(plain[name], frame.index[::-1])}
    message = rf"X and {name} hold the same labels.*{name}\.loc\[X\.index\]"
    with pytest.warns(UserWarning, match=message) as caught:
        assert_array_equal(make().fit(frame, **data).params_, expected.params_)
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.warns(UserWarning, match=message):
        assert expected.score(frame, **data) == expected.score(frame, **plain)


def test_only_an_index_in_another_order_is_warned_of():
    expected = PARALLEL.estimator().fit(X, y).params_
    nested = pd.MultiIndex.from_arrays([y, range(60)])
    for index in [frame.index.astype("Int64"), frame.index + 1, frame.index.astype(str), nested]:
        assert_allclose(PARALLEL.estimator().fit(frame, pd.Series(y, index)).params_, expected)
    with pytest.warns(UserWarning, match="y and sample_weight hold the same labels"):
        PARALLEL.estimator().fit(X, pd.Series(y, nested), pd.Series(1, nested[::-1]))
