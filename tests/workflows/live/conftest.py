import pytest

from tests.bench.hardware.rooms import QUICK


@pytest.fixture(autouse=True)
def _quick_benches(monkeypatch):
    for name, value in QUICK.items():
        monkeypatch.setattr(f"dmrelay._bench.hardware.{name}", value)
