"""Put questions to the case of one seed, and describe each cell that goes wrong."""

import re
import traceback
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tests.combinations.case import Case
from tests.combinations.guards import is_deliberate
from tests.combinations.questions import QUESTIONS
from tests.combinations.scenarios import lot


@dataclass(frozen=True)
class Cell:
    scenario: object
    question: str
    is_refused: bool = False
    fault: str = ""

    def __str__(self):
        levels = ", ".join(f"{name}={level!r}" for name, level in vars(self.scenario).items())
        return f"{self.question} for {levels}:\n{self.fault}"


def draw_questions(scenario, n_each):
    """Return the names of so many questions that have an answer, and as many to be refused."""
    case, answered, refused = Case(scenario), [], []
    for name in sorted(QUESTIONS, key=lambda name: lot(scenario.seed, name)):
        if QUESTIONS[name].applies(case):
            (refused if QUESTIONS[name].refusal(case) else answered).append(name)
    return answered[:n_each], refused[:n_each]


def run(scenario, names=QUESTIONS):
    """Return a cell for each of these questions that applies, or one for a fit that fails."""
    shows_every_column = pd.option_context("display.max_columns", None, "display.width", 200)
    with shows_every_column, warnings.catch_warnings():
        # skbr's advice has its own tests, but nothing should leak from the libraries beneath it.
        warnings.simplefilter("ignore")
        warnings.simplefilter("error", RuntimeWarning)
        warnings.filterwarnings("error", "X (has|does not have valid) feature names")
        case = Case(scenario)
        try:
            case.model  # noqa: B018
        except Exception as error:
            return [Cell(scenario, "the fit", fault=_describe_error(error))]
        return [_ask(case, name) for name in names if QUESTIONS[name].applies(case)]


def _ask(case, name):
    question = QUESTIONS[name]
    refusal = question.refusal(case)
    expectation = f"a refusal that matches {refusal!r}" if refusal else "an answer"
    try:
        found, expected = question.ask(question.function, _Refusing(case) if refusal else case)
    except _AnsweredError as answer:
        return Cell(case.scenario, name, fault=f"Expected {expectation}, but found\n{answer}")
    except Exception as error:
        if refusal and is_deliberate(error) and re.search(refusal, str(error)):
            return Cell(case.scenario, name, is_refused=True)
        fault = f"Expected {expectation}, but found {_describe_error(error)}"
        return Cell(case.scenario, name, fault=fault)
    if refusal:
        return Cell(case.scenario, name, fault=f"Expected {expectation}, but found\n{found}")
    if _agree(found, expected, question.tolerance):
        return Cell(case.scenario, name)
    return Cell(case.scenario, name, fault=f"Found\n{found}\nbut expected\n{expected}")


class _AnsweredError(Exception):
    """A call that should have been refused gave this result."""


class _Refusing(Case):
    """A case that stops at its first answer, since no reference need exist for it."""

    def __init__(self, case):
        vars(self).update(vars(case))

    def ask(self, *arguments, **options):
        result = super().ask(*arguments, **options)
        raise _AnsweredError(getattr(result, "table", result))


def _agree(found, expected, tolerance):
    found, expected = np.asarray(found), np.asarray(expected)
    if found.shape != expected.shape or found.dtype.kind == "U":
        return np.array_equal(found, expected)
    return np.allclose(found.astype(float), expected, tolerance, tolerance / 10, equal_nan=True)


def _describe_error(error):
    frames = traceback.format_tb(error.__traceback__)[-3:]
    return f"{type(error).__name__}: {error}\n{''.join(frames)}"
