"""Compare the penalised random-intercept fit with maximum likelihood, in small grouped samples.

One feature varies within groups and one only between them. The script prints the bias and error of
their slopes, the coverage of 95% intervals, and that coverage with and without a warning.
"""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import logit, ndtri
from simulation import read_n_samples, simulate

from skbr._core.design.observations import Observations
from skbr._core.design.structure import Structure
from skbr._core.families.family import family_named
from skbr._core.procedures.estimation import Method
from skbr._core.procedures.random_intercept.estimation import estimate_random_intercept
from skbr._core.procedures.random_intercept.problem import GroupedProblem

SLOPES, Z = np.array([1.5, 0.8]), ndtri(0.975)
# The numbers of levels, of groups, and of rows in each group.
DESIGNS = [(2, 10, 6), (2, 30, 2), (2, 50, 5), (5, 10, 8), (10, 20, 3)]
SDS, POWERS = [0, 1, 3], {"ML": 0, "penalised": 0.5}


def fit(X, y, groups, power):
    """Return a row for each slope, with the ratio statistic at its true value."""
    levels, codes = np.unique(y, return_inverse=True)
    k, is_ordinal = len(levels), len(levels) > 2
    family = family_named("cumulative" if is_ordinal else "multinomial", k, "logit")
    structure = Structure(family, np.eye(k - 1), np.ones(2, bool), True, -1 if is_ordinal else 1)
    problem = GroupedProblem.of(structure, Observations(X, codes, np.ones(len(y)), None, groups))
    method = Method("jeffreys" if power else "none", power, 1e-4, 200)
    fixed, random = estimate_random_intercept(problem, method)
    if fixed.separation or random.is_unbounded:
        return np.full((2, 4), np.nan)
    profiler = problem.profiler(fixed.params, random.sd, power, is_separated=False)
    units = np.eye(k + 2)[-3:-1, None]
    ratios = [profiler.likelihood_ratio(units[index], SLOPES[[index]]) for index in range(2)]
    errors = np.linalg.norm(fixed.covariance_factor[:, -2:], axis=0)
    warned = is_doubtful(problem, random.sd, power)[-2:]
    return np.column_stack([fixed.params[-2:], errors, ratios, warned])


def is_doubtful(problem, sd, power):
    """Tell for each parameter whether its intervals should come with a warning."""
    has_few_rows = power > 0 and problem.total < 10 * len(problem.is_between)
    has_large_sd = sd > 1.5 and problem.n_groups < 50
    return (problem.is_between & (problem.n_groups < 20)) | has_large_sd | has_few_rows


def one_sample(seed, n_levels, n_groups, size, sd):
    """Draw a sample whose levels are about equally common, and fit it by both methods."""
    rng, groups = (
        np.random.default_rng([seed, n_levels, n_groups, sd]),
        np.arange(n_groups).repeat(size),
    )
    X = np.column_stack([rng.normal(size=len(groups)), groups % 2 - 0.5])
    latent = X @ SLOPES + sd * rng.normal(size=n_groups)[groups] + rng.logistic(size=len(groups))
    thresholds = logit(np.arange(1, n_levels) / n_levels) * np.sqrt(1 + (2.4 + sd**2) / 3.3)
    return [fit(X, np.searchsorted(thresholds, latent), groups, power) for power in POWERS.values()]


def tabulate(design, sd, results):
    """Return a row for each sample, method and slope, without the infinite fits."""
    index = pd.MultiIndex.from_product(
        [range(len(results)), POWERS, ["within", "between"]], names=["sample", "method", "slope"]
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


if __name__ == "__main__":
    n_samples, tables = read_n_samples(__doc__, default=150), []
    for (n_levels, n_groups, size), sd in product(DESIGNS, SDS):
        sample = partial(one_sample, n_levels=n_levels, n_groups=n_groups, size=size, sd=sd)
        results = simulate(f"{n_levels} levels, {n_groups} groups, sd {sd}", sample, n_samples)
        tables.append(tabulate((n_levels, n_groups, size), sd, results))
    report(pd.concat(tables))
