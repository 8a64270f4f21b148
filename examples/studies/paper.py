"""Reproduce the numerical results of Kosmidis's paper on adjacent-categories logit models."""

import warnings

import numpy as np
import pandas as pd
from scipy.optimize import approx_fprime
from scipy.special import expit, logit, ndtri, softmax
from simulation import read_n_samples, simulate, with_errors

from skbr import AdjacentCategoriesClassifier, BiasReducedLogisticRegression, inference
from skbr.datasets import load_wine_bitterness
from skbr.exceptions import SeparationWarning

METHODS = ["none", "mean", "median"]


def show(title, result):
    print(f"\n=== {title}\n{result}")


def side_by_side(fits):
    tables = {name: fit.summary().table[["estimate", "std_error"]] for name, fit in fits.items()}
    return pd.concat(tables, axis=1).round(3).to_string()


def separation():
    """The paper does not print these data, so they are drawn afresh to the same design."""
    X = pd.DataFrame(np.random.default_rng(0).normal(0, 3, (100, 2)), columns=["x2", "x3"])
    y = X["x2"] + 2 * X["x3"] > 0
    fits = {name: BiasReducedLogisticRegression(name).fit(X, y) for name in METHODS}
    show("Complete separation", side_by_side(fits))

    # b2 * x2 + b3 * x3 = (b2 - b3) * x2 + b3 * (x2 + x3), so the first slope is the contrast.
    recoded = X.assign(x3=X["x2"] + X["x3"])
    contrast = {
        name: {
            "by subtraction": fits[name].coef_[0] @ [1, -1],
            "by reparameterising": BiasReducedLogisticRegression(name).fit(recoded, y).coef_[0, 0],
        }
        for name in ["mean", "median"]
    }
    show("The contrast b2 - b3: only the mean estimate carries over", pd.DataFrame(contrast))

    with warnings.catch_warnings(action="ignore", category=UserWarning):  # One is negative.
        ratios = {
            name: inference.odds_ratios(fits["mean"], name)["estimate"]
            for name in ["none", "difference", "ratio", "lognormal"]
        }
    show("Odds ratios of the mean fit, by each correction", pd.DataFrame(ratios).round(2))


def wine(X, y):
    for title, parallel in [("proportional odds", True), ("non-proportional odds", False)]:
        fits = {m: AdjacentCategoriesClassifier(m, parallel=parallel).fit(X, y) for m in METHODS}
        show(f"Wine, {title}", side_by_side(fits))
    show("Wald test of proportional odds", inference.proportional_odds_test(fits["mean"]).round(3))


def gamma(params):
    """Return the superiority of contact over none, for cold wine and for warm."""
    slopes = params[2] * np.array([[0], [1]]) + params[3] * np.array([0, 1])
    logits = params[:2] + slopes[..., None]
    none, contact = softmax(logits @ [[1, 0, 0], [1, 1, 0]], axis=-1).transpose(1, 0, 2)
    return np.sum(contact * (none.cumsum(axis=1) - none / 2), axis=1)


def plug_in(model):
    """Return gamma and its limits as the paper does, even from the stand-ins of infinite fits.

    `ordinal_superiority` would give NaN for those.
    """
    estimates, gradients = gamma(model.params_), approx_fprime(model.params_, gamma, 1e-6)
    errors = np.sqrt(np.sum(gradients @ model.covariance_ * gradients, axis=1))
    margins = ndtri(0.975) * errors / (estimates * (1 - estimates))
    limits = expit(logit(estimates) + np.array([[-1], [1]]) * margins)
    return np.column_stack([estimates, *limits])


def superiority(X, y, n_samples):
    truth = AdjacentCategoriesClassifier().fit(X, y.map({1: 1, 2: 2, 3: 2, 4: 2, 5: 3}))
    cold_and_warm = pd.DataFrame([[0, 0], [1, 1]], ["cold", "warm"], X.columns)
    show("Wine with the ratings 2 to 4 merged", truth.summary())
    for title, correct in [("plug-in", False), ("corrected", True)]:
        table = inference.ordinal_superiority(truth, cold_and_warm, "contact", correct=correct)
        show(f"Gamma for contact, {title}", table.round(3))

    def one_sample(seed):
        labels = truth.sample(X, seed)
        ml, mean = (
            AdjacentCategoriesClassifier(method, categories=[1, 2, 3]).fit(X, labels)
            for method in ["none", "mean"]
        )
        corrected = inference.ordinal_superiority(mean, cold_and_warm, "contact")
        return np.vstack([plug_in(ml), corrected[["estimate", "lower", "upper"]]])

    estimates, lower, upper = simulate("gamma", one_sample, n_samples).transpose(2, 0, 1)
    true = np.tile(gamma(truth.params_), 2)
    columns = {
        "relative bias": with_errors(100 * (estimates / true - 1), 2),
        "underestimates": with_errors(100 * (estimates < true), 1),
        "coverage": with_errors(100 * ((lower < true) & (true < upper)), 1),
    }
    index = pd.MultiIndex.from_product([["maximum likelihood", "corrected"], ["cold", "warm"]])
    title = f"Gamma in {n_samples:,} samples, in per cent (Monte Carlo error)"
    show(title, pd.DataFrame(columns, index).to_string())


if __name__ == "__main__":
    n_samples = read_n_samples(__doc__)
    warnings.simplefilter("ignore", SeparationWarning)  # The tables show the infinite estimates.
    data = load_wine_bitterness(return_X_y=True, as_frame=True)
    separation()
    wine(*data)
    superiority(*data, n_samples)
