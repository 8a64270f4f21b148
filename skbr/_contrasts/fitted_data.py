"""The training data of a fit, as a user passes them again with a question."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skbr._core.arrays import Array
from skbr._core.procedures.estimation import Solved
from skbr._core.procedures.problem import Problem
from skbr._core.procedures.separation import UndecidedError, find_directions
from skbr._core.solver.steps import Stop
from skbr._data.classes import positions
from skbr._data.dataset import Dataset
from skbr._data.reading import read_dataset
from skbr._data.validation import check_weights
from skbr._fit.specification import encode
from skbr._pipeline.pipeline_fit import PipelineFit
from skbr._text import listing

_SAME_DATA = "Pass the same X, y, sample_weight and offset as to fit."
OTHER_DATA = (
    f"These are not the data of the fit: they give another likelihood. {_SAME_DATA} A Pipeline "
    "must transform them as it did then, which one with a TargetEncoder or a resampler does not."
)


@dataclass(eq=False)
class FittedData:
    """A fit's data. Each form of them is worked out once, when a question first needs it."""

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
        dataset = read_dataset(self.features, self.y, self.sample_weight, self.offset)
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

    @cached_property
    def solved(self) -> Solved:
        """The unpenalised likelihood of these data, evaluated at the fit's estimates.

        A saved model holds no rows to compare these with. But other data would hardly reproduce
        its total weight, its log-likelihood and all its variances, so those are checked instead.
        """
        fit = self.fit
        problem = Problem.of(fit.structure, encode(fit.spec, self.dataset))
        if (solved := self._evaluate(problem)) and self._reproduces_fit(solved):
            return solved
        if fit.failures:  # Rounding alone can then change the likelihood and the variances.
            reasons = " ".join(note.text(fit.note_names) for note in fit.failures)
            raise ValueError(
                f"These data do not reproduce the fit. If they are its own, this is why. {reasons}"
            )
        raise ValueError(OTHER_DATA)

    def find_infinite_directions(self, contrasts: Array) -> Array:
        """Return 0 for each finite contrast, and otherwise inf, -inf, or NaN for an open sign."""
        if not self.fit.is_separated or self.fit.is_finite(contrasts).all():
            return np.zeros(len(contrasts))
        try:
            return find_directions(self.solved.problem, self.solved.point.theta, contrasts)
        except UndecidedError as error:
            raise RuntimeError(
                f"It is undecided which estimates are infinite, as {error}. Use bias_reduction="
                "'jeffreys', whose estimates and confidence limits are all finite."
            ) from None

    def _evaluate(self, problem: Problem) -> Solved | None:
        if not np.array_equal(problem.basis.is_aliased, self.fit.aliased):
            return None
        with np.errstate(all="ignore"):
            theta = problem.basis.from_params.dot(self.fit.params)
            restated, point = problem.evaluated(theta)
            if point is None and self.fit.is_separated:
                restated, point = problem.bounded(0).evaluated(theta)
        return None if point is None else Solved(restated, point, Stop.CONVERGED)

    def _reproduces_fit(self, solved: Solved) -> bool:
        fit, record, log_likelihood = self.fit, self.fit.record, solved.point.log_likelihood
        rounding = np.abs(solved.problem.basis.from_params).dot(np.abs(fit.params)).max() * 1e-14
        gap = abs(log_likelihood - fit.estimator.log_likelihood_)
        is_same = np.isclose(solved.problem.total, record["total_weight"], rtol=1e-9)
        is_same &= gap <= 1e-7 + (1e-8 + rounding) * abs(log_likelihood)
        # The saved covariance of these fits is not the inverse of the information.
        if not (fit.is_separated or record["robust"] or record["correction"] == "flac"):
            found, saved = (np.square(each.covariance_factor).sum(axis=0) for each in (solved, fit))
            is_same &= np.allclose(found, saved, rtol=1e-5 + rounding, atol=0)
        return bool(is_same)
