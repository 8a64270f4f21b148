"""How a question is entered in the sweep."""

from collections.abc import Callable
from dataclasses import dataclass

LIMITS = ["estimate", "lower", "upper"]
EFFECTS = [*LIMITS, "p_value"]
QUESTIONS = {}


@dataclass(frozen=True)
class Question:
    """`ask` takes the public function and a case, and returns what was found and what is expected.

    It must be refused just if the case lacks one of `needs`. Where `applies` is false, it cannot
    even be put into words.
    """

    function: Callable
    ask: Callable
    needs: tuple
    applies: Callable
    tolerance: float

    def refusal(self, case):
        """Return a pattern for the message that must refuse it, or nothing if it has an answer."""
        return "|".join(case.lacks[need] for need in self.needs if need in case.lacks)


def about(function, *needs, applies=lambda case: True, is_linear=True, tolerance=2e-5):
    """Enter a question. `function` is None for one that the release under test does not have."""

    def register(ask):
        if function is None:
            return
        every_need = ("coefficients", *needs) if is_linear else needs
        QUESTIONS[ask.__name__] = Question(function, ask, every_need, applies, tolerance)

    return register


def has_names(case):
    return case.steps.has_names


def has_coefficients(case):
    return "coefficients" not in case.lacks


def as_told_plainly(read, case):
    """For an answer that has no calculation by hand: how the data are told must not matter."""
    return read(case), read(case.plainly)
