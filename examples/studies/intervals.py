"""Measure how often each kind of 95% interval covers the truth, and on which side it misses.

The features are fixed, and the true values are computed here from the models' definitions.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr, softmax
from simulation import read_n_samples, simulate, with_errors

from skbr import AdjacentCategoriesClassifier as Adjacent
from skbr import BiasReducedLogisticRegression as Logistic
from skbr import CumulativeLinkClassifier as Cumulative
from skbr import inference

SLOPES = np.array([1.5, 0.75])  # Of a treatment, and of a Gaussian feature.
SIZES = [40, 200]
CLUSTERS = [10, 20, 50]
CLUSTER_SIZE = 10


def features(n_rows):
    return np.column_stack([np.arange(n_rows) % 2, np.random.default_rng(0).normal(size=n_rows)])


def at(X, treatment):
    return np.column_stack([np.full(len(X), treatment), X[:, 1]])


def gaps(table, row, truth):
    """Return the limits of one row, less the true value."""
    position = table.index.get_loc(row)
    return [table[side].iloc[position] - truth for side in ("lower", "upper")]


def slope(model, X=None, y=None, truth=SLOPES[0]):
    """Judge the treatment's profile limits if given the data, and else its Wald limits."""
    table = model.summary().table if X is None else inference.profile_intervals(model, X, y, "x0")
    return gaps(table, "x0", truth)


def binary(X, rng):
    intercept = -2.0
    risks = expit(intercept + X @ SLOPES)
    y = (rng.random(len(X)) < risks).astype(int)
    ml, mean, median = (Logistic(name).fit(X, y) for name in ["none", "mean", "median"])
    flic, flac = (Logistic(probability_correction=name).fit(X, y) for name in ["flic", "flac"])
    untreated, treated = (expit(intercept + at(X, value) @ SLOPES).mean() for value in (0, 1))
    ratio, origin = np.exp(SLOPES[0]), np.zeros((1, 2))
    functions = inference.transformed_estimate(
        mean, lambda b: {"exp": np.exp(b[1]), "half": -(b[0] + b[1]) / b[2], "sum": b[1] + b[2]}
    )
    found = {
        "slope, Wald, ML": slope(ml),
        "slope, Wald, mean": slope(mean),
        "slope, Wald, median": slope(median),
        "slope, profile, ML": slope(ml, X, y),
        "slope, profile, mean": slope(mean, X, y),
        "corrected odds ratio": gaps(inference.odds_ratios(mean), "x0", ratio),
        "transformed, exp(b)": gaps(functions, "exp", ratio),
        "transformed, sum of slopes": gaps(functions, "sum", SLOPES.sum()),
        "transformed, x of risk 1/2": gaps(functions, "half", -(intercept + SLOPES[0]) / SLOPES[1]),
        "marginal effect": gaps(
            inference.marginal_effects(mean, X), ("x1", 1), SLOPES[1] * np.mean(risks * (1 - risks))
        ),
    }
    for measure, truth in {
        "difference": treated - untreated,
        "ratio": treated / untreated,
        "odds_ratio": np.exp(logit(treated) - logit(untreated)),
    }.items():
        table = inference.compare_probabilities(mean, X, 0, measure=measure)
        found[f"comparison, {measure}"] = gaps(table, 1, truth)
    for name, model in {"mean": mean, "FLIC": flic, "FLAC": flac}.items():
        table = inference.probability_intervals(model, origin)
        found[f"probability, {name}"] = gaps(table, (0, 1), expit(intercept))
    for name, model in {"FLIC": flic, "FLAC": flac}.items():
        table = inference.profile_intervals(model, X, y, ["(Intercept)", "x0"])
        found[f"{name}, slope"] = gaps(table, "x0", SLOPES[0])
        found[f"{name}, intercept"] = gaps(table, "(Intercept)", intercept)
    return found


def adjacent_probabilities(X):
    return softmax(np.outer(X @ SLOPES / 2, np.arange(4)) + np.array([0, 0, -0.5, -1.5]), axis=1)


def cumulative_probabilities(X):
    return np.diff(expit([-np.inf, -0.75, 0.75, 2.25, np.inf] - (X @ SLOPES)[:, None]), axis=1)


def draw(probabilities, rng):
    return (probabilities[:, :-1].cumsum(axis=1) < rng.random((len(probabilities), 1))).sum(axis=1)


def superiority(model, X, probabilities):
    low, high = (probabilities(at(X, value)) for value in (0, 1))
    truth = np.sum(high * (low.cumsum(axis=1) - low / 2), axis=1).mean()
    return gaps(inference.ordinal_superiority(model, X, 0, average=True), "average", truth)


def ordinal(X, rng):
    y = draw(adjacent_probabilities(X), rng)
    model = Adjacent(odds_of="higher").fit(X, y)
    found = {
        "adjacent, slope, Wald": slope(model, truth=SLOPES[0] / 2),
        "adjacent, slope, profile": slope(model, X, y, SLOPES[0] / 2),
        "adjacent, superiority": superiority(model, X, adjacent_probabilities),
    }
    y = draw(cumulative_probabilities(X), rng)
    model = Cumulative().fit(X, y)
    return found | {
        "cumulative, slope, Wald": slope(model),
        "cumulative, slope, Jeffreys profile": slope(Cumulative("jeffreys").fit(X, y), X, y),
        "cumulative, superiority": superiority(model, X, cumulative_probabilities),
    }


def clustered(X, rng):
    """Treat whole clusters, whose latent normals correlate by 0.3. The margins stay logistic."""
    n_clusters = len(X) // CLUSTER_SIZE
    groups = np.arange(len(X)) % n_clusters
    shared, own = rng.normal(size=n_clusters)[groups], rng.normal(size=len(X))
    noise = np.sqrt(0.3) * shared + np.sqrt(0.7) * own
    y = ndtr(noise) < expit(X @ SLOPES - 1)
    model = Logistic().fit(X, y)
    robust = partial(inference.with_robust_errors, model, X, y, groups)
    return {
        "the model's own errors": slope(model),
        "plain sandwich": slope(robust(small_sample=False)),
        "small-sample sandwich": slope(robust()),
    }


def one_sample(design, X, seed):
    # The table shows what becomes of the functions that are far from linear.
    warnings.filterwarnings("ignore", "func is too far|.* holds only 0 and 1")
    return design(X, np.random.default_rng([1, seed]))


def study(design, sizes, n_samples):
    """Print the coverage at each size, and how often the interval lies above or below the truth."""
    columns = {}
    for title, n_rows in sizes.items():
        run = partial(one_sample, design, features(n_rows))
        samples = simulate(f"{design.__name__}, {title}", run, n_samples)
        lower, upper = np.array([list(sample.values()) for sample in samples]).transpose(2, 0, 1)
        columns[title, "covers"] = with_errors(100 * ((lower <= 0) & (upper >= 0)), 1)
        for name, is_so in {
            "above": lower > 0,
            "below": upper < 0,
            "none": np.isnan(lower + upper),
        }.items():
            columns[title, name] = 100 * is_so.mean(axis=0)
    print(f"\n{design.__name__.capitalize()}, in per cent of {n_samples:,} samples")
    print(pd.DataFrame(columns, list(samples[0])).round(1).to_string(), flush=True)


if __name__ == "__main__":
    n_samples = read_n_samples(__doc__, default=2000)
    for design in binary, ordinal:
        study(design, {f"{n} rows": n for n in SIZES}, n_samples)
    study(clustered, {f"{n} clusters": n * CLUSTER_SIZE for n in CLUSTERS}, n_samples)
