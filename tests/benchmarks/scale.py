"""What ten times the rows cost, and the memory of a fit."""

import time
from functools import partial

import numpy as np
from sklearn.datasets import load_digits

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
