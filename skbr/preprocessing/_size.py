"""Reject a formula that is too large, before memory or time is spent on building it."""

import math
from typing import Any

from skbr.preprocessing._state import Variable

# The limits on the terms that one operator makes, and on the pieces that `plan_terms` handles.
_MOST_TERMS, _MOST_PIECES = 20_000, 300_000
# Up to _FEW_FEATURES are allowed for any number of rows. Beyond that, the matrix may store at most
# _MOST_VALUES values, and it may never have more than _MOST_FEATURES columns.
_FEW_FEATURES, _MOST_VALUES, _MOST_FEATURES = 5000, 100_000_000, 2_000_000
MOST_CONTRAST_LEVELS = 3000


def count_terms(node: Any) -> int:
    """Return an upper bound on the number of terms that formulaic's syntax tree expands to.

    Raise an error if any one operator would take too long to expand.
    """
    count = 0
    # A long sum nests deeply on its left, so loop over it to stay within the recursion limit.
    while getattr(node, "args", None) and node.operator.symbol in {"+", "-"}:
        count += sum(map(count_terms, node.args[1:]))
        node = node.args[0]
    if not getattr(node, "args", None):
        return count + 1
    symbol, sizes = node.operator.symbol, [count_terms(side) for side in node.args]
    own = work = math.prod(sizes) if symbol == ":" else sum(sizes)
    if symbol == "*":
        own = work = math.prod(size + 1 for size in sizes) - 1
    elif symbol in {"**", "^"} and (power := str(getattr(node.args[1], "token", ""))).isdigit():
        degree = min(int(power), 100)
        own = sum(math.comb(sizes[0], size) for size in range(1, degree + 1))
        work = max(own, sizes[0] ** degree // 10)  # formulaic tries every ordered product.
    if work > _MOST_TERMS:
        raise ValueError(
            f"The formula's {symbol!r} makes too many products of its terms: the limit is "
            f"{_MOST_TERMS:,}. Name the interactions that matter, or cross fewer columns."
        )
    return count + own


def check_width(
    terms: list[list[int]], variables: list[Variable], n_rows: int, is_sparse: bool
) -> None:
    """Raise an error if the design matrix would have too many features or stored values."""

    def size(term: list[int], is_stored: bool) -> int:
        """Count a term's features or, if `is_stored`, its entries in a row of a sparse matrix."""
        own = [variables[index] for index in term]
        has_one = [is_stored and v["levels"] is not None and v["contrasts"] is None for v in own]
        return math.prod(
            1 if one else len(v["labels"]) for v, one in zip(own, has_one, strict=True)
        )

    width, stored = (sum(size(term, flag) for term in terms) for flag in (False, is_sparse))
    n_pieces = sum(
        2 ** sum(variables[at]["reference"] is not None for at in term) for term in terms
    )
    is_wide = width > _MOST_FEATURES or n_pieces > _MOST_PIECES
    if not (is_wide or (stored > _FEW_FEATURES and stored * n_rows > _MOST_VALUES)):
        return
    widest = max(terms, key=lambda term: size(term, False))
    name = ":".join(variables[index]["name"] for index in widest)
    advice = "" if is_wide or is_sparse else " Or set sparse_output=True."
    raise ValueError(
        f"The formula makes too many features for {n_rows:,} rows: up to {width:,}, of which "
        f"{size(widest, False):,} from {name!r}. Leave out an identifier, merge rare levels, or "
        f"cross fewer factors.{advice}"
    )
