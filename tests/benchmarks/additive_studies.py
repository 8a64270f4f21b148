"""Simulations of the additive model: python -m tests.benchmarks.additive_studies.

They measure the coverage of its bands, the words of its summary, and its loss on new groups.
"""

import warnings

import numpy as np
import pandas as pd
from matplotlib import pyplot
from scipy.special import softmax
from threadpoolctl import threadpool_limits

from skbr import AdditiveOrdinalClassifier
from skbr._core.procedures.additive.dependence import seems_grouped
from skbr._core.procedures.additive.fitting import AdditiveProblem
from skbr._data.raw_table import has_levels
from skbr._estimators.additive_fitting import RawTable
from skbr.plotting import EffectsDisplay
from tests.benchmarks.groups import new_groups
from tests.benchmarks.ordinary_sets import r_frames
from tests.benchmarks.tools import heading, row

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


def false_warnings():
    """Count the warnings of near copies on real tables, whole and cut to 200 and 50 rows."""
    rng, n_sets, warned = np.random.default_rng(1), 0, []
    for name, frame in r_frames():
        frame = frame.drop(columns="rownames", errors="ignore").replace([np.inf, -np.inf], np.nan)
        targets = frame.columns[frame.nunique().between(2, 7) & frame.notna().all()]
        if not len(targets):
            continue
        y = pd.factorize(frame.pop(rng.choice(targets)))[0]
        for size in [len(y), *(size for size in (200, 50) if 1.5 * size <= len(y))]:
            if len(set(y[:size])) > 1:
                n_sets += 1
                warned += [name] * looks_grouped(frame[:size], y[:size])
    heading("Real data sets", "Warnings of near copies", "Where")
    row(n_sets, len(warned), ", ".join(sorted(set(warned))))


def looks_grouped(X, y):
    """Run the fit's check alone, since thousands of whole fits would take an hour."""
    columns, dataset = RawTable(X).read(None, y, None, None)
    ones, is_factor = np.ones(y.max() + 1), np.array(list(map(has_levels, columns)))
    data = dataset.encode(np.arange(len(ones)), ones, len(ones) - 1)
    problem = AdditiveProblem.of(data, ones, is_factor, np.zeros_like(is_factor))
    return seems_grouped(problem.data, problem.space)


@threadpool_limits.wrap(1)
def main():
    with warnings.catch_warnings(action="ignore"):
        bands()
        new_groups(AdditiveOrdinalClassifier)
        false_warnings()


if __name__ == "__main__":
    main()
