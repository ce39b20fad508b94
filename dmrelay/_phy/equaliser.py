"""Equalising on pilots, as the best single-antenna eavesdropper would."""

import math

import numpy as np

from dmrelay._phy.linear import parts
from dmrelay._phy.receiver import Reception
from dmrelay._units import ComplexArray, Samples


class PilotEqualiser:
    """Scales and rotates each frame's payload onto the constellation, without knowing its bits.

    The message's gain comes from the pilots of all frames so far, and never from the payload, on
    which a fit would bias a BER near 0.5 downwards. `pilot_boost` is the power by which the pilots
    stand above the payload: `relay.pilot_boost`, which is public knowledge.
    """

    def __init__(self, pilot_boost: float) -> None:
        self.frames = 0
        self._pilot_amplitude = math.sqrt(pilot_boost)
        self._sounded: ComplexArray = np.zeros(0, complex)
        self._pilot_gain = 0j
        self._pilot_variance = 0.0
        self._noise = 0.0

    def equalise(self, reception: Reception) -> Samples:
        """The payload's symbols in the order sent, over the message's gain: points plus noise.

        `Modulation.noise_power` tells how much noise. The pilots cannot, as they carry no AN.
        """
        pilots = reception.layout.pilots.ravel()
        pilot_gain, pilot_noise = fit(reception.pilots.flatten(), pilots, energy=len(pilots))
        if not self.frames:
            self._sounded = np.zeros(len(reception.sounded), complex)
        # Frames arrive with arbitrary phases. Sounding and pilots align them, each by its noise.
        by_sounding = complex(np.vdot(reception.sounded, self._sounded))
        by_pilots = pilot_gain.conjugate() * self._pilot_gain
        phasor = _unit(by_sounding * max(pilot_noise, 1e-100) + by_pilots * reception.noise_power)
        self.frames += 1
        self._sounded += phasor * reception.sounded
        self._noise += reception.noise_power
        self._pilot_gain += phasor * pilot_gain
        self._pilot_variance += pilot_noise / reception.pilots.size
        payload = (reception.payload * (phasor / _unit(self._pilot_gain))).ravel()
        axes = parts(payload)
        axes *= 1 / abs(self.gain)
        return payload

    @property
    def gain(self) -> complex:
        """From the source's symbols to the payload, in the phase of the first frame."""
        return self._pilot_gain / (self.frames * self._pilot_amplitude) or 1 + 0j

    @property
    def gain_variance(self) -> float:
        """The power of the error in `gain`."""
        return self._pilot_variance / (self.frames * self._pilot_amplitude) ** 2

    @property
    def sounded(self) -> ComplexArray:
        """The mean of `Reception.sounded`."""
        return self._sounded / self.frames

    @property
    def noise_power(self) -> float:
        """The mean of `Reception.noise_power`."""
        return self._noise / self.frames


def fit(received: Samples, sent: Samples, energy: float) -> tuple[complex, float]:
    """The least-squares gain, and the power that it leaves. Overwrites `received`."""
    gain = complex(np.vdot(sent, received)) / energy
    received -= gain * sent
    return gain, float(np.vdot(received, received).real) / len(sent)


def _unit(value: complex) -> complex:
    return value / abs(value) if value else 1 + 0j
