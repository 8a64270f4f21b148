"""Questions about the parameters and their tests."""

import warnings

import numpy as np

from skbr import inference
from tests.combinations.questions.registry import (
    EFFECTS,
    LIMITS,
    about,
    has_coefficients,
    has_names,
)
from tests.combinations.reference import LEVEL
from tests.reference import differentiate


@about(inference.summary, applies=has_coefficients)
def summary(function, case):
    found = case.ask(function, LEVEL).table[EFFECTS]
    return found, case.reference.linear(case.reference.units())


@about(inference.summary, applies=has_coefficients)
def parameter_names(function, case):
    """A slope is named after its own columns, or else after none."""
    names = case.ask(function).table.index[case.reference.slots[:, 0]]
    if not case.steps.has_names:
        # A step that keeps no names leaves skbr to learn of a clash from X, and it must then warn.
        with warnings.catch_warnings(record=True, action="always") as caught:
            if "errors" not in case.lacks and not case.kind.is_pooled:
                inference.term_tests(case.model, case.X, case.y, test="wald")
            else:
                inference.regression_table(
                    case.model, case.X, case.y, terms=names[0], **case.training
                )
        if any("need not be the columns of X" in str(each.message) for each in caught):
            return [], []
        taken = set(map(case.name, case.columns)) if case.container.has_names else set()
        return [name for name in names if name.split("[")[0] in taken], []
    pairs = zip(names, case.features, strict=True)
    return [n for n, feature in pairs if any(case.name(c) not in n for c in feature.columns)], []


@about(inference.odds_ratios, "logit link")
def odds_ratios(function, case):
    found, reference = case.ask(function, level=LEVEL)[EFFECTS], case.reference
    slopes = reference.positions(slice(None))
    expected = reference.linear(reference.units()[slopes], transform=np.exp)
    if "bias correction" not in case.lacks:
        expected["estimate"] /= 1 + reference.variances[0].diagonal()[slopes] / 2
    return found, expected


@about(inference.odds_ratios, "logit link", "bias correction")
def lognormal_odds_ratios(function, case):
    found, reference = case.ask(function, "lognormal")["estimate"], case.reference
    expected = np.exp(reference.params - reference.variances[0].diagonal() / 2)
    return found, expected[reference.positions(slice(None))]


@about(inference.transformed_estimate, "errors")
def transformed_estimate(function, case):
    def curved(params):
        return np.array([np.sin(params[0] / 3) + params[-1], params[-1] * params[-2]])

    def by_name(params):
        return curved([params[0], params[names[-2]], params[names[-1]]])

    case.ask(function, curved)  # Any refusal must come from this function, and not the summary.
    names = inference.summary(case.model).table.index
    found, params = case.ask(function, by_name, False, LEVEL)[EFFECTS], case.reference.params
    return found, case.reference.linear(differentiate(curved, params), curved(params))


@about(inference.wald_test, "errors", applies=has_names)
def wald_test_of_a_column(function, case):
    test, reference = case.ask(function, case.name("site"), 0.1), case.reference
    expected = reference.wald_statistic(reference.units(case.features_of("site")), 0.1)
    return [test.statistic, test.df], expected


@about(inference.wald_test, "errors")
def wald_test_of_a_contrast(function, case):
    names = inference.summary(case.model).table.index
    test = case.ask(function, {names[-1]: 1, names[-2]: -2})
    contrast = np.array([[-2, 1]]) @ case.reference.units()[-2:]
    return [test.p_value], case.reference.linear(contrast)["p_value"]


@about(inference.likelihood_ratio_test, "likelihood", applies=has_names)
def ratio_test(function, case):
    test, reference = case.ask_of_data(function, case.name("site"), value=0.1), case.reference
    expected = reference.ratio_statistic(reference.units(case.features_of("site")), 0.1)
    return [test.statistic, test.df], expected


@about(inference.profile_intervals, "likelihood")
def profile_intervals(function, case):
    name = inference.summary(case.model).table.index[-1]
    found = case.ask_of_data(function, name, LEVEL)[LIMITS]
    return found, case.reference.ask_bare(function, case.reference.units()[-1:], LEVEL)


def _test_terms(case, test):
    """Test each term that no interaction contains, and a spline against a straight line."""
    reference, rows = case.reference, []
    terms = list(dict.fromkeys(feature.columns for feature in case.features))
    if not case.steps.has_names:
        return [test(reference.units([at])) for at in range(len(case.features))]
    for term in (term for term in terms if not any(set(term) < set(other) for other in terms)):
        rows.append(test(units := reference.units(case.features_of(*term))))
        if case.steps.has_spline and term == ("age",):
            # A straight line has Bernstein coefficients in the ratio 1 to 2 to 3.
            rows.append(test(np.kron([[2, -1, 0], [3, 0, -1]], np.eye(len(units) // 3)) @ units))
    return rows


@about(inference.term_tests, "errors")
def wald_tests_of_terms(function, case):
    found = case.ask_of_data(function, test="wald", nonlinear=True)[["statistic", "df"]]
    return found, _test_terms(case, case.reference.wald_statistic)


@about(inference.term_tests, "likelihood")
def ratio_tests_of_terms(function, case):
    found = case.ask_of_data(function, test="likelihood_ratio", nonlinear=True)
    return found[["statistic", "df"]], _test_terms(case, case.reference.ratio_statistic)


@about(inference.proportional_odds_test, "errors", "probabilities", "ordinal model", "score test")
def score_test_of_parallel_slopes(function, case):
    return case.ask(function, case.X, case.y, **case.averaging), case.reference.ask_bare(function)


@about(inference.proportional_odds_test, "errors", "probabilities", "free slopes")
def wald_test_of_parallel_slopes(function, case):
    found, reference = case.ask(function).loc["all", ["statistic", "df"]], case.reference
    contrast = np.diff(reference.units(case.features_of("treated")), axis=0)
    return found, reference.wald_statistic(contrast)


@about(
    inference.influence, "errors", "independent rows", "one data set", "no probability correction"
)
def influence(function, case):
    found = case.ask(function, case.X, case.y, **case.averaging)
    expected = case.reference.ask_bare(function)
    if case.scenario.weights == "repeated rows":  # A row's repeats share its leverage.
        return found["leverage"].groupby(case.rows).sum(), expected["leverage"][
            np.unique(case.rows)
        ]
    return found, expected.iloc[case.rows]
