"""A bench's radios, connected, by their roles in the bench file."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from dmrelay._bench.drivers.interface import Device, Receiver, Transmitter
from dmrelay._bench.hardware.bench_file import BenchFile
from dmrelay._errors import DeviceError, InputError

_log = logging.getLogger(__name__)


class Radios:
    """A radio that both sends and listens is among the transmitters and among the receivers."""

    def __init__(self, bench: BenchFile) -> None:
        self.bench = bench
        self.transmitters: dict[str, Transmitter] = {}
        self.receivers: dict[str, Receiver] = {}
        self.lost: dict[str, str] = {}
        """The fixed probes that the bench goes on without, each with the reason."""
        self.needed: str | None = None
        """The probe that calibrates, which the bench cannot do without."""

    @property
    def relay(self) -> Transmitter:
        return self.transmitters["relay"]

    @property
    def all(self) -> Mapping[str, Device]:
        return {**self.transmitters, **self.receivers}

    def tune(self) -> None:
        """The probes come first, so that a setting beyond one's range is refused before anything
        transmits."""
        for role in sorted(self.all, key=lambda role: role in self.transmitters):
            try:
                if role not in self.lost:
                    self._tune(role)
            except DeviceError as error:
                self.lose(role, error)

    def reconnect(self) -> None:
        """Connect to all radios again, and tune them."""
        for radio in self.all.values():
            radio.close()
        self.tune()

    def reconnect_probe(self, role: str) -> None:
        self.receivers[role].close()
        self._tune(role)

    def lose(self, role: str, error: DeviceError) -> None:
        """Go on without a fixed probe. For any other radio, and the needed probe, raise `error`."""
        if role == self.needed or role not in self.bench.fixed_probes:
            raise error
        _log.warning("%s Going on without this probe.", error)
        self.lost[role] = str(error)

    def _tune(self, role: str) -> None:
        with blaming(f"{self.bench.origin}: {role}"):
            self.all[role].tune(self.bench.tuning(role))


@contextmanager
def blaming(origin: str) -> Iterator[None]:
    """Put `origin` before the message of an `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
