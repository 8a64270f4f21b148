"""Simulations of the additive model: python -m tests.benchmarks.additive_studies.

They measure the coverage of its bands, the words of its summary, and its loss on new groups.
"""

import warnings

import numpy as np
from matplotlib import pyplot
from scipy.special import softmax
from sklearn.model_selection import GridSearchCV, GroupKFold
from threadpoolctl import threadpool_limits

from skbr import AdditiveOrdinalClassifier
from skbr.plotting import EffectsDisplay
from tests.benchmarks.groups import DESIGNS, N_REPEATS, chosen, losses
from tests.benchmarks.tools import heading, row
from tests.grouped_data import draw_slopes, draw_subjects

CURVES = {
    "sine": lambda x: 0.7 * np.sin(2 * x),
    "parabola": lambda x: 0.3 * x**2,
    "line": lambda x: 0.5 * x,
    "none": lambda x: 0 * x,
}
SAMPLERS = {
    "uniform": lambda rng, shape: rng.uniform(-2, 2, shape),
    "normal": lambda rng, shape: rng.normal(size=shape),
}


def bands(n_samples=40):
    """Give the coverage averaged along each curve, and how often the summary names its shape."""
    heading("Rows", "Levels", "Features", *CURVES)
    truths = ["curve", "curve", "line", "no effect"]
    for n_rows, n_levels, name in [
        (150, 4, "uniform"),
        (500, 2, "uniform"),
        (500, 4, "normal"),
        (3000, 4, "uniform"),
        (3000, 4, "normal"),
    ]:
        results = []
        for seed in range(n_samples):
            rng = np.random.default_rng(seed)
            X = SAMPLERS[name](rng, (n_rows, len(CURVES)))
            effects = np.transpose([f(x) for f, x in zip(CURVES.values(), X.T, strict=True)])
            scores = np.outer(effects.sum(axis=1) - effects.sum(axis=1).mean(), range(n_levels))
            y = (softmax(scores, axis=1).cumsum(axis=1) < rng.random((n_rows, 1))).sum(axis=1)
            model, names = AdditiveOrdinalClassifier().fit(X, y), ["x0", "x1", "x2", "x3"]
            table = EffectsDisplay.from_estimator(model, X, terms=names).table
            pyplot.close()
            covered = []
            for term, curve, mean in zip(names, CURVES.values(), effects.mean(axis=0), strict=True):
                own = table[table["term"] == term]
                truth = curve(own["value"].astype(float)) - mean
                covered.append(truth.between(own["lower"], own["upper"]).mean())
            results.append([covered, model.summary().table["shape"][names] == truths])
        cells = [f"{share:.1%} ({named:.0%})" for share, named in np.mean(results, axis=0).T]
        row(n_rows, n_levels, name, *cells)


def new_groups():
    heading("Design", "No groups", "Warns", "`groups`", "Grouped search of a ridge")
    for name, (sizes, n_features, options) in DESIGNS.items():
        results = []
        for seed in range(N_REPEATS):
            rng = np.random.default_rng(seed)
            slopes = draw_slopes(rng, n_features)
            X, y, groups = draw_subjects(rng, sizes, slopes, **options)
            new = draw_subjects(rng, [1] * 3000, slopes, **options)[:2]
            search = GridSearchCV(
                chosen(),
                {"alpha": np.logspace(0, 4, 9)},
                scoring=lambda *arguments: -losses(*arguments).mean(),
                cv=GroupKFold(min(5, len(sizes))),
            )
            with warnings.catch_warnings(record=True, action="always") as caught:
                plain = AdditiveOrdinalClassifier().fit(X, y)
            models = [m.fit(X, y, groups=groups) for m in (AdditiveOrdinalClassifier(), search)]
            results.append([len(caught), *(losses(m, *new).mean() for m in [plain, *models])])
        warns, plain, ours, theirs = np.mean(results, axis=0)
        row(name, f"{plain:.2f}", f"{warns:.0%}", f"{ours:.3f}", f"{theirs:.3f}")


@threadpool_limits.wrap(1)
def main():
    with warnings.catch_warnings(action="ignore"):
        bands()
        new_groups()


if __name__ == "__main__":
    main()
