"""Set out the summary of a fit."""

import numpy as np
import pandas as pd

from skbr._pipeline.model import Model
from skbr._reporting.headings import describe_method, fit_notes
from skbr._reporting.report import Report, Row
from skbr._text import listing, plural, remark


def summary_report(view: Model, table: pd.DataFrame) -> Report:
    record, estimator = view.record, view.estimator
    definition, size = view.spec["definition"], f"{record['n_rows']:,} rows"
    if record["has_offset"]:
        definition += ", with an offset"
    if record["total_weight"] != record["n_rows"]:
        size += f" of total weight {record['total_weight']:,.10g}"
    if (view.spec["class_weights"] != 1).any():
        size += ", with class weights"
    outcome = "converged" if estimator.converged_ else "NOT CONVERGED"
    facts = {
        "Logit" if view.spec["link"] == "logit" else "Link": definition,
        "Data": size,
        "Fit": f"{outcome} after {estimator.n_iter_} {plural('step', estimator.n_iter_)}, "
        f"log-likelihood {estimator.log_likelihood_:.3f}",
    }
    if view.pooling:
        facts["Fit"] = f"converged in each of {len(view.pooling['params'])} copies"
    if view.has_errors:
        facts["Limits"] = remark(table.columns.name, record["robust"])
    title = f"{type(estimator).__name__}, {describe_method(view)}"
    notes = fit_notes(view) + _group_notes(view)
    if view.is_transformed.any():
        notes.append(
            f"The slopes of {listing(view.names[view.is_transformed])} are for one unit of the "
            "transformed feature, not of a raw column."
        )
    return Report(title, facts, _rows(table), notes)


def _group_notes(view: Model) -> list[str]:
    """Say what became of the groups that the fit was given."""
    record = view.record
    if n_groups := record["n_held_out_groups"]:
        return [f"The ridge was chosen for predicting new groups, from {n_groups:,} groups."]
    if not record["has_groups"] or record["robust"]:
        return []
    if view.spec["alpha"]:
        return ['The fit did not use groups. Only alpha="auto" does, given two or more.']
    return [
        "The fit did not use groups, so its standard errors assume independent rows. For errors "
        "that allow for the groups, use skbr.inference.with_robust_errors."
    ]


def _rows(table: pd.DataFrame) -> list[Row]:
    rows = []
    for name, values in zip(table.index, table.to_numpy(), strict=True):
        estimate, error, z, p_value, lower, upper, *pooled = values
        cells = ["-" if np.isnan(estimate) else _number(estimate)]
        if not np.isnan(error):
            tests = f"{z:.2f}", f"{p_value:.4f}" if p_value >= 1e-4 else "<0.0001"
            cells += [_number(error), *tests, _number(lower), _number(upper)]
            cells += [f"{value:.{digits}f}" for value, digits in zip(pooled, (1, 3), strict=False)]
        rows.append(Row(name, cells))
    width = max(len(row.cells) for row in rows)
    return [Row("", list(table.columns[:width])), *rows]


def _number(value: float) -> str:
    return f"{value:.4f}" if 1e-2 <= abs(value) < 1e5 or abs(value) < 1e-300 else f"{value:.3e}"
