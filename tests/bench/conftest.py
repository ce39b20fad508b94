import pytest


@pytest.fixture(autouse=True)
def _quick_benches(monkeypatch):
    """Short frames, no waits before a new try, and no report, which tests/report covers."""
    monkeypatch.setattr("dmrelay._bench.hardware.preflight.FRAME_BITS", 12_000)
    monkeypatch.setattr("dmrelay._bench.hardware.preflight._BRIEF_S", 1e-3)
    monkeypatch.setattr("dmrelay._bench.hardware.recovery.WAITS_S", (0, 0, 0))
    monkeypatch.setattr("dmrelay._workflows.sweep.sweep.write_report", lambda run: None)


@pytest.fixture
def usual_frames(monkeypatch):
    """For a test that needs the frames' real lengths."""
    monkeypatch.setattr("dmrelay._bench.hardware.preflight.FRAME_BITS", 50_000)
    monkeypatch.setattr("dmrelay._bench.hardware.preflight._BRIEF_S", 3e-3)
