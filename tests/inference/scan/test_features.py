import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skbr import AdjacentCategoriesClassifier, BiasReducedLogisticRegression
from skbr._core.procedures.equations import RowEquations
from skbr.datasets import load_endometrial
from skbr.inference import scan_features, wald_test
from tests.inference.scan.cases import COLUMNS, assert_row, by_hand, check_feature_scan

MEAN = BiasReducedLogisticRegression()


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(0)
    covariates = rng.normal(size=(1500, 2))
    y = (rng.random(1500) < expit(covariates[:, 0] / 2 - 2)).astype(int)
    return rng.binomial(2, [0.002, 0.01, 0.05, 0.3], (1500, 4)).astype(float), y, covariates


@pytest.mark.parametrize("seed", [1, 5, 6, 12, 21, 23])
def test_each_row_is_the_single_fit(seed):
    check_feature_scan(seed)


@pytest.mark.parametrize("method", ["mean", "median", "none", "jeffreys"])
def test_the_short_cut_gives_the_single_fit(study, method, monkeypatch):
    variants, y, covariates = study
    rng = np.random.default_rng(1)
    variants = np.where(rng.random((1500, 3)) < [0, 0.03, 0.3], np.nan, variants[:, 1:])
    model = BiasReducedLogisticRegression(method, jeffreys_power=1, class_weight={1: 2})
    options = {"sample_weight": rng.integers(3, size=1500), "offset": rng.random(1500)}
    options["intervals"] = "wald" if method == "median" else "profile"
    expected = [
        by_hand(
            model, np.column_stack([covariates, values]), y, "x2", method != "median", **options
        )
        for values in variants.T
    ]
    monkeypatch.delattr("skbr.inference._scan.features.FeatureScan._fit_afresh")
    scan = scan_features(model, variants, y, covariates=covariates, **options)
    for (_, found), single in zip(scan.iterrows(), expected, strict=True):
        assert_row(found, *single)


def test_a_rare_variant_takes_few_passes_over_the_rows(study, monkeypatch):
    variants, y, covariates = study
    evaluate, passes = RowEquations.__call__, []

    def count(equations, theta):
        passes.append(equations.blocks.reduce(lambda block: len(block.totals)) == len(y))
        return evaluate(equations, theta)

    monkeypatch.setattr(RowEquations, "__call__", count)
    scan_features(MEAN, np.tile(variants[:, [1]], 20), y, covariates=covariates)
    assert sum(passes) <= 20 * 7


def test_a_two_by_two_table_gains_a_half_in_each_cell():
    counts = np.array([900, 100, 12, 0])
    scan = scan_features(MEAN, [[0], [0], [1], [1]], [0, 1, 0, 1], sample_weight=counts)
    assert list(scan) == [*COLUMNS, "note"]
    assert scan.columns.name == "95% Wald, ratio test, 1 vs 0"
    assert scan["n_rows"][0] == 3
    assert_allclose(scan["estimate"], np.log(counts + 0.5) @ [1, -1, -1, 1])


def test_the_logarithm_of_a_vanishing_p_value():
    counts = np.array([9e4, 1e4, 1e4, 9e4])
    model = BiasReducedLogisticRegression("none")
    row = scan_features(model, [[0], [0], [1], [1]], [0, 1, 0, 1], sample_weight=counts).iloc[0]
    deviance = 2 * counts @ np.log(counts / 5e4)
    assert row["p_value"] == 0
    assert_allclose(row["statistic"], deviance)
    assert_allclose(row["log10_p"], (np.log(2) + stats.norm.logsf(deviance**0.5)) / np.log(10))


def test_a_bad_candidate_costs_only_its_own_row(study):
    variants, y, covariates = study
    notes = {
        "constant": (1, "is constant"),
        "missing": (np.nan, "Every value is missing"),
        "text": ("AA", "text"),
        "infinite": (np.where(y, np.inf, 0), "infinity"),
        "aliased": (covariates.sum(axis=1), "combination of the columns"),
        "no events": (np.where(y, np.nan, variants[:, 3]), "only one class"),
    }
    table = pd.DataFrame({name: values for name, (values, _) in notes.items()})
    scan = scan_features(MEAN, table.assign(good=variants[:, 2]), y, covariates=covariates)
    for name, (_, text) in notes.items():
        assert text in scan.loc[name, "note"]
        assert scan.loc[name, COLUMNS[1:]].isna().all()
    X = np.column_stack([covariates, variants[:, 2]])
    assert_row(scan.loc["good"], *by_hand(MEAN, X, y, "x2", True))


def test_a_fit_that_does_not_converge_gives_no_numbers(study):
    variants, y, _ = study
    scan = scan_features(BiasReducedLogisticRegression(max_iter=1, tol=1e-14), variants[:, :1], y)
    assert "did not converge" in scan["note"][0]
    assert scan[COLUMNS[1:]].isna().all(axis=None)


def test_a_separating_candidate_keeps_its_ratio_test(endometrial):
    X, y = endometrial
    model = BiasReducedLogisticRegression("none")
    scan = scan_features(model, X["NV"], y, covariates=X[["PI", "EH"]], intervals="profile")
    row = scan.loc["NV"]
    assert row["estimate"] == row["upper"] == np.inf
    assert "separated" in row["note"]
    assert_row(row, *by_hand(model, X.to_numpy(), y.to_numpy(), "x0", True, intervals="profile"))


def test_several_slopes_get_their_joint_test(wine):
    X, y = wine
    first, second = X.columns
    model = AdjacentCategoriesClassifier(parallel=[first])
    row = scan_features(model, X[[second]], y, covariates=X[[first]], statistic="wald").iloc[0]
    test = wald_test(model.fit(X, y), second)
    assert_allclose([row["statistic"], row["p_value"]], [test.statistic, test.p_value])
    assert np.isnan(row["estimate"])
    assert "on 4 df" in row["note"]

    both = AdjacentCategoriesClassifier().fit(X, y)
    model.set_params(parallel=[first, "candidate"])
    scan = scan_features(model, X[[second]], y, covariates=X[[first]])
    assert_allclose(scan["estimate"], both.params_[-1])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"estimator": BiasReducedLogisticRegression(alpha=1)}, "Use alpha=0"),
        ({"estimator": BiasReducedLogisticRegression("firth")}, "bias_reduction='firth'"),
        ({"estimator": make_pipeline(StandardScaler(), MEAN)}, "Pass its last step"),
        ({"estimator": StandardScaler()}, "Expected a skbr estimator"),
        (
            {"estimator": BiasReducedLogisticRegression("median"), "statistic": "ratio"},
            "maximises no likelihood",
        ),
        ({"intervals": "auto"}, "intervals='auto'"),
        ({"statistic": "score"}, "statistic='score'"),
        ({"level": 95}, "level=95"),
        ({"n_jobs": 0}, "n_jobs=0"),
        ({"candidates": np.ones(6)}, "reshape"),
        ({"candidates": np.ones((2, 6))}, "pass candidates.T"),
        ({"y": np.zeros(6)}, "only one class"),
        ({"covariates": np.full((6, 1), np.nan)}, "missing values"),
        ({"covariates": pd.DataFrame({"candidate": range(6)})}, "Rename it"),
        ({"sample_weight": -np.ones(6)}, "Negative"),
    ],
)
def test_a_fault_of_every_fit_is_an_error(changes, message):
    arguments = {"estimator": MEAN, "candidates": np.eye(6), "y": np.arange(6) % 2}
    with pytest.raises((TypeError, ValueError), match=message):
        scan_features(**arguments | changes)


def test_rows_in_another_order_get_a_warning(endometrial):
    X, y = endometrial
    with pytest.warns(UserWarning, match=r"pass y.loc\[candidates.index\]"):
        scan_features(MEAN, X, y[::-1])


def test_text_among_the_covariates_is_named():
    covariates = pd.DataFrame({"site": list("abab")})
    with pytest.raises(ValueError, match=r"covariates.*'site'.*FormulaTransformer.*fit_transform"):
        scan_features(MEAN, [[0], [0], [1], [1]], [0, 1, 1, 0], covariates=covariates)


def test_labels_in_another_order_are_warned_of():
    candidates, y = pd.DataFrame({"v": [0, 0, 1, 1]}), pd.Series([0, 1, 1, 0], [3, 2, 1, 0])
    with pytest.warns(UserWarning, match=r"pass y.loc\[candidates.index\]"):
        scan_features(MEAN, candidates, y)


def test_plinks_firth_regression():
    """The OR, LOG(OR)_SE and P of plink2 2.00a3.5 `--glm firth`, with NV as a variant."""
    X, y = load_endometrial(return_X_y=True, as_frame=True)
    row = scan_features(MEAN, X[["NV"]], y, covariates=X[["PI", "EH"]], statistic="wald").loc["NV"]
    assert_allclose([np.exp(row.estimate), row.std_error], [18.7139, 1.55076], rtol=1e-4)
    assert row.p_value == pytest.approx(0.0589, abs=5e-5)
