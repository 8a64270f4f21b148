"""The questions of the sweep. Importing a module enters its questions."""

from tests.combinations.questions import (
    additive,
    checking,
    displays,
    parameters,
    probabilities,
    refits,
    tables,
)
from tests.combinations.questions.registry import QUESTIONS

__all__ = [
    "QUESTIONS",
    "additive",
    "checking",
    "displays",
    "parameters",
    "probabilities",
    "refits",
    "tables",
]
