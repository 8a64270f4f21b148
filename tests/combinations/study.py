"""A small random study in plain numbers, with imputed copies, and the orders of its rows."""

from dataclasses import dataclass

import numpy as np

COLUMNS = ["treated", "sex", "site", "age", "dose"]
N_LEVELS = {"treated": 2, "sex": 2, "site": 3}
N_ROWS, N_COPIES, N_GROUPS = 150, 3, 25


@dataclass(frozen=True)
class Copy:
    """One completed data set. Its table maps each column to numbers, or a factor to codes."""

    table: dict
    y: np.ndarray
    weights: np.ndarray
    offset: np.ndarray
    groups: np.ndarray

    def take(self, rows):
        table = {column: values[rows] for column, values in self.table.items()}
        return Copy(table, self.y[rows], self.weights[rows], self.offset[rows], self.groups[rows])


def draw_copies(scenario, n_classes, has_gaps):
    """Return the copies, which differ in some ages and sexes. A single fit takes the first."""
    rng, n = np.random.default_rng([scenario.seed, 2]), N_ROWS
    table = {column: rng.permutation(n) % size * 1.0 for column, size in N_LEVELS.items()}
    table |= {"age": rng.uniform(20, 60, n), "dose": rng.uniform(1, 5, n)}
    groups = rng.permutation(n) % N_GROUPS
    latent = table["treated"] * (0.2 + table["sex"] * 0.6) + (table["age"] - 50) / 30
    latent += rng.normal(size=N_GROUPS)[groups] / 2 + rng.logistic(size=n)
    y = latent.argsort().argsort() ** 1.2 * n_classes // n**1.2
    if has_gaps:
        table["dose"][::9] = np.nan

    def draw_weights():
        counts = rng.choice([0, 1, 2, 3], n, p=[0.1, 0.5, 0.25, 0.15])
        if scenario.weights == "fractions":
            return counts * rng.uniform(0.4, 1, n)
        return np.ones(n, dtype=int) if scenario.weights == "none" else counts

    def draw_offset():
        return rng.normal(size=n) / 3 * (scenario.offset == "given")

    def impute(values):
        return np.where(np.arange(n) % 7 == 3, rng.permutation(values), values)

    first = Copy(table, y.astype(int), draw_weights(), draw_offset(), groups)
    copies = [first]
    for _ in range(N_COPIES - 1):
        own = {
            "y": impute(first.y),
            "weights": draw_weights(),
            "offset": draw_offset(),
        }
        own = {name: values for name, values in own.items() if name in OWN[scenario.copies]}
        completed = table | {column: impute(table[column]) for column in ("age", "sex")}
        copies.append(Copy(**vars(first) | own | {"table": completed}))
    return copies


# What each imputed copy has of its own, beside its table.
OWN = {"share all": (), "own outcomes": ("y",), "own weights and offsets": ("weights", "offset")}


def _sort_by(*keys):
    return np.lexsort(keys[::-1])


def _in_blocks(copy):
    """Put one sex at the start, in the middle and at the end, so that those rows look alike."""
    rows = _sort_by(copy.table["treated"], copy.table["site"], -copy.y)
    is_second = copy.table["sex"][rows] == 1
    outer, inner = np.array_split(rows[is_second], 3), np.array_split(rows[~is_second], 2)
    return np.concatenate([outer[0], inner[0], outer[1], inner[1], outer[2]])


ROW_ORDERS = {
    "as drawn": lambda copy: np.arange(N_ROWS),
    "shuffled": lambda copy: np.random.default_rng(0).permutation(N_ROWS),
    "by outcome": lambda copy: _sort_by(-copy.y, copy.weights),
    "by columns": lambda copy: _sort_by(*(-values for values in copy.table.values())),
    "in blocks": _in_blocks,
}
COLUMN_ORDERS = {"as drawn": COLUMNS, "mixed": ["dose", "site", "treated", "age", "sex"]}
