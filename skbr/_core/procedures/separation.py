"""Detect separation, and decide which maximum likelihood estimates are infinite.

Each row gives a few *constraints*: vectors c such that its likelihood never falls along a direction
d of the parameters if ``c @ d >= 0`` for all of them. The directions that satisfy every row's
constraints form a cone, and the data are separated if it holds more than 0. Linear programs explore
the cone under a small working set of constraints, to which a pass over the rows adds the ones that
the last answer violates.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from skbr._core.arrays import Array, Matrix
from skbr._core.design.basis import Basis
from skbr._core.design.observations import Observations
from skbr._core.design.rows import Block, row_slices
from skbr._core.design.structure import Structure
from skbr._core.procedures.equations import RowEquations
from skbr._core.procedures.problem import Problem
from skbr._core.procedures.starting_values import find_start

_ZERO = 1e-8  # A product of two unit vectors below this is rounding error.
_MOST_ROUNDS = 200
_MOST_SECONDS = 60  # For each linear program.
# Finding the sign of an infinite estimate can take a linear program as large as the model, so with
# more such estimates than this the signs are not sought.
_MOST_SIGNS = 100


class UndecidedError(RuntimeError):
    """The linear programs gave no answer."""


@dataclass(frozen=True)
class Separation:
    """The infinite estimates.

    Attributes
    ----------
    directions : ndarray of shape (n_params,)
        0 if finite, ``inf`` or ``-inf``, and NaN if either sign is possible or none was sought.
    span : ndarray of shape (n_params, n_directions)
        A linear function of the parameters is finite if it is orthogonal to these.
    is_signed : bool
        Whether the signs were sought.
    """

    directions: Array
    span: Array
    is_signed: bool

    def for_model(self, structure: Structure) -> Separation:
        """Extend a separation of the intercepts alone to a model whose slopes are all finite."""
        kept, slopes = slice(structure.n_logits), (0, structure.n_params - structure.n_logits)
        span = np.pad(self.span[kept], [slopes, (0, 0)])
        return Separation(np.pad(self.directions[kept], slopes), span, self.is_signed)


def find_separation(problem: Problem, guess: Array) -> Separation | None:
    """Return the infinite estimates, or None if all are finite. `guess` is a rough fit's theta."""
    if problem.basis.structure.penalty is not None:
        totals = problem.rows.reduce(lambda block: block.counts.sum(axis=1))
        return separation_of_intercepts(problem.basis.structure, totals)
    if problem.likelihood.proves_finite(guess):
        return None
    cone = _Cone(problem.downweighted.likelihood)
    inside = cone.interior(problem.downweighted.convert_theta(guess, problem))
    if inside is None:
        return None
    functions, span = _functions_on_cone(problem.downweighted.basis, cone.axes)
    is_infinite = functions.any(axis=1)
    is_signed = bool(is_infinite.sum() <= _MOST_SIGNS)
    directions = (
        cone.directions(functions, inside) if is_signed else np.where(is_infinite, np.nan, 0)
    )
    return Separation(directions, span * functions.any(axis=1, keepdims=True), is_signed)


def find_directions(problem: Problem, guess: Array, contrasts: Array) -> Array:
    """Return 0, an infinity or NaN for the estimate of each contrast, as in `Separation`.

    Unlike `find_separation`, this finds the signs however many estimates are infinite.
    """
    cone = _Cone(problem.downweighted.likelihood)
    inside = cone.interior(problem.downweighted.convert_theta(guess, problem))
    if inside is None:
        return np.zeros(len(contrasts))
    return cone.directions(
        _functions_on_cone(problem.downweighted.basis, cone.axes, contrasts)[0], inside
    )


def find_infinite(problem: Problem, guess: Array, contrasts: Array) -> Array:
    """Tell which contrasts have no finite estimate, without the costly search for their signs."""
    if not problem.likelihood.proves_finite(guess):
        cone = _Cone(problem.downweighted.likelihood)
        if cone.interior(problem.downweighted.convert_theta(guess, problem)) is not None:
            functions, _ = _functions_on_cone(problem.downweighted.basis, cone.axes, contrasts)
            return np.asarray(functions.any(axis=1))
    return np.zeros(len(contrasts), dtype=bool)


def separation_of_intercepts(structure: Structure, totals: Array) -> Separation | None:
    """Find the infinite estimates of a ridge fit, given the total weight of each category.

    The ridge keeps the slopes finite, so only the intercepts of empty categories can be infinite.
    """
    if totals.all() or not structure.has_intercept:
        return None
    data = Observations(np.empty((len(totals), 0)), np.arange(len(totals)), totals, None)
    bare = Problem.of(structure.without_features(), data)
    found = find_separation(bare, find_start(bare, 0))
    return found and found.for_model(structure)


def _functions_on_cone(
    basis: Basis, axes: Array, contrasts: Array | None = None
) -> tuple[Array, Array]:
    """Express contrasts, by default the parameters, as linear functions on the cone.

    Returns those functions, of shape (n_contrasts, n_axes), and the cone's `axes` in the model's
    parameters. A function is 0 if its contrast is finite.

    If a feature has a large mean, the intercept is dominated by that mean times the slope. The rest
    of it would fall below the tolerances, though it decides the sign wherever the slope is 0. So
    the means are scaled down, which gives the same signs.
    """
    # A finite slope must be exactly 0 on the cone before it is multiplied by a large centre.
    centred = _without_noise(basis.to_centred @ axes, _lengths(basis.to_centred))
    contrasts = np.eye(len(centred)) if contrasts is None else contrasts
    if basis.centre is not None:
        moves = basis.structure.origin_moves(basis.centre)
        intercepts, slopes = np.split(contrasts, [len(moves)], axis=1)
        slopes = slopes - intercepts @ moves[:, len(moves) :]
        intercept_size = np.abs(intercepts) @ _lengths(basis.to_centred)[: len(moves)]
        slope_size = np.abs(slopes) @ _lengths(centred)[len(moves) :]
        share = np.divide(
            1e4 * intercept_size,
            slope_size,
            np.ones_like(intercept_size),
            where=(slope_size > 1e4 * intercept_size) & (intercept_size > 0),
        )
        contrasts = np.hstack([intercepts, slopes * share])
    functions = _without_noise(contrasts @ centred, np.abs(contrasts) @ _lengths(centred))
    return functions, basis.uncentre(centred)


def _without_noise(rows: Array, sizes: Array) -> Array:
    """Set to 0 the rows whose length is only rounding error, relative to `sizes`."""
    return rows * (_lengths(rows) > _ZERO * sizes)


class _Cone:
    """The cone of separating directions.

    Directions are given in coordinates along the columns of `axes`, which `interior` narrows down
    to the span of the cone. `working` holds the constraints found so far, in those coordinates.
    """

    def __init__(self, likelihood: RowEquations) -> None:
        self.likelihood = likelihood
        self.axes = np.eye(likelihood.layout.n_params)
        self.working = self.axes[:0]

    def interior(self, direction: Array) -> Array | None:
        """Return a direction that separates all the rows that can be, or None if none can.

        Each linear program makes as many working constraints positive as it can. The others are 0
        on the whole cone, so the axes are restricted to their null space.
        """
        for _ in range(_MOST_ROUNDS):
            if not self._add_violated(direction, _ZERO):
                return direction
            n_rows, n_axes = self.working.shape
            found = _minimise(
                np.r_[np.zeros(n_axes), -np.ones(n_rows)],
                sparse.hstack([sparse.csr_array(-self.working), sparse.eye(n_rows)]),
                [(None, None)] * n_axes + [(0, 1)] * n_rows,
            )
            is_tight = found[n_axes:] < 0.5
            kept = _null_space(self.working[is_tight])
            if not kept.size:
                return None
            self.axes, direction = self.axes @ kept, found[:n_axes] @ kept
            self.working = _unit(self.working[~is_tight] @ kept)
        raise UndecidedError("the search for separating directions did not settle")

    def directions(self, functions: Array, inside: Array) -> Array:
        """Return the value that each linear function tends to, given a direction `inside`.

        That is 0 if the function is finite, ``inf`` or ``-inf`` if it keeps one sign on the cone,
        and NaN if it takes both.
        """
        functions = _unit(functions)
        signs = np.where(functions @ inside < 0, -1.0, 1.0)
        for index, function in enumerate(functions):
            if function.any() and not np.isnan(signs[index]):
                opposing = self._opposing_direction(signs[index] * function)
                if opposing is not None:
                    signs[signs * (functions @ opposing) < -10 * _ZERO] = np.nan
        return np.where(functions.any(axis=1), signs * np.inf, 0)

    def _opposing_direction(self, function: Array) -> Array | None:
        """Return a direction in the cone on which `function` is negative, or None."""
        for _ in range(_MOST_ROUNDS):
            direction = _minimise(function, -self.working, (-1, 1))
            if function @ direction >= -10 * _ZERO:
                return None
            if not self._add_violated(direction, -_ZERO):
                return direction
        raise UndecidedError("the search for the signs of the infinite estimates did not settle")

    def _add_violated(self, direction: Array, least: float) -> bool:
        """Add to the working set the constraints whose product with `direction` is below `least`.

        Only the worst are added. Returns whether there were any.
        """
        layout, axes, unit = self.likelihood.layout, self.axes, _unit(direction[None])[0]
        most = 3 * len(unit) + 20

        def worst(constraints: Array) -> Array:
            products = constraints @ unit
            # Tabulated data repeat a few constraints many times. Their products with an arbitrary
            # vector identify the duplicates.
            keys = (constraints @ np.cos(np.arange(len(unit)) + 1.0)).round(12)
            distinct = np.unique(keys, return_index=True)[1]
            distinct = distinct[products[distinct] < least]
            return constraints[distinct[np.argsort(products[distinct])[:most]]]

        def merge(left: Array, right: Array) -> Array:
            return worst(np.vstack([left, right]))

        def violated(block: Block) -> Array:
            changes = block.features.predict(layout.coefficients(axes @ unit))
            observed, found = block.counts.argmax(axis=0), np.empty((0, len(unit)))
            for category in np.unique(observed):
                contrasts = layout.family.constraints(category)
                rows = np.flatnonzero(observed == category)
                gaps = contrasts.dot(changes[:, rows])
                # Constraints are not yet scaled to unit length, so this only screens them.
                kinds, suspects = np.nonzero(gaps <= max(least, 0) * 1e4)
                for some in row_slices(len(suspects), layout.n_params):
                    columns = block.features.take(rows[suspects[some]])
                    constraints = _unit(layout.gradients(contrasts[kinds[some]], columns)) @ axes
                    is_active = np.abs(constraints).max(axis=1) > _ZERO
                    found = merge(found, _unit(constraints[is_active]))
            return found

        new = self.likelihood.constraint_blocks(axes @ unit).reduce(violated, merge)
        self.working = np.vstack([self.working, new])
        return len(new) > 0


def _minimise(costs: Array, upper: Matrix, bounds: Any) -> Array:
    """Minimise ``costs @ x`` subject to ``upper @ x <= 0``, trying several algorithms in turn."""
    zeros = np.zeros(upper.shape[0])
    budget: dict[str, float] = {
        "time_limit": _MOST_SECONDS,
        "maxiter": 1000 + 100 * sum(upper.shape),
    }
    exact = budget | {"primal_feasibility_tolerance": 1e-9, "presolve": False}
    # The interior-point method converges in a few iterations or not at all.
    attempts = [("highs-ds", exact), ("highs-ds", budget), ("highs-ipm", budget | {"maxiter": 200})]
    for method, options in attempts:
        result = linprog(costs, upper, zeros, bounds=bounds, method=method, options=options)
        if result.success:
            return result.x
    raise UndecidedError(f"the linear program failed ({result.message})")


def _null_space(rows: Array) -> Array:
    """Return orthonormal columns that span the null space of `rows`."""
    if not len(rows):
        return np.eye(rows.shape[1])
    _, values, vectors = np.linalg.svd(rows, full_matrices=len(rows) < rows.shape[1])
    return vectors[np.count_nonzero(values > _ZERO) :].T


def _lengths(rows: Array) -> Array:
    return np.linalg.norm(rows, axis=1, keepdims=True)


def _unit(rows: Array) -> Array:
    lengths = _lengths(rows)
    return rows / np.where(lengths > 0, lengths, 1)
