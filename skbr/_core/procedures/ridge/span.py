"""Fit a ridge with more features than rows, in the smaller space that the rows span.

A ridge's slopes lie in that span, and its penalty is the same in any orthonormal basis of it. The
parallel features and the others are penalised separately, so each kind has a span of its own.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from skbr._core.arrays import Array, Matrix, dense_floats
from skbr._core.design.observations import Observations
from skbr._core.design.sparsity import as_csr, centre_large_means
from skbr._core.design.structure import Structure

# A feature whose sum of squares is this many times that of the others would swamp them in the
# products between rows. So it is kept as a coordinate of its own.
_DOMINANT = 1e5


def count_params(structure: Structure, n_rows: int) -> int:
    """Return the number of parameters that the model has in the span of `n_rows` rows."""
    n_parallel = int(np.count_nonzero(structure.parallel))
    n_free = min(len(structure.parallel) - n_parallel, n_rows) + structure.has_intercept
    return min(n_parallel, n_rows) + n_free * structure.n_logits


class Span:
    """A model with fewer features and the same ridge fit, held in `structure` and `data`.

    Every row must have a positive weight.
    """

    def __init__(self, structure: Structure, data: Observations) -> None:
        self._wide = structure
        masks = [mask for mask in (structure.parallel, ~structure.parallel) if mask.any()]
        self._kinds = [
            (mask, _Axes(data.X if mask.all() else data.X[:, mask], structure.has_intercept))
            for mask in masks
        ]
        self.data = data._replace(X=np.hstack([axes.coordinates for _, axes in self._kinds]))
        sizes = [axes.coordinates.shape[1] for _, axes in self._kinds]
        parallel = np.repeat([structure.parallel[mask][0] for mask in masks], sizes)
        self.structure = replace(structure, parallel=parallel)

    def widen(self, params: Array) -> Array:
        """Convert parameters of the smaller model to those of the original one."""
        wide = self._wide
        intercepts, slopes = self.structure.split(params)
        table = np.empty((wide.n_logits, len(wide.parallel)))
        for mask, axes in self._kinds:
            own, slopes = np.split(slopes, [axes.coordinates.shape[1]], axis=1)
            table[:, mask] = axes.slopes(own)
            intercepts = intercepts - wide.sign * table[:, mask].dot(axes.centre)
        return wide.join(intercepts, table)

    def narrow(self, params: Array) -> Array:
        """Project parameters of the original model on those of the smaller one."""
        intercepts, slopes = self._wide.split(params)
        for mask, axes in self._kinds:
            intercepts = intercepts + self._wide.sign * slopes[:, mask].dot(axes.centre)
        table = np.hstack([axes.project(slopes[:, mask]) for mask, axes in self._kinds])
        return self.structure.join(intercepts, table)

    def log_determinant(self, alpha: float) -> float:
        """Return the log-determinant of the information outside the span, which is the ridge's."""
        total = 0.0
        for mask, axes in self._kinds:
            one = replace(self._wide, parallel=self._wide.parallel[mask][:1], has_intercept=False)
            penalty = one.with_ridge(alpha).penalty
            assert penalty is not None
            hessian = penalty.hessian(np.eye(one.n_params - one.is_tied.sum())[one.free_of_param])
            n_left_out = np.count_nonzero(mask) - axes.coordinates.shape[1]
            total += n_left_out * np.linalg.slogdet(hessian)[1]
        return float(total)


class _Axes:
    """The principal axes of some features, with any dominant features kept as they are."""

    def __init__(self, X: Matrix, may_centre: bool) -> None:
        n_rows, n_features = X.shape
        if sparse.issparse(X):
            X, self.centre = as_csr(X), np.zeros(n_features)
            if may_centre:
                X, self.centre = centre_large_means(X, np.ones(n_rows))
            squares = X.multiply(X).sum(axis=0)
        else:
            self.centre = X.mean(axis=0, dtype=np.float64) * may_centre
            X = X - self.centre
            squares = np.einsum("nf,nf->f", X, X)
        self._is_kept = np.ones(n_features, dtype=bool)
        if n_features > n_rows:
            self._is_kept = squares > _DOMINANT * np.partition(squares, -n_rows)[-n_rows]
        kept = dense_floats(X[:, self._is_kept])
        self._rest = X[:, ~self._is_kept] if self._is_kept.any() else X
        values, vectors = np.linalg.eigh(dense_floats(self._rest @ self._rest.T))
        n_axes = min(self._rest.shape)
        values, vectors = values[::-1][:n_axes], vectors[:, ::-1][:, :n_axes]
        is_real = values > 1e-14 * values.max(initial=0)
        lengths = np.sqrt(np.where(is_real, values, 0))
        self.coordinates = np.hstack([kept, vectors * lengths])
        self._inverse = vectors / np.where(is_real, lengths, np.inf)

    def slopes(self, coefficients: Array) -> Array:
        """Convert slopes of the coordinates to those of the features, with a row per logit."""
        kept, rest = np.split(coefficients, [np.count_nonzero(self._is_kept)], axis=1)
        slopes = np.empty((len(coefficients), len(self._is_kept)))
        slopes[:, self._is_kept] = kept
        slopes[:, ~self._is_kept] = rest.dot(self._inverse.T) @ self._rest
        return slopes

    def project(self, slopes: Array) -> Array:
        """Project slopes of the features on the coordinates, with a row for each logit."""
        rest = (slopes[:, ~self._is_kept] @ self._rest.T).dot(self._inverse)
        return np.hstack([slopes[:, self._is_kept], rest])
