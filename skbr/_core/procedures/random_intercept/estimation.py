"""Fit a model with a random intercept, by maximum likelihood or with a penalty."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from skbr._core.arrays import Array
from skbr._core.linalg import inverse_cholesky
from skbr._core.procedures.estimation import _SEPARATION_PERTURBATION, Estimate, Method, estimate
from skbr._core.procedures.random_intercept.equations import LARGEST_SD, MarginalEquations
from skbr._core.procedures.random_intercept.problem import GroupedProblem
from skbr._core.procedures.random_intercept.quadrature import Posterior, total_log_likelihood
from skbr._core.solver.point import Point
from skbr._core.solver.steps import Solution, Stop, solve

# A smaller gain in log-likelihood over the fit without groups may be an error of the quadrature.
_LEAST_GAIN = 1e-7


@dataclass(frozen=True)
class GroupEstimate:
    """What a fit says of the random intercepts.

    Attributes
    ----------
    sd : float
        Their standard deviation. Maximum likelihood can give exactly 0.
    is_unbounded : bool
        Whether the objective still rises at `LARGEST_SD`. The fit is then held about there, and the
        standard deviation is infinite for all practical purposes, as the slopes may be too.
    covariance_factor : ndarray of shape (n_rows, n_params + 1)
        A matrix R such that ``R.T @ R`` is the covariance of the parameters and of `sd` itself. Its
        last column is 0 if `sd` is 0.
    codes, means, spreads : ndarray of shape (n_groups,)
        The increasing codes of the groups that have some weight, and the posterior mean and
        standard deviation of their random intercepts.
    n_nodes : int
        The most quadrature nodes that any group needed.
    likelihood_ratio : float or None
        The statistic for a standard deviation of 0. It needs the plain likelihood's maximum, so a
        penalised fit has none.
    """

    sd: float
    is_unbounded: bool
    covariance_factor: Array
    codes: Array
    means: Array
    spreads: Array
    n_nodes: int
    likelihood_ratio: float | None


def estimate_random_intercept(
    problem: GroupedProblem, method: Method
) -> tuple[Estimate, GroupEstimate]:
    """Maximise the marginal likelihood, with the penalty if ``method.power`` is not 0."""
    # The fit without groups gives the start, a basis that suits it, and any separation.
    power = method.power
    plain = estimate(problem.rows, replace(method, name="jeffreys" if power else "none"))
    assert plain.solved is not None
    start, real = plain.solved.point.theta, replace(plain.solved.problem, extra_ridge=None)
    rows = real.bounded(_SEPARATION_PERTURBATION) if plain.separation or plain.undecided else real
    equations = replace(problem, rows=rows).equations(power)
    with np.errstate(all="ignore"):  # A trial step may overflow, and is then refused.
        point, stop, n_iter = _maximise(equations, start, method)
        at_zero = None if power else rows.likelihood(start)
        if at_zero and point.objective < at_zero.objective + _LEAST_GAIN:
            return _without_variance(problem, plain, stop)
        fixed, sd = point.theta[:-1], abs(equations.sd(point.theta))
        unperturbed = equations if rows is real else replace(problem, rows=real).equations(0)
        posteriors = unperturbed.posteriors(fixed, sd)
        factor = _covariance_factor(equations, point)

    # The solver's last parameter is the logarithm of the standard deviation, or has either sign.
    derivative = sd if equations.is_log else np.sign(point.theta[-1])
    factor = factor.dot(block_diag(rows.basis.to_params, derivative).T)
    log_likelihood = total_log_likelihood(posteriors)
    fit = Estimate(
        plain.structure,
        rows.basis.to_params.dot(fixed),
        log_likelihood,
        rows.comparable_objective(point, power) if power else log_likelihood,
        stop,
        max(n_iter, 1),
        point.step_size,
        covariance_factor=factor[:, :-1],
        separation=plain.separation,
        undecided=plain.undecided,
    )
    return fit, GroupEstimate(
        sd,
        sd >= LARGEST_SD,
        factor,
        problem.codes,
        *_summarise(posteriors, sd),
        max(len(each.nodes) for each in posteriors),
        None if power else max(2 * (log_likelihood - plain.log_likelihood), 0),
    )


def _without_variance(
    problem: GroupedProblem, plain: Estimate, stop: Stop
) -> tuple[Estimate, GroupEstimate]:
    """Return the fit without groups, as the fit at a standard deviation of 0."""
    assert plain.covariance_factor is not None
    factor, zeros = np.pad(plain.covariance_factor, [(0, 0), (0, 1)]), np.zeros(problem.n_groups)
    groups = GroupEstimate(0.0, False, factor, problem.codes, zeros, zeros, 1, 0.0)
    # A climb that stalled has found nothing higher, but one that was cut short still might.
    return replace(plain, solved=None, stop=stop if stop is Stop.MAX_ITER else plain.stop), groups


def _summarise(posteriors: list[Posterior], sd: float) -> tuple[Array, Array]:
    """Return the posterior means and spreads of the random intercepts, in order of their codes."""
    moments = []
    for _, nodes, weights, _ in posteriors:
        means = (weights * nodes).sum(axis=0)
        moments.append([means, np.sqrt((weights * (nodes - means) ** 2).sum(axis=0))])
    order = np.concatenate([each.rows.codes for each in posteriors]).argsort()
    means, spreads = sd * np.concatenate(moments, axis=1)[:, order]
    return means, spreads


def _maximise(equations: MarginalEquations, fixed: Array, method: Method) -> Solution:
    """Climb from these fixed effects and a standard deviation of 1."""

    def report(point: Point) -> None:
        if method.report:
            method.report("random intercept", point.log_likelihood, point.step_size)

    start = equations(np.append(fixed, 0.0 if equations.is_log else 1.0))
    if start is None:
        raise ValueError(
            "The likelihood of the groups cannot be evaluated even at the start of the fit. Look "
            "for extreme offsets or sample weights, or for slopes that make the thresholds cross."
        )
    found = solve(equations, start, method.tol, method.max_iter, report)
    # In groups with a weight of millions, rounding errors in the posterior hide the last digits.
    is_rounding = found.stop is Stop.STALLED and found.point.solves(1e-6)
    return found._replace(stop=Stop.CONVERGED) if is_rounding else found


def _covariance_factor(equations: MarginalEquations, point: Point) -> Array:
    """Return a factor of the covariance of theta, from the observed information.

    As for independent rows, the curvature of the Jeffreys penalty is left out. But a penalised fit
    is no maximum of the likelihood, whose information need not be positive definite there. That
    curvature is then added, by finite differences, which gives the objective's own Hessian.
    """
    if (
        point.is_canonical
        or point.adjustment is None
        or not (terms := equations.terms(point.theta))
    ):
        return point.covariance_factor
    information, fixed, length = terms[3], point.theta[:-1], 1e-6
    for index, step in enumerate(length * np.eye(len(fixed))):
        if (near := equations.rows(fixed + step)) and near.adjustment is not None:
            information[index, :-1] -= (near.adjustment - point.adjustment[:-1]) / length
    factor = inverse_cholesky((information + information.T) / 2)
    return point.covariance_factor if factor is None else factor
