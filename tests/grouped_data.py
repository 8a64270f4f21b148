"""Simulated rows that are not independent, for the tests and the benchmark of `groups`."""

import numpy as np

CUTS = [-0.8, 0.8]


def draw_slopes(rng, n_features, signal=1.5):
    return rng.normal(size=n_features) * signal / np.sqrt(n_features)


def draw_subjects(rng, sizes, slopes, noise, intercept_sd=None, spread=1):
    """Draw visits that scatter around their subject's features, and three ordered levels.

    Each subject has one level, unless `intercept_sd` gives it a random intercept instead. `spread`
    and `noise` are the standard deviations of the features between and within subjects.
    """
    groups = np.arange(len(sizes)).repeat(sizes)
    centres = spread * rng.normal(size=(len(sizes), len(slopes)))
    X = centres[groups] + noise * rng.normal(size=(len(groups), len(slopes)))
    if intercept_sd is None:
        latent = (centres @ slopes + rng.logistic(size=len(sizes)))[groups]
    else:
        intercepts = intercept_sd * rng.normal(size=len(sizes))
        latent = X @ slopes + intercepts[groups] + rng.logistic(size=len(groups))
    return X, np.digitize(latent, CUTS), groups


def draw_imbalanced(rng, n_rows, slopes):
    X = rng.normal(size=(n_rows, len(slopes)))
    return X, np.digitize(X @ slopes + rng.logistic(size=n_rows), [1.2, 2.6])


def oversample(rng, X, y):
    """Balance the classes with rows between a row and one of its five neighbours, as SMOTE does."""
    tables, labels, counts = [X], [y], np.bincount(y)
    for label in np.flatnonzero((counts > 1) & (counts < counts.max())):
        own, n_new = X[y == label], counts.max() - counts[label]
        neighbours = np.linalg.norm(own[:, None] - own, axis=2).argsort(axis=1)[:, 1:6]
        first = rng.integers(len(own), size=n_new)
        second = neighbours[first, rng.integers(neighbours.shape[1], size=n_new)]
        tables.append(own[first] + rng.random((n_new, 1)) * (own[second] - own[first]))
        labels.append(np.full(n_new, label))
    return np.vstack(tables), np.concatenate(labels)
