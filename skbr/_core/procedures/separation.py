"""Decide which maximum likelihood estimates are infinite.

A *constraint* is the gradient of a row's observed class score less that of another class. Along
a direction that has no negative product with any constraint, the likelihood never falls. Those
directions form a cone. Linear programs explore it under a small working set of constraints, to
which a pass over the rows adds the ones that the last answer violates.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from skbr._core.arrays import Array, Matrix
from skbr._core.design.basis import Basis
from skbr._core.design.layout import Layout
from skbr._core.design.rows import row_slices
from skbr._core.families.multinomial import Block
from skbr._core.procedures.equations import Equations
from skbr._core.solver.point import Point

_ZERO = 1e-8  # A product of two unit vectors below this is rounding error.
_MOST_ROUNDS = 200


class UndecidedError(RuntimeError):
    """The linear programs gave no answer."""


@dataclass(frozen=True)
class Separation:
    """The infinite estimates.

    Attributes
    ----------
    directions : ndarray of shape (n_params,)
        0 if finite, ``inf`` or ``-inf``, and NaN if the sign is open or was not sought.
    span : ndarray of shape (n_params, n_directions)
        A linear function of the parameters is finite if it is orthogonal to these.
    is_signed : bool
        Whether the signs were sought.
    """

    directions: Array
    span: Array
    is_signed: bool


def proves_finite(likelihood: Equations, point: Point) -> bool:
    """Tell whether the scoring step at `point` proves that the data are not separated.

    The step moves the fitted counts, to first order, onto ones that solve the likelihood
    equations. If it moves no row's class scores apart by as much as 1 they stay positive, and
    a solution with positive counts rules out separation.
    """
    if np.abs(point.root).max() ** 2 * point.information.diagonal().max() > 1e12:
        return False  # The step is mostly rounding error.
    coefficients = _class_coefficients(likelihood.layout, point.step)
    largest = likelihood.blocks.reduce(lambda b: np.abs(coefficients.dot(b.features)).max(), max)
    return bool(largest < 0.25)


def find_separation(
    likelihood: Equations, basis: Basis, guess: Array, most_signs: float = np.inf
) -> Separation | None:
    """Find the infinite estimates, given rough ones; seek signs if there are few enough."""
    cone = _Cone(likelihood)
    inside = cone.interior(guess)
    if inside is None:
        return None
    lengths = np.linalg.norm(basis.to_params, axis=1, keepdims=True)
    readers = basis.to_params @ cone.axes / np.where(lengths > 0, lengths, 1)
    is_infinite = np.linalg.norm(readers, axis=1) > _ZERO
    directions = np.where(is_infinite, np.nan, 0)
    is_signed = bool(is_infinite.sum() <= most_signs)
    if is_signed:
        directions[is_infinite] = cone.signs(_unit(readers[is_infinite]), inside) * np.inf
    return Separation(directions, readers * lengths * is_infinite[:, None], is_signed)


class _Cone:
    """The separating directions, in coordinates along `axes`, which shrink to their span."""

    def __init__(self, likelihood: Equations) -> None:
        self.likelihood = likelihood
        self.axes = np.eye(likelihood.layout.n_params)
        self.working = self.axes[:0]

    def interior(self, direction: Array) -> Array | None:
        """Return a direction that separates all that can be separated, if anything can."""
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

    def signs(self, readers: Array, inside: Array) -> Array:
        """Return the sign that each linear function keeps over the cone, or NaN if none."""
        signs = np.where(readers @ inside < 0, -1.0, 1.0)
        for index, reader in enumerate(readers):
            if not np.isnan(signs[index]):
                contrary = self._contrary(signs[index] * reader)
                if contrary is not None:
                    signs[signs * (readers @ contrary) < -10 * _ZERO] = np.nan
        return signs

    def _contrary(self, reader: Array) -> Array | None:
        for _ in range(_MOST_ROUNDS):
            direction = _minimise(reader, -self.working, (-1, 1))
            if reader @ direction >= -10 * _ZERO:
                return None
            if not self._add_violated(direction, -_ZERO):
                return direction
        raise UndecidedError("the search for the signs of the infinite estimates did not settle")

    def _add_violated(self, direction: Array, least: float) -> bool:
        """Add the constraints whose product with `direction` is furthest below `least`."""
        layout, axes, unit = self.likelihood.layout, self.axes, _unit(direction[None])[0]
        most = 3 * len(unit) + 20

        def worst(constraints: Array) -> Array:
            products = constraints @ unit
            # Tabulated data repeat a few constraints many times. A generic projection tells.
            keys = (constraints @ np.cos(np.arange(len(unit)) + 1.0)).round(12)
            distinct = np.unique(keys, return_index=True)[1]
            distinct = distinct[products[distinct] < least]
            return constraints[distinct[np.argsort(products[distinct])[:most]]]

        def merge(left: Array, right: Array) -> Array:
            return worst(np.vstack([left, right]))

        def violated(block: Block) -> Array:
            scores = _class_coefficients(layout, axes @ unit).dot(block.features)
            observed = block.counts.argmax(axis=0)
            gaps = np.take_along_axis(scores, observed[None], axis=0) - scores
            # Constraints are not yet scaled to unit length, so this only screens them.
            lengths = np.linalg.norm(block.features, axis=0) * 2 * len(scores)
            is_other = observed != np.arange(len(scores))[:, None]
            others, rows = np.nonzero(is_other & (gaps <= max(least, 0) * lengths))
            found = np.empty((0, len(unit)))
            for some in row_slices(len(rows), layout.n_params):
                channels = layout.family.channels
                contrasts = channels[observed[rows[some]]] - channels[others[some]]
                features = block.features[:, rows[some]].T
                constraints = _unit(contrasts[:, layout.channel] * features[:, layout.column])
                constraints = constraints @ axes
                found = merge(found, _unit(constraints[np.abs(constraints).max(axis=1) > _ZERO]))
            return found

        new = self.likelihood.blocks.reduce(violated, merge)
        self.working = np.vstack([self.working, new])
        return len(new) > 0


def _minimise(costs: Array, upper: Matrix, bounds: Any) -> Array:
    """Solve a linear program with the constraints ``upper @ x <= 0``."""
    zeros = np.zeros(upper.shape[0])
    options = {"primal_feasibility_tolerance": 1e-9, "presolve": False}
    for method in ("highs-ds", "highs-ipm"):
        result = linprog(costs, upper, zeros, bounds=bounds, method=method, options=options)
        if result.success:
            return result.x
    raise UndecidedError(f"the linear program failed ({result.message})")


def _class_coefficients(layout: Layout, theta: Array) -> Array:
    return layout.family.channels.dot(layout.spread(theta))


def _null_space(rows: Array) -> Array:
    if not len(rows):
        return np.eye(rows.shape[1])
    _, values, vectors = np.linalg.svd(rows, full_matrices=len(rows) < rows.shape[1])
    return vectors[np.count_nonzero(values > _ZERO) :].T


def _unit(rows: Array) -> Array:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(lengths > 0, lengths, 1)
