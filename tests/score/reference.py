"""Score statistics from their definition, by literal equations and SciPy's root finder."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import root
from scipy.special import ndtri

from skbr import ConditionalLogisticRegression, inference
from tests.conditional import reference as conditional
from tests.link_reference import LINK_KINDS, cumulative
from tests.reference import KINDS

Z, HIGHEST_PEAK = ndtri(0.975), ndtri(0.99995)
METHODS = ["mean", "median", "jeffreys", "none"]
MATCHED = "matched"
SCORE_KINDS = [*KINDS, *LINK_KINDS, cumulative("logit", 3, [0]), MATCHED]


@dataclass
class Definition:
    """`equations` returns the adjusted score and the covariance at some parameters."""

    equations: Callable

    def solve(self, start, contrasts, values):
        """Hold the contrasts at the values and solve in all other directions. NaN is a failure."""
        covariance = self.equations(start)[1]
        gaps = np.linalg.solve(contrasts @ covariance @ contrasts.T, values - contrasts @ start)
        moved, free = start + covariance @ contrasts.T @ gaps, null_space(contrasts)
        if not free.size:
            return moved
        # These axes have standard errors of about 1.
        axes = free @ np.linalg.cholesky(np.linalg.inv(free.T @ np.linalg.solve(covariance, free)))

        def residual(others):
            try:
                return np.nan_to_num(self.equations(moved + axes @ others)[0] @ axes, nan=1e3)
            except (ValueError, np.linalg.LinAlgError):
                return np.full(len(others), 1e3)

        found = root(residual, np.zeros(axes.shape[1]), tol=1e-9)
        return moved + axes @ found.x if np.abs(found.fun).max() < 1e-7 else np.nan * start

    def roots(self, start, contrasts, values, n_steps):
        """Return the root of the statistic at equal steps from `start` to the values."""
        found = np.full(n_steps, np.nan)
        for at, each in enumerate(np.linspace(contrasts @ start, values, n_steps + 1)[1:]):
            try:
                if np.isnan(start := self.solve(start, contrasts, each)).any():
                    break
                score, covariance = self.equations(start)
            except (ValueError, np.linalg.LinAlgError):
                break
            found[at] = np.sqrt(score @ covariance @ score)
        return found


def row_equations(likelihood, method, power, params):
    covariance = likelihood.covariance(params)
    step = likelihood.step(params, method, power) * np.sqrt(covariance.diagonal())
    return np.linalg.solve(covariance, step), covariance


def set_equations(enumeration, method, power, params):
    _, score, information, third = enumeration.cumulants(params)
    V = np.linalg.inv(information)
    score = score + power * np.einsum("rs,rst->t", V, third)
    if method == "median":
        score -= information @ (np.einsum("rst,ra,sa,ta->a", third, V, V, V) / 3 / np.diag(V))
    return score, V


def fit_random_case(seed):
    """Return a fit to a small random data set, the arguments of its tables, and its definition.

    The seed picks the model and the method. Weights, offsets and separation are common.
    """
    rng = np.random.default_rng(seed)
    kind, method = SCORE_KINDS[seed % len(SCORE_KINDS)], METHODS[seed // len(SCORE_KINDS) % 4]
    power = {"none": 0, "jeffreys": rng.choice([0.5, 0.8])}.get(method, 0.5)
    settings = {"jeffreys_power": power} if method == "jeffreys" else {}
    if kind == MATCHED:
        sample = conditional.draw(seed)
        X, y, groups, weights, offset = sample
        model, given = ConditionalLogisticRegression(method, **settings), {"groups": groups}
        equations = partial(set_equations, conditional.Enumeration(sample), method, power)
    else:
        n_rows = rng.integers(12, 40) * (1 if kind.parallel in (None, True) else 2)
        X, y = kind.draw(seed, n_rows, signal=rng.choice([0.5, 1.5]))
        X[:, 0] = X[:, 0] > rng.uniform(0, 0.8)
        weights = rng.integers(1, 4, n_rows) if rng.random() < 0.3 else np.ones(n_rows)
        offset = rng.normal(size=n_rows) * 0.3 * (rng.random() < 0.3)
        model, given = kind.estimator(method, **settings), {}
        equations = partial(row_equations, kind.likelihood(X, y, weights, offset), method, power)
    given |= {"X": X, "y": y, "sample_weight": weights, "offset": offset}
    return model.fit(**given), given, Definition(equations)


def errors_of_case(seed, n_steps=6):
    """Compare a parameter's limits and test, and a joint test, with the roots of the definition.

    Each error is in units of the root. It is NaN if the fit is infinite or SciPy finds no solution,
    and infinite if skbr finds none where SciPy does.
    """
    errors = dict.fromkeys(["lower", "upper", "test", "joint"], np.nan)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        model, given, definition = fit_random_case(seed)
        if not model.converged_ or model.aliased_.all():
            return errors
        params, names = model.params_[~model.aliased_], model.param_names_[~model.aliased_]
        at = np.random.default_rng(seed).integers(len(params))
        options = {"terms": names[at], "intervals": "score", "exponentiate": False}
        found = inference.regression_table(model, **given, **options).table.iloc[0]
        unit = np.eye(len(params))[[at]]
        for side in "lower", "upper":
            # The root must reach the quantile at the limit, and not before.
            roots = definition.roots(params, unit, np.array([found[side]]), n_steps)
            errors[side] = max(abs(roots[-1] - Z), roots.max() - Z)
            errors[side] = errors[side] if np.isfinite(found[side]) else np.inf
        roots = definition.roots(params, unit, np.zeros(1), n_steps)
        if 0 < roots[:-1].max() > roots[-1]:
            roots = definition.roots(params, unit, np.zeros(1), 200)
        expected = max(roots[-1], min(roots.max(), HIGHEST_PEAK))
        if found["p_value"] > 1e-300 or np.isnan(found["p_value"]):
            errors["test"] = np.nan_to_num(-ndtri(found["p_value"] / 2), nan=np.inf) - expected
        is_last = np.array([name.startswith("x1[") for name in names])
        if is_last.any():
            test = inference.term_tests(model, **given, terms="x1", test="score").iloc[0]
            units = np.eye(len(params))[is_last]
            expected = definition.roots(params, units, np.zeros(len(units)), n_steps)[-1]
            errors["joint"] = np.nan_to_num(np.sqrt(test["statistic"]), nan=np.inf) - expected
    return errors
