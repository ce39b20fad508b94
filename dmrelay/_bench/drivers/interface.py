"""What the bench's procedure needs of a transmitter and of a receiver.

A new kind of radio is one class, listed in `drivers`. It loads its own libraries and checks its
own ranges. Samples are complex64 in units of the converters' full scale, shape (count, channels),
and centred on `Tuning.frequency_hz`. Whatever goes wrong with a device is a `DeviceError` that
names the radio, the cause and the remedy.
"""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
from pydantic import JsonValue

from dmrelay._errors import DeviceError
from dmrelay._phy.pulse import phasors
from dmrelay._units import Samples

CLIPPING_LIMIT = 1e-4
"""The share of clipped samples from which the distortion could fill a null."""
_IF_CYCLES, _IF_SYMBOLS = 13, 16  # the pulse reaches 10.8 / 16; every frame holds whole periods


class TransientRadioError(DeviceError):
    """One send or capture cannot be used, and another try may succeed."""

    def __init__(self, message: str, cause: Literal["underflow", "overflow", "overload"]) -> None:
        super().__init__(message)
        self.cause = cause


class ConnectionLostError(DeviceError):
    """The radio stopped answering, or could not make a buffer. Connecting again may mend it."""


@dataclass(frozen=True)
class Tuning:
    """A side whose gain is None is not used, and a transmitter that is not used stays off."""

    frequency_hz: float
    sample_rate_hz: float
    samples_per_symbol: int
    tx_gain_db: float | None = None
    rx_gain_db: float | None = None

    @property
    def lo_offset_hz(self) -> float:
        """How far the LO lies below the signal, so that its leakage and the IQ image miss it."""
        return self.sample_rate_hz / self.samples_per_symbol * _IF_CYCLES / _IF_SYMBOLS

    @property
    def lo_hz(self) -> int:
        return round(self.frequency_hz - self.lo_offset_hz)

    def intermediate(self, count: int) -> Samples:
        """The tone that moves samples up from the LO to `frequency_hz`."""
        period = _IF_SYMBOLS * self.samples_per_symbol
        return np.resize(phasors(_IF_CYCLES * np.arange(period) / period), count)


class Device(Protocol):
    """Made from a role and a URI, which changes nothing on the device. `str` gives both."""

    role: str
    """Its table in the bench file: "relay", "source", "probe", or "probe.2" among several."""
    uri: str
    model: str
    serial: str | None
    emulated: bool
    channels: int
    buffer_samples: int
    """The most that one send or capture holds, of all channels together."""
    gains_db: dict[str, float]
    """The gains that it took, under their names in `Tuning`."""

    def tune(self, tuning: Tuning) -> None:
        """Set the radio up from any state, connecting again if it was closed.

        A value beyond the radio's range is an `InputError` that names the key.
        """

    def close(self) -> None:
        """Let go of the device. This never raises."""

    def record(self) -> dict[str, JsonValue]:
        """What a run keeps about this radio."""


class Receiver(Device, Protocol):
    overloaded_samples: int
    peak: float
    """The largest I or Q in the last capture."""

    def capture(self, count: int, channels: int = 1) -> Samples:
        """Samples taken after this call began, free of DC, with no gap that the device knows of."""


class Transmitter(Device, Protocol):
    more_channels: str
    """What to tell a user whose radio has one channel."""
    keeps_phase: bool
    """Whether the phases between its outputs outlast switching the transmitter off."""
    sent_samples: int
    clipped_samples: int

    def sending(self, samples: Samples) -> AbstractContextManager[int]:
        """Repeat `samples` for as long as the block lasts. Yields how many of them clip."""

    def silence(self) -> None:
        """Turn the transmitter off, over a new connection if this one is lost."""

    def port(self, channel: int, side: Literal["TX", "RX"] = "TX") -> str:
        """A channel's connector, as the board's documentation names it."""


class Transceiver(Transmitter, Receiver, Protocol):
    """A relay that also listens: on cables, or to a source."""


def check_level(receiver: Receiver, rails: np.ndarray, full_scale: float) -> None:
    """Note a capture's peak, and refuse an overloaded one. `rails` has I and Q side by side."""
    magnitudes = np.abs(rails)
    receiver.peak = float(magnitudes.max()) / full_scale
    overloaded = count_samples(magnitudes >= full_scale - 1)
    receiver.overloaded_samples += overloaded
    if (share := overloaded / (magnitudes.size / 2)) > CLIPPING_LIMIT:
        raise TransientRadioError(
            f"{receiver}: the receiver is overloaded: {share:.2%} of its samples are at full "
            f"scale. Lower {receiver.role}.rx_gain_db by 10 dB, or add attenuation.",
            "overload",
        )


def count_samples(flags: np.ndarray) -> int:
    """How many samples have their I or their Q flagged."""
    return int(np.count_nonzero(flags.view(np.uint16)))
