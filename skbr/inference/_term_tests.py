"""Test each term of a model against the model without it."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import null_space

from skbr._contrasts.chi_squared import avoid_underflow
from skbr._contrasts.fitted_data import FittedData
from skbr._contrasts.likelihood import advise_score
from skbr._core.arrays import Array, dense_floats
from skbr._data.columns import read_column
from skbr._data.settings import check_flag
from skbr._data.tables import as_table, names_in_pipeline
from skbr._data.validation import check_features
from skbr._docstrings import QUESTION_DOCS, fill_docstring
from skbr._fit.bare_fit import warn_undetermined
from skbr._kinds import Fit, Need, read_fit
from skbr._kinds.pooled.copies import join_copies
from skbr._notes import collect_warnings, warn
from skbr._pipeline.probing.meanings import find_meanings
from skbr._pipeline.probing.probe import try_probe
from skbr._reporting.labels import WHERE_INTERACTIONS_VANISH, describe_where
from skbr._text import listing
from skbr.inference._effects import test_against_zero, test_dropping


@fill_docstring(QUESTION_DOCS)
def term_tests(
    model: Any,
    X: Any,
    y: ArrayLike,
    *,
    terms: Any = None,
    test: str = "auto",
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    nonlinear: bool = False,
    groups: ArrayLike | None = None,
) -> pd.DataFrame:
    """Test whether each term could be dropped, given all the others, as R's ``drop1`` does.

    Parameters
    ----------
    $model
    X, y : array-like
        The data of the fit. Wald tests do not need them.
    terms : str or list of str, default=None
        The terms, features or parameters to test, one at a time. None is every term that no
        interaction contains.
    test : {"auto", "likelihood_ratio", "score", "wald"}, default="auto"
        ``"auto"`` is the ratio test, penalised as the fit was, if the fit has a likelihood and no
        robust errors, and otherwise Wald's. ``"score"`` tests with the fit's own adjusted score. It
        needs no likelihood, and has more power than Wald's test under separation.
    $training_weights
    nonlinear : bool, default=False
        Whether to give each spline or polynomial a second row, which tests it against a straight
        line in its raw column. That reads the data for any test.
    $training_groups

    Returns
    -------
    pandas.DataFrame
        ``statistic``, ``df`` and ``p_value`` for each term. ``df`` counts only what the other
        terms cannot stand in for, and a term with none has no test. The heading names the test,
        and says where a term inside an interaction was tested.
    """
    fit = read_fit(model, "term_tests", Need.STANDARD_ERRORS, groups=groups)
    need = fit.choose_tests("test", test, "likelihood_ratio")
    check_flag("nonlinear", nonlinear)
    data = fit.read_data(X, y, sample_weight, offset, groups) if need or nonlinear else None
    likelihood = fit.likelihood(data, need) if data and need else None
    if not data:
        fit.warn_if_names_mislead(X)
    if terms is None:
        outer = [term for term in fit.terms if not term.is_inside(fit.terms)]
        chosen = {term.name: fit.params_of(term.features) for term in outer}
        inner = [term.name for term in fit.terms if term.is_basis and term not in outer]
        if nonlinear and inner:
            warn(
                f"There is no test of {listing(inner)} against a straight line, because of its "
                "interactions. Name it in terms= to test it where those vanish."
            )
    else:
        chosen = fit.select_each(terms)

    results = {}
    for name, params in chosen.items():
        results[name] = test_dropping(fit, likelihood, params)
        if nonlinear and data and len(bends := _contrasts_of_curvature(fit, data, params)):
            results[f"{name} (nonlinear)"] = test_against_zero(fit, likelihood, bends)

    rows, methods = [], []
    for result in results.values():
        if result:
            rows.append((result.statistic, result.df, avoid_underflow(result.p_value)))
            methods.append(result.method)
        else:
            rows.append((np.nan, 0, np.nan))
    parts = [", ".join(sorted({*methods})), *_describe_conditions(fit, X, data, chosen)]
    heading = "; ".join(filter(None, parts))
    columns = pd.Index(["statistic", "df", "p_value"], name=heading or None)
    table = pd.DataFrame(rows, pd.Index(list(results), name="term"), columns)
    for column in fit.extra_test_columns:
        table[column] = [getattr(result, column, np.nan) for result in results.values()]
    if (is_empty := table["df"] == 0).any():
        warn(
            f"The model is the same without {listing(table.index[is_empty])}, since other terms "
            "are aliased with it, so it has no test. The model's summary names them."
        )
    if not need and (is_undetermined := table["statistic"].isna() & ~is_empty).any():
        warn_undetermined(f"the Wald tests of {listing(table.index[is_undetermined])}")
    if test == "auto" and fit.has_better_than_wald:
        # Wald tests need no data, so without the right ones they merely lack this check. The
        # user's own steps may reject a placeholder such as None with any of these errors.
        with collect_warnings(), suppress(ValueError, TypeError, LookupError, AttributeError):
            data = data or fit.read_data(X, y, sample_weight, offset, groups)
        if data:
            is_separated = fit.find_separated_slopes(data)
            advise_score([name for name in chosen if is_separated[chosen[name]].any()], "test")
    return table.astype({"statistic": float, "df": int, "p_value": float})


def _describe_conditions(
    fit: Fit, X: Any, data: FittedData | None, chosen: dict[str, Array]
) -> list[str]:
    """Say, for each tested term that is inside an interaction, at which values it is tested."""
    inner = [fit.params_of(term.features) for term in fit.terms if term.is_inside(fit.terms)]
    names = [
        name for name, own in chosen.items() if any(np.isin(own, each).all() for each in inner)
    ]
    if not names:
        return []
    rows = (data.X, data.sample_weight, data.features) if data else (join_copies(X),)
    meanings = find_meanings(fit, try_probe(fit, *rows))
    texts = []
    for name in names:
        places = {meanings[at].where if at in meanings else () for at in chosen[name].tolist()}
        where = describe_where(places.pop(), {}) if len(places) == 1 else ""
        texts.append(name + (where or WHERE_INTERACTIONS_VANISH))
    return texts


def _contrasts_of_curvature(fit: Fit, data: FittedData, params: Array) -> Array:
    """Return the contrasts that are 0 if a spline is a straight line. Other terms have none."""
    features = np.unique(fit.feature_of_param[params])
    terms = [term for term in fit.terms if np.isin(term.features, features).any()]
    X, none = as_table(data.X), np.empty((0, len(fit.params)))
    names = names_in_pipeline(X)
    columns = {term.column for term in terms}
    is_aliased = fit.aliased_features[features]
    features = features[~is_aliased]
    is_curve = all(term.is_basis or not any(term.labels) for term in terms)
    if not (is_curve and len(features) > 1):
        return none
    if not (len(columns) == 1 and columns <= set(names)):
        if len(terms) == 1 and terms[0].is_basis:
            warn(
                f"{terms[0].name!r} is no curve in a single column of X, so it has no test against "
                "a straight line. Put its argument in a column of X, and make the spline of that."
            )
        return none
    values, rows = read_column(X, names.index(str(terms[0].column)))
    basis = dense_floats(check_features(data.features)[rows][:, features])
    basis, x = basis - basis.mean(axis=0), np.asarray(values, dtype=float)
    x, sizes = x - x.mean(), np.linalg.norm(basis, axis=0)
    line = np.linalg.lstsq(basis / sizes, x, rcond=None)[0]
    if np.linalg.norm(basis / sizes @ line - x) > 1e-6 * np.linalg.norm(x):
        aliasing = "Part of it is aliased: leave out any other term of that column. "
        warn(
            f"{terms[0].name!r} cannot be a straight line in {terms[0].column!r}, so it has no "
            f"test against one. {aliasing if is_aliased.any() else ''}"
            "Put any logarithm in a column of X, and make the spline of that."
        )
        return none
    differences = np.zeros((len(features) - 1, len(fit.features)))
    differences[:, features] = null_space(line[None]).T * sizes
    n_logits = 1 if fit.structure.parallel[features].all() else fit.structure.n_logits
    return np.vstack([fit.contrasts_of(each)[:n_logits] for each in differences])
