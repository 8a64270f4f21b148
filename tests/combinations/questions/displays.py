"""The numbers that the displays draw."""

import numpy as np
from matplotlib.figure import Figure

from skbr import inference, plotting
from tests.combinations.questions.probabilities import by_class, has_no_random_intercept
from tests.combinations.questions.registry import LIMITS, about, as_told_plainly
from tests.combinations.reference import LEVEL


def _table_of(display):
    """Return a function that draws on a figure of its own, as a thread must."""

    def draw(*arguments, **options):
        return display.from_estimator(*arguments, ax=Figure().add_subplot(), **options).table

    return draw


@about(plotting.ForestDisplay, "logit link")
def forest(display, case):
    found = case.ask(_table_of(display), kind="odds_ratio", level=LEVEL)[["lower", "upper"]]
    expected = case.reference.linear(case.reference.units(slice(None)), transform=np.exp)
    return found, expected[["lower", "upper"]]


@about(
    plotting.InfluenceDisplay,
    "errors",
    "independent rows",
    "one data set",
    "no probability correction",
)
def influence_plot(display, case):
    found = case.ask(_table_of(display), case.X, case.y, **case.averaging)
    return found, inference.influence(case.model, case.X, case.y, **case.averaging)


@about(plotting.OddsCurveDisplay)
def odds_curve(display, case):
    by = {case.key("treated"): case.levels("treated")[1:]}
    options = {"by": by, "level": LEVEL, "intervals": "auto" if "errors" in case.lacks else "wald"}
    found = case.ask_of_data(_table_of(display), case.key("age"), reference=35, **options)
    found = found[found.index.get_level_values(1) != 35]
    changes = [case.reference.change("age", age, 35) for age in found.index.unique(1)]
    contrasts = np.vstack(list(map(case.reference.contrasts, changes)))
    return found[LIMITS], case.reference.effects(contrasts, "wald")[LIMITS]


@about(plotting.ProbabilityDisplay, "probabilities")
def probability_curves(display, case):
    def read(case):
        options = {"level": LEVEL} | ({"offset": 0.25} if case.offset else {})
        return by_class(case, case.ask(_table_of(display), case.X, case.key("age"), **options))[
            LIMITS
        ]

    return as_told_plainly(read, case)


@about(plotting.ProfileDisplay, "likelihood", "one data set")
def profile_curve(display, case):
    name = inference.summary(case.model).table.index[-1]
    found = case.ask_of_data(_table_of(display), name, level=LEVEL)["profile"].iloc[[0, -1]]
    last = case.reference.units()[-1:]
    return found, [-case.reference.ratio_statistic(last, value)[0] / 2 for value in found.index]


@about(
    plotting.AdjacentLogitsDisplay,
    "probabilities",
    "one data set",
    "ordered classes",
    applies=has_no_random_intercept,
)
def adjacent_logits(display, case):
    groups = case.as_column(case.passed[0].table["site"])
    found = case.ask(_table_of(display), case.X, case.y, groups=groups, **case.averaging)
    fit, sign = case.reference.first, 1 if case.family.parallel is None else -1
    totals = (fit.data.table["site"] == np.arange(3)[:, None]) * fit.data.weights
    probabilities = case.reference.probabilities(fit.X, fit.data.offset)(fit.params)
    counts = totals @ np.eye(case.family.k)[fit.data.y] + 0.5, totals @ probabilities
    return found, sign * np.column_stack([np.diff(np.log(each)).ravel() for each in counts])
