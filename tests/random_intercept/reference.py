"""The marginal likelihood on a fixed, fine grid, by literal calculations that share no code."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, logsumexp

from tests.link_reference import LINKS, LinkLikelihood
from tests.random_intercept.corpus import Case


@dataclass
class Marginal:
    """The objective of a case. Its parameters are the fixed effects, and then the sd."""

    case: Case
    power: float = 0.0
    n_nodes: int = 161

    @cached_property
    def rows(self):
        case = self.case
        weights = 1.0 if case.weights is None else case.weights
        return case.kind.likelihood(case.X, case.y, weights, case.offset)

    @cached_property
    def grid(self):
        nodes = np.linspace(-8, 8, self.n_nodes)
        return nodes, log_softmax(-(nodes**2) / 2)

    def log_probabilities(self, params, shifts):
        """Return log(p) of shape (n_shifts, n_rows, k), with each shift as a further offset."""
        case, rows = self.case, self.rows
        unit = case.kind.likelihood(case.X, case.y, 1.0, np.ones((len(case.y), case.kind.k - 1)))
        values = rows.z @ params + rows.offset + np.multiply.outer(shifts, unit.offset)
        if not isinstance(rows, LinkLikelihood):
            return log_softmax(values, axis=2)
        distribution, ends = LINKS[rows.link][0], [(0, 0), (0, 0), (1, 1)]
        with np.errstate(all="ignore"):
            below = np.diff(np.pad(distribution.cdf(values), ends, constant_values=(0, 1)))
            above = -np.diff(np.pad(distribution.sf(values), ends, constant_values=(1, 0)))
        # Each difference is accurate in one tail.
        is_high = np.pad(values, [(0, 0), (0, 0), (1, 0)], constant_values=-1) > 0
        return np.log(np.maximum(np.where(is_high, above, below), 1e-300))

    def joint(self, point):
        """Return the log of each group's likelihood times the prior: (n_nodes, n_groups)."""
        nodes, log_weights = self.grid
        logs = np.sum(self.log_probabilities(point[:-1], point[-1] * nodes) * self.rows.counts, 2)
        members = self.case.groups[:, None] == np.unique(self.case.groups)
        return logs @ members + log_weights[:, None]

    def log_likelihood(self, point):
        return logsumexp(self.joint(point), axis=0).sum()

    def without_jeffreys(self, point):
        size = abs(np.log(point[-1])) if self.power else 0
        huber = -(size**2) / 2 if size <= 1 else 0.5 - size
        return self.log_likelihood(point) + 2 * self.power * huber

    def objective(self, point):
        value = self.without_jeffreys(point)
        if self.power:
            value += (
                2 * self.power * np.log(np.abs(self.rows.triangle(point[:-1]).diagonal())).sum()
            )
        return value

    def posterior(self, point):
        """Return the mean and the standard deviation of each group's random intercept."""
        weights, shifts = np.exp(log_softmax(self.joint(point), axis=0)), point[-1] * self.grid[0]
        means = shifts @ weights
        return means, np.sqrt(shifts**2 @ weights - means**2)

    def averaged(self, params, mean, spread):
        """Return the probabilities, of shape (k, n_rows) in the order of the family."""
        nodes, log_weights = self.grid
        logs = self.log_probabilities(params, mean + spread * nodes)
        return np.exp(logs).T @ np.exp(log_weights)

    def step(self, point, factor):
        """Return the length of Newton's step in standard errors, given a covariance factor."""
        moves = 1e-4 * factor
        slopes = [self.objective(point + move) - self.objective(point - move) for move in moves]
        return np.linalg.norm(slopes) / 2e-4

    def covariance(self, point):
        """Invert minus the Hessian without the Jeffreys term, in log(sd) if there is a penalty."""
        scales = np.append(np.ones(len(point) - 1), point[-1] if self.power else 1)

        def moved(move):
            sd = point[-1] * np.exp(move[-1]) if self.power else point[-1] + move[-1]
            return self.without_jeffreys(np.append(point[:-1] + move[:-1], sd))

        moves, hessian = 2e-4 * np.eye(len(point)), np.empty((len(point), len(point)))
        for i, j in zip(*np.triu_indices(len(point)), strict=True):
            a, b = moves[i], moves[j]
            total = moved(a + b) - moved(a - b) - moved(b - a) + moved(-a - b)
            hessian[i, j] = hessian[j, i] = total / 16e-8
        return np.linalg.inv(-hessian) * np.outer(scales, scales)

    def ratio(self, point, index, value, start=None):
        """Return twice the fall of the objective from `point`, with one parameter at `value`."""

        def loss(others):
            trial = np.insert(others, index, value)
            # The grid cannot resolve a larger standard deviation, and would overrate it.
            trial[-1] = min(abs(trial[-1]), self.n_nodes / 20)
            return -self.objective(trial)

        start = np.append(point[:-1], max(point[-1], 0.5)) if start is None else start
        return 2 * (self.objective(point) + minimize(loss, np.delete(start, index), tol=1e-3).fun)

    def refined(self, sd):
        """Return the same objective with enough nodes for this standard deviation."""
        return replace(self, n_nodes=int(max(161, 80 * sd)))
