"""Slow, literal calculations that share no code with skbr, and the models to try them on."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular
from scipy.optimize import brentq, linprog, minimize
from scipy.special import log_softmax, softmax
from sklearn.linear_model import LogisticRegression

from skbr import AdjacentCategoriesClassifier, BiasReducedLogisticRegression

METHODS = ["mean", "median", "none"]


@dataclass(frozen=True)
class Kind:
    """A kind of model, for labels 0 to k - 1."""

    name: str
    k: int
    parallel: object = None  # None is the baseline-category model.

    def __str__(self):
        return self.name

    def estimator(self, bias_reduction="mean", **options):
        if self.parallel is None:
            return BiasReducedLogisticRegression(bias_reduction, **options)
        return AdjacentCategoriesClassifier(bias_reduction, parallel=self.parallel, **options)

    def scores_of(self, logits):
        """Turn logits on axis 1 into class scores, by their definition."""
        zero = np.zeros_like(logits[:, :1])
        if self.parallel is None:
            return np.concatenate([zero, logits], axis=1)
        return np.concatenate([zero, -logits.cumsum(axis=1)], axis=1)

    def design(self, X):
        """Return z, of shape (n_rows, k, n_params)."""
        X = np.asarray(X, dtype=float)
        own, shared = np.eye(self.k - 1), np.ones((self.k - 1, 1))
        blocks = [np.ones((len(X), 1, 1)) * own]
        for index, column in enumerate(X.T):
            is_parallel = self.parallel is True or (self.parallel and index in self.parallel)
            blocks.append(column[:, None, None] * (shared if is_parallel else own))
        return self.scores_of(np.concatenate(blocks, axis=2))

    def draw(self, seed, n=80, p=2, signal=0.5):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(n, p))
        z = self.design(X)
        theta = rng.normal(size=z.shape[2]) * signal / np.sqrt(self.k - 1)
        y = (z @ theta + rng.gumbel(size=(n, self.k))).argmax(axis=1)
        y[: self.k] = range(self.k)
        return X, y

    def likelihood(self, X, y, weights=1.0, offset=None):
        counts = np.eye(self.k)[np.asarray(y)] * np.reshape(weights, (-1, 1))
        shift = 0
        if offset is not None:
            shift = self.scores_of(np.reshape(offset, (len(counts), -1)) * np.ones(self.k - 1))
        return Likelihood(self.design(X), counts, shift)


BINARY = Kind("binary", 2)
MULTINOMIAL = Kind("multinomial", 3)
PARALLEL = Kind("parallel", 4, True)
NON_PARALLEL = Kind("non-parallel", 4, False)
PARTIAL = Kind("partial", 4, [0])
CORPUS_KINDS = [BINARY, MULTINOMIAL, PARALLEL, NON_PARALLEL]
KINDS = [*CORPUS_KINDS, PARTIAL]


@dataclass
class Likelihood:
    z: np.ndarray
    counts: np.ndarray
    offset: object = 0

    def log_likelihood(self, theta):
        return np.sum(self.counts * log_softmax(self.z @ theta + self.offset, axis=1))

    def parts(self, theta):
        """Return centred gradients, expected counts and counts, with a row for each cell."""
        pi = softmax(self.z @ theta + self.offset, axis=1)
        # Subtract before averaging, so that a probability near 1 cancels nothing.
        d = np.hstack([pi[:, None] @ (self.z[:, [j]] - self.z) for j in range(pi.shape[1])])
        expected = pi * self.counts.sum(axis=1, keepdims=True)
        return d.reshape(-1, len(theta)), expected.ravel(), self.counts.ravel()

    def triangle(self, theta):
        """Return R such that the information is R.T @ R, without squaring its condition."""
        d, w, _ = self.parts(theta)
        return np.linalg.qr(np.sqrt(w)[:, None] * d, mode="r")

    def covariance(self, theta):
        inverse = np.linalg.inv(self.triangle(theta))
        return inverse @ inverse.T

    def penalised(self, theta, power=0.5):
        penalty = 2 * np.log(np.abs(self.triangle(theta).diagonal())).sum() if power else 0
        return self.log_likelihood(theta) + power * penalty

    def gradient(self, theta, power=0.5):
        d, w, y = self.parts(theta)
        if power:
            orthonormal = np.linalg.qr(np.sqrt(w)[:, None] * d)[0]
            y = y + power * np.sum(orthonormal**2, axis=1)  # These sums are the leverages.
        return y @ d

    def step(self, theta, method, power=0.5):
        """Return the scoring step of each parameter, in standard errors."""
        d, w, y = self.parts(theta)
        inverse = solve_triangular(self.triangle(theta), np.eye(len(theta)))
        white, errors = d @ inverse, np.linalg.norm(inverse, axis=1)
        if method != "none":
            y = y + power * w * np.sum(white**2, axis=1)
        step = inverse @ (y @ white) / errors
        if method == "median":
            step -= w @ (white @ inverse.T / errors) ** 3 / 3
        return step

    def textbook_step(self, theta, method):
        """The same from the definitions: P_t = E(S S' S_t), and Q_t = 0 for a canonical link."""
        d, w, y = self.parts(theta)
        information = np.einsum("c,cr,cs->rs", w, d, d)
        V = np.linalg.inv(information)
        P = np.einsum("c,cr,cs,ct->trs", w, d, d, d)
        adjustment = np.einsum("rs,tsr->t", V, P) / 2 * (method != "none")
        if method == "median":
            F = [
                V[t] @ np.einsum("rs,usr->u", np.outer(V[t], V[t]) / V[t, t], P / 3)
                for t in range(len(V))
            ]
            adjustment -= information @ F
        return V @ (y @ d + adjustment)

    def poisson_steps(self):
        """Fit by the paper's steps P1 to P3, with a nuisance parameter for each row."""
        n, k, q = self.z.shape
        design = np.hstack([self.z.reshape(-1, q), np.repeat(np.eye(n), k, axis=0)])
        beta = np.zeros(q + n)
        for _ in range(2000):
            previous = beta[:q].copy()
            means = np.exp(design @ beta).reshape(n, k)
            means = (means * (self.counts.sum(1) / means.sum(1))[:, None]).ravel()  # P1
            leverages = np.sum(np.linalg.qr(np.sqrt(means)[:, None] * design)[0] ** 2, axis=1)
            adjusted = self.counts.ravel() + leverages / 2  # P2
            for _ in range(8):  # P3
                means = np.exp(design @ beta)
                beta += np.linalg.solve(design.T * means @ design, design.T @ (adjusted - means))
            if np.abs(beta[:q] - previous).max() < 1e-11:
                return beta[:q]
        raise AssertionError("The Poisson iteration did not converge.")

    def maximum(self, start, power, fixed=(), value=0.0):
        """Maximise by SciPy's BFGS, with some parameters held at a value."""
        is_free = ~np.isin(np.arange(len(start)), fixed)

        def loss(free):
            theta = np.full(len(start), float(value))
            theta[is_free] = free
            return -self.penalised(theta, power), -self.gradient(theta, power)[is_free]

        return -minimize(loss, start[is_free], jac=True, options={"gtol": 1e-8}).fun

    def limit(self, theta, power, index, bracket, fall=3.841458820694124 / 2):
        top = self.maximum(theta, power)

        def gap(value):
            """The root of the fall is nearly linear in the value, so few trials find the limit."""
            return np.sqrt(max(top - self.maximum(theta, power, [index], value), 0)) - np.sqrt(fall)

        return brentq(gap, *bracket, xtol=1e-8)

    def constraints(self):
        rows, observed = np.nonzero(self.counts)
        B = (self.z[rows, observed][:, None] - self.z[rows]).reshape(-1, self.z.shape[2])
        return B / np.abs(B).max(axis=0)

    def is_separated(self):
        B = self.constraints()
        return linprog(-B.sum(axis=0), -B, np.zeros(len(B)), bounds=(-1, 1)).fun < -1e-6

    def directions(self):
        """Find each parameter's least and greatest value over the whole cone.

        The programs share no variable, so one call solves them all side by side.
        """
        B = self.constraints()
        costs = np.vstack([np.eye(B.shape[1]), -np.eye(B.shape[1])])
        blocks = sparse.block_diag([sparse.csr_array(-B)] * len(costs))
        best = linprog(costs.ravel(), blocks, np.zeros(blocks.shape[0]), bounds=(-1, 1)).x
        down, up = (np.sum(costs * best.reshape(costs.shape), axis=1) < -1e-6).reshape(2, -1)
        return np.select([up & down, up, down], [np.nan, np.inf, -np.inf], 0)


def unpenalised(**options):
    """Return scikit-learn's maximum likelihood estimator, whose penalty each version names anew."""
    has_alpha = "alpha" in LogisticRegression().get_params()
    return LogisticRegression(**({"alpha": 0} if has_alpha else {"C": np.inf}), **options)


def differentiate(function, theta, step=1e-4):
    """Return central differences, with the parameters on the last axis."""
    changes = step * np.eye(len(theta))
    return np.stack([function(theta + c) - function(theta - c) for c in changes], -1) / (2 * step)


def delta_errors(function, model):
    gradients = differentiate(function, model.params_)
    return np.sqrt(np.einsum("...s,st,...t->...", gradients, model.covariance_, gradients))
