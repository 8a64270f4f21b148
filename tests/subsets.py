"""The quick subsets that the tests run by default, and the switch that runs everything.

`python -m tests.benchmarks.all_seeds` sets the switch. There are two ways to obey it:

- `quick_or_all(range(3), range(30))` chooses between two lists of seeds or cases, or two sizes.
  A seed that once showed a fault belongs in both.
- `@pytest.mark.thinned`, on a test with several `parametrize` marks, runs the fewest of their
  combinations that still hold every value of every mark.
"""

import os
from collections import Counter, defaultdict
from itertools import combinations

SWITCH = "SKBR_ALL_SEEDS"
RUNS_ALL = os.environ.get(SWITCH) == "1"


def quick_or_all(quick, everything):
    return everything if RUNS_ALL else quick


def choose_cover(cases):
    """Return the positions of a few of these tuples, which have every value of every factor.

    Each choice adds the most values. Ties go to the least used values, and then to new pairs.
    """
    values = [set(enumerate(case)) for case in cases]
    pairs = [set(combinations(enumerate(case), 2)) for case in cases]
    wanted, uses, met, chosen = set().union(*values), Counter(), set(), []

    def merit(at):
        n_uses = sum(uses[value] for value in values[at])
        return len(values[at] & wanted), -n_uses, len(pairs[at] - met)

    while wanted:
        chosen.append(best := max(range(len(cases)), key=merit))
        wanted -= values[best]
        uses.update(values[best])
        met.update(pairs[best])
    return sorted(chosen)


def thin(items):
    """Return pytest's items without the combinations that the mark `thinned` leaves out."""
    marked, left_out = defaultdict(list), set()
    for item in items:
        if item.get_closest_marker("thinned") and not RUNS_ALL:
            marked[item.function].append(item)
    for own in marked.values():
        kept = choose_cover([_factors_of(item) for item in own])
        left_out |= set(own) - {own[at] for at in kept}
    return [item for item in items if item not in left_out]


def _factors_of(item):
    """Return a key for the value of each `parametrize` mark. The values need not be hashable."""
    keys = []
    for mark in item.iter_markers("parametrize"):
        names = mark.args[0].split(",") if isinstance(mark.args[0], str) else mark.args[0]
        keys.append(tuple(id(item.callspec.params[name.strip()]) for name in names))
    return keys
