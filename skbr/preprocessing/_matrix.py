"""Build the design matrix of a formula, without features that earlier terms make redundant."""

import math
from collections.abc import Iterator
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skbr._core.arrays import Array
from skbr._notes import warn
from skbr.preprocessing._state import FormulaState, FormulaTerm, Product, Variable

_LARGE_MATRIX_BYTES = 2e9


class Entries(NamedTuple):
    """A block of `width` features, stored as the same number of entries for every row.

    `positions` and `values` have shape (n_rows, n_entries). The indicators of a factor need only
    one entry for each row, however many levels it has.
    """

    positions: Array
    values: Array
    width: int


def plan_terms(terms: list[list[int]], variables: list[Variable]) -> list[FormulaTerm]:
    """Choose each term's coding so that the intercept and earlier terms make none of it redundant.

    A factor's indicators span the constant and its contrasts. So the span of a product of factors
    splits into one *piece* for each subset of them: the product of that subset's contrasts. A term
    takes the pieces that no earlier term has taken. Two pieces that differ by one factor are merged
    by using that factor's full indicators, which makes ``a + a:b`` the effect of b within each
    level of a.

    A piece maps the index of each of its variables to whether its reference level is dropped.
    """
    taken: set[frozenset[int]] = {frozenset()}
    planned = []
    for term in terms:
        factors = [index for index in term if variables[index]["reference"] is not None]
        numbers = dict.fromkeys(set(term).difference(factors), False)
        pieces: list[dict[int, bool]] = []
        for size in range(len(factors) + 1):
            for subset in combinations(factors, size):
                piece = numbers | dict.fromkeys(subset, True)
                if frozenset(piece) not in taken:
                    taken.add(frozenset(piece))
                    _add_piece(pieces, piece)
        blocks = [[(index, piece[index]) for index in term if index in piece] for piece in pieces]
        planned.append(FormulaTerm(variables=term, blocks=blocks))
    return planned


def _add_piece(pieces: list[dict[int, bool]], piece: dict[int, bool]) -> None:
    """Add a piece to `pieces`, merging it with any that lacks just one of its factors."""
    for other in pieces:
        extra = piece.keys() - other.keys()
        if len(extra) == 1 and other.items() <= piece.items() and piece[min(extra)]:
            pieces.remove(other)
            return _add_piece(pieces, piece | {min(extra): False})
    pieces.append(piece)


class Cell(NamedTuple):
    """The level, contrast or basis function that one variable contributes to one feature."""

    label: str
    # The index of the level, if the cell is that level's indicator.
    level: int | None


def list_features(state: FormulaState) -> Iterator[tuple[FormulaTerm, dict[int, Cell]]]:
    """Yield each feature's term and the cell of each of its variables, in the matrix's order."""
    for term in state["terms"]:
        for block in term["blocks"]:
            indices = [index for index, _ in block]
            cells = [_list_cells(state["variables"][index], reduced) for index, reduced in block]
            # The first variable varies fastest, as in R.
            for choice in product(*cells[::-1]):
                yield term, dict(zip(indices, choice[::-1], strict=True))


def _list_cells(variable: Variable, is_reduced: bool) -> list[Cell]:
    """Return a cell for each column of a variable. `is_reduced` drops its reference level."""
    if is_reduced and variable["contrasts"] is not None:
        return [Cell(label, None) for label in variable["contrast_labels"]]
    return [
        Cell(label, None if variable["levels"] is None else position)
        for position, label in enumerate(variable["labels"])
        if not (is_reduced and position == variable["reference"])
    ]


def build_matrix(state: FormulaState, values: list[Array], is_sparse: bool) -> Any:
    """Return the dense or CSR design matrix, given each variable's values from `evaluate`."""
    variables, n_rows = state["variables"], len(values[0])
    blocks = [block for term in state["terms"] for block in term["blocks"]]
    try:
        parts = [_multiply(block, variables, values) for block in blocks]
        matrix = _assemble([part for part in parts if part.width], n_rows, is_sparse)
    except MemoryError as error:
        size, advice = _describe_size(blocks, variables, n_rows, is_sparse)
        raise MemoryError(f"There is not enough memory for {size}. {advice}") from error
    # Most systems grant memory that they do not have, and end the process when it is used.
    n_stored = n_rows * sum(part.values.shape[1] for part in parts)
    if not is_sparse and matrix.nbytes > _LARGE_MATRIX_BYTES and 10 * n_stored < matrix.size:
        size, advice = _describe_size(blocks, variables, n_rows, is_sparse)
        warn(f"{matrix.nbytes / 1e9:.1f} GB, nearly all zeros, are needed for {size}. {advice}")
    return matrix


def _describe_size(
    blocks: list[Product], variables: list[Variable], n_rows: int, is_sparse: bool
) -> tuple[str, str]:
    """Describe a matrix that is too large by its widest term, and say how to make it smaller."""
    widths = [
        math.prod(len(_list_cells(variables[at], is_reduced)) for at, is_reduced in block)
        for block in blocks
    ]
    widest = [variables[at] for at, _ in blocks[np.argmax(widths)]]
    name = ":".join(variable["name"] for variable in widest)
    size = (
        f"{n_rows:,} rows of {sum(widths):,} features, of which {max(widths):,} are from {name!r}"
    )
    factors = [variable for variable in widest if variable["levels"] is not None]
    if any(factor["contrasts"] is not None for factor in factors):
        return size, "Leave out its contrasts, and set sparse_output=True."
    if factors and not is_sparse:
        return size, "Set sparse_output=True, or merge rare levels."
    return size, "Use fewer terms or fewer rows."


def _assemble(parts: list[Entries], n_rows: int, is_sparse: bool) -> Any:
    """Put blocks of features side by side in one matrix."""
    *starts, width = np.cumsum([0, *(part.width for part in parts)])
    if not is_sparse:
        matrix = np.zeros((n_rows, width))
        for start, part in zip(starts, parts, strict=True):
            np.put_along_axis(matrix, start + part.positions, part.values, axis=1)
        return matrix
    positions = np.hstack([at + part.positions for at, part in zip(starts, parts, strict=True)])
    entries = np.hstack([part.values for part in parts])
    is_stored = entries != 0
    ends = np.r_[0, is_stored.sum(axis=1).cumsum()]
    return sparse.csr_matrix((entries[is_stored], positions[is_stored], ends), (n_rows, width))


def _multiply(block: Product, variables: list[Variable], values: list[Array]) -> Entries:
    """Return the features of an interaction: all row-wise products of its variables' columns."""
    result, *others = [_encode(variables[at], values[at], is_reduced) for at, is_reduced in block]
    for other in others:
        shape = len(other.values), other.values.shape[1] * result.values.shape[1]
        positions = other.positions[:, :, None] * result.width + result.positions[:, None]
        with np.errstate(over="ignore", invalid="ignore"):
            # Adding 0.0 turns -0.0 into 0.0, which would otherwise be printed with its sign.
            products = other.values[:, :, None] * result.values[:, None] + 0.0
        if not np.isfinite(products).all():
            name = ":".join(variables[index]["name"] for index, _ in block)
            raise ValueError(f"The product {name!r} is too large for a float. Rescale its columns.")
        width = result.width * other.width
        result = Entries(positions.reshape(shape), products.reshape(shape), width)
    return result


def _encode(variable: Variable, values: Array, is_reduced: bool) -> Entries:
    """Return one variable's columns: its numbers, its contrasts or the indicators of its levels."""
    dropped = variable["reference"] if is_reduced else None
    if variable["levels"] is None:
        values = values if dropped is None else np.delete(values, dropped, axis=1)
    elif is_reduced and variable["contrasts"] is not None:
        values = variable["contrasts"][values]
    else:
        codes, width = values[:, None], len(variable["levels"])
        if dropped is None:
            return Entries(codes, np.ones(codes.shape), width)
        # Every row needs an entry, so a row at the reference level stores a zero in the first
        # column.
        is_kept = codes != dropped
        return Entries((codes - (codes > dropped)) * is_kept, is_kept.astype(float), width - 1)
    width = values.shape[1]
    return Entries(np.broadcast_to(np.arange(width), values.shape), values, width)
