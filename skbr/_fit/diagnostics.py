"""What a fit must tell its user: refusals before it, and warnings after it."""

import math

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skbr._core.arrays import Array
from skbr._core.design.structure import Structure
from skbr._core.procedures.estimation import Estimate, Method
from skbr._core.procedures.problem import Problem
from skbr._core.procedures.separation import Separation
from skbr._core.solver.steps import Stop
from skbr._text import Note, listing
from skbr.exceptions import SeparationWarning

MOST_CLASSES = 200
MOST_PARAMS = 5000


def check_n_classes(n_classes: int) -> None:
    if n_classes > MOST_CLASSES:
        raise ValueError(
            f"y has {n_classes:,} classes, and the limit is {MOST_CLASSES}. Check that y is not "
            "an ID or a measurement, or merge some classes."
        )


def check_n_params(structure: Structure) -> None:
    if (n_params := structure.widths.sum()) > MOST_PARAMS:
        raise ValueError(
            f"{len(structure.parallel):,} features and {structure.n_classes} classes make "
            f"{n_params:,} parameters, and the limit is {MOST_PARAMS:,}. Check that no ID column "
            "was one-hot encoded or passed as y. For so many features, use a shrinkage method "
            "such as scikit-learn's LogisticRegression."
        )


def data_notes(problem: Problem, method: Method, n_rows: int, names: Array) -> list[Note]:
    """Warn of data that would make a correct fit misleading."""
    basis, total = problem.basis, problem.data.total
    n_classes, n_columns = basis.structure.n_classes, basis.structure.n_columns
    notes = []
    if n_columns > n_rows:
        notes.append(
            Note(
                f"{n_rows} rows cannot identify the effects of {len(basis.structure.parallel)} "
                f"features, so {listing(names[basis.aliased], 5)} were fixed at 0. The other "
                "estimates depend on the order of the columns. Use fewer features or more rows."
            )
        )
    if method.power and total < 1.5:
        notes.append(
            Note(
                f"The weights sum to {total:.3g}, so the data count as that many observations and "
                "the bias adjustment swamps them. Weights are frequencies: rescale them to sum to "
                "the real sample size."
            )
        )
    if n_classes > max(20, n_rows / 2):
        notes.append(
            Note(
                f"y has {n_classes} classes in {n_rows} rows. Check that it is not an ID or a "
                "measurement."
            )
        )
    return notes


def fit_notes(result: Estimate, method: Method, names: Array) -> list[Note]:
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
        notes.append(Note(text, ConvergenceWarning))
    elif result.stop is not Stop.CONVERGED:
        notes.append(Note(_non_convergence(result, method), ConvergenceWarning))
    elif 2 * result.median_loss > len(names) + 4 * math.sqrt(2 * len(names)):
        notes.append(
            Note(
                "The median estimates solve their equations, but together they fit the data far "
                f"worse than the mean estimates (by {result.median_loss:.1f} in log-likelihood). "
                "Nearly collinear or uncentred features cause this: centre them, drop some, or "
                "predict with bias_reduction='mean'."
            )
        )
    if result.has_rival:
        notes.append(
            Note(
                "The penalised likelihood has several maxima, and the highest is not the one that "
                "fits the data best. Rows with extreme features cause this: they pull their slopes "
                "towards 0 and make the errors too small. Check such values, or take logarithms."
            )
        )
    return notes


def _separation_note(separation: Separation, names: Array) -> Note:
    directions = separation.directions
    kinds = {
        "+inf": directions == np.inf,
        "-inf": directions == -np.inf,
        "undetermined" if separation.is_signed else "not finite": np.isnan(directions),
    }
    found = [f"{kind} for {listing(names[mask], 20)}" for kind, mask in kinds.items() if mask.any()]
    return Note(
        f"The data are separated, so the maximum likelihood estimate is {'; '.join(found)}. "
        + "skbr.inference.detect_separation finds the signs. " * (not separation.is_signed)
        + "The model predicts from large stand-in values. Use bias_reduction='mean' or 'median' "
        "for finite estimates.",
        SeparationWarning,
    )


def _non_convergence(result: Estimate, method: Method) -> str:
    if method.median:
        reason = "no root of the median equations was found from the mean estimate"
        cure = "Drop nearly collinear features, centre the rest, or use bias_reduction='mean'."
    else:
        reason = "no step could improve the fit"
        cure = "Look for extreme values among the features, weights and offsets."
    if result.stop is Stop.MAX_ITER:
        reason = f"it reached max_iter={method.max_iter}"
        cure = f"Raise max_iter. If that does not help: {cure}"
    elif result.size < 1e-4:
        reason, cure = "rounding error stopped its progress", "Raise tol."
    return (
        f"The fit did not converge: {reason}. Its next step would be {result.size:.2g} standard "
        f"errors, against tol={method.tol:g}. {cure}"
    )
