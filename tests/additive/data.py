"""Raw tables whose outcome follows a known adjacent-categories model."""

import numpy as np
import pandas as pd
from scipy.special import softmax

SITES = {"north": -0.6, "south": 0.0, "west": 0.8}


def probabilities(logits):
    """Turn the log odds of each level against the one below into probabilities."""
    return softmax(np.pad(logits.cumsum(axis=1), [(0, 0), (1, 0)]), axis=1)


def draw_levels(rng, effect, n_levels=4):
    """Draw from a parallel effect, or from one with a column for each logit."""
    logits = np.reshape(effect, (len(effect), -1)) * np.ones(n_levels - 1)
    return (probabilities(logits).cumsum(axis=1) < rng.random((len(effect), 1))).sum(axis=1)


def draw_table(seed, n_rows=150, n_levels=4):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "age": rng.uniform(20, 80, n_rows),
            "dose": rng.lognormal(size=n_rows),
            "visits": rng.integers(5, size=n_rows),
            "smokes": rng.random(n_rows) < 0.4,
            "site": pd.Series(rng.choice(list(SITES), n_rows), dtype=object),
        }
    )
    effect = np.sin(X["age"] / 10) + 0.4 * np.log(X["dose"]) + X["site"].map(SITES).astype(float)
    y = draw_levels(rng, (effect - effect.mean()).to_numpy(), n_levels)
    for name in "dose", "site":
        X[name] = X[name].mask(rng.random(n_rows) < 0.1)
    return X, y


def mean_loss(model, X, y):
    return -np.log(model.predict_proba(X)[np.arange(len(y)), y]).mean()
