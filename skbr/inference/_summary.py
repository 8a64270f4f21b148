"""A fit at a glance."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skbr._contrasts.wald import wald_columns
from skbr._docstrings import QUESTION_DOCS, fill_docstring
from skbr._kinds import Fit, read_fit
from skbr._kinds.additive import read_additive_fit
from skbr._notes import NoteKind
from skbr._reporting.additive import additive_summary
from skbr._reporting.formats import Printable
from skbr._reporting.frames import result_frame
from skbr._reporting.headings import describe_model
from skbr._reporting.report import Report, Row
from skbr._reporting.scale import ESTIMATE_COLUMNS, scale_of_params
from skbr._text import remark

_TRANSFORMED = NoteKind(
    "transformed_features",
    "The slopes of {params:params} are for one unit of the transformed feature, not of a raw "
    "column.",
    is_for_readers=True,
)


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Printable):
    """What :func:`summary` returns. Print it, or display it in a notebook.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each parameter, with ``estimate``, ``std_error``, ``z``, ``p_value``, and the
        Wald intervals ``lower`` and ``upper``. A pooled fit also has ``df`` and
        ``fraction_missing``, the share of the information that is missing. An additive model has
        instead a row for each term, with its ``importance``, its effective degrees of freedom
        ``df``, and its ``shape``.
    """

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_report" not in state:  # Releases 0.1 and 0.2 wrote the rows only when they printed.
            state = state | {"_body": _write_rows(state["table"])}
        super().__setstate__(state)


@fill_docstring(QUESTION_DOCS)
def summary(model: Any, level: float = 0.95) -> Summary:
    """Describe a fit: its logits, its estimates with Wald tests and intervals, and its warnings.

    Parameters
    ----------
    $model
    $level

    Returns
    -------
    Summary
        In its table, an infinite estimate is ``inf`` or ``-inf``. An aliased one, or an infinite
        one of open sign, is NaN.
    """
    if additive := read_additive_fit(model):
        return Summary(*additive_summary(additive[1]))
    fit = read_fit(model, "summary", warns=False)  # Its notes say all that those warnings would.
    df = fit.degrees_of_freedom(fit.covariance_factor.T)
    columns = wald_columns(fit.estimates, fit.errors, level, df=df) | fit.summary_columns()
    table = result_frame(columns, fit.names, level, fit.wald_name)
    estimates = np.transpose([columns[name] for name in ESTIMATE_COLUMNS])
    intercepts = fit.names[~fit.structure.is_slope]
    scale_of_params(fit, table.columns.name, intercepts, estimates).attach(table)

    notes = fit.notes()
    if fit.is_transformed.any():
        notes.append(_TRANSFORMED(params=np.flatnonzero(fit.is_transformed)))
    title = f"{type(fit.estimator).__name__}, {fit.describe_method()}"
    report = Report(title, _write_heading(fit, table.columns.name, level), _write_rows(table), [])
    return Summary(table, report.with_notes(notes, fit.note_names))


def _write_heading(fit: Fit, intervals: str, level: float) -> dict[str, str]:
    record = fit.record
    definition, size = describe_model(fit).definition, f"{record['n_rows']:,} rows"
    if record["has_offset"]:
        definition += ", with an offset"
    if record["total_weight"] != record["n_rows"]:
        size += f" of total weight {record['total_weight']:,.10g}"
    if (fit.spec["class_weights"] != 1).any():
        size += ", with class weights"
    facts = {
        "Logit" if fit.spec["link"] == "logit" else "Link": definition,
        "Data": size,
        **fit.describe_groups(level, None),
        "Fit": fit.describe_convergence(),
    }
    return facts | {"CI": remark(intervals, fit.describe_errors())} if fit.has_errors else facts


def _write_rows(table: pd.DataFrame) -> list[Row]:
    """Round a summary's numbers. If no row has a standard error, only estimates are shown."""

    def write(value: float) -> str:
        return f"{value:.4f}" if 1e-2 <= abs(value) < 1e5 or abs(value) < 1e-300 else f"{value:.3e}"

    rows = []
    for name, values in zip(table.index, table.to_numpy(), strict=True):
        estimate, error, z, p_value, lower, upper, *extras = values
        cells = ["-" if np.isnan(estimate) else write(estimate)]
        if not np.isnan(error):
            tests = f"{z:.2f}", f"{p_value:.4f}" if p_value >= 1e-4 else "<0.0001"
            cells += [write(error), *tests, write(lower), write(upper)]
            cells += [f"{value:.{digits}f}" for value, digits in zip(extras, (1, 3), strict=False)]
        rows.append(Row(name, cells))
    width = max(len(row.cells) for row in rows)
    return [Row("", list(table.columns[:width])), *rows]
