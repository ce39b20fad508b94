"""Drift of the array, which probes that stand still can tell from the receiver's movement."""

from collections.abc import Mapping

import numpy as np

from dmrelay._bench.hardware.sounding import widest_phase_deg
from dmrelay._units import ComplexArray, wrap_deg
from dmrelay._workflows.live.tracker import Tracker

_NOTABLE_PHASE_DEG = 6.0  # between two elements; with four, it passes for a move of 0.6 degrees
_SMOOTHING = 0.25


class DriftWatch:
    """Compares each standing probe's channel with the first that it had.

    When the elements drift, all of those channels change alike. So the probe whose channel changed
    least bounds the drift, and one that was knocked over raises no alarm among several.
    """

    def __init__(self) -> None:
        self._first: dict[str, ComplexArray] = {}
        self._changes: dict[str, ComplexArray] = {}

    def update(self, standing: Mapping[str, ComplexArray]) -> None:
        """Take the channels of the standing probes that heard a frame, by their names."""
        before, self._changes = self._changes, {}
        for name, h in standing.items():
            change = h * self._first.setdefault(name, h).conj()
            old = before.get(name, change)
            aligned = change * np.exp(1j * np.angle(np.vdot(change, old)))  # frames share no phase
            self._changes[name] = old + _SMOOTHING * (aligned - old)

    def warning(self, tracker: Tracker, receiver: ComplexArray) -> str | None:
        """What the user must know about the angle that `tracker` takes from this channel."""
        if not self._changes:
            return (
                "No standing probe hears the relay, so drift cannot be told from movement. Put "
                "the receiver back where it started before you calibrate again."
            )
        drift = min(self._changes.values(), key=widest_phase_deg)
        if (phase_deg := widest_phase_deg(drift)) < _NOTABLE_PHASE_DEG:
            return None
        undone = receiver * np.exp(-1j * np.angle(drift))
        shift_deg = wrap_deg(tracker.angle_deg(receiver) - tracker.angle_deg(undone))
        name, *others = self._changes
        unless = "" if others else f", unless {name} was moved"
        return (
            f"The elements have drifted apart by {phase_deg:.0f} degrees of phase{unless}. That "
            f"shifts the tracked angle by about {shift_deg:+.1f} degrees. Calibrate again."
        )
