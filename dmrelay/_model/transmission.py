"""What the relay sends, and how much of each part arrives.

The relay receives y = sqrt(Ps) h_s x + n and sends W y + F v. A node hears h^H (W y + F v) + n.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dmrelay._model.channels import jamming_gains, source_gains
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray, FloatArray

_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class Powers:
    """The parts of the relay's signal, at some nodes or at the relay's own elements.

    Attributes:
        message_mw: The message.
        forwarded_noise_mw: The relay's own receiver noise, which W forwards.
        an_mw: The artificial noise.
        jamming_mw: What W forwards of the receiver's jamming in the first slot.
    """

    message_mw: FloatArray
    forwarded_noise_mw: FloatArray
    an_mw: FloatArray
    jamming_mw: FloatArray

    @property
    def total_mw(self) -> FloatArray:
        return self.message_mw + self.interference_mw

    @property
    def interference_mw(self) -> FloatArray:
        return self.forwarded_noise_mw + self.an_mw + self.jamming_mw

    def sinr(self, noise_mw: float) -> FloatArray:
        return self.message_mw / (self.interference_mw + noise_mw)

    def summed(self) -> "Powers":
        return Powers(*(part.sum() for part in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Transmission:
    """What each element sends for a unit of each independent signal, in sqrt(mW).

    Attributes:
        message: sqrt(Ps) W h_s, shape (N,).
        forwarded_noise: Columns for the noise that the relay received.
        an: Columns for the artificial noise.
        jamming: What W makes of the receiver's jamming, shape (N,).
    """

    message: ComplexArray
    forwarded_noise: ComplexArray
    an: ComplexArray
    jamming: ComplexArray

    @classmethod
    def of(cls, scenario: Scenario, W: ComplexArray, an_weights: ComplexArray) -> "Transmission":
        return cls(
            message=W @ source_gains(scenario),
            forwarded_noise=math.sqrt(scenario.relay_noise_mw) * factors(W)[0],
            an=an_weights,
            jamming=W @ jamming_gains(scenario),
        )

    @cached_property
    def beams(self) -> ComplexArray:
        """The message's column, and then those of the forwarded noise and the AN."""
        return np.column_stack([self.message, self.forwarded_noise, self.an])

    def powers(self, gains: ComplexArray) -> Powers:
        """What arrives over these gains, which have the elements along their last axis."""
        noise = gains @ self.forwarded_noise
        an = gains @ self.an
        return Powers(
            message_mw=np.abs(gains @ self.message) ** 2,
            forwarded_noise_mw=np.vecdot(noise, noise).real,
            an_mw=np.vecdot(an, an).real,
            jamming_mw=np.abs(gains @ self.jamming) ** 2,
        )

    def leaky_powers(self, gains: ComplexArray, errors: FloatArray) -> Powers:
        """Powers whose SINR no gains exceed that differ by `errors` times these gains' norm."""
        powers = self.powers(gains)
        if not errors.any():
            return powers
        slack = errors * np.linalg.norm(gains, axis=-1)
        message = np.sqrt(powers.message_mw) + slack * np.linalg.norm(self.message)
        # The interference is at least its part along the mix of beams that arrives now.
        hiding = self.beams[:, 1:]
        amplitude = np.sqrt(powers.forwarded_noise_mw + powers.an_mw)
        pull = np.linalg.norm(gains @ hiding @ hiding.conj().T, axis=-1)
        amplitude -= slack * pull / np.where(amplitude > 0, amplitude, 1)
        hiding_mw = np.maximum(amplitude, 0) ** 2
        return Powers(message**2, np.zeros_like(slack), hiding_mw, powers.jamming_mw)

    def least_sinr(self, gains: ComplexArray, error: float, noise_mw: float) -> float:
        """An SINR that all gains reach that differ by `error` times these gains' norm."""
        powers = self.powers(gains)
        slack = error * np.linalg.norm(gains)
        message = max(0, np.sqrt(powers.message_mw) - slack * np.linalg.norm(self.message))
        hiding = np.sqrt(powers.interference_mw) + slack * np.linalg.norm(self.beams[:, 1:], 2)
        return float(message**2 / (hiding**2 + noise_mw))


def factors(W: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """W = b u^H with orthonormal u. Every solved W has rank one, which makes it cheap to apply."""
    row = W[np.abs(W).sum(axis=1).argmax()][None]
    row = row / (np.linalg.norm(row) or 1)
    column = W @ row.conj().T
    if np.linalg.norm(W - column * row) <= _ROUNDING * np.linalg.norm(W):
        return column, row
    return W, np.eye(len(W), dtype=complex)
