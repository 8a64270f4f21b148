"""A fit at a glance, as text and as HTML."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from skbr._pipeline.model import Model
from skbr._text import listing
from skbr.inference._report import Report, Row
from skbr.inference._scale import coefficient_scale
from skbr.inference._tables import wald_table


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Report):
    """What :func:`summary` returns. Print it, or display it in a notebook.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each parameter, with ``estimate``, ``std_error``, ``z``, ``p_value``, and the
        Wald limits ``lower`` and ``upper``.
    """

    def _rows(self) -> list[Row]:
        rows = []
        for name, values in zip(self.table.index, self.table.to_numpy(), strict=True):
            estimate, error, z, p_value, lower, upper = values
            cells = ["-" if np.isnan(estimate) else _number(estimate)]
            if not np.isnan(error):
                tests = f"{z:.2f}", f"{p_value:.4f}" if p_value >= 1e-4 else "<0.0001"
                cells += [_number(error), *tests, _number(lower), _number(upper)]
            rows.append(Row(name, cells))
        width = max(len(row.cells) for row in rows)
        return [Row("", list(self.table.columns[:width])), *rows]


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
    record, estimator = view.record, view.estimator
    table = wald_table(view.estimates, view.errors, view.names, level, view.wald)
    coefficient_scale(view, table, view.structure.is_slope).attach(table)
    size = f"{record['n_rows']:,} rows"
    if record["total_weight"] != record["n_rows"]:
        size += f" of total weight {record['total_weight']:,.10g}"
    if (view.spec["class_weights"] != 1).any():
        size += ", with class weights"
    outcome = "converged" if estimator.converged_ else "NOT CONVERGED"
    facts = {
        "Logit" if view.spec["link"] == "logit" else "Link": view.spec["definition"]
        + ", with an offset" * record["has_offset"],
        "Data": size,
        "Fit": f"{outcome} after {estimator.n_iter_} step{'s' * (estimator.n_iter_ > 1)}, "
        f"log-likelihood {estimator.log_likelihood_:.3f}",
    }
    if view.has_errors:
        facts["Limits"] = table.columns.name + f" ({record['robust']})" * bool(record["robust"])
    title = f"{type(estimator).__name__}, {describe_method(view)}"
    return Summary(table, title, facts, fit_notes(view))


def describe_method(view: Model) -> str:
    record = view.record
    method = {
        "mean": "mean bias reduction",
        "median": "median bias reduction",
        "none": "maximum likelihood",
        "jeffreys": f"Jeffreys penalty to the power {record['power']:g}",
    }[record["method"]]
    if record["correction"]:
        method += f" with {record['correction'].upper()}"
    if alpha := view.spec["alpha"]:
        method += f", with a ridge of alpha={alpha:g}"
    return method


def fit_notes(view: Model) -> list[str]:
    record, estimator = view.record, view.estimator
    # The fit's own warnings know the parameters only by the names that the estimator saw.
    notes = [_rename(note, estimator.param_names_, view.names) for note in record["notes"]]
    if view.aliased.any():
        notes.append(
            "Aliased with earlier parameters, so not estimated and fixed at 0: "
            f"{listing(view.names[view.aliased], 50)}."
        )
        if (absorbs := record["null_space"].any(axis=1) & ~view.aliased).any():
            notes[-1] += (
                f" The data cannot tell their effects from those of {listing(view.names[absorbs])}"
                ", whose estimates include them."
            )
    if view.spec["alpha"]:
        notes.append("A ridge biases the estimates, so they have no errors, tests or limits.")
    if record["root_fault"]:
        notes.append(f"This model was saved by skbr 0.1, and {record['root_fault']}. Fit it again.")
    return notes


def _rename(note: str, old: Any, new: Any) -> str:
    names = dict(zip(map(repr, old), map(repr, new), strict=True))
    return re.sub(r"'x\d+(\[.*?\])?'", lambda found: names.get(found[0], found[0]), note)


def _number(value: float) -> str:
    return f"{value:.4f}" if 1e-2 <= abs(value) < 1e5 or abs(value) < 1e-300 else f"{value:.3e}"
