"""Multiply variables into features, leaving out what the intercept and earlier terms span."""

from collections.abc import Iterator
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skbr._core.arrays import Array
from skbr.preprocessing._state import FormulaState, FormulaTerm, Product, Variable


class Entries(NamedTuple):
    """Some features, as the same few entries for each row: a factor of any size needs one."""

    positions: Array
    values: Array
    width: int


def plan_terms(terms: list[list[int]], variables: list[Variable]) -> list[FormulaTerm]:
    """Code each term with no feature that the intercept or an earlier term makes redundant.

    A factor's indicators span the constant and its contrasts. So a product of factors spans a
    piece for each subset of them: the product of that subset's contrasts. A term takes the pieces
    that are still free. Two pieces that differ by one factor join into its full indicators, which
    makes ``a + a:b`` the effect of b within each level of a.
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
                    _join(pieces, piece)
        blocks = [[(index, piece[index]) for index in term if index in piece] for piece in pieces]
        planned.append(FormulaTerm(variables=term, blocks=blocks))
    return planned


def _join(pieces: list[dict[int, bool]], piece: dict[int, bool]) -> None:
    for other in pieces:
        extra = piece.keys() - other.keys()
        if len(extra) == 1 and other.items() <= piece.items() and piece[min(extra)]:
            pieces.remove(other)
            return _join(pieces, piece | {min(extra): False})
    pieces.append(piece)


class Cell(NamedTuple):
    """A variable's share in one feature."""

    label: str
    # The position of the level, if the share is that level's indicator.
    level: int | None


def list_features(state: FormulaState) -> Iterator[tuple[FormulaTerm, dict[int, Cell]]]:
    """Yield each feature's term, and the share of each variable in it."""
    for term in state["terms"]:
        for block in term["blocks"]:
            indices = [index for index, _ in block]
            cells = [_cells(state["variables"][index], reduced) for index, reduced in block]
            # The first variable runs fastest, as in R.
            for choice in product(*cells[::-1]):
                yield term, dict(zip(indices, choice[::-1], strict=True))


def _cells(variable: Variable, is_reduced: bool) -> list[Cell]:
    if is_reduced and variable["contrasts"] is not None:
        return [Cell(label, None) for label in variable["contrast_labels"]]
    return [
        Cell(label, None if variable["levels"] is None else position)
        for position, label in enumerate(variable["labels"])
        if not (is_reduced and position == variable["reference"])
    ]


def build_matrix(state: FormulaState, values: list[Array], is_sparse: bool) -> Any:
    n_rows = len(values[0])
    blocks = [block for term in state["terms"] for block in term["blocks"]]
    parts = [_multiply(block, state["variables"], values) for block in blocks]
    parts = [part for part in parts if part.width]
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
    result, *others = [_encode(variables[at], values[at], is_reduced) for at, is_reduced in block]
    for other in others:
        shape = len(other.values), other.values.shape[1] * result.values.shape[1]
        positions = other.positions[:, :, None] * result.width + result.positions[:, None]
        with np.errstate(over="ignore", invalid="ignore"):
            # Adding 0 turns a negative zero into one that prints plainly.
            products = other.values[:, :, None] * result.values[:, None] + 0.0
        if not np.isfinite(products).all():
            name = ":".join(variables[index]["name"] for index, _ in block)
            raise ValueError(f"The product {name!r} is too large for a float. Rescale its columns.")
        width = result.width * other.width
        result = Entries(positions.reshape(shape), products.reshape(shape), width)
    return result


def _encode(variable: Variable, values: Array, is_reduced: bool) -> Entries:
    dropped = variable["reference"] if is_reduced else None
    if variable["levels"] is None:
        values = values if dropped is None else np.delete(values, dropped, axis=1)
    elif is_reduced and variable["contrasts"] is not None:
        values = variable["contrasts"][values]
    else:
        codes, width = values[:, None], len(variable["levels"])
        if dropped is None:
            return Entries(codes, np.ones(codes.shape), width)
        # A row at the reference level puts a zero in the first feature.
        is_kept = codes != dropped
        return Entries((codes - (codes > dropped)) * is_kept, is_kept.astype(float), width - 1)
    width = values.shape[1]
    return Entries(np.broadcast_to(np.arange(width), values.shape), values, width)
