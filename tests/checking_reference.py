"""The statistics of goodness of fit and of validation, written literally and without skbr."""

from collections import defaultdict

import numpy as np
from scipy import optimize, special, stats


def goodness_of_fit(keys, y, probabilities, weights, n_params):
    """Return the deviance, Pearson's statistic and their df. Rows with equal keys are one cell."""
    n_classes = probabilities.shape[1]
    cells = defaultdict(lambda: np.zeros((2, n_classes)))
    for key, label, own, weight in zip(keys, y, probabilities, weights, strict=True):
        if weight:
            cells[tuple(key)][0, label] += weight
            cells[tuple(key)][1] += weight * own
    observed, expected = np.stack(list(cells.values()), axis=1)
    deviance = 2 * sum(
        count * np.log(count / mean)
        for count, mean in zip(observed.flat, expected.flat, strict=True)
        if count
    )
    pearson = np.sum((observed - expected) ** 2 / expected)
    return deviance, pearson, len(cells) * (n_classes - 1) - n_params


def concordance(y, scores, weights):
    pairs = np.outer(weights, weights) * (y[:, None] > y)
    return np.sum(pairs * (1 + np.sign(np.round(scores[:, None] - scores, 11)))) / 2 / pairs.sum()


def calibration(y, probabilities, weights):
    """Maximise the likelihood of logit P(Y > j) = a[j] + b * logit(predicted P(Y > j))."""
    n_cuts, rows = probabilities.shape[1] - 1, np.arange(len(y))
    logits = np.column_stack(
        [
            np.log(probabilities[:, j + 1 :].sum(axis=1) / probabilities[:, : j + 1].sum(axis=1))
            for j in range(n_cuts)
        ]
    )
    means = logits.mean(axis=0)

    def loss(params):
        above = special.expit(params[1:] + params[0] * (logits - means))
        bounds = np.column_stack([np.ones(len(y)), above, np.zeros(len(y))])
        own = np.maximum(bounds[rows, y] - bounds[rows, y + 1], 1e-300)
        return -np.average(np.log(own), weights=weights)

    found = optimize.minimize(loss, [1, *means], jac="3-point", options={"gtol": 1e-8}).x
    return found[0], (found[1:] - found[0] * means)[(n_cuts - 1) // 2]


def performance(y, probabilities, weights=None):
    """Return the five measures of `validate`, for labels that are the codes of the levels."""
    weights = np.ones(len(y)) if weights is None else weights
    y, probabilities, weights = (each[weights > 0] for each in (y, probabilities, weights))
    n_levels = probabilities.shape[1]
    errors = [(probabilities[:, :j].sum(axis=1) - (y < j)) ** 2 for j in range(1, n_levels)]
    return np.array(
        [
            concordance(y, probabilities @ np.arange(n_levels), weights),
            *calibration(y, probabilities, weights),
            np.average(np.mean(errors, axis=0), weights=weights),
            np.average(-np.log(probabilities[np.arange(len(y)), y]), weights=weights),
        ]
    )


def draw_units(n_units, n_resamples, random_state):
    """Return how often each resample of `validate` has each unit, by its use of the generator."""
    seeds = np.random.default_rng(random_state).integers(2**63, size=n_resamples + 1)[1:]
    drawn = (np.random.default_rng(seed).integers(n_units, size=n_units) for seed in seeds)
    return [np.bincount(each, minlength=n_units) for each in drawn]


def validate(predict, y, weights, units, n_resamples, random_state):
    """Return Harrell's table. `predict` fits some rows, and gives the probabilities of all."""
    rows, gaps = np.arange(len(y)), []
    for counts in draw_units(units.max() + 1, n_resamples, random_state):
        sample = rows.repeat(counts[units])
        probabilities = predict(sample)
        in_sample = performance(y[sample], probabilities[sample], weights[sample])
        gaps.append(in_sample - performance(y, probabilities, weights))
    apparent, optimism = performance(y, predict(rows), weights), np.mean(gaps, axis=0)
    return np.column_stack([apparent, optimism, apparent - optimism])


def wilson(n_events, n, level):
    return stats.binomtest(n_events, n).proportion_ci(level, "wilson")
