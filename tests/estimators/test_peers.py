"""Agreement with other packages. The scripts in `data` made the stored values."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skbr import AdjacentCategoriesClassifier, BiasReducedLogisticRegression, datasets, inference
from tests.reference import BINARY, MULTINOMIAL, unpenalised

DATA = Path(__file__).parents[1] / "data"
R_FITS = json.loads((DATA / "peers.json").read_text())["fits"]
MODELS = {"logistic": BiasReducedLogisticRegression, "ordinal": AdjacentCategoriesClassifier}


@pytest.mark.parametrize("fit", R_FITS, ids=lambda f: f"{f['data']}-{f['peer']}-{f['options']}")
def test_r_packages(fit):
    load = getattr(datasets, "load_" + fit["data"].removesuffix("_offset"))
    X, y = load(return_X_y=True, as_frame=True)
    offset = np.sin(X["PI"]) if fit["data"].endswith("_offset") else None
    model = MODELS[fit["model"]](**fit["options"]).fit(X, y, offset=offset)
    assert_allclose(model.params_, fit["params"], atol=1e-6, rtol=0)
    assert_allclose(np.sqrt(model.covariance_.diagonal()), fit["errors"], atol=1e-6, rtol=0)


@pytest.mark.parametrize("case", ["plain", "weighted_with_offset"])
def test_firthmodels_profiles(endometrial, case):
    X, y = endometrial
    extras = {"sample_weight": 1 + np.arange(79) % 3, "offset": np.sin(X["PI"])}
    extras = {} if case == "plain" else extras
    expected = json.loads((DATA / "firthmodels.json").read_text())[case]
    model = BiasReducedLogisticRegression().fit(X, y, **extras)
    limits = inference.profile_intervals(model, X, y, **extras)[["lower", "upper"]]
    assert_allclose(limits, expected["limits"], atol=1e-5, rtol=0)
    tests = [inference.likelihood_ratio_test(model, X, y, name, **extras) for name in limits.index]
    assert_allclose([test.p_value for test in tests], expected["p_values"], rtol=1e-5)


@pytest.mark.parametrize("kind", [BINARY, MULTINOMIAL], ids=str)
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("class_weight", [None, "balanced", {1: 3}])
def test_scikit_learn(kind, fit_intercept, class_weight):
    X, y = kind.draw(0, n=200)
    options = {"fit_intercept": fit_intercept, "class_weight": class_weight}
    ours = BiasReducedLogisticRegression(None, **options).fit(X, y)
    theirs = unpenalised(solver="newton-cg", tol=1e-10, **options).fit(X, y)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-7)
    assert_allclose(ours.coef_, theirs.coef_ - (kind.k > 2) * theirs.coef_[0], atol=1e-6)
