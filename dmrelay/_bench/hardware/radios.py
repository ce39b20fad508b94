"""A bench's radios, connected, by their roles in the bench file."""

import logging
from collections.abc import Mapping

from dmrelay._bench.drivers.interface import Device, RadioReceiver, Transmitter
from dmrelay._bench.hardware.bench_file import BenchFile, blaming
from dmrelay._bench.hardware.recovery import Recovery, Retries
from dmrelay._errors import DeviceError

_log = logging.getLogger(__name__)


class Radios:
    """A radio that both sends and listens is among the transmitters and among the receivers."""

    def __init__(self, bench: BenchFile) -> None:
        self.bench = bench
        self.transmitters: dict[str, Transmitter] = {}
        self.receivers: dict[str, RadioReceiver] = {}
        self.lost: dict[str, str] = {}
        """The fixed probes that the bench goes on without, each with the reason."""
        self.needed: str | None = None
        """The probe that calibrates, which the bench cannot do without."""
        self.retries = Retries()
        self.recovery = Recovery(self.reconnect, [])

    @property
    def relay(self) -> Transmitter:
        return self.transmitters["relay"]

    @property
    def board_channels(self) -> int:
        """How many of the relay's channels lie on each of its boards."""
        return self.relay.channels // len(self.bench.relays)

    @property
    def all(self) -> Mapping[str, Device]:
        return {**self.transmitters, **self.receivers}

    def require(self, role: str) -> None:
        """Name the needed probe, which may be among those that could not be reached."""
        self.needed = role
        for lost_role in list(self.lost):
            self.lose(lost_role, DeviceError(self.lost.pop(lost_role)))

    def tune(self) -> None:
        """The probes come first, so that a setting beyond their range stops all transmission."""
        for role in sorted(self.all, key=lambda role: role in self.transmitters):
            try:
                if role not in self.lost:
                    self._tune(role)
            except DeviceError as error:
                self.lose(role, error)

    def reconnect(self) -> None:
        """Connect to all radios again, and tune them."""
        for role in self.all:
            self._hang_up(role)
        self.tune()

    def reconnect_probe(self, role: str) -> None:
        self._hang_up(role)
        self._tune(role)

    def lose(self, role: str, error: DeviceError) -> None:
        """Go on without a fixed probe. For any other radio, and the needed probe, raise `error`."""
        if role == self.needed or role not in self.bench.fixed_probes:
            raise error
        _log.warning("%s Going on without this probe.", error)
        self.lost[role] = str(error)

    def lose_deaf(self, role: str) -> None:
        """`lose` a probe that gave no sounding, unless it is lost already."""
        if role not in self.lost:
            remedy = f"Check its antenna, and raise {role}.rx_gain_db."
            self.lose(role, DeviceError(f"{self.all[role]} hears no frame. {remedy}"))

    def _hang_up(self, role: str) -> None:
        """A dongle's server may take one client in its life, and its driver mends its own link."""
        if isinstance(self.all[role], Transmitter):
            self.all[role].close()

    def _tune(self, role: str) -> None:
        with blaming(f"{self.bench.origin}: {role}"):
            self.all[role].tune(self.bench.tuning(role))
