"""The first seeds of the sweeps of a study's results."""

import pytest

from tests.faults import assert_no_faults
from tests.study_sweeps import CHECKS, wrong_results
from tests.subsets import quick_or_all


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize("seed", range(quick_or_all(1, 3)))
@pytest.mark.filterwarnings("ignore:Intervals that combine only")
def test_against_a_plain_firth_fit(check, seed):
    assert_no_faults(wrong_results(check, seed), seed)
