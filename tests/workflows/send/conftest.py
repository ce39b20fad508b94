import pytest

from dmrelay._phy.coding import wiretap


@pytest.fixture
def short_blocks(monkeypatch):
    monkeypatch.setattr(wiretap, "MAX_SYMBOLS", 1 << 13)
