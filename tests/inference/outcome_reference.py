"""Ordered outcomes and the influence of groups on small random data sets, by literal formulas.

Each check draws its data and its model from one seed, and asserts. The tests run a few seeds, and
the benchmarks hundreds.
"""

import warnings

import numpy as np
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from scipy.special import expit, logit, softmax

from skbr import inference
from tests.link_reference import LINKS, LinkKind, binary, cumulative
from tests.reference import BINARY, MULTINOMIAL, NON_PARALLEL, PARALLEL, PARTIAL, differentiate

ORDERED_KINDS = [BINARY, PARALLEL, PARTIAL, NON_PARALLEL, binary("cloglog")]
ORDERED_KINDS += [*(cumulative(link, 5) for link in LINKS), cumulative("logit", 4, [1, 2])]
Z = 1.959963984540054


def probabilities(kind, params, X, offset):
    likelihood = kind.likelihood(X, np.zeros(len(X), int), 1, offset)
    predictors = likelihood.z @ params + likelihood.offset
    if not isinstance(kind, LinkKind):
        return softmax(predictors, axis=1)
    below = LINKS[kind.link][0].cdf(np.sort(predictors, axis=1))
    cells = np.diff(below, axis=1, prepend=0, append=1)
    return cells[:, ::-1] if kind.parallel is None else cells


def draw(kind, seed, method):
    """Return a fit with its data, or None if it has no finite solution."""
    rng = np.random.default_rng(seed)
    X, y = kind.draw(seed, n := rng.integers(25, 60), p=3)
    X[:, 0] = X[:, 0] > 0
    weights, offset = rng.choice([0, 0.5, 1, 3], n), rng.normal(size=n) / 3
    weights[: kind.k] = 1
    with warnings.catch_warnings(action="ignore"):
        model = kind.estimator(method).fit(X, y, weights, offset)
    return (model, X, y, weights, offset) if model.converged_ else None


def _assert_delta_method(found, model, function, forward=np.asarray, back=np.asarray):
    def errors(function):
        gradients = differentiate(lambda at: function(at).ravel(), model.params_, 1e-5)
        return np.sqrt(np.einsum("as,st,at->a", gradients, model.covariance_, gradients))

    values = function(model.params_).ravel()
    assert_allclose(found[["estimate", "std_error"]].T, [values, errors(function)], 1e-4, 1e-6)
    with np.errstate(all="ignore"):  # These plain formulas have no digits in the far tails.
        centres, margins = forward(values), Z * errors(lambda at: forward(function(at)))
    limits, is_sound = back([centres - margins, centres + margins]), np.abs(centres) < 8
    assert_allclose(found[["lower", "upper"]].T.loc[:, is_sound], limits[:, is_sound], 1e-3, 1e-6)


def check_outcomes(seed):
    kind = ORDERED_KINDS[seed % len(ORDERED_KINDS)]
    if not (drawn := draw(kind, seed, ["mean", "median", "jeffreys"][seed % 3])):
        return False
    model, X, _, weights, offset = drawn
    levels, options = np.arange(kind.k), {"offset": offset, "sample_weight": weights}
    outcomes = {"class": np.eye(kind.k), "at_least": np.tri(kind.k)[:, 1:], "mean": levels[:, None]}
    halves = np.arange(len(X)) % 2
    shares = (halves == np.arange(2)[:, None]) * weights
    known = {}  # The outcomes and the scales all need the same probabilities.
    for outcome, sums in outcomes.items():
        top = sums.max()

        def each(params, X=X, sums=sums):
            if (key := params.tobytes() + X.tobytes()) not in known:
                known[key] = probabilities(kind, params, X, offset)
            return known[key] @ sums

        def averages(params):
            changed = (np.column_stack([np.full(len(X), value), X[:, 1:]]) for value in (0, 1))
            return (
                np.array([shares @ each(params, rows) for rows in changed]) / shares.sum(1)[:, None]
            )

        def derivatives(params):
            changes = [each(params, X + step) - each(params, X - step) for step in np.eye(3) / 1e4]
            return weights @ np.array(changes) / weights.sum() / 2e-4

        with warnings.catch_warnings(action="ignore", category=UserWarning):
            intervals = inference.probability_intervals(model, X, outcome=outcome, offset=offset)
            effects = inference.marginal_effects(model, X, outcome=outcome, **options)
            difference, ratio = (
                inference.compare_probabilities(
                    model, X, 0, outcome=outcome, measure=measure, by=halves, **options
                )
                for measure in ("difference", "ratio")
            )
        scale = lambda q, top=top: logit(q / top), lambda x, top=top: top * expit(x)
        _assert_delta_method(intervals, model, each, *scale)
        _assert_delta_method(effects, model, derivatives)
        scale = lambda d, top=top: np.arctanh(d / top), lambda x, top=top: top * np.tanh(x)
        _assert_delta_method(difference, model, lambda at: -np.subtract(*averages(at)), *scale)
        _assert_delta_method(ratio, model, lambda at: 1 / np.divide(*averages(at)), np.log, np.exp)
    return True


def _is_separated(likelihood):
    B = likelihood.constraints()
    return linprog(-B.sum(axis=0), -B, np.zeros(len(B)), bounds=(-1, 1)).fun < -1e-7


def check_influence(seed):
    """Compare with one scoring step on the other groups, and with a search for their separation."""
    kinds = [BINARY, MULTINOMIAL, PARALLEL, PARTIAL, binary("probit"), cumulative("logit")]
    kind = kinds[seed % len(kinds)]
    if not (drawn := draw(kind, seed, "none")):
        return False
    model, X, y, weights, offset = drawn
    groups = np.random.default_rng(seed).integers([3, 8, 30, 12, 5][seed % 5], size=len(y))
    found = inference.influence(model, X, y, sample_weight=weights, offset=offset, groups=groups)
    covariance, errors = model.covariance_, np.sqrt(model.covariance_.diagonal())
    signs = np.sign(y[:, None] - np.arange(kind.k))
    residuals = np.sum(probabilities(kind, model.params_, X, offset) * signs, axis=1)
    assert found.index.tolist() == sorted(set(groups))
    for group, row in found.iterrows():
        others = kind.likelihood(X, y, weights * (groups != group), offset)
        gradients, expected, counts = others.parts(model.params_)
        information, own = gradients.T * expected @ gradients, weights * (groups == group)
        assert_allclose(row["leverage"], len(errors) - np.sum(information * covariance), atol=1e-7)
        has_residual = own.any() and kind is not MULTINOMIAL
        assert_allclose(row["residual"], own @ residuals / own.sum() if has_residual else np.nan)
        change = np.full(len(errors), np.nan)
        if np.linalg.eigvals(information @ covariance).real.min() > 1e-6 and not _is_separated(
            others
        ):
            change = -np.linalg.solve(information, counts @ gradients)
        distance = change @ np.linalg.inv(covariance) @ change / len(errors)
        assert_allclose(row.iloc[2:], [distance, *change / errors], 1e-4, 1e-5)
    return True
