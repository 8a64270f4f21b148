"""A few seeds of the sweep, each with a few questions. The benchmarks run many more."""

import inspect
from dataclasses import replace

import pytest

from skbr import inference, plotting
from tests.combinations.coverage import N_QUICK_QUESTIONS, covered_by
from tests.combinations.questions import QUESTIONS
from tests.combinations.scenarios import FACTORS, draw
from tests.combinations.sweep import draw_questions, run
from tests.subsets import quick_or_all

# From python -m tests.benchmarks.combinations 64 --choose, and then some for later questions.
_CHOSEN = """
0 4 6 19 58 128 149 222 415 424 455 573 581 583 634 653 768 803 805 829 885 902 970 1044 1079
1123 1136 1164 1188 1195 1250 1276 1287 1292 1311 1328 1343 1351 1572 1575 1631 1689 1763 1778
1779 1877 1911 1919 2025 2064 2160 2166 2287 2288 2321 2345 2352 2354 2377 2453 2583 2716 2832
2868 49 142 14 24 27 76
"""
ALL_SEEDS = list(map(int, _CHOSEN.split()))


def fewest_of(seeds):
    """Return a few of these seeds, which reach the same levels and answer the same questions."""
    left, chosen = {}, []
    for seed in seeds:
        pairs, answered = covered_by(seed)
        left[seed] = answered.union(*pairs)
    while any(left.values()):
        chosen.append(best := max(left, key=lambda seed: len(left[seed])))
        left = {seed: own - left[best] for seed, own in left.items()}
    return sorted(chosen)


SEEDS = quick_or_all(fewest_of(ALL_SEEDS), ALL_SEEDS)
_SIMPLE = {
    "kind": "plain",
    "model": "binary",
    "method": "mean",
    "steps": "formula",
    "wrapper": "none",
    "container": "pandas object",
    "weights": "none",
    "handling": "direct",
}
# Meetings of features that have given wrong answers, each with the question that shows it.
MEETINGS = {
    "an interaction that the first, middle and last rows hide": (
        "odds_of_treatment",
        {"steps": "formula with two factors crossed", "rows": "in blocks"},
    ),
    "pooling a model with robust errors": ("pooling", {"kind": "robust"}),
    "a nameless step after columns named like positions": (
        "parameter_names",
        {"steps": "nameless", "wording": "like positions"},
    ),
    "pooled FLAC fits": ("summary", {"kind": "pooled", "method": "flac"}),
    "superiority with weights for each copy": (
        "average_superiority",
        {"kind": "pooled", "weights": "counts", "copies": "own weights and offsets"},
    ),
    "units of a column that has a number for its name": (
        "table_per_ten_years",
        {"container": "pandas without names"},
    ),
    "counts of a column that has a number for its name": (
        "printed_table",
        {"steps": "none", "container": "pandas without names"},
    ),
    "counts of scaled indicators": ("counts", {"steps": "formula and a scaler"}),
}


def check(scenario, questions):
    if faults := [str(cell) for cell in run(scenario, questions) if cell.fault]:
        pytest.fail("\n\n".join(faults), pytrace=False)


@pytest.mark.parametrize("seed", SEEDS)
def test_each_cell_is_right_or_refused_as_listed(seed):
    answered, refused = draw_questions(scenario := draw(seed), N_QUICK_QUESTIONS)
    check(scenario, answered + refused)


@pytest.mark.parametrize("meeting", MEETINGS)
def test_features_that_have_clashed(meeting):
    question, levels = MEETINGS[meeting]
    check(replace(draw(0), **_SIMPLE | levels), [question])


def test_every_public_question_is_in_the_sweep():
    functions = filter(inspect.isfunction, (getattr(inference, name) for name in inference.__all__))
    public = {*functions, *(getattr(plotting, name) for name in plotting.__all__)}
    assert public - {question.function for question in QUESTIONS.values()} == set()


def test_the_seeds_reach_every_level_and_answer_every_question():
    """If this fails after an addition, choose the seeds again."""
    pairs, answered = (set().union(*each) for each in zip(*map(covered_by, SEEDS), strict=True))
    levels = {(factor, level) for factor in FACTORS for level in FACTORS[factor]}
    assert levels - set().union(*pairs) == set()
    assert QUESTIONS.keys() - answered <= {"separation_of_copies"}  # It is always refused.
