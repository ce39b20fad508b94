"""What a recording was found to hold."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dmrelay._errors import InputError
from dmrelay._phy.blind.burst import Burst, share_sinr_db

_SHARED_KEYS = ("bits", "errors", "evm_percent", "carrier_offset_symbol_rates", "clock_offset_ppm")
_TOTAL_KEYS = (
    "ber", "carrier_offset_hz", "mapping", "spectrum_inverted", "mirror_mapping",
    "locked", "reason", "partial_matches", "modulation", "sinr_db",
)  # fmt: skip


@dataclass(frozen=True, eq=False, repr=False)
class Demodulation:
    """The bursts that locked. With none, every measurement is None and `reason` says why.

    Attributes:
        bursts: Each counted sending of the bits, or each counted frame of an export.
        spectrum_inverted: Whether the spectrum is mirrored, or I and Q are swapped.
        partial_matches: Places that match the bits only in part. Their errors are not counted.
        symbol_rate_hz: The symbol rate, if the sample rate is known.
        reason: Why nothing locked.
        mirror_mapping: A mapping that fits just as well with the spectrum the other way up,
            unless a mapping was given.

    >>> rng = np.random.default_rng(0)
    >>> noise, bits = rng.normal(size=4000).view(complex), rng.integers(0, 2, 400)
    >>> result = dmrelay.demodulate(noise, bits, samples_per_symbol=4, rolloff=0.35)
    >>> result.locked, result.ber, result.reason
    (False, None, 'nothing in it matches these bits')
    """

    bursts: tuple[Burst, ...] = ()
    spectrum_inverted: bool = False
    partial_matches: int = 0
    symbol_rate_hz: float | None = None
    reason: str | None = None
    mirror_mapping: str | None = None

    def __repr__(self) -> str:
        if not self.locked:
            return f"<Demodulation: no lock, {self.reason}>"
        return f"<Demodulation: {self.errors} errors in {self.bits} bits, {self.mapping} mapping>"

    @property
    def mapping(self) -> str | None:
        """The name of the mapping under which the errors were counted."""
        return self.bursts[0].mapping.name if self.locked else None

    @property
    def modulation(self) -> str | None:
        """`"qpsk"`, `"16qam"` or `"64qam"`."""
        return self.bursts[0].mapping.modulation.name if self.locked else None

    @property
    def sinr_db(self) -> float | None:
        """The power that the sent symbols explain, over all the rest."""
        share = self._mean("message_share")
        return None if share is None else share_sinr_db(share)

    @property
    def locked(self) -> bool:
        """Whether the bits were found."""
        return bool(self.bursts)

    @property
    def bits(self) -> int:
        """How many bits were counted."""
        return sum(burst.bits for burst in self.bursts)

    @property
    def errors(self) -> int | None:
        """How many of them were wrong."""
        return sum(burst.errors for burst in self.bursts) if self.locked else None

    @property
    def ber(self) -> float | None:
        """The errors over the bits."""
        return None if self.errors is None else self.errors / self.bits

    @property
    def evm_percent(self) -> float | None:
        """The RMS distance from the symbols that were sent, over their RMS size."""
        return self._mean("evm_percent", power=2)

    @property
    def carrier_offset_symbol_rates(self) -> float | None:
        """How far the signal's carrier lies above the recording's centre."""
        return self._mean("carrier_offset_symbol_rates")

    @property
    def carrier_offset_hz(self) -> float | None:
        """None also if the sample rate is not known."""
        if self.carrier_offset_symbol_rates is None or self.symbol_rate_hz is None:
            return None
        return self.carrier_offset_symbol_rates * self.symbol_rate_hz

    @property
    def clock_offset_ppm(self) -> float | None:
        """Positive if the recorder's clock is fast. None if the bursts are too short to tell."""
        return self._mean("clock_offset_ppm")

    def summary(self) -> dict[str, Any]:
        """What `dmrelay demod --json` prints."""
        bursts = [
            {key: getattr(burst, key) for key in ("start_samples", *_SHARED_KEYS)}
            for burst in self.bursts
        ]
        values = {key: getattr(self, key) for key in _SHARED_KEYS + _TOTAL_KEYS}
        return {"format_version": 1, **values, "bursts": bursts}

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Save the constellation as a picture.

        Args:
            path: Its ending chooses PNG, PDF or SVG.
        """
        from dmrelay._report.demod import save_constellation

        if not self.locked:
            raise InputError(f"{path}: with no lock there is no constellation. Check `locked`.")
        symbols = np.concatenate([burst.symbols for burst in self.bursts])
        sent = np.concatenate([burst.sent for burst in self.bursts])
        title = f"Bit errors: {self.errors} in {self.bits}. EVM: {self.evm_percent:.1f} %"
        save_constellation(symbols, sent, self.bursts[0].mapping.modulation, title, Path(path))

    def _mean(self, key: str, power: int = 1) -> float | None:
        """Of one of the bursts' values, by their lengths. A `power` of 2 gives the RMS."""
        values = [getattr(burst, key) for burst in self.bursts]
        if not values or None in values:
            return None
        weights = [burst.bits for burst in self.bursts]
        return float(np.average(np.power(values, power), weights=weights) ** (1 / power))
