"""Count the rows and the events that each slope compares."""

from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from skbr._data.columns import read_column
from skbr._data.tables import names_as_text
from skbr._data.validation import check_weights
from skbr._pipeline.meanings import Meaning
from skbr._pipeline.probe import Probe

# Rows and events, in the later level and in the earlier one.
Counts = list[tuple[float, float]]


def count_rows(
    probe: Probe, meanings: dict[int, Meaning], y: Any, sample_weight: Any
) -> dict[int, Counts]:
    """Return two counts for a factor's level or a column of 0 and 1, and else one."""
    view, codes = probe.view, probe.view.codes_of(y)
    event = view.spec["logit_pairs"][0, 0 if view.structure.sign > 0 else 1]
    weights = check_weights(sample_weight, len(codes))
    both = np.array([weights, weights * (codes == event)])
    levels_of = cache(lambda position: probe.levels_of(position, np.arange(len(codes))))
    table = probe.table.tocsc() if sparse.issparse(probe.table) else probe.table
    positions = {name: at for at, name in reversed(list(enumerate(names_as_text(table))))}
    counts = {}
    for param, meaning in meanings.items():
        if len(meaning.changes) != 1:
            continue
        masks = [
            np.all(
                [
                    np.ones(len(codes), bool),
                    *(levels_of(at) == level for at, level in cell.items()),
                ],
                axis=0,
            )
            for cell in meaning.cells or [{}]
        ]
        if meaning.changes[0].per is not None:
            values, rows = read_column(table, positions[meaning.changes[0].column])
            masks = masks[:1]
            if len(rows) == len(codes) and values.isin([0, 1]).all():
                masks = [masks[0] & (values == value).to_numpy() for value in (1, 0)]
        counts[param] = [tuple(both[:, mask].sum(axis=1)) for mask in masks]
    return counts
