"""A model with a random intercept joined to its data, and the profiles of its likelihood."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from skbr._core.arrays import Array
from skbr._core.design.basis import Basis
from skbr._core.design.observations import Observations
from skbr._core.design.rows import Block
from skbr._core.design.structure import Structure
from skbr._core.procedures.problem import Problem
from skbr._core.procedures.profile import Profiler
from skbr._core.procedures.random_intercept.equations import LARGEST_SD, MarginalEquations
from skbr._core.procedures.random_intercept.prediction import shift_direction
from skbr._core.procedures.random_intercept.quadrature import GroupedRows, total_log_likelihood

# Groups are integrated in parts of about this many rows times categories, which fit in the cache.
_PART_SIZE = 5000


@dataclass(frozen=True, eq=False)
class GroupedProblem:
    """Rows in groups, each of which shifts its logits by a normal random intercept.

    Attributes
    ----------
    rows : Problem
        The model without the random intercept.
    order : int ndarray of shape (n_rows,)
        Sorts the rows of positive weight by group.
    codes, sizes : int ndarray of shape (n_groups,)
        The increasing codes of the groups that have some weight, and their numbers of rows.
    is_between : bool ndarray of shape (n_params,)
        The slopes of features that are constant within every group, on which each group is only
        one observation.
    """

    rows: Problem
    order: Array
    codes: Array
    sizes: Array
    is_between: Array

    @classmethod
    def of(cls, structure: Structure, data: Observations) -> GroupedProblem:
        assert data.groups is not None
        used = np.flatnonzero(data.weights)
        codes, firsts, places, sizes = np.unique(data.groups[used], True, True, True)
        n_changes = np.ravel((data.X[used] != data.X[used[firsts[places]]]).sum(axis=0))
        is_constant = np.append(np.zeros(int(structure.has_intercept), dtype=bool), n_changes == 0)
        order, is_between = places.argsort(kind="stable"), is_constant[structure.column_of_param]
        return cls(Problem.of(structure, data), order, codes, sizes, is_between)

    @property
    def basis(self) -> Basis:
        return self.rows.basis

    @property
    def total(self) -> float:
        return self.rows.total

    @property
    def n_groups(self) -> int:
        return len(self.codes)

    def equations(self, power: float, is_log: bool = False) -> MarginalEquations:
        """Return the equations with a penalty of this power, which implies `is_log`."""
        structure, likelihood = self.basis.structure, self.rows.likelihood
        family, direction = structure.family, shift_direction(structure)

        def arrays(block: Block) -> list[tuple[Array, Array, Array]]:
            offset = np.zeros_like(block.counts[1:]) if block.offset is None else block.offset
            return [(block.features.take(np.arange(len(block.totals))), block.counts.T, offset.T)]

        pieces = zip(*likelihood.blocks.reduce(arrays), strict=True)
        columns, counts, offset = map(np.concatenate, pieces)
        starts, parts = self.sizes.cumsum() - self.sizes, []
        cuts = np.flatnonzero(np.diff(starts * family.n_categories // _PART_SIZE)) + 1
        for groups in np.split(np.arange(self.n_groups), cuts):
            codes, sizes = self.codes[groups], self.sizes[groups]
            rows = self.order[starts[groups[0]] :][: sizes.sum()]
            values = columns[rows], counts[rows].T.copy(), offset[rows].T.copy()
            parts.append(GroupedRows(family, direction, codes, sizes, *values))
        return MarginalEquations(likelihood.adjusted(power), parts, is_log or power > 0)

    def log_likelihood(self, params: Array, sd: float) -> float:
        """Return the marginal log-likelihood, or NaN if some row's thresholds cross."""
        with np.errstate(all="ignore"):
            found = self.equations(0).posteriors(self.basis.from_params.dot(params), sd)
        return total_log_likelihood(found) if found else math.nan

    def profiler(
        self, params: Array, sd: float, power: float, is_separated: bool, is_log: bool = False
    ) -> Profiler:
        """Return the profiles around a fit. Their contrasts have ``n_params + 1`` columns.

        The last is for the standard deviation, or with a penalty or `is_log`, for its logarithm.
        """
        rows = self.rows
        if is_separated:
            rows = rows.bounded(max(1e-8 / rows.total, 1e-12))
        else:
            with np.errstate(all="ignore"):
                rows = rows.evaluated(rows.basis.from_params.dot(params))[0]
        equations = replace(self, rows=rows).equations(power, is_log)
        last = math.log(sd) if equations.is_log else sd
        theta = np.append(rows.basis.from_params.dot(params), last)
        return Profiler(equations, theta, block_diag(rows.basis.to_params, 1), equations.is_held)

    def sd_interval(
        self, params: Array, sd: float, power: float, is_separated: bool, z: float
    ) -> tuple[float, float]:
        """Return the standard deviations at which the profile falls by ``z**2 / 2``.

        The lower limit is 0 if that is not rejected, and the upper one is infinite if `LARGEST_SD`
        is not. A limit that was not found is NaN.
        """
        unit = np.eye(1, len(params) + 1, len(params))
        profiler = self.profiler(params, sd, power, is_separated)

        def is_accepted(value: float) -> bool:
            values = np.log([value]) if power else np.array([value])
            return profiler.likelihood_ratio(unit, values) <= z * z

        lower = 0.0
        if power or (sd > 0 and not is_accepted(0.0)):
            # On the log scale, a step cannot cross 0 into the profile's mirror image.
            logs = profiler if power else self.profiler(params, sd, 0, is_separated, is_log=True)
            lower = math.exp(-logs.upper_confidence_limit(-unit[0], z))
        # The profile can level off above the threshold. Large values need many nodes, so they are
        # tried only if smaller ones are accepted.
        value = max(sd, 1)
        while value < LARGEST_SD:
            if not is_accepted(value := min(3 * value, LARGEST_SD)):
                upper = profiler.upper_confidence_limit(unit[0], z)
                return lower, math.exp(upper) if power else upper
        return lower, math.inf
