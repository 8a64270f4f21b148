"""What a fit warns of, and its summary repeats."""

import math
from operator import itemgetter

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skbr._core.arrays import Array
from skbr._core.design.conditioning import find_extremes
from skbr._core.design.rows import Block, Rows
from skbr._core.procedures.estimation import Estimate, Method
from skbr._core.procedures.separation import Separation
from skbr._core.solver.steps import Stop
from skbr._data.classes import lookalikes
from skbr._data.dataset import Dataset
from skbr._fit.group_notes import dependent_rows
from skbr._fit.order_notes import contradicted_order
from skbr._fit.prediction_notes import USE_A_RIDGE, chosen_ridge, crowding
from skbr._fit.solving import training_rows
from skbr._fit.specification import Specification, name_features, total_weight
from skbr._text import Note, listing
from skbr.exceptions import SeparationWarning

NOT_CONVERGED = "The fit did not converge"
EXTREME_VALUES = "X has extreme values"
NO_INTERCEPT = (
    "With no intercept, the reference level of a factor is held at even odds, so the other levels' "
    "effects are not measured against it. Use fit_intercept=True, or an indicator for every level."
)
_LARGEST_BIAS = 0.8  # In standard errors.
_MOST_LEVELS = 1.3  # Times the square root of the observations.
_NARROW_GAP = 0.1
# Where curves meet, the bounded fit to separated data still converges, with them barely apart.
_SEPARATED_GAP = 1e-3


def review(
    spec: Specification,
    dataset: Dataset,
    method: Method,
    result: Estimate,
    names: Array,
    is_chosen: bool,
) -> list[Note]:
    """Return every warning of a fit. `is_chosen` tells whether it chose its own ridge."""
    structure, total = result.structure, total_weight(spec, dataset)
    rows = training_rows(spec, dataset, result)
    notes = lookalikes(spec["classes"])
    notes += _data_notes(spec, result, method, dataset.n_rows, total, names)
    notes += _solution_notes(rows, result, method, names, dataset.feature_names)
    notes += _far_from_unbiased(result, method)
    if not (structure.has_intercept or dataset.has_offset) and _lacks_a_level(rows):
        notes.append(Note(NO_INTERCEPT))
    if structure.n_columns <= dataset.n_rows:
        notes += crowding(spec, result, dataset.n_rows, total)
    if is_chosen:
        notes += chosen_ridge(result, rows, dataset.feature_names)
        notes += dependent_rows(spec, dataset)
    return notes + contradicted_order(spec, result, rows, dataset.n_rows)


def _far_from_unbiased(result: Estimate, method: Method) -> list[Note]:
    """Warn if Jeffreys' own penalty, which users take for its profiles, biases the slopes."""
    structure, solved = result.structure, result.solved
    is_jeffreys = method.name == "jeffreys" and method.power == 0.5 and structure.penalty is None
    if not (
        is_jeffreys
        and structure.family.is_ordered
        and solved
        and result.covariance_factor is not None
    ):
        return []
    with np.errstate(all="ignore"):
        mean = solved.problem.likelihood.adjusted(0.5, "mean")(solved.point.theta)
        if mean is None or result.stop is not Stop.CONVERGED:
            return []
        gaps = solved.problem.basis.to_params.dot(mean.step) / np.linalg.norm(
            result.covariance_factor, axis=0
        )
    gap, n_levels = np.fmax.reduce(np.abs(gaps[structure.is_slope])), structure.family.n_categories
    # The gap alone would stay quiet in just the samples whose estimates are too small.
    if not (gap > _LARGEST_BIAS or n_levels - 2 > _MOST_LEVELS * math.sqrt(solved.problem.total)):
        return []
    return [
        Note(
            f"With {n_levels} levels in so few rows, the Jeffreys penalty shrinks the slopes, here "
            f"by up to {gap:.1f} standard errors from the mean fit, and its limits cover too "
            "seldom. Use bias_reduction='mean' and its Wald limits, or merge levels."
        )
    ]


def _lacks_a_level(rows: Rows[Block]) -> bool:
    """Tell whether the features are all indicators, and some rows have none of them."""

    def count(block: Block) -> tuple[int, int]:
        X = block.features
        n_others = (X != 0).sum() - (X == 1).sum()
        return int(n_others), int(np.count_nonzero(np.ravel((X != 0).sum(axis=1)) == 0))

    n_others, n_empty = rows.reduce(count)
    return not n_others and n_empty > 0


def _data_notes(
    spec: Specification, result: Estimate, method: Method, n_rows: int, total: float, names: Array
) -> list[Note]:
    """Warn of data that would make a correct fit misleading."""
    structure, n_classes = result.structure, result.structure.n_logits + 1
    notes = []
    if (empty := np.delete(spec["classes"], spec["members"])).size:
        notes.append(
            Note(
                f"No row has the level {listing(empty)}, which lies between others. It gets "
                "probability 0, and the thresholds on either side of it are equal. "
                "AdjacentCategoriesClassifier gives such a level a small probability."
            )
        )
    if structure.n_columns > n_rows and result.is_aliased.any():
        notes.append(
            Note(
                f"{n_rows} rows cannot identify the effects of {len(structure.parallel)} "
                f"features, so {listing(names[result.is_aliased], 5)} were fixed at 0. The other "
                "estimates depend on the order of the columns. Use fewer features or more rows. "
                f"{USE_A_RIDGE}"
            )
        )
    if method.power and (total < 1.5 or total < min(n_rows / 4, 10 * structure.n_params)):
        notes.append(
            Note(
                f"The weights sum to {total:.3g}, so the data count as that many observations and "
                "the bias adjustment swamps them. Weights are frequencies: rescale sample_weight "
                "and class_weight so that they sum to the real sample size, as "
                "class_weight='balanced' does."
            )
        )
    return notes + too_many_classes(n_classes, n_rows)


def too_many_classes(n_classes: int, n_rows: int) -> list[Note]:
    text = (
        f"y has {n_classes} classes in {n_rows} rows. Check that it is not an ID or a measurement."
    )
    return [Note(text)] if n_classes > max(20, n_rows / 2) else []


def _solution_notes(
    rows: Rows[Block], result: Estimate, method: Method, names: Array, features: Array | None
) -> list[Note]:
    """Warn of a fit that is not the solution it was meant to be."""
    notes = []
    if result.separation:
        notes.append(_separation_note(result.separation, names))
    if result.undecided:
        text = (
            f"The maximum likelihood fit did not converge, and {result.undecided}, so it is not "
            "known whether the data are separated. Do not report these estimates; use "
            "bias_reduction='mean' or 'median'."
        )
        notes.append(Note(text + _extreme_values(rows, result, features), ConvergenceWarning))
    elif result.stop is not Stop.CONVERGED and not (result.separation and result.step_size < 1e-3):
        meeting = _meeting_curves(rows, result, features, _NARROW_GAP)
        text = meeting or non_convergence(result.stop, result.step_size, method) + _extreme_values(
            rows, result, features
        )
        notes.append(Note(text, ConvergenceWarning))
    elif result.separation and (meeting := _meeting_curves(rows, result, features, _SEPARATED_GAP)):
        notes.append(Note(meeting, ConvergenceWarning))
    elif 2 * result.median_loss > len(names) + 4 * math.sqrt(2 * len(names)):
        notes.append(
            Note(
                "The median estimates solve their equations, but together they fit the data far "
                f"worse than the mean estimates (by {result.median_loss:.1f} in log-likelihood). "
                "Nearly collinear or uncentred features cause this: centre them, drop some, or "
                "predict with bias_reduction='mean'."
            )
        )
    if result.has_lower_better_fit:
        notes.append(
            Note(
                "The penalised likelihood has several maxima, and the highest is not the one that "
                "fits the data best. Rows with extreme features cause this: they pull their slopes "
                "towards 0 and make the errors too small. Check such values, or take logarithms."
            )
        )
    return notes


def _extreme_values(rows: Rows[Block], result: Estimate, features: Array | None) -> str:
    """Return a further sentence that names them, if there are any."""
    if result.solved is None:
        return ""
    values = find_extremes(rows, result.structure)
    names = name_features(features, len(values))
    found = [f"{values[at]:.10g} in {names[at]!r}" for at in np.flatnonzero(~np.isnan(values))]
    if not found:
        return ""
    return (
        f" {EXTREME_VALUES}, such as {', '.join(found[:5])}. If they are codes for missing values, "
        "drop or impute them."
    )


def _separation_note(separation: Separation, names: Array) -> Note:
    directions = separation.directions
    kinds = {
        "+inf": directions == np.inf,
        "-inf": directions == -np.inf,
        "undetermined" if separation.is_signed else "not finite": np.isnan(directions),
    }
    found = [f"{kind} for {listing(names[mask], 20)}" for kind, mask in kinds.items() if mask.any()]
    signs = "" if separation.is_signed else "skbr.inference.detect_separation finds the signs. "
    return Note(
        f"The data are separated, so the maximum likelihood estimate is {'; '.join(found)}. "
        f"{signs}The model predicts from large finite substitutes. Use bias_reduction='mean' or "
        "'median' for finite estimates.",
        SeparationWarning,
    )


def _meeting_curves(
    rows: Rows[Block], result: Estimate, features: Array | None, widest: float
) -> str | None:
    """Blame the features that bring predictors together, if those must stay in order."""
    structure = result.structure
    if not structure.family.is_ordered or structure.parallel.all():
        return None
    intercepts, slopes = (np.diff(part, axis=0) for part in structure.coefficients(result.params))
    # A gap that can grow without limit holds nothing back, wherever the finite substitutes put it.
    span = result.separation.span if result.separation else np.zeros((len(result.params), 0))
    away = np.column_stack(structure.coefficients(span @ np.cos(np.arange(span.shape[1]))))
    moves, bounds = np.diff(away, axis=0).T, (np.abs(away[1:]) + np.abs(away[:-1])).T

    def narrowest(block: Block) -> tuple[float, Array]:
        X = block.features.astype(np.float64)
        gaps = X @ slopes.T + intercepts
        if block.offset is not None:
            gaps += np.diff(block.offset, axis=0).T
        sizes = abs(X) @ bounds[1:] + bounds[0]
        gaps[np.abs(X @ moves[1:] + moves[0]) > 1e-10 * sizes] = np.inf
        row, cut = np.unravel_index(gaps.argmin(), gaps.shape)
        mean_less_row = (1 / len(gaps) - (np.arange(len(gaps)) == row)) @ X
        return gaps[row, cut], mean_less_row * slopes[cut]

    gap, shares = rows.reduce(narrowest, lambda *both: min(both, key=itemgetter(0)))
    if gap > widest:
        return None
    names = name_features(features, len(shares))
    blamed = np.argsort(-shares)[: np.count_nonzero(shares >= shares.max() / 2)]
    return (
        f"{NOT_CONVERGED}: its curves for neighbouring levels meet within the data, "
        f"because the slopes of {listing(names[blamed])} are not parallel. Add them to `parallel`, "
        "or use AdjacentCategoriesClassifier, whose slopes can differ freely."
    )


def non_convergence(stop: Stop, size: float, method: Method) -> str:
    if method.name == "median":
        reason = "no root of the median equations was found from the mean estimate"
        cure = "Drop nearly collinear features, centre the rest, or use bias_reduction='mean'."
    else:
        reason = "no step could improve the fit"
        cure = "Look for extreme values among the features, weights and offsets."
    if stop is Stop.MAX_ITER:
        reason = f"it reached max_iter={method.max_iter}"
        cure = f"Raise max_iter. If that does not help: {cure}"
    elif size <= method.tol:
        return f"{NOT_CONVERGED}: the likelihood is too flat to locate the estimates. {cure}"
    elif size < 1e-4:
        reason, cure = "rounding error stopped its progress", "Raise tol."
    return (
        f"{NOT_CONVERGED}: {reason}. Its next step would be {size:.2g} standard "
        f"errors, against tol={method.tol:g}. {cure}"
    )
