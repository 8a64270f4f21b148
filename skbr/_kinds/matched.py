"""A conditional fit to matched sets, which has odds ratios but no absolute risks."""

from functools import cached_property
from typing import Any

import numpy as np

from skbr._contrasts.fitted_data import FittedData
from skbr._core.arrays import Array
from skbr._core.procedures.conditional.fitting import MatchedSets
from skbr._core.procedures.constrained import FittedEquations
from skbr._core.procedures.problem import Problem
from skbr._fit.bare_fit import is_matched
from skbr._fit.grouped import arrange_matched_sets
from skbr._fit.record import Record
from skbr._kinds.plain import Fit, Need, Refusal
from skbr._notes import Note, NoteKind
from skbr._text import plural

_SUBJECT = "a conditional fit to matched sets"
_NO_ROWS = Refusal(
    _SUBJECT,
    "its likelihood is a sum over sets, and not over independent rows",
    "The fit's own standard errors already allow for the sets. To check a result, fit the model "
    "again without some sets or with other features.",
)
NO_RISKS = Refusal(
    _SUBJECT,
    "conditioning removes each set's intercept, so the fit knows no absolute risks",
    "Use compare_odds or regression_table. If the groups are a random sample and were not chosen "
    "by their outcomes, fit with random_intercept=True for risks.",
)
_CONSTANT_WITHIN_SETS = NoteKind(
    "constant_within_sets",
    "No set that has both a case and a control varies in {features:features}, so there is no "
    "estimate for that.",
    "For a matching variable, its interaction with an exposure can be estimated.",
    is_for_readers=True,
)


class MatchedData(FittedData):
    @cached_property
    def sets(self) -> MatchedSets:
        return arrange_matched_sets(self.fit.spec, self.dataset)

    def check(self) -> None:
        if self.groups is not None and not self.fit.record["has_groups"]:
            raise ValueError(
                "The model was fitted without groups, as one single set, so these sets played no "
                "part in it. Pass groups to its fit. A search passes them on only with metadata "
                "routing, or to a step of a Pipeline by that step's name."
            )
        super().check()

    def reproduces_fit(self) -> bool:
        fit, sets = self.fit, self.sets
        if not np.array_equal(sets.is_aliased, fit.aliased):
            return False
        evaluated = sets.evaluate(fit.params)
        if evaluated is None:  # The information of a separated fit can be singular.
            return fit.is_separated
        return self._matches_record(*evaluated, sets.from_params)

    def equations(self) -> tuple[FittedEquations, int]:
        if self.sets.problem is None:
            raise ValueError("No feature varies within a set, so there is nothing to estimate.")
        settings = self.fit.record["power"], self.fit.is_separated, self._adjustment
        return self.sets.fitted_equations(self.fit.params, *settings), 0

    def _problem_and_theta(self) -> tuple[Problem, Array]:
        assert self.sets.problem is not None
        return self.sets.problem, self.sets.from_params.dot(self.fit.params)


class MatchedFit(Fit):
    data_class = MatchedData
    has_intercept_for_each_set = True
    title_prefix, within = "Conditional ", "within a set"

    @staticmethod
    def describes(record: Record) -> bool:
        return record["matching"] is not None

    @staticmethod
    def refusals_of_settings(estimator: Any) -> dict[Need, Refusal]:
        return {Need.INDEPENDENT_ROWS: _NO_ROWS} if is_matched(estimator) else {}

    @property
    def refusals(self) -> dict[Need, Refusal]:
        return (
            super().refusals
            | dict.fromkeys([Need.PROBABILITIES, Need.PROBABILITY_CURVES], NO_RISKS)
            | dict.fromkeys([Need.INDEPENDENT_ROWS, Need.SCORE_TEST], _NO_ROWS)
        )

    def warn_if_groups_are_ignored(self) -> None:
        """Say nothing, since reading the data then refuses those groups."""

    def describe_groups(self, level: float, data: FittedData | None) -> dict[str, str]:
        matching = self.record["matching"]
        assert matching is not None
        n_sets, n_idle = matching["n_sets"], matching["n_uninformative_sets"]
        text = f"{n_sets:,} matched {plural('set', n_sets)}"
        if n_idle:
            text += f", including {n_idle:,} of only cases or only controls, which tell nothing"
        return {"Sets": text}

    def notes(self) -> list[Note]:
        matching = self.record["matching"]
        assert matching is not None
        constant = np.flatnonzero(matching["is_constant_within_sets"])
        return super().notes() + (
            [_CONSTANT_WITHIN_SETS(features=constant)] if len(constant) else []
        )
