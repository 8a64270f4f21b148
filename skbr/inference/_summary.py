"""A fit at a glance."""

from dataclasses import dataclass
from typing import Any

from skbr._pipeline.model import Model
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
        Wald limits ``lower`` and ``upper``.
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
    view = Model(model)
    table = wald_table(view.estimates, view.errors, view.names, level, view.wald)
    coefficient_scale(view, table, view.structure.is_slope).attach(table)
    return Summary(table, summary_report(view, table))
