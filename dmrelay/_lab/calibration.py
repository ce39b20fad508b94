"""A calibration: each element's gain, phase and delay, and the settings that they hold for."""

import os
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from dmrelay._errors import InputError
from dmrelay._files.atomic import write_atomically
from dmrelay._files.resume import differences
from dmrelay._files.schema import Table, validate
from dmrelay._files.text import read_json
from dmrelay._lab.bench_file import Setup
from dmrelay._units import ComplexArray, from_db

_LIMIT_BYTES = 1 << 20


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
    """What each element adds to its signal, relative to element 0. The driver undoes it."""

    format_version: Literal[1] = Field(1, description="A newer file needs a newer dmrelay.")
    measured: str
    """When, in UTC."""
    angle_deg: float
    holds_for: Conditions
    gains_db: tuple[Annotated[float, Field(ge=-100, le=100)], ...]
    phases_deg: tuple[float, ...]
    delays_samples: tuple[Annotated[float, Field(ge=-64, le=64)], ...]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write this as JSON."""
        write_atomically(Path(path), self.model_dump_json(indent=1) + "\n")

    @property
    def _errors(self) -> ComplexArray:
        return np.asarray(
            from_db(np.array(self.gains_db) / 2) * np.exp(1j * np.radians(self.phases_deg))
        )

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        for key in ("gains_db", "phases_deg", "delays_samples"):
            if (count := len(getattr(self, key))) != self.holds_for.elements:
                raise ValueError(
                    f"{key}: {count} values for {self.holds_for.elements} elements. "
                    "Calibrate again."
                )
        return self


def load_calibration(path: str | os.PathLike[str]) -> Calibration:
    """Read a file that `dmrelay calibrate` or a sweep wrote."""
    content = read_json(Path(path), _LIMIT_BYTES, "Give a file that dmrelay calibrate wrote.")
    return validate(Calibration, content, str(path))


def require_conditions(calibration: Calibration, now: Conditions, origin: str) -> None:
    """Refuse a calibration that was made under other conditions."""
    changes = differences("holds_for", calibration.holds_for.model_dump(), now.model_dump())
    if found := "; ".join(changes):
        raise InputError(f"{origin}: {found}. Calibrate again, or restore those settings.")
