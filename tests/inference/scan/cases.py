"""Random scans, and what fitting each column by hand gives for them."""

import warnings

import numpy as np
from numpy.testing import assert_allclose
from sklearn.base import clone

from skbr import (
    AdjacentCategoriesClassifier,
    BiasReducedLogisticRegression,
    CumulativeLinkClassifier,
    inference,
)

COLUMNS = ["n_rows", "estimate", "std_error", "lower", "upper", "statistic", "p_value", "log10_p"]
METHODS = ["mean", "median", "none", "jeffreys"]
LINKS = ["logit", "probit", "cloglog", "loglog", "cauchit"]


def draw_model(rng, method):
    """Return an estimator, its number of classes, and whether it has a likelihood."""
    kind, link, n_classes = rng.integers(7), str(rng.choice(LINKS)), 3
    if kind <= 1:
        correction = [None, None, None, "flic", "flac"][rng.integers(5) * (method == "mean")]
        model, n_classes = BiasReducedLogisticRegression(probability_correction=correction), 2
        model.set_params(fit_intercept=bool(correction or rng.random() < 0.8))
    elif kind == 2:
        model, n_classes = BiasReducedLogisticRegression(link=link), 2
    elif kind == 3:
        model = BiasReducedLogisticRegression(baseline=1)
    elif kind == 4:
        model = AdjacentCategoriesClassifier(parallel=[True, False, [-1], [0]][rng.integers(4)])
    else:
        model = CumulativeLinkClassifier(link=link, parallel=[True, True, [0]][rng.integers(3)])
    is_canonical = kind in {0, 1, 3, 4} or (kind == 2 and link == "logit")
    class_weight = [None, None, None, "balanced", {0: 2.0}][rng.integers(5)]
    model.set_params(bias_reduction=method, class_weight=class_weight)
    return model, n_classes, method in {"none", "jeffreys"} or (method == "mean" and is_canonical)


def draw_candidates(rng, covariates, y):
    n_rows = len(y)

    def rare(share):
        return rng.binomial(2, share, n_rows).astype(float)

    def holes(values, share):
        return np.where(rng.random(n_rows) < share, np.nan, values)

    normal = rng.normal(size=(4, n_rows))
    return {
        "rare": rare(0.04),
        "rarer": rare(2 / n_rows),
        "rare with holes": holes(rare(0.05), 0.05),
        "common with holes": holes(rare(0.3), 0.4),
        "strong": y + normal[0],
        "separating": rare(0.05) * (y == y.max()),
        "protective": rare(0.05) * (y == 0),
        "year": 2000 + 10 * normal[1],
        "heavy tails": normal[2] / np.abs(normal[3]) * 1e-6,
        "aliased": 2 * covariates[:, 0] if covariates.size else np.zeros(n_rows),
        "hides a class": np.where(y == y.max(), np.nan, normal[3]),
    }


def draw_scan(seed):
    """Return an estimator, candidates, labels, covariates, options, and the kind of test."""
    rng = np.random.default_rng(seed)
    model, n_classes, has_likelihood = draw_model(rng, METHODS[seed % 4])
    n_rows = rng.choice([25, 80, 250, 600])
    covariates = rng.normal(size=(n_rows, rng.integers(4)))
    latent = covariates.sum(axis=1) * rng.choice([0.2, 0.7]) + rng.logistic(size=n_rows)
    y = np.digitize(latent, np.quantile(latent, [rng.choice([0.7, 0.9]), 0.35][: n_classes - 1]))
    y = y if n_classes == 2 else 2 - y
    if covariates.shape[1] == 3 and rng.random() < 0.5:
        covariates[:, 2] = covariates[:, 1] * 2 if rng.random() < 0.5 else covariates[:, 2] + 2000
    options = {
        "sample_weight": rng.integers(4, size=n_rows) if rng.random() < 0.3 else None,
        "offset": rng.normal(size=n_rows) / 2 if rng.random() < 0.3 else None,
        "intervals": "profile" if has_likelihood and rng.random() < 0.3 else "wald",
        "statistic": "wald" if rng.random() < 0.2 else "auto",
        "level": 0.9,
    }
    is_ratio = has_likelihood and options["statistic"] == "auto"
    return model, draw_candidates(rng, covariates, y), y, covariates, options, is_ratio


def by_hand(model, X, y, name, is_ratio, sample_weight=None, offset=None, **options):
    """Return a scan's numbers for the rows with nothing missing, and whether anything warned."""
    is_kept = ~(np.isnan(X).any(axis=1) | np.isnan(y))
    X, y, level = X[is_kept], y[is_kept], options.get("level", 0.95)
    data = {"sample_weight": sample_weight, "offset": offset}
    data = {key: values[is_kept] for key, values in data.items() if values is not None}
    row = np.full(len(COLUMNS), np.nan)
    row[0] = np.count_nonzero(data.get("sample_weight", np.ones(len(y))))
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            model = clone(model).fit(X, y, **data)
        except ValueError:
            return row, True
        is_own = np.array([param.partition("[")[0] == name for param in model.param_names_])
        is_separated = any("are separated," in str(warning.message) for warning in caught)
        if model.aliased_[is_own].all() or not (model.converged_ or is_separated):
            return row, True
        # With a class lost, a cumulative logit mean fit gains a likelihood, and the note says so.
        is_odd = options.get("statistic") != "wald" and not is_ratio
        is_odd = is_odd and np.isfinite(model.penalized_log_likelihood_)
        if is_ratio or is_odd:
            test = inference.likelihood_ratio_test(model, X, y, name, **data)
        else:
            test = inference.wald_test(model, name)
        row[5:] = test.statistic, test.p_value, test.log10_p
        if is_own.sum() > 1:
            return row, True
        row[1:5] = model.summary(level).table.loc[name, COLUMNS[1:5]]
        if options.get("intervals") == "profile":
            row[3:5] = inference.profile_intervals(model, X, y, name, level, **data).iloc[0, 1:]
    return row, bool(caught or is_odd)


def assert_row(found, expected, has_warned):
    numbers = found[COLUMNS].to_numpy(dtype=float)
    unit = expected[2] if np.isfinite(expected[2]) else 1
    assert numbers[0] == expected[0]
    assert_allclose(numbers[1:3], expected[1:3], rtol=1e-6, atol=1e-7 * unit)
    assert_allclose(numbers[3:5], expected[3:5], rtol=1e-5, atol=1e-5 * unit)
    assert_allclose(numbers[5], expected[5], rtol=1e-6, atol=1e-6)
    assert_allclose(numbers[6:], expected[6:], rtol=1e-5, atol=1e-3 * (expected[5] < 0.01) + 1e-5)
    # Missing values can leave a row with other classes than the heading names.
    assert bool(found["note"].partition("The estimate is of")[0]) == has_warned, found["note"]


def check_feature_scan(seed):
    model, candidates, y, covariates, options, is_ratio = draw_scan(seed)
    table = np.column_stack(list(candidates.values()))
    scan = inference.scan_features(model, table, y, covariates=covariates, **options)
    name = f"x{covariates.shape[1]}"
    for (_, found), (label, values) in zip(scan.iterrows(), candidates.items(), strict=True):
        X = np.column_stack([covariates, values])
        try:
            assert_row(found, *by_hand(model, X, y, name, is_ratio, **options))
        except AssertionError as error:
            error.add_note(f"{label}, {len(y)} rows, {model}")
            raise
