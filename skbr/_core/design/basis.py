"""Whiten the columns, so that their units do not matter, and find the aliased parameters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.layout import Layout, layout_for
from skbr._core.design.rows import Chunk, Rows
from skbr._core.design.structure import Structure
from skbr._core.families.multinomial import Block
from skbr._core.linalg import inverse_root, invert_lower

# A column is aliased if the part of it that earlier columns do not explain is below this share
# of its spread, or is no more than the rounding error of its values.
_ALIASING_TOLERANCE = 1e-7
_ROUNDING = 1e-13
# A Gram matrix squares the condition number, so it is trusted only far from aliasing.
_LARGEST_GRAM_CONDITION = 1e3
# Whitening many rows costs as much as using them, so a mild condition is put up with.
_LARGEST_UNWHITENED_CONDITION = 20


@dataclass(frozen=True, eq=False)
class Basis:
    """A change of parameters: ``params = to_params @ theta``.

    Attributes
    ----------
    whitening : ndarray of shape (rank, n_columns)
        Turns the model's columns into ones with the identity as their mean square.
    to_params : ndarray of shape (n_params, layout.n_params)
        Its rows for aliased parameters are zero.
    aliased : bool ndarray of shape (n_params,)
    null_space : ndarray of shape (n_params, n_aliased)
        Changes of the parameters that leave every row's probabilities as they are.
    scales : ndarray of shape (n_params,)
        The root mean square of each parameter's column, or 1 if that is 0.
    is_diagonal : bool
        Whether `whitening` only rescales the columns.
    """

    structure: Structure
    layout: Layout
    whitening: Array
    to_params: Array
    aliased: Array
    null_space: Array
    scales: Array
    is_diagonal: bool = False

    @cached_property
    def from_params(self) -> Array:
        """The inverse of `to_params`, as a map from the parameters that are not aliased."""
        scales = self.scales[~self.aliased]
        return np.linalg.inv(self.to_params[~self.aliased] * scales[:, None]) * scales

    def block(self, chunk: Chunk) -> Block:
        """Prepare rows for the solver."""
        has_intercept = self.structure.has_intercept
        if self.is_diagonal and isinstance(chunk.X, np.ndarray):
            factors = self.whitening.diagonal()[:, None]
            features = np.empty((len(factors), len(chunk.X)))
            features[:has_intercept] = factors[:has_intercept]
            np.multiply(chunk.X.T, factors[has_intercept:], out=features[has_intercept:])
        else:
            features = np.ascontiguousarray(self.whitening[:, has_intercept:] @ chunk.X.T)
            if has_intercept:
                features += self.whitening[:, :1]
        return self.with_features(chunk, features)

    def with_features(self, chunk: Chunk, features: Array) -> Block:
        """Prepare the response of some rows, and put it beside `features`."""
        offset = chunk.offset
        if offset is not None:
            offset = self.structure.scores_of_logits.dot(offset.T)
        return Block(features, chunk.counts(self.structure.n_classes), chunk.weights, offset)


def find_basis(rows: Rows[Chunk], structure: Structure) -> Basis:
    """Find a whitened basis, and the parameters that the ones before them make redundant."""
    return well_conditioned_basis(rows, structure) or _basis_by_qr(rows, structure)


def well_conditioned_basis(
    rows: Rows[Chunk], structure: Structure, is_large: bool = False
) -> Basis | None:
    """Find a basis cheaply, provided that no column comes near to being aliased."""

    def moments(chunk: Chunk) -> tuple[Array, float]:
        columns = _weighted_columns(chunk, structure)
        return columns.T.dot(columns), chunk.weights.sum()

    gram, total = rows.reduce(moments)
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
    layout = layout_for(structure, n_free, len(order) - n_free)
    to_params = _to_params(structure, layout, whitening)
    aliased, null_space = np.zeros(len(to_params), dtype=bool), to_params[:, :0]
    scales = scales[structure.column_of_param]
    return Basis(structure, layout, whitening, to_params, aliased, null_space, scales, is_diagonal)


def _basis_by_qr(rows: Rows[Chunk], structure: Structure) -> Basis:
    order, n_free = _free_first(structure)

    def factor(chunk: Chunk) -> tuple[Array, float]:
        columns = _weighted_columns(chunk, structure)[:, order]
        return _triangle(columns), chunk.weights.sum()

    def merge(left: tuple[Array, float], right: tuple[Array, float]) -> tuple[Array, float]:
        return _triangle(np.vstack([left[0], right[0]])), left[1] + right[1]

    triangle, total = rows.reduce(factor, merge)
    triangle /= np.sqrt(total)
    sizes = np.linalg.norm(triangle, axis=0)
    spreads = np.linalg.norm(triangle[structure.has_intercept :], axis=0)
    kept, loadings = _orthogonalise(triangle, _ALIASING_TOLERANCE * spreads + _ROUNDING * sizes)
    if not kept.any():
        raise ValueError("There is nothing to fit: X is all zero. Add features, or an intercept.")
    inverse = invert_lower(loadings[:, kept].T)

    whitening = np.zeros((kept.sum(), len(order)))
    whitening[:, order[kept]] = inverse
    # Each dropped column, less its regression on the kept ones, is zero in every row.
    relations = np.eye(len(order))[order[~kept]] - loadings[:, ~kept].T @ whitening
    scales = np.where(sizes > 0, sizes, 1)[order.argsort()]

    layout = layout_for(structure, int(kept[:n_free].sum()), int(kept[n_free:].sum()))
    to_params = _to_params(structure, layout, whitening)
    null_space = _null_space(structure, order[~kept], relations * scales)
    aliased = _reduce_to_last(null_space)
    scales = scales[structure.column_of_param]
    is_noise = np.abs(null_space) < _ROUNDING**0.75 * np.abs(null_space).max(axis=0)
    null_space[is_noise] = 0
    null_space *= scales[aliased] / scales[:, None]
    to_params -= null_space @ to_params[aliased]
    mask = np.isin(np.arange(len(scales)), aliased)
    return Basis(structure, layout, whitening, to_params, mask, null_space, scales)


def _triangle(columns: Array) -> Array:
    return np.asarray(np.linalg.qr(columns, mode="r"))


def _weighted_columns(chunk: Chunk, structure: Structure) -> Array:
    columns = structure.columns(chunk.X)
    columns *= np.sqrt(chunk.weights)[:, None]
    return columns


def _free_first(structure: Structure) -> tuple[Array, int]:
    """Order the columns so that no free one is whitened with the help of a parallel one."""
    is_parallel = structure.widths < structure.n_classes - 1
    return is_parallel.argsort(kind="stable"), len(is_parallel) - int(np.count_nonzero(is_parallel))


def _orthogonalise(columns: Array, thresholds: Array) -> tuple[Array, Array]:
    """Run Gram-Schmidt, skipping columns with a small remainder, as pivoted QR would reorder.

    Returns the mask of the columns kept, and every column's coordinates in the new basis.
    """
    kept = np.zeros(columns.shape[1], dtype=bool)
    axes = np.zeros((len(columns), len(columns)))
    loadings = np.zeros(columns.shape)
    rank = 0
    for index, remainder in enumerate(columns.T.copy()):
        for _ in range(2):  # The second round restores the orthogonality lost to rounding.
            coordinates = axes[:rank] @ remainder
            remainder -= coordinates @ axes[:rank]
            loadings[:rank, index] += coordinates
        length = np.linalg.norm(remainder)
        if length > thresholds[index] and rank < len(columns):
            kept[index], axes[rank], loadings[rank, index] = True, remainder / length, length
            rank += 1
    return kept, loadings[:rank]


def _to_params(structure: Structure, layout: Layout, whitening: Array) -> Array:
    logits = layout.logits_of_channels.take(structure.logit_of_param, 0).take(layout.channel, 1)
    return logits * whitening.T.take(structure.column_of_param, 0).take(layout.column, 1)


def _null_space(structure: Structure, dropped: Array, relations: Array) -> Array:
    """Turn a relation among the columns into one for each parameter of the dropped column."""
    params = np.flatnonzero(np.isin(structure.column_of_param, dropped))
    columns = structure.column_of_param[params]
    relations = relations[np.argsort(dropped)][np.sort(dropped).searchsorted(columns)]
    same_logit = structure.logit_of_param[:, None] == structure.logit_of_param[params]
    return relations.T[structure.column_of_param] * (same_logit | (structure.widths[columns] == 1))


def _reduce_to_last(null_space: Array) -> Array:
    """Give each null vector a last parameter of its own, with weight 1, and return those.

    This is Gauss-Jordan elimination in place, from the bottom up. It has work to do only when a
    parallel feature is a combination of later features that are not parallel.
    """
    lasts = np.zeros(null_space.shape[1], dtype=int)
    for index, vector in enumerate(null_space.T):
        sizes = np.abs(vector)
        last = lasts[index] = np.flatnonzero(sizes > _ROUNDING**0.75 * sizes.max())[-1]
        vector[last + 1 :] = 0
        vector /= vector[last]
        others = np.setdiff1d(np.flatnonzero(null_space[last]), index)
        null_space[:, others] -= np.outer(vector, null_space[last, others])
    return lasts
