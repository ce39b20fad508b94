"""Drift of the array, which probes that stand still can tell from the receiver's movement."""

from collections.abc import Iterable

import numpy as np

from dmrelay._units import ComplexArray, wrap_deg
from dmrelay._workflows.live.tracker import KnownPlace
from dmrelay._workflows.live.turn import ProbeReading

_NOTABLE_PHASE_DEG = 6.0  # between two elements; with four, it passes for a move of 0.6 degrees
_SMOOTHING = 0.25  # the newest frame's share, so that one noisy sounding raises no alarm


class DriftWatch:
    """Compares each standing probe's channel with the first that it had.

    When the elements drift, all of those channels change alike. So the probe whose channel changed
    least bounds the drift, and one that was knocked over raises no alarm among several.
    """

    def __init__(self, standing: Iterable[ProbeReading]) -> None:
        self._first: dict[str, ComplexArray] = {}
        self._changes: dict[str, ComplexArray] = {}
        self.update(standing)

    def update(self, standing: Iterable[ProbeReading]) -> None:
        """Take what the standing probes made of one frame."""
        before = self._changes
        self._changes = {}
        for probe in standing:
            if probe.channel is None:
                continue
            change = probe.channel * self._first.setdefault(probe.name, probe.channel).conj()
            old = before.get(probe.name, change)
            aligned = change * np.exp(1j * np.angle(np.vdot(change, old)))  # frames share no phase
            self._changes[probe.name] = old + _SMOOTHING * (aligned - old)

    def warning(self, tracker: KnownPlace) -> str | None:
        """What the user must know about the angle that `tracker` found last."""
        if tracker.latest is None:
            return None
        if not self._changes:
            return (
                "No standing probe hears the relay, so drift cannot be told from movement. Put "
                "the receiver back where it started before you calibrate again."
            )
        drift = min(self._changes.values(), key=_spread_deg)
        phase_deg = _spread_deg(drift)
        if phase_deg < _NOTABLE_PHASE_DEG:
            return None
        undone = tracker.latest.channel * np.exp(-1j * np.angle(drift))
        shift_deg = wrap_deg(tracker.place.angle_deg - tracker.locate(undone).angle_deg)
        name, *others = self._changes
        unless = "" if others else f", unless {name} was moved"
        return (
            f"The elements have drifted apart by {phase_deg:.0f} degrees of phase{unless}. That "
            f"shifts the tracked angle by about {shift_deg:+.1f} degrees. Calibrate again."
        )


def _spread_deg(change: ComplexArray) -> float:
    """How far apart the elements' phases lie."""
    return float(np.ptp(np.angle(change * change.sum().conj(), deg=True)))
