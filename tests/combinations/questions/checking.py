"""Goodness of fit, validation and calibration."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from skbr import inference, plotting
from tests import checking_reference as literal
from tests.combinations.questions.registry import about
from tests.combinations.reference import CLASS_WEIGHTS, LEVEL

_ORDERED = "probabilities", "ordered classes"


def _fitted_probabilities(case):
    """Return those of the rows as they were drawn, with the classes in the order of their codes."""
    fit = case.reference.first
    return fit.estimator.predict_proba(fit.X, *[fit.data.offset] * bool(case.offset))


@about(getattr(inference, "goodness_of_fit", None), "errors", "independent rows", "one data set")
def goodness_of_fit(function, case):
    found, fit = case.ask(function, case.X, case.y, **case.averaging), case.reference.first
    keys, weights = np.arange(len(fit.X))[:, None], fit.training["sample_weight"]
    probabilities = _fitted_probabilities(case)
    *statistics, df = literal.goodness_of_fit(
        keys, fit.data.y, probabilities, weights, len(fit.params)
    )
    return found, [[statistic, df, np.nan, statistic / df] for statistic in statistics]


def _refit_by_hand(case, data, original):
    """Return a function that fits the design by hand to some rows, and predicts all of them."""
    class_weight = {"none": None, "given": dict(enumerate(CLASS_WEIGHTS[: case.family.k]))}
    class_weight = class_weight.get(case.scenario.class_weight, "balanced")

    def predict(rows):
        sample, is_resample = data.take(rows), not np.array_equal(rows, range(len(data.y)))
        is_relearnt = is_resample and not case.wrapper.learns_from_first_copy
        learnt = sample.table if is_relearnt else original.table
        X = np.column_stack([feature.compute(data.table, learnt) for feature in case.features])
        options = {"offset": sample.offset} if case.offset else {}
        estimator = case.make_estimator().set_params(class_weight=class_weight)
        groups = rows if is_resample else None
        estimator.fit(X[rows], sample.y, sample.weights, **options, groups=groups)
        return estimator.predict_proba(X, *[data.offset] * bool(case.offset))

    return predict


@about(
    getattr(inference, "validate", None),
    *_ORDERED,
    "independent rows",
    "one data set",
    is_linear=False,
    tolerance=5e-3,
)
def validation(function, case):
    """Half of the seeds resample groups. For the rest, counts are observations."""
    has_groups = case.scenario.seed % 2
    options = {"groups": case.groups} if has_groups else {}
    found = case.ask(
        function, case.X, case.y, n_resamples=2, random_state=3, **options, **case.averaging
    )
    data = original = case.passed[0]
    if case.scenario.weights == "counts" and not has_groups:
        data = data.take(np.arange(len(data.y)).repeat(data.weights))
    if not case.weights or (case.scenario.weights == "counts" and not has_groups):
        data = replace(data, weights=np.ones(len(data.y)))
    data = data.take(np.flatnonzero(data.weights))
    units = np.unique(data.groups, return_inverse=True)[1] if has_groups else np.arange(len(data.y))
    predict = _refit_by_hand(case, data, original)
    return found, literal.validate(predict, data.y, data.weights, units, 2, 3)


@about(
    getattr(plotting, "OrdinalCalibrationDisplay", None),
    *_ORDERED,
    applies=lambda case: not case.kind.is_pooled or case.kind.is_matched,
    is_linear=False,
    tolerance=5e-3,
)
def calibration_plot(display, case):
    def draw(*arguments, **options):
        ax = Figure().add_subplot()
        return display.from_estimator(*arguments, n_bins=1, level=LEVEL, ax=ax, **options).table

    found, data = case.ask(draw, case.first.X, case.first.y, **case.first.averaging), case.copies[0]
    both = _fitted_probabilities(case), np.eye(case.family.k)[data.y]
    means = [np.average(each, axis=0, weights=data.weights) for each in both]
    return found[["predicted", "observed"]], 1 - np.transpose(means).cumsum(axis=0)[:-1]
