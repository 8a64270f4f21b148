"""Send many starts up the (penalised) likelihood of small data at once.

On a few dozen rows an evaluation costs little but NumPy's overhead, so a hundred together cost
hardly more than five. The batch only shows where the maxima lie: the solver then finds them.
"""

from __future__ import annotations

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.rows import Block
from skbr._core.procedures.equations import Equations

_MOST_STEPS = 30


class Batch:
    """The Jeffreys-penalised likelihood of some rows, as a function of a stack of parameters."""

    def __init__(self, equations: Equations) -> None:
        layout = equations.layout
        identity = np.eye(layout.n_params)
        coefficients = layout.coefficients(identity)

        def expand(block: Block) -> list[tuple[Array, ...]]:
            columns = block.features.take(np.arange(len(block.totals)))
            offset = layout.predictors(block, 0 * coefficients[..., 0])
            return [(columns.T, block.counts, block.totals, offset)]

        parts = zip(*equations.blocks.reduce(expand), strict=True)
        columns, self._counts, self._totals, self._offset = map(np.hstack, parts)
        self._family, self._power = layout.family, equations.power
        self._ridge = 0 * identity if equations.ridge is None else equations.ridge
        self._floor = self._ridge + 1e-12 * identity
        # The gradient of each predictor of each row, and what each pair adds to the information.
        self._gradients = np.einsum("jcs,cn->jsn", coefficients, columns)
        u, v = (np.tensordot(side.toarray(), self._gradients, 1) for side in self._family.pairs)
        products = np.einsum("ksn,ktn->knst", u, v).reshape(-1, *identity.shape)
        self._products = (products + products.transpose(0, 2, 1)).reshape(len(products), -1) / 2

    def climb(self, thetas: Array, axes: Array, home: Array) -> tuple[Array, Array]:
        """Move each start along orthonormal `axes`, and return the heights and places reached.

        Those that come close to the maximum `home` are left out.
        """
        heights, slopes, informations = self._evaluate(np.vstack([home, thetas]))
        metric, identity = informations[0], np.eye(len(axes))
        heights, slopes, informations = heights[1:], slopes[1:], informations[1:]
        thetas, damping = thetas.copy(), np.full(len(thetas), 0.1)
        active = np.flatnonzero(np.isfinite(heights))
        for _ in range(_MOST_STEPS):
            # The penalty's own curvature is typically a third of the information.
            matrices = 1.3 * axes @ informations[active] @ axes.T
            matrices += damping[active, None, None] * identity
            steps = np.linalg.solve(matrices, slopes[active].dot(axes.T)[..., None])[..., 0] @ axes
            gaps = thetas[active] - home
            is_home = np.einsum("bs,bs->b", gaps.dot(metric), gaps) < 0.1
            heights[active[is_home]] = -np.inf
            promise = np.einsum("bs,bs->b", steps, slopes[active])
            goes_on = ~is_home & ((promise > 1e-3) | (damping[active] > 1e-3))
            active, trials = active[goes_on], (thetas[active] + steps)[goes_on]
            if not len(active):
                break
            new = self._evaluate(trials)
            rises = new[0] >= heights[active] - 1e-9
            damping[active] *= np.where(rises, 1 / 4, 8)
            for old, values in zip(
                (thetas, heights, slopes, informations), (trials, *new), strict=True
            ):
                old[active[rises]] = values[rises]
            active = active[damping[active] < 1e4]
        order = np.argsort(-heights)[: np.isfinite(heights).sum()]
        return heights[order], thetas[order]

    def _evaluate(self, thetas: Array) -> tuple[Array, Array, Array]:
        """Return the objective, its gradient and the information, at each row of `thetas`."""
        family, (n_starts, n_params), n_rows = self._family, thetas.shape, len(self._totals)
        stacked = thetas @ self._gradients + self._offset[:, None]
        predictors, counts = stacked.reshape(len(stacked), -1), np.tile(self._counts, n_starts)
        fitted = family.fit(predictors, counts, np.tile(self._totals, n_starts))
        weights = fitted.information().reshape(-1, n_starts, n_rows).transpose(1, 0, 2)
        informations = weights.reshape(n_starts, -1).dot(self._products)
        informations = informations.reshape(n_starts, n_params, n_params) + self._floor
        signs, log_dets = np.linalg.slogdet(informations)
        pulls = thetas.dot(self._ridge)
        logs = np.where(counts > 0, counts * family.log_probabilities(predictors), 0)
        heights = logs.sum(axis=0).reshape(n_starts, n_rows).sum(axis=1) + self._power * log_dets
        heights -= np.einsum("bs,bs->b", pulls, thetas) / 2
        is_valid = np.isfinite(heights) & (signs > 0)
        if family.is_ordered:
            is_valid &= (np.diff(stacked, axis=0) > 0).all(axis=(0, 2))
        informations[~is_valid] = np.eye(n_params)

        covariances = np.linalg.inv(informations).reshape(n_starts, -1).dot(self._products.T)
        covariances = covariances.reshape(n_starts, -1, n_rows).transpose(1, 0, 2)
        terms = fitted.jeffreys_term(covariances.reshape(len(covariances), -1))
        terms = (fitted.score() + 2 * self._power * terms).reshape(stacked.shape)
        slopes = (terms @ self._gradients.transpose(0, 2, 1)).sum(axis=0) - pulls
        is_valid &= np.isfinite(slopes).all(axis=1)
        return np.where(is_valid, heights, -np.inf), slopes, informations
