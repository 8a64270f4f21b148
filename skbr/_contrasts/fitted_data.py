"""The training data of a fit, as a user passes them again with a question."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skbr._core.arrays import Array
from skbr._core.procedures.constrained import FittedEquations
from skbr._core.procedures.corrections import CORRECTIONS
from skbr._core.procedures.estimation import Method, Solved, solve_afresh
from skbr._core.procedures.problem import Problem
from skbr._core.procedures.profile import Profiler
from skbr._core.procedures.separation import UndecidedError, find_directions, find_infinite
from skbr._core.solver.steps import Stop
from skbr._data.alignment import check_index_order
from skbr._data.classes import positions
from skbr._data.dataset import Dataset
from skbr._data.reading import read_dataset
from skbr._data.validation import check_weights
from skbr._fit.record import uses_groups
from skbr._fit.specification import encode, total_weight
from skbr._pipeline.pipeline_fit import PipelineFit
from skbr._text import listing

_SAME_DATA = "Pass the same X, y, sample_weight, offset and groups as to fit."
GROUPS_ARE_MISSING = (
    "This model was fitted with groups, which it does not store. Pass the same groups= here."
)
_OTHER_DATA = (
    f"These are not the data of the fit: they give another likelihood. {_SAME_DATA} A Pipeline "
    "must transform them as it did then, which one with a TargetEncoder, a random imputer or a "
    "resampler does not."
)


@dataclass(eq=False)
class FittedData:
    """A fit's data. Each form of them is worked out once, when a question first needs it.

    This class has the likelihood of independent rows. A kind of fit that has another likelihood
    overrides `reproduces_fit`, `equations` or `profiler`, and `_problem_and_theta`.
    """

    fit: PipelineFit
    X: Any
    y: Any
    sample_weight: Any
    offset: Any
    groups: Any = None

    @cached_property
    def features(self) -> Any:
        """X after the Pipeline's transformers."""
        return self.fit.transform(self.X)

    @cached_property
    def dataset(self) -> Dataset:
        """The data as the estimator reads them, checked against the fit's columns and classes."""
        groups = self.groups if uses_groups(self.fit.record) else None
        if groups is None and uses_groups(self.fit.record):
            raise ValueError(GROUPS_ARE_MISSING)
        if not isinstance(self.features, pd.DataFrame):  # A transformer may have dropped the index.
            check_index_order(X=self.X, y=self.y)
        dataset = read_dataset(self.features, self.y, self.sample_weight, self.offset, groups)
        self.fit.check_columns(dataset.head)
        observed = dataset.tally.observed
        if (unknown := observed[positions(observed, self.fit.spec["classes"]) < 0]).size:
            raise ValueError(
                f"y contains {listing(unknown)}, so these are not the data of the fit. {_SAME_DATA}"
            )
        return dataset

    @cached_property
    def codes(self) -> Array:
        """The index of each row's class."""
        return self.fit.codes_of(self.y)

    @cached_property
    def weights(self) -> Array:
        """Each row's sample weight, without its class weight."""
        return check_weights(self.sample_weight, len(self.codes))

    def check(self) -> None:
        """Raise an error unless these are the data of the fit."""
        if self.reproduces_fit():
            return
        if failures := self.fit.failures:  # Rounding alone can then change the likelihood.
            reasons = " ".join(note.text(self.fit.note_names) for note in failures)
            raise ValueError(
                f"These data do not reproduce the fit. If they are its data, this is why: {reasons}"
            )
        raise ValueError(_OTHER_DATA)

    def reproduces_fit(self) -> bool:
        """Tell whether the fit's estimates have the same likelihood on these data as they had."""
        if (solved := self._at_estimates) is None:
            return False
        from_params = solved.problem.basis.from_params
        return self._matches_record(
            solved.point.log_likelihood, solved.covariance_factor, from_params
        )

    def _matches_record(
        self,
        log_likelihood: float,
        covariance_factor: Array | None,
        from_params: Array,
        tolerance: float = 1e-8,
    ) -> bool:
        """Compare what these data give with what the fit saved.

        A saved model holds no rows to compare these with. But other data would hardly reproduce
        its total weight, its log-likelihood and all its variances.
        """
        fit, record = self.fit, self.fit.record
        rounding = np.abs(from_params).dot(np.abs(fit.params)).max(initial=0) * 1e-14
        gap = abs(log_likelihood - fit.estimator.log_likelihood_)
        is_same = np.isclose(total_weight(fit.spec, self.dataset), record["total_weight"], 1e-9, 0)
        is_same &= gap <= 1e-7 + (tolerance + rounding) * abs(log_likelihood)
        # The saved covariance of these fits is not the inverse of the information.
        is_modified = fit.is_separated or record["robust"] or record["correction"] == "flac"
        if covariance_factor is not None and not is_modified:
            found, saved = (
                np.square(f).sum(axis=0) for f in (covariance_factor, fit.covariance_factor)
            )
            is_same &= np.allclose(found, saved, rtol=1e-5 + rounding, atol=0)
        return bool(is_same)

    @cached_property
    def _at_estimates(self) -> Solved | None:
        fit = self.fit
        problem = Problem.of(fit.structure, encode(fit.spec, self.dataset))
        if not np.array_equal(problem.basis.is_aliased, fit.aliased):
            return None
        with np.errstate(all="ignore"):
            theta = problem.basis.from_params.dot(fit.params)
            restated, point = problem.evaluated(theta)
            if point is None and fit.is_separated:
                restated, point = problem.bounded(0).evaluated(theta)
        return None if point is None else Solved(restated, point, Stop.CONVERGED)

    @property
    def solved(self) -> Solved:
        """The unpenalised likelihood of these rows, evaluated at the fit's estimates."""
        if self._at_estimates is None:
            self.check()
        assert self._at_estimates is not None
        return self._at_estimates

    def profiler(self) -> tuple[Profiler, int]:
        """Return the profiles of the fit's objective, and how many parameters that adds."""
        equations, n_added_params = self.equations()
        return Profiler(*equations), n_added_params

    def equations(self) -> tuple[FittedEquations, int]:
        """Return the equations that the fit solves, and how many parameters they add to the fit's.

        FLIC keeps the slopes of a mean fit, so it takes that fit's equations. FLAC is a maximum
        likelihood fit to augmented data, whose indicator of the added rows is one more parameter.
        """
        fit, solved, correction = self.fit, self.solved, self.fit.record["correction"]
        power, adjustment, is_flac = fit.record["power"], self._adjustment, correction == "flac"
        if correction:
            solved = solve_afresh(solved.problem, fit.method)
        if is_flac:
            augmented, _ = CORRECTIONS["flac"](solved.problem, solved.point)
            power, solved = 0, solve_afresh(augmented, Method("none", 0, fit.method.tol, 200))
        problem, theta = solved.problem, solved.point.theta
        return FittedEquations.of(problem, theta, power, fit.is_separated, adjustment), int(is_flac)

    @property
    def _adjustment(self) -> str:
        """The kind of adjustment in the equations. One that has an objective is Jeffreys's."""
        method = self.fit.method
        return "jeffreys" if method.has_objective(self.fit.structure.family) else method.name

    def find_infinite_directions(self, contrasts: Array) -> Array:
        """Return 0 for each finite contrast, and otherwise inf, -inf, or NaN for an open sign."""
        if not self.fit.is_separated or self.fit.is_finite(contrasts).all():
            return np.zeros(len(contrasts))
        try:
            with np.errstate(all="ignore"):
                return find_directions(*self._problem_and_theta(), contrasts)
        except UndecidedError as error:
            raise RuntimeError(
                f"It is undecided which estimates are infinite, as {error}. Use bias_reduction="
                "'jeffreys', whose estimates and confidence limits are all finite."
            ) from None

    def lacks_finite_maximum(self, contrasts: Array) -> Array:
        """Tell which contrasts maximum likelihood would not keep finite, as far as is decided."""
        if len(contrasts):
            with np.errstate(all="ignore"), suppress(UndecidedError):
                return find_infinite(*self._problem_and_theta(), contrasts)
        return np.zeros(len(contrasts), dtype=bool)

    def _problem_and_theta(self) -> tuple[Problem, Array]:
        """Return what decides whether the data are separated, and the estimates in its basis."""
        return self.solved.problem, self.solved.point.theta
