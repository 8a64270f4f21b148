"""Judge terms that are not in the model by their scores, without fitting them."""

from __future__ import annotations

from itertools import compress

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.rows import Block, Rows
from skbr._core.procedures.additive.terms import AdditiveDesign, AdditiveTerm, Products
from skbr._core.procedures.equations import RowEquations
from skbr._core.solver.point import Point

# A term's gain is the largest under these prior variances of its parameters.
_PRIOR_VARIANCES = np.array([0.003, 0.01, 0.03, 0.1, 0.3, 1.0])[:, None]


def _residuals(design: AdditiveDesign, theta: Array, block: Block) -> Array:
    """Return each row's score along each pattern of the logits, of shape (n_patterns, n_rows)."""
    layout, space = design.layout, design.space
    predictors = layout.coefficients(theta).dot(design.products(block.features))
    scores = layout.family.fit(predictors, block.counts, block.totals).score()
    return space.structure.coding.dot(space.patterns).T.dot(scores)


def screen_by_score(
    design: AdditiveDesign, theta: Array, rows: Rows[Block], terms: list[AdditiveTerm]
) -> list[AdditiveTerm]:
    """Return the terms whose score statistics are two standard deviations above chance.

    This needs no information matrix, so it costs far less than `evidence_gains`.
    """
    space = design.space
    factors = [space.factors(term) for term in terms]
    products = Products(space.tables, np.concatenate(factors))

    def sums(block: Block) -> tuple[Array, Array]:
        residuals, values = _residuals(design, theta, block), products(block.features)
        scores = residuals.dot(values.T)
        return scores, (residuals**2 / block.totals).dot(np.square(values, out=values).T)

    scores, variances = rows.reduce(sums)
    starts = np.cumsum([0, *map(len, factors[:-1])])
    statistics = np.add.reduceat(scores**2 / (variances + 1e-9), starts, axis=1)
    found = np.where(
        [term.kind.is_departure for term in terms], statistics[1:].sum(axis=0), statistics[0]
    )
    sizes = np.array([space.n_params(term) for term in terms])
    # A chi-squared statistic has the mean `sizes`, and twice that variance.
    return list(compress(terms, found > sizes + 2 * np.sqrt(2 * sizes)))


def product_statistics(
    design: AdditiveDesign, theta: Array, rows: Rows[Block], factors: Array
) -> Array:
    """Return the squared score of each product of two functions, over its empirical variance."""
    functions = Products(design.space.tables, factors)

    def sums(block: Block) -> tuple[Array, Array]:
        residuals = _residuals(design, theta, block)[0]
        values = functions(block.features)
        squares = np.square(values)
        return (values * residuals).dot(values.T), (
            squares * residuals**2 / block.totals
        ) @ squares.T

    scores, variances = rows.reduce(sums)
    return scores**2 / (variances + 1)


def evidence_gains(
    design: AdditiveDesign, point: Point, wider: AdditiveDesign, rows: Rows[Block], effects: Array
) -> dict[AdditiveTerm, float]:
    """Estimate what each further term of a wider design would add to the log marginal likelihood.

    This is a score test that allows for the terms in the model. `effects` are the design effects
    of the wider design.
    """
    # The index in the wider design of each parameter of the model.
    marks = wider.carry_over(design, np.arange(1, design.layout.n_params + 1))
    old = marks.argsort()[-design.layout.n_params :]
    equations = RowEquations(wider.blocks(rows), wider.layout)
    fitted = equations.fitted(wider.carry_over(design, point.theta))
    _, score, information = equations.likelihood_terms(fitted)
    is_new = marks == 0
    explained = np.zeros((len(old), len(score)))
    explained[:, is_new] = point.covariance_factor.dot(information[np.ix_(old, is_new)])
    # The parameters in the model would still take their next step, and that explains a part too.
    score -= point.standardised.dot(explained)
    variances, gains = _PRIOR_VARIANCES / design.space.structure.n_logits, {}
    for term, effect in zip(wider.terms, effects, strict=True):
        if term not in design.params_of:
            own = wider.params_of[term]
            left = information[np.ix_(own, own)] - explained[:, own].T.dot(explained[:, own])
            values, axes = np.linalg.eigh(left / effect)
            ratios, scores = variances * values.clip(0), score[own].dot(axes) / effect
            gain = variances * scores**2 / (1 + ratios) - np.log1p(ratios)
            gains[term] = float(gain.sum(axis=1).max() / 2)
    return gains
