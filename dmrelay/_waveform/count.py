"""Counting bit errors at one angle, frame after frame, in constant memory."""

import numpy as np

from dmrelay._units import Bits, ComplexArray, Samples
from dmrelay._waveform import qpsk
from dmrelay._waveform.receiver import Reception

_CONSTELLATION_POINTS = 512


class Counter:
    """The best single-antenna listener: it is synchronised, and learns its channel as it goes.

    The phase for the decisions comes from the pilots of all frames so far, and never from the
    payload, on which a fit would bias a BER near 0.5 downwards. The SINR is measured on the
    payload against the bits that were sent, and has no part in the decisions.
    """

    def __init__(self) -> None:
        self.frames = 0
        self.bits = 0
        self.errors = 0
        self.symbols = 0
        """How many payload symbols the SINR rests on."""
        self.constellation: Samples = np.zeros(0, np.complex64)
        """The latest frame's first symbols as they were decided, scaled to unit power."""
        self._sounded: ComplexArray = np.zeros(0, complex)
        self._pilot_gain = self._payload_gain = 0j
        self._pilot_variance = self._interference = self._noise = 0.0
        self._decision_variance = 0.0

    def add(self, reception: Reception, sent: Bits, limit: int | None = None) -> None:
        """Count a frame against the bits that it carried, or against the first `limit` of them."""
        pilot_gain, pilot_noise = _fit(reception.pilots.flatten(), reception.layout.pilots.ravel())
        if not self.frames:
            self._sounded = np.zeros(len(reception.sounded), complex)
        # Frames arrive with arbitrary phases. Sounding and pilots align them, each by its noise.
        turn = _unit(
            complex(np.vdot(reception.sounded, self._sounded)) * max(pilot_noise, 1e-100)
            + pilot_gain.conjugate() * self._pilot_gain * reception.noise_power
        )
        self.frames += 1
        self._sounded += turn * reception.sounded
        self._noise += reception.noise_power
        self._pilot_gain += turn * pilot_gain
        self._pilot_variance += pilot_noise / reception.pilots.size

        reference = _unit(self._pilot_gain)
        payload = (reception.payload * (turn / reference)).ravel()
        counted = sent[:limit]
        self.errors += int(np.count_nonzero(qpsk.decide(payload)[: len(counted)] != counted))
        self.bits += len(counted)
        self._decision_variance += len(counted) * self._pilot_variance / self.frames**2

        shown = payload[:_CONSTELLATION_POINTS]
        self.constellation = shown / np.maximum(np.sqrt(np.mean(np.abs(shown) ** 2)), 1e-30)
        payload_gain, interference = _fit(payload, qpsk.modulate(sent))
        self._payload_gain += reference * payload_gain
        self._interference += interference
        self.symbols += len(payload)

    @property
    def sinr(self) -> float:
        """Linear. In a null it reads about 1 / `symbols`, the floor of the estimate."""
        return abs(self._payload_gain) ** 2 / self.frames / max(self._interference, 1e-300)

    @property
    def sounded(self) -> ComplexArray:
        """The mean of `Reception.sounded`."""
        return self._sounded / self.frames

    @property
    def noise_power(self) -> float:
        """The mean of `Reception.noise_power`."""
        return self._noise / self.frames

    @property
    def pilot_error_power(self) -> float:
        """The variance of the pilots' gain as the decisions used it, over the interference."""
        return self._decision_variance / self.bits * self.frames / max(self._interference, 1e-300)


def _fit(received: Samples, sent: Samples) -> tuple[complex, float]:
    """The least-squares gain, and the power that it leaves. Overwrites `received`."""
    gain = complex(np.vdot(sent, received)) / len(sent)
    received -= gain * sent
    return gain, float(np.vdot(received, received).real) / len(sent)


def _unit(value: complex) -> complex:
    return value / abs(value) if value else 1 + 0j
