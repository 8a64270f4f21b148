"""Compare the penalised random-intercept fit with maximum likelihood, in small grouped samples.

One feature varies within groups and one only between them. The script prints the bias and error of
their slopes, the coverage of 95% intervals, and that coverage with and without a warning.
"""

import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import logit, ndtri
from simulation import read_n_samples, simulate

from skbr import CumulativeLinkClassifier, inference

SLOPES, Z = np.array([1.5, 0.8]), ndtri(0.975)
# The numbers of levels, of groups, and of rows in each group.
DESIGNS = [(2, 10, 6), (2, 30, 2), (2, 50, 5), (5, 10, 8), (10, 20, 3)]
SDS, METHODS = [0, 1, 3], {"ML": "none", "penalised": "mean"}


def fit(X, y, groups, method):
    """Return a row for each slope, with the ratio statistic at its true value."""
    model = CumulativeLinkClassifier(method, random_intercept=True, tol=1e-4)
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.fit(X, y, groups=groups)
    if not model.converged_:
        return np.full((2, 4), np.nan)
    with warnings.catch_warnings(action="ignore"):
        ratios = [
            inference.likelihood_ratio_test(model, X, y, name, value=slope, groups=groups).statistic
            for name, slope in zip(["x0", "x1"], SLOPES, strict=True)
        ]
    # The warning of few groups is about the slope between groups alone.
    is_between = ["only between groups" in str(each.message) for each in caught]
    warned = [not all(is_between), bool(caught)]
    errors = np.sqrt(model.covariance_.diagonal())
    return np.column_stack([model.params_[-2:], errors[-2:], ratios, warned])


def one_sample(seed, n_levels, n_groups, size, sd):
    """Draw a sample whose levels are about equally common, and fit it by both methods."""
    rng, groups = (
        np.random.default_rng([seed, n_levels, n_groups, sd, size]),
        np.arange(n_groups).repeat(size),
    )
    X = np.column_stack([rng.normal(size=len(groups)), groups % 2 - 0.5])
    latent = X @ SLOPES + sd * rng.normal(size=n_groups)[groups] + rng.logistic(size=len(groups))
    thresholds = logit(np.arange(1, n_levels) / n_levels) * np.sqrt(1 + (2.4 + sd**2) / 3.3)
    return [
        fit(X, np.searchsorted(thresholds, latent), groups, method) for method in METHODS.values()
    ]


def tabulate(design, sd, results):
    """Return a row for each sample, method and slope, without the infinite fits."""
    index = pd.MultiIndex.from_product(
        [range(len(results)), METHODS, ["within", "between"]], names=["sample", "method", "slope"]
    )
    results[..., 0] -= SLOPES
    errors, standard_errors, ratios, warned = results.reshape(-1, 4).T
    columns = {"design": "{} levels, {} x {}".format(*design), "sd": sd, "warned": warned}
    columns |= {"bias": errors, "RMSE": errors**2}
    columns |= {"Wald": 100 * (abs(errors) < Z * standard_errors), "profile": 100 * (ratios < Z**2)}
    return pd.DataFrame(columns, index).dropna().reset_index()


def report(table):
    cells = table.groupby(["design", "sd", "slope", "method"], sort=False)
    means = cells[["bias", "RMSE", "Wald", "profile", "warned"]].mean()
    means = means.assign(RMSE=np.sqrt(means["RMSE"]), finite=cells.size())
    print(means.unstack().round(2).to_string())
    print("\nCoverage with and without a warning")
    coverage = table.groupby(["method", "warned"])[["Wald", "profile"]]
    print(coverage.mean().assign(intervals=coverage.size()).round(1).to_string())
    print("\nDesigns in which the intervals without a warning cover less than 93%")
    quiet = table[table["warned"] == 0].groupby(["method", "design", "sd", "slope"])
    coverage = quiet[["Wald", "profile"]].mean()
    print(coverage.assign(intervals=quiet.size())[coverage.min(axis=1) < 93].round(1).to_string())


if __name__ == "__main__":
    n_samples, tables = read_n_samples(__doc__, default=150), []
    for (n_levels, n_groups, size), sd in product(DESIGNS, SDS):
        sample = partial(one_sample, n_levels=n_levels, n_groups=n_groups, size=size, sd=sd)
        results = simulate(f"{n_levels} levels, {n_groups} groups, sd {sd}", sample, n_samples)
        tables.append(tabulate((n_levels, n_groups, size), sd, results))
    report(pd.concat(tables))
