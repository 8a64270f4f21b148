import pytest

from skbr._core.design import rows


@pytest.fixture
def several_blocks(monkeypatch):
    monkeypatch.setattr(rows, "BLOCK_SIZE", 500)
