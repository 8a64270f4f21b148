"""The screen's score tests, against the literal score and information of the larger model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

from skbr.inference import scan_features
from tests.link_reference import FEW_LINK_KINDS
from tests.reference import BINARY, KINDS


@pytest.mark.parametrize("kind", [*KINDS, *FEW_LINK_KINDS], ids=str)
@pytest.mark.parametrize("method", ["mean", "none"])
@pytest.mark.thinned
def test_raos_test_and_then_the_exact_fit(kind, method):
    rng, (X, y) = np.random.default_rng(0), kind.draw(0, n=200)
    G = np.column_stack(
        [rng.binomial(2, 0.2, (200, 6)), y + rng.normal(size=200), X[:, 0], np.ones(200)]
    )
    G[:9, 0] = np.nan
    weights, offset = np.arange(200) % 3, np.cos(np.arange(200)) / 3
    model, extras = kind.estimator(method), {"sample_weight": weights, "offset": offset}
    exact = scan_features(model, G, y, covariates=X, **extras)
    scan = scan_features(model, G, y, covariates=X, screen=0.2, **extras)
    null, is_fitted = model.fit(X, y, **extras).params_, np.ones(9, dtype=bool)
    for index in range(7):
        data = np.column_stack([X, G[:, index]]), y, weights, offset
        truth = kind.likelihood(*(part[~np.isnan(G[:, index])] for part in data))
        df = truth.z.shape[2] - len(null)
        gradients, expected, counts = truth.parts(np.pad(null, (0, df)))
        score, information = counts @ gradients, gradients.T * expected @ gradients
        whole, own = (
            score[:n] @ np.linalg.solve(information[:n, :n], score[:n]) for n in (None, -df)
        )
        is_fitted[index] = (p_value := stats.chi2.sf(whole - own, df)) < 0.2
        if not is_fitted[index]:
            assert_allclose(scan["p_value"][index], p_value, rtol=1e-6)
    assert 3 <= is_fitted.sum() < 9
    assert_frame_equal(scan[is_fitted], exact[is_fitted], check_names=False)
    assert ", score or " in scan.columns.name
    assert scan["estimate"][~is_fitted].isna().all()
    assert scan["note"][~is_fitted].str.startswith("Screened out").all()


@pytest.mark.parametrize(
    ("screen", "has_intercept"), [(0, True), (5, True), ("0.05", True), (0.05, False)]
)
def test_refusals(screen, has_intercept):
    with pytest.raises(ValueError, match=r"Use (screen=)?None"):
        scan_features(BINARY.estimator(fit_intercept=has_intercept), *BINARY.draw(0), screen=screen)


def test_missing_values_do_not_hide_an_effect_beside_a_close_covariate():
    rng = np.random.default_rng(0)
    lead = rng.normal(size=(3000, 1))
    variant = lead[:, 0] + rng.normal(size=3000) / 10
    y = 2 * (variant - lead[:, 0]) + rng.logistic(size=3000) > 0
    G = np.where(rng.random((3000, 10)) < 0.2, np.nan, variant[:, None])
    exact = scan_features(BINARY.estimator(), G, y, covariates=lead)
    scan = scan_features(BINARY.estimator(), G, y, covariates=lead, screen=1e-300)
    assert scan["estimate"].isna().all()
    assert_allclose(scan["statistic"], exact["statistic"], rtol=0.02)


def test_rows_unlike_the_rest_get_a_fit_of_their_own():
    (X, y), noise = BINARY.draw(0, n=400), np.cos(np.arange(400))
    is_lost = [y == 1, (y == 1) & (np.arange(400) > 40), np.arange(400) < 9]
    G = np.where(is_lost, np.nan, [noise, noise, X[:, 0]]).T
    exact = scan_features(BINARY.estimator(), G, y, covariates=X)
    assert_frame_equal(scan_features(BINARY.estimator(), G, y, covariates=X, screen=1e-9), exact)
