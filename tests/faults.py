"""What a sweep reports when skbr and its judge disagree."""

from typing import NamedTuple

import numpy as np
import pytest


class Fault(NamedTuple):
    quantity: str
    found: object
    expected: object

    def __str__(self):
        found, expected = (np.asarray(each).tolist() for each in (self.found, self.expected))
        return f"{self.quantity}\n    found:    {found}\n    expected: {expected}"


def assert_no_faults(faults, seed):
    """Fail with every fault in full. A plain assertion would shorten the list."""
    __tracebackhide__ = True
    if faults:
        pytest.fail("\n".join(f"Seed {seed}: {fault}" for fault in faults))
