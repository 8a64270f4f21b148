"""The summary, as a table, text and HTML."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy import stats

from skbr import BiasReducedLogisticRegression, inference
from skbr.datasets import from_counts
from tests.reference import (
    BINARY,
    MULTINOMIAL,
)


def test_summary_table(endometrial):
    model = BiasReducedLogisticRegression().fit(*endometrial)
    table, errors = model.summary(0.9).table, np.sqrt(model.covariance_.diagonal())
    assert table.index.to_list() == ["(Intercept)", "NV", "PI", "EH"]
    assert table.columns.to_list() == ["estimate", "std_error", "z", "p_value", "lower", "upper"]
    assert_allclose(table["p_value"], stats.chi2.sf((model.params_ / errors) ** 2, 1))
    assert_allclose(table[["lower", "upper"]].T, stats.norm.interval(0.9, model.params_, errors))


def test_names_stay_text_in_html():
    X, y = MULTINOMIAL.draw(0)
    frame = pd.DataFrame(X[:, [0, 1, 1]], columns=["<script>a</script>", "b&c", "<img src=x>"])
    html = (
        MULTINOMIAL.estimator()
        .fit(frame, np.array(["<b>", "<i>", "<u>"])[y])
        .summary()
        ._repr_html_()
    )
    assert not any(tag in html for tag in ("<script", "<img", "<b>", "<i>", "b&c"))
    assert "&lt;script&gt;a&lt;/script&gt;[&lt;i&gt; vs &lt;b&gt;]" in html


def test_the_summary_says_which_estimates_absorb_aliased_ones(endometrial):
    X, y = endometrial
    text = " ".join(str(BINARY.estimator().fit(X.assign(ward=X["NV"]), y).summary()).split())
    assert "fixed at 0: 'ward'. The data cannot tell their effects from those of 'NV'," in text


def test_no_events_among_the_exposed():
    X, y, weights = from_counts([[1], [0]], [[20, 0], [294, 6]])
    rows = np.arange(4).repeat(weights.astype(int))
    table = BiasReducedLogisticRegression().fit(X, y, weights)
    expanded = BiasReducedLogisticRegression().fit(X[rows], y[rows])
    assert_allclose([table.coef_, expanded.coef_], 0.0999, atol=5e-5)
    assert "95% Wald" in str(table.summary())
    assert "95% Wald" in str(inference.odds_ratios(table))
    assert "90% profile" in str(inference.profile_intervals(expanded, X[rows], y[rows], level=0.9))


def test_the_summary_names_aliased_columns():
    X, y = BINARY.draw(0)
    frame = pd.DataFrame({"ones": 1, "a": X[:, 0] > 0, "b": X[:, 0] <= 0, "never": 0, "x": X[:, 1]})
    model = BiasReducedLogisticRegression().fit(frame, y)
    assert model.param_names_[model.aliased_].tolist() == ["ones", "b", "never"]
    assert "'ones', 'b', 'never'" in " ".join(str(model.summary()).split())
