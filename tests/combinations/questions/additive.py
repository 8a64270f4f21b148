"""The additive model's own questions."""

import numpy as np
from matplotlib.figure import Figure

from skbr import inference, plotting
from tests.combinations.questions.registry import LIMITS, about, has_coefficients
from tests.combinations.reference import LEVEL

# The additive fit stops at a looser tolerance than the others.
_ADDITIVE = {"is_linear": False, "tolerance": 5e-3}


def _is_additive(case):
    return not has_coefficients(case)


def _predict(model, X):
    return model.predict_proba(X)


@about(_predict, applies=_is_additive, **_ADDITIVE)
def additive_predictions(function, case):
    fit = case.reference.first
    expected = function(fit.estimator, fit.X)[case.rows][:, np.argsort(case.classes)]
    return case.ask(function, case.X), expected


@about(inference.summary, applies=_is_additive, **_ADDITIVE)
def additive_summary(function, case):
    found, expected = case.ask(function).table, function(case.reference.first.estimator).table
    return found[["importance", "df"]], expected[["importance", "df"]]


@about(getattr(plotting, "EffectsDisplay", None), "additive model", **_ADDITIVE)
def additive_effects(display, case):
    def draw(model, X):
        axes = [Figure().add_subplot()]
        return display.from_estimator(model, X, terms=1, level=LEVEL, ax=axes).table

    found, fit = case.ask(draw, case.first.X), case.reference.first
    return found[LIMITS], draw(fit.estimator, fit.X[case.rows])[LIMITS]
