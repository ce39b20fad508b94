import pytest

from tests.bench.hardware.rooms import make_quick


@pytest.fixture(autouse=True)
def _quick_benches(monkeypatch):
    make_quick(monkeypatch)
