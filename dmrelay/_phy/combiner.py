"""The best linear combiner of several receptions of one frame: w = R^-1 g.

`g` holds the message's gain in each reception, and `R` is the covariance of all else.
"""

from collections.abc import Sequence

import numpy as np

from dmrelay._phy.modulation import Modulation
from dmrelay._units import Bits, ComplexArray, Samples


class MvdrCombiner:
    """Learns the weights from known symbols, and counts the combined symbols' errors.

    The even slots train the combiner for the odd ones, and the reverse, so no bit is counted with
    weights that were fitted to it.
    """

    def __init__(self, modulation: Modulation, most_bits: int) -> None:
        self.bits = 0
        self.errors = 0
        self.symbols = 0
        """How many symbols `sinr` rests on."""
        self._modulation = modulation
        self._most_bits = most_bits
        self._gram = np.zeros((2, 2), complex)  # of the symbols sent and the symbols combined

    def add(self, payloads: Sequence[Samples], sent: Bits) -> None:
        """Take one frame's payload as each antenna received it, with one row for each slot."""
        by_slot = sent.reshape(len(payloads[0]), -1)
        bits = [by_slot[half::2].ravel() for half in (0, 1)]
        symbols = [self._modulation.modulate(half).astype(complex) for half in bits]
        heard = [np.array([each[half::2].ravel() for each in payloads], complex) for half in (0, 1)]
        for taught, counted in ((0, 1), (1, 0)):
            weights, gain = _combiner(heard[taught], symbols[taught])
            combined = weights.conj() @ heard[counted]
            wrong = self._modulation.decide(combined / gain) != bits[counted]
            wrong = wrong[: self._most_bits - self.bits]
            self.bits += len(wrong)
            self.errors += int(np.count_nonzero(wrong))
            self.symbols += len(combined)
            both = np.array([symbols[counted], combined])
            self._gram += both.conj() @ both.T

    @property
    def sinr(self) -> float:
        """Linear, for symbols of unit power. It needs at least one frame."""
        sent_energy, combined_energy = self._gram.diagonal().real
        message_power = abs(self._gram[0, 1] / sent_energy) ** 2
        interference_power = (combined_energy - message_power * sent_energy) / self.symbols
        return float(message_power / max(interference_power, 1e-300))


def _combiner(heard: ComplexArray, symbols: ComplexArray) -> tuple[ComplexArray, float]:
    """The weights, scaled so that the interference plus noise has unit power, and their gain."""
    gains = heard @ symbols.conj() / np.vdot(symbols, symbols).real
    rest = heard - np.outer(gains, symbols)
    weights = np.linalg.lstsq(rest @ rest.conj().T / len(symbols), gains, rcond=1e-14)[0]
    gain = float(np.sqrt(max(np.vdot(weights, gains).real, 1e-300)))
    return weights / gain, gain
