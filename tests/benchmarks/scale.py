"""What ten times the rows cost, and the memory of a fit."""

import time
from functools import partial

import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.datasets import load_digits
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from skbr import (
    AdjacentCategoriesClassifier,
    BiasReducedLogisticRegression,
    CumulativeLinkClassifier,
    inference,
)
from tests.benchmarks.tools import draw, draw_factors, duration, heading, least_times, row
from tests.core.test_scale import peak_bytes


def calls(n):
    X, y = draw(n, 10, 4, ordinal=True)
    model, factors = AdjacentCategoriesClassifier().fit(X, y), draw_factors(n)
    separated = 1 * (X[:, 0] > X[:, 1]) + (X[:, 0] > X[:, 1] + 1)
    return {
        "`fit`": lambda: model.fit(X, y),
        "`fit`, cumulative": lambda: CumulativeLinkClassifier().fit(X, y),
        "`fit`, binary and one-hot": lambda: BiasReducedLogisticRegression().fit(*factors),
        "`detect_separation`, overlap": lambda: inference.detect_separation(model, X, y),
        "`detect_separation`, separated": lambda: inference.detect_separation(model, X, separated),
        "`profile_intervals`, one slope": lambda: inference.profile_intervals(model, X, y, "x0"),
        "`likelihood_ratio_test`": lambda: inference.likelihood_ratio_test(model, X, y, "x0"),
        "`ordinal_superiority`": lambda: inference.ordinal_superiority(model, X, 0, (0, 1)),
        "`marginal_effects`": lambda: inference.marginal_effects(model, X),
        "`probability_intervals`": lambda: inference.probability_intervals(model, X),
    }


def many_levels():
    """Print the time of each question about a fit with many levels, as a multiple of the fit's."""
    heading("Model", "Rows", "Levels", "`influence` / `fit`", "`ordinal_superiority` / `fit`")
    for make in CumulativeLinkClassifier, AdjacentCategoriesClassifier:
        for n, k in (1000, 50), (1000, 100), (1000, 200), (312, 135):
            X, model = draw(n, 10, 2)[0], make()
            latent = X[:, :3].sum(axis=1) + np.random.default_rng(0).logistic(size=n)
            y = latent.argsort().argsort() * k // n
            fit, *questions = least_times(
                partial(model.fit, X, y),
                partial(inference.influence, model, X, y),
                partial(inference.ordinal_superiority, model, X, 0, (0, 1)),
                rounds=2,
            )
            row(make.__name__, n, k, *(f"{seconds / fit:.1f}" for seconds in questions))


def tables(n_rows, n_levels, n_copies):
    """Return questions about a Pipeline with a factor, and about its pooled and robust forms."""
    numbers, y = draw(n_rows, 3, 2)
    X = pd.DataFrame(numbers, columns=list("abc")).assign(g=np.arange(n_rows) % n_levels)
    encoder = make_column_transformer((OneHotEncoder(drop="first"), ["g"]), remainder="passthrough")
    model = make_pipeline(encoder, BiasReducedLogisticRegression()).fit(X, y)
    copies = [X.assign(a=X["a"].mask(X.index % 50 == at % 50, 0)) for at in range(n_copies)]
    pooled, groups = inference.pool_imputations(model, copies, y), np.arange(n_rows) // 7
    wald = {"intervals": "wald"}
    return {
        "`regression_table`": partial(inference.regression_table, model, X, y, counts=True, **wald),
        "`compare_odds`, all pairs": partial(
            inference.compare_odds, model, X, y, "g", "pairs", **wald
        ),
        "`pool_imputations`": partial(inference.pool_imputations, model, copies, y),
        "`with_robust_errors`, pooled": partial(
            inference.with_robust_errors, pooled, copies, y, groups
        ),
    }


def larger_tables():
    """Print the time and the peak memory at a usual size, and with ten times each dimension."""
    heading("Call", "2,000 rows, 20 levels, 5 copies", "20,000 rows", "200 levels", "50 copies")
    sizes = [tables(2000, 20, 5), tables(20_000, 20, 5), tables(2000, 200, 5), tables(2000, 20, 50)]
    for name in sizes[0]:
        times = least_times(*(size[name] for size in sizes), rounds=2)
        peaks = [peak_bytes(size[name]) / 1e6 for size in sizes]
        row(name, *(f"{duration(t)}, {peak:.0f} MB" for t, peak in zip(times, peaks, strict=True)))


def main():
    heading("Call", "10,000 rows", "100,000 rows", "1,000,000 rows")
    sizes = [calls(n) for n in (10_000, 100_000, 1_000_000)]
    for name in sizes[0]:
        row(name, *map(duration, least_times(*(size[name] for size in sizes), rounds=3)))
    X, y = draw(1_000_000, 20, 2)
    share = peak_bytes(lambda: BiasReducedLogisticRegression().fit(X, y)) / X.nbytes
    print(f"\nA binary fit to 1,000,000 x 20 allocates at most {share:.0%} of the size of X.")
    X, y = draw_factors(100_000)
    share = peak_bytes(lambda: BiasReducedLogisticRegression().fit(X, y)) / (8 * np.prod(X.shape))
    print(f"The one-hot fit to 100,000 rows allocates at most {share:.0%} of its dense matrix.")
    model, start = BiasReducedLogisticRegression(), time.perf_counter()
    assert model.fit(*load_digits(return_X_y=True)).converged_
    print(f"The ten digits, which are separable, take {duration(time.perf_counter() - start)}.")
    many_levels()
    larger_tables()
