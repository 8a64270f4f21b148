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


def rejects(design, rng):
    """Test a feature of no effect in sites whose rows' latent variables correlate by 0.1."""
    n_sites, n_rows, feature = design
    sites = np.arange(n_sites * n_rows) % n_sites
    if feature == "normal":
        x = rng.normal(size=n_sites)[sites]
    else:
        x = rng.lognormal(size=len(sites)) if feature == "skewed rows" else sites < feature
    X = np.column_stack([x, rng.normal(size=len(sites))])
    noise = np.sqrt(0.1) * rng.normal(size=n_sites)[sites]
    noise += np.sqrt(0.9) * rng.normal(size=len(sites))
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
        return design(
            size,
            np.random.default_rng(
                [*str(size).encode(), seed] if design is rejects else [size, seed]
            ),
        ), not caught


if __name__ == "__main__":
    n_samples = read_n_samples(__doc__, default=1000)
    for design, sizes in {
        rejects: [
            *((40, 30, n_treated) for n_treated in (2, 5, 8, 20)),
            *((15, 30, feature) for feature in (3, 4, 7, "normal")),
            (15, 10, "skewed rows"),
            (30, 2, "normal"),
            (100, 1, "skewed rows"),
        ],
        covers: [3, 5, 10, 15, 20, 30, 50],
    }.items():
        columns = {}
        for size in sizes:
            results, is_quiet = simulate(size, partial(one_sample, design, size), n_samples).T
            quiet = results[is_quiet].mean() if is_quiet.any() else np.nan
            columns[str(size)] = [1 - is_quiet.mean(), results.mean(), quiet]
        index = ["warned", f"{design.__name__}, of all", f"{design.__name__}, of the quiet"]
        print((100 * pd.DataFrame(columns, index).T).round(1).to_string(), flush=True)
