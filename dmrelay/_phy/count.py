"""Counting bit errors at one place, frame after frame, in constant memory."""

import numpy as np

from dmrelay._phy.equaliser import PilotEqualiser, fit
from dmrelay._phy.receiver import Reception
from dmrelay._units import Bits, Samples

_CONSTELLATION_POINTS = 512  # enough for a plot of 64-QAM


class ErrorCounter(PilotEqualiser):
    """An equaliser that compares its decisions with the bits that were sent.

    The powers are measured on the payload against those bits, and have no part in the decisions.
    They are in the capture's units squared.
    """

    def __init__(self, pilot_boost: float) -> None:
        super().__init__(pilot_boost)
        self.bits = 0
        self.errors = 0
        self.symbols = 0
        """How many payload symbols the powers rest on."""
        self.constellation: Samples = np.zeros(0, np.complex64)
        """The latest frame's first symbols as they were decided, scaled to unit power."""
        self._payload_gain = 0j
        self._interference = 0.0
        self._decision_variance = 0.0

    def add(self, reception: Reception, sent: Bits, limit: int | None = None) -> Bits:
        """Count a frame against the bits that it carried, or against the first `limit` of them.

        Returns all of the frame's bits as they were decided.
        """
        modulation = reception.layout.modulation
        payload = self.equalise(reception)
        decided = modulation.decide(payload)
        wrong = decided[:limit] != sent[:limit]
        self.errors += int(np.count_nonzero(wrong))
        self.bits += len(wrong)
        self._decision_variance += len(wrong) * self.gain_variance

        shown = payload[:_CONSTELLATION_POINTS]
        self.constellation = shown / np.maximum(np.sqrt(np.mean(np.abs(shown) ** 2)), 1e-30)
        message = modulation.modulate(sent)
        payload_gain, interference = fit(payload, message, float(np.vdot(message, message).real))
        self._payload_gain += self.gain * payload_gain
        self._interference += abs(self.gain) ** 2 * interference
        self.symbols += len(payload)
        return decided

    @property
    def message_power(self) -> float:
        """In a null it reads about `interference_power / symbols`, the floor of the estimate."""
        return abs(self._payload_gain / self.frames) ** 2

    @property
    def interference_power(self) -> float:
        """Interference plus noise: AN, forwarded noise, the probe's own noise, and distortion."""
        return max(self._interference / self.frames, 1e-300)

    @property
    def sinr(self) -> float:
        """Linear."""
        return self.message_power / self.interference_power

    @property
    def pilot_error_power(self) -> float:
        """The variance of the message's gain as the decisions used it, over the interference."""
        return self._decision_variance / self.bits / self.interference_power
