"""Test each term of a model against the model without it."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import null_space

from skbr._contrasts.chi_squared import bounded
from skbr._contrasts.effects import drop_test, zero_test
from skbr._contrasts.fitted_data import FittedData, check_data
from skbr._contrasts.likelihood import uses_likelihood
from skbr._core.arrays import Array, dense_floats
from skbr._data.columns import read_column
from skbr._data.settings import check_flag
from skbr._data.tables import as_table, names_as_text, stack_rows
from skbr._data.validation import check_features
from skbr._pipeline.imputations import is_copies
from skbr._pipeline.meanings import find_meanings
from skbr._pipeline.model import Model, warn_undetermined
from skbr._pipeline.probe import try_probe
from skbr._reporting.labels import ELSEWHERE, describe_where
from skbr._text import listing, warn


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
) -> pd.DataFrame:
    """Test whether each term could be dropped, given all the others, as R's ``drop1`` does.

    Parameters
    ----------
    model : fitted estimator, Pipeline or search
        The fit.
    X, y : array-like
        The data of the fit. Wald tests do not read them.
    terms : str or list of str, default=None
        The terms, features or parameters to test, one at a time. None is every term that no
        interaction contains.
    test : {"auto", "likelihood_ratio", "wald"}, default="auto"
        ``"auto"`` is the ratio test, penalised as the fit was, if the fit has a likelihood and no
        robust errors.
    sample_weight, offset : array-like, default=None
        Those of the fit.
    nonlinear : bool, default=False
        Whether to give each spline or polynomial a second row, which tests it against a straight
        line in its raw column. That reads the data for any test.

    Returns
    -------
    pandas.DataFrame
        ``statistic``, ``df`` and ``p_value`` for each term. ``df`` counts only what the other
        terms cannot stand in for, and a term with none has no test. The heading names the test,
        and says where a term inside an interaction was tested.
    """
    view = Model.for_inference(model)
    is_ratio = uses_likelihood(view, "test", test, "likelihood_ratio")
    check_flag("nonlinear", nonlinear)
    data = (
        check_data(view, X, y, sample_weight, offset, is_ratio) if is_ratio or nonlinear else None
    )
    features = likelihood = None
    if data:
        X, _, sample_weight, features, likelihood = data
    elif view.pooling and is_copies(X):
        X, sample_weight = stack_rows(X), None
    if terms is None:
        outer = [term for term in view.terms if not term.is_inside(view.terms)]
        chosen = {term.name: view.params_of(term.features) for term in outer}
    else:
        chosen = view.select_each(terms)

    results = {}
    for name, params in chosen.items():
        results[name] = drop_test(view, likelihood, params)
        if nonlinear and data and len(bends := _bends(view, data, params)):
            results[f"{name} (nonlinear)"] = zero_test(view, likelihood, bends)

    rows, methods = [], []
    for result in results.values():
        if result:
            rows.append((result.statistic, result.df, bounded(result.p_value)))
            methods.append(result.method)
        else:
            rows.append((np.nan, 0, np.nan))
    heading = "; ".join(
        [", ".join(sorted({*methods})), *_conditions(view, X, sample_weight, features, chosen)]
    )
    columns = pd.Index(["statistic", "df", "p_value"], name=heading or None)
    table = pd.DataFrame(rows, pd.Index(list(results), name="term"), columns)
    if view.pooling:  # A statistic that has one is an F, and any other a chi-squared.
        table["df_denominator"] = [
            getattr(each, "df_denominator", np.nan) for each in results.values()
        ]
    if (is_empty := table["df"] == 0).any():
        warn(
            f"The model is the same without {listing(table.index[is_empty])}, since other terms "
            "are aliased with it, so it has no test. The model's summary names them."
        )
    if not is_ratio and (is_open := table["statistic"].isna() & ~is_empty).any():
        warn_undetermined(f"the Wald tests of {listing(table.index[is_open])}")
    return table.astype({"statistic": float, "df": int, "p_value": float})


def _conditions(
    view: Model, X: Any, sample_weight: Any, features: Any, chosen: dict[str, Array]
) -> list[str]:
    """Say where each term that an interaction contains is tested, if it is tested without that."""
    inner = [view.params_of(term.features) for term in view.terms if term.is_inside(view.terms)]
    names = [
        name for name, own in chosen.items() if any(np.isin(own, each).all() for each in inner)
    ]
    meanings = find_meanings(view, try_probe(view, X, sample_weight, features)) if names else {}
    texts = []
    for name in names:
        places = {meanings[at].where if at in meanings else () for at in chosen[name].tolist()}
        where = describe_where(places.pop(), {}) if len(places) == 1 else ""
        texts.append(name + (where or ELSEWHERE))
    return texts


def _bends(view: Model, data: FittedData, params: Array) -> Array:
    """Return the contrasts that vanish where a spline is straight. Other terms have none."""
    features = np.unique(view.feature_of_param[params])
    terms = [term for term in view.terms if np.isin(term.features, features).any()]
    X, none = as_table(data.X), np.empty((0, len(view.params)))
    names = names_as_text(X)
    columns = {term.column for term in terms}
    features = features[~view.aliased_features[features]]
    is_curve = all(term.is_basis or not any(term.labels) for term in terms)
    if not (is_curve and len(features) > 1 and len(columns) == 1 and columns <= set(names)):
        return none
    values, rows = read_column(X, names.index(str(terms[0].column)))
    basis = dense_floats(check_features(data.features)[rows][:, features])
    basis, x = basis - basis.mean(axis=0), np.asarray(values, dtype=float)
    x, sizes = x - x.mean(), np.linalg.norm(basis, axis=0)
    line = np.linalg.lstsq(basis / sizes, x, rcond=None)[0]
    if np.linalg.norm(basis / sizes @ line - x) > 1e-6 * np.linalg.norm(x):
        warn(
            f"{terms[0].name!r} cannot be a straight line in {terms[0].column!r}, so it has no "
            f"test against one. Put any logarithm in a column of X, and make the spline of that."
        )
        return none
    differences = np.zeros((len(features) - 1, len(view.features)))
    differences[:, features] = null_space(line[None]).T * sizes
    n_logits = 1 if view.structure.parallel[features].all() else view.structure.n_logits
    return np.vstack([view.contrasts_of(each)[:n_logits] for each in differences])
