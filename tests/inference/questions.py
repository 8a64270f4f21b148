"""Questions for every inference function, with answers in terms of the data as they were drawn."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skbr import inference
from tests.inference.cases import N_FEATURES

FEATURES = range(N_FEATURES)
LIMITS = ["estimate", "lower", "upper"]


@dataclass(frozen=True)
class Question:
    function: Callable
    ask: Callable
    applies: Callable = lambda case: True
    cure: str = ""  # What the error advises where it does not apply.
    null: float = 0  # What its p-values test.
    bounds: tuple = (-np.inf, np.inf)
    takes_dask: bool = True

    def __call__(self, case):
        return self.ask(self.function, case)


QUESTIONS = {}
LIKELIHOOD = {"applies": lambda case: case.has_likelihood, "cure": "wald_test"}


def about(function, **facts):
    def register(ask):
        QUESTIONS[ask.__name__] = Question(function, ask, **facts)

    return register


def rescaled(table, unit):
    table = table.copy()
    table[LIMITS] *= unit
    if "std_error" in table:
        table["std_error"] *= abs(unit)
    if unit < 0:
        table[["lower", "upper"]] = table[["upper", "lower"]].to_numpy()
        if "z" in table:
            table["z"] *= -1
    return table


def slopes(case, table, features=FEATURES):
    names = case.model.param_names_
    return pd.concat([rescaled(table.loc[names[case.slots(f)]], case.units[f]) for f in features])


def logarithms(table):
    with np.errstate(divide="ignore"):
        return table.assign(**np.log(table[LIMITS]))


def as_table(*tests):
    return pd.DataFrame(tests).drop(columns="method")


def pair(case):
    return case.recode([0, 1], 0).tolist()


@about(inference.summary)
def summary(ask, case):
    return slopes(case, ask(case.model, case.level).table)


@about(inference.odds_ratios, applies=lambda case: case.link == "logit", cure="compare_probabil")
def log_odds_ratios(ask, case):
    # In the last feature's units, the ratio overflows.
    table = ask(case.model, "none", case.level).drop(columns="std_error")
    return slopes(case, logarithms(table), [0, 1])


@about(inference.wald_test)
def wald_tests(ask, case):
    hypotheses = [case.name(0), 0], [case.contrasts[[0, -1]], [0.5, -0.5]], [case.contrasts, 0]
    return as_table(*(ask(case.model, *each) for each in hypotheses))


def curved(theta):
    return np.array([np.sin(theta[0] / 3) + theta[-1], theta[-1] * theta[-2]])


@about(inference.transformed_estimate, null=0.25)
def transformed(ask, case):
    return ask(case.model, lambda p: curved(case.contrasts @ p), level=case.level, value=0.25)


@about(inference.profile_intervals, **LIKELIHOOD)
def profile(ask, case):
    return ask(case.model, case.X, case.y, case.contrasts[[0, -1]], case.level, **case.extras)


@about(inference.likelihood_ratio_test, **LIKELIHOOD)
def ratio_test(ask, case):
    contrasts = case.contrasts[[0, -1]]
    return as_table(ask(case.model, case.X, case.y, contrasts, value=[-1, 0.5], **case.extras))


def regression(ask, case, intervals):
    options = {"terms": case.name(0), "intervals": intervals, "level": case.level}
    table = ask(case.model, case.X, case.y, **options, **case.extras).table[[*LIMITS, "p_value"]]
    return slopes(case, logarithms(table) if case.link == "logit" else table, [0])


@about(inference.regression_table)
def wald_regression(ask, case):
    return regression(ask, case, "wald")


@about(inference.regression_table, **LIKELIHOOD)
def profile_regression(ask, case):
    return regression(ask, case, "profile")


@about(inference.compare_odds, takes_dask=False)
def odds_comparison(ask, case):
    table = ask(case.model, case.X, case.y, case.at(0), pair(case), level=case.level, **case.extras)
    table = table.iloc[case.slots(0) - case.slots(0).min()]
    return logarithms(table) if case.link == "logit" else table


@about(inference.term_tests)
def terms(ask, case):
    return ask(case.model, case.X, case.y, **case.extras).loc[list(map(case.name, FEATURES))]


@about(
    inference.proportional_odds_test, applies=lambda case: case.is_ordinal, cure="an ordinal model"
)
def proportional_odds(ask, case):
    table = ask(case.model, case.X, case.y, **case.extras)
    return table.loc[[name for name in [*map(case.name, FEATURES), "all"] if name in table.index]]


@about(inference.probability_intervals, bounds=(0, 1), takes_dask=False)
def probabilities(ask, case):
    table = ask(case.model, case.X, case.level, offset=case.offset)
    ranks = np.argsort(np.argsort(case.classes))
    return table.iloc[np.add.outer(np.multiply(case.places, case.kind.k), ranks).ravel()]


@about(inference.marginal_effects, takes_dask=False)
def effects(ask, case):
    table = ask(case.model, case.X, case.level, **case.extras)
    own = [rescaled(table.loc[case.name(f)].loc[case.classes], case.units[f]) for f in FEATURES]
    return pd.concat(own)


def comparison(ask, case, measure):
    options = {"measure": measure, "level": case.level, **case.extras}
    return ask(case.model, case.X, case.at(0), pair(case), **options).loc[case.classes]


@about(inference.compare_probabilities, bounds=(-1, 1), takes_dask=False)
def differences(ask, case):
    return comparison(ask, case, "difference")


@about(inference.compare_probabilities, null=1, bounds=(0, np.inf), takes_dask=False)
def risk_ratios(ask, case):
    return comparison(ask, case, "ratio")


@about(inference.compare_probabilities, null=1, bounds=(0, np.inf), takes_dask=False)
def marginal_odds_ratios(ask, case):
    return comparison(ask, case, "odds_ratio")


@about(
    inference.ordinal_superiority,
    applies=lambda case: case.is_ordinal or case.kind.k == 2,
    cure="Fit CumulativeLinkClassifier",
    bounds=(0, 1),
    takes_dask=False,
)
def superiority(ask, case):
    data, options = (case.X, case.at(0), pair(case)), {"level": case.level, **case.extras}
    each, mean = (ask(case.model, *data, average=flag, **options) for flag in (False, True))
    return pd.concat([each.iloc[case.places], mean])


@about(inference.with_robust_errors, takes_dask=False)
def robust(ask, case):
    model = ask(case.model, case.X, case.y, case.groups, **case.extras)
    return slopes(case, model.summary(case.level).table)


def is_plain(case):
    return case.model.converged_ and "probability_correction" not in case.options


@about(inference.influence, applies=is_plain, cure="plain fit", takes_dask=False)
def leverage(ask, case):
    # A row's repeats share its leverage.
    table = ask(case.model, case.X, case.y, **case.extras)
    return table[["leverage"]].groupby(case.rows).sum().loc[np.flatnonzero(case.counts)]


@about(inference.goodness_of_fit, takes_dask=False)
def lack_of_fit(ask, case):
    return ask(case.model, case.X, case.y, **case.extras)[["statistic", "df"]]


@about(
    inference.validate,
    applies=lambda case: case.model.converged_ and (case.is_ordinal or case.kind.k == 2),
    cure="cannot be validated|CumulativeLinkClassifier",
    takes_dask=False,
)
def validation(ask, case):
    # The resamples of groups do not depend on the order of the rows.
    options = {"n_resamples": 1, "groups": case.groups, "random_state": 0, **case.extras}
    return ask(case.model, case.X, case.y, **options).fillna(0)


@about(
    inference.pool_imputations,
    applies=lambda case: case.model.converged_,
    cure="cannot be pooled",
    takes_dask=False,
)
def pooled(ask, case):
    other = case.but(values=case.values + np.outer(np.arange(len(case.codes)) % 2, [0, 0.25, 0]))
    model = ask(case.estimator(), [case.X, other.X], case.y, **case.extras)
    return slopes(case, model.summary(case.level).table)


@about(inference.detect_separation)
def separation(ask, case):
    result = ask(case.estimator(), case.X, case.y, case.weights)
    directions = [result.directions.iloc[case.slots(f)] * case.units[f] for f in FEATURES]
    return pd.concat(directions).to_frame().assign(separated=float(result.separated))


def scanned(case, table):
    return rescaled(table.drop(columns=["n_rows", "note"]), case.units[1])


@about(inference.scan_features, takes_dask=False)
def feature_scan(ask, case):
    others = [feature for feature in case.columns if feature != 1]
    options = {"covariates": case.table(others), "level": case.level, **case.extras}
    intervals = "profile" if case.has_likelihood else "wald"
    estimator = case.estimator([*others, 1])
    return scanned(case, ask(estimator, case.table([1]), case.y, intervals=intervals, **options))


@about(inference.scan_outcomes, takes_dask=False)
def outcome_scan(ask, case):
    options = {"statistic": "wald", "level": case.level, **case.extras}
    return scanned(case, ask(case.estimator(), case.X, pd.DataFrame(case.y), case.at(1), **options))
