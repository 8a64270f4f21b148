"""The adjusted score equations of the conditional likelihood, as sums over stacks of sets."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.observations import Observations, split
from skbr._core.design.rows import Block, Rows
from skbr._core.procedures.conditional.cumulants import find_cumulants
from skbr._core.procedures.conditional.stacks import Stack
from skbr._core.procedures.equations import RowEquations, median_directions
from skbr._core.procedures.local_maxima.row_guide import RowGuide

_FEW_DIFFERENCES = 40  # Up to this many differences within sets, other maxima are sought harder.


@dataclass(frozen=True, kw_only=True)
class ConditionalEquations(RowEquations):
    """The equations of `RowEquations`, with the cumulants of sets in place of those of rows.

    The inherited `blocks` hold the rows' differences within their sets. They only guide the search
    for starting values and for other maxima.

    Attributes
    ----------
    stacks : list of Stack
        The sets, with whitened features.
    raw_stacks : list of Stack
        The same sets in the user's features, in which ties are exact.
    """

    stacks: list[Stack]
    raw_stacks: list[Stack]

    def fitted(self, theta: Array) -> Rows[Any]:
        """Return the `Cumulants` of each stack. They are held only if an adjustment needs them."""
        stacks = Rows[Stack](self.stacks, held=bool(self.power))
        return stacks.map(lambda stack: find_cumulants(stack, theta))

    def likelihood_terms(self, fitted: Rows[Any]) -> tuple[float, Array, Array]:
        return fitted.reduce(lambda cumulants: cumulants[:3])

    def adjusted(self, power: float, adjustment: str = "jeffreys") -> ConditionalEquations:
        return replace(self, power=power, adjustment=adjustment)

    def smoothed(self, share: float) -> ConditionalEquations:
        return replace(self.adjusted(0), stacks=[stack.smoothed(share) for stack in self.stacks])

    def search_guide(self) -> RowGuide | None:
        return _SetGuide(self.blocks, self.layout, None, self.power) if self.power else None

    def constraint_blocks(self, direction: Array) -> Rows[Block]:
        """Return the pairs of a case and a control that `direction` is least likely to separate."""
        assert self.basis is not None
        params = self.basis.to_params.dot(direction)
        pairs = np.vstack([stack.hardest_pairs(params) for stack in self.raw_stacks])
        data = Observations(pairs, np.ones(len(pairs), dtype=int), np.ones(len(pairs)), None)
        return self.basis.blocks(split(self.basis.structure, data))

    def proves_finite(self, theta: Array) -> bool:
        """Tell whether the score at `theta` is too small for the data to be separated.

        Along a separating direction, no other choice of a set's cases has a larger sum of logits
        than the observed one. If none falls short by more than b, the shortfall's variance is at
        most b times its mean. Summed over the sets, the information is at most b times the score.
        """
        if (point := self(theta)) is None or point.is_ill_conditioned:
            return False
        longest = max(
            ((s.cases + s.controls) * np.sqrt(np.einsum("sij,sij->si", s.X, s.X))).sum(axis=1).max()
            for s in self.stacks
        )
        shortfall = longest * np.linalg.norm(point.covariance_factor)
        # A step that seems shorter than this may be so only by rounding error.
        return bool(shortfall * max(point.step_size, 1e-6) < 0.5)

    def _adjustment(
        self, fitted: Rows[Any], information: Array, factor: Array
    ) -> tuple[Array, float]:
        assert self.basis is not None
        covariance, directions, to_shift = factor.T.dot(factor), factor[:, :0], factor[:, :0]
        if self.adjustment == "median":
            directions, to_shift = median_directions(self.basis, factor)
        traces, cubes = fitted.reduce(lambda each: each.contractions(covariance, directions))
        return self.power * traces - information.dot(to_shift.dot(cubes / 3)), math.inf


class _SetGuide(RowGuide):
    """Looks for other maxima in the directions in which a difference within a set is uncertain."""

    # Sets are not evaluated in batches. A cost this high makes the search climb from each of its
    # starts in turn, and add no random ones.
    cost = 10**12

    def uncertain_directions(self, covariance_factor: Array) -> Array:
        """On a few rows, add shorter and mixed directions in place of those random starts."""
        directions = super().uncertain_directions(covariance_factor)
        if not len(directions) or self.blocks.reduce(lambda b: len(b.totals)) > _FEW_DIFFERENCES:
            return directions
        mixed = [a + sign * b for a, b in combinations(directions[:3], 2) for sign in (1, -1)]
        return np.vstack([directions, directions / 2, *(each / 2 for each in mixed)])

    def maximise_many(
        self, starts: Array, axes: Array, known_maximum: Array
    ) -> tuple[Array, Array]:
        raise NotImplementedError
