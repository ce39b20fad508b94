"""What every reader of array files returns, and what a user may say about the files."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np

from dmrelay._errors import InputError
from dmrelay._units import LIGHT_M_PER_S, ComplexArray, FloatArray

Plane = Literal["xy", "xz", "yz"]

_COLUMNS = re.compile(r"real-(then-)?imaginary|(db|magnitude|power)-(then-)?(degrees|radians)")
SAY_COLUMNS = "Say so under [array], as response_columns"


@dataclass(frozen=True)
class Columns:
    """The two numbers that make a gain, and whether all firsts come before all seconds."""

    first: str
    second: str
    grouped: bool = False

    @classmethod
    def named(cls, name: str) -> "Columns":
        """From a name such as "db-degrees" or "real-then-imaginary"."""
        words = re.split(r"[\s_,-]+", name.strip().lower())
        if not _COLUMNS.fullmatch("-".join(words)):
            raise InputError(
                f'{name[:40]!r} is no layout of columns. Give "real-imaginary", or db, magnitude '
                'or power with degrees or radians, as "db-degrees". Where all of the first kind '
                'come first, write "real-then-imaginary".'
            )
        return cls(words[0], words[-1], "then" in words)

    def gains(self, first: FloatArray, second: FloatArray, path: Path) -> tuple[str, ComplexArray]:
        """What the two kinds of columns hold, in words, and the gains that they make."""
        if self.first == "real":
            return "real and imaginary parts", np.asarray(first + 1j * second, complex)
        phasors = np.exp(1j * (second if self.second == "radians" else np.radians(second)))
        if self.first == "db":
            return f"level in dB and phase in {self.second}", np.asarray(
                10 ** (first / 20) * phasors, complex
            )
        if first.min() < 0:
            raise InputError(
                f'{path}: a {self.first} is negative. If it is in dB: {SAY_COLUMNS} = "db-degrees".'
            )
        amplitudes = np.sqrt(first) if self.first == "power" else first
        return f"{self.first} and phase in {self.second}", np.asarray(amplitudes * phasors, complex)


@dataclass(frozen=True)
class Choices:
    """What to take from files that hold more than one response, or do not say what they hold."""

    frequency_hz: float | None = None
    columns: str | None = None
    plane: Plane | None = None
    polarisation: str | None = None

    @property
    def layout(self) -> Columns | None:
        return Columns.named(self.columns) if self.columns else None


@dataclass(frozen=True, eq=False)
class Trace:
    """One polarisation of one element's field at one frequency, over some directions.

    `angles_deg` is phi where there is a theta. `element` sorts a file's elements.
    """

    angles_deg: FloatArray
    field: ComplexArray
    theta_deg: FloatArray | None = None
    element: tuple[float, ...] = ()
    polarisation: str = ""
    frequency_hz: float | None = None


@dataclass(frozen=True)
class ParsedPattern:
    """One file's traces. `kind` tells the user how it was understood, and `doubts` warns them."""

    kind: str
    traces: list[Trace]
    doubts: list[str] = field(default_factory=list)


def far_field(
    theta_deg: FloatArray,
    phi_deg: FloatArray,
    parts: FloatArray,
    frequency_hz: float | None,
    element: int = 0,
) -> list[Trace]:
    """The two traces in the columns Re(E_theta), Im(E_theta), Re(E_phi) and Im(E_phi)."""
    fields = (parts[:, 0::2] + 1j * parts[:, 1::2]).T
    return [
        Trace(phi_deg, values, theta_deg, (element,), polarisation, frequency_hz)
        for polarisation, values in zip(("theta", "phi"), fields, strict=True)
    ]


def about_the_origin(trace: Trace, place_m: FloatArray) -> Trace:
    """A far field whose phase is given about `place_m`, with its phase about the origin."""
    assert trace.theta_deg is not None
    theta, phi = np.radians([trace.theta_deg, trace.angles_deg])
    towards = [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
    wavelengths = place_m @ towards * (trace.frequency_hz or 0) / LIGHT_M_PER_S
    return replace(trace, field=trace.field * np.exp(2j * np.pi * wavelengths))
