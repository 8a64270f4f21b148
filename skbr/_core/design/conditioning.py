"""Find a basis for some rows: centre and whiten the columns, and set aside the aliased ones."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design import aliasing
from skbr._core.design.basis import Basis
from skbr._core.design.layout import Layout, layout_for
from skbr._core.design.rows import Block, Rows
from skbr._core.design.structure import Structure
from skbr._core.linalg import inverse_root, invert_lower

# A Gram matrix squares the condition number, so it is trusted only far from aliasing.
_LARGEST_GRAM_CONDITION = 1e3
# Whitening many rows costs as much as using them, so a mild condition is put up with.
_LARGEST_UNWHITENED_CONDITION = 20
# A value is extreme if it is this many ordinary spreads from its feature's centre.
_EXTREME = 100


class Ordinary(NamedTuple):
    """The middle and the spread of each feature, which a few extreme values do not move."""

    centre: Array
    spread: Array

    def tame(self, structure: Structure, block: Block) -> Block:
        """Weight rows alike, but shrink any that has an extreme value to an ordinary size."""
        X = structure.columns(block.features)[:, structure.has_intercept :]
        sizes = (np.abs(X - self.centre) / self.spread).max(axis=1, initial=_EXTREME)
        return block._replace(totals=(_EXTREME / sizes) ** 2)


def find_ordinary(rows: Rows[Block], structure: Structure) -> Ordinary:
    def measure(block: Block) -> Ordinary:
        X = structure.columns(block.features[:: len(block.totals) // 256 + 1])
        X = np.sort(X[:, structure.has_intercept :], axis=0)
        # A value that occurs, so that differences from it are exact and ties stay ties.
        centre = X[(len(X) - 1) // 2] * structure.has_intercept
        distances = np.abs(X - centre)
        is_apart = distances > aliasing.ROUNDING * np.abs(X).max(axis=0)
        distances = np.sort(np.where(is_apart, distances, np.inf), axis=0)
        middle = np.maximum(is_apart.sum(axis=0) - 1, 0) // 2
        return Ordinary(centre, distances[middle, np.arange(X.shape[1])])

    return rows.first(measure)


def find_basis(rows: Rows[Block], structure: Structure) -> Basis:
    """Find a whitened basis, and the parameters that the ones before them make redundant."""
    return well_conditioned_basis(rows, structure) or _basis_by_qr(rows, structure)


def well_conditioned_basis(
    rows: Rows[Block], structure: Structure, is_large: bool = False
) -> Basis | None:
    """Find a basis cheaply, provided that no column comes near to being aliased."""

    def moments(block: Block) -> tuple[Array, float]:
        columns = _weighted_columns(block, structure, None)
        return columns.T.dot(columns), block.totals.sum()

    gram, total = rows.reduce(moments)
    if structure.alphas is not None:
        gram += np.square(_ridge_rows(structure))
    gram /= total
    scales = np.sqrt(gram.diagonal())
    order, n_free = _free_first(structure)
    inverse = inverse_root(gram.take(order, 0).take(order, 1))
    if inverse is None:
        return None
    whitening = inverse.take(order.argsort(), 1)
    condition = np.abs(whitening * scales).max()
    if not condition < _LARGEST_GRAM_CONDITION:
        return None
    is_diagonal = is_large and condition < _LARGEST_UNWHITENED_CONDITION
    is_diagonal = is_diagonal and bool((np.diff(order) == 1).all())
    if is_diagonal:
        whitening = np.diag(1 / scales)
    layout = layout_for(structure, (n_free, False), (len(order) - n_free, True))
    relations = np.empty((len(structure.column_of_param), 0))
    return Basis(structure, layout, whitening, None, order[:0], relations, is_diagonal)


def rewhiten(basis: Basis, rows: Rows[Block]) -> Basis | None:
    """Whiten the same columns under other weights, unless those make them singular."""
    structure, centre = basis.structure, basis.centre
    if centre is None and structure.has_intercept:
        centre = find_ordinary(rows, structure).centre
    order = _free_first(structure)[0]
    kept = order[basis.whitening[:, order].any(axis=0)]
    with np.errstate(all="ignore"):
        whitening = _whitening(_triangle(rows, structure, centre), kept)
    if whitening is None or not np.isfinite(whitening).all():
        return None
    return replace(basis, whitening=whitening, centre=centre, is_diagonal=False)


def isolate(basis: Basis, stiffness: Array) -> Basis:
    """Give the stiffest of the family's pairs channels of their own, and mix no columns.

    An extreme row can pin the difference of two slopes a million times more tightly than either.
    The information keeps its digits only if that difference is a parameter of the solver.
    """
    structure, order = basis.structure, _free_first(basis.structure)[0]
    contrasts = structure.family.pairs[0].toarray()[np.argsort(-stiffness)]
    is_chosen, _ = aliasing.orthogonalise(contrasts.T, np.full(len(contrasts), aliasing.TOLERANCE))
    axes = np.linalg.inv(contrasts[is_chosen])
    layout = Layout(structure.family, structure.coding, basis.layout.groups, axes)
    kept = order[basis.whitening[:, order].any(axis=0)]
    return replace(basis, layout=layout, whitening=basis.whitening * np.eye(len(order))[kept])


def _basis_by_qr(rows: Rows[Block], structure: Structure) -> Basis:
    order, n_free = _free_first(structure)
    ordinary = find_ordinary(rows, structure)
    centre = ordinary.centre if structure.has_intercept else None
    triangle = _triangle(rows, structure, centre)
    sizes = np.linalg.norm(triangle, axis=0)
    sizes[structure.has_intercept :] += np.abs(ordinary.centre)

    def keep(triangle: Array) -> tuple[Array, Array]:
        spreads = np.linalg.norm(triangle[structure.has_intercept :], axis=0)
        thresholds = aliasing.TOLERANCE * spreads + aliasing.ROUNDING * sizes
        return aliasing.orthogonalise(triangle[:, order], thresholds[order])

    kept, loadings = keep(triangle)
    if structure.alphas is not None:  # A ridge tells any columns apart.
        kept[:], loadings = True, _qr(triangle[:, order])
    elif not kept.all():
        # One row with a code such as 99999999 in two columns makes them look the same.
        tamed = rows.map(lambda block: ordinary.tame(structure, block))
        kept, loadings = keep(_triangle(tamed, structure, centre))
    whitening = _whitening(triangle, order[kept]) if kept.any() else None
    if whitening is None:
        raise ValueError("There is nothing to fit: X is all zero. Add features, or an intercept.")

    # Each dropped column, less its regression on the kept ones, is zero in every row.
    relations = np.eye(len(order))[order[~kept]]
    relations[:, order[kept]] = -loadings[:, ~kept].T @ invert_lower(loadings[:, kept].T)
    scales = np.maximum(np.linalg.norm(loadings, axis=0)[order.argsort()], 1e-6 * sizes)
    aliased = aliasing.null_space(structure, order[~kept], relations, scales + (scales == 0))
    groups = (int(kept[:n_free].sum()), False), (int(kept[n_free:].sum()), True)
    return Basis(structure, layout_for(structure, *groups), whitening, centre, *aliased)


def _triangle(rows: Rows[Block], structure: Structure, centre: Array | None) -> Array:
    """Return an upper triangle with the same mean products as the centred columns."""

    def factor(block: Block) -> tuple[Array, float]:
        return _qr(_weighted_columns(block, structure, centre)), block.totals.sum()

    def merge(left: tuple[Array, float], right: tuple[Array, float]) -> tuple[Array, float]:
        return _qr(np.vstack([left[0], right[0]])), left[1] + right[1]

    triangle, total = rows.reduce(factor, merge)
    if structure.alphas is not None:
        triangle = _qr(np.vstack([triangle, _ridge_rows(structure)]))
    return triangle / np.sqrt(total)


def _ridge_rows(structure: Structure) -> Array:
    """Return rows that hold about as much information as the ridge."""
    assert structure.alphas is not None
    return np.diag(np.pad(2 * np.sqrt(structure.alphas), (int(structure.has_intercept), 0)))


def _whitening(triangle: Array, kept: Array) -> Array | None:
    factor = _qr(triangle[:, kept])
    if len(factor) < len(kept) or not factor.diagonal().all():
        return None
    whitening = np.zeros((len(kept), triangle.shape[1]))
    whitening[:, kept] = invert_lower(factor.T * np.sign(factor.diagonal()))
    return whitening


def _qr(columns: Array) -> Array:
    return np.asarray(np.linalg.qr(columns, mode="r"))


def _weighted_columns(block: Block, structure: Structure, centre: Array | None) -> Array:
    columns = structure.columns(block.features)
    if centre is not None:
        columns[:, 1:] -= centre
    columns *= np.sqrt(block.totals)[:, None]
    return columns


def _free_first(structure: Structure) -> tuple[Array, int]:
    """Order the columns so that no free one is whitened with the help of a parallel one."""
    is_parallel = structure.widths < structure.n_logits
    return is_parallel.argsort(kind="stable"), len(is_parallel) - int(np.count_nonzero(is_parallel))
