"""Test each term of a model against the model without it."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skbr._contrasts.chi_squared import bounded
from skbr._contrasts.likelihood import Likelihood, drop_test, uses_likelihood
from skbr._core.arrays import Array
from skbr._pipeline.meanings import find_meanings
from skbr._pipeline.model import Model, warn_undetermined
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

    Returns
    -------
    pandas.DataFrame
        ``statistic``, ``df`` and ``p_value`` for each term. ``df`` counts only what the other
        terms cannot stand in for, and a term with none has no test. The heading names the test,
        and says where a term inside an interaction was tested.
    """
    view = Model.for_inference(model)
    is_ratio = uses_likelihood(view, "test", test, "likelihood_ratio")
    likelihood = Likelihood(view, X, y, sample_weight, offset) if is_ratio else None
    if terms is None:
        outer = [term for term in view.terms if not term.is_inside(view.terms)]
        chosen = {term.name: view.params_of(term.features) for term in outer}
    else:
        view.select(terms := [terms] if isinstance(terms, str) else list(terms))
        chosen = {name: view.select([name]) for name in terms}

    rows, methods = [], []
    for params in chosen.values():
        if result := drop_test(view, likelihood, params):
            rows.append((result.statistic, result.df, bounded(result.p_value)))
            methods.append(result.method)
        else:
            rows.append((np.nan, 0, np.nan))
    heading = "; ".join(
        [", ".join(sorted({*methods})), *_conditions(view, X, sample_weight, chosen)]
    )
    columns = pd.Index(["statistic", "df", "p_value"], name=heading or None)
    table = pd.DataFrame(rows, pd.Index(list(chosen), name="term"), columns)
    if (is_empty := table["df"] == 0).any():
        warn(
            f"The model is the same without {listing(table.index[is_empty])}, since other terms "
            "are aliased with it, so it has no test. The model's summary names them."
        )
    if not is_ratio and (is_open := table["statistic"].isna() & ~is_empty).any():
        warn_undetermined(f"the Wald tests of {listing(table.index[is_open])}")
    return table.astype({"statistic": float, "df": int, "p_value": float})


def _conditions(view: Model, X: Any, sample_weight: Any, chosen: dict[str, Array]) -> list[str]:
    """Say where each term that an interaction contains is tested, if it is tested without that."""
    inner = [view.params_of(term.features) for term in view.terms if term.is_inside(view.terms)]
    names = [
        name for name, own in chosen.items() if any(np.isin(own, each).all() for each in inner)
    ]
    meanings = find_meanings(view, X, sample_weight, None) if names else {}
    texts = []
    for name in names:
        places = {meanings[at].where if at in meanings else () for at in chosen[name].tolist()}
        where = describe_where(places.pop(), {}) if len(places) == 1 else ""
        texts.append(name + (where or ELSEWHERE))
    return texts
