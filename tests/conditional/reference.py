"""The conditional likelihood by enumeration and by recursion. It shares no code with skbr."""

from decimal import Decimal
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import linprog, minimize


class Sample(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    groups: np.ndarray
    weights: np.ndarray
    offset: np.ndarray


def draw(seed):
    """Draw a few small sets, often with weights, an offset, ties, aliasing or separation."""
    rng = np.random.default_rng(seed)
    sizes, n_features = rng.integers(2, 7, rng.integers(2, 9)), rng.integers(1, 5)
    groups = rng.permutation(3 * np.arange(len(sizes)).repeat(sizes))
    shape = len(groups), n_features
    X = np.where(rng.random(n_features) < 0.5, rng.normal(size=shape), rng.random(shape) < 0.3)
    offset = rng.normal(size=len(X)) * (rng.random() < 0.4)
    logits = (X - X.mean(axis=0)) @ rng.normal(scale=rng.choice([0.5, 4]), size=n_features)
    y = 1 * (logits + offset + rng.logistic(size=len(X)) > 0)
    weights = rng.choice([0, 1, 1, 2, 3], len(X)) if rng.random() < 0.4 else np.ones(len(X))
    if rng.random() < 0.4:
        redundant = np.cos(groups) + rng.integers(2) * X @ rng.integers(-2, 3, n_features)
        X = np.insert(X, rng.integers(n_features + 1), redundant, axis=1)
    return Sample(X, y, groups, weights, offset)


class Enumeration:
    """Every choice of each set's cases, among its rows repeated by their weights.

    Parameters and contrasts refer to the features in `kept`, which are those not aliased.
    """

    def __init__(self, sample):
        X, y, groups, weights, offset = sample
        columns, sets = np.column_stack([X, offset]), []
        for group in np.unique(groups):
            rows = np.flatnonzero(groups == group).repeat(weights[groups == group].astype(int))
            cases = rows[y[rows] == 1]
            choices = np.array(list(combinations(rows, len(cases))), dtype=int)
            # Each choice's sum of the columns, less that of the observed cases.
            sets.append(columns[choices].sum(axis=1) - columns[cases].sum(axis=0))
        self.kept, stacked = [], np.vstack(sets)
        for index in range(X.shape[1]):
            if np.linalg.matrix_rank(stacked[:, [*self.kept, index]], 1e-9) > len(self.kept):
                self.kept.append(index)
        self.all_features, self.sums = stacked[:, :-1], stacked[:, self.kept]
        self.sets = [(each[:, self.kept], each[:, -1]) for each in sets if len(each) > 1]

    def cumulants(self, params):
        """Return the log-likelihood, the score, the information and the third cumulant."""
        totals = [0.0] * 4
        for sums, offset in self.sets:
            logits = sums @ params + offset
            log_norm = np.logaddexp.reduce(logits)
            chances = np.exp(logits - log_norm)
            mean = chances @ sums
            gaps = sums - mean
            third = np.einsum("i,ir,is,it->rst", chances, gaps, gaps, gaps)
            terms = -log_norm, -mean, gaps.T * chances @ gaps, third
            totals = [total + term for total, term in zip(totals, terms, strict=True)]
        return totals

    def step_size(self, params, power, is_median):
        """Return the length of the next adjusted scoring step, in standard errors."""
        _, score, information, third = self.cumulants(params)
        V = np.linalg.inv(information)
        residual = score + power * np.einsum("rs,rst->t", V, third)
        if is_median:
            residual -= information @ (
                np.einsum("rst,ra,sa,ta->a", third, V, V, V) / 3 / np.diag(V)
            )
        return np.sqrt(abs(residual @ V @ residual))

    def objective(self, params, power):
        """Return the penalised log-likelihood and its gradient."""
        log_likelihood, score, information, third = self.cumulants(params)
        if not power:
            return log_likelihood, score
        information += 1e-14 * (1e-100 + information.trace()) * np.eye(len(params))
        gradient = score + power * np.einsum("rs,rst->t", np.linalg.inv(information), third)
        return log_likelihood + power * np.linalg.slogdet(information)[1], gradient

    def profile(self, starts, power, index, value):
        """Return the highest objective reached from `starts` with one parameter at `value`."""

        def loss(others):
            objective, gradient = self.objective(np.insert(others, index, value), power)
            return -objective, -np.delete(gradient, index)

        if len(self.kept) == 1:
            return -loss(np.empty(0))[0]
        starts, options = np.delete(starts, index, axis=1), {"gtol": 1e-7}
        return max(-minimize(loss, start, jac=True, options=options).fun for start in starts)

    def directions(self, contrasts):
        """Return 0, an infinity or NaN for each contrast, by linear programs over all choices."""
        sums, found = np.unique(self.sums.round(12), axis=0), []
        for contrast in contrasts:
            falls, rises = (
                linprog(side * contrast, sums, np.zeros(len(sums)), bounds=(-1, 1)).fun < -1e-6
                for side in (1, -1)
            )
            found.append([[0, np.inf], [-np.inf, np.nan]][int(falls)][int(rises)])
        return np.array(found)

    def finite_contrasts(self, span):
        """Return rows that span the contrasts orthogonal to the columns of `span`."""
        return null_space(span[self.kept].T, 1e-9).T


def hypergeometric(table, log_odds_ratio):
    """Return a 2 x 2 table's log-likelihood, score, information and third cumulant, to 25 digits.

    The table holds the exposed cases and controls, and then the unexposed ones.
    """
    a, b, c, d = table
    odds, terms, term = Decimal(log_odds_ratio).exp(), {}, Decimal(1)
    for gap in range(-min(a, d), min(b, c) + 1):
        terms[gap] = term
        term *= odds * (b - gap) * (c - gap) / ((a + gap + 1) * (d + gap + 1))
    total = sum(terms.values())
    mean = sum(gap * term for gap, term in terms.items()) / total
    moments = (sum((gap - mean) ** k * term for gap, term in terms.items()) / total for k in (2, 3))
    # The likelihood is that of the very members who are cases, and not only of their number.
    n_ways = np.prod(
        [Decimal(n + i) / i for n, k in ((b, a), (d, c)) for i in range(1, k + 1)], initial=1
    )
    return [float(value) for value in ((terms[0] / total / n_ways).ln(), -mean, *moments)]


def recursion(x, y, logits):
    """Return the same as `hypergeometric` for one feature of one set, adding a row at a time."""
    x, logits, n_cases = x.astype(np.longdouble), logits.astype(np.longdouble), y.sum()
    # For each number of cases so far: the log normaliser, and the first three cumulants.
    state = np.zeros((4, n_cases + 1), np.longdouble)
    state[0, 1:] = -1e9
    for value, logit in zip(x, logits, strict=True):
        old, new = state[:, 1:], state[:, :-1] + np.array([logit, value, 0, 0])[:, None]
        log_norm = np.logaddexp(old[0], new[0])
        p, q, gap = np.exp(new[0] - log_norm), np.exp(old[0] - log_norm), new[1] - old[1]
        mixed = old + p * (new - old)
        mixed[0] = log_norm
        mixed[2] += p * q * gap * gap
        mixed[3] += p * q * gap * ((q - p) * gap * gap + 3 * (new[2] - old[2]))
        state[:, 1:] = mixed
    log_norm, mean, variance, third = state[:, -1]
    return [float(value) for value in (logits @ y - log_norm, x @ y - mean, variance, third)]
