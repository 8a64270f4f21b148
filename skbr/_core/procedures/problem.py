"""A model joined to its data, in a basis that suits them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.basis import Basis
from skbr._core.design.conditioning import (
    find_basis,
    find_robust_scale,
    isolate_precise_contrasts,
    rewhiten,
    well_conditioned_basis,
)
from skbr._core.design.observations import Data, Observations, split, subsample
from skbr._core.design.rows import Block, Rows
from skbr._core.design.structure import Structure
from skbr._core.procedures.equations import RowEquations
from skbr._core.solver.point import Point


@dataclass(frozen=True, eq=False)
class Problem:
    """A model's data, with the basis in which its likelihood is evaluated.

    Attributes
    ----------
    rows : Rows of Block
        The data, with the user's features.
    total : float
        The total weight of the rows.
    has_offset : bool
        Whether the blocks have offsets.
    basis : Basis
        Whitens the features, and holds the model's `Structure`.
    sample : Rows of Block or None
        A subsample of many rows, from which starting values are found.
    smoothing : float
        The share of each row's weight that is spread evenly over the categories.
    extra_ridge : ndarray of shape (n_terms, n_params) or None
        The likelihood loses half the sum of squares of ``extra_ridge @ params``, besides the
        penalty of the structure. A very weak one keeps the estimates of separated data finite.
    """

    rows: Rows[Block]
    total: float
    has_offset: bool
    basis: Basis
    sample: Rows[Block] | None = None
    smoothing: float = 0.0
    extra_ridge: Array | None = None

    @classmethod
    def of(cls, structure: Structure, data: Data) -> Problem:
        """Cut the data into blocks, and find a basis for them."""
        total, has_offset = data.reduce(lambda part: (part.weights.sum(), part.offset is not None))
        sample = subsample(structure, data) if isinstance(data, Observations) else None
        return cls.pose(structure, data.cut(split, structure), total, bool(has_offset), sample)

    @classmethod
    def pose(
        cls,
        structure: Structure,
        rows: Rows[Block],
        total: float,
        has_offset: bool,
        sample: Rows[Block] | None = None,
    ) -> Problem:
        """Find a basis for rows that are already in blocks."""
        # Columns that are far from aliased in some of the rows are not aliased in all of them.
        if sample and (basis := well_conditioned_basis(sample, structure, is_large=True)):
            return cls(rows, total, has_offset, basis, sample)
        return cls(rows, total, has_offset, find_basis(rows, structure))

    @cached_property
    def likelihood(self) -> RowEquations:
        """The score equations with any ridge and smoothing, but with no bias reduction."""
        penalty = self.basis.structure.penalty
        ridge = None if penalty is None else penalty.hessian(self.basis.to_params)
        if self.extra_ridge is not None:
            rows = self.extra_ridge.dot(self.basis.to_params)
            ridge = rows.T.dot(rows) + (0 if ridge is None else ridge)
        equations = RowEquations(
            self.basis.blocks(self.rows), self.basis.layout, ridge, basis=self.basis
        )
        return equations.smoothed(self.smoothing) if self.smoothing else equations

    def comparable_objective(self, point: Point, power: float) -> float:
        """Return the objective in the model's own parameters, so that bases can be compared.

        A change of basis adds a constant to the Jeffreys penalty, which this removes.
        """
        return point.objective - 2 * power * self.basis.log_volume

    def convert_theta(self, theta: Array, source: Problem) -> Array:
        """Convert `theta` from the basis of `source` to the basis of this problem."""
        if source.basis is self.basis:
            return theta
        return self.basis.from_params.dot(source.basis.to_params.dot(theta))

    def without_features(self) -> Problem:
        """Return the problem of the same rows with intercepts alone."""
        rows = self.rows.map(lambda block: block._replace(features=block.counts.T[:, :0]))
        structure = self.basis.structure.without_features()
        return Problem.pose(structure, rows, self.total, self.has_offset)

    def reconditioned(self, theta: Array) -> tuple[Problem, Array]:
        """Whiten again, weighting each row by its information at `theta`.

        Returns the new problem, and `theta` in its basis. A row with an extreme value sets the
        scale of its column, but once it is fitted well it has no information. In the old basis, the
        other rows then differ only in the last digits of that column.
        """
        basis, coefficients = self.basis, self.basis.layout.coefficients(theta)

        downweight = self._downweight

        def information(block: Block) -> Array:
            return np.abs(basis.layout.fit(basis.block(block), coefficients).information())

        def pair_information(block: Block) -> Array:
            return information(block).dot(1 / downweight(block).totals)

        problem = self._rewhitened(
            self.rows.map(lambda b: b._replace(totals=information(b).sum(axis=0)))
        )
        family = basis.structure.family
        if family.n_categories > 2 and not (
            family.is_ordered
            or self._has_no_extreme_rows
            or problem._is_well_conditioned(theta, self)
        ):
            isolated = replace(
                problem,
                basis=isolate_precise_contrasts(
                    self.downweighted.basis, self.rows.reduce(pair_information)
                ),
            )
            problem = isolated if isolated._is_well_conditioned(theta, self) else problem
        return problem, problem.convert_theta(theta, self)

    def _is_well_conditioned(self, theta: Array, source: Problem) -> bool:
        """Tell whether the information is well conditioned at a `theta` of the problem `source`."""
        point = self.likelihood(self.convert_theta(theta, source))
        return point is not None and not point.is_ill_conditioned

    def evaluated(self, theta: Array) -> tuple[Problem, Point | None]:
        """Evaluate the likelihood at `theta`, changing the basis if it is ill-conditioned there.

        Returns the problem in whose basis the point is given, and the point.
        """
        point = self.likelihood(theta)
        if point and not point.is_ill_conditioned:
            return self, point
        problem, theta = self.reconditioned(theta)
        better = problem.likelihood(theta)
        return (problem, better) if better else (self, point)

    @cached_property
    def _downweight(self) -> Callable[[Block], Block]:
        """A function that gives a block's rows a weight of 1, or less if they are extreme."""
        structure = self.basis.structure
        return partial(find_robust_scale(self.rows, structure).downweight, structure)

    @cached_property
    def _has_no_extreme_rows(self) -> bool:
        """Whether no row has an extreme value."""
        return self.rows.map(self._downweight).reduce(lambda block: block.totals.min(), min) == 1

    @cached_property
    def downweighted(self) -> Problem:
        """The problem in a centred basis that neither weights nor extreme rows distort."""
        return self._rewhitened(self.rows.map(self._downweight))

    def bounded(self, amount: float) -> Problem:
        """Perturb the likelihood by a tiny `amount`, so that even separated data have a maximum.

        Usually the counts are smoothed. That costs each row in proportion to the logarithm of its
        smallest probability, which is not negligible with extreme rows or a light-tailed link. A
        very weak ridge is then used instead.
        """
        if self._has_no_extreme_rows and self.basis.structure.family.is_canonical:
            return replace(self, smoothing=amount)
        downweight = self._downweight
        rows = self.rows.map(
            lambda block: block._replace(totals=block.totals * downweight(block).totals)
        )
        ridge = np.sqrt(max(amount / 1e3, 1e-12)) * self._rewhitened(rows).basis.from_params
        return replace(self, extra_ridge=ridge)

    def _rewhitened(self, weighted: Rows[Block]) -> Problem:
        """Return the problem whitened under other weights, or unchanged if those are singular."""
        basis = rewhiten(self.basis, weighted)
        return self if basis is None else replace(self, basis=basis, sample=None)
