"""The manual's table of questions against kinds of fit is true, and refusals have one wording."""

import re
from functools import cache
from inspect import signature
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from skbr import (
    AdditiveOrdinalClassifier,
    AdjacentCategoriesClassifier,
    ConditionalLogisticRegression,
    datasets,
    inference,
    plotting,
)

X, y = datasets.load_wine_bitterness(return_X_y=True, as_frame=True)
Y = y = y.clip(2, 4)
GROUPS = np.arange(len(y)) % 24
COPIES = [X.assign(contact=X["contact"].mask(X.index == at, 1)) for at in range(2)]
WITH_OPTIONS = {
    "crude=True": (inference.regression_table, {"crude": True, "terms": "contact"}),
    'intervals="score"': (inference.regression_table, {"intervals": "score", "terms": "contact"}),
    'test="score"': (inference.term_tests, {"test": "score"}),
}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@cache
def fit(kind):
    """Return a model of this kind, and the data that it takes."""
    model = AdjacentCategoriesClassifier()
    return {
        "Plain": lambda: (model.fit(X, y), X),
        "Ridge": lambda: (model.set_params(alpha=1.0).fit(X, y), X),
        "Additive": lambda: (AdditiveOrdinalClassifier().fit(X, y), X),
        "Robust": lambda: (inference.with_robust_errors(model.fit(X, y), X, y, GROUPS), X),
        "Pooled": lambda: (inference.pool_imputations(model, COPIES, y), COPIES),
        "Matched sets": lambda: (ConditionalLogisticRegression().fit(X, y > 2, groups=GROUPS), X),
        "Random intercept": lambda: (
            model.set_params(random_intercept=True).fit(X, y, groups=GROUPS),
            X,
        ),
    }[kind]()


def ask(question, model, data):
    y = Y > 2 if isinstance(model, ConditionalLogisticRegression) else Y
    arguments = {
        "summary odds_ratios ForestDisplay": (),
        "wald_test": ("contact",),
        "transformed_estimate": (np.sum,),
        "marginal_effects probability_intervals": (data,),
        "compare_probabilities ordinal_superiority ProbabilityDisplay": (data, "contact"),
        "compare_odds OddsCurveDisplay ProfileDisplay": (data, y, "contact"),
        "profile_intervals likelihood_ratio_test": (data, y, "contact"),
        "with_robust_errors": (data, y),
        "pool_imputations": (COPIES, y),
        "scan_features detect_separation OrdinalCalibrationDisplay": (X, y),
        "scan_outcomes": (X, y.to_frame(), "contact"),
    }
    own = next((each for names, each in arguments.items() if question in names.split()), (data, y))
    function, options = WITH_OPTIONS.get(question, (None, {}))
    options = dict(options)
    if hasattr(plotting, question):
        function, options = getattr(plotting, question).from_estimator, {"ax": Figure().subplots()}
    elif function is None:
        function = getattr(inference, question)
    if {"groups", "options"} & signature(function).parameters.keys():
        options["groups"] = GROUPS % 2 if question == "AdjacentLogitsDisplay" else GROUPS
    if question == "OddsCurveDisplay" and not getattr(model, "alpha", 0):
        options["intervals"] = "wald"  # Profiles along a whole curve are slow.
    if question == "validate":
        options["n_resamples"] = 1
    return function(model, *own, **options)


def read_table():
    text = (Path(__file__).parents[2] / "docs" / "inference.md").read_text()
    head, _, *rows = text[text.index("| Question |") :].split("\n\n")[0].splitlines()
    kinds = [cell.strip() for cell in head.split("|")[2:-1]]
    return {
        question: dict(zip(kinds, re.findall(r"\| (yes|no)\b", row), strict=True))
        for row in rows
        for question in re.findall("`(.*?)`", row)
    }


TABLE = read_table()


def test_the_table_has_every_question():
    public = {name for name in inference.__all__ if name.islower()} | set(plotting.__all__)
    assert public - set(TABLE) == {"EffectsDisplay"}  # That one is for the additive model alone.


@pytest.mark.parametrize("question", TABLE)
def test_the_table_is_true(question):
    found = {}
    for kind in TABLE[question]:
        try:
            ask(question, *fit(kind))
        except ValueError as error:
            is_refusal = re.fullmatch(
                r".+ is not available for .+, because .+\. [A-Z].+\.", str(error)
            )
            found[kind] = "no" if is_refusal else str(error)
        else:
            found[kind] = "yes"
    assert found == TABLE[question]
