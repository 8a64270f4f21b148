"""Correct a model's apparent performance for its optimism, by the bootstrap."""

from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.parallel import Parallel, delayed

from skbr._core.arrays import Array
from skbr._data.alignment import check_index_order
from skbr._data.classes import positions
from skbr._data.containers import check_in_memory
from skbr._data.groups import read_groups
from skbr._data.settings import check_integer, check_n_jobs
from skbr._data.tables import take_rows
from skbr._data.validation import check_weights
from skbr._docstrings import QUESTION_DOCS, fill_docstring
from skbr._fit.performance import MEASURES, measure_performance
from skbr._kinds import Need
from skbr._kinds.ordered import OrderedFit
from skbr._notes import collect_warnings, warn
from skbr._progress import show_progress
from skbr._text import listing, plural
from skbr.inference._validation.refitting import Refitter
from skbr.inference._validation.resampling import Bootstrap, Sample

_NEEDS = Need.INDEPENDENT_ROWS, Need.ONE_DATA_SET
_NOT_CONVERGED = (
    "The fit has infinite estimates or did not converge. Use bias_reduction='mean' or a ridge, "
    "whose estimates are finite, or raise max_iter."
)
# A new fit repeats the model if none of their probabilities differ by more than this.
_SAME_PROBABILITY = 1e-3


@fill_docstring(QUESTION_DOCS)
def validate(
    model: Any,
    X: Any,
    y: ArrayLike,
    *,
    n_resamples: int = 200,
    groups: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    random_state: int | np.random.RandomState | np.random.Generator | None = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> pd.DataFrame:
    """Estimate how well a model will predict new data, by the bootstrap of its optimism.

    The whole Pipeline or search is fitted again to each bootstrap sample, with any imputation,
    selection of features and tuning. The optimism is how much better those fits do on their own
    samples than on the original data, on average.

    Parameters
    ----------
    model : fitted estimator, Pipeline or search
        A fit of two classes or of ordered levels, which may have a ridge or be additive.
    $training_data
    n_resamples : int, default=200
        The number of bootstrap samples.
    groups : array-like of shape (n_rows,), default=None
        A label for each row, such as its subject. Groups are resampled whole. They are passed on
        to any splitter that needs them, and to the estimator if it was fitted with groups.
    sample_weight, offset : array-like, default=None
        The weights and the offset that the model was fitted with, if any. Without groups, whole
        numbers count observations, which are resampled one by one. Other weights stay with their
        rows. For sampling weights that are whole numbers, pass ``groups=range(len(y))``.
    random_state : int, RandomState or Generator, default=None
        Pass an integer for a result that repeats. It also seeds any step that has no seed.
    n_jobs : int, default=None
        The number of processes, as in scikit-learn. It does not change the result.
    verbose : int, default=0
        If positive, always show progress. Otherwise it is shown in a terminal or a notebook, once
        a few seconds have passed.

    Returns
    -------
    pandas.DataFrame
        The rows ``concordance``, ``calibration_slope``, ``calibration_intercept``,
        ``ranked_probability_score`` and ``log_loss``, with the columns ``apparent``, ``optimism``
        and ``corrected``, which is the first less the second. Its corner counts the resamples, and
        those that failed or lacked a level. A warning says what became of those.

    Notes
    -----
    For two classes, the concordance is the area under the ROC curve, and the ranked probability
    score is the Brier score. The calibration slope and intercept are fitted together, as in R's
    rms, and for ordered levels the intercept is that of the middle threshold.
    """
    fit = OrderedFit(model, "validate", *_NEEDS)
    check_integer("n_resamples", n_resamples, least=1)
    check_integer("verbose", verbose, least=0)
    check_n_jobs(n_jobs)
    seeds = _draw_seeds(random_state, n_resamples + 1)
    check_in_memory(X)
    check_index_order(X=X, y=y, groups=groups, sample_weight=sample_weight, offset=offset)
    _check_arguments(fit, groups, sample_weight, offset)

    probabilities = fit.predict(X, offset)
    weights = check_weights(sample_weight, len(probabilities))
    ranks = fit.read_ranks(y, weights)
    codes = None if groups is None else read_groups(groups, len(weights)).codes
    if (bootstrap := Bootstrap(weights, codes)).n_units < 2:
        raise ValueError("There is only one group to resample. Give each cluster its own label.")
    # A level of no weight is in no resample, so the estimator must be told that it exists.
    empty = fit.levels if len(np.unique(ranks[weights > 0])) < len(fit.levels) else None
    refitter = Refitter(model, empty, seeds[0])
    study = _Study(
        refitter, bootstrap, X, y, ranks, weights, offset, codes, fit.has_groups, fit.levels
    )
    whole = Sample(np.arange(len(ranks)), None if sample_weight is None else weights, None)
    _check_refit(study, whole, fit, probabilities)

    trials = Parallel(n_jobs)(
        delayed(study.try_resample)(seed)
        for seed in show_progress(seeds[1:], "bootstrap resamples", always=verbose > 0)
    )
    return _tabulate(measure_performance(ranks, probabilities, weights), trials)


class _Trial(NamedTuple):
    """What one resample gave. The measures are NaN if it has a `failure`, which is the reason."""

    in_sample: Array
    in_data: Array
    lacks_level: bool
    failure: str = ""


@dataclass
class _Study:
    """The data and the means to fit them again, as a worker process needs them."""

    refitter: Refitter
    bootstrap: Bootstrap
    X: Any
    y: Any
    ranks: Array
    weights: Array
    offset: Any
    groups: Array | None
    estimator_takes_groups: bool
    levels: Array

    def refit(self, sample: Sample) -> Any:
        """Run the user's model on a sample."""
        groups = take_rows(self.groups, sample.rows)
        arguments = {
            "sample_weight": sample.weights,
            "offset": take_rows(self.offset, sample.rows),
            "groups": groups if self.estimator_takes_groups else sample.origins,
        }
        return self.refitter.fit(self.X, self.y, sample.rows, groups, arguments)

    def predict(self, fit: OrderedFit) -> Array:
        """Return the probabilities of the rows that have weight, with 0 for a level it lacks."""
        rows = np.flatnonzero(self.weights)
        own = fit.predict(take_rows(self.X, rows), take_rows(self.offset, rows))
        probabilities = np.zeros((len(self.ranks), len(self.levels)))
        probabilities[np.ix_(rows, positions(fit.levels, self.levels))] = own
        return probabilities

    def try_resample(self, seed: int) -> _Trial:
        """Fit the model to a bootstrap sample, and measure it there and in the original data."""
        sample = self.bootstrap.draw(seed)
        counts = np.bincount(sample.rows, sample.weights, len(self.ranks))
        lacks_level = not np.isin(self.ranks[self.weights > 0], self.ranks[sample.rows]).all()
        nothing = np.full(len(MEASURES), np.nan)
        with collect_warnings():  # They would repeat those of the original fit, many times.
            try:
                fit = OrderedFit(self.refit(sample), "validate", *_NEEDS)
                probabilities = self.predict(fit)
            except Exception as error:  # This runs the user's steps, which can fail in any way.
                return _Trial(nothing, nothing, lacks_level, f"{type(error).__name__}: {error}")
        if not fit.estimator.converged_:
            return _Trial(nothing, nothing, lacks_level, _NOT_CONVERGED)
        in_sample = measure_performance(self.ranks, probabilities, counts)
        in_data = measure_performance(self.ranks, probabilities, self.weights)
        return _Trial(in_sample, in_data, lacks_level)


def _draw_seeds(random_state: Any, n_seeds: int) -> list[int]:
    """Draw all the seeds at the start, so that no result depends on which process computes it."""
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31 - 1)
    if not isinstance(random_state, np.random.Generator | None):
        check_integer("random_state", random_state, least=0)
    return np.random.default_rng(random_state).integers(2**63, size=n_seeds).tolist()


def _check_arguments(fit: OrderedFit, groups: Any, sample_weight: Any, offset: Any) -> None:
    """Refuse a fit that has no finite predictions, or a call that forgets what the fit had."""
    if not fit.estimator.converged_:
        raise ValueError(f"This model cannot be validated. {_NOT_CONVERGED}")
    record: Any = fit.linear.record if fit.linear else {}
    for name, value, was_given in [
        ("groups", groups, fit.has_groups),
        ("sample_weight", sample_weight, record.get("has_weights")),
        ("offset", offset, record.get("has_offset")),
    ]:
        if was_given and value is None:
            raise ValueError(
                f"This model was fitted with {name}, which it does not store. Pass the same "
                f"{name}= here."
            )
    if record.get("robust") and groups is None:
        warn(
            "This model has robust errors, but without groups its rows are resampled as if they "
            "were independent. Pass the same groups= as to with_robust_errors, or if there were "
            "none, validate the model without robust errors."
        )


def _check_refit(study: _Study, whole: Sample, fit: OrderedFit, probabilities: Array) -> None:
    """Check that a new fit to all the data repeats the model. Any error of it reaches the user."""
    refitter = study.refitter
    with collect_warnings():
        again = OrderedFit(study.refit(whole), "validate", *_NEEDS)
        has_same_levels = np.array_equal(again.levels, fit.levels)
        gaps = study.predict(again) - probabilities if has_same_levels else probabilities + 1
    if np.abs(gaps[study.weights > 0]).max() > _SAME_PROBABILITY:
        text = (
            "A new fit to these data does not repeat the model. Pass the same X, y, sample_weight, "
            "offset and groups as to fit, and keep the settings that it had then. If steps other "
            "than the estimator took weights, request those by metadata routing, and leave it on."
        )
        if not (has_same_levels and refitter.is_random):
            raise ValueError(text)
        warn(
            f"{text} If the cause is a random step or splitter, this is harmless, and a seed for "
            "that step prevents it."
        )
    if refitter.unprotected:
        warn(
            f"The folds of {listing(refitter.unprotected)} cannot be made to keep the copies of a "
            "row together, so it overfits the resamples, and the optimism may be too large. Use "
            "cross_validate for this model, or a scikit-learn in which that step takes a splitter."
        )


def _tabulate(apparent: Array, trials: list[_Trial]) -> pd.DataFrame:
    """Average each measure's optimism over the resamples that have it, and report the others."""
    n_trials, n_lacking = len(trials), sum(trial.lacks_level for trial in trials)
    failures = Counter(trial.failure for trial in trials if trial.failure)
    n_failed, cause = failures.total(), failures.most_common(1)[0][0] if failures else ""
    if n_failed == n_trials:
        raise ValueError(f"The model failed on every resample. The commonest cause: {cause}")
    gaps = np.array([trial.in_sample - trial.in_data for trial in trials if not trial.failure])
    optimism = np.ma.masked_invalid(gaps).mean(axis=0).filled(np.nan)

    corner = [f"{n_trials:,} {plural('resample', n_trials)}"]
    if n_failed:
        corner.append(f"{n_failed:,} failed")
        warn(
            f"The model failed on {n_failed:,} of {n_trials:,} resamples. They are left out, which "
            f"tends to understate the optimism. The commonest cause: {cause}"
        )
    if n_lacking:
        corner.append(f"{n_lacking:,} lacked a level")
        warn(
            f"{n_lacking:,} of {n_trials:,} resamples lacked a level of y. They are kept if they "
            "could be fitted, but a level that gets no probability makes the log loss infinite. "
            "Merge rare levels with their neighbours. If only the lowest or the highest is rare, "
            "it helps to list all the levels in the estimator's categories."
        )
    n_undefined = np.count_nonzero(~np.isfinite(gaps), axis=0)
    if lost := [f"{m} in {n:,}" for m, n in zip(MEASURES, n_undefined, strict=True) if n]:
        warn(
            f"Some measures have no finite value in some of the {n_trials:,} resamples: "
            f"{', '.join(lost)}. They are averaged over the others, so they may look too good. The "
            "log loss is infinite if a level gets no probability. Calibration is undefined if the "
            "predictions are constant or separate the levels. Rely on the other measures."
        )
    columns = {"apparent": apparent, "optimism": optimism, "corrected": apparent - optimism}
    # An apparent intercept that is 0 but for the solver's tolerance would make pandas print powers.
    table = pd.DataFrame(columns, index=MEASURES).mask(lambda values: values.abs() < 1e-7, 0.0)
    table.columns.name = ", ".join(corner)
    return table
