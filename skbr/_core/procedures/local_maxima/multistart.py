"""Look for other maxima from many starting values, under a constraint or none, as profiles do.

By the Cauchy-Binet formula, a penalised likelihood is a sum of concave ones, each of which adds
pseudo-counts to a few rows. On small data different rows win in different places, so there can
be many maxima, and only a search from many starts finds the highest.
"""

from functools import cached_property, partial
from operator import itemgetter

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.rows import Block
from skbr._core.procedures.constrained import Constrained
from skbr._core.procedures.equations import Equations
from skbr._core.procedures.local_maxima.batch import Batch
from skbr._core.solver.point import Point

# The penalty's curvature is at most half the variance of a row's predictor times that of the
# likelihood. Where no row comes near to 2, there is one maximum.
UNIMODAL_VARIANCE = 1.0
# Costs are counted in products. The budget is for one step of the starts of each rough direction.
_BUDGET, _COSTLIEST_START = 1_500_000, 3_000_000
_FEWEST_STARTS, _MOST_STARTS = 8, 96
_MOST_DIRECTIONS, _MOST_CANDIDATES, _MOST_CENTRES = 6, 4, 3
# A maximum that is this much too low may still have a high neighbour.
_NEIGHBOUR_MARGIN = 1.5


class Multistart:
    """A seeded search, so that the same question always gets the same answer."""

    def __init__(self, equations: Equations, optimum: Point | None) -> None:
        self._equations = equations
        # A fit that is smooth with room to spare stays so out to its limits.
        self.is_unimodal = optimum is None or not len(
            self._rough_moves(optimum.covariance_factor * 1.4)
        )

    def highest(self, constrained: Constrained, point: Point) -> Point:
        """Return the highest maximum that is found under the constraint of this one."""
        while higher := self.above(constrained, point, point.objective + 1e-4):
            point = max(higher, key=lambda found: found.objective)
        return point

    def above(self, constrained: Constrained, point: Point, threshold: float) -> list[Point]:
        """Return other maxima under the same constraint that are higher than `threshold`."""
        if self.is_unimodal:
            return []
        found, generator = [point], np.random.default_rng(0)
        # Where there are two maxima there are often more, so each high one is searched around.
        for index in range(_MOST_CENTRES):
            if index >= len(found):
                break
            for other in self._around(
                constrained, found[index], threshold - _NEIGHBOUR_MARGIN, generator
            ):
                if all(_squared_distance(other, known) > 1e-4 for known in found):
                    found.append(other)
            found[index + 1 :] = sorted(found[index + 1 :], key=lambda each: -each.objective)
        return [other for other in found[1:] if other.objective > threshold]

    def _around(
        self,
        constrained: Constrained,
        point: Point,
        threshold: float,
        generator: np.random.Generator,
    ) -> list[Point]:
        """Climb from starts around a maximum, to others that are above `threshold`."""
        factor = constrained.covariance_factor(point)
        if not len(moves := self._rough_moves(factor)):
            return []
        starts = point.theta + 4 * np.vstack([moves, -moves])
        # Large data are rough in a few directions only, such as those of rare levels.
        n_starts = min(_BUDGET * len(moves) // self._cost, _MOST_STARTS)
        if n_starts >= len(starts) + _FEWEST_STARTS:
            others = _random_starts(
                point, factor, constrained.axes, n_starts - len(starts), generator
            )
            starts = np.vstack([starts, others])
        if len(starts) >= _FEWEST_STARTS and self._cost <= _COSTLIEST_START:
            objectives, thetas = self._batch.maximise(starts, constrained.axes, point.theta)
            # Starts that end at one height are at one maximum.
            is_new = np.diff(objectives, prepend=np.inf) < -2e-3
            starts = thetas[is_new & (objectives > threshold)][:_MOST_CANDIDATES]
        ends = filter(None, (constrained.solve(start, 0.1) for start in starts))
        maxima = filter(
            None,
            (constrained.solve(end.theta) for end in ends if _squared_distance(end, point) > 0.1),
        )
        return [optimum for optimum in maxima if optimum.objective > threshold]

    def _rough_moves(self, factor: Array) -> Array:
        """Return moves of one standard error, which between them shift every uncertain row."""
        equations, layout = self._equations, self._equations.layout
        family = layout.family
        if family.is_concave and not equations.power:
            return factor[:0]
        # Under other links, a row's information changes up to twice as fast with its predictor.
        largest_safe = UNIMODAL_VARIANCE if family.is_canonical else UNIMODAL_VARIANCE / 4

        def most_uncertain(packed: Array, block: Block) -> tuple[float, Array | None]:
            variances = layout.covariances(block.features, packed)
            pair, row = divmod(int(variances.argmax()), variances.shape[1])
            if not variances[pair, row] > largest_safe:
                return 0, None
            contrast, columns = (
                family.pairs[0][[pair]].toarray(),
                block.features.take(np.array([row])),
            )
            return variances[pair, row], layout.gradients(contrast, columns)[0]

        moves: list[Array] = []
        while len(moves) < _MOST_DIRECTIONS:
            _, gradient = equations.blocks.reduce(
                partial(most_uncertain, layout.pack_covariance(factor.T.dot(factor))),
                lambda *both: max(both, key=itemgetter(0)),
            )
            if gradient is None:
                break
            axis = factor.dot(gradient)
            axis /= np.linalg.norm(axis)
            moves.append(axis.dot(factor))
            factor = factor - np.outer(axis, moves[-1])
        return np.array(moves)

    @cached_property
    def _batch(self) -> Batch:
        return Batch(self._equations)

    @cached_property
    def _cost(self) -> int:
        layout = self._equations.layout
        n_rows = self._equations.blocks.reduce(lambda block: len(block.totals))
        n_weights, n_params = n_rows * layout.family.pairs[0].shape[0], layout.n_params
        return n_weights * (n_params**2 + 400) + 15 * n_params**3


def _random_starts(
    point: Point, factor: Array, axes: Array, n_starts: int, generator: np.random.Generator
) -> Array:
    """Draw starts some standard errors away, and for every fourth, stretch the fit instead."""
    noise = generator.standard_normal((n_starts, len(point.theta)))
    moves = noise.dot(factor) * np.geomspace(1.5, 8, n_starts)[:, None]
    stretches = np.geomspace(0.2, 4, len(moves[3::4]) + 2)[1:-1, None] - 1
    size = 1 + np.sqrt(np.mean(point.theta**2))
    moves[3::4] = (stretches * point.theta + 0.3 * size * noise[3::4]).dot(axes.T).dot(axes)
    return point.theta + moves


def _squared_distance(point: Point, other: Point) -> float:
    """Return the squared distance in standard errors."""
    gap = point.theta - other.theta
    return float(gap.dot(other.information).dot(gap))
