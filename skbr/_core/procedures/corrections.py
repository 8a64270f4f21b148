"""FLIC and FLAC (Puhr et al., 2017), as likelihoods derived from a binary mean fit."""

from collections.abc import Callable

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.layout import layout_for
from skbr._core.families.multinomial import Block, Fitted
from skbr._core.procedures.equations import Equations, half_leverages
from skbr._core.procedures.problem import Problem
from skbr._core.solver.point import Point

# The equations, where to start them, and how to turn their solution into the model's theta.
Correction = tuple[Equations, Array, Callable[[Array], Array]]


def flic(problem: Problem, mean: Point) -> Correction:
    """Refit the intercept alone, which is the first of the whitened columns."""
    layout = problem.basis.layout
    coefficients = layout.family.channels.dot(layout.spread(mean.theta))

    def intercept_only(block: Block) -> Block:
        offset = coefficients.dot(block.features)
        if block.offset is not None:
            offset += block.offset
        return block._replace(features=block.features[:1], offset=offset)

    blocks = problem.likelihood.blocks.map(intercept_only)
    equations = Equations(blocks, layout_for(problem.basis.structure, 1, 0))
    return equations, np.zeros(1), lambda shift: np.r_[mean.theta[0] + shift, mean.theta[1:]]


def flac(problem: Problem, mean: Point) -> Correction:
    """Add the penalty's pseudo-counts as rows, with an indicator that is then dropped."""
    layout = problem.basis.layout
    folded = layout.fold(mean.root.T.dot(mean.root))

    def augment(fitted: Fitted) -> Block:
        block = fitted.block
        counts = np.hstack([block.counts, half_leverages(layout, folded, fitted)])
        indicator = np.repeat([0.0, 1.0], len(block.totals))
        features = np.vstack([np.tile(block.features, 2), indicator])
        offset = None if block.offset is None else np.tile(block.offset, 2)
        return Block(features, counts, counts.sum(axis=0), offset)

    blocks = problem.likelihood.fitted(mean.theta).map(augment)
    equations = Equations(blocks, layout_for(problem.basis.structure, layout.n_params + 1, 0))
    return equations, np.r_[mean.theta, 0], lambda theta: theta[:-1]


CORRECTIONS = {"flic": flic, "flac": flac}
