"""Measure the mean bias, the median bias and the coverage of the slopes under each method."""

import numpy as np
import pandas as pd
from simulation import read_n_samples, simulate, with_errors
from sklearn.base import clone

from skbr import (
    AdjacentCategoriesClassifier,
    BiasReducedLogisticRegression,
    CumulativeLinkClassifier,
)

METHODS = ["none", "mean", "median"]
KEYS = ["estimate", "lower", "upper"]


def study(title, model, X, draw, slopes, n_samples):
    """Draw labels with `draw(rng)`, and compare each method's slopes with the true ones."""

    def one_sample(seed):
        y = draw(np.random.default_rng(seed))
        fits = [clone(model).set_params(bias_reduction=name).fit(X, y) for name in METHODS]
        tables = [fit.summary().table for fit in fits]
        return [[table[key].array[-len(slopes) :] for key in KEYS] for table in tables]

    results = simulate(title, one_sample, n_samples) - slopes
    columns = {}
    for name, (errors, lower, upper) in zip(METHODS, results.transpose(1, 2, 0, 3), strict=True):
        # An infinite estimate makes the bias infinite and has no Wald limits.
        is_finite = np.isfinite(errors).all(axis=1)
        columns["mean bias", name] = with_errors(errors[is_finite], 3)
        columns["% under", name] = with_errors(100 * (errors < 0), 1)
        columns["% covered", name] = with_errors(100 * ((lower < 0) & (upper > 0))[is_finite], 1)
    table = pd.DataFrame(columns, pd.Index(slopes, name="true slope"))
    n_infinite = np.count_nonzero(~np.isfinite(results[:, 0, 0]).all(axis=1))
    print(f"\n{title}: maximum likelihood is infinite in {n_infinite} of {n_samples:,} samples")
    print(table[["mean bias", "% under", "% covered"]].to_string())


def by_scores(scores):
    return lambda rng: (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)


def by_thresholds(centres, noise, thresholds):
    return lambda rng: np.digitize(getattr(rng, noise)(centres), thresholds)


if __name__ == "__main__":
    n_samples, rng = read_n_samples(__doc__), np.random.default_rng(0)

    X, slopes = rng.normal(size=(50, 3)), np.array([1.0, -0.75, 0.5])
    draw = by_scores(np.column_stack([np.zeros(len(X)), X @ slopes - 0.5]))
    study("Binary logit, 50 rows", BiasReducedLogisticRegression(), X, draw, slopes, n_samples)

    X, slopes = rng.normal(size=(75, 2)), np.array([[1.0, 0.5], [-0.75, -1.25]])
    draw = by_scores((X @ slopes + [-0.5, 0.5]) @ [[1, 0, 0], [1, 1, 0]])
    model = AdjacentCategoriesClassifier(parallel=False, categories=[0, 1, 2])
    study("Three levels, not parallel, 75 rows", model, X, draw, slopes.ravel(), n_samples)

    # A treatment given to every other row, and a Gaussian feature.
    X = np.column_stack([np.arange(40) % 2, rng.normal(size=40)])

    slopes = np.array([1.0, -0.6])
    draw = by_thresholds(X @ slopes, "normal", [0.5])
    model = BiasReducedLogisticRegression(link="probit")
    study("Binary probit, 40 rows", model, X, draw, slopes, n_samples)

    X, slopes = X[:30], np.array([1.5, -1.0])
    draw = by_thresholds(X @ slopes, "logistic", [-0.75, 0.75, 2.25])
    model = CumulativeLinkClassifier()
    study("Cumulative logit, four levels, 30 rows", model, X, draw, slopes, n_samples)
