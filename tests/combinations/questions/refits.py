"""Questions that take a model, and make a new one or fit it to other data."""

from dataclasses import replace

import numpy as np
import pandas as pd

from skbr import inference
from tests.combinations.questions.registry import EFFECTS, about, has_names
from tests.combinations.reference import LEVEL

_SCANNED = ["estimate", "std_error", "lower", "upper", "statistic"]


def _against_reference(model, case):
    found = inference.summary(model, LEVEL).table[EFFECTS]
    return found, case.reference.linear(case.reference.units())


@about(inference.with_robust_errors, "errors", "independent rows")
def robust_errors(function, case):
    """Asking it of a robust model gives the same errors again."""
    model = case.ask_of_data(function, groups=case.groups, small_sample=case.small_sample)
    robust = case.but(kind="pooled and robust" if case.kind.is_pooled else "robust")
    return _against_reference(model, robust)


@about(
    inference.pool_imputations, "refits", "pooling", applies=lambda case: case.steps.can_be_pooled
)
def pooling(function, case):
    pooled = case.but(kind="pooled and matched" if case.kind.is_matched else "pooled")
    return _against_reference(case.ask(function, pooled.X, pooled.y, **pooled.training), pooled)


@about(inference.detect_separation)
def separation(function, case):
    """Every treated row is put in the last class."""

    def separate(data):
        return np.where(data.table["treated"] == 1, case.family.k - 1, data.y)

    first, fit = case.first, case.reference.first
    y = case.as_column(separate(case.passed[0]), case.classes)
    found = case.ask(function, first.X, y, **first.weights, groups=first.groups)
    estimator = case.make_estimator() if case.kind.is_matched else case.family.estimator()
    data = fit.X, separate(fit.data), fit.data.weights
    expected = function(estimator, *data, groups=fit.data.groups)
    return [found.separated, *found.directions], [True, *expected.directions]


@about(inference.detect_separation, "one data set", applies=lambda case: case.kind.is_pooled)
def separation_of_copies(function, case):
    return case.ask(function, case.X, case.y, **case.weights), None


@about(inference.scan_outcomes, "refits", "independent rows", applies=has_names)
def scan_of_outcomes(function, case):
    first, fit = case.first, case.first.reference.first
    outcomes = pd.DataFrame({"outcome": np.asarray(first.y)}, getattr(first.y, "index", None))
    found = case.ask(
        function, first.X, outcomes, case.name("treated"), level=LEVEL, **first.averaging
    )
    arguments = fit.estimator, fit.X, fit.data.y[:, None], *case.features_of("treated")
    return found[_SCANNED], function(*arguments, level=LEVEL, **fit.training)[_SCANNED]


@about(
    inference.scan_features,
    "errors",
    "independent rows",
    applies=lambda case: case.scenario.steps == "none",
)
def scan_of_features(function, case):
    """A candidate's slope is that of the fit which has it last."""
    first = case.first
    candidate = np.cos(7 * first.passed[0].table["age"])[:, None]
    options = {"covariates": first.X, "statistic": "wald", "level": LEVEL, **first.averaging}
    family, fit = case.family, first.reference.first
    if isinstance(family.parallel, list):
        family = replace(family, parallel=[*family.parallel, len(case.features)])
    found = function(case.make_told_estimator(family), candidate, first.y, **options)
    X = np.column_stack([fit.X, np.cos(7 * fit.data.table["age"])])
    model = case.make_estimator(family).fit(X, fit.data.y, **fit.training)
    return found["p_value"], [inference.wald_test(model, f"x{X.shape[1] - 1}").p_value]


@about(
    inference.influence, "errors", "independent rows", "one data set", "no probability correction"
)
def influence_of_groups(function, case):
    """Leverages and changes come from the literal information and scores of each group."""
    found = case.ask(function, case.X, case.y, groups=case.groups, **case.averaging)
    fit = case.reference.first
    data, weights = fit.data, fit.training["sample_weight"]
    expected = (
        case.reference.ask_bare(function, groups=data.groups).loc[found.index].to_numpy(copy=True)
    )
    whole = case.family.likelihood(fit.X, data.y, weights, data.offset)
    covariance = whole.covariance(fit.params)
    gradients, fitted, counts = whole.parts(fit.params)
    for row, group in zip(expected, found.index, strict=True):
        is_own = (data.groups == group).repeat(case.family.k)
        hat = covariance @ (gradients.T * fitted * is_own) @ gradients
        row[0] = hat.trace()
        if case.scenario.method == "maximum likelihood" and not np.isnan(row[2]):
            step = np.linalg.solve(
                np.eye(len(hat)) - hat, covariance @ (counts * is_own @ gradients)
            )
            row[3:] = step / np.sqrt(covariance.diagonal())
    return found, expected
