import pytest


@pytest.fixture(autouse=True)
def _no_plots(monkeypatch):
    """Drawing a report takes longer than these sweeps, and tests/report covers it."""
    monkeypatch.setattr("dmrelay._workflows.sweep.sweep.write_report", lambda run: None)
