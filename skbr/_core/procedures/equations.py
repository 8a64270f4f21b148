"""The adjusted score equations of independent rows, as sums over blocks of rows."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from skbr._core.arrays import Array, cube
from skbr._core.design.basis import Basis
from skbr._core.design.features import Features
from skbr._core.design.layout import Grams, Layout
from skbr._core.design.rows import Block, Rows, row_slices
from skbr._core.families.family import Family, Fitted
from skbr._core.linalg import inverse_cholesky
from skbr._core.procedures.fused import FusedRows
from skbr._core.procedures.local_maxima.row_guide import RowGuide
from skbr._core.solver.point import Point

# With fewer rows, the predictors' variances are too large for `Point.finished` to save an
# evaluation, so their maximum is not computed.
_FEWEST_TO_BOUND = 300


def has_objective(family: Family, adjustment: str) -> bool:
    """Tell whether the adjusted score is the gradient of some function."""
    return adjustment != "median" and (adjustment != "mean" or family.is_canonical)


@dataclass(frozen=True)
class RowEquations:
    """The `Equations` ``S + 2 * power * A - I @ F = 0`` of independent rows.

    S is the score and I the information. A is the family's Jeffreys term, or for the mean and the
    median, its mean term. F is present only for the median.

    Attributes
    ----------
    blocks : Rows of Block
        The data, with whitened features.
    layout : Layout
        Places the parameters theta among the columns and the predictors.
    ridge : ndarray of shape (n_params, n_params) or None
        The log-likelihood loses ``theta @ ridge @ theta / 2``, which enters both S and I.
    power : float
        The power of the Jeffreys penalty: 0 for maximum likelihood, and 0.5 for bias reduction.
    adjustment : {"jeffreys", "mean", "median", "intercepts"}
        "intercepts" is the Jeffreys term of the intercepts' own block of I. It keeps the
        probability of a rare category sensible, and leaves the other parameters to the ridge. The
        intercepts must then be the first column of the layout, and its only free one.
    basis : Basis or None
        Needed for the median, whose adjustment depends on the model's own parameters.
    """

    blocks: Rows[Block]
    layout: Layout
    ridge: Array | None = None
    power: float = 0.0
    adjustment: str = "jeffreys"
    basis: Basis | None = None

    @property
    def n_params(self) -> int:
        return self.layout.n_params

    def __call__(self, theta: Array) -> Point | None:
        """Evaluate the equations, unless the information is singular at `theta`."""
        layout, fused = self.layout, None
        if block := self._find_fusable_block():
            fused = FusedRows.at(block, theta)
            log_likelihood, residual, information = fused.likelihood_terms
        else:
            fitted = self.fitted(theta)
            log_likelihood, residual, information = self.likelihood_terms(fitted)
        objective = log_likelihood if has_objective(layout.family, self.adjustment) else np.nan
        if self.ridge is not None:
            ridge_gradient = self.ridge.dot(theta)
            information, residual = information + self.ridge, residual - ridge_gradient
            objective -= ridge_gradient.dot(theta) / 2
        factor = inverse_cholesky(information)
        if factor is None:
            return None
        adjustment, max_se = None, math.inf
        if self.adjustment == "intercepts":
            adjustment, gain = self._intercept_adjustment(fitted, information)
            residual, objective = residual + adjustment, objective + gain
            if math.isnan(gain):
                return None
        elif self.power:
            if fused:
                adjustment, variances = fused.adjustment(factor, self.power)
                max_se = self._max_predictor_se(_largest(variances))
            else:
                adjustment, max_se = self._adjustment(fitted, information, factor)
            residual = residual + adjustment
            objective += self.jeffreys_penalty(factor)
        parts = adjustment, layout.family.is_canonical, information, factor
        return Point.at(theta, residual, *parts, log_likelihood, objective, max_se)

    def search_guide(self) -> RowGuide | None:
        """Return a guide to other local maxima, or None if the objective is concave."""
        if self.layout.family.is_concave and not self.power:
            return None
        return RowGuide(self.blocks, self.layout, self.ridge, self.power)

    def likelihood_terms(self, fitted: Rows[tuple[Features, Fitted]]) -> tuple[float, Array, Array]:
        """Return the log-likelihood, its score and its information, without any penalty."""
        log_likelihood, score, grams = fitted.reduce(partial(_likelihood_sums, self.layout))
        return log_likelihood, self.layout.to_gradient(score), self.layout.assemble(grams)

    def with_ridge(self, ridge: Array, point: Point) -> tuple[RowEquations, Point | None]:
        """Return the equations with another ridge, and `point` updated to match.

        This takes no pass over the rows. It is exact only if the adjustment does not depend on the
        ridge.
        """
        change = ridge if self.ridge is None else ridge - self.ridge
        information, ridge_gradient = point.information + change, change.dot(point.theta)
        equations, factor = replace(self, ridge=ridge), inverse_cholesky(information)
        if factor is None:
            return equations, None
        parts = point.adjustment, point.is_canonical, information, factor, point.log_likelihood
        objective = point.objective - ridge_gradient.dot(point.theta) / 2
        return equations, Point.at(point.theta, point.residual - ridge_gradient, *parts, objective)

    def jeffreys_penalty(self, factor: Array) -> float:
        """Return ``power * log(det(I))``, given the `inverse_cholesky` of the information I."""
        return -2 * self.power * float(np.add.reduce(np.log(factor.diagonal())))

    def fitted(self, theta: Array) -> Rows[tuple[Features, Fitted]]:
        """Return each block's features, with the family evaluated at `theta`."""
        layout = self.layout
        coefficients = layout.coefficients(theta)
        return self.blocks.map(lambda block: (block.features, layout.fit(block, coefficients)))

    def largest_variance(self, factor: Array) -> float:
        """Return the largest variance of any row's predictors, over all the family's pairs.

        The covariance of theta is ``factor.T @ factor``.
        """
        layout = self.layout
        packed = layout.pack_covariance(factor.T.dot(factor))
        return self.blocks.reduce(lambda b: layout.covariances(b.features, packed).max(), max)

    def smoothed(self, share: float) -> RowEquations:
        """Return unadjusted equations in which a `share` of each row's weight is spread evenly.

        No category is then empty in any row, so the objective has a finite maximum whatever the
        data.
        """

        def smooth(block: Block) -> Block:
            counts = block.counts * (1 - share)
            counts += block.totals * (share / len(counts))
            return Block(block.features, counts, block.totals, block.offset)

        return RowEquations(self.blocks.map(smooth), self.layout, self.ridge, basis=self.basis)

    def adjusted(self, power: float, adjustment: str = "jeffreys") -> RowEquations:
        """Return the equations of the same rows with another adjustment."""
        return RowEquations(self.blocks, self.layout, self.ridge, power, adjustment, self.basis)

    def proves_finite(self, theta: Array) -> bool:
        """Tell whether the score at `theta` proves that the data are not separated.

        The score is a sum of the constraints with positive multipliers. Suppose that it can be made
        0 by changing each multiplier by less than its own size. Then a positive combination of the
        constraints is 0, so no direction can satisfy them all and be positive on any.
        """
        layout = self.layout

        def sums(rows: tuple[Features, Fitted]) -> tuple[Array, Grams]:
            features, fitted = rows
            return features.project(fitted.score()), layout.grams(features, fitted.multipliers())

        score, grams = self.fitted(theta).reduce(sums)
        products = layout.assemble(grams)
        factor = inverse_cholesky(products)
        if factor is None or not np.abs(factor).max() ** 2 * products.diagonal().max() < 1e12:
            return False  # The change would be mostly rounding error.
        step = factor.dot(layout.to_gradient(score)).dot(factor)
        changes = layout.family.pairs[0] @ layout.coefficients(step)
        return bool(
            self.blocks.reduce(lambda b: np.abs(b.features.predict(changes)).max(), max) < 0.5
        )

    def constraint_blocks(self, direction: Array) -> Rows[Block]:
        """Return the rows that decide whether a direction of theta separates the data."""
        return self.blocks

    def _find_fusable_block(self) -> Block | None:
        """Return the only block of the rows, if `FusedRows` can evaluate these equations."""
        layout, parts = self.layout, self.blocks.parts
        is_fusable = (
            layout.family.is_binary_logit
            and layout.is_plain
            and self.adjustment in {"jeffreys", "mean"}
            and type(self) is RowEquations  # A subclass has another likelihood.
            and self.blocks.held
            and len(parts) == 1
            and type(parts[0].features) is Features  # Neither sparse nor merely rescaled.
        )
        return parts[0] if is_fusable else None

    def _adjustment(
        self, fitted: Rows[tuple[Features, Fitted]], information: Array, factor: Array
    ) -> tuple[Array, float]:
        """Return the adjustment to the score, and the `max_predictor_se` of a `Point`."""
        basis, layout = self.basis, self.layout
        term = partial(
            _adjustment_sums,
            layout,
            layout.pack_covariance(factor.T.dot(factor)),
            self.adjustment == "jeffreys",
        )
        if self.adjustment != "median":
            sums, variances = fitted.reduce(term)
            return layout.to_gradient(sums) * (2 * self.power), self._max_predictor_se(
                max(variances)
            )
        assert basis is not None
        directions, to_shift = median_directions(basis, factor)
        directions = layout.coefficients(directions).transpose(0, 2, 1)
        mean, median = fitted.reduce(lambda rows: (term(rows)[0], _median_sums(directions, *rows)))
        return layout.to_gradient(mean) - information.dot(to_shift.dot(median)), math.inf

    def _intercept_adjustment(
        self, fitted: Rows[tuple[Features, Fitted]], information: Array
    ) -> tuple[Array, float]:
        """Return the intercepts' Jeffreys term and penalty. The penalty is NaN on failure."""
        n_intercepts = self.layout.family.n_categories - 1
        factor = inverse_cholesky(information[:n_intercepts, :n_intercepts])
        if factor is None:
            return np.zeros(len(information)), math.nan
        u, v = (side @ factor.T for side in self.layout.family.pairs)
        covariances = (u * v).sum(axis=1, keepdims=True)  # They are the same in every row.
        sums = fitted.reduce(lambda rows: rows[0].project(rows[1].jeffreys_term(covariances)))
        return self.layout.to_gradient(sums) * (2 * self.power), self.jeffreys_penalty(factor)

    def _max_predictor_se(self, variance: float) -> float:
        """Return the bound that `Point.finished` needs, or infinity if it is not safe to use."""
        # Under a canonical link, the penalty's curvature is at most `power * variance` times the
        # information. So a short scoring step, which ignores that curvature, leaves at most that
        # share of the residual.
        is_bounded = self.layout.family.is_canonical and self.power**2 * variance < 0.25
        return math.sqrt(max(variance, 1e-4)) if is_bounded else math.inf


def median_directions(basis: Basis, factor: Array) -> tuple[Array, Array]:
    """Return the directions of the median terms as columns, and the map from those terms to F.

    Median bias is reduced in the model's parameters, which are not the solver's. The directions are
    columns of their covariance, divided by their standard errors to keep the cubes in range.
    """
    loadings = factor.dot(basis.to_params[basis.is_estimated].T)
    errors = np.sqrt(np.einsum("st,st->t", loadings, loadings))
    return factor.T.dot(loadings / errors), basis.from_params[:, basis.is_estimated] * errors


def _likelihood_sums(layout: Layout, rows: tuple[Features, Fitted]) -> tuple[float, Array, Grams]:
    """Return a block's log-likelihood, its score in the coefficients, and its Gram matrices."""
    features, fitted = rows
    grams = layout.grams(features, fitted.information())
    return fitted.log_likelihood, features.project(fitted.score()), grams


def _adjustment_sums(
    layout: Layout, packed: Array, is_jeffreys: bool, rows: tuple[Features, Fitted]
) -> tuple[Array, list[float]]:
    """Return a block's part of the adjustment, and a bound on its predictors' variances.

    The bound is in a list, so that adding the blocks' results collects the bounds.
    """
    features, fitted = rows
    covariances = layout.covariances(features, packed)
    term = fitted.jeffreys_term if is_jeffreys else fitted.mean_term
    return features.project(term(covariances)), [_largest(covariances)]


def _largest(variances: Array) -> float:
    """Return a bound on some rows' variances, which is infinite if the rows are too few."""
    return float(variances.max()) if variances.shape[-1] >= _FEWEST_TO_BOUND else math.inf


def _median_sums(directions: Array, features: Features, fitted: Fitted) -> Array:
    """Return the sum of a block's median terms along each direction, of shape (n_directions,).

    `directions` are changes of the coefficients, of shape (n_predictors, n_directions, n_columns).
    """
    n_predictors, n_directions, n_columns = directions.shape
    n_rows = fitted.information().shape[1]
    # With one predictor, all directions are multiples of one, which is factored out.
    unit = fitted.median_term(np.ones((1, 1, n_rows)))[0] if n_predictors == 1 else None
    sums = []
    for some in row_slices(n_directions, n_predictors * n_rows, least=n_columns // 8 + 1):
        changes = features.predict(directions[:, some].reshape(-1, n_columns))
        if unit is None:
            sums.append(fitted.median_term(changes.reshape(n_predictors, -1, n_rows)).sum(axis=1))
        else:
            sums.append(cube(changes).dot(unit))
    return np.concatenate(sums)
