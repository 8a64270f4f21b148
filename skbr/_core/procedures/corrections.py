"""FLIC and FLAC (Puhr et al., 2017), which correct the probabilities of a binary Firth fit.

Firth's method moves the predicted probabilities towards one half. Each correction derives another
problem from that fit, to be solved by maximum likelihood, and returns it with its starting
parameters.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from skbr._core.arrays import Array
from skbr._core.design.rows import Block
from skbr._core.procedures.problem import Problem
from skbr._core.solver.point import Point


def flic(problem: Problem, mean: Point) -> tuple[Problem, Array]:
    """Return the problem of refitting the intercept, with the fit's predictors as an offset."""
    basis = problem.basis
    coefficients = basis.layout.coefficients(mean.theta)

    def as_offset(block: Block) -> Block:
        offset = basis.layout.predictors(basis.block(block), coefficients)
        return block._replace(offset=offset)

    shifted = replace(problem, rows=problem.rows.map(as_offset), has_offset=True)
    return shifted.without_features(), np.zeros(1)


def flac(problem: Problem, mean: Point) -> tuple[Problem, Array]:
    """Return the problem with Firth's pseudo-counts as rows, and their indicator as a feature."""
    basis, layout = problem.basis, problem.basis.layout
    coefficients = layout.coefficients(mean.theta)
    packed = layout.pack_covariance(mean.covariance_factor.T.dot(mean.covariance_factor))

    def augment(block: Block) -> Block:
        whitened = basis.block(block)
        leverages = layout.covariances(whitened.features, packed)
        leverages *= layout.fit(whitened, coefficients).information()
        counts = np.hstack([block.counts, np.tile(leverages / 2, (2, 1))])
        X, ones = block.features, np.ones((len(block.totals), 1))
        if sparse.issparse(X):
            X = sparse.csr_array(sparse.bmat([[X, None], [X, ones]]))
        else:
            X = np.block([[X, 0 * ones], [X, ones]])
        offset = None if block.offset is None else np.tile(block.offset, 2)
        return Block(X, counts, counts.sum(axis=0), offset)

    structure = replace(basis.structure, parallel=np.append(basis.structure.parallel, False))
    if structure.penalty is not None:
        structure = replace(structure, penalty=structure.penalty.with_unpenalised_param())
    total = problem.total + layout.n_params
    augmented = Problem.pose(structure, problem.rows.map(augment), total, problem.has_offset)
    return augmented, np.append(basis.to_params.dot(mean.theta), 0)


CORRECTIONS = {"flic": flic, "flac": flac}
