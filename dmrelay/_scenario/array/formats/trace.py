"""What every reader of array files returns, and what a user may say about the files."""

import re
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from dmrelay._errors import InputError
from dmrelay._files.faults import ContentError
from dmrelay._units import LIGHT_M_PER_S, ComplexArray, FloatArray

Plane = Literal["xy", "xz", "yz"]

_COLUMNS = re.compile(r"real-(then-)?imaginary|(db|magnitude|power)-(then-)?(degrees|radians)")
SAY_COLUMNS = "Say so under [array], as response_columns"
ORIGIN_M = np.zeros(3)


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

    def gains(self, first: FloatArray, second: FloatArray) -> tuple[str, ComplexArray]:
        """What the two kinds of columns hold, in words, and the gains that they make."""
        if self.first == "real":
            return "real and imaginary parts", first + 1j * second
        if self.second == "degrees":
            second = np.radians(second)
        level = self.first
        if level == "db":
            level = "level in dB"
            first = 10 ** (first / 20)
        elif first.min() < 0:
            raise ContentError(
                f'a {level} is negative. If it is in dB: {SAY_COLUMNS} = "db-degrees".'
            )
        elif level == "power":
            first = np.sqrt(first)
        return f"{level} and phase in {self.second}", first * np.exp(1j * second)


@dataclass(frozen=True, eq=False)
class Trace:
    """One polarisation of one element's field at one frequency, over some directions.

    `angles_deg` is phi where there is a theta. `element` sorts a file's elements. The frequency
    is 0 if the file does not give it.
    """

    angles_deg: FloatArray
    field: ComplexArray
    theta_deg: FloatArray | None
    element: tuple[float, ...]
    polarisation: str
    frequency_hz: float


@dataclass
class ParsedPattern:
    """One file's traces. `kind` and `cut` tell the user how it was read, and `doubts` warn them."""

    kind: str
    traces: list[Trace]
    doubts: list[str] = field(default_factory=list)
    cut: str = ""


def far_field(
    theta_deg: FloatArray,
    phi_deg: FloatArray,
    parts: FloatArray,
    frequency_hz: float,
    element: int = 0,
    place_m: FloatArray = ORIGIN_M,
) -> list[Trace]:
    """The two traces in the columns Re(E_theta), Im(E_theta), Re(E_phi) and Im(E_phi).

    The columns give the phase about `place_m`, and the traces give it about the origin.
    """
    if place_m.any() and not frequency_hz:
        raise ContentError(
            "names no frequency, which its place needs. Export it with one, or for an .ffd file "
            "add frequency_hz under [array]."
        )
    theta, phi = np.radians([theta_deg, phi_deg])
    towards = [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
    wavelengths = place_m @ towards * frequency_hz / LIGHT_M_PER_S
    fields = np.ascontiguousarray(parts).view(complex).T * np.exp(2j * np.pi * wavelengths)
    return [
        Trace(phi_deg, values, theta_deg, (element,), polarisation, frequency_hz)
        for polarisation, values in zip(("theta", "phi"), fields, strict=True)
    ]
