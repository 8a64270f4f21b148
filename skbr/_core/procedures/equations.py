"""The adjusted score equations, as sums over blocks of rows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.layout import Layout
from skbr._core.design.rows import Rows, row_slices
from skbr._core.families.multinomial import Block, Fitted
from skbr._core.linalg import inverse_root
from skbr._core.solver.point import Point


@dataclass(frozen=True)
class MedianTerm:
    """The parameters in which median bias is reduced, which are not the solver's."""

    to_params: Array
    from_params: Array


@dataclass(frozen=True)
class Equations:
    """The equations ``S + 2 * power * A - I @ F = 0``, with F only if `median` is given.

    A power of 0 is maximum likelihood, and a power of one half is mean bias reduction.
    """

    blocks: Rows[Block]
    layout: Layout
    power: float = 0.0
    median: MedianTerm | None = None

    def __call__(self, theta: Array) -> Point | None:
        """Evaluate the equations, unless the information is singular at `theta`."""
        layout = self.layout
        fitted = self.fitted(theta)
        log_likelihood, score, grams = fitted.reduce(partial(_likelihood_sums, layout))
        information = layout.assemble(grams)
        root = inverse_root(information)
        if root is None:
            return None
        residual, adjustment, objective = layout.gather(score), None, log_likelihood
        if self.median:
            adjustment = _median_adjustment(layout, self.median, fitted, information, root)
            residual += adjustment
            objective = np.nan
        elif self.power:
            mean_term = fitted.reduce(partial(_mean_term, layout, layout.fold(root.T.dot(root))))
            adjustment = layout.gather(mean_term) * (2 * self.power)
            residual += adjustment
            objective += self.penalty(root)
        return Point.at(theta, residual, adjustment, information, root, log_likelihood, objective)

    def penalty(self, root: Array) -> float:
        """Return ``power * log(det(I))``, given the root of a `Point`."""
        return -2 * self.power * np.add.reduce(np.log(root.diagonal()))

    def fitted(self, theta: Array) -> Rows[Fitted]:
        family, coefficients = self.layout.family, self.layout.spread(theta)
        return self.blocks.map(lambda block: family.fit(block, coefficients.dot(block.features)))

    def smoothed(self, share: float) -> Equations:
        """Return the likelihood equations of counts moved towards equality by `share`.

        Their objective is concave and has a finite maximum, whatever the data.
        """

        def smooth(block: Block) -> Block:
            counts = block.counts * (1 - share)
            counts += block.totals * (share / len(counts))
            return Block(block.features, counts, block.totals, block.offset)

        return Equations(self.blocks.map(smooth), self.layout)


def half_leverages(layout: Layout, folded: Array, fitted: Fitted) -> Array:
    """Return the pseudo-counts of mean bias reduction, given the folded covariance."""
    covariances = layout.quadratic_forms(fitted.block.features, folded)
    return layout.family.half_leverages(fitted, covariances)


def _likelihood_sums(layout: Layout, fitted: Fitted) -> tuple[float, Array, Array]:
    family, block = layout.family, fitted.block
    score = family.score(fitted, block.counts).dot(block.features.T)
    return fitted.log_likelihood, score, layout.grams(block.features, family.information(fitted))


def _mean_term(layout: Layout, folded: Array, fitted: Fitted) -> Array:
    pseudo_counts = half_leverages(layout, folded, fitted)
    return layout.family.score(fitted, pseudo_counts).dot(fitted.block.features.T)


def _median_adjustment(
    layout: Layout, median: MedianTerm, fitted: Rows[Fitted], information: Array, root: Array
) -> Array:
    loadings = root.dot(median.to_params.T)
    errors = np.sqrt(np.einsum("st,st->t", loadings, loadings))
    # Columns of the covariance, divided by their standard errors to keep the cubes in range.
    directions = layout.spread(root.T.dot(loadings / errors)).transpose(0, 2, 1)
    folded = layout.fold(root.T.dot(root))
    mean_term, cumulants = fitted.reduce(
        lambda rows: (_mean_term(layout, folded, rows), _cumulants(layout, directions, rows))
    )
    shift = median.from_params.dot(errors * cumulants / 3)
    return layout.gather(mean_term) - information.dot(shift)


def _cumulants(layout: Layout, directions: Array, fitted: Fitted) -> Array:
    features = fitted.block.features
    n_channels, n_directions, n_columns = directions.shape
    cumulants = []
    for some in row_slices(n_directions, n_channels * features.shape[1], least=n_columns // 8 + 1):
        predictors = directions[:, some].reshape(-1, n_columns).dot(features)
        predictors = predictors.reshape(n_channels, -1, features.shape[1])
        cumulants.append(layout.family.third_cumulants(fitted, predictors))
    return np.concatenate(cumulants)
