"""Find properties of the data that make a correctly computed fit misleading."""

from collections.abc import Iterator

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.rows import Block, Rows
from skbr._data.classes import lookalikes
from skbr._diagnostics.overfitting import USE_A_RIDGE
from skbr._fit.solving import FinishedFit
from skbr._notes import Note, NoteKind

MANY_CLASSES = NoteKind(
    "many_classes",
    "y has {n_classes} classes in {n_rows} rows.",
    "Check that it is not an ID or a measurement.",
)
EMPTY_MIDDLE_LEVEL = NoteKind(
    "empty_middle_level",
    "No row has the level {levels:list}, which lies between others. It gets probability 0, and the "
    "thresholds on either side of it are equal.",
    "AdjacentCategoriesClassifier gives such a level a small probability.",
    is_for_readers=True,
)
MORE_FEATURES_THAN_ROWS = NoteKind(
    "more_features_than_rows",
    "{n_rows} rows cannot identify the effects of {n_features} features, so {aliased:params} were "
    "fixed at 0. The other estimates depend on the order of the columns.",
    f"Use fewer features or more rows. {USE_A_RIDGE}",
    is_for_readers=True,
    brief="{n_rows} rows cannot identify the effects of {n_features} features, so some were fixed "
    f"at 0, which summary() names. {USE_A_RIDGE}",
)
SMALL_WEIGHTS = NoteKind(
    "small_weights",
    "The weights sum to {total:.3g}, so the data count as that many observations and the bias "
    "adjustment swamps them.",
    "Weights are frequencies: rescale sample_weight and class_weight so that they sum to the real "
    "sample size, as class_weight='balanced' does.",
    is_for_readers=True,
)
NO_INTERCEPT = NoteKind(
    "no_intercept",
    "With no intercept, the reference level of a factor is held at even odds, so the other levels' "
    "effects are not measured against it.",
    "Use fit_intercept=True, or an indicator for every level.",
    is_for_readers=True,
)


def check_classes(classes: Array, n_rows: int) -> Iterator[Note]:
    """Find labels that were probably not meant as separate classes."""
    yield from lookalikes(classes)
    if len(classes) > max(20, n_rows / 2):
        yield MANY_CLASSES(n_classes=len(classes), n_rows=n_rows)


def check_data(fit: FinishedFit) -> Iterator[Note]:
    """Check the classes, the number of features, the scale of the weights and the intercept."""
    spec, structure, n_rows = fit.spec, fit.result.structure, fit.dataset.n_rows
    yield from check_classes(spec["classes"], n_rows)
    if (empty := np.delete(spec["classes"], spec["members"])).size:
        yield EMPTY_MIDDLE_LEVEL(levels=empty)
    if structure.n_columns > n_rows and fit.aliasing.is_aliased.any():
        aliased, n_features = np.flatnonzero(fit.aliasing.is_aliased), len(structure.parallel)
        yield MORE_FEATURES_THAN_ROWS(n_rows=n_rows, n_features=n_features, aliased=aliased)
    total = fit.total_weight
    if fit.method.power and (total < 1.5 or total < min(n_rows / 4, 10 * structure.n_params)):
        yield SMALL_WEIGHTS(total=total)
    if not (
        structure.has_intercept or fit.dataset.has_offset or fit.matching
    ) and _has_reference_level(fit.rows):
        yield NO_INTERCEPT()


def _has_reference_level(rows: Rows[Block]) -> bool:
    """Tell whether the features are all indicators, and some rows have none of them set."""

    def count(block: Block) -> tuple[int, int]:
        X = block.features
        n_other_values = (X != 0).sum() - (X == 1).sum()
        return int(n_other_values), int(np.count_nonzero(np.ravel((X != 0).sum(axis=1)) == 0))

    n_other_values, n_zero_rows = rows.reduce(count)
    return not n_other_values and n_zero_rows > 0
