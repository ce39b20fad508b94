"""A calibration: each element's gain, phase and delay, and the settings that they hold for."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import fft

from dmrelay._bench.interface import Setup
from dmrelay._errors import InputError
from dmrelay._files import limits
from dmrelay._files.atomic import write_atomically
from dmrelay._files.resume import differences
from dmrelay._files.schema import Table, validate
from dmrelay._files.text import read_json
from dmrelay._phy.pulse import ROLLOFF, phasors
from dmrelay._units import ComplexArray, Samples, from_db


class Conditions(Table):
    """A change to any of these moves the phases between channels."""

    setup: Setup
    device: str
    serial: str | None
    elements: int
    frequency_hz: float
    lo_hz: float
    sample_rate_hz: float
    tx_gain_db: float
    rx_gain_db: float | None
    """Only on cables do the relay's inputs lie in the calibrated path."""


class Calibration(Table):
    """What each element adds to its signal, relative to element 0. The bench undoes it.

    Attributes:
        format_version: The version of the file's format.
        measured: When it was measured, in UTC.
        angle_deg: Where the probe stood.
        holds_for: The radio and the settings. A change to any of them voids the calibration.
        gains_db: Each element's gain.
        phases_deg: Each element's phase at the centre of the band.
        delays_samples: Each element's delay.
        tilts_samples: How each element's level rises across the band, as echoes make it do. At a
            frequency f from the centre, the level changes by exp(2 pi tilt f / rate).

    >>> with dmrelay.emulate(dmrelay.load_scenario("bench-2"), "bench.toml", setup="cabled"):
    ...     calibration = dmrelay.calibrate("bench.toml")
    >>> len(calibration.gains_db), calibration.gains_db[0]
    (6, 0.0)
    """

    format_version: Literal[1] = Field(1, description="A newer file needs a newer dmrelay.")
    measured: str
    angle_deg: float
    holds_for: Conditions
    gains_db: tuple[Annotated[float, Field(ge=-100, le=100)], ...]
    phases_deg: tuple[float, ...]
    delays_samples: tuple[Annotated[float, Field(ge=-64, le=64)], ...]
    tilts_samples: tuple[Annotated[float, Field(ge=-8, le=8)], ...] = ()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write this as JSON.

        Args:
            path: The file, which is replaced if it exists.
        """
        write_atomically(Path(path), self.model_dump_json(indent=1) + "\n")

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        for key in ("gains_db", "phases_deg", "delays_samples", "tilts_samples"):
            count = len(getattr(self, key))
            left_out = key == "tilts_samples" and count == 0
            if count != self.holds_for.elements and not left_out:
                raise ValueError(
                    f"{key}: {count} values for {self.holds_for.elements} elements. "
                    "Calibrate again."
                )
        return self


@dataclass(frozen=True, eq=False)
class Correction:
    """Undoes each element's gain and complex delay. It only turns down, to keep the back-off."""

    errors: ComplexArray
    slopes_samples: ComplexArray
    _responses: dict[int, Samples] = field(default_factory=dict)

    @classmethod
    def of(cls, calibration: Calibration) -> Self:
        amplitudes = from_db(np.array(calibration.gains_db) / 2)
        errors = amplitudes * np.exp(1j * np.radians(calibration.phases_deg))
        tilts = np.array(calibration.tilts_samples or 0.0)
        return cls(errors, np.array(calibration.delays_samples) + 1j * tilts)

    @property
    def gains(self) -> ComplexArray:
        """At the centre of the band."""
        return np.asarray(np.abs(self.errors).min() / self.errors)

    def __call__(self, waveform: Samples, samples_per_symbol: int) -> Samples:
        size = fft.next_fast_len(len(waveform))
        if size not in self._responses:
            delays = self.slopes_samples.real
            tilts = self.slopes_samples.imag
            frequencies = fft.fftfreq(size)
            edge = (1 + ROLLOFF) / 2 / samples_per_symbol
            levels = np.exp(-2 * np.pi * np.outer(tilts, frequencies.clip(-edge, edge)))
            advances = phasors(np.outer(delays - delays.mean(), frequencies))
            self._responses[size] = (advances * levels * self.gains[:, None]).astype(np.complex64)
        spectra = fft.fft(waveform.T, size) * self._responses[size]
        return np.asarray(fft.ifft(spectra, overwrite_x=True).T[: len(waveform)])


def load_calibration(path: str | os.PathLike[str]) -> Calibration:
    """Read a file that `dmrelay calibrate` or a sweep wrote.

    Args:
        path: The JSON file.

    Returns:
        The calibration that it holds.

    >>> with dmrelay.emulate(dmrelay.load_scenario("bench-2"), "bench.toml"):
    ...     dmrelay.calibrate("bench.toml").save("calibration.json")
    >>> dmrelay.load_calibration("calibration.json").angle_deg
    90.0
    """
    content = read_json(
        Path(path), limits.SETTINGS_BYTES, "Give a file that dmrelay calibrate wrote."
    )
    return validate(Calibration, content, str(path))


def require_conditions(calibration: Calibration, now: Conditions, origin: str) -> None:
    """Refuse a calibration that was made under other conditions."""
    changes = differences("holds_for", calibration.holds_for.model_dump(), now.model_dump())
    found = "; ".join(changes)
    if found:
        raise InputError(f"{origin}: {found}. Calibrate again, or restore those settings.")
