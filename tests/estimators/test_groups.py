"""`groups` in `fit`: the ridge for new groups, the reading of labels, and metadata routing."""

import pickle
from datetime import date, timedelta

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import BaggingClassifier, VotingClassifier
from sklearn.feature_selection import RFECV, SequentialFeatureSelector
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    LeaveOneGroupOut,
    TunedThresholdClassifierCV,
    cross_val_predict,
    cross_validate,
)
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, scale

from skbr import (
    AdjacentCategoriesClassifier,
    BiasReducedLogisticRegression,
    CumulativeLinkClassifier,
)
from skbr._data.groups import read_groups
from skbr._data.reading import read_dataset
from skbr.inference import with_robust_errors
from tests.data.save_models import FOLDER
from tests.grouped_data import draw_slopes, draw_subjects
from tests.subsets import quick_or_all

ESTIMATORS = [BiasReducedLogisticRegression, AdjacentCategoriesClassifier, CumulativeLinkClassifier]
# The sizes of the groups and the number of features, for Newton's method, the same in the span of
# the rows, and the matrix-free method.
SHAPES = {"dense": ([4] * 30, 12), "span": ([3] * 15, 250), "matrix-free": ([4] * 130, 510)}
every_shape = pytest.mark.parametrize("shape", SHAPES)


def visits(shape="dense", seed=0):
    rng, (sizes, n_features) = np.random.default_rng(seed), SHAPES[shape]
    return draw_subjects(rng, sizes, draw_slopes(rng, n_features), noise=0.3)


def chosen(*data, groups, make=CumulativeLinkClassifier, **options):
    return make("none", alpha="auto", **options).fit(*data, groups=groups)


def test_the_choice_is_the_top_of_scikit_learns_fits_without_each_group():
    rng = np.random.default_rng(0)
    X, y, groups = draw_subjects(rng, [30] * 5, draw_slopes(rng, 6, 3), 1, intercept_sd=1)
    X, y = scale(X), 1 * (y > 0)
    residuals = X - np.array([X[y == label].mean(axis=0) for label in (0, 1)])[y]
    cells = [(groups == group) & (y == label) for group in range(5) for label in (0, 1)]
    observed = sum(np.square(residuals[cell].sum(axis=0)).sum() for cell in cells)
    expected = sum(cell.sum() * (1 - cell.sum() / (y == y[cell][0]).sum()) for cell in cells)
    design_effect = observed / expected / residuals.var(axis=0).sum()
    assert 1 < design_effect < 30

    def posterior(log_alpha):
        model = LogisticRegression(C=np.exp(-log_alpha))
        held_out = cross_val_predict(
            model, X, y, groups=groups, cv=LeaveOneGroupOut(), method="predict_proba"
        )
        prior = -(((log_alpha - 1 - np.log(design_effect)) / 1.5) ** 2) / 2
        return prior - log_loss(y, held_out, normalize=False) / design_effect

    best = max(np.arange(-1, 5, 0.2), key=posterior)
    model = chosen(X, y, groups=groups, make=BiasReducedLogisticRegression)
    assert np.log(model.alpha_) == pytest.approx(best, abs=0.25)


@pytest.mark.parametrize(
    ("sizes", "n_features", "noise", "intercept_sd"),
    [
        ([4] * 60, 40, 0.3, None),
        ([4] * 60, 40, 0.01, None),
        ([8] * 30, 40, 1, 1.5),
        ([150] + [3] * 40, 20, 0.5, 1.5),
        ([3] * 20, 250, 0.3, None),
        ([4] * 130, 510, 0.3, None),
    ],
)
def test_new_groups_are_predicted_as_by_a_grouped_search(sizes, n_features, noise, intercept_sd):
    rng = np.random.default_rng(1)
    slopes = draw_slopes(rng, n_features)
    X, y, groups = draw_subjects(rng, sizes, slopes, noise, intercept_sd)
    new, truth, _ = draw_subjects(rng, [1] * 2000, slopes, noise, intercept_sd)
    peer, grid = LogisticRegression(max_iter=1000), {"C": np.logspace(-4, 0, 5)}
    search = GridSearchCV(peer, grid, scoring="neg_log_loss", cv=GroupKFold(3))
    search.fit(X, y > 0, groups=groups)
    model = chosen(X, y > 0, groups=groups, make=BiasReducedLogisticRegression)
    ours, theirs = (log_loss(truth > 0, each.predict_proba(new)) for each in (model, search))
    assert ours < theirs + 0.03


@every_shape
def test_the_order_of_rows_and_the_container_do_not_matter(shape):
    X, y, groups = visits(shape)
    weights, offset = 0.1 * (np.arange(len(y)) % 7), np.cos(np.arange(len(y))) / 3
    alpha = chosen(X, y, weights, offset, groups=groups, class_weight="balanced").alpha_
    order = np.random.default_rng(0).permutation(len(y))
    X, *others, groups = (each[order] for each in (X, y, weights, offset, groups))
    for form in X, sparse.csr_array(X), da.from_array(X, (len(y) // 2, -1)):
        if shape in quick_or_all(["dense"], ["dense", "span"]) or not isinstance(form, da.Array):
            found = chosen(form, *others, groups=groups, class_weight="balanced").alpha_
            assert found == pytest.approx(alpha)


@pytest.mark.parametrize("make", ESTIMATORS)
def test_whole_weights_are_repeated_rows_of_the_same_group(make):
    X, y, groups = visits()
    weights = np.arange(len(y)) % 3 * (groups != 4)
    rows = np.arange(len(y)).repeat(weights)
    model = chosen(X, y, weights, groups=groups, make=make)
    assert_allclose(chosen(X[rows], y[rows], groups=groups[rows], make=make).params_, model.params_)
    assert "new groups, from 29 groups" in str(model.summary())


def test_copying_every_row_within_its_group_changes_no_prediction():
    X, y, groups = visits()
    copied = chosen(np.tile(X, (5, 1)), np.tile(y, 5), groups=np.tile(groups, 5))
    assert_allclose(copied.params_, chosen(X, y, groups=groups).params_, atol=1e-6)


@every_shape
@pytest.mark.parametrize("make", ESTIMATORS[1:])
@pytest.mark.filterwarnings("ignore::skbr.exceptions.SeparationWarning", "ignore:.* order")
@pytest.mark.thinned
def test_a_level_in_one_group_or_none(shape, make):
    X, y, groups = visits(shape)
    alpha = chosen(X, y, groups=groups, make=make).alpha_
    # A new middle level would change the meaning of an adjacent-categories slope.
    rare = 1 if make is CumulativeLinkClassifier else 3
    y = np.where(groups == 0, rare, y + (y >= rare))
    for categories in range(4), range(5):
        model = chosen(X, y, groups=groups, make=make, categories=categories)
        assert abs(np.log(model.alpha_ / alpha)) < 1


def test_one_group_is_warned_of_and_its_rows_are_held_out():
    X, y, _ = visits()
    X, y = X[::4], y[::4]
    with pytest.warns(UserWarning, match="All rows are in one group.*its own label"):
        model = chosen(X, y, groups=["a"] * len(y))
    assert model.alpha_ == chosen(X, y, groups=None).alpha_
    assert "new groups" not in str(model.summary())


def test_classes_that_cannot_be_held_out_leave_the_prior():
    X, groups = scale(np.random.default_rng(0).normal(size=(40, 3))), np.arange(40) // 20
    with pytest.warns(UserWarning, match="single group has all rows of 0, 1.*set alpha"):
        model = chosen(X, groups, groups=groups)
    assert model.alpha_ == pytest.approx(20 * np.e)


LABELS = {
    "list": lambda codes: codes.tolist(),
    "floats": lambda codes: codes / 3,
    "column": lambda codes: codes[:, None],
    "text": lambda codes: [f"s{code:02}" for code in codes],
    "bytes": lambda codes: np.array([b"s%02d" % code for code in codes]),
    "tuples": lambda codes: [divmod(int(code), 10) for code in codes],
    "multi-index": lambda codes: pd.MultiIndex.from_arrays(np.divmod(codes, 10)),
    "mixed": lambda codes: [f"{code:02}" if code < 10 else int(code) for code in codes],
    "dates": lambda codes: [date(2020, 1, 1) + timedelta(int(code)) for code in codes],
    "zoned times": lambda codes: pd.Series(pd.to_datetime(codes, unit="D", utc=True)),
    "categorical": lambda codes: pd.Categorical(codes, categories=range(40, -1, -1)),
    "nullable": lambda codes: pd.Series(codes, dtype="Int64"),
    "polars": lambda codes: pl.Series([f"s{code:02}" for code in codes], dtype=pl.Categorical),
    "dask array": lambda codes: da.from_array(codes, 7),
    "dask times": lambda codes: da.from_array(codes.astype("M8[D]"), 7),
    "dask text": lambda codes: dd.from_pandas(pd.Series([f"s{code:02}" for code in codes]), 4),
}


@pytest.mark.parametrize("name", LABELS)
def test_any_labels_get_the_codes_of_their_sorted_order(name):
    codes = np.random.default_rng(0).permutation(60) % 20
    X, y = np.ones((60, 1)), np.arange(60) % 2
    for form in X, da.from_array(X, (25, 1)):
        dataset = read_dataset(form, y, None, None, LABELS[name](codes))
        data = dataset.encode(np.arange(2), np.ones(2), 1)
        assert data.reduce(lambda part: part.groups.tolist()) == codes.tolist()
        assert len(dataset.group_labels) == 20


def test_labels_that_are_not_known_get_a_negative_code():
    found = read_groups(["b", 1, "z", "b"], 4).codes_among(np.array(["1", "b"]))
    assert_array_equal(found, [1, -1, -1, 1])


def test_the_columns_of_a_shuffled_dask_frame_stay_paired():
    X, y, groups = visits()
    frame = pd.DataFrame(X).add_prefix("x").assign(y=y, subject=groups)
    lazy = dd.from_pandas(frame, 2).shuffle("x0")
    model = chosen(lazy[list(frame)[:-2]], lazy["y"], groups=lazy["subject"])
    assert model.alpha_ == pytest.approx(chosen(X, y, groups=groups).alpha_)


@pytest.mark.parametrize("is_lazy", [False, True])
@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ([0, 1, None] * 40, "missing values, first at position 2. Give each"),
        (np.tile([0, np.nan], 60), "missing values, first at position 1"),
        (pd.Categorical(["a", None] * 60), "missing values"),
        (np.ma.masked_equal(np.arange(120), 5), "missing values, first at position 5"),
        (range(100), "one label for each of the 120 rows"),
        ("subject", "not its name"),
        (np.ones((120, 2)), "combine several columns"),
        ([{"id": 1}] * 120, "cannot be labels"),
    ],
)
def test_bad_labels_are_refused_only_by_a_fit_that_uses_them(groups, message, is_lazy):
    X, y, _ = visits()
    with pytest.raises((ValueError, TypeError), match=message):
        chosen(da.from_array(X, (50, -1)) if is_lazy else X, y, groups=groups)
    CumulativeLinkClassifier(alpha=1).fit(X, y, groups=groups)


def test_a_shuffled_index_is_warned_of():
    X, y, groups = visits()
    with pytest.warns(UserWarning, match=r"groups.loc\[X.index\]"):
        chosen(pd.DataFrame(X), y, groups=pd.Series(groups)[::-1])


def test_a_fit_that_ignores_groups_says_so_in_its_summary():
    X, y, groups = visits()
    X = X[:, :2]
    plain, model = (CumulativeLinkClassifier().fit(X, y, groups=each) for each in (None, groups))
    assert_array_equal(model.params_, plain.params_)
    assert "independent" not in str(plain.summary())
    text = " ".join(str(pickle.loads(pickle.dumps(model)).summary()).split())
    assert "assume independent rows" in text
    assert "with_robust_errors" in text
    assert "independent" not in str(with_robust_errors(model, X, y, groups).summary())
    fixed = CumulativeLinkClassifier(alpha=1).fit(X, y, groups=groups)
    assert "did not use groups" in str(fixed.summary())


def test_a_saved_model_has_no_groups():
    X, y, groups = visits("span")
    model = chosen(X, y, groups=[f"patient {group}" for group in groups])
    assert b"patient" not in pickle.dumps(model)


@pytest.fixture
def routing():
    with sklearn.config_context(enable_metadata_routing=True):
        yield


def binary_visits():
    X, y, groups = visits()
    return X[:, :3], 1 * (y > 0), groups


ROUTERS = {
    "search": lambda model, cv: GridSearchCV(model, {"tol": [1e-8]}, cv=cv),
    "pipeline": lambda model, cv: GridSearchCV(make_pipeline(StandardScaler(), model), {}, cv=cv),
    "elimination": lambda model, cv: RFECV(model, cv=cv),
    "selection": lambda model, cv: SequentialFeatureSelector(model, cv=cv),
    "calibration": lambda model, cv: CalibratedClassifierCV(model, cv=cv),
    "threshold": lambda model, cv: TunedThresholdClassifierCV(model, cv=cv),
    "voting": lambda model, cv: GridSearchCV(VotingClassifier([("one", model)]), {}, cv=cv),
    "one vs rest": lambda model, cv: GridSearchCV(OneVsRestClassifier(model), {}, cv=cv),
    "bagging": lambda model, cv: GridSearchCV(
        BaggingClassifier(model, 2, random_state=0), {}, cv=cv
    ),
}


@pytest.mark.parametrize("name", ROUTERS)
@pytest.mark.parametrize("alpha", [0, "auto"])
@pytest.mark.usefixtures("routing")
@pytest.mark.thinned
def test_programs_that_route_groups_to_a_splitter_still_run(name, alpha):
    X, y, groups = binary_visits()
    ROUTERS[name](BiasReducedLogisticRegression(alpha=alpha), GroupKFold(2)).fit(
        X, y, groups=groups
    )


@pytest.mark.parametrize("is_routed", [False, True])
@pytest.mark.parametrize("make", ESTIMATORS)
def test_groups_reach_the_fits_of_cross_validation_only_by_routing(make, is_routed):
    X, y, groups = binary_visits()
    given = {"params": {"groups": groups}} if is_routed else {"groups": groups}
    with sklearn.config_context(enable_metadata_routing=is_routed):
        model = make("none", alpha="auto")
        result = cross_validate(model, X, y, cv=GroupKFold(2), return_estimator=True, **given)
    train = next(GroupKFold(2).split(X, y, groups))[0]
    direct = chosen(X[train], y[train], groups=groups[train] if is_routed else None, make=make)
    assert result["estimator"][0].alpha_ == direct.alpha_


@pytest.mark.parametrize("number", [1, 2, 3])
@pytest.mark.parametrize("has_requests", [False, True])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.usefixtures("routing")
def test_saved_models_request_groups(number, has_requests):
    model = pickle.loads((FOLDER / f"format_{number}" / "binary.pickle").read_bytes())
    assert "did not use groups" not in str(model.summary())
    if has_requests:  # Earlier releases saved the requests with no entry for groups.
        model.set_fit_request(sample_weight=True, groups=sklearn.utils.metadata_routing.UNUSED)
        model = pickle.loads(pickle.dumps(model))
    X, y, groups = binary_visits()
    search = GridSearchCV(model, {"alpha": ["auto"]}, cv=GroupKFold(2)).fit(X, y, groups=groups)
    assert "from 30 groups" in str(search.best_estimator_.summary())
    assert clone(model).get_metadata_routing().fit.requests["sample_weight"] is (
        has_requests or None
    )


@pytest.mark.usefixtures("routing")
def test_groups_are_kept_from_a_fit_that_declines_them_or_cannot_take_them():
    class Subclass(BiasReducedLogisticRegression):
        def fit(self, X, y):
            return super().fit(X, y)

    X, y, groups = binary_visits()
    for model in Subclass(), BiasReducedLogisticRegression().set_fit_request(groups=False):
        search = GridSearchCV(model, {}, cv=GroupKFold(2)).fit(X, y, groups=groups)
        assert "groups" not in str(search.best_estimator_.summary())
