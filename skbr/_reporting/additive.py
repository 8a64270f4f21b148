"""Set out the summary of an additive model."""

import pandas as pd

from skbr._data.raw_table import has_levels
from skbr._fit.additive import AdditiveFit, NamedEffect
from skbr._fit.specification import ladder
from skbr._reporting.report import Report, Row
from skbr._text import listing, plural

NO_EFFECT = "no effect"
# More columns without an effect than this are counted, not listed.
_MOST_IDLE_ROWS = 20
_CANCELLING = 1.25  # The importance of a term, over that of all the terms together.


def rank_effects(fit: AdditiveFit) -> list[NamedEffect]:
    return sorted(fit.effects, key=lambda effect: -effect.facts["spread"])


def describe_shape(fit: AdditiveFit, effect: NamedEffect) -> str:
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
        size += f" (with their weights and any copies, worth {record['n_observations']:,.0f})"
    if record["n_groups"]:
        size += f" in {record['n_groups']:,} groups; the penalties are for predicting new groups"
    outcome = "converged" if record["is_converged"] else "NOT CONVERGED"
    facts = {
        "Levels": ladder(record["classes"][record["order"]]),
        "Data": size,
        "Fit": f"{outcome} after {record['n_iter']} {plural('step', record['n_iter'])}; the terms "
        f"have {table['df'].sum():.1f} effective degrees of freedom (df)",
    }
    notes = [*record["notes"], _reading_note(len(effects) + 1 - len(rows)), *_rare_level_notes(fit)]
    notes += _cancelling_notes(fit, effects)
    return table, Report(type(fit.estimator).__name__, facts, rows, notes)


def _reading_note(n_hidden: int) -> str:
    text = (
        "A term's importance is the standard deviation of its effect on the log odds of a level "
        f'against the one below. "{NO_EFFECT.capitalize()}" means that the effect is about as '
        "large as noise would make it; the shapes describe the fit and are not tests."
    )
    if n_hidden:
        text += (
            f" Not printed, but in this summary's .table: {n_hidden:,} more "
            f"{plural('interaction', n_hidden)} or {plural('column', n_hidden)} with no effect."
        )
    return text


def _rare_level_notes(fit: AdditiveFit) -> list[str]:
    counts = fit.record["n_pooled_levels"]
    names = [name for name, count in zip(fit.names, counts, strict=True) if count]
    unit = "group" if fit.record["n_groups"] else "row"
    text = (
        f"Levels that are too rare to learn from, such as those of a single {unit}, get the "
        f"average effect. There are {counts.sum():,} in {listing(names)}."
    )
    return [text] if names else []


def _cancelling_notes(fit: AdditiveFit, effects: list[NamedEffect]) -> list[str]:
    bound = _CANCELLING * fit.record["spread"]
    names = [effect.name for effect in effects if effect.facts["spread"] > bound]
    text = (
        f"The effects of {listing(names)} each vary more than the whole prediction, so they "
        "largely cancel against those of correlated columns. Read them together: it is a "
        "difference between the columns that matters."
    )
    return [text] if names else []
