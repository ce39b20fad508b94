import pytest

from dmrelay._phy.coding import wiretap
from dmrelay._workflows.send import page


@pytest.fixture(autouse=True)
def _no_pictures(request, monkeypatch):
    if not request.node.get_closest_marker("draws"):
        monkeypatch.setattr(page, "side_by_side", lambda *arguments: None)
        monkeypatch.setattr(page, "render", lambda *arguments: b"")


@pytest.fixture
def short_blocks(monkeypatch):
    monkeypatch.setattr(wiretap, "MAX_SYMBOLS", 1 << 13)
