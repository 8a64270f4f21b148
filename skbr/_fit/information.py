"""Save the covariance of a wide ridge fit in little room, and without the training rows.

That covariance is the inverse of the information plus the ridge. The information is saved instead,
because it is sparse if the features are, and has a low rank if the rows are few. Whatever is saved
here is a function of the information alone, so it tells nothing that the covariance does not.

The columns of the model form three groups: the intercept, the features that have a slope for each
logit, and the parallel features. A *pattern* is a logit, or for the last group, all logits at once.
The information between two groups and two patterns is a weighted Gram matrix ``X.T @ W @ X``.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement, product
from typing import Any, TypedDict

import numpy as np
from scipy import sparse

from skbr._core.arrays import Array, Matrix, dense_floats
from skbr._core.design.observations import Observations
from skbr._core.design.rows import row_slices
from skbr._core.design.sparsity import as_csr, centre_large_means
from skbr._core.design.structure import Structure
from skbr._core.linalg import inverse_cholesky
from skbr._core.procedures.estimation import Method, estimate
from skbr._core.procedures.problem import Problem
from skbr._fit.specification import Specification, structure_of

_LARGEST_BLOCK = 10_000_000  # The number of weights that are held at once.
_SPARSE_SHARE = 0.05  # A dense array with a smaller share of non-zeros is treated as sparse.
_ROUNDING = 1e-10  # An axis that is shorter than this share of the longest is rounding error.

# Two groups of columns, and then a pattern of each.
GramKey = tuple[int, int, int, int]
# The flat positions of a matrix's non-zeros, or None if it is dense, and then its values. Of a
# symmetric matrix, only the upper triangle is kept.
PackedGram = tuple[Array | None, Array]


class Information(TypedDict):
    """The expected information of a fit, without its ridge."""

    centre: Array  # The origin of the features in `grams`.
    # For each group, None, or principal axes A such that its Gram matrices are ``A.T @ gram @ A``.
    axes: list[Array | None]
    grams: dict[GramKey, PackedGram]  # Any that is missing is 0.


@dataclass(eq=False)
class DeferredInformation:
    """A copy of a fit's rows, which stays in memory until its information is wanted.

    Most fits are never saved or asked for their covariance, and so never pay for it.
    """

    spec: Specification
    params: Array
    method: Method
    rows: Observations

    @cached_property
    def information(self) -> Information:
        structure = structure_of(self.spec)
        with np.errstate(all="ignore"):
            if self.method.correction == "flac":
                return _information_of_flac(structure, self.rows, self.method, self.params)
            return _information_of_rows(structure, self.rows, self.params)

    def __reduce__(self) -> tuple[Any, ...]:
        """Become the information in any pickle, so that the rows cannot reach a file."""
        return dict, (self.information,)


def defer_information(
    spec: Specification, params: Array, method: Method, rows: Observations
) -> DeferredInformation:
    """Copy what the information depends on, since the user may change the original arrays."""
    offset = None if rows.offset is None else rows.offset.copy()
    copied = Observations(rows.X.copy(), rows.codes.copy(), rows.weights.copy(), offset)
    return DeferredInformation(spec, params.copy(), replace(method, report=None), copied)


def as_saved(information: Information | DeferredInformation | None) -> Information | None:
    return information.information if isinstance(information, DeferredInformation) else information


def covariance_factor_of(information: Information, structure: Structure) -> Array:
    """Return a matrix F such that ``F.T @ F`` is the inverse of the information plus the ridge."""
    assert structure.penalty is not None
    matrix, groups, axes = structure.penalty.hessian(), _groups(structure), information["axes"]
    n_logits, slots = structure.n_logits, structure.slots
    sizes = [len(group if own is None else own) for group, own in zip(groups, axes, strict=True)]
    for (left, right, first, second), packed in information["grams"].items():
        gram = _unpack(packed, (sizes[left], sizes[right]), left == right)
        if (own := axes[left]) is not None:
            gram = own.T @ gram
        if (own := axes[right]) is not None:
            gram = gram @ own
        # Two logits can change places, because each row's information is symmetric.
        has_twin = first < second < n_logits
        for one, other in [(first, second), (second, first)][: 1 + has_twin]:
            rows = slots[one % n_logits, groups[left]]
            columns = slots[other % n_logits, groups[right]]
            matrix[np.ix_(rows, columns)] += gram
            if left != right:
                matrix[np.ix_(columns, rows)] += gram.T
    if structure.is_tied.any():
        starts = np.flatnonzero(~structure.is_tied)
        matrix = np.add.reduceat(np.add.reduceat(matrix, starts), starts, axis=1)
    if (factor := inverse_cholesky(matrix)) is None:
        # The ridge is lost in the rounding error of the information, or an intercept is infinite.
        scales = np.sqrt(np.maximum(matrix.diagonal(), np.finfo(float).tiny))
        values, vectors = np.linalg.eigh(matrix / scales / scales[:, None])
        factor = (vectors / np.sqrt(np.maximum(values, np.finfo(float).eps))).T / scales
    factor = factor[:, structure.free_of_param]
    if structure.has_intercept:
        factor[:, :n_logits] -= factor @ structure.origin_moves(information["centre"]).T
    return factor


def _groups(structure: Structure) -> list[Array]:
    """Return the indices of the columns in each group."""
    first, parallel = int(structure.has_intercept), structure.parallel
    return [np.arange(first), first + np.flatnonzero(~parallel), first + np.flatnonzero(parallel)]


def _information_of_rows(structure: Structure, rows: Observations, params: Array) -> Information:
    n_logits, n_rows, X = structure.n_logits, len(rows.codes), rows.X
    if sparse.issparse(X) or np.count_nonzero(X) < _SPARSE_SHARE * X.size:
        X = as_csr(X)
    patterns = [range(n_logits), range(n_logits), range(n_logits, n_logits + 1)]
    diagonals = np.vstack([np.einsum("njj->nj", w) for _, w in _weights(structure, rows, params)])
    centre, groups = np.zeros(X.shape[1]), _groups(structure)
    axes: list[Array | None] = [None, None, None]
    columns = {0: np.ones((n_rows, 1))} if structure.has_intercept else {}
    for group in (1, 2):
        if not len(features := groups[group] - structure.has_intercept):
            continue
        weights = np.maximum(diagonals[:, patterns[group]].sum(axis=1), np.finfo(float).tiny)
        own = (X if len(features) == X.shape[1] else X[:, features]).astype(np.float64, copy=False)
        if structure.has_intercept:
            own, centre[features] = centre_large_means(own, weights)
        if _are_axes_smaller(own, len(patterns[group])):
            own, axes[group] = _principal_axes(own, weights)
        columns[group] = own

    keys = [
        (left, right, first, second)
        for left, right in combinations_with_replacement(columns, 2)
        for first, second in product(patterns[left], patterns[right])
        if first <= second
    ]
    grams: dict[GramKey, Matrix] = {}
    for group in columns:
        if axes[group] is not None and len(own_patterns := patterns[group]) == 1:
            keys.remove(key := (group, group, own_patterns[0], own_patterns[0]))
            grams[key] = sparse.identity(columns[group].shape[1])  # The axes already hold it all.
    for some, matrices in _weights(structure, rows, params):
        parts = {group: own[some] for group, own in columns.items()}
        for key in keys:
            left, right, first, second = key
            if (weights := matrices[:, first, second]).any():
                gram = parts[left].T @ _scale_rows(parts[right], weights)
                gram = gram * structure.sign if left == 0 < right else gram
                grams[key] = grams[key] + gram if key in grams else gram
    packed = {key: _pack(grams.pop(key), key[0] == key[1]) for key in sorted(grams)}
    return Information(centre=centre, axes=axes, grams=packed)


def _information_of_flac(
    structure: Structure, rows: Observations, method: Method, params: Array
) -> Information:
    """Invert the covariance of a FLAC fit, which comes from more rows than the user's."""
    X, centre = centre_large_means(rows.X.astype(np.float64), rows.weights)
    start = params.copy()
    start[:1] += structure.origin_moves(centre) @ params
    factor = estimate(Problem.of(structure, rows._replace(X=X)), method, start).covariance_factor
    assert factor is not None
    assert structure.penalty is not None
    matrix = np.linalg.inv(factor.T @ factor) - structure.penalty.hessian()
    grams = {
        (0, 0, 0, 0): _pack(matrix[:1, :1], True),
        (0, 1, 0, 0): _pack(matrix[:1, 1:], False),
        (1, 1, 0, 0): _pack(matrix[1:, 1:], True),
    }
    return Information(centre=centre, axes=[None, None, None], grams=grams)


def _weights(
    structure: Structure, rows: Observations, params: Array
) -> Iterator[tuple[slice, Array]]:
    """Yield blocks of rows, with their information of shape (n_rows, n_patterns, n_patterns)."""
    family, (intercepts, slopes) = structure.family, structure.coefficients(params)
    patterns = np.column_stack([structure.coding, structure.coding.sum(axis=1)])
    size, (u, v) = len(patterns), family.pairs
    ones = np.ones((1, size))
    outer_products = sparse.csr_array(sparse.kron(u, ones).multiply(sparse.kron(ones, v)))
    width = patterns.shape[1] ** 2
    for some in row_slices(len(rows.codes), width, least=_LARGEST_BLOCK // width):
        X, codes, totals, offset, _ = rows.take(some)
        predictors = (X @ slopes.T + intercepts).T
        if offset is not None:
            predictors += structure.shift(offset)
        counts = (codes == np.arange(family.n_categories)[:, None]) * totals
        halves = family.fit(predictors, counts, totals).information() / 2
        matrices = (outer_products.T @ halves).T.reshape(-1, size, size)
        yield some, patterns.T @ (matrices + matrices.transpose(0, 2, 1)) @ patterns


def _are_axes_smaller(X: Matrix, n_patterns: int) -> bool:
    """Tell whether the Gram matrices of these columns take less room on their principal axes."""
    (n_rows, n_columns), n_grams = X.shape, n_patterns * (n_patterns + 1) / 2
    n_entries = n_columns**2 / 2
    if sparse.issparse(X):
        n_entries = min(n_entries, 0.75 * np.square(np.diff(X.indptr), dtype=float).sum())
    on_axes = n_rows * n_columns + (n_patterns > 1) * n_grams * n_rows**2 / 2
    return bool(on_axes < n_grams * n_entries)


def _principal_axes(X: Matrix, weights: Array) -> tuple[Array, Array]:
    """Return coordinates Z and axes A such that X is ``Z @ A``, and Z's weighted Gram matrix is 1.

    A comes from the eigenvectors of X's weighted Gram matrix, with that scaled to a unit diagonal
    so that every column keeps its digits. So A depends on the rows only through that matrix.
    """
    roots = np.sqrt(weights)[:, None]
    scaled = dense_floats(X) * roots
    lengths = np.sqrt(np.einsum("nf,nf->f", scaled, scaled))
    scaled /= np.where(lengths > 0, lengths, 1)
    vectors = np.linalg.eigh(scaled @ scaled.T)[1]
    axes = vectors.T @ scaled
    sizes = np.sqrt(np.einsum("af,af->a", axes, axes))
    # The signs that LAPACK gives depend on the order of the rows.
    signs = np.where(axes @ np.cos(np.arange(len(lengths))) < 0, -1, 1)
    is_real = sizes > _ROUNDING * sizes.max()
    axes *= signs[:, None]
    axes *= lengths
    return (vectors * signs / roots)[:, is_real], axes[is_real]


def _scale_rows(X: Matrix, factors: Array) -> Matrix:
    if sparse.issparse(X):
        values = X.data * factors.repeat(np.diff(X.indptr))
        return sparse.csr_array((values, X.indices, X.indptr), X.shape)
    return X * factors[:, None]


def _pack(gram: Matrix, is_symmetric: bool) -> PackedGram:
    n_rows, n_columns = gram.shape
    if sparse.issparse(gram) and gram.nnz < n_rows * n_columns * 2 / 3:
        entries = sparse.triu(gram, 0 if is_symmetric else -n_rows, format="csr")
        entries.sort_indices()  # A product lists its entries in the order of the training rows.
        starts = np.arange(n_rows).repeat(np.diff(entries.indptr)) * n_columns
        return (starts + entries.indices).astype(np.int32), entries.data
    gram = dense_floats(gram)
    return None, gram[np.tri(n_rows, dtype=bool).T] if is_symmetric else gram.ravel()


def _unpack(packed: PackedGram, shape: tuple[int, int], is_symmetric: bool) -> Array:
    (positions, values), gram = packed, np.zeros(shape)
    if positions is not None:
        gram.flat[positions] = values
    elif is_symmetric:
        gram[np.tri(len(gram), dtype=bool).T] = values
    else:
        gram = values.reshape(shape)
    return gram + np.triu(gram, 1).T if is_symmetric else gram
