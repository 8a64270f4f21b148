"""Measure robust tests with few treated sites, and Jeffreys profiles with many levels.

Each is judged among the samples that gave no warning.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr
from simulation import read_n_samples, simulate

from skbr import BiasReducedLogisticRegression, CumulativeLinkClassifier, inference


def rejects(n_treated, rng):
    """Test a treatment of no effect in 40 sites of 30 rows, whose latents correlate by 0.1."""
    sites = np.arange(1200) % 40
    X = np.column_stack([sites < n_treated, rng.normal(size=1200)])
    noise = np.sqrt(0.1) * rng.normal(size=40)[sites] + np.sqrt(0.9) * rng.normal(size=1200)
    y = ndtr(noise) < expit(X[:, 1] / 2 - 0.5)
    robust = inference.with_robust_errors(BiasReducedLogisticRegression().fit(X, y), X, y, sites)
    return inference.wald_test(robust, "x0").p_value < 0.05


def covers(n_levels, rng):
    """Cut 100 rows with a slope of 1 into levels that are about equally likely."""
    X = rng.normal(size=(100, 1))
    cuts = 1.2 * logit(np.arange(1, n_levels) / n_levels)
    y = np.searchsorted(cuts, X[:, 0] + rng.logistic(size=100))
    model = CumulativeLinkClassifier("jeffreys").fit(X, y)
    # The limits enclose just the values that this test accepts.
    return inference.likelihood_ratio_test(model, X, y, "x0", value=1).p_value > 0.05


def one_sample(design, size, seed):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return design(size, np.random.default_rng([size, seed])), not caught


if __name__ == "__main__":
    n_samples = read_n_samples(__doc__, default=1000)
    for design, sizes in {
        rejects: [1, 2, 3, 5, 7, 8, 10, 20],
        covers: [3, 5, 10, 15, 20, 30, 50],
    }.items():
        columns = {}
        for size in sizes:
            results, is_quiet = simulate(size, partial(one_sample, design, size), n_samples).T
            quiet = results[is_quiet].mean() if is_quiet.any() else np.nan
            columns[size] = [1 - is_quiet.mean(), results.mean(), quiet]
        index = ["warned", f"{design.__name__}, of all", f"{design.__name__}, of the quiet"]
        print((100 * pd.DataFrame(columns, index)).round(1).to_string(), flush=True)
