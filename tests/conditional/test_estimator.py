"""ConditionalLogisticRegression, and what inference makes of it."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from scipy.optimize import brentq
from sklearn.model_selection import GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from skbr import ConditionalLogisticRegression as Conditional
from skbr import datasets, inference
from skbr.exceptions import SeparationWarning
from skbr.preprocessing import FormulaTransformer

STUDY = datasets.load_infertility(as_frame=True)
X, y, STRATUM = STUDY.data[["spontaneous", "induced"]], STUDY.target, STUDY.stratum
ROUTED = {"conditionallogisticregression__groups": STRATUM}


def pairs(b, c, concordant=5):
    """Return pairs, in b of which only the case is exposed, and in c only the control."""
    exposed = np.repeat([[1, 0], [0, 1], [1, 1]], [b, c, concordant], axis=0)
    return exposed.reshape(-1, 1), np.tile([1, 0], len(exposed)), np.arange(exposed.size) // 2


def words(result):
    return " ".join(str(result).split())


def test_the_infertility_study_matches_clogit():
    table = Conditional("none").fit(X, y, groups=STRATUM).summary().table
    expected = [[1.9858755, 0.3524435], [1.4090116, 0.3607124]]
    assert_allclose(table[["estimate", "std_error"]], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("method", "added"), [("none", 0), ("mean", 1 / 2), ("jeffreys", 1 / 2), ("median", 1 / 6)]
)
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array, pd.DataFrame])
def test_pairs_have_a_closed_form(method, added, container):
    exposed, case, sets = pairs(30, 18)
    model = Conditional(method).fit(container(exposed), case, groups=sets)
    assert_allclose(np.exp(model.coef_), (30 + added) / (18 + added))


def test_the_table_of_pairs_has_the_profile_of_a_binomial():
    exposed, case, sets = pairs(30, 18)
    model = Conditional().fit(exposed, case, groups=sets)
    row = inference.regression_table(model, exposed, case, groups=sets).table.iloc[0]

    def fall(ratio):
        def objective(ratio):
            return 30.5 * np.log(ratio) - 49 * np.log1p(ratio)

        return 2 * (objective(30.5 / 18.5) - objective(ratio))

    limits = [
        brentq(lambda r: fall(r) - stats.chi2.isf(0.05, 1), *ends)
        for ends in [(0.1, 1.6), (1.7, 9)]
    ]
    assert_allclose(
        row[["lower", "upper", "p_value"]].astype(float), [*limits, stats.chi2.sf(fall(1), 1)], 1e-5
    )
    assert row["p_value"] == pytest.approx(0.083, abs=0.003)  # McNemar's test.


def test_tables_of_counts_give_the_conditional_estimate_of_fishers_test():
    exposed, case, counts = datasets.from_counts([[1], [0]], [[4000, 900], [5000, 700]])
    model = Conditional("none").fit(exposed, case, counts, groups=np.zeros(4))
    expected = stats.contingency.odds_ratio([[900, 4000], [700, 5000]]).statistic
    assert_allclose(np.exp(model.coef_), expected, rtol=1e-7)


def test_separation():
    exposed, case, sets = pairs(6, 0)
    with pytest.warns(SeparationWarning, match=r"\+inf for 'x0'"):
        model = Conditional("none").fit(exposed, case, groups=sets)
    row = inference.regression_table(model, exposed, case, groups=sets).table.iloc[0]
    share = np.exp(-stats.chi2.isf(0.05, 1) / 12)
    assert_allclose(
        row[["estimate", "lower", "upper"]].astype(float),
        [np.inf, share / (1 - share), np.inf],
        1e-3,
    )
    assert (
        inference.detect_separation(Conditional(), exposed, case, groups=sets).directions.iloc[0]
        == np.inf
    )
    assert_allclose(np.exp(Conditional().fit(exposed, case, groups=sets).coef_), 13)


def test_the_baseline_and_the_predictions():
    labels = np.where(y, "case", "control")
    model = Conditional(baseline="control").fit(X, labels, groups=STRATUM)
    slopes = Conditional().fit(X, y, groups=STRATUM).params_
    assert_allclose(model.params_, slopes)
    assert_allclose(model.coef_[0], -slopes)
    assert_allclose(model.decision_function(X), -X @ slopes)
    odds = np.exp(X @ slopes)
    chances = odds / odds.groupby(STRATUM).transform("sum")
    assert_allclose(model.predict_proba(X, groups=STRATUM), np.c_[chances, 1 - chances])
    assert_array_equal(model.predict(X, groups=STRATUM) == "case", chances >= 0.5 - 1e-12)
    assert_allclose(
        model.predict_log_proba(1000 * X.iloc[[0, 83]], groups=[0, 0]).min(),
        -1000 * abs((X.iloc[0] - X.iloc[83]) @ slopes),
    )
    with pytest.warns(UserWarning, match="no absolute risks"):
        model.predict_proba(X)
    assert not hasattr(model, "intercept_")
    with pytest.raises(ValueError, match="no absolute risks"):
        model.sample(X)


def test_labels_that_seem_swapped_and_sets_that_are_cut_are_warned_of():
    for case, control in ("case", "control"), ("infertile", "well"):
        with pytest.warns(UserWarning, match=f"set baseline={control!r}"):
            Conditional().fit(X, np.where(y, case, control), groups=STRATUM)
    model = Conditional().fit(X, np.where(y, "yes", "no"), groups=STRATUM)
    with pytest.warns(UserWarning, match="keeps sets whole"):
        model.predict(X[:100], groups=STRATUM[:100])


def test_a_table_of_pooled_fits():
    copies = [X.assign(induced=X["induced"].mask(X.index % 40 == at, 1)) for at in range(3)]
    pooled = inference.pool_imputations(Conditional(), copies, y, groups=STRATUM)
    found = inference.regression_table(pooled, copies, y, groups=STRATUM, intervals="wald").table
    each = [Conditional().fit(copy, y, groups=STRATUM).params_ for copy in copies]
    assert_allclose(found["coefficient"], np.mean(each, axis=0))


def test_matching_variables_and_sets_that_tell_nothing():
    data, outcome = STUDY.data, y.mask(STRATUM <= 2, 0)
    model = make_pipeline(FormulaTransformer("age * spontaneous"), Conditional()).fit(
        data, outcome, **ROUTED
    )
    result = inference.regression_table(
        model, data, outcome, groups=STRATUM, crude=True, intervals="wald"
    )
    assert "83 matched sets, including 2 of only cases or only controls" in words(result)
    assert "a control varies in 'age'" in words(result)
    assert "within a set" in words(result)
    found = inference.compare_odds(
        model, data, outcome, "spontaneous", by={"age": [30]}, groups=STRATUM
    )
    assert_allclose(found["estimate"], np.exp(model[-1].params_ @ [0, 1, 30]))
    with pytest.warns(UserWarning, match="do not determine the comparisons"):
        inference.compare_odds(model, data, outcome, "age", by={"spontaneous": [1]}, groups=STRATUM)


def test_an_indicator_for_every_level_makes_the_last_the_reference():
    data = X[["induced"]]
    model = make_pipeline(OneHotEncoder(), Conditional()).fit(data, y, **ROUTED)
    cells = inference.regression_table(model, data, y, groups=STRATUM, intervals="wald").to_frame()
    assert list(cells.index) == ["induced", "  2", "  0", "  1"]
    assert cells.iloc[1, 1] == "reference"
    assert " to " in cells.iloc[2, 1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"groups": STRATUM.mask(STRATUM == 3)}, "missing values"),
        ({"groups": [(1, each) for each in STRATUM.mask(STRATUM == 3)]}, "missing values"),
        ({"groups": STRATUM[:9].to_numpy()}, "one label for each of the 248 rows"),
        ({"groups": np.arange(248)}, "each of the 248 has only one row"),
        ({"groups": y}, "holds only one class"),
        ({"sample_weight": np.full(248, 0.5)}, "whole numbers"),
        ({"y": X["induced"]}, "Only binary"),
        (
            {"X": da.from_array(X.to_numpy()), "y": da.from_array(y.to_numpy()), "groups": None},
            "Dask",
        ),
    ],
)
def test_errors_name_their_cause(changes, message):
    with pytest.raises(ValueError, match=message):
        Conditional().fit(**{"X": X, "y": y, "groups": STRATUM} | changes)


def test_without_groups_all_rows_are_one_set():
    with pytest.warns(UserWarning, match="one matched set"):
        model = Conditional().fit(X, y)
    assert_allclose(model.params_, Conditional().fit(X, y, groups=np.zeros(248)).params_)
    assert inference.likelihood_ratio_test(model, X, y, "induced").df == 1


def test_questions_need_the_same_groups():
    model = pickle.loads(pickle.dumps(Conditional().fit(X, y, groups=STRATUM)))
    with pytest.raises(ValueError, match="Pass the same groups="):
        inference.regression_table(model, X, y)
    with pytest.raises(ValueError, match="depends on their sets"):
        inference.detect_separation(model, X, y)
    with pytest.raises(ValueError, match="not the data of the fit"):
        inference.regression_table(model, X, y, groups=STRATUM // 2)
    inference.regression_table(model, X, y, groups=(100 - STRATUM).astype(str), intervals="wald")


def test_routed_cross_validation():
    with sklearn.config_context(enable_metadata_routing=True):
        model = make_pipeline(FormulaTransformer("spontaneous + induced"), Conditional())
        # The default scorer of scikit-learn 1.6 routes nothing to the score of a Pipeline.
        is_bare = sklearn.__version__.startswith("1.6.")
        model = model[-1] if is_bare else model
        found = cross_validate(
            model,
            X,
            y,
            cv=GroupKFold(2),
            params={"groups": STRATUM},
            return_estimator=True,
            return_indices=True,
        )
    train, test = (found["indices"][part][0] for part in ("train", "test"))
    expected = Conditional().fit(X.iloc[train], y.iloc[train], groups=STRATUM.iloc[train])
    fitted = found["estimator"][0]
    assert_allclose((fitted if is_bare else fitted[-1]).params_, expected.params_)
    hits = expected.predict(X.iloc[test], groups=STRATUM.iloc[test]) == y.iloc[test]
    assert found["test_score"][0] == pytest.approx(hits.mean())


def test_sets_that_never_reached_the_fit_are_not_ignored_in_its_table():
    study = datasets.load_infertility(as_frame=True)
    X, y = study.data[["spontaneous"]], study.target
    with pytest.warns(UserWarning, match="groups"):
        model = Conditional().fit(X, y)
    with pytest.raises(ValueError, match="fitted without groups"):
        inference.regression_table(model, X, y, groups=study.stratum)
