import pytest


@pytest.fixture(autouse=True)
def _no_waiting(monkeypatch):
    """An emulated fault passes by the count of tries, and not with time."""
    monkeypatch.setattr("dmrelay._bench.hardware.recovery.WAITS_S", (0, 0, 0))


@pytest.fixture(autouse=True)
def _no_plots(monkeypatch):
    """Drawing a report takes longer than these sweeps, and tests/report covers it."""
    monkeypatch.setattr("dmrelay._workflows.sweep.sweep.write_report", lambda run: None)


@pytest.fixture
def short_frames(monkeypatch):
    """A bench's frames hold a fifth of their usual bits."""
    monkeypatch.setattr("dmrelay._bench.hardware.preflight.FRAME_BITS", 10_000)
