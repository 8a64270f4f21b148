"""Set out the summary of an additive model."""

import numpy as np
import pandas as pd

from skbr._data.raw_table import has_levels
from skbr._fit.additive import AdditiveFit, NamedEffect
from skbr._notes import Names, Note, NoteKind
from skbr._reporting.headings import describe_order
from skbr._reporting.report import Report, Row
from skbr._text import plural

NO_EFFECT = "no effect"
# More columns without an effect than this are counted, not listed.
_MOST_IDLE_ROWS = 20
# A term that is this many times as important as all the terms together is cancelled by others.
_CANCELLING = 1.25

_HOW_TO_READ = NoteKind(
    "how_to_read_importance",
    "A term's importance is the standard deviation of its effect on the log odds of a level "
    'against the one below. "No effect" means that the effect is about as large as noise would '
    'make it, and "not parallel" that it differs between low and high levels. The shapes describe '
    "the fit and are not tests.",
    is_for_readers=True,
)
_HIDDEN_TERMS = NoteKind(
    "hidden_terms",
    "Further terms with no effect, such as interactions, are left out here: {n_hidden:,}.",
    "They are in this summary's .table.",
    is_for_readers=True,
)
_RARE_LEVELS = NoteKind(
    "rare_levels",
    "Levels that are too rare to learn from, such as those of a single {unit}, get the average "
    "effect. There are {n_levels:,} in {columns:features}.",
    is_for_readers=True,
)
_CANCELLING_EFFECTS = NoteKind(
    "cancelling_effects",
    "The effects of {terms:list} each vary more than the whole prediction, so they largely cancel "
    "against those of correlated columns. Read them together: it is a difference between the "
    "columns that matters.",
    is_for_readers=True,
)


def rank_effects(fit: AdditiveFit) -> list[NamedEffect]:
    """Return the effects, the most important first."""
    return sorted(fit.effects, key=lambda effect: -effect.facts["spread"])


def describe_shape(fit: AdditiveFit, effect: NamedEffect) -> str:
    """Say in a few words what an effect came out as, such as "line" or "curve, not parallel"."""
    facts, column = effect.facts, fit.record["columns"][effect.columns[0]]
    if not facts["is_present"]:
        return NO_EFFECT
    if len(effect.columns) == 2:
        shape = "interaction"
    elif has_levels(column) or column["kind"] == "boolean":
        shape = "levels differ"
    elif len(fit.record["grids"][effect.columns[0]]["knots"]) == 1:
        shape = "missing values differ"
    else:
        shape = "curve" if facts["is_curved"] else "line"
    return shape if facts["is_parallel"] else f"{shape}, not parallel"


def additive_summary(fit: AdditiveFit) -> tuple[pd.DataFrame, Report]:
    """Return the data frame and the report of an additive model's summary."""
    record, effects = fit.record, rank_effects(fit)
    table = pd.DataFrame(
        {
            "importance": [effect.facts["spread"] for effect in effects],
            "df": [effect.facts["degrees_of_freedom"] for effect in effects],
            "shape": [describe_shape(fit, effect) for effect in effects],
        },
        index=pd.Index([effect.name for effect in effects], name="term"),
    )
    idle = [effect for effect in effects if not effect.facts["is_present"]]
    idle_columns = [effect for effect in idle if len(effect.columns) == 1]
    lists_idle = len(idle_columns) <= _MOST_IDLE_ROWS
    rows = [Row("", list(table.columns))]
    for effect, (importance, df, shape) in zip(effects, table.to_numpy(), strict=True):
        if effect.facts["is_present"] or (lists_idle and len(effect.columns) == 1):
            rows.append(Row(effect.name, [f"{importance:.3f}", f"{df:.1f}", shape]))

    size = f"{record['n_rows']:,} rows"
    if round(record["n_observations"]) != record["n_rows"]:
        size += f", which count as {record['n_observations']:,.0f} independent observations"
        size += " because of weights or repeated rows"
    if record["n_groups"]:
        size += f" in {record['n_groups']:,} groups; the penalties are for predicting new groups"
    outcome = "converged" if record["is_converged"] else "NOT CONVERGED"
    facts = {
        "Levels": describe_order(record["classes"][record["order"]]),
        "Data": size,
        "Fit": f"{outcome} after {record['n_iter']} {plural('step', record['n_iter'])}; the terms "
        f"have {table['df'].sum():.1f} effective degrees of freedom (df)",
    }
    notes = [*(Note(*note) for note in record["notes"]), _HOW_TO_READ()]
    if n_hidden := len(effects) + 1 - len(rows):
        notes.append(_HIDDEN_TERMS(n_hidden=n_hidden))
    if (counts := record["n_pooled_levels"]).any():
        unit = "group" if record["n_groups"] else "row"
        notes.append(_RARE_LEVELS(unit=unit, n_levels=counts.sum(), columns=np.flatnonzero(counts)))
    bound = _CANCELLING * record["spread"]
    if cancelling := [effect.name for effect in effects if effect.facts["spread"] > bound]:
        notes.append(_CANCELLING_EFFECTS(terms=cancelling))
    report = Report(type(fit.estimator).__name__, facts, rows, [])
    return table, report.with_notes(notes, Names(features=fit.names))
