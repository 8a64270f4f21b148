"""Tests of whether slopes are the same in every logit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skbr._contrasts.chi_squared import HypothesisTest, avoid_underflow, chi_squared_test
from skbr._contrasts.fitted_data import FittedData
from skbr._core.arrays import Array
from skbr._core.design.structure import Structure
from skbr._core.procedures.problem import Problem
from skbr._docstrings import QUESTION_DOCS, fill_docstring
from skbr._fit.bare_fit import warn_undetermined
from skbr._fit.solving import check_n_params
from skbr._kinds import Fit, Need, read_fit
from skbr._text import listing


@fill_docstring(QUESTION_DOCS)
def proportional_odds_test(
    model: Any,
    X: Any = None,
    y: ArrayLike | None = None,
    *,
    terms: Any = None,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
) -> pd.DataFrame:
    """Test whether each feature has the same slope in every logit.

    Given the data, the fit's parallel features get the score test, which needs no second fit.
    Without the data, or if no feature is parallel, the other features get Wald's test.

    Parameters
    ----------
    model : fitted estimator, Pipeline or search
        An ordinal fit to three or more levels.
    X, y : array-like, default=None
        The data of the fit. Other data are refused.
    terms : str or list of str, default=None
        Terms or features, each of which gets one test of all its features. None is each feature.
    $training_weights

    Returns
    -------
    pandas.DataFrame
        ``statistic``, ``df`` and ``p_value`` for each such feature or term, and for all of them
        together in the last row, ``"all"``. A small p-value speaks against parallel slopes.
    """
    fit = read_fit(model, "proportional_odds_test", Need.STANDARD_ERRORS, Need.PROBABILITIES)
    if (X is None) != (y is None):
        raise ValueError("The score test needs both X and y. Pass both, or for Wald's, neither.")
    is_score = X is not None and fit.structure.parallel.any()
    features = np.flatnonzero(fit.structure.parallel == is_score)
    if fit.spec["order"] is None or len(fit.spec["members"]) < 3 or not features.size:
        by_score = "For a parallel fit, pass X and y too. Otherwise fit"
        raise ValueError(
            "This test compares a feature's slopes across the logits of an ordinal fit to three or "
            "more levels, and this fit has none to compare. "
            f"{by_score if fit.offers(Need.SCORE_TEST) else 'Fit'} an ordinal model with "
            "parallel=False."
        )
    groups = {fit.features[feature]: np.array([feature]) for feature in features}
    if terms is not None:
        groups = {
            name: np.intersect1d(fit.feature_of_param[params], features)
            for name, params in fit.select_each(terms).items()
        }
        if empty := [name for name, own in groups.items() if not len(own)]:
            raise ValueError(
                f"{listing(empty)} has no {'parallel' if is_score else 'free'} slopes for this "
                "test. With X and y it tests the parallel ones, and without them the others."
            )
    sets = [*groups.values(), np.unique(np.concatenate(list(groups.values())))]
    if is_score:
        fit.require("proportional_odds_test with X and y", Need.SCORE_TEST)
        tests = _score_tests(fit, sets, fit.read_data(X, y, sample_weight, offset))
    else:
        contrasts = [_contrasts_between_logits(fit.structure, own, fit.aliased) for own in sets]
        tests = [fit.wald_test(rows, np.zeros(len(rows))) for rows in contrasts]
    names = [*groups, "all"]
    table = pd.DataFrame(tests, index=names).drop(columns="method")
    table["p_value"] = avoid_underflow(table["p_value"])
    if is_score or type(fit) is not Fit:  # A plain Wald test has no heading.
        table.columns.name = tests[0].method
    if (is_undetermined := table["statistic"].isna()).any():
        warn_undetermined(f"the tests of {listing(table.index[is_undetermined])}")
    return table


def _contrasts_between_logits(structure: Structure, features: Array, aliased: Array) -> Array:
    """Return the differences between neighbouring slopes of each feature.

    A feature with an aliased slope is left out, unless that would leave none.
    """
    slots = structure.slots[:, structure.has_intercept + features].T
    identity = np.eye(structure.n_params)
    each = [np.diff(identity[params[~structure.is_tied[params]]], axis=0) for params in slots]
    return np.vstack([rows for rows in each if not rows[:, aliased].any()] or each)


def _score_tests(fit: Fit, sets: list[Array], data: FittedData) -> list[HypothesisTest]:
    """Test each set of features, by the score of the model in which no slopes are parallel.

    The test uses the efficient score: the part that the fitted parameters do not explain. That is
    Rao's test for maximum likelihood, and stays valid at a bias-reduced fit, whose score is not 0.
    """
    narrow = data.solved.problem
    structure = replace(fit.structure, parallel=np.zeros_like(fit.structure.parallel))
    check_n_params(structure)
    problem = Problem.pose(structure, narrow.rows, narrow.total, narrow.has_offset)
    basis, params = problem.basis, fit.params[fit.structure.slots].T.ravel()
    params -= basis.null_space @ params[basis.aliased]
    with np.errstate(all="ignore"):
        problem, point = problem.evaluated(basis.from_params @ params)

    contrasts = [_contrasts_between_logits(structure, own, basis.is_aliased) for own in sets]
    every = _contrasts_between_logits(
        structure, np.flatnonzero(fit.structure.parallel), basis.is_aliased
    )
    statistics = np.full(len(sets), np.nan)
    if point and not (every[:, basis.is_aliased].any() or fit.is_separated):
        axes, triangle = np.linalg.qr(point.covariance_factor @ (every @ problem.basis.to_params).T)
        # The rows of the inverse are the loadings of each difference's efficient score.
        score, loadings = point.standardised @ axes, np.linalg.inv(triangle)
        for index, rows in enumerate(contrasts):
            if (is_own := np.isin(every.argmax(axis=1), rows.argmax(axis=1))).any():
                statistics[index] = np.square(score @ np.linalg.qr(loadings[is_own].T)[0]).sum()
    return [
        chi_squared_test(statistic, len(rows), "Score")
        for statistic, rows in zip(statistics, contrasts, strict=True)
    ]
