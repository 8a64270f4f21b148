"""The dense, literal equations of cumulative and binary link models, from SciPy's distributions."""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.linalg import solve_triangular

from skbr import BiasReducedLogisticRegression, CumulativeLinkClassifier
from tests.reference import Kind, Likelihood

# Each link's distribution, and the slope of its log density.
LINKS = {
    "logit": (stats.logistic, lambda x: 1 - 2 * stats.logistic.cdf(x)),
    "probit": (stats.norm, lambda x: -x),
    "cloglog": (stats.gumbel_l, lambda x: 1 - np.exp(x)),
    "loglog": (stats.gumbel_r, lambda x: np.exp(-x) - 1),
    "cauchit": (stats.cauchy, lambda x: -2 * x / (1 + x**2)),
}


@dataclass(frozen=True)
class LinkKind(Kind):
    """A cumulative model, or if `parallel` is None, a binary one."""

    link: str = "logit"

    def estimator(self, bias_reduction="mean", **options):
        if self.parallel is None:
            return BiasReducedLogisticRegression(bias_reduction, link=self.link, **options)
        options = {"link": self.link, "parallel": self.parallel} | options
        return CumulativeLinkClassifier(bias_reduction, **options)

    def design(self, X):
        """Return the gradients of the predictors, of shape (n_rows, k - 1, n_params)."""
        z = -np.diff(Kind("", self.k, self.parallel or False).design(X), axis=1)
        z[:, :, self.k - 1 :] *= 1 if self.parallel is None else -1
        return z

    def draw(self, seed, n=80, p=2, signal=0.5):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(n, p))
        latent = X @ rng.normal(size=p) * signal + rng.logistic(size=n)
        y = np.searchsorted(np.linspace(-2, 2, self.k + 1)[1:-1], latent)
        y[: self.k] = range(self.k)
        return X, y

    def likelihood(self, X, y, weights=1.0, offset=None):
        counts = np.eye(self.k)[np.asarray(y)] * np.reshape(weights, (-1, 1))
        shift = 0 if offset is None else np.reshape(offset, (len(counts), -1))
        if self.parallel is None:  # The event is the first of two levels.
            return LinkLikelihood(self.design(X), counts[:, ::-1], shift, self.link)
        return LinkLikelihood(self.design(X), counts, -shift, self.link)


def binary(link):
    return LinkKind(f"binary {link}", 2, None, link)


def cumulative(link, k=4, parallel=True):
    return LinkKind(f"cumulative {link}" + " free" * (parallel is not True), k, parallel, link)


LINK_KINDS = [*(binary(link) for link in LINKS if link != "logit"), *map(cumulative, LINKS)]
FEW_LINK_KINDS = [binary("probit"), cumulative("logit"), cumulative("cloglog", 3)]


@dataclass
class LinkLikelihood(Likelihood):
    link: str = "logit"

    def cells(self, theta):
        """Return log(p), and the first and second derivatives of p in the predictors, over p.

        Any leading axes of `theta` are kept.
        """
        distribution, bend = LINKS[self.link]
        eta = np.tensordot(theta, self.z, (-1, -1)) + self.offset
        infinity = np.full_like(eta[..., :1], np.inf)
        ends = np.concatenate([-infinity, eta, infinity], axis=-1)
        with np.errstate(all="ignore"):
            below, above = distribution.logcdf(ends), distribution.logsf(ends)
            from_below = below[..., 1:] + np.log(-np.expm1(-np.diff(below)))
            from_above = above[..., :-1] + np.log(-np.expm1(np.diff(above)))
            logs = np.where(ends[..., 1:] + ends[..., :-1] < 0, from_below, from_above)
            signs = np.diff(np.eye(ends.shape[-1]), axis=0)[:, 1:-1]
            first = signs * np.exp(distribution.logpdf(eta)[..., None, :] - logs[..., None])
            second = first * bend(eta)[..., None, :]
        # A cell whose probability underflows adds nothing, unless it was observed.
        is_kept = (signs != 0) & ((logs > -700) | (self.counts > 0))[..., None]
        first, second = (np.where(is_kept & (first != 0), each, 0) for each in (first, second))
        is_ordered = (np.diff(ends) > 0).all(axis=-1, keepdims=True)
        return np.where(is_ordered, np.where(np.isnan(logs), -np.inf, logs), np.nan), first, second

    def log_likelihood(self, theta):
        logs = self.cells(theta)[0]
        return (
            -np.inf
            if np.isnan(logs).any()
            else self.counts[self.counts > 0] @ logs[self.counts > 0]
        )

    def parts(self, theta):
        logs, first, _ = self.cells(theta)
        expected = np.exp(logs) * self.counts.sum(axis=1, keepdims=True)
        return (first @ self.z).reshape(-1, len(theta)), expected.ravel(), self.counts.ravel()

    def gradient(self, theta, power=0.5):
        triangle = self.triangle(theta)
        errors = np.linalg.norm(np.linalg.inv(triangle), axis=1)
        return triangle.T @ triangle @ (self.step(theta, "jeffreys", power) * errors)

    def step(self, theta, method, power=0.5):
        """Return the scoring step of each parameter, in standard errors."""
        logs, first, second = self.cells(theta)
        expected = np.exp(logs) * self.counts.sum(axis=1, keepdims=True)
        inverse = solve_triangular(self.triangle(theta), np.eye(len(theta)))
        # In these coordinates the covariance is the identity.
        z, errors = self.z @ inverse, np.linalg.norm(inverse, axis=1)
        g, counts, extra = first @ z, self.counts, 0
        if method in {"mean", "median"}:
            counts = counts + expected * np.einsum("ncj,njr,njr->nc", second, z, z) / 2
        elif method == "jeffreys":
            counts = counts - power * expected * np.sum(g**2, axis=2)
            bent = np.einsum("nc,ncj,ncj->nj", expected, second, g @ z.transpose(0, 2, 1))
            extra = 2 * power * np.einsum("nj,njr->r", bent, z)
        step = inverse @ (np.einsum("nc,ncr->r", counts, g) + extra) / errors
        if method == "median":
            directions = z @ inverse.T / errors
            u = first @ directions
            step -= np.einsum("nc,nct->t", expected, u * (second @ directions**2 / 2 - u**2 / 6))
        return step

    def constraints(self):
        rows, observed = np.nonzero(self.counts)
        z = np.pad(self.z, [(0, 0), (1, 1), (0, 0)])
        order = np.diff(self.z, axis=1).reshape(-1, z.shape[2])
        B = np.vstack([z[rows, observed + 1], -z[rows, observed], order])
        return B / np.abs(B).max(axis=0)
