"""Find a basis for some rows: centre and whiten the columns, and set aside the aliased ones."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import issparse

from skbr._core.arrays import Array, dense_floats
from skbr._core.design import aliasing, sparsity
from skbr._core.design.basis import Basis
from skbr._core.design.layout import Layout, Sharing, layout_for
from skbr._core.design.qr import find_triangle, ridge_rows, weighted_columns
from skbr._core.design.rows import Block, Rows
from skbr._core.design.structure import Structure
from skbr._core.linalg import inverse_cholesky, invert_lower, upper_factor

# A Gram matrix squares the condition number, so it is trusted only far from aliasing.
_LARGEST_GRAM_CONDITION = 1e3
# Whitening many rows costs as much as a pass over them, so up to this condition number the columns
# are only rescaled.
_LARGEST_UNWHITENED_CONDITION = 20
# Sparse columns are not whitened, which magnifies rounding errors by the sum of their variance
# inflation factors. Above these sums they are made dense. The bound is stricter for a second basis,
# which is sought only because the first one lost too many digits.
_LARGEST_INFLATION, _LARGEST_INFLATION_AGAIN = 1e8, 1e6
# A value is extreme if it lies more than this many robust spreads from its feature's median.
_EXTREME = 100


class RobustScale(NamedTuple):
    """Each feature's median, and the median of the non-zero distances from it."""

    centre: Array
    spread: Array

    def downweight(self, structure: Structure, block: Block) -> Block:
        """Give each row a weight of 1, or less if it has an extreme value.

        The smaller weight makes the row count as if its largest value were only just extreme.
        """
        X, centre, spread = block.features, self.centre, self.spread
        sizes = np.full(X.shape[0], float(_EXTREME))
        if issparse(X):
            is_moved, entries = centre != 0, X.tocoo()
            np.maximum.at(
                sizes, entries.row, np.abs(entries.data * (~is_moved / spread)[entries.col])
            )
            X, centre, spread = X[:, is_moved].toarray(), centre[is_moved], spread[is_moved]
        sizes = np.maximum(sizes, (np.abs(X - centre) / spread).max(axis=1, initial=0))
        return block._replace(totals=(_EXTREME / sizes) ** 2)


def find_robust_scale(rows: Rows[Block], structure: Structure) -> RobustScale:
    """Estimate the features' medians and spreads, from up to 256 rows of the first block."""

    def measure(block: Block) -> RobustScale:
        X = structure.columns(block.features[:: len(block.totals) // 256 + 1])
        X = np.sort(X[:, structure.has_intercept :], axis=0)
        # Take a value that occurs, so that differences from it are exact and ties stay ties.
        centre = X[(len(X) - 1) // 2] * structure.has_intercept
        distances = np.abs(X - centre)
        is_apart = distances > aliasing.ROUNDING * np.abs(X).max(axis=0)
        distances = np.sort(np.where(is_apart, distances, np.inf), axis=0)
        middle = np.maximum(is_apart.sum(axis=0) - 1, 0) // 2
        return RobustScale(centre, distances[middle, np.arange(X.shape[1])])

    return rows.first(measure)


def find_extremes(rows: Rows[Block], structure: Structure) -> Array:
    """Return each feature's most extreme value, or NaN if it has none."""
    centre, spread = find_robust_scale(rows, structure)

    def ends(block: Block) -> Array:
        sides = block.features.min(axis=0), block.features.max(axis=0)
        low, high = (dense_floats(side).ravel() for side in sides)
        return np.array([-low, high])

    low, high = rows.reduce(ends, np.maximum) * [[-1], [1]]
    furthest = np.where(centre - low > high - centre, low, high)
    return np.where(np.abs(furthest - centre) > _EXTREME * spread, furthest, np.nan)


def find_basis(rows: Rows[Block], structure: Structure) -> Basis:
    """Find a whitened basis, and the parameters that the ones before them make redundant."""
    is_sparse = _sparse_columns(rows, structure)
    basis = well_conditioned_basis(rows, structure) if is_sparse is None else None
    return basis or _basis_by_qr(rows, structure, is_sparse)


def well_conditioned_basis(
    rows: Rows[Block], structure: Structure, is_large: bool = False
) -> Basis | None:
    """Find a basis cheaply from the Gram matrix, or return None if columns are nearly aliased.

    If the data are large and well conditioned already, the basis only rescales the columns.
    """

    def moments(block: Block) -> tuple[Array, float]:
        columns = weighted_columns(block, structure, None)
        return columns.T.dot(columns), block.totals.sum()

    gram, total = rows.reduce(moments)
    if structure.penalty is not None:
        gram += np.square(ridge_rows(structure))
    gram /= total
    scales = np.sqrt(gram.diagonal())
    order, n_free = _free_first(structure)
    inverse = inverse_cholesky(gram.take(order, 0).take(order, 1))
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
    n_apart = int(is_diagonal and structure.has_intercept)
    free = (n_apart, Sharing.FREE), (n_free - n_apart, Sharing.FREE)
    layout = layout_for(structure, *free, (len(order) - n_free, Sharing.PARALLEL))
    relations = np.empty((len(structure.column_of_param), 0))
    return Basis(structure, layout, whitening, None, order[:0], relations, is_diagonal)


def rewhiten(basis: Basis, rows: Rows[Block]) -> Basis | None:
    """Whiten the same columns under the weights of `rows`, or return None if that is singular."""
    structure, centre = basis.structure, basis.centre
    if centre is None and structure.has_intercept:
        centre = find_robust_scale(rows, structure).centre
    order = _free_first(structure)[0]
    kept = order[basis.whitening[:, order].any(axis=0)]
    with np.errstate(all="ignore"):
        triangle = find_triangle(rows, structure, centre, basis.is_sparse)
        found = _whitened(structure, triangle, kept, basis.is_sparse, _LARGEST_INFLATION_AGAIN)
    if found is None or not np.isfinite(found[1]).all():
        return None
    layout, whitening, is_sparse = found
    return Basis(
        structure, layout, whitening, centre, basis.aliased, basis.relations, False, is_sparse
    )


def isolate_precise_contrasts(basis: Basis, pair_information: Array) -> Basis:
    """Return a basis in which the best determined log odds have parameters of their own.

    An extreme row can fix the difference between two categories' slopes a million times more
    precisely than either slope. Rounding then wipes out the rest of the information, unless that
    difference is itself a parameter of the solver. `pair_information` is the total information on
    each of the family's pairs. The new basis only rescales the columns, and does not combine them.
    """
    structure, order = basis.structure, _free_first(basis.structure)[0]
    contrasts = structure.family.pairs[0].toarray()[np.argsort(-pair_information)]
    is_chosen, _ = aliasing.orthogonalise(contrasts.T, np.full(len(contrasts), aliasing.TOLERANCE))
    axes = np.linalg.inv(contrasts[is_chosen])
    layout = Layout(structure.family, structure.coding, basis.layout.groups, axes)
    kept = order[basis.whitening[:, order].any(axis=0)]
    return replace(basis, layout=layout, whitening=basis.whitening * np.eye(len(order))[kept])


def _basis_by_qr(rows: Rows[Block], structure: Structure, is_sparse: Array | None) -> Basis:
    """Find a basis and the aliased parameters by QR, which is accurate for collinear columns."""
    order = _free_first(structure)[0]
    robust_scale = find_robust_scale(rows, structure)
    centre = robust_scale.centre if structure.has_intercept else None
    if centre is not None and is_sparse is not None:
        centre = np.where(is_sparse[1:], 0, centre)
    triangle = find_triangle(rows, structure, centre, is_sparse)
    sizes = np.linalg.norm(triangle, axis=0)
    sizes[structure.has_intercept :] += np.abs(robust_scale.centre)

    def keep(triangle: Array) -> tuple[Array, Array]:
        spreads = np.linalg.norm(triangle[structure.has_intercept :], axis=0)
        thresholds = aliasing.TOLERANCE * spreads + aliasing.ROUNDING * sizes
        return aliasing.orthogonalise(triangle[:, order], thresholds[order])

    kept, loadings = keep(triangle)
    if structure.penalty is not None:  # With a ridge, even identical columns have estimates.
        kept[:], loadings = True, upper_factor(triangle[:, order])
    elif not kept.all():
        # One row with a code such as 99999999 in two columns makes them look the same. So check
        # again with extreme rows downweighted.
        downweighted = rows.map(lambda block: robust_scale.downweight(structure, block))
        kept, loadings = keep(find_triangle(downweighted, structure, centre, is_sparse))
    found = kept.any() and _whitened(
        structure, triangle, order[kept], is_sparse, _LARGEST_INFLATION
    )
    if not found:
        raise ValueError("There is nothing to fit: X is all zero. Add features, or an intercept.")

    # Each dropped column, less its regression on the kept ones, is zero in every row.
    relations = np.eye(len(order))[order[~kept]]
    if len(relations):
        relations[:, order[kept]] = -loadings[:, ~kept].T @ invert_lower(loadings[:, kept].T)
    scales = np.maximum(np.linalg.norm(loadings, axis=0)[order.argsort()], 1e-6 * sizes)
    aliased = aliasing.null_space(structure, order[~kept], relations, scales + (scales == 0))
    layout, whitening, is_sparse = found
    return Basis(structure, layout, whitening, centre, *aliased, False, is_sparse)


def _whitened(
    structure: Structure,
    triangle: Array,
    kept: Array,
    is_sparse: Array | None,
    largest_inflation: float,
) -> tuple[Layout, Array, Array | None] | None:
    """Return the layout and the whitening of the columns `kept`, and which of them stay sparse.

    All become dense if the sparse ones' variance inflation factors add up to `largest_inflation`.
    The result is None if the columns are singular.
    """
    whitening = _whitening(triangle, kept)
    if whitening is None:
        return None
    groups = [kept]
    if is_sparse is not None:
        dense, rest = kept[~is_sparse[kept]], kept[is_sparse[kept]]
        scales = np.linalg.norm(triangle[:, rest], axis=0)
        top = _whitening(triangle, dense) if len(dense) else whitening[:0]
        if top is not None and np.square(whitening[:, rest] * scales).sum() < largest_inflation:
            whitening = np.vstack([top, np.zeros((len(rest), top.shape[1]))])
            whitening[np.arange(len(dense), len(kept)), rest] = 1 / scales
            groups = [dense, rest]
        else:
            is_sparse = None
    is_parallel = structure.widths < structure.n_logits
    sizes = [
        (int(np.count_nonzero(is_parallel[group] == (sharing is Sharing.PARALLEL))), sharing)
        for group in groups
        for sharing in (Sharing.FREE, Sharing.PARALLEL)
    ]
    return layout_for(structure, *sizes), whitening, is_sparse


def _whitening(triangle: Array, kept: Array) -> Array | None:
    """Return the matrix that whitens the columns `kept`, or None if they are singular."""
    factor = upper_factor(triangle[:, kept])
    if len(factor) < len(kept) or not factor.diagonal().all():
        return None
    whitening = np.zeros((len(kept), triangle.shape[1]))
    whitening[:, kept] = invert_lower(factor.T * np.sign(factor.diagonal()))
    return whitening


def _sparse_columns(rows: Rows[Block], structure: Structure) -> Array | None:
    """Return a mask of the columns to keep sparse, or None if all should be dense."""
    n_features = len(structure.parallel)
    if n_features < sparsity.FEWEST_COLUMNS or not rows.first(lambda b: issparse(b.features)):
        return None
    nonzeros, n_rows = rows.reduce(lambda block: sparsity.count_nonzeros(block.features))
    if n_rows * n_features**2 < sparsity.LEAST_WORK:
        return None
    is_sparse = sparsity.sparse_features(nonzeros, n_rows)
    return None if is_sparse is None else np.pad(is_sparse, (int(structure.has_intercept), 0))


def _free_first(structure: Structure) -> tuple[Array, int]:
    """Return an order of the columns with the parallel ones last, and the number of the others.

    Whitening mixes each column with those before it. Mixing a parallel column into a free one would
    give it a slope for each logit, and so change the model.
    """
    is_parallel = structure.widths < structure.n_logits
    return is_parallel.argsort(kind="stable"), len(is_parallel) - int(np.count_nonzero(is_parallel))
