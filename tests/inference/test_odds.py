"""Odds ratios."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skbr import AdjacentCategoriesClassifier, BiasReducedLogisticRegression, inference
from skbr.datasets import from_counts


def test_odds_ratios(endometrial):
    model = BiasReducedLogisticRegression().fit(*endometrial)
    b, v = model.params_[1:], model.covariance_.diagonal()[1:]
    factors = {
        "auto": 1 / (1 + v / 2),
        "ratio": 1 / (1 + v / 2),
        "lognormal": np.exp(-v / 2),
        "none": 1,
    }
    for correction, factor in factors.items():
        table = inference.odds_ratios(model, correction)
        assert_allclose(table["estimate"], np.exp(b) * factor)
        assert_allclose(np.log(table[["lower", "upper"]].T), stats.norm.interval(0.95, b, v**0.5))
    with pytest.warns(UserWarning, match="'NV' negative"):
        assert_allclose(
            inference.odds_ratios(model, "difference")["estimate"], np.exp(b) * (1 - v / 2)
        )
    median = BiasReducedLogisticRegression("median").fit(*endometrial)
    assert_allclose(inference.odds_ratios(median)["estimate"], np.exp(median.coef_[0]))


@pytest.mark.parametrize(("odds_of", "ratio"), [("lower", 0.5), ("higher", 2)])
def test_a_constant_local_odds_ratio(odds_of, ratio):
    table = from_counts([[0], [1]], pd.DataFrame([[8, 8, 8], [2, 4, 8]], columns=list("cba")))
    model = AdjacentCategoriesClassifier("none", odds_of=odds_of).fit(*table)
    ratios = inference.odds_ratios(model)
    assert ratios.loc["x0", "estimate"] == pytest.approx(ratio)
    assert f"odds of {odds_of} vs" in str(ratios)
    text = " ".join(str(model.summary()).split())
    assert f"favours {odds_of} levels" in text
    assert ("log(P(c) / P(b))" in text) == (odds_of == "lower")


def test_a_correction_is_named(endometrial):
    model = BiasReducedLogisticRegression().fit(*endometrial)
    corrected, plain = (inference.odds_ratios(model, each) for each in ("auto", "none"))
    assert_allclose([t.loc["NV", "estimate"] for t in (corrected, plain)], [8.5, 18.71], atol=5e-3)
    assert "ratio-corrected" in str(corrected)
    assert "corrected" not in str(plain)
