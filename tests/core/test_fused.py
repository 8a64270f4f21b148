"""The fused evaluation of a binary logit model, against the general one and the literal one."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skbr._core.design.observations import Observations
from skbr._core.design.rows import Rows
from skbr._core.design.structure import Structure
from skbr._core.families.family import family_named
from skbr._core.procedures import equations
from skbr._core.procedures.problem import Problem
from tests.reference import BINARY


def pose(seed, n):
    rng, (X, y) = np.random.default_rng(seed), BINARY.draw(seed, n, p=3)
    weights, offset = rng.choice([0, 0.5, 1, 7], n), rng.normal(size=(n, 1)) if seed % 2 else None
    structure = Structure(
        family_named("multinomial", 2, "logit"), np.eye(1), np.zeros(3, bool), True
    )
    problem = Problem.of(structure, Observations(X, y, weights, offset))
    return problem, BINARY.likelihood(X, y, weights, offset), rng.normal(size=4)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("n", "size"), [(40, 0.5), (40, 8), (600, 0.1), (600, 300)])
def test_the_two_forms_agree(seed, n, size):
    problem, _, theta = pose(seed, n)
    plain = problem.likelihood
    with_ridge = replace(plain, ridge=np.diag([0.0, 1, 2, 3])).adjusted(0.5, "mean")
    for fused in plain, plain.adjusted(0.7), plain.smoothed(0.1), with_ridge:
        general = replace(fused, blocks=Rows(fused.blocks.parts))  # These rows are not held.
        assert fused._find_fusable_block()
        assert not general._find_fusable_block()
        with np.errstate(under="ignore"):
            found, expected = fused(size * theta), general(size * theta)
        for name, value in expected._asdict().items():
            if value is None:
                assert getattr(found, name) is None
            else:
                assert_allclose(getattr(found, name), value, 1e-8, 1e-12, err_msg=name)


def test_the_literal_equations():
    problem, truth, theta = pose(1, 40)
    point, to_params = problem.likelihood.adjusted(0.7)(theta), problem.basis.to_params
    assert_allclose(point.log_likelihood, truth.log_likelihood(to_params @ theta))
    assert_allclose(point.residual, truth.gradient(to_params @ theta, 0.7) @ to_params)


def test_a_small_fit_takes_only_the_fused_form(monkeypatch):
    monkeypatch.delattr(equations.RowEquations, "likelihood_terms")
    assert BINARY.estimator().fit(*BINARY.draw(0, 100, p=5)).converged_
