"""Judge a study's limits and p-values on small random binary data, by a plain Firth fit.

Each check yields the name of a quantity, skbr's values and the expected ones.
"""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy import optimize, special, stats
from sklearn.pipeline import make_pipeline

from skbr import BiasReducedLogisticRegression as Logistic
from skbr import inference
from skbr.preprocessing import FormulaTransformer
from tests.faults import Fault


def parts(Z, y, beta):
    """Return the probabilities, the information, the leverages and the penalised likelihood."""
    p = special.expit(eta := Z @ beta)
    information = Z.T * (p * (1 - p)) @ Z
    hats = p * (1 - p) * np.sum(Z @ np.linalg.pinv(information) * Z, axis=1)
    objective = y @ eta - np.logaddexp(0, eta).sum() + np.linalg.slogdet(information)[1] / 2
    return p, information, hats, objective


def firth(Z, y, held=(), n_starts=1):
    """Return the estimates and the maximum, with the last parameters held at some values."""

    def loss(free):
        p, _, hats, objective = parts(Z, y, np.r_[free, held])
        return -objective, -((y - p + hats * (0.5 - p)) @ Z)[: len(free)]

    starts = np.random.default_rng(0).normal(size=(n_starts, Z.shape[1] - len(held)))
    starts *= np.linspace(0, 3, n_starts)[:, None]
    ends = [optimize.minimize(loss, start, jac=True, tol=1e-9) for start in starts]
    found = min(ends, key=lambda end: end.fun)
    return np.r_[found.x, held], -found.fun


def tail(Zs, y, value):
    """Return the last slope's profile distribution function, averaged over some designs."""
    roots = []
    for Z in Zs:
        beta, top = firth(Z, y)
        roots.append(np.sign(value - beta[-1]) * np.sqrt(2 * abs(top - firth(Z, y, [value])[1])))
    return special.ndtr(roots).mean()


def profile(name, Zs, y, row):
    """Judge a row of odds ratios by the profile of the last slope."""
    lower, upper, null = (tail(Zs, y, np.log(v)) for v in (row["lower"], row["upper"], 1))
    limits = f"{row['lower']:.6g} and {row['upper']:.6g}"
    yield f"{name}: profile probability below the limits {limits}", [0.025, 0.975], [lower, upper]
    yield f"{name}: profile p-value", row["p_value"], 2 * min(null, 1 - null)


def design(*columns):
    return np.column_stack([np.ones(len(columns[0])), *columns]).astype(float)


def comparisons(X, y, rng):
    model = make_pipeline(FormulaTransformer("x + C(g, contr.sum)"), Logistic()).fit(X, y)
    Z = design(X.x, X.g == "a", X.g == "c")  # The last slope sets c against b.
    row = inference.compare_odds(model, X, y, "g", ["b", "c"]).iloc[0]
    yield from profile("c against b", [Z], y, row)
    row = inference.compare_odds(model, X, y, "g", ["b", "c"], intervals="wald").iloc[0]
    beta = firth(Z, y)[0]
    error = np.sqrt(np.linalg.inv(parts(Z, y, beta)[1])[-1, -1])
    limits, p_value = (
        stats.norm.interval(0.95, beta[-1], error),
        stats.norm.sf(abs(beta[-1]) / error),
    )
    yield "c against b: log odds ratio and Wald limits", np.log(row.iloc[:3]), [beta[-1], *limits]
    yield "c against b: Wald p-value", row["p_value"], 2 * p_value
    table = inference.regression_table(model, X, y, terms="x", crude=True, per={"x": 2}).table
    crude = table.filter(like="crude_").rename(columns=lambda name: name.removeprefix("crude_"))
    yield from profile("crude odds ratio", [design(X.x / 2)], y, crude.iloc[0])


def pairs(X, y, rng):
    model = make_pipeline(FormulaTransformer("x + g"), Logistic()).fit(X, y)
    Z, contrasts = design(X.x, X.g == "b", X.g == "c"), np.array([[1, 0], [0, 1], [-1, 1]])
    beta = firth(Z, y)[0]
    variances = np.diag(contrasts @ np.linalg.inv(parts(Z, y, beta)[1])[2:, 2:] @ contrasts.T)
    p = stats.chi2.sf((contrasts @ beta[2:]) ** 2 / variances, 1)
    # Holm's is the closed test: the largest Bonferroni p-value of any set that holds the pair.
    sets = [list(each) for size in (1, 2, 3) for each in combinations(range(3), size)]
    holm = [max(min(len(s) * p[s].min(), 1) for s in sets if at in s) for at in range(3)]
    table = inference.compare_odds(model, X, y, "g", "pairs", intervals="wald")
    yield "Holm's p-values", table["p_holm"], holm


def curves(X, y, rng):
    model = make_pipeline(FormulaTransformer("z + ns(x, df=2)"), Logistic()).fit(X, y)
    low, knot, high = X.x.quantile([0, 0.5, 1])
    cubes = [(X.x - at).clip(lower=0) ** 3 / (high - at) for at in (low, knot)]
    Z = design(X.z, X.x, cubes[0] - cubes[1])
    row = inference.term_tests(model, X, y, nonlinear=True).iloc[-1]
    # A spline gives its outermost rows such leverage that there can be several maxima.
    top, straight = (firth(Z, y, held, n_starts=20)[1] for held in ([], [0]))
    yield (
        "p-value of the curve against a line",
        row["p_value"],
        stats.chi2.sf(2 * (top - straight), 1),
    )


def impute(X, y, rng):
    """Return some copies, their pooled fit and their designs."""
    X, m = X[["z", "x"]], int(rng.integers(4, 8))
    is_missing = rng.permutation(len(y)) < len(y) // 4
    copies = [X.mask(np.c_[is_missing, is_missing], rng.normal(size=X.shape)) for _ in range(m)]
    model = inference.pool_imputations(Logistic(), copies, y)
    return copies, model, [design(c.z, c.x) for c in copies]


def barnard_rubin(share, m, complete):
    old, observed = (m - 1) / share**2, (complete + 1) / (complete + 3) * complete * (1 - share)
    return stats.t(old * observed / (old + observed))


def pooling(X, y, rng):
    copies, model, Zs = impute(X, y, rng)
    m = len(copies)
    yield from profile(
        "pooled odds ratio", Zs, y, inference.compare_odds(model, copies, y, "x").iloc[0]
    )

    betas = np.array([firth(Z, y)[0] for Z in Zs])
    within = np.mean([np.linalg.inv(parts(Z, y, b)[1]) for Z, b in zip(Zs, betas, strict=True)], 0)
    mean, between, complete = betas.mean(axis=0), (1 + 1 / m) * np.cov(betas.T), len(y) - 3
    errors = np.sqrt(np.diag(within + between))
    t = barnard_rubin(np.diag(between) / errors**2, m, complete)
    expected = [mean + t.ppf(q) * errors for q in (0.025, 0.975)] + [2 * t.sf(abs(mean) / errors)]
    table = model.summary().table
    for column, values in zip(["lower", "upper", "p_value"], expected, strict=True):
        yield f"Rubin's rules, column {column!r}", table[column], values
    inverse = np.linalg.inv(within[1:, 1:])
    d1 = mean[1:] @ inverse @ mean[1:] / (2 + np.trace(between[1:, 1:] @ inverse))
    yield "pooled Wald statistic D1", inference.wald_test(model, ["z", "x"]).statistic, d1


def superiority(X, y, rng):
    copies, model, Zs = impute(X, y, rng)
    logits, variances = [], []
    for Z in Zs:
        beta, sides = firth(Z, y)[0], [np.c_[Z[:, :2], np.full(len(y), x)] for x in (-0.5, 0.5)]
        low, high = (special.expit(side @ beta) for side in sides)
        gamma = 0.5 + np.mean(high - low) / 2  # With two classes, and ties counted as half.
        gradient = (high * (1 - high) @ sides[1] - low * (1 - low) @ sides[0]) / 2 / len(y)
        gradient /= gamma * (1 - gamma)
        logits.append(special.logit(gamma))
        variances.append(gradient @ np.linalg.solve(parts(Z, y, beta)[1], gradient))
    between = (1 + 1 / len(Zs)) * np.var(logits, ddof=1)
    total = np.mean(variances) + between
    quantiles = barnard_rubin(between / total, len(Zs), len(y) - 3).ppf([0.5, 0.025, 0.975])
    table = inference.ordinal_superiority(model, copies, "x", [-0.5, 0.5], average=True)
    expected = special.expit(np.mean(logits) + quantiles * np.sqrt(total))
    yield "pooled superiority and limits", table[["estimate", "lower", "upper"]].iloc[0], expected


def screening(X, y, rng):
    scan = inference.scan_features(Logistic(), X[["x"]], y, covariates=X[["z"]], screen=1e-300)
    Z = design(X.z, X.x)
    p, information, *_ = parts(Z, y, np.r_[firth(Z[:, :2], y)[0], 0])
    score = (y - p) @ Z
    whole, own = (score[:n] @ np.linalg.solve(information[:n, :n], score[:n]) for n in (3, 2))
    yield "p-value of the score test", scan["p_value"], stats.chi2.sf(whole - own, 1)


def influences(X, y, rng):
    X, Z = X[["z", "x"]], design(X.z, X.x)
    p, information, hats, _ = parts(Z, y, firth(Z, y)[0])
    covariance = np.linalg.inv(information)
    changes = Z @ covariance * ((y - p + hats * (0.5 - p)) / (1 - hats))[:, None]
    distances = np.sum(changes @ information * changes, axis=1) / 3
    expected = np.c_[hats, y - p, distances, changes / np.sqrt(np.diag(covariance))]
    table = inference.influence(Logistic().fit(X, y), X, y)
    for column, values in zip(table, expected.T, strict=True):
        yield f"influence, column {column!r}", table[column], values


CHECKS = [comparisons, pairs, curves, pooling, superiority, screening, influences]


def wrong_results(check, seed):
    """Return a fault for each quantity of a check that differs from the plain calculation."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(25, 61))
    X = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "z"])
    X["g"] = rng.permutation(np.resize(["a", "b", "c"], n))
    y = (X.x * rng.normal() + (X.g == "c") + rng.logistic(size=n) > 0.5).to_numpy(float)
    return [
        Fault(quantity, found, expected)
        for quantity, found, expected in check(X, y, rng)
        if not np.allclose(found, expected, rtol=1e-4, atol=1e-5)
    ]
