"""The plain kind of fit, which only its method can limit. Other kinds override parts of it."""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum, auto
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from skbr._contrasts.chi_squared import HypothesisTest, chi_squared_test
from skbr._contrasts.fitted_data import FittedData
from skbr._contrasts.hypotheses import drop_redundant
from skbr._contrasts.likelihood import AdjustedScore, Likelihood, ProfileLikelihood
from skbr._contrasts.sandwich import Sandwich, estimate_sandwich
from skbr._contrasts.wald import IDENTITY_SCALE, IntervalScale, wald_statistic
from skbr._core.arrays import Array, Matrix, spans_constant
from skbr._data.settings import check_choice, check_flag
from skbr._data.validation import check_features
from skbr._diagnostics.data import NO_INTERCEPT
from skbr._fit.bare_fit import models_groups
from skbr._fit.record import Record, covariance_of, is_same_model, uses_groups
from skbr._notes import Note, NoteKind, save_notes, warn, warn_of
from skbr._pipeline.pipeline_fit import PipelineFit
from skbr._text import listing, plural


class Need(Enum):
    """Something that a question needs, and that some kinds of fit lack."""

    STANDARD_ERRORS = auto()
    LIKELIHOOD = auto()  # For profile intervals and likelihood-ratio tests.
    ADJUSTED_SCORE = auto()  # For score intervals, and the tests that they invert.
    SCORE_TEST = auto()  # Of a wider model, such as one with slopes that are not parallel.
    PROBABILITIES = auto()  # Absolute risks, and not only odds ratios.
    PROBABILITY_CURVES = auto()  # Probabilities that are not averaged over a random intercept.
    INDEPENDENT_ROWS = auto()  # A likelihood that is a sum over the rows.
    POOLING = auto()
    BIAS_CORRECTION = auto()  # Of a nonlinear function of the estimates.
    CRUDE_FITS = auto()  # Comparable fits to one column at a time.
    REFITS = auto()  # A clone can repeat this fit. It cannot repeat robust errors.
    ONE_DATA_SET = auto()  # For results that belong to the rows of a single fit.


class Refusal(NamedTuple):
    """Why a kind of fit lacks something, and what to do instead."""

    subject: str
    reason: str
    alternative: str

    def error(self, question: str) -> ValueError:
        return ValueError(
            f"{question} is not available for {self.subject}, because {self.reason}. "
            f"{self.alternative}"
        )


def _describe_aliasing(names: Any, aliased: list[int], absorbing: list[int], in_cells: bool) -> str:
    text = (
        "Aliased with earlier parameters, so not estimated and fixed at 0: "
        f"{listing(names.params[aliased], 50)}."
    )
    if absorbing:
        text += (
            f" The data cannot tell their effects from those of {listing(names.params[absorbing])}"
            ", whose estimates include them."
        )
        text += " Any empty cell of an interaction makes its last parameter aliased." * in_cells
    return text


_ALIASED = NoteKind("aliased", _describe_aliasing, is_for_readers=True)
_SAVED_BY_FIRST_RELEASE = NoteKind(
    "saved_by_first_release",
    "This model was saved by skbr 0.1, and {fault}.",
    "Fit it again.",
)
_GROUPS_IGNORED = NoteKind(
    "groups_ignored",
    "The fit did not use groups, so its standard errors assume independent rows.",
    "To allow for the groups, use random_intercept=True or skbr.inference.with_robust_errors.",
    is_for_readers=True,
)


class Fit(PipelineFit):
    """A linear model that was fitted once, without a ridge, and has its own standard errors.

    Each direct subclass is a kind of fit. One fit can be of several kinds, as a pooled fit with
    robust errors is, so an override should add to what ``super()`` gives wherever it can.
    """

    # If a fit is of several kinds, the methods of the kind with the highest precedence come first.
    precedence = 0
    data_class: type[FittedData] = FittedData
    # What headings put before the name of the model, and after the name of an effect.
    title_prefix, within = "", ""
    # What a table of tests shows of each `HypothesisTest`, beyond its statistic, df and p-value.
    extra_test_columns: tuple[str, ...] = ()

    @staticmethod
    def describes(record: Record) -> bool:
        """Tell whether a record is of this kind. Every subclass must override this."""
        return True

    @staticmethod
    def of(steps: list[Any], estimator: Any, features: list[str] | None = None) -> Fit:
        """Wrap a fitted estimator in a class that inherits from each kind that it is of."""
        record = getattr(estimator, "_record", None)  # The constructor refuses an unfitted one.
        kinds: Any = tuple(
            kind for kind in Fit.__subclasses__() if record and kind.describes(record)
        )
        return _combine_kinds(kinds)(steps, estimator, features)

    # What it can answer.

    @staticmethod
    def refusals_of_settings(estimator: Any) -> dict[Need, Refusal]:
        """Return what a new fit would lack, if this estimator's settings make it of this kind."""
        return {}

    @property
    def refusals(self) -> dict[Need, Refusal]:
        """What this fit lacks, and why."""
        refusals, method = {}, self.record["method"]
        if not self.method.has_objective(self.structure.family):
            other = "'mean'" if self.structure.family.is_canonical else "'jeffreys'"
            refusals[Need.LIKELIHOOD] = Refusal(
                "median bias reduction"
                if method == "median"
                else "mean bias reduction of a cumulative model, or under any link but the logit",
                "that method maximises no likelihood",
                "Use intervals='score' in regression_table or compare_odds, or test='score' in "
                f"term_tests. Otherwise use wald_test, or fit with bias_reduction={other}.",
            )
        if (correction := self.record["correction"]) or method != "mean":
            setting = "probability_correction" if correction else "bias_reduction"
            refusals[Need.BIAS_CORRECTION] = Refusal(
                f"a fit with {setting}={correction or method!r}",
                "the correction only removes the bias that a transformation adds to a mean "
                "bias-reduced estimate",
                "Fit with bias_reduction='mean' alone, or leave that argument at 'auto'.",
            )
        return refusals

    def offers(self, need: Need) -> bool:
        return need not in self.refusals

    def require(self, question: str, *needs: Need) -> None:
        """Raise an error that names the question, if this fit lacks anything that it needs."""
        for need in needs:
            if refusal := self.refusals.get(need):
                raise refusal.error(question)

    def choose_tests(self, argument: str, choice: str, likelihood_choice: str) -> Need | None:
        """Read an argument that chooses a kind of interval or test.

        Return what that kind needs beyond standard errors, which for Wald's is None.
        """
        check_choice(argument, choice, ["auto", likelihood_choice, "score", "wald"])
        if choice == "auto":
            return Need.LIKELIHOOD if self.offers(Need.LIKELIHOOD) else None
        need = {likelihood_choice: Need.LIKELIHOOD, "score": Need.ADJUSTED_SCORE}.get(choice)
        self.require(f"{argument}={choice!r}", need or Need.STANDARD_ERRORS)
        return need

    @property
    def has_better_than_wald(self) -> bool:
        """Whether its intervals are Wald's by default, although it has score intervals."""
        return self.offers(Need.ADJUSTED_SCORE) and not self.offers(Need.LIKELIHOOD)

    def corrects_bias(self, correct: Any) -> bool:
        """Read the argument `correct`, which asks to remove a transformed estimate's mean bias."""
        if isinstance(correct, str) and correct == "auto":
            return self.offers(Need.BIAS_CORRECTION)
        check_flag("correct", correct, "'auto', True or False")
        if correct:
            self.require("correct=True", Need.BIAS_CORRECTION)
        return bool(correct)

    def warn_if_unreliable(self) -> None:
        """Warn of anything that puts every result of this fit in doubt."""
        if (fault := self.record["covariance_fault"]) and self.offers(Need.STANDARD_ERRORS):
            text = _SAVED_BY_FIRST_RELEASE(fault=fault).text(self.note_names)
            if not self.has_errors:
                raise ValueError(text)
            warn(f"{text} Until then, errors that combine several parameters are unreliable.")
        if self.lacks_intercept:
            warn_of([NO_INTERCEPT()], self.note_names)
        if not self.is_solved:
            warn("The fit did not converge, so this result is unreliable.", ConvergenceWarning)

    def warn_if_groups_are_ignored(self) -> None:
        """Warn a user who passes groups to a question, if its answer will not allow for them."""
        if self.has_errors and not (uses_groups(self.record) or self.record["robust"]):
            warn_of([_GROUPS_IGNORED()], self.note_names)

    # How it answers.

    def read_data(
        self, X: Any, y: Any, sample_weight: Any, offset: Any, groups: Any = None
    ) -> FittedData:
        """Read the training data that a user passes again, and refuse any other data."""
        data = self.data_class(self, X, y, sample_weight, offset, groups)
        data.check()
        self.warn_if_names_mislead(X)
        return data

    def likelihood(self, data: FittedData, need: Need = Need.LIKELIHOOD) -> Likelihood:
        """Return what gives the tests of `choose_tests`, and their intervals, on the fit's data."""
        return ProfileLikelihood(data) if need is Need.LIKELIHOOD else AdjustedScore(data)

    def find_separated_slopes(self, data: FittedData) -> Array:
        """Return a mask of the slopes that maximum likelihood would not keep finite."""
        is_separated = self.structure.is_slope & ~self.aliased
        slopes = np.flatnonzero(is_separated)
        is_separated[slopes] = data.lacks_finite_maximum(self.unit_contrasts(slopes))
        return is_separated

    def refit(self, data: FittedData, features: Array) -> tuple[Fit, FittedData]:
        """Fit the same kind of model to some of the features alone."""
        estimator = clone(self.estimator).set_params(verbose=0)
        if hasattr(estimator, "parallel"):
            estimator.set_params(parallel=self.structure.parallel[features])
        matrix = check_features(data.features)
        if hasattr(estimator, "fit_intercept"):
            estimator.set_params(
                fit_intercept=self.structure.has_intercept
                or _loses_intercept(matrix[data.weights > 0], features)
            )
        arguments = matrix[:, features], data.y, data.sample_weight
        estimator.fit(*arguments, data.offset, **groups_for(estimator, data.groups))
        fit = Fit.of([], estimator, [self.features[index] for index in features])
        if not is_same_model(fit.record, self.record):
            raise ValueError(
                "A new fit to these data is another model than the one that was fitted. Either y "
                "has lost the order of its levels, or the model's settings were changed after "
                "its fit. Pass y just as it was passed to fit, or fit the model again."
            )
        return fit, fit.data_class(fit, *arguments, data.offset, data.groups)

    def answer(
        self,
        compute: Callable[..., pd.DataFrame],
        X: Any,
        level: float,
        scale: IntervalScale = IDENTITY_SCALE,
        **for_each_row: Any,
    ) -> pd.DataFrame:
        """Return ``compute(self, X, **for_each_row)``, a table of estimates and their errors.

        `level` and `scale` say how its intervals are formed, for a kind that must form them again.
        """
        return compute(self, X, **for_each_row)

    def use_sandwich(self, data: FittedData, groups: Any, small_sample: bool) -> list[Note]:
        """Give the estimator robust errors, in place. Return the notes on them."""
        return self._store_sandwich(estimate_sandwich(data, groups, small_sample))

    def _store_sandwich(self, sandwich: Sandwich) -> list[Note]:
        record, factor = self.record, sandwich.covariance_factor
        record["covariance_factor"], record["covariance_fault"] = factor, None
        record["robust"] = sandwich.description
        record["notes"] = save_notes(self.saved_notes + sandwich.notes)
        self.estimator.covariance_ = covariance_of(factor, self.aliased)
        return sandwich.notes

    def degrees_of_freedom(self, loadings: Array) -> Array | None:
        """Return the df of the t distribution of each estimate, or None if they are normal."""
        return None

    def wald_test(self, contrasts: Array, values: Array) -> HypothesisTest:
        """Test that contrasts equal values. The statistic is NaN unless they are all finite."""
        rows, targets = drop_redundant(self, contrasts, values)
        method = self.wald_name[0].upper() + self.wald_name[1:]
        if not (len(rows) and self.is_finite(contrasts).all()):
            return chi_squared_test(np.nan, len(contrasts), method)
        return self._test_gaps(
            rows @ self.params - targets, self.covariance_factor @ rows.T, method
        )

    def _test_gaps(self, gaps: Array, loadings: Array, method: str) -> HypothesisTest:
        return chi_squared_test(wald_statistic(gaps, loadings), len(gaps), method)

    def summary_columns(self) -> dict[str, Array]:
        """Return the columns that a summary has beyond the Wald tests and intervals."""
        return {}

    # How it is described.

    @cached_property
    def wald_name(self) -> str:
        """What a heading calls this fit's Wald intervals and tests."""
        return "Wald"

    def describe_method(self) -> str:
        method = {
            "mean": "mean bias reduction",
            "median": "median bias reduction",
            "none": "maximum likelihood",
            "jeffreys": f"Jeffreys penalty to the power {self.record['power']:g}",
        }[self.record["method"]]
        correction = self.record["correction"]
        return f"{method} with {correction.upper()}" if correction else method

    def describe_errors(self) -> str:
        """Say how the standard errors were found, unless they are the model's own."""
        return ""

    def describe_sample(self) -> str:
        """Return what to add to the count of the observations."""
        return ""

    def describe_groups(self, level: float, data: FittedData | None) -> dict[str, str]:
        """Return the lines of a heading about the groups. With `data`, they may use profiles."""
        return {}

    def describe_convergence(self) -> str:
        estimator = self.estimator
        outcome = "converged" if estimator.converged_ else "NOT CONVERGED"
        if self.is_solved and not estimator.converged_:
            outcome = "some estimates are INFINITE; the others converged"
        return (
            f"{outcome} after {estimator.n_iter_} {plural('step', estimator.n_iter_)}, "
            f"log-likelihood {estimator.log_likelihood_:.3f}"
        )

    def notes(self) -> list[Note]:
        """Return the notes that every printed table of this fit carries."""
        notes = self.saved_notes
        if self.lacks_intercept and NO_INTERCEPT() not in notes:
            notes.append(NO_INTERCEPT())
        if self.aliased.any():
            absorbing = np.flatnonzero(self.record["null_space"].any(axis=1) & ~self.aliased)
            in_cells = len(absorbing) > 0 and any(
                len(term.factors) > 1 and self.aliased_features[list(term.features)].any()
                for term in self.terms
            )
            aliased = np.flatnonzero(self.aliased)
            notes.append(_ALIASED(aliased=aliased, absorbing=absorbing, in_cells=in_cells))
        return notes + self._notes_on_errors()

    def _notes_on_errors(self) -> list[Note]:
        """Return what there is to say about this kind's standard errors."""
        notes = (
            [_GROUPS_IGNORED()]
            if self.record["has_groups"] and not uses_groups(self.record)
            else []
        )
        fault = self.record["covariance_fault"]
        return [*notes, _SAVED_BY_FIRST_RELEASE(fault=fault)] if fault else notes


def _loses_intercept(matrix: Matrix, features: Array) -> bool:
    """Tell whether a model without an intercept has one all the same, that is not in `features`.

    The indicators of every level stand in for an intercept, as do most splines' bases.
    """
    others = np.setdiff1d(np.arange(matrix.shape[1]), features)
    if len(others) and spans_constant(matrix[:, others]):
        return True
    return not spans_constant(matrix[:, features]) and spans_constant(matrix)


def groups_for(estimator: Any, groups: Any) -> dict[str, Any]:
    """Return the argument `groups` for a new fit, if its likelihood depends on them."""
    return {"groups": groups} if models_groups(estimator) else {}


@cache
def _combine_kinds(kinds: tuple[type[Fit], ...]) -> type[Fit]:
    """Return a class that inherits from all of these kinds."""
    if len(kinds) > 1:
        kinds = tuple(sorted(kinds, key=lambda kind: -kind.precedence))
        return type("".join(kind.__name__ for kind in kinds), kinds, {})
    return kinds[0] if kinds else Fit
