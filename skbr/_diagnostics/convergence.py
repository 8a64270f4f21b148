"""Find fits that failed to converge, have infinite estimates, or converged to a poor solution."""

import math
from collections.abc import Iterator
from operator import itemgetter
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skbr._core.design.conditioning import find_extremes
from skbr._core.design.rows import Block
from skbr._core.procedures.estimation import Method
from skbr._core.solver.steps import Stop
from skbr._fit.solving import FinishedFit
from skbr._notes import Names, Note, NoteKind
from skbr._text import listing
from skbr.exceptions import SeparationWarning

# A Jeffreys fit is called biased if a slope is this many standard errors from the mean fit's, or
# if the number of levels, less 2, exceeds this multiple of the square root of the sample size.
_LARGEST_BIAS, _MOST_LEVELS = 0.8, 1.3
# Two cumulative logits have met if they come this close in some row. A separated fit converges
# even where they meet, with the two barely apart, so it is held to the smaller gap.
_NARROW_GAP, _SEPARATED_GAP = 0.1, 1e-3
_MOST_NAMED = 8  # If more estimates are infinite, only the summary names them.


def _describe_separation(
    names: Names, directions: dict[str, list[int]], empty_levels: list[Any], **_: Any
) -> str:
    found = "; ".join(
        f"{direction} for {listing((names.params[index] for index in params), 20)}"
        for direction, params in directions.items()
    )
    cause = f" No row has the level {listing(empty_levels)}." if empty_levels else ""
    return f"The data are separated, so the maximum likelihood estimate is {found}.{cause}"


def _advise_on_separation(
    names: Names, has_signs: bool, allows_median: bool, empty_levels: list[Any], **_: Any
) -> str:
    methods = "'mean' or 'median'" if allows_median else "'mean'"
    return (
        ("" if has_signs else "skbr.inference.detect_separation finds the signs. ")
        + f"The model predicts from large finite substitutes. Use bias_reduction={methods} for "
        + ("finite estimates, or fit without that level." if empty_levels else "finite estimates.")
    )


def _warn_of_separation(
    names: Names, directions: dict[str, list[int]], empty_levels: list[Any], **_: Any
) -> str:
    if empty_levels or sum(map(len, directions.values())) <= _MOST_NAMED:
        return ""
    return (
        "The data are separated, so the maximum likelihood estimate is not finite for many "
        "parameters, which summary() names. Use bias_reduction='mean'."
    )


def _advise_on_convergence(
    names: Names, is_median: bool, reached_max_iter: int | None, step_size: float, tol: float
) -> str:
    if is_median:
        cause = "No solution of the median equations was found from the mean estimate"
        cure = "Drop nearly collinear features, centre the rest, or use bias_reduction='mean'."
    else:
        cause = "No step could improve the fit"
        cure = "Look for extreme values among the features, weights and offsets."
    if reached_max_iter:
        cause = f"It reached max_iter={reached_max_iter}"
        cure = f"Raise max_iter. If that does not help: {cure}"
    elif step_size <= tol:
        return f"The likelihood is too flat to locate the estimates. {cure}"
    elif step_size < 1e-4:
        cause, cure = "Its progress was stopped by rounding error", "Raise tol."
    return (
        f"{cause}. Its next step would be {step_size:.2g} standard errors, against tol={tol:g}. "
        f"{cure}"
    )


def _describe_extreme_values(names: Names, features: list[int], values: list[float]) -> str:
    pairs = zip(values, features, strict=True)
    found = ", ".join(f"{value:.10g} in {names.features[index]!r}" for value, index in pairs)
    return f"X has extreme values, such as {found}."


SEPARATED = NoteKind(
    "separated",
    _describe_separation,
    _advise_on_separation,
    is_for_readers=True,
    category=SeparationWarning,
    brief=_warn_of_separation,
)
SEPARATION_UNDECIDED = NoteKind(
    "separation_undecided",
    "The maximum likelihood fit did not converge, and {reason}, so it is not known whether the "
    "data are separated.",
    "Do not report these estimates; use bias_reduction='mean'.",
    is_for_readers=True,
    category=ConvergenceWarning,
)
NOT_CONVERGED = NoteKind(
    "not_converged",
    "The fit did not converge.",
    _advise_on_convergence,
    is_for_readers=True,
    category=ConvergenceWarning,
)
CURVES_MEET = NoteKind(
    "curves_meet",
    "The fit did not converge: its curves for neighbouring levels meet within the data, because "
    "the slopes of {features:features} are not parallel.",
    "Add them to `parallel`, or use AdjacentCategoriesClassifier, whose slopes can differ freely.",
    is_for_readers=True,
    category=ConvergenceWarning,
)
EXTREME_VALUES = NoteKind(
    "extreme_values",
    _describe_extreme_values,
    "If they are codes for missing values, drop or impute them, and the fit may then converge.",
    category=ConvergenceWarning,
)
POOR_MEDIAN_FIT = NoteKind(
    "poor_median_fit",
    "The median estimates solve their equations, but together they fit the data far worse than "
    "the mean estimates (by {loss:.1f} in log-likelihood).",
    "Nearly collinear or uncentred features cause this: centre them, drop some, or predict with "
    "bias_reduction='mean'.",
    is_for_readers=True,
    brief="The median estimates solve their equations, but together they fit the data far worse "
    "than the mean estimates. Centre the features, drop some, or use bias_reduction='mean'.",
)
SEVERAL_MAXIMA = NoteKind(
    "several_maxima",
    "The penalised likelihood has several maxima, and the highest is not the one that fits the "
    "data best. Rows with extreme features cause this: they pull their slopes towards 0 and make "
    "the standard errors too small.",
    "Check such values, or take logarithms.",
    is_for_readers=True,
)
JEFFREYS_SHRINKS = NoteKind(
    "jeffreys_shrinks",
    "With {n_levels} levels in so few rows, the Jeffreys penalty shrinks the slopes, here by up to "
    "{gap:.1f} standard errors from the mean fit, and its confidence intervals cover the truth too "
    "seldom.",
    "Use bias_reduction='mean' and its Wald intervals, or merge levels.",
    is_for_readers=True,
)


def note_non_convergence(stop: Stop, step_size: float, method: Method) -> Note:
    """Say why the solver stopped early, given its next step in standard errors."""
    return NOT_CONVERGED(
        is_median=method.name == "median",
        reached_max_iter=int(method.max_iter) if stop is Stop.MAX_ITER else None,
        step_size=step_size,
        tol=method.tol,
    )


def check_convergence(fit: FinishedFit) -> Iterator[Note]:
    """Check that the fit reached the finite solution that it was meant to reach."""
    result, n_params = fit.result, len(fit.result.params)
    if separation := result.separation:
        masks = {
            "+inf": separation.directions == np.inf,
            "-inf": separation.directions == -np.inf,
            "undetermined" if separation.is_signed else "not finite": np.isnan(
                separation.directions
            ),
        }
        found = {word: np.flatnonzero(mask).tolist() for word, mask in masks.items() if mask.any()}
        totals = fit.rows.reduce(lambda block: block.counts.sum(axis=1))
        yield SEPARATED(
            directions=found,
            has_signs=separation.is_signed,
            allows_median=result.structure.penalty is None and fit.random_intercept is None,
            empty_levels=fit.spec["classes"][fit.spec["members"][totals == 0]],
        )
    if result.undecided:
        yield SEPARATION_UNDECIDED(reason=result.undecided)
        yield from _check_extreme_values(fit)
    elif result.stop is not Stop.CONVERGED and not (separation and result.step_size < 1e-3):
        if note := _find_meeting_curves(fit, _NARROW_GAP):
            yield note
        else:
            yield note_non_convergence(result.stop, result.step_size, fit.method)
            yield from _check_extreme_values(fit)
    elif separation and (note := _find_meeting_curves(fit, _SEPARATED_GAP)):
        yield note
    elif 2 * result.median_loss > n_params + 4 * math.sqrt(2 * n_params):
        # The deviance rose by four standard deviations more than the mean of a chi-squared.
        yield POOR_MEDIAN_FIT(loss=result.median_loss)
    if result.has_lower_better_fit:
        yield SEVERAL_MAXIMA()
    yield from _check_jeffreys_bias(fit)


def _check_extreme_values(fit: FinishedFit) -> Iterator[Note]:
    """Name values such as 99999999, which often stand for missing ones and can stall a fit."""
    if fit.result.solved is not None:
        values = find_extremes(fit.rows, fit.result.structure)
        if len(features := np.flatnonzero(~np.isnan(values))[:5]):
            yield EXTREME_VALUES(features=features, values=values[features])


def _find_meeting_curves(fit: FinishedFit, widest_gap: float) -> Note | None:
    """Find a row in which two cumulative logits nearly meet, and blame the features that do it.

    Cumulative logits must stay in order. If their slopes are not parallel, the best fit can lie on
    the boundary where two of them touch, and the solver cannot converge there.
    """
    result, structure = fit.result, fit.result.structure
    if not structure.family.is_ordered or structure.parallel.all():
        return None
    intercepts, slopes = (np.diff(part, axis=0) for part in structure.coefficients(result.params))
    # Under separation, some gaps widen without limit on the way to infinity. They constrain
    # nothing, however narrow they are at the finite substitutes, so they are ignored below.
    span = result.separation.span if result.separation else np.zeros((len(result.params), 0))
    ray = np.column_stack(structure.coefficients(span @ np.cos(np.arange(span.shape[1]))))
    widening, bounds = np.diff(ray, axis=0).T, (np.abs(ray[1:]) + np.abs(ray[:-1])).T

    def find_narrowest(block: Block) -> tuple[float, Any]:
        """Return the narrowest gap, and how much each feature narrows it below the average."""
        X = block.features.astype(np.float64)
        gaps = X @ slopes.T + intercepts
        if block.offset is not None:
            gaps += np.diff(block.offset, axis=0).T
        sizes = abs(X) @ bounds[1:] + bounds[0]
        gaps[np.abs(X @ widening[1:] + widening[0]) > 1e-10 * sizes] = np.inf
        row, cut = np.unravel_index(gaps.argmin(), gaps.shape)
        mean_less_row = (1 / len(gaps) - (np.arange(len(gaps)) == row)) @ X
        return gaps[row, cut], mean_less_row * slopes[cut]

    gap, shares = fit.rows.reduce(find_narrowest, lambda *both: min(both, key=itemgetter(0)))
    if gap > widest_gap:
        return None
    return CURVES_MEET(features=np.argsort(-shares)[: np.count_nonzero(shares >= shares.max() / 2)])


def _check_jeffreys_bias(fit: FinishedFit) -> Iterator[Note]:
    """Check that a cumulative Jeffreys fit is close to the mean bias-reduced fit.

    Users choose the Jeffreys penalty to get profile intervals, and expect the same estimates. With
    many levels in few rows it shrinks the slopes instead.
    """
    result, structure, solved = fit.result, fit.result.structure, fit.result.solved
    is_jeffreys = fit.method.name == "jeffreys" and fit.method.power == 0.5
    if not (is_jeffreys and structure.penalty is None and structure.family.is_ordered and solved):
        return
    if result.stop is not Stop.CONVERGED or result.covariance_factor is None:
        return
    with np.errstate(all="ignore"):
        mean = solved.problem.likelihood.adjusted(0.5, "mean")(solved.point.theta)
        if mean is None:
            return
        errors = np.linalg.norm(result.covariance_factor, axis=0)
        gaps = solved.problem.basis.to_params.dot(mean.step) / errors
    gap, n_levels = np.fmax.reduce(np.abs(gaps[structure.is_slope])), structure.family.n_categories
    # The gap is smallest in the samples whose slopes are underestimated, where the warning matters
    # most, so the number of levels is enough to warn on its own.
    if gap > _LARGEST_BIAS or n_levels - 2 > _MOST_LEVELS * math.sqrt(solved.problem.total):
        yield JEFFREYS_SHRINKS(n_levels=n_levels, gap=gap)
