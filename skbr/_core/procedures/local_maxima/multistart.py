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
SMOOTH_VARIANCE = 1.0
# Costs are counted in products. The budget is for one step of the starts of each rough direction.
_BUDGET, _COSTLIEST_START = 1_500_000, 3_000_000
_FEWEST_STARTS, _MOST_STARTS = 8, 96
_MOST_DIRECTIONS, _MOST_CANDIDATES, _MOST_CENTRES = 6, 4, 3
# A maximum that is this much too low may still have a high neighbour.
_DEPTH = 1.5


class Multistart:
    """A seeded search, so that the same question always gets the same answer."""

    def __init__(self, equations: Equations, top: Point | None) -> None:
        self._equations = equations
        # A fit that is smooth with room to spare stays so out to its limits.
        self.is_smooth = top is None or not len(self._rough_moves(top.root * 1.4))

    def highest(self, constrained: Constrained, point: Point) -> Point:
        """Return the highest maximum that is found under the constraint of this one."""
        while higher := self.above(constrained, point, point.objective + 1e-4):
            point = max(higher, key=lambda found: found.objective)
        return point

    def above(self, constrained: Constrained, point: Point, floor: float) -> list[Point]:
        """Return other maxima under the constraint of this one, which are higher than `floor`."""
        if self.is_smooth:
            return []
        found, generator = [point], np.random.default_rng(0)
        # Where there are two maxima there are often more, so each high one is searched around.
        for index in range(_MOST_CENTRES):
            if index >= len(found):
                break
            for other in self._around(constrained, found[index], floor - _DEPTH, generator):
                if all(_gap(other, known) > 1e-4 for known in found):
                    found.append(other)
            found[index + 1 :] = sorted(found[index + 1 :], key=lambda each: -each.objective)
        return [other for other in found[1:] if other.objective > floor]

    def _around(
        self, constrained: Constrained, point: Point, floor: float, generator: np.random.Generator
    ) -> list[Point]:
        """Climb from starts around a maximum, to others that are above `floor`."""
        root = constrained.root(point)
        if not len(moves := self._rough_moves(root)):
            return []
        starts = point.theta + 4 * np.vstack([moves, -moves])
        # Large data are rough in a few directions only, such as those of rare levels.
        n_starts = min(_BUDGET * len(moves) // self._cost, _MOST_STARTS)
        if n_starts >= len(starts) + _FEWEST_STARTS:
            others = _scatter(point, root, constrained.axes, n_starts - len(starts), generator)
            starts = np.vstack([starts, others])
        if len(starts) >= _FEWEST_STARTS and self._cost <= _COSTLIEST_START:
            heights, places = self._batch.climb(starts, constrained.axes, point.theta)
            # Starts that end at one height are at one maximum.
            is_new = np.diff(heights, prepend=np.inf) < -2e-3
            starts = places[is_new & (heights > floor)][:_MOST_CANDIDATES]
        ends = filter(None, (constrained.climb(start, 0.1) for start in starts))
        tops = filter(
            None, (constrained.climb(end.theta) for end in ends if _gap(end, point) > 0.1)
        )
        return [top for top in tops if top.objective > floor]

    def _rough_moves(self, root: Array) -> Array:
        """Return moves of one standard error, which between them shift every uncertain row."""
        equations, layout = self._equations, self._equations.layout
        family = layout.family
        if family.is_concave and not equations.power:
            return root[:0]
        # Under other links, a row's information changes up to twice as fast with its predictor.
        limit = SMOOTH_VARIANCE if family.is_canonical else SMOOTH_VARIANCE / 4

        def loosest(folded: Array, block: Block) -> tuple[float, Array | None]:
            variances = layout.covariances(block.features, folded)
            pair, row = divmod(int(variances.argmax()), variances.shape[1])
            if not variances[pair, row] > limit:
                return 0, None
            contrast, columns = (
                family.pairs[0][[pair]].toarray(),
                block.features.take(np.array([row])),
            )
            return variances[pair, row], layout.gradients(contrast, columns)[0]

        moves: list[Array] = []
        while len(moves) < _MOST_DIRECTIONS:
            _, gradient = equations.blocks.reduce(
                partial(loosest, layout.fold(root.T.dot(root))),
                lambda *both: max(both, key=itemgetter(0)),
            )
            if gradient is None:
                break
            axis = root.dot(gradient)
            axis /= np.linalg.norm(axis)
            moves.append(axis.dot(root))
            root = root - np.outer(axis, moves[-1])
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


def _scatter(
    point: Point, root: Array, axes: Array, n_starts: int, generator: np.random.Generator
) -> Array:
    """Draw starts some standard errors away, and for every fourth, stretch the fit instead."""
    noise = generator.standard_normal((n_starts, len(point.theta)))
    moves = noise.dot(root) * np.geomspace(1.5, 8, n_starts)[:, None]
    stretches = np.geomspace(0.2, 4, len(moves[3::4]) + 2)[1:-1, None] - 1
    size = 1 + np.sqrt(np.mean(point.theta**2))
    moves[3::4] = (stretches * point.theta + 0.3 * size * noise[3::4]).dot(axes.T).dot(axes)
    return point.theta + moves


def _gap(point: Point, other: Point) -> float:
    """Return the squared distance in standard errors."""
    gap = point.theta - other.theta
    return float(gap.dot(other.information).dot(gap))
