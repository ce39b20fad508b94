"""Changes to the simulated bench: shorter frames, and the habits of real ones."""

import pytest

from dmrelay._bench.interface import Playback
from dmrelay._bench.simulated import SimulatedBench


@pytest.fixture
def short_frames(monkeypatch):
    """For tests that need no precise SINR."""
    monkeypatch.setattr("dmrelay._bench.simulated._SWEEP_FRAME_BITS", 20_000)


def change_captures(monkeypatch, change):
    """`change(place, capture)` gives each capture, and `capture(gain)` takes the true one."""
    play = SimulatedBench.play

    def changed_play(bench, waveform, places):
        true = play(bench, waveform, places).capture
        return Playback(
            lambda n, noise, boost: change(places[n], lambda gain=1: true(n, noise, gain * boost))
        )

    monkeypatch.setattr(SimulatedBench, "play", changed_play)
