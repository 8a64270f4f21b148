"""Decide which columns to keep sparse, and compute with them at a cost set by their non-zeros."""

import numpy as np
from scipy import sparse

from skbr._core.arrays import Array, Matrix
from skbr._core.design.features import Features

# Smaller data take less time to fit than to index.
FEWEST_COLUMNS, LEAST_WORK = 40, 1e7  # The work is rows times columns squared.
# A column that is fuller than this is treated as dense.
_FULLEST = 0.25
# A product of two non-zeros costs about as much as this many entries of a dense Gram matrix.
_COST_OF_PAIR = 100


def as_csr(X: Matrix) -> Matrix:
    """Return a few rows as a CSR array of floats, which may share its memory with X.

    Each row's entries are sorted, and no column has more than one of them.
    """
    if sparse.issparse(X):
        if X.format == "csr" and not X.has_canonical_format:
            X = X.copy()
            X.sum_duplicates()
        return sparse.csr_array(X, dtype=np.float64)
    # Several times quicker than SciPy's conversion.
    rows, columns = np.divmod(np.flatnonzero(X != 0), X.shape[1])
    starts = rows.searchsorted(np.arange(len(X) + 1))
    return sparse.csr_array((X[rows, columns], columns, starts), X.shape, np.float64)


def centre_large_means(X: Matrix, weights: Array) -> tuple[Matrix, Array]:
    """Centre the columns of floats whose weighted mean exceeds their standard deviation.

    Next to such a mean, products of columns would lose their digits. A sparse X stays about as
    sparse, because most of the weight of those columns is on non-zeros already.

    Returns the new X, and what was subtracted from each column.
    """
    shares = weights / weights.sum()
    means, is_sparse = shares @ X, sparse.issparse(X)
    squares = shares @ X.multiply(X) if is_sparse else np.einsum("n,nf,nf->f", shares, X, X)
    centre = np.where(2 * means**2 > squares, means, 0)
    if not centre.any():
        return X, centre
    if is_sparse:
        return X - sparse.csr_array(np.ones((len(shares), 1))) @ as_csr(centre[None]), centre
    return X - centre, centre


def count_nonzeros(X: Matrix) -> tuple[Array, int]:
    """Return the number of non-zeros in each column, and the number of rows."""
    return np.bincount(as_csr(X).indices, minlength=X.shape[1]), X.shape[0]


def sparse_features(nonzeros: Array, n_rows: int) -> Array | None:
    """Return a mask of the features to keep sparse, or None if that would not pay."""
    is_sparse = nonzeros <= _FULLEST * n_rows
    per_row, n_sparse = nonzeros[is_sparse].sum() / n_rows, np.count_nonzero(is_sparse)
    return is_sparse if _COST_OF_PAIR * (per_row + 1) * (per_row + 2) / 2 < n_sparse**2 else None


def sparse_width(X: Matrix) -> int | None:
    """Estimate the numbers that `SparseFeatures` would store per row, or None if dense is best."""
    n_rows, n_features = X.shape
    if n_features < FEWEST_COLUMNS or n_rows * n_features**2 < LEAST_WORK:
        return None
    if not sparse.issparse(X) and np.count_nonzero(X[:: n_rows // 8 + 1]) > 6 * n_features:
        return None
    some = as_csr(X[np.random.default_rng(0).integers(n_rows, size=256)])
    is_sparse = sparse_features(*count_nonzeros(some))
    if is_sparse is None:
        return None
    lengths = np.diff(some[:, is_sparse].indptr)
    return int(np.count_nonzero(~is_sparse) + 1 + np.mean(0.75 * lengths * (lengths + 3)))


class _SparseColumns:
    """A sparse matrix with its transpose, which SciPy would make anew for every product."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix, self._transpose = matrix, matrix.T

    def predict(self, coefficients: Array) -> Array:
        return (self.matrix @ coefficients.T).T

    def project(self, residuals: Array) -> Array:
        return (self._transpose @ residuals.T).T


class SparseFeatures(Features):
    """`Features` with dense columns first, and then sparse ones in a CSR array.

    The array's indices must be sorted. No group of columns may mix dense and sparse ones.
    """

    def __init__(self, values: Array, rest: Matrix) -> None:
        super().__init__(values)
        self._rest, self._n_dense = _SparseColumns(rest), len(values)
        self._groups = {(len(values), len(values) + rest.shape[1]): self._rest}
        self._pairs: dict[tuple[int, int], tuple[_SparseColumns, Array]] = {}

    def predict(self, coefficients: Array) -> Array:
        predictors = super().predict(coefficients[:, : self._n_dense])
        predictors += self._rest.predict(coefficients[:, self._n_dense :])
        return predictors

    def project(self, residuals: Array) -> Array:
        return np.hstack([super().project(residuals), self._rest.project(residuals)])

    def grams(self, weights: Array, left: slice, right: slice) -> Matrix:
        if right.start < self._n_dense:
            return super().grams(weights, left, right)
        if left.start < self._n_dense:
            scaled = (weights[:, None] * self.values[left]).reshape(-1, weights.shape[1])
            return self._group(right).project(scaled)
        # The result stays sparse, or a block would cost the square of the number of columns.
        products, cells = self._pairs_of(left, right)
        n_grams, n_cells = len(weights), (left.stop - left.start) * (right.stop - right.start)
        places = np.tile(cells, n_grams), np.arange(n_grams + 1) * len(cells)
        return sparse.csr_array((products.project(weights).ravel(), *places), (n_grams, n_cells))

    def quadratic_forms(self, matrices: Array, left: slice, right: slice) -> Array:
        if right.start < self._n_dense:
            return super().quadratic_forms(matrices, left, right)
        if left.start < self._n_dense:
            halves = self._group(right).predict(matrices.reshape(-1, matrices.shape[2]))
            return np.einsum(
                "tfn,fn->tn", halves.reshape(*matrices.shape[:2], -1), self.values[left]
            )
        products, cells = self._pairs_of(left, right)
        return products.predict(matrices.reshape(len(matrices), -1).take(cells, 1))

    def take(self, rows: Array) -> Array:
        return np.hstack([super().take(rows), self._rest.matrix[rows].toarray()])

    def _group(self, columns: slice) -> _SparseColumns:
        """Return a group of the sparse columns, and cache it."""
        if (key := (columns.start, columns.stop)) not in self._groups:
            start, stop = columns.start - self._n_dense, columns.stop - self._n_dense
            self._groups[key] = _SparseColumns(self._rest.matrix[:, start:stop])
        return self._groups[key]

    def _pairs_of(self, left: slice, right: slice) -> tuple[_SparseColumns, Array]:
        """Return the `_pair_products` of two groups of sparse columns, and cache them."""
        if (key := (left.start, right.start)) not in self._pairs:
            sides = self._group(left).matrix, self._group(right).matrix
            products, cells = _pair_products(*sides, is_same=left == right)
            self._pairs[key] = _SparseColumns(products), cells
        return self._pairs[key]


def _pair_products(left: Matrix, right: Matrix, is_same: bool) -> tuple[Matrix, Array]:
    """Multiply each non-zero of a row of `left` by each non-zero of the same row of `right`.

    Returns a sparse matrix with a column for each cell of the flattened Gram matrix that occurs,
    and the indices of those cells. If the two matrices are the same, only the upper triangle is
    made.
    """
    lengths = np.diff(left.indptr)
    starts = np.arange(left.nnz) if is_same else right.indptr[:-1].repeat(lengths)
    n_partners = right.indptr[1:].repeat(lengths) - starts
    bounds = np.concatenate([[0], n_partners.cumsum()])
    partners = np.arange(bounds[-1]) + (starts - bounds[:-1]).repeat(n_partners)
    cells = (left.indices * right.shape[1]).repeat(n_partners) + right.indices.take(partners)
    values = left.data.repeat(n_partners) * right.data.take(partners)

    # Many times quicker than np.unique, which sorts.
    occurs = np.zeros(left.shape[1] * right.shape[1], dtype=bool)
    occurs[cells] = True
    distinct, ranks = np.flatnonzero(occurs), np.empty(len(occurs), dtype=np.int32)
    ranks[distinct] = np.arange(len(distinct))
    places = ranks.take(cells), bounds.take(left.indptr).astype(np.int32)
    return sparse.csr_array((values, *places), (left.shape[0], len(distinct))), distinct
