"""The factors that the sweep crosses, and the combination of their levels that each seed draws."""

from dataclasses import make_dataclass
from hashlib import blake2b

from tests.combinations.containers import CONTAINERS, WORDINGS
from tests.combinations.kinds import KINDS, METHODS, MODELS
from tests.combinations.pipelines import STEPS, WRAPPERS
from tests.combinations.study import COLUMN_ORDERS, OWN, ROW_ORDERS

# They are drawn in this order, and a rule below may look only at earlier ones.
FACTORS = {
    "kind": KINDS,
    "model": MODELS,
    "method": METHODS,
    "steps": STEPS,
    "wrapper": WRAPPERS,
    "container": CONTAINERS,
    "wording": WORDINGS,
    "rows": ROW_ORDERS,
    "columns": COLUMN_ORDERS,
    "weights": ["none", "counts", "repeated rows", "fractions"],
    "class_weight": ["none", "given", "balanced"],
    "offset": ["none", "given"],
    "copies": OWN,
    "handling": ["direct", "pickled", "threads"],
}
Scenario = make_dataclass("Scenario", ["seed", *FACTORS], frozen=True)


def _is_possible(factor, level, earlier):
    """Tell whether a level can be fitted at all, or means anything, after the earlier ones."""
    kind = earlier.get("kind")
    match factor, level:
        case "model", _ if kind == "additive":
            return level == "adjacent"
        case "model", _ if KINDS[kind].is_matched:
            return level == "binary"
        case "model", "multinomial":
            return kind != "random intercept"
        case "method", _ if kind == "additive":
            return level == "mean"
        case "method", "flic" | "flac":
            return earlier["model"] == "binary" and kind != "ridge" and not KINDS[kind].takes_groups
        case "method", "median":
            return kind not in {"ridge", "random intercept"}
        case "steps", _ if kind == "additive":
            return not STEPS[level].gives_sparse
        case "steps", _:
            return STEPS[level].can_be_pooled or not KINDS[kind].is_pooled
        case "container", "sparse":
            return STEPS[earlier["steps"]].takes_sparse and kind != "additive"
        case ("weights", "fractions") | ("class_weight", "given" | "balanced"):
            return not KINDS[kind].is_matched
        case "offset", "given":
            return kind != "additive"
        case "copies", "own weights and offsets":
            return earlier["weights"] != "repeated rows"
    return True


def lot(*words):
    """Return a random number that depends on these words alone."""
    return int.from_bytes(blake2b(repr(words).encode(), digest_size=8).digest())


def draw(seed):
    """Each level draws its own lot, so a new level changes only the seeds that it wins."""
    chosen = {}
    for factor, levels in FACTORS.items():
        possible = [level for level in levels if _is_possible(factor, level, chosen)]
        chosen[factor] = max(possible, key=lambda level: lot(seed, factor, level))
    return Scenario(seed, **chosen)
