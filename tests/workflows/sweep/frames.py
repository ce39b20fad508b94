"""Shorter simulated frames, for tests that need no precise SINR."""

import pytest


@pytest.fixture
def short_frames(monkeypatch):
    monkeypatch.setattr("dmrelay._bench.simulated._SWEEP_FRAME_BITS", 20_000)
