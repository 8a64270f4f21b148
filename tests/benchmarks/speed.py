"""Time the whole `fit` beside each peer, at default settings, and check that they agree."""

from functools import partial

import numpy as np
from firthmodels import FirthLogisticRegression
from numpy.testing import assert_allclose
from sklearn.base import clone

from skbr import (
    AdjacentCategoriesClassifier,
    BiasReducedLogisticRegression,
    CumulativeLinkClassifier,
    inference,
)
from tests.benchmarks.tools import draw, draw_factors, duration, heading, least_times, row, run_r
from tests.reference import unpenalised


def compare(work, model, X, y, name, peer):
    """Print a row, given the peer as a function to time or as its time."""
    median = clone(model).set_params(bias_reduction="median")
    fits = [partial(model.fit, X, y), partial(median.fit, X, y)]
    ours, medians, theirs = (
        least_times(*fits, peer) if callable(peer) else (*least_times(*fits), peer)
    )
    assert model.converged_
    assert median.converged_
    ratios = f"{theirs / ours:,.2f}", f"{medians / ours:.1f}"
    row(f"{work}, {len(y):,} x {X.shape[1]}", duration(ours), name, duration(theirs), *ratios)


def binary(n, p, is_raw=False):
    X, y = draw(n, p, 2)
    if is_raw:
        X = X.cumsum(axis=1) + 100
    ours, theirs = BiasReducedLogisticRegression(), FirthLogisticRegression(backend="numba")
    assert_allclose(ours.fit(X, y).coef_[0], theirs.fit(X, y).coef_, atol=1e-4)
    compare(
        "binary" + ", correlated and uncentred" * is_raw,
        ours,
        X,
        y,
        "firthmodels",
        partial(theirs.fit, X, y),
    )


def profiles():
    X, y = draw(1000, 20, 2)

    def ours(function):
        return function(BiasReducedLogisticRegression().fit(X, y), X, y)

    def limits():
        return FirthLogisticRegression(backend="numba").fit(X, y).conf_int(method="pl")

    def table():
        model = FirthLogisticRegression(backend="numba").fit(X, y).lrt()
        return np.column_stack([np.exp(model.conf_int(method="pl")), model.lrt_pvalues_])

    found = ours(inference.profile_intervals)[["lower", "upper"]]
    assert_allclose(found, np.roll(limits(), 1, 0), atol=1e-4)
    found = ours(inference.regression_table).table[["lower", "upper", "p_value"]]
    assert_allclose(found, np.roll(table(), 1, 0), atol=1e-4)
    for function, theirs in {
        inference.profile_intervals: limits,
        inference.regression_table: table,
    }.items():
        a, b = least_times(partial(ours, function), theirs)
        work = f"binary with `{function.__name__}`, 1,000 x 20"
        row(work, duration(a), "firthmodels", duration(b), f"{b / a:.2f}", "")


def ordinal(n, p, parallel, peer, name, method):
    X, y = draw(n, p, 5, ordinal=True)
    if results := run_r(peer, [(X, y)], repeats=3 if method == "mean" else 10):
        params, seconds = results[0]
        same = AdjacentCategoriesClassifier(method, parallel=parallel).fit(X, y)
        assert_allclose(same.params_, params, atol=1e-4)
        work = "five levels, " + ("parallel" if parallel else "not parallel")
        compare(work, AdjacentCategoriesClassifier(parallel=parallel), X, y, name, seconds)


def cumulative(n, p):
    X, y = draw(n, p, 5, ordinal=True)
    if results := run_r("clm", [(X, y)], repeats=max(5, 10_000 // n)):
        params, seconds = results[0]
        assert_allclose(CumulativeLinkClassifier("none").fit(X, y).params_, params, atol=1e-5)
        compare("cumulative, five levels", CumulativeLinkClassifier(), X, y, "clm ML", seconds)


def factors():
    X, y = draw_factors(100_000)
    theirs = unpenalised(solver="newton-cholesky", tol=1e-8).fit(X, y)
    assert_allclose(BiasReducedLogisticRegression("none").fit(X, y).coef_, theirs.coef_, atol=1e-4)
    model = BiasReducedLogisticRegression()
    compare("binary, one-hot", model, X, y, "scikit-learn ML", partial(theirs.fit, X, y))
    theirs = FirthLogisticRegression(backend="numba")
    (seconds,) = least_times(partial(theirs.fit, X.toarray(), y), rounds=1)
    assert_allclose(model.coef_[0], theirs.coef_, atol=1e-4)
    compare("binary, one-hot", model, X, y, "firthmodels, dense", seconds)


def multinomial():
    X, y = draw(100_000, 20, 5)
    theirs = unpenalised(solver="newton-cholesky", tol=1e-8).fit(X, y)
    same = BiasReducedLogisticRegression("none").fit(X, y)
    assert_allclose(same.predict_proba(X), theirs.predict_proba(X), atol=1e-5)
    model, name = BiasReducedLogisticRegression(), "scikit-learn ML"
    compare("five classes", model, X, y, name, partial(theirs.fit, X, y))


def main():
    heading("Mean fit", "skbr", "Peer", "Its time", "Speed-up", "Median / mean")
    for n, p in [(100, 5), (1000, 20), (10_000, 50), (100_000, 100), (1_000_000, 20)]:
        binary(n, p)
    binary(100_000, 100, is_raw=True)
    profiles()
    factors()
    for n, p in [(200, 5), (10_000, 10), (100_000, 20)]:
        cumulative(n, p)
    ordinal(200, 5, True, "bracl_parallel", "brglm2", "mean")
    ordinal(200, 5, False, "bracl", "brglm2", "mean")
    ordinal(1000, 10, True, "acat", "VGAM ML", "none")
    multinomial()
