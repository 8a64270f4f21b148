"""The first seeds of the sweeps of a study's results."""

import pytest

from tests.study_sweeps import CHECKS, is_wrong


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize("seed", range(3))
def test_against_a_plain_firth_fit(check, seed):
    assert not is_wrong(check, seed)
