"""A fit at a glance."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skbr._fit.pooling import missing_shares
from skbr._pipeline.model import Model
from skbr._pipeline.steps import find_additive
from skbr._reporting.additive import additive_summary
from skbr._reporting.formats import Printable
from skbr._reporting.frames import wald_table
from skbr._reporting.scale import coefficient_scale
from skbr._reporting.summary import summary_report


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Printable):
    """What :func:`summary` returns. Print it, or display it in a notebook.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each parameter, with ``estimate``, ``std_error``, ``z``, ``p_value``, and the
        Wald limits ``lower`` and ``upper``. A pooled fit also has ``df`` and ``fraction_missing``,
        the share of the information that is missing. An additive model has instead a row for each
        term, with its ``importance``, its effective degrees of freedom ``df``, and its ``shape``.
    """


def summary(model: Any, level: float = 0.95) -> Summary:
    """Describe a fit: its logits, its estimates with Wald tests and limits, and its warnings.

    Parameters
    ----------
    model : fitted estimator, Pipeline or search
        The fit.
    level : float, default=0.95
        The confidence level.

    Returns
    -------
    Summary
        In its table, an infinite estimate is ``inf`` or ``-inf``. An aliased one, or an infinite
        one of open sign, is NaN.
    """
    if additive := find_additive(model):
        return Summary(*additive_summary(additive[1]))
    view = Model(model)
    df = view.df_of(view.root.T)
    table = wald_table(view.estimates, view.errors, view.names, level, view.wald, df=df)
    if view.pooling and df is not None:
        shares = np.where(view.aliased, np.nan, missing_shares(view.pooling, view.root.T))
        table["df"] = np.where(view.aliased, np.nan, df)
        table["fraction_missing"] = shares + 2 * (1 - shares) / (df + 3)
    coefficient_scale(view, table, view.structure.is_slope).attach(table)
    return Summary(table, summary_report(view, table))
