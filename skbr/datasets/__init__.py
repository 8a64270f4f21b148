"""Five small published data sets, and `from_counts`, which prepares a table of counts for a fit."""

from skbr.datasets._counts import from_counts
from skbr.datasets._loaders import (
    load_alligators,
    load_birth_weight,
    load_endometrial,
    load_infertility,
    load_stem_cell,
    load_wine_bitterness,
)

__all__ = [
    "from_counts",
    "load_alligators",
    "load_birth_weight",
    "load_endometrial",
    "load_infertility",
    "load_stem_cell",
    "load_wine_bitterness",
]
