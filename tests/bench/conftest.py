import pytest

from tests.bench.hardware.rooms import make_quick


@pytest.fixture(autouse=True)
def _quick_benches(request, monkeypatch):
    if "usual_frames" not in request.fixturenames:
        make_quick(monkeypatch)
    monkeypatch.setattr("dmrelay._bench.hardware.recovery.WAITS_S", (0, 0, 0))
    monkeypatch.setattr("dmrelay._workflows.sweep.sweep.write_report", lambda run: None)


@pytest.fixture
def usual_frames():
    """For a test that needs the frames' real lengths, and the real warm-up."""


@pytest.fixture
def longer_frames(_quick_benches, monkeypatch):
    """For a test that holds a measured figure to a close tolerance."""
    monkeypatch.setattr("dmrelay._bench.hardware.preflight.FRAME_BITS", 12_000)
