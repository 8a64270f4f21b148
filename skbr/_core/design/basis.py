"""The solver's own parameters, in which the origins and units of the features do not matter."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from skbr._core.arrays import Array, Matrix
from skbr._core.design.aliasing import ROUNDING
from skbr._core.design.features import Features, Rescaled
from skbr._core.design.layout import Layout
from skbr._core.design.rows import Block, Rows
from skbr._core.design.sparsity import SparseFeatures, as_csr
from skbr._core.design.structure import Structure


@dataclass(frozen=True, eq=False)
class Basis:
    """The map ``params = to_params @ theta`` from the solver's parameters to the model's.

    The solver works with *whitened* columns: combinations of the model's columns that are
    orthogonal and have a mean square of 1. Aliased columns are left out, so theta can be shorter
    than `params`.

    Attributes
    ----------
    whitening : ndarray of shape (rank, n_columns)
        Turns the model's columns, less `centre`, into ones with the identity as their mean square.
    centre : ndarray of shape (n_features,) or None
        Subtracted first. Whitening alone would lose the digits of a feature with a large mean.
    aliased : int ndarray of shape (n_aliased,)
        The parameters that those before them make redundant. They are held at 0.
    relations : ndarray of shape (n_params, n_aliased)
        For each, a change of the centred model's parameters that alters no prediction.
    is_diagonal : bool
        Whether `whitening` only rescales the columns. If so, the intercept is a group of its own.
    is_sparse : bool ndarray of shape (n_columns,) or None
        The columns that stay sparse. `whitening` puts them last, and only rescales them.
    """

    structure: Structure
    layout: Layout
    whitening: Array
    centre: Array | None
    aliased: Array
    relations: Array
    is_diagonal: bool = False
    is_sparse: Array | None = None

    @cached_property
    def is_aliased(self) -> Array:
        mask = np.zeros(len(self.relations), dtype=bool)
        mask[self.aliased] = True
        return mask

    @cached_property
    def is_estimated(self) -> Array:
        """Which of the model's parameters are neither aliased nor tied."""
        return ~(self.is_aliased | self.structure.is_tied)

    @cached_property
    def to_centred(self) -> Array:
        """The map from theta to the parameters of the model in centred features."""
        structure, layout = self.structure, self.layout
        logits = layout.logits_of_patterns.take(structure.logit_of_param, 0).take(layout.pattern, 1)
        matrix = logits * self.whitening.T.take(structure.column_of_param, 0).take(layout.column, 1)
        if structure.sign < 0:
            matrix[structure.is_slope] *= -1
        if len(self.aliased):
            matrix -= self.relations @ matrix[self.aliased]
        return matrix

    @cached_property
    def to_params(self) -> Array:
        """The map from theta to the model's parameters, of shape (n_params, len(theta))."""
        return self.uncentre(self.to_centred)

    @cached_property
    def from_params(self) -> Array:
        """The inverse of `to_params`, which reads only the estimated parameters."""
        matrix = self.to_centred[self.is_estimated]
        scales = 1 / np.abs(matrix).max(axis=1)
        inverse = np.zeros(self.to_centred.shape[::-1])
        inverse[:, self.is_estimated] = np.linalg.inv(matrix * scales[:, None]) * scales
        if self.centre is not None:
            moves = self.structure.origin_moves(self.centre)
            inverse += inverse[:, : len(moves)] @ moves
        return inverse

    @cached_property
    def log_volume(self) -> float:
        """The logarithm of the determinant of `to_params`."""
        matrix = self.to_centred
        is_square = len(matrix) == self.layout.n_params  # Then every parameter is estimated.
        return float(np.linalg.slogdet(matrix if is_square else matrix[self.is_estimated])[1])

    @property
    def null_space(self) -> Array:
        """The `relations` in the model's own parameters."""
        return self.uncentre(self.relations, noise=ROUNDING)

    def uncentre(self, vectors: Array, noise: float = 0.0) -> Array:
        """Convert parameter vectors, given as columns, from centred features to the user's.

        Only the intercepts change. One that cancels to within the relative error `noise` becomes 0.
        """
        if self.centre is None or not vectors.size:
            return vectors
        intercepts, slopes = self.structure.split(vectors)
        moved = intercepts - (self.structure.sign * self.centre) @ slopes
        if noise:
            moved[np.abs(moved) <= noise * np.abs(self.centre) @ np.abs(slopes)] = 0
        return np.vstack([moved, vectors[len(moved) :]])

    def blocks(self, rows: Rows[Block]) -> Rows[Block]:
        """Whiten the user's rows, without holding a dense copy of many sparse ones."""
        if self.is_sparse is None and rows.held and len(rows.parts) > 1:
            rows = Rows(rows.parts, held=not sparse.issparse(rows.parts[0].features))
        return rows.map(self.block)

    def block(self, block: Block) -> Block:
        """Whiten the features of a block of the user's rows."""
        X, has_intercept = block.features, self.structure.has_intercept
        if self.is_sparse is not None:
            return Block(self._sparse_features(as_csr(X)), *block[1:])
        if self.is_diagonal and isinstance(X, np.ndarray):
            # A column that has several parameters is read so often that a transposed copy pays.
            is_read_once = self.structure.widths[int(has_intercept)] == 1 and X.flags.c_contiguous
            values = np.asarray(X.T, np.float64, order="F" if is_read_once else "C")
            return Block(Rescaled(values, self.whitening.diagonal()), *block[1:])
        if self.centre is not None:
            X = self.structure.columns(X, self.centre)[:, 1:]
        values = np.ascontiguousarray(self.whitening[:, has_intercept:] @ X.T)
        if has_intercept:
            values += self.whitening[:, :1]
        return Block(Features(values), *block[1:])

    @cached_property
    def _sparse_parts(self) -> tuple[Array, Array, Array, Array]:
        """The dense columns with their whitening, and the sparse ones in use with their scales."""
        assert self.is_sparse is not None
        dense, candidates = np.flatnonzero(~self.is_sparse), np.flatnonzero(self.is_sparse)
        rows, found = np.nonzero(self.whitening[:, candidates])
        rest, n_dense = candidates[found], len(self.whitening) - len(rows)
        return dense, self.whitening[:n_dense, dense], rest, self.whitening[rows, rest]

    def _sparse_features(self, X: Matrix) -> SparseFeatures:
        """Whiten the dense columns of some rows, and rescale the sparse ones."""
        dense, whitening, others, scales = self._sparse_parts
        rest = X[:, others - self.structure.has_intercept]
        rest.sum_duplicates()
        rest.data *= scales.take(rest.indices)
        columns = self.structure.columns(X, self.centre, dense)
        return SparseFeatures(whitening.dot(columns.T), rest)
