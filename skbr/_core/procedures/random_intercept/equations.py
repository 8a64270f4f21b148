"""The marginal likelihood of groups with a random intercept, and its penalties."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.rows import add
from skbr._core.linalg import inverse_cholesky
from skbr._core.procedures.equations import RowEquations
from skbr._core.procedures.local_maxima.row_guide import RowGuide
from skbr._core.procedures.random_intercept.quadrature import (
    GroupedRows,
    Posterior,
    integrate,
    pair_vectors,
    total_log_likelihood,
)
from skbr._core.solver.point import Point

# Beyond this standard deviation the objective loses half the square of the excess. So it has a
# maximum even if the likelihood rises for ever, and the number of nodes stays bounded.
LARGEST_SD = 50.0
# The length of the step that leaves a saddle point at a standard deviation of 0.
_ESCAPE = 0.1


@dataclass(frozen=True, eq=False)
class MarginalEquations:
    """The `Equations` of the fixed effects and, in the last place of theta, the standard deviation.

    Attributes
    ----------
    rows : RowEquations
        The model without the random intercept. It supplies the layout, the Jeffreys penalty with
        its power, and any ridge that keeps separated estimates finite.
    parts : list of GroupedRows
        The same rows by group, with their offsets as the predictors.
    is_log : bool
        Whether theta holds the logarithm of the standard deviation, as it must with a penalty. If
        not, it may have either sign: the likelihood is even, so 0 is no boundary for the solver.
    """

    rows: RowEquations
    parts: list[GroupedRows]
    is_log: bool

    @property
    def n_params(self) -> int:
        return self.rows.n_params + 1

    def search_guide(self) -> _MarginalGuide | None:
        guide, is_concave = self.rows.search_guide(), self.rows.layout.family.is_concave
        return _MarginalGuide(guide if self.rows.power else None, not is_concave) if guide else None

    def sd(self, theta: Array) -> float:
        return float(np.exp(theta[-1]) if self.is_log else theta[-1])

    def is_held(self, theta: Array) -> bool:
        """Tell whether the standard deviation has reached `LARGEST_SD`."""
        return abs(self.sd(theta)) >= LARGEST_SD

    def __call__(self, theta: Array) -> Point | None:
        """Evaluate the equations, unless the thresholds cross or an integral fails."""
        if (terms := self.terms(theta)) is None:
            return None
        log_likelihood, objective, residual, information = terms
        adjustment = None
        if self.rows.power:
            if (point := self.rows(theta[:-1])) is None or point.adjustment is None:
                return None
            adjustment = np.append(point.adjustment, 0)
            residual += adjustment
            objective += self.rows.jeffreys_penalty(point.covariance_factor)
        if not self.is_log and abs(theta[-1]) < _ESCAPE and information[-1, -1] < 0:
            # By symmetry the score vanishes at 0, even where that is a minimum in this direction.
            # Report the slope from a little further out, so that no fit stops there.
            residual[-1] = math.copysign(_ESCAPE * information[-1, -1], theta[-1])
        factor = inverse_cholesky(information)
        if not (is_exact := factor is not None):
            information = _made_definite(information)
            factor = inverse_cholesky(information)
        if factor is None:
            return None
        parts = adjustment, is_exact, information, factor
        return Point.at(theta, residual, *parts, log_likelihood, objective)

    def terms(self, theta: Array) -> tuple[float, float, Array, Array] | None:
        """Return the log-likelihood, and the objective with its gradient and minus its Hessian.

        The last three have every penalty but Jeffreys's.
        """
        sd, fixed = self.sd(theta), theta[:-1]
        if not abs(sd) < 2 * LARGEST_SD or not (posteriors := self.posteriors(fixed, sd)):
            return None
        log_likelihood = total_log_likelihood(posteriors)
        score, information = reduce(add, (self._derivatives(each, sd) for each in posteriors))
        if not math.isfinite(log_likelihood + information.sum()):
            return None
        excess = math.copysign(max(abs(sd) - LARGEST_SD, 0), sd)
        objective = log_likelihood - excess * excess / 2
        score[-1] -= excess
        information[-1, -1] += excess != 0
        if (ridge := self.rows.ridge) is not None:
            objective -= fixed.dot(ridge).dot(fixed) / 2
            score[:-1] -= ridge.dot(fixed)
            information[:-1, :-1] += ridge
        if self.is_log:
            score[-1] *= sd
            information[-1] *= sd
            information[:, -1] *= sd
            information[-1, -1] -= score[-1]
            penalty, slope, curvature = self._huber(theta[-1])
            objective += penalty
            score[-1] += slope
            information[-1, -1] -= curvature
        return log_likelihood, objective, score, information

    def _huber(self, log_sd: float) -> tuple[float, float, float]:
        """Return the penalty, a parabola up to 1 and then a line, and its two derivatives."""
        weight, held = -2 * self.rows.power, min(max(log_sd, -1), 1)
        return weight * held * (log_sd - held / 2), weight * held, weight * (abs(held) < 1)

    def posteriors(self, fixed: Array, sd: float) -> list[Posterior]:
        """Return the posteriors of all groups in batches, or none if some thresholds cross."""
        coefficients, found = self.rows.layout.coefficients(fixed), list[Posterior]()
        for part in self.parts:
            predictors = coefficients.dot(part.columns.T) + part.predictors
            if part.family.is_ordered and not (predictors[1:] > predictors[:-1]).all():
                return []
            found += integrate(replace(part, predictors=predictors), sd)
        return found

    @cached_property
    def _design_of_columns(self) -> Array:
        """The gradient of the predictors for each column: (n_columns, n_predictors * n_fixed)."""
        table = self.rows.layout.coefficients(np.eye(self.rows.n_params)).transpose(1, 0, 2)
        return table.reshape(len(table), -1)

    def _derivatives(self, posterior: Posterior, sd: float) -> tuple[Array, Array]:
        """Return some groups' score and observed information, in the fixed effects and in `sd`.

        Given z, the standard deviation is the slope of a parallel feature z. The marginal score is
        the posterior mean of that model's score. By Louis's identity, the information is the
        posterior mean of its information, less the posterior variance of its score.
        """
        rows, nodes, weights, _ = posterior
        n_rows, direction, (u, v) = len(rows.columns), rows.direction, pair_vectors(rows.family)
        design = rows.columns.dot(self._design_of_columns).reshape(n_rows, len(direction), -1)
        scores = np.empty((*nodes.T.shape, self.n_params))
        # The posterior means of each row's curvature times 1, z and z**2: (n_rows, 3, n_pairs).
        moments = np.zeros((n_rows, 3, len(u)))
        powers = np.array([weights, weights * nodes, weights * nodes * nodes])
        for some in rows.node_slices(len(nodes)):
            fitted = rows.fit(sd * nodes[some])
            own = fitted.score().reshape(len(direction), -1, n_rows).T
            scores[:, some, :-1] = rows.sums(own @ design, axis=0)
            scores[:, some, -1] = rows.sums(own @ direction, axis=0) * nodes[some].T
            curvatures = fitted.curvature().reshape(len(u), -1, n_rows).T
            moments += powers[:, some].transpose(2, 0, 1).repeat(rows.sizes, axis=0) @ curvatures

        # `Layout.grams` would not do here, as it takes the weights to be positive, and under the
        # cauchit link a curvature need not be.
        outer = u[:, :, None] * v[:, None]
        outer = (outer + outer.transpose(0, 2, 1)) / 2
        matrices = moments[:, 0].dot(outer.reshape(len(u), -1)).reshape(n_rows, *outer.shape[1:])
        flat, along = design.reshape(-1, design.shape[2]), outer.dot(direction)
        information = np.empty((self.n_params, self.n_params))
        information[:-1, :-1] = flat.T.dot((matrices @ design).reshape(flat.shape))
        information[-1, :-1] = information[:-1, -1] = moments[:, 1].dot(along).ravel().dot(flat)
        information[-1, -1] = moments[:, 2].sum(axis=0).dot(along).dot(direction)

        means = weights.T[:, None] @ scores
        deviations = ((scores - means) * np.sqrt(weights.T)[:, :, None]).reshape(-1, self.n_params)
        return means.sum(axis=(0, 1)), information - deviations.T.dot(deviations)


@dataclass(frozen=True)
class _MarginalGuide:
    """The `SearchGuide` of a fit that is penalised, or whose link has heavy tails.

    The Jeffreys penalty can give the fixed effects a second maximum, as it does without groups. A
    heavy-tailed link can explain an odd group by its tails or by its intercept.
    """

    penalty: RowGuide | None
    has_heavy_tails: bool
    cost = 10**12  # This rules out a batch of starts, so `maximise_many` is never called.

    def uncertain_directions(self, covariance_factor: Array) -> Array:
        directions = [covariance_factor[:0]]
        if self.penalty:
            # Integrals are costly, so only two directions are tried, at half the usual length.
            fixed = self.penalty.uncertain_directions(covariance_factor[:, :-1] / 2)
            directions += [np.append(each, 0)[None] for each in fixed[:2]]
        error = np.linalg.norm(last := covariance_factor[:, -1])
        if self.has_heavy_tails and error >= 0.1:
            # Near a flat maximum the standard error is far too long a step.
            directions.append(last.dot(covariance_factor)[None] / error * min(1, 0.5 / error))
        return np.vstack(directions)

    def maximise_many(
        self, starts: Array, axes: Array, known_maximum: Array
    ) -> tuple[Array, Array]:
        raise NotImplementedError


def _made_definite(information: Array) -> Array:
    """Reverse any negative curvature, so that a Newton step leads uphill."""
    values, vectors = np.linalg.eigh(information)
    values = np.abs(values)
    return (vectors * np.maximum(values, 1e-14 * values.max())).dot(vectors.T)
