"""A model joined to its data, and where to start solving it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.basis import Basis, find_basis, well_conditioned_basis
from skbr._core.design.rows import Chunk, Rows, split, thin
from skbr._core.design.structure import Structure
from skbr._core.families.multinomial import Block
from skbr._core.procedures.equations import Equations
from skbr._core.solver.point import Point, System
from skbr._core.solver.steps import solve, steps


@dataclass(frozen=True)
class Data:
    """Rows, their total weight, and a subsample if there are many."""

    rows: Rows[Chunk]
    total: float
    has_offset: bool
    sample: Rows[Chunk] | None = None

    @classmethod
    def in_memory(cls, chunk: Chunk, structure: Structure) -> Data:
        stride = len(chunk.codes) // max(40 * structure.n_columns, 2000)
        sample = thin(chunk, min(stride, 50)) if stride >= 4 else None
        return cls(
            split(chunk, structure),
            float(chunk.weights.sum()),
            chunk.offset is not None,
            split(sample, structure) if sample and sample.weights.any() else None,
        )


@dataclass(frozen=True)
class Problem:
    """The likelihood of some data, in a whitened basis."""

    data: Data
    basis: Basis
    likelihood: Equations

    @classmethod
    def pose(cls, data: Data, structure: Structure) -> Problem:
        # Columns that are far from aliased in some of the rows are not aliased in all of them.
        basis = (
            well_conditioned_basis(data.sample, structure, is_large=True) if data.sample else None
        )
        if basis is None:
            data, basis = replace(data, sample=None), find_basis(data.rows, structure)
        return cls(data, basis, Equations(data.rows.map(basis.block), basis.layout))

    def penalised(self, power: float) -> Equations:
        return Equations(self.likelihood.blocks, self.basis.layout, power)

    @property
    def smoothing(self) -> float:
        """The share of smoothing that imitates mean bias reduction."""
        n_params = self.basis.layout.n_params
        return n_params / (n_params + self.data.total)

    def start(self, power: float) -> Array:
        """Return a rough fit to smoothed counts.

        A penalised likelihood can have several maxima. The one next to this fit is the highest
        more often than the one next to zero, and `next_hill` looks for others.
        """
        theta = self._start_from_sample(power)
        return self._smoothed_fit(self.likelihood) if theta is None else theta

    def _smoothed_fit(self, likelihood: Equations) -> Array:
        smoothed, theta = likelihood.smoothed(self.smoothing), self.origin(likelihood)
        if start := smoothed(theta):
            for point in chain([start], islice(steps(smoothed, start), 50)):
                theta, step = point.theta, point.step
                # One more of Newton's steps squares an error that is small on the logit scale.
                if step.dot(step) < 0.05 and point.size < 10:
                    return theta + step
        return theta

    def origin(self, likelihood: Equations) -> Array:
        """Return zero, or the parameters that come nearest to cancelling the offset."""
        zero = np.zeros(likelihood.layout.n_params)
        if not self.data.has_offset:
            return zero

        # A scoring step from zero is a least-squares fit to the departures from equal counts.
        def cancel(block: Block) -> Block:
            assert block.offset is not None
            shares = (1 + block.offset.mean(axis=0) - block.offset) / len(block.counts)
            return Block(block.features, shares * block.totals, block.totals, None)

        point = Equations(likelihood.blocks.map(cancel), likelihood.layout)(zero)
        return point.step if point else zero

    def _start_from_sample(self, power: float) -> Array | None:
        """Take the costly terms from a subsample, and only the score from all the rows."""
        if self.data.sample is None:
            return None
        sample = Equations(self.data.sample.map(self.basis.block), self.basis.layout, power)
        anchor = sample(self._smoothed_fit(sample))
        if anchor is None:
            return None
        system = self._frozen_at(anchor)
        point = system(anchor.theta)
        if point is None:
            return None
        # The subsample's adjustment is good to about this many standard errors.
        tol = min(max(100 * self.smoothing, 1e-3), 0.1)
        point = solve(system, point, tol, max_iter=8).point
        if not point.solves(0.1):
            return None
        theta = point.theta + point.step
        moved = sample(theta) if power else None
        if moved is None or moved.adjustment is None or anchor.adjustment is None:
            return theta
        return theta + anchor.root.dot(moved.adjustment - anchor.adjustment).dot(anchor.root)

    def _frozen_at(self, anchor: Point) -> System:
        basis, layout = self.basis, self.basis.layout
        has_intercept = basis.structure.has_intercept
        constant = 0 * anchor.theta if anchor.adjustment is None else anchor.adjustment

        def system(theta: Array) -> Point | None:
            # Whiten the parameters and the score, which is far cheaper than whitening the rows.
            coefficients = layout.spread(theta).dot(basis.whitening)
            intercepts = coefficients[:, :has_intercept].sum(axis=1, keepdims=True)
            slopes = coefficients[:, has_intercept:]

            def sums(chunk: Chunk) -> tuple[float, Array]:
                block = basis.with_features(chunk, chunk.X.T)
                fitted = layout.family.fit(block, slopes @ block.features + intercepts)
                residuals = layout.family.score(fitted, block.counts)
                score = np.hstack([residuals.sum(axis=1, keepdims=True), residuals @ chunk.X])
                return fitted.log_likelihood, score[:, 1 - has_intercept :]

            log_likelihood, score = self.data.rows.reduce(sums)
            residual = layout.gather(score.dot(basis.whitening.T)) + constant
            # All that the frozen information does not explain is left for the solver to learn.
            unexplained = residual + anchor.information.dot(theta)
            objective = log_likelihood + constant.dot(theta)
            frozen = anchor.information, anchor.root
            return Point.at(theta, residual, unexplained, *frozen, log_likelihood, objective)

        return system
