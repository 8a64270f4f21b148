"""Take an additive model from a user's table to its record and its warnings."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.observations import count_groups
from skbr._core.procedures.additive.dependence import seems_grouped
from skbr._core.procedures.additive.effects import Effects, describe_effects
from skbr._core.procedures.additive.fitting import AdditiveProblem, estimate_additive
from skbr._core.procedures.additive.grids import MOST_LEVELS, Grid
from skbr._core.procedures.additive.selection import Allowed
from skbr._core.procedures.estimation import Method
from skbr._core.solver.steps import Stop
from skbr._data.containers import is_dask
from skbr._data.dataset import Dataset, feature_names_of
from skbr._data.raw_table import (
    USE_A_LINEAR_MODEL,
    ColumnEncoding,
    as_raw_table,
    encode_table,
    has_levels,
    learn_columns,
    suspicious_text,
)
from skbr._data.reading import read_dataset
from skbr._data.settings import weigh_classes
from skbr._diagnostics.convergence import note_non_convergence
from skbr._diagnostics.data import check_classes
from skbr._diagnostics.dependent_rows import NEAR_COPIES, ONE_GROUP
from skbr._fit.additive import AdditiveRecord
from skbr._fit.decisions import find_stretch
from skbr._fit.record import FORMAT
from skbr._fit.solving import check_n_classes
from skbr._fit.specification import name_features
from skbr._notes import Note, NoteKind, save_notes

# Each column is at least one parameter of a dense matrix, which is inverted a few dozen times.
_MOST_COLUMNS = 1000
_TOO_MANY_LEVELS = NoteKind(
    "too_many_levels",
    "The model has room for {most} levels in all, so the rarest levels of {columns:list} got the "
    "average effect.",
    "If they matter, merge levels or encode the column with TargetEncoder. If it names subjects, "
    "pass it as groups= instead.",
)


class RawTable:
    """A user's X, of which only the shape and the names have been read so far."""

    def __init__(self, X: Any) -> None:
        self._X = head = as_raw_table(X)
        if is_dask(X):
            from skbr._data import dask

            head = dask.head(X)
        if head.shape[1] > _MOST_COLUMNS:
            raise ValueError(
                f"X has {head.shape[1]:,} columns, and the additive model takes at most "
                f"{_MOST_COLUMNS:,}. If they are one-hot encoded, pass the raw columns instead. "
                f"Otherwise select some first, or scale them and {USE_A_LINEAR_MODEL}."
            )
        self.feature_names = feature_names_of(head)
        self.names = name_features(self.feature_names, head.shape[1])

    def read(
        self, is_factor: Array | None, y: Any, sample_weight: Any, groups: Any
    ) -> tuple[list[ColumnEncoding], Dataset]:
        """Learn how to encode each column as numbers, and read the data in that encoding."""
        columns = learn_columns(self._X, self.names, is_factor)
        read_features = partial(encode_table, columns)
        return columns, read_dataset(self._X, y, sample_weight, None, groups, read_features)


def solve_additive(
    columns: list[ColumnEncoding],
    dataset: Dataset,
    levels: Array,
    class_weight: Any,
    allowed: Allowed,
    method: Method,
    notes: list[Note],
) -> tuple[AdditiveRecord, list[Note]]:
    """Fit the model. Return its record, and `notes` with the fit's own warnings added."""
    check_n_classes(len(levels))
    weights = weigh_classes(class_weight, levels, dataset.tally.totals(levels))
    data = dataset.encode(levels, weights, len(levels) - 1)
    is_factor = np.array([has_levels(column) for column in columns])
    is_ordered = np.array([column["is_ordered"] for column in columns])
    problem = AdditiveProblem.of(data, weights, is_factor, is_ordered)
    stage, stop, n_iter = estimate_additive(problem, allowed, method)
    tables, facts, spread = describe_effects(stage, problem.rows)

    n_groups = count_groups(data)
    notes = [*notes, *check_classes(levels, dataset.n_rows), *suspicious_text(columns)]
    if crowded := [columns[column]["name"] for column in problem.crowded_factors]:
        notes.append(_TOO_MANY_LEVELS(columns=crowded, most=MOST_LEVELS))
    if n_groups == 1:
        notes.append(ONE_GROUP())
    elif not n_groups and seems_grouped(problem.data, problem.space):
        notes.append(NEAR_COPIES())
    if stop is not Stop.CONVERGED:
        notes.append(note_non_convergence(stop, stage.point.step_size, method))

    effects = Effects(tables)
    stretch = find_stretch(
        problem.rows,
        np.arange(len(levels)),
        lambda block: np.exp(effects.log_probabilities(block.features)),
    )
    kept, grids = zip(*map(_without_rare_levels, columns, problem.grids), strict=True)
    n_levels = np.array([[len(column["levels"]) for column in each] for each in (columns, kept)])
    record = AdditiveRecord(
        format=FORMAT,
        classes=np.sort(levels),
        order=levels.argsort().argsort(),
        stretch=stretch,
        columns=list(kept),
        grids=list(grids),
        effects=tables,
        facts=facts,
        spread=spread,
        n_pooled_levels=n_levels[0] - n_levels[1],
        n_rows=dataset.n_rows,
        n_observations=float(problem.totals.sum()),
        n_groups=n_groups if n_groups > 1 else 0,
        is_converged=stop is Stop.CONVERGED,
        n_iter=n_iter,
        notes=save_notes(notes),
    )
    return record, notes


def _without_rare_levels(column: ColumnEncoding, grid: Grid) -> tuple[ColumnEncoding, Grid]:
    """Forget the levels that have no knot, so that a saved model does not list an ID column."""
    if not grid["is_factor"]:
        return column, grid
    levels = [column["levels"][code] for code in grid["knots"].astype(int)]
    return column | {"levels": levels}, grid | {"knots": np.arange(len(levels), dtype=float)}
