"""Measure the mean bias and the median bias of the slopes under each method."""

import numpy as np
import pandas as pd
from simulation import read_n_samples, simulate, with_errors
from sklearn.base import clone

from skbr import AdjacentCategoriesClassifier, BiasReducedLogisticRegression

METHODS = ["none", "mean", "median"]


def study(title, model, X, scores, slopes, n_samples):
    """Draw labels from the class scores, and compare each method's slopes with the true ones."""

    def one_sample(seed):
        y = (scores + np.random.default_rng(seed).gumbel(size=scores.shape)).argmax(axis=1)
        fits = [clone(model).set_params(bias_reduction=name).fit(X, y) for name in METHODS]
        return [fit.summary().table["estimate"].tail(len(slopes)) for fit in fits]

    errors = simulate(title, one_sample, n_samples) - slopes
    columns = {}
    for name, own in zip(METHODS, errors.transpose(1, 0, 2), strict=True):
        # One infinite estimate makes the bias infinite, so those samples have to be left out.
        columns["mean bias", name] = with_errors(own[np.isfinite(own).all(axis=1)], 3)
        columns["% under", name] = with_errors(100 * (own < 0), 1)
    table = pd.DataFrame(columns, pd.Index(slopes, name="true slope"))
    n_infinite = np.count_nonzero(~np.isfinite(errors[:, 0]).all(axis=1))
    print(f"\n{title}: maximum likelihood is infinite in {n_infinite} of {n_samples:,} samples")
    print(table[["mean bias", "% under"]].to_string())


if __name__ == "__main__":
    n_samples, rng = read_n_samples(__doc__), np.random.default_rng(0)

    X, slopes = rng.normal(size=(50, 3)), np.array([1.0, -0.75, 0.5])
    scores = np.column_stack([np.zeros(len(X)), X @ slopes - 0.5])
    study("Binary, 50 rows", BiasReducedLogisticRegression(), X, scores, slopes, n_samples)

    X, slopes = rng.normal(size=(75, 2)), np.array([[1.0, 0.5], [-0.75, -1.25]])
    scores = (X @ slopes + [-0.5, 0.5]) @ [[1, 0, 0], [1, 1, 0]]
    model = AdjacentCategoriesClassifier(parallel=False, categories=[0, 1, 2])
    study("Three levels, not parallel, 75 rows", model, X, scores, slopes.ravel(), n_samples)
