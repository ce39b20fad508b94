"""What a bench needs of a radio, and what all drivers share.

A new kind of radio is one subclass of `RadioReceiver` or `Transceiver`, listed in `drivers`. It
loads its own libraries and knows its own ranges. Samples are complex64 in units of the converters'
full scale, shape (count, channels), and centred on `Tuning.frequency_hz`. Whatever goes wrong with
a device is a `DeviceError` that names the radio, the cause and the remedy.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import JsonValue

from dmrelay._errors import DeviceError, InputError
from dmrelay._phy.pulse import ROLLOFF, phasors
from dmrelay._units import Samples

CLIPPING_LIMIT = 1e-4
"""The share of clipped samples from which the distortion could fill a null."""
EMULATOR_MODEL = "dmrelay emulator"
"""What the model of a radio says that is not a physical one."""
# The LO lies 13/16 of the symbol rate below the signal. The pulse reaches 10.8/16, and every
# frame holds a multiple of 16 symbols.
_IF_CYCLES = 13
_IF_SYMBOLS = 16

Side = Literal["TX", "RX"]
Finding = tuple[str, Literal["ok", "warning", "fault"], str]
"""A library's name, its state, and its version or what to install."""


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
    def symbol_rate_hz(self) -> float:
        return self.sample_rate_hz / self.samples_per_symbol

    @property
    def lo_offset_hz(self) -> float:
        """How far the LO lies below the signal, so that its leakage and the IQ image miss it."""
        return self.symbol_rate_hz * _IF_CYCLES / _IF_SYMBOLS

    @property
    def lo_hz(self) -> int:
        return round(self.frequency_hz - self.lo_offset_hz)

    def intermediate(self, count: int) -> Samples:
        """The tone that moves samples up from the LO to `frequency_hz`."""
        period = _IF_SYMBOLS * self.samples_per_symbol
        return np.resize(phasors(_IF_CYCLES * np.arange(period) / period), count)


class Device(ABC):
    """Made from a role and a URI, which changes nothing on the device. `str` gives both."""

    model: str
    channels: int
    buffer_samples: int
    """The most that one send or capture holds, of all channels together."""
    serial: str | None = None
    _tuning: Tuning

    def __init__(self, role: str, uri: str) -> None:
        self.role = role
        """Its table in the bench file: "relay", "source", "probe", or "probe.2" among several."""
        self.uri = uri
        self.gains_db: dict[str, float] = {}
        """The gains that it took, under their names in `Tuning`."""

    @abstractmethod
    def tune(self, tuning: Tuning) -> None:
        """Set the radio up from any state, connecting again if it was closed.

        A value beyond the radio's range is an `InputError` that names the key.
        """

    @abstractmethod
    def close(self) -> None:
        """Let go of the device. This never raises."""

    @property
    def emulated(self) -> bool:
        return EMULATOR_MODEL in self.model

    def record(self) -> dict[str, JsonValue]:
        """What a run keeps about this radio."""
        return {
            "uri": self.uri,
            "model": self.model,
            "serial": self.serial,
            "channels": self.channels,
            **self.gains_db,
        }

    def __str__(self) -> str:
        return f"the {self.role} at {self.uri}"

    def _require_passband(self, bandwidth_hz: float, filters: str) -> None:
        """Refuse a signal that reaches further from the LO than the radio's filters do."""
        tuning = self._tuning
        needed_hz = 2 * tuning.lo_offset_hz + (1 + ROLLOFF) * tuning.symbol_rate_hz
        if bandwidth_hz < needed_hz:
            raise InputError(
                f"sample_rate_hz = {tuning.sample_rate_hz / 1e6:g}e6 needs a bandwidth of "
                f"{needed_hz / 1e6:.1f} MHz, and {filters} passes {bandwidth_hz / 1e6:g} MHz. "
                "Lower sample_rate_hz, or raise samples_per_symbol."
            )


class RadioReceiver(Device):
    """Every driver receives, so what is known of a radio before it is reached stands here."""

    overloaded_samples = 0
    peak = 0.0
    """The largest I or Q in the last capture."""

    @staticmethod
    @abstractmethod
    def spelling(text: str) -> str | None:
        """The URI in this driver's own spelling, or None if it is not one of its own."""

    @staticmethod
    def check(tuning: Tuning) -> None:
        """Refuse with an `InputError` what no radio of this kind can do. None is contacted."""
        return

    @staticmethod
    def libraries() -> Iterable[Finding]:
        """The state of each library that this driver loads."""
        return ()

    @abstractmethod
    def capture(self, count: int, channels: int = 1) -> Samples:
        """Samples taken after this call began, free of DC, with no gap that the device knows of."""

    def _from_adc(self, samples: Samples, limit: float) -> Samples:
        """A capture from samples of shape (channels, count), in which a rail clips at `limit`."""
        magnitudes = np.abs(samples.view(np.float32))
        self.peak = float(magnitudes.max())
        overloaded = _count_samples(magnitudes >= limit)
        self.overloaded_samples += overloaded
        share = overloaded / samples.size
        if share > CLIPPING_LIMIT:
            raise TransientRadioError(
                f"{self}: the receiver is overloaded: {share:.2%} of its samples are at full "
                f"scale. Lower {self.role}.rx_gain_db by 10 dB, or add attenuation.",
                "overload",
            )
        samples -= samples.mean(axis=1, keepdims=True)
        samples *= self._tuning.intermediate(samples.shape[1]).conj()
        return samples.T

    def _overflow(self) -> TransientRadioError:
        return TransientRadioError(
            f"{self}: the receiver lost samples to an overflow. Lower sample_rate_hz, and close "
            "other programs that use this radio.",
            "overflow",
        )


class Transmitter(Device):
    more_channels = "Use a radio with more channels."
    """What to tell a user whose radio has one channel."""
    one_clock_remedy = "Give all of its channels one clock."
    """What to tell a user whose channels turn out to drift apart."""
    keeps_phase = False
    """Whether the phases between its outputs outlast switching the transmitter off."""
    retunes = 0
    """How often `tune` had to move a clock, which gives even such a radio new phases."""
    sent_samples = 0
    clipped_samples = 0

    @abstractmethod
    def sending(self, samples: Samples) -> AbstractContextManager[int]:
        """Repeat `samples` for as long as the block lasts. Yields how many of them clip."""

    @abstractmethod
    def silence(self) -> None:
        """Turn the transmitter off, over a new connection if this one is lost."""

    @abstractmethod
    def port(self, channel: int, side: Side = "TX") -> str:
        """A channel's connector, as the board's documentation names it."""

    def _to_dac(self, samples: Samples, limit: float) -> tuple[Samples, int]:
        """Every channel's samples, shape (channels, count), and how many were cut to `limit`."""
        shifted = np.zeros((self.channels, len(samples)), np.complex64)
        shifted[: samples.shape[1]] = samples.T * self._tuning.intermediate(len(samples))
        rails = shifted.view(np.float32)
        clipped = _count_samples(np.abs(rails) > limit)
        rails.clip(-limit, limit, out=rails)
        self.clipped_samples += clipped
        self.sent_samples += samples.size
        return shifted, clipped

    def _underflow(self) -> TransientRadioError:
        return TransientRadioError(
            f"{self}: the transmitter ran out of samples (an underflow). Lower sample_rate_hz, "
            "and close other programs that use this radio.",
            "underflow",
        )


class Transceiver(Transmitter, RadioReceiver):
    """A relay that also listens: on cables, or to a source."""


def require_range(
    key: str, value: float | None, low: float, high: float, radio: str, example: str = ""
) -> None:
    """Refuse a setting that `radio` cannot take. A value of None is not used, and passes."""
    if value is None or low <= value <= high:
        return
    remedy = "Choose a value in that range"
    if example:
        remedy += f", such as {example}"
    raise InputError(
        f"{key} is {value:.10g}, and {radio} takes {low:.10g} to {high:.10g}. {remedy}."
    )


def _count_samples(flags: NDArray[np.bool_]) -> int:
    """How many samples have their I or their Q flagged."""
    return int(np.count_nonzero(flags.view(np.uint16)))
