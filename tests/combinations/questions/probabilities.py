"""Questions about probabilities, worked out from changed rows."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import logit

from skbr import inference
from tests.combinations.questions.registry import (
    EFFECTS,
    LIMITS,
    about,
    has_coefficients,
    has_names,
)
from tests.combinations.reference import FISHER, LEVEL, LOG, LOGIT
from tests.reference import differentiate


def has_no_random_intercept(case):
    return not case.kind.has_random_intercept


def by_class(case, table):
    """Put each run of rows, which has one for each class, in the order of the classes' codes."""
    labels, k = table.index.get_level_values(-1), case.family.k
    codes = np.array(list(map(case.classes.index, labels))).reshape(-1, k)
    return table.iloc[(codes.argsort(axis=1) + k * np.arange(len(codes))[:, None]).ravel()]


def as_passed(case, table):
    """Take a reference table with a run of rows for each row drawn, for the rows as passed."""
    runs = np.arange(len(table)).reshape(len(case.copies[0].y), -1)
    return table.iloc[runs[case.rows].ravel()]


def _predict(model, X, **offset):
    # A search passes nothing on to its model's predictions, and nor does a frozen model.
    while offset and "estimator" in vars(model):
        model = vars(model).get("best_estimator_", model.estimator)
    return model.predict_proba(X, **offset)


@about(_predict, applies=lambda case: has_coefficients(case) and not case.kind.takes_groups)
def predictions(function, case):
    found, fit = case.ask(function, case.first.X, **case.first.offset), case.reference.first
    expected = case.reference.probabilities(fit.X, fit.data.offset)(case.reference.params)
    return found, expected[case.rows][:, np.argsort(case.classes)]


@about(inference.probability_intervals, "errors", "probabilities", applies=has_no_random_intercept)
def probability_intervals(function, case):
    found, reference = case.ask(function, case.X, LEVEL, **case.offset), case.reference
    expected = reference.estimate(
        lambda fit: reference.probabilities(fit.X, fit.data.offset), LOGIT
    )
    return by_class(case, found)[LIMITS], as_passed(case, expected)[LIMITS]


@about(
    inference.probability_intervals,
    "errors",
    "probabilities",
    "ordered classes",
    applies=has_no_random_intercept,
)
def intervals_of_ordered_outcomes(function, case):
    reference, scores = case.reference, case.reference.scores
    found = [
        case.ask(function, case.X, LEVEL, outcome=outcome, **case.offset)[LIMITS]
        for outcome in ("at_least", "mean")
    ]

    def expect(weights):
        def make_function(fit):
            return lambda params: reference.probabilities(fit.X, fit.data.offset)(params) @ weights

        return as_passed(case, reference.estimate(make_function, LOGIT))[LIMITS]

    means = scores.min() + np.ptp(scores) * expect((scores - scores.min()) / np.ptp(scores))
    return np.vstack(found), np.vstack([expect(reference.reaching), means])


def _expect_derivatives(case, weights):
    def make_function(fit):
        steps, shares = 1e-3 * np.eye(fit.X.shape[1]), fit.data.weights / fit.data.weights.sum()
        sides = [
            [case.reference.probabilities(fit.X + side * step, fit.data.offset) for side in (1, -1)]
            for step in steps
        ]
        return lambda at: [shares @ (up(at) - down(at)) @ weights / 2e-3 for up, down in sides]

    return case.reference.estimate(make_function)


# The errors take differences of differences.
@about(inference.marginal_effects, "probability curves", tolerance=2e-3)
def marginal_effects(function, case):
    found = case.ask(function, case.X, LEVEL, **case.averaging)
    return by_class(case, found)[EFFECTS], _expect_derivatives(case, np.eye(case.family.k))


@about(inference.marginal_effects, "probability curves", "ordered classes", tolerance=2e-3)
def marginal_effects_on_ordered_outcomes(function, case):
    found = [
        case.ask(function, case.X, LEVEL, outcome=outcome, **case.averaging)[EFFECTS]
        for outcome in ("at_least", "mean")
    ]
    weights = case.reference.reaching, case.reference.scores
    return np.vstack(found), np.vstack([_expect_derivatives(case, each) for each in weights])


_MEASURES = {
    "difference": (lambda before, after: after - before, FISHER),
    "ratio": (lambda before, after: after / before, LOG),
    "odds_ratio": (lambda before, after: np.exp(logit(after) - logit(before)), LOG),
}


def _compare(case, column, levels, **options):
    options |= {"level": LEVEL, **case.averaging}
    table = case.ask(inference.compare_probabilities, case.X, case.key(column), levels, **options)
    return (table if "outcome" in options else by_class(case, table))[EFFECTS]


def _expect(case, column, values, measure, select=lambda data: 1, outcomes=None):
    compute, scale = _MEASURES[measure]

    def make_function(fit):
        sides = case.reference.with_and_without(fit, column, values)
        weights = fit.data.weights * select(fit.data)
        summed = (np.eye(case.family.k) if outcomes is None else outcomes) / weights.sum()
        return lambda params: compute(*(weights @ side(params) @ summed for side in sides))

    return case.reference.estimate(make_function, scale)


@about(
    inference.compare_probabilities,
    "probabilities",
    applies=lambda case: has_names(case) and has_no_random_intercept(case),
)
def risk_differences(function, case):
    return _compare(case, "treated", None), _expect(case, "treated", (0, 1), "difference")


@about(inference.compare_probabilities, "probabilities", applies=has_no_random_intercept)
def risk_ratios_by_an_imputed_column(function, case):
    found = _compare(case, "age", [30, 50], measure="ratio", by=case.key("sex"))
    each = [
        _expect(case, "age", (30, 50), "ratio", lambda data, code=code: data.table["sex"] == code)
        for code in map(case.levels("sex").index, found.index.unique(0))
    ]
    return found, pd.concat(each)


@about(inference.compare_probabilities, "probabilities", applies=has_no_random_intercept)
def marginal_odds_ratios_by_labels(function, case):
    labels, sites = case.as_column(case.passed[0].groups % 2), case.levels("site")
    found = _compare(case, "site", [sites[2], sites[1]], measure="odds_ratio", by=labels)
    each = [
        _expect(case, "site", (2, 1), "odds_ratio", lambda data, at=at: data.groups % 2 == at)
        for at in (0, 1)
    ]
    return found, pd.concat(each)


@about(
    inference.compare_probabilities,
    "probabilities",
    "ordered classes",
    applies=has_no_random_intercept,
)
def comparisons_of_ordered_outcomes(function, case):
    reference, levels = case.reference, case.levels("treated")
    found = [
        _compare(case, "treated", levels, outcome="at_least", measure="odds_ratio"),
        _compare(case, "treated", levels, outcome="mean"),
    ]
    odds = _expect(case, "treated", (0, 1), "odds_ratio", outcomes=reference.reaching)
    span = np.ptp(reference.scores)
    means = _expect(case, "treated", (0, 1), "difference", outcomes=reference.scores / span)
    return np.vstack(found), np.vstack([odds, means * [span, span, span, 1]])


def _gamma(case, fit):
    before, after = case.reference.with_and_without(fit, "treated")
    wins = np.tri(case.family.k) - np.eye(case.family.k) / 2
    return lambda params: np.sum(after(params) @ wins * before(params), axis=1)


def _ask_superiority(case, **options):
    arguments = inference.ordinal_superiority, case.X, case.key("treated"), case.levels("treated")
    return case.ask(*arguments, level=LEVEL, **options)


@about(inference.ordinal_superiority, "errors", "probability curves", "ordered classes")
def superiority_of_each_row(function, case):
    found = _ask_superiority(case, correct=False, **case.offset)[LIMITS]
    expected = case.reference.estimate(lambda fit: _gamma(case, fit), LOGIT)
    return found, as_passed(case, expected)[LIMITS]


@about(inference.ordinal_superiority, "errors", "probability curves", "ordered classes")
def average_superiority(function, case):
    found = _ask_superiority(case, measure="delta", correct=False, average=True, **case.averaging)

    def make_function(fit):
        gamma = _gamma(case, fit)
        return lambda params: np.average(gamma(params), weights=fit.data.weights)

    return found[LIMITS], 2 * case.reference.estimate(make_function, LOGIT)[LIMITS] - 1


@about(
    inference.ordinal_superiority,
    "errors",
    "probability curves",
    "ordered classes",
    "bias correction",
)
def corrected_superiority(function, case):
    found = _ask_superiority(case, correct=True, average=True, **case.averaging)["estimate"]
    fit, gamma = case.reference.first, _gamma(case, case.reference.first)

    def average(params):
        return np.average(gamma(params), weights=fit.data.weights)

    hessian = differentiate(lambda at: differentiate(average, at, 3e-5), fit.params, 3e-5)
    return found, [average(fit.params) - np.sum(hessian * fit.covariance) / 2]


@about(inference.compare_probabilities, applies=lambda case: case.kind.has_random_intercept)
def risk_differences_averaged_over_groups(function, case):
    """The estimates are integrals by hand, and their errors those of the plainest call."""
    found, fit = [], case.reference.first
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    differences = 0
    for node, weight in zip(nodes, weights / weights.sum(), strict=True):
        data = replace(fit.data, offset=fit.data.offset + node * fit.estimator.group_sd_)
        without, treated = case.reference.with_and_without(replace(fit, data=data), "treated")
        differences += weight * (treated(fit.params) - without(fit.params))
    differences, expected = np.average(differences, 0, fit.data.weights), []
    for options, weights in (
        ({}, np.eye(case.family.k)),
        ({"outcome": "at_least"}, case.reference.reaching),
    ):
        found.append(_compare(case, "treated", case.levels("treated"), **options))
        plain = _compare(case.plainly, "treated", case.plainly.levels("treated"), **options)
        expected.append(plain.assign(estimate=differences @ weights))
    return np.vstack(found), np.vstack(expected)
