"""Questions about raw columns: the regression table, and odds ratios between raw values."""

import re
import warnings
from itertools import combinations

import numpy as np
import pandas as pd

from skbr import inference
from tests.combinations.questions.registry import EFFECTS, about, as_told_plainly, has_names
from tests.combinations.reference import LEVEL, Reference


def _tabulate(case, **options):
    """Ask for the quicker Wald limits, which a ridge takes only by default."""
    intervals = "auto" if "errors" in case.lacks else "wald"
    options = {"intervals": intervals, "level": LEVEL} | options
    return case.ask_of_data(inference.regression_table, **options)


@about(inference.regression_table)
def wald_table(function, case):
    return _tabulate(case).table[EFFECTS], case.reference.effects(case.reference.units(), "wald")


@about(inference.regression_table, applies=has_names)
def default_table_of_one_column(function, case):
    found = _tabulate(case, terms=case.name("treated"), intervals="auto").table[EFFECTS]
    return found, case.reference.effects(case.reference.units(case.features_of("treated")), "auto")


@about(inference.regression_table)
def coefficients_without_intercepts(function, case):
    found = _tabulate(case, exponentiate=False, intercepts=False).table[EFFECTS]
    return found, case.reference.linear(case.reference.units(slice(None)))


@about(inference.regression_table, "logit link")
def exponentiated_table(function, case):
    found = _tabulate(case, exponentiate=True).table[EFFECTS]
    return found, case.reference.linear(case.reference.units(), transform=np.exp)


def _score_table_of_bare_fit(case, features):
    """Return the score intervals of some features' slopes, from the design built by hand."""
    options = {"intervals": "score", "level": LEVEL, "exponentiate": False}
    terms = [f"x{feature}" for feature in features]
    return case.reference.ask_bare(inference.regression_table, terms=terms, **options).table[
        EFFECTS
    ]


@about(inference.regression_table, "adjusted score", applies=has_names, tolerance=1e-4)
def score_table_of_one_column(function, case):
    found = _tabulate(case, terms=case.name("treated"), intervals="score", exponentiate=False)
    return found.table[EFFECTS], _score_table_of_bare_fit(case, case.features_of("treated"))


@about(inference.term_tests, "adjusted score", applies=has_names, tolerance=1e-4)
def score_test_of_a_term(function, case):
    found = case.ask_of_data(function, terms=case.name("treated"), test="score")
    (feature,) = case.features_of("treated")
    return found, case.reference.ask_bare(function, terms=f"x{feature}", test="score")


@about(inference.compare_odds, "adjusted score", "one effect of treatment", tolerance=1e-4)
def score_interval_of_treatment(function, case):
    arguments = function, case.key("treated"), case.levels("treated")
    found = case.ask_of_data(*arguments, intervals="score", level=LEVEL, exponentiate=False)
    change = case.reference.change("treated", 1, 0)
    expected = _score_table_of_bare_fit(case, np.flatnonzero(change))
    return found, expected * [*[change.sum()] * 3, 1]


@about(inference.regression_table, "a straight line in age")
def table_per_ten_years(function, case):
    found, reference = _tabulate(case, per={case.name("age"): 10}).table[EFFECTS], case.reference
    contrasts, change = reference.units(), reference.change("age", 40, 30)
    for feature in np.flatnonzero(change):
        contrasts[reference.positions([feature])] *= change[feature]
    return found, reference.effects(contrasts, "wald")


@about(inference.regression_table, "crude fits")
def crude_table(function, case):
    groups = {"groups": case.groups} if case.kind.is_robust else {}
    table = _tabulate(case, crude=True, **groups).table
    found, expected = [], []
    for features in map(case.features_of, ["treated", "site", "age"]):
        found.append(table.iloc[case.reference.positions(features)].filter(like="crude_"))
        alone = Reference(case, features)
        expected.append(alone.effects(alone.units(slice(None)), "wald"))
    return pd.concat(found), pd.concat(expected)


@about(inference.regression_table, applies=lambda case: case.steps.encodes and has_names(case))
def counts(function, case):
    with warnings.catch_warnings(record=True, action="always") as caught:
        frame = _tabulate(case, counts=True, terms=case.name("site")).to_frame()
    if case.scenario.steps == "formula and a scaler":  # No slope then compares two sites.
        return [any("no counts for" in str(each.message) for each in caught)], [True]
    assert frame.columns[0].lower().endswith("rows"), f"There are no counts in\n{frame}"
    cells = [cell for cell in frame.iloc[:, 0] if cell][:3]
    found = [[float(count) for count in cell.split("/")] for cell in cells]
    sums = [
        [np.bincount(copy.table["site"].astype(int), copy.weights * part) for part in (copy.y, 1)]
        for copy in case.copies
    ]
    expected = np.mean(sums, axis=0).T[:, -1 if case.family.k > 2 else 0 :]
    return found, np.where(np.abs(found - expected) < 0.051, found, expected)  # They are rounded.


@about(inference.regression_table)
def printed_table(function, case):
    """The cells and the number of notes do not depend on the words, labels included."""

    def read(case):
        labels = {case.name("age"): case.wording.names["treated"] + " " + case.wording.names["age"]}
        result = _tabulate(case, labels=labels, counts=True)
        for export in result.to_html, result.to_latex, result.to_markdown:
            export()
        cells = [" | ".join(row) for row in result.to_frame().to_numpy()]
        return [*cells, f"{len(re.findall('^Note:', str(result), re.MULTILINE))} notes"]

    return as_told_plainly(read, case)


def _compare(case, column, levels=None, intervals="wald", **options):
    intervals = "auto" if "errors" in case.lacks else intervals
    arguments = inference.compare_odds, case.key(column), levels
    return case.ask_of_data(*arguments, intervals=intervals, level=LEVEL, **options)


def _expect(case, changes, intervals="wald"):
    contrasts = np.vstack(list(map(case.reference.contrasts, changes)))
    return case.reference.effects(contrasts, intervals)


@about(inference.compare_odds, "one effect of treatment")
def odds_of_treatment(function, case):
    found = _compare(case, "treated", case.levels("treated")[::-1], "auto")
    return found, _expect(case, [case.reference.change("treated", 0, 1)], "auto")


@about(inference.compare_odds, "one effect of treatment", applies=has_names)
def odds_against_the_reference(function, case):
    return _compare(case, "treated"), _expect(case, [case.reference.change("treated", 1, 0)])


@about(inference.compare_odds)
def odds_in_subgroups(function, case):
    by = {case.key("sex"): case.levels("sex")[::-1], case.key("age"): [30, 50]}
    found = _compare(case, "treated", case.levels("treated"), by=by)
    places = [{"sex": sex, "age": age} for sex in (1, 0) for age in (30, 50)]
    return found, _expect(case, [case.reference.change("treated", 1, 0, **at) for at in places])


@about(inference.compare_odds)
def odds_between_ages(function, case):
    found = _compare(
        case, "age", [30, 45, 50], by={case.key("treated"): case.levels("treated")[1:]}
    )
    return found, _expect(case, [case.reference.change("age", age, 30) for age in (45, 50)])


@about(inference.compare_odds)
def odds_of_all_pairs(function, case):
    """The rows are found by their labels, which must name each pair of sites once."""
    found, code = _compare(case, "site", "pairs"), case.levels("site").index
    pairs = list(dict.fromkeys((code(key[0]), code(key[1])) for key in found.index))
    assert sorted(tuple(sorted(pair)) for pair in pairs) == list(combinations(range(3), 2)), pairs
    expected = _expect(case, [case.reference.change("site", *pair) for pair in pairs])
    p_values = expected["p_value"].to_numpy().reshape(3, -1)
    order = p_values.argsort(axis=0)
    steps = np.maximum.accumulate(np.sort(p_values, axis=0) * [[3], [2], [1]]).clip(max=1)
    return found, expected.assign(
        p_holm=np.take_along_axis(steps, order.argsort(axis=0), 0).ravel()
    )
