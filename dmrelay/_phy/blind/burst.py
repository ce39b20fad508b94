"""One sending of the known bits, as it was received."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dmrelay._phy.blind.mapping import Mapping
from dmrelay._units import ComplexArray, to_db


@dataclass(frozen=True, eq=False)
class Burst:
    """One sending of the known bits: the corrected symbols, and those that were `sent`."""

    symbols: ComplexArray
    sent: ComplexArray
    mapping: Mapping
    start_samples: float
    carrier_offset_symbol_rates: float
    clock_offset_ppm: float | None
    """Positive if the recorder's clock is fast. None if the burst is too short to tell."""
    uncorrected: ComplexArray | None = None
    """The matched filter's output, kept where the count needs a second look."""

    @property
    def bits(self) -> int:
        return self.mapping.modulation.bits_per_symbol * len(self.sent)

    @cached_property
    def errors(self) -> int:
        decide = self.mapping.decide
        return int(np.count_nonzero(decide(self.symbols) != decide(self.sent)))

    @property
    def evm_percent(self) -> float:
        """The RMS distance from the symbols that were sent, over their RMS size."""
        return 100 * float(np.sqrt(np.mean(np.abs(self.symbols - self.sent) ** 2)))

    @property
    def message_share(self) -> float:
        """The share of the symbols' power that the sent ones explain: SINR / (1 + SINR)."""
        symbols = self.symbols.astype(complex)
        sent = self.sent.astype(complex)
        powers = np.vdot(sent, sent).real * np.vdot(symbols, symbols).real
        return float(abs(np.vdot(sent, symbols)) ** 2 / powers)

    @property
    def sinr_db(self) -> float:
        return share_sinr_db(self.message_share)


def share_sinr_db(message_share: float) -> float:
    """The SINR at which the message has this share of the power."""
    return float(to_db(message_share / max(1 - message_share, 1e-15)))
