"""Time ridge fits of five levels to very many features beside mord, on one thread."""

import tracemalloc
from functools import partial

import numpy as np
from mord import LogisticAT
from scipy import sparse
from sklearn.feature_extraction.text import TfidfTransformer
from threadpoolctl import threadpool_limits

from skbr import CumulativeLinkClassifier
from tests.benchmarks.tools import duration, heading, least_times, row


def draw_text(n, p, n_words):
    """Draw the TF-IDF of documents whose words follow Zipf's law."""
    shares = 1 / np.arange(10, p + 10)
    words = np.random.default_rng(0).choice(p, n * n_words, p=shares / shares.sum())
    counts = sparse.csr_matrix((np.ones(len(words)), (np.arange(n).repeat(n_words), words)), (n, p))
    return TfidfTransformer().fit_transform(counts)


def draw_dense(n, p):
    return np.random.default_rng(0).normal(size=(n, p))


TASKS = {
    "Dense, 100 x 20,000": partial(draw_dense, 100, 20_000),
    "Dense, 3,000 x 2,000": partial(draw_dense, 3000, 2000),
    "Text, 3,000 x 27,000": partial(draw_text, 3000, 27_000, 50),
    "Text, 20,000 x 50,000": partial(draw_text, 20_000, 50_000, 50),
    "Text, 200,000 x 50,000": partial(draw_text, 200_000, 50_000, 50),
}


@threadpool_limits.wrap(1)
def main():
    heading("Data", "Values", "alpha=1", "auto", "mord, alpha=1", "Memory / X")
    for name, draw in TASKS.items():
        X, rng = draw(), np.random.default_rng(1)
        signal = X @ rng.normal(size=X.shape[1])
        latent = 2 * signal / signal.std() + rng.logistic(size=len(signal))
        y = np.searchsorted(np.quantile(latent, [0.2, 0.4, 0.6, 0.8]), latent)
        fixed, auto = (CumulativeLinkClassifier("none", alpha=alpha) for alpha in (1, "auto"))
        fits = [partial(model.fit, X, y) for model in (fixed, auto, LogisticAT(1))]
        times = least_times(*fits)
        assert fixed.converged_
        assert auto.converged_
        tracemalloc.start()
        auto.fit(X, y)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        size = X.data.nbytes + X.indices.nbytes if sparse.issparse(X) else X.nbytes
        row(name, f"{X.size:,}", *map(duration, times), f"{peak / size:.1f}")
