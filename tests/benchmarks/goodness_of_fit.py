"""The tests of goodness of fit and the note on overdispersion, on simulated counts."""

import warnings

import numpy as np
from scipy.special import expit

import skbr
from skbr import inference
from skbr.datasets import from_counts
from tests.benchmarks.tools import heading, row
from tests.inference.test_goodness_of_fit import check_against_literal_statistics
from tests.inference.test_validation import check_against_literal_bootstrap


def ask(model, X, y, weights):
    """Return the p-values, and whether the counts were said to be overdispersed."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = inference.goodness_of_fit(model, X, y, sample_weight=weights)
    return *table["p_value"], any("vary more" in str(each.message) for each in caught)


def fit_true_model(seed):
    """Draw 4 to 60 cells of 1 to 200 observations, with common or rare classes."""
    rng = np.random.default_rng(seed)
    n_cells, k = round(np.exp(rng.uniform(np.log(4), np.log(60)))), rng.choice([2, 2, 3, 5])
    X = rng.normal(size=(n_cells, p := rng.integers(1, min(n_cells - 1, 8))))
    thresholds = np.linspace(-1, 1, k + 1)[1:-1] * 2 + rng.choice([0, 0, 2.5])
    below = expit(thresholds - X @ rng.normal(size=(p, 1)) * rng.uniform(0, 1.5) / np.sqrt(p))
    sizes = 1 + rng.poisson(np.exp(rng.uniform(-1, np.log(200))), n_cells)
    data = from_counts(X, rng.multinomial(sizes, np.diff(below, prepend=0, append=1)))
    method = rng.choice(["mean", "mean", "median", "none"])
    return skbr.CumulativeLinkClassifier(method).fit(*data), *data


def try_cures(seed, n_batches, sd, size=100):
    """Each batch has a normal effect. Tell if that is noted, and which intervals cover 0."""
    rng = np.random.default_rng(seed)
    dose = np.linspace(-1, 1, n_batches)[:, None]
    events = rng.binomial(size, expit(sd * rng.normal(size=n_batches)))
    X, y, weights = from_counts(dose, np.column_stack([size - events, events]))
    groups, make = np.arange(len(y)) // 2, skbr.BiasReducedLogisticRegression
    models = [
        plain := make().fit(X, y, weights),
        inference.with_robust_errors(plain, X, y, groups, sample_weight=weights),
        make(random_intercept=True).fit(X, y, weights, groups=groups),
    ]
    covers = [inference.wald_test(model, "x0").p_value > 0.05 for model in models]
    return ask(plain, X, y, weights)[-1], *covers


def main(n_tables=2000, n_studies=200, n_checks=300):
    warnings.simplefilter("ignore")
    *p_values, is_noted = np.array([ask(*fit_true_model(seed)) for seed in range(n_tables)]).T
    is_tested = np.isfinite(p_values[0])
    heading("True models", "Tested", "Deviance rejects", "Pearson rejects", "Said overdispersed")
    rates = [f"{np.mean(each[is_tested] < 0.05):.1%}" for each in p_values]
    row(n_tables, is_tested.sum(), *rates, int(is_noted.sum()))

    heading("Batches", "Their standard deviation", "Noted", "Plain", "Robust", "Random intercept")
    for design in (10, 0.5), (20, 0.3), (20, 0.5):
        shares = np.mean([try_cures(seed, *design) for seed in range(n_studies)], axis=0)
        row(*design, *(f"{share:.1%}" for share in shares))

    for seed in range(n_checks):
        check_against_literal_statistics(seed)
        check_against_literal_bootstrap(seed)
    print(f"\nBoth functions agree with literal calculations on {n_checks} random data sets.")


if __name__ == "__main__":
    main()
