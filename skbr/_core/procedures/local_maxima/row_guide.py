"""Where a Jeffreys-penalised likelihood of independent rows can have other local maxima.

By the Cauchy-Binet formula, a penalised likelihood is a sum of concave ones, each of which adds
pseudo-counts to a few rows. On small data different rows win in different places, so there can be
many maxima. They lie in the directions in which some row's predictors have a large variance.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from operator import itemgetter

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.layout import Layout
from skbr._core.design.rows import Block, Rows

# The penalty's curvature is at most the likelihood's, times half the largest variance of a row's
# predictor. So if every such variance is well below 2, the objective is concave and has a single
# maximum.
UNIMODAL_VARIANCE = 1.0
_MOST_DIRECTIONS = 6
_MOST_STEPS = 30


@dataclass(frozen=True, eq=False)
class RowGuide:
    """The `SearchGuide` of `RowEquations`, whose attributes of the same names it holds."""

    blocks: Rows[Block]
    layout: Layout
    ridge: Array | None
    power: float

    @cached_property
    def cost(self) -> int:
        """About how many multiplications it takes to form the information and invert it."""
        n_rows, n_params = self.blocks.reduce(lambda block: len(block.totals)), self.layout.n_params
        n_weights = n_rows * self.layout.family.pairs[0].shape[0]
        return n_weights * (n_params**2 + 400) + 15 * n_params**3

    def uncertain_directions(self, covariance_factor: Array) -> Array:
        """Return changes of theta by one standard error that move the most uncertain predictors.

        The first moves the predictor with the largest variance. Each later one does the same
        with the earlier predictors held fixed, until no variance is large enough to matter.
        """
        layout, family, factor = self.layout, self.layout.family, covariance_factor
        # Under other links, a row's information changes up to twice as fast with its predictor.
        largest_safe = UNIMODAL_VARIANCE if family.is_canonical else UNIMODAL_VARIANCE / 4

        def most_uncertain(packed: Array, block: Block) -> tuple[float, Array | None]:
            variances = layout.covariances(block.features, packed)
            pair, row = divmod(int(variances.argmax()), variances.shape[1])
            if not variances[pair, row] > largest_safe:
                return 0, None
            contrast = family.pairs[0][[pair]].toarray()
            columns = block.features.take(np.array([row]))
            return variances[pair, row], layout.gradients(contrast, columns)[0]

        directions: list[Array] = []
        while len(directions) < _MOST_DIRECTIONS:
            _, gradient = self.blocks.reduce(
                partial(most_uncertain, layout.pack_covariance(factor.T.dot(factor))),
                lambda *both: max(both, key=itemgetter(0)),
            )
            if gradient is None:
                break
            axis = factor.dot(gradient)
            axis /= np.linalg.norm(axis)
            directions.append(axis.dot(factor))
            factor = factor - np.outer(axis, directions[-1])
        return np.array(directions)

    def maximise_many(
        self, starts: Array, axes: Array, known_maximum: Array
    ) -> tuple[Array, Array]:
        """Roughly maximise the objective from many starts, as `SearchGuide` describes."""
        return self._batch.maximise(starts, axes, known_maximum)

    @cached_property
    def _batch(self) -> _Batch:
        return _Batch(self.blocks, self.layout, self.ridge, self.power)


class _Batch:
    """The penalised likelihood, evaluated at many parameter vectors in one stack of arrays.

    On a few dozen rows an evaluation costs little but NumPy's overhead, so a hundred together cost
    hardly more than five. The batch only shows where the maxima lie: the solver then refines them.
    """

    def __init__(
        self, blocks: Rows[Block], layout: Layout, ridge: Array | None, power: float
    ) -> None:
        identity = np.eye(layout.n_params)
        coefficients = layout.coefficients(identity)

        def expand(block: Block) -> list[tuple[Array, ...]]:
            columns = block.features.take(np.arange(len(block.totals)))
            offset = layout.predictors(block, 0 * coefficients[..., 0])
            return [(columns.T, block.counts, block.totals, offset)]

        parts = zip(*blocks.reduce(expand), strict=True)
        columns, self._counts, self._totals, self._offset = map(np.hstack, parts)
        self._family, self._power = layout.family, power
        self._ridge = 0 * identity if ridge is None else ridge
        self._ridge_and_jitter = self._ridge + 1e-12 * identity
        # The gradient of each predictor of each row, and what each pair adds to the information.
        self._design = np.einsum("jcs,cn->jsn", coefficients, columns)
        u, v = (np.tensordot(side.toarray(), self._design, 1) for side in self._family.pairs)
        products = np.einsum("ksn,ktn->knst", u, v).reshape(-1, *identity.shape)
        self._products = (products + products.transpose(0, 2, 1)).reshape(len(products), -1) / 2

    def maximise(self, thetas: Array, axes: Array, known_maximum: Array) -> tuple[Array, Array]:
        """Take damped scoring steps from each row of `thetas`, along the orthonormal `axes`.

        Returns the same as `SearchGuide.maximise_many`.
        """
        objectives, gradients, informations = self._evaluate(np.vstack([known_maximum, thetas]))
        metric, identity = informations[0], np.eye(len(axes))
        objectives, gradients, informations = objectives[1:], gradients[1:], informations[1:]
        thetas, damping = thetas.copy(), np.full(len(thetas), 0.1)
        active = np.flatnonzero(np.isfinite(objectives))
        for _ in range(_MOST_STEPS):
            # The penalty's own curvature is typically a third of the information.
            matrices = 1.3 * axes @ informations[active] @ axes.T
            matrices += damping[active, None, None] * identity
            along_axes = np.linalg.solve(matrices, gradients[active].dot(axes.T)[..., None])
            steps = along_axes[..., 0] @ axes
            gaps = thetas[active] - known_maximum
            is_known = np.einsum("bs,bs->b", gaps.dot(metric), gaps) < 0.1
            objectives[active[is_known]] = -np.inf
            expected_gain = np.einsum("bs,bs->b", steps, gradients[active])
            goes_on = ~is_known & ((expected_gain > 1e-3) | (damping[active] > 1e-3))
            active, trials = active[goes_on], (thetas[active] + steps)[goes_on]
            if not len(active):
                break
            new = self._evaluate(trials)
            rises = new[0] >= objectives[active] - 1e-9
            damping[active] *= np.where(rises, 1 / 4, 8)
            for old, values in zip(
                (thetas, objectives, gradients, informations), (trials, *new), strict=True
            ):
                old[active[rises]] = values[rises]
            active = active[damping[active] < 1e4]
        order = np.argsort(-objectives)[: np.isfinite(objectives).sum()]
        return objectives[order], thetas[order]

    def _evaluate(self, thetas: Array) -> tuple[Array, Array, Array]:
        """Return the objective, its gradient and the information, at each row of `thetas`."""
        family, (n_starts, n_params), n_rows = self._family, thetas.shape, len(self._totals)
        stacked = thetas @ self._design + self._offset[:, None]
        predictors, counts = stacked.reshape(len(stacked), -1), np.tile(self._counts, n_starts)
        fitted = family.fit(predictors, counts, np.tile(self._totals, n_starts))
        weights = fitted.information().reshape(-1, n_starts, n_rows).transpose(1, 0, 2)
        informations = weights.reshape(n_starts, -1).dot(self._products)
        informations = informations.reshape(n_starts, n_params, n_params) + self._ridge_and_jitter
        signs, log_dets = np.linalg.slogdet(informations)
        ridge_gradients = thetas.dot(self._ridge)
        logs = np.where(counts > 0, counts * family.log_probabilities(predictors), 0)
        objectives = logs.sum(axis=0).reshape(n_starts, n_rows).sum(axis=1) + self._power * log_dets
        objectives -= np.einsum("bs,bs->b", ridge_gradients, thetas) / 2
        is_valid = np.isfinite(objectives) & (signs > 0)
        if family.is_ordered:
            is_valid &= (np.diff(stacked, axis=0) > 0).all(axis=(0, 2))
        informations[~is_valid] = np.eye(n_params)

        covariances = np.linalg.inv(informations).reshape(n_starts, -1).dot(self._products.T)
        covariances = covariances.reshape(n_starts, -1, n_rows).transpose(1, 0, 2)
        terms = fitted.jeffreys_term(covariances.reshape(len(covariances), -1))
        terms = (fitted.score() + 2 * self._power * terms).reshape(stacked.shape)
        gradients = (terms @ self._design.transpose(0, 2, 1)).sum(axis=0) - ridge_gradients
        is_valid &= np.isfinite(gradients).all(axis=1)
        return np.where(is_valid, objectives, -np.inf), gradients, informations
