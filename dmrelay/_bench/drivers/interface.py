"""What the bench's procedure needs of a radio. A new kind is one class, listed in `drivers`.

Samples are complex64 in units of the converters' full scale, shape (count, channels), and centred
on `Tuning.frequency_hz`. Whatever goes wrong with the device is a `DeviceError` that names the
radio, the cause and the remedy. A send or a capture that is worth another try is a
`TransientRadioError`.
"""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Literal, Protocol

from pydantic import JsonValue

from dmrelay._errors import DeviceError
from dmrelay._units import Samples

CLIPPING_LIMIT = 1e-4
"""The share of clipped samples from which the distortion could fill a null."""


class TransientRadioError(DeviceError):
    """One send or capture cannot be used, and another try may succeed."""

    def __init__(self, message: str, cause: Literal["underflow", "overflow", "overload"]) -> None:
        super().__init__(message)
        self.cause = cause


@dataclass(frozen=True)
class Tuning:
    """A side whose gain is None is not used, and a transmitter that is not used stays off."""

    frequency_hz: float
    sample_rate_hz: float
    samples_per_symbol: int
    tx_gain_db: float | None = None
    rx_gain_db: float | None = None


class Radio(Protocol):
    """Made from a role and a URI, which changes nothing on the device. `str` gives both."""

    role: str
    uri: str
    model: str
    serial: str | None
    emulated: bool
    channels: int
    """Those that share one clock and one LO."""
    more_channels: str
    """What to tell a user whose radio has one channel."""
    buffer_samples: int
    """The most that one send or capture holds, of all channels together."""
    lo_hz: int
    gains_db: dict[str, float]
    """The gains that were read back, under their names in `Tuning`."""
    sent_samples: int
    clipped_samples: int
    overloaded_samples: int
    peak: float
    """The largest value in the last capture."""

    def tune(self, tuning: Tuning) -> None:
        """Set the radio up from any state. A value beyond its range is an `InputError`."""

    def sending(self, samples: Samples) -> AbstractContextManager[None]:
        """Repeat `samples`, on up to `channels` outputs, for as long as the block lasts."""

    def capture(self, count: int, channels: int = 1) -> Samples:
        """Fresh samples, free of DC, with no gap that the device knows of."""

    def silence(self) -> None:
        """Turn the transmitter off, over a new connection if this one is lost."""

    def close(self) -> None:
        """Let go of the device."""

    def port(self, channel: int, side: Literal["TX", "RX"] = "TX") -> str:
        """A channel's connector, as the board's documentation names it."""

    def record(self) -> dict[str, JsonValue]:
        """What a run keeps about this radio."""
