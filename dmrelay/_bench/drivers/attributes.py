"""The attributes of libiio's devices and channels. Each setting is read back.

A setting that already holds is not written, as a retune voids a calibration.
"""

from functools import cached_property
from typing import Any

from dmrelay._bench.drivers.interface import require_range


class BoardError(Exception):
    """The cause and the remedy, to follow the radio's name."""


def lacks(what: str) -> BoardError:
    return BoardError(
        f"it has no {what}. Restart it, and install Analog Devices' own firmware or FPGA image; "
        "iio_info -u lists what it has."
    )


class Part:
    """A device or a channel. One that the board lacks says so when it is first used."""

    def __init__(self, found: Any, name: str) -> None:
        self._found = found
        self._name = name

    def __bool__(self) -> bool:
        return self._found is not None

    @property
    def iio(self) -> Any:
        if self._found is None:
            raise lacks(self._name)
        return self._found

    def channel(self, name: str, *, output: bool) -> "Part":
        if (name, output) not in self.channels:
            raise lacks(f"{'output' if output else 'input'} channel {name} in {self._name}")
        return self.channels[name, output]

    @cached_property
    def channels(self) -> dict[tuple[str, bool], "Part"]:
        return {
            (found.id, found.output): Part(found, f"channel {found.id} of {self._name}")
            for found in self.iio.channels
        }

    def offers(self, name: str) -> bool:
        return name in self.iio.attrs or name in getattr(self.iio, "debug_attrs", ())

    def require(self, name: str) -> None:
        if not self.offers(name):
            raise lacks(f"attribute {name} in {self._name}")

    def read(self, name: str) -> str:
        return str(self._attribute(name).value)

    def write(self, name: str, value: object) -> None:
        self._attribute(name).value = str(value)

    def number(self, name: str) -> float:
        return float(self._first_word(name))

    def limits(self, name: str) -> list[float]:
        """The lowest value, the step and the highest."""
        return [float(word) for word in self.read(f"{name}_available").strip("[] ").split()]

    def require_range(self, name: str, value: float, key: str) -> None:
        low, _, high = self.limits(name)
        require_range(key, value, low, high, "this radio")

    def set(self, name: str, value: float | str, tolerance: float = 1e-3) -> bool:
        """Whether it had to change. Of a text, only the first word reads back."""
        if self._holds(name, value, tolerance):
            return False
        self.write(name, value)
        self.check(name, value, tolerance)
        return True

    def restore(self, name: str, value: float | str) -> bool:
        """As `set`, but what a board does not offer, no other program can have changed."""
        return self.offers(name) and self.set(name, value)

    def check(self, name: str, value: float | str, tolerance: float = 1e-3) -> None:
        if not self._holds(name, value, tolerance):
            raise BoardError(
                f"{self._attribute(name).filename} was set to {value} and reads back as "
                f"{self.read(name)}. Close other programs that use this radio, or restart it."
            )

    def _holds(self, name: str, value: float | str, tolerance: float) -> bool:
        if isinstance(value, str):
            return self._first_word(name) == value.split()[0]
        return abs(self.number(name) - value) <= tolerance

    def _first_word(self, name: str) -> str:
        return self.read(name).strip().partition(" ")[0]

    def _attribute(self, name: str) -> Any:
        self.require(name)
        return self.iio.attrs[name] if name in self.iio.attrs else self.iio.debug_attrs[name]
