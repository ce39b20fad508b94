"""An emulated bench: the radios, the turntable, the paths between them, and the faults."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import get_args

import numpy as np

from dmrelay._bench.simulated import SimulatedArray
from dmrelay._emulator.description import BOARDS, STOCK_PLUTO
from dmrelay._emulator.iiod import IiodServer
from dmrelay._emulator.options import DeviceName, Fault
from dmrelay._emulator.rf import Arrival
from dmrelay._emulator.transceiver import Transceiver
from dmrelay._emulator.turntable import Turntable
from dmrelay._errors import InputError
from dmrelay._files.explain import suggest
from dmrelay._lab.bench_file import Setup
from dmrelay._scenario import Scenario
from dmrelay._units import ComplexArray, from_db

BENCH_FILE_MARK = "# Written by dmrelay emulate"

# Amplitudes. The air is 2 m at 2.4 GHz between antennas of 3 dBi, whatever the scenario says.
_AIR, _CABLE, _OWN_TRANSMITTER, _DEAD = (from_db(-loss_db / 2) for loss_db in (40, 30, 45, 60))
_PROBE_AT_AZIMUTH_ZERO_DEG = 90.0

# A calibration takes five captures, or four captures on cables. Late faults spare one more.
_SPARED_CAPTURES = 5
_DRIFT_START_DEG, _DRIFT_DEG_PER_CAPTURE = 8.0, 1.3


class Room:
    """`radios` and `servers` are keyed by role: "relay", "probe" and "source"."""

    def __init__(
        self, scenario: Scenario, device: DeviceName, setup: Setup, seed: int, fault: Fault | None
    ) -> None:
        _check(scenario, device, setup, seed, fault)
        self._scenario, self._setup, self._fault = scenario, setup, fault
        self._antennas = SimulatedArray(scenario, samples_per_symbol=1, seed=seed)
        self._struck_at: int | None = None

        boards = {"relay": STOCK_PLUTO if fault == "one-channel" else BOARDS[device]}
        boards |= {} if setup == "cabled" else {"probe": STOCK_PLUTO}
        boards |= {"source": STOCK_PLUTO} if setup == "two-hops" else {}
        lock = threading.RLock()
        self.radios = {
            role: Transceiver(board, (seed, number), lock)
            for number, (role, board) in enumerate(boards.items())
        }
        self.servers = {role: IiodServer(radio) for role, radio in self.radios.items()}
        self.turntable = None if setup == "cabled" else Turntable()

        self._relay = self.radios["relay"]
        self._listener = self.radios.get("probe", self._relay)
        self._listener.overflows = fault == "overflow"
        self._relay.surroundings = self._at_relay
        if self.turntable:
            self._listener.surroundings = self._at_probe
            self.turntable.before_move = self._before_move

    def bench_file(self) -> str:
        """The text of a bench file for this room."""
        gains = {
            "relay": f"tx_gain_db = {-10 if self.turntable else -15}\nrx_gain_db = 30",
            "probe": "rx_gain_db = 30",
            "source": "tx_gain_db = -10",
        }
        tables = [
            f"{BENCH_FILE_MARK}. These addresses hold for as long as it runs.\n"
            f'format_version = 1\nsetup = "{self._setup}"\n'
            "frequency_hz = 2450e6\nsample_rate_hz = 8e6",
            *(f'[{role}]\nuri = "{s.uri}"\n{gains[role]}' for role, s in self.servers.items()),
        ]
        if self.turntable:
            tables.append(
                f'[positioner]\nrotctld = "{self.turntable.address}"\n'
                f"offset_deg = {_PROBE_AT_AZIMUTH_ZERO_DEG:g}\ndirection = -1\n"
                "settle_s = 0\nstall_s = 2"
            )
        return "\n\n".join(tables) + "\n"

    def _at_probe(self) -> list[Arrival]:
        paths = _AIR * self._steering(self._probe_angle_deg()) @ self._cables()
        arrivals = [(self._relay.emission(), paths)]
        if source := self.radios.get("source"):
            arrivals.append((source.emission(), np.full((1, 1), _AIR, complex)))
        return arrivals

    def _at_relay(self) -> list[Arrival]:
        if self._setup == "cabled" and self._relay.captures >= _SPARED_CAPTURES:
            self._strike()
        leak = _OWN_TRANSMITTER * np.eye(self._relay.board.channels)
        own = _CABLE * self._cables() if self._setup == "cabled" else leak
        arrivals: list[Arrival] = [(self._relay.emission(), own.astype(complex))]
        if source := self.radios.get("source"):
            # The source stands in the room, so it moves round the array as the probe does.
            apart_deg = self._scenario.source.angle_deg - self._scenario.receiver.angle_deg
            paths = _AIR * self._steering(self._probe_angle_deg() + apart_deg).conj().T
            arrivals.append((source.emission(), paths))
        return arrivals

    def _probe_angle_deg(self) -> float:
        return _PROBE_AT_AZIMUTH_ZERO_DEG - (self.turntable.azimuth_deg if self.turntable else 0.0)

    def _steering(self, angle_deg: float) -> ComplexArray:
        """From each port's antenna to that angle, about 1 in magnitude: shape (1, ports)."""
        scenario, ports = self._scenario, self._relay.board.channels
        if table := scenario.array.response:
            low_deg, high_deg = table.angles_deg[[0, -1]]
            middle_deg = (low_deg + high_deg) / 2
            nearest_deg = middle_deg + (angle_deg - middle_deg + 180) % 360 - 180
            angle_deg = float(np.clip(nearest_deg, low_deg, high_deg))
        path_gain = scenario.path_loss.gain(scenario.receiver.distance_m)
        gains = self._antennas.gains(angle_deg) * np.sqrt(scenario.array.elements / path_gain)
        return np.pad(gains, ((0, 0), (0, ports)))[:, :ports]

    def _cables(self) -> ComplexArray:
        """From the relay's outputs to the far ends of their cables."""
        cables = np.eye(self._relay.board.channels, dtype=complex)
        if self._fault == "swapped-cables":
            cables[[0, 1]] = cables[[1, 0]]
        elif self._fault == "dead-element":
            cables[1] *= _DEAD
        elif self._fault == "phase-drift" and self._struck_at is not None:
            since = self._listener.captures - self._struck_at
            cables[1] *= np.exp(1j * np.radians(_DRIFT_START_DEG + _DRIFT_DEG_PER_CAPTURE * since))
        return cables

    def _before_move(self, moves: int) -> None:
        if self._listener.captures > _SPARED_CAPTURES:
            self._strike()

    def _strike(self) -> None:
        """Start a late fault, once."""
        if self._struck_at is None:
            self._struck_at = self._listener.captures
            if self._fault == "disconnect":
                self.servers["relay"].drop_connections()
            elif self._fault == "stalled-rotator" and self.turntable:
                self.turntable.stalled = True


def _check(scenario: Scenario, device: str, setup: str, seed: int, fault: str | None) -> None:
    choices = {"device": (device, DeviceName), "setup": (setup, Setup), "fault": (fault, Fault)}
    for key, (name, known) in choices.items():
        if name is not None and name not in get_args(known):
            raise InputError(f"{key} = {name!r}: unknown. {suggest(name, get_args(known))}")
    if seed < 0:
        raise InputError(f"seed = {seed}: negative. Give 0 or more.")
    elements, channels = scenario.array.elements, BOARDS[device].channels
    if elements > channels and setup != "cabled":
        raise InputError(
            f"{scenario.origin}: array.elements = {elements}: the device {device} has {channels} "
            "channels. Use fewer elements, or the set-up cabled, which carries them in turns."
        )
    if fault == "stalled-rotator" and setup == "cabled":
        raise InputError("stalled-rotator: a cabled bench has no rotator. Choose another set-up.")
    if elements == 1 and fault in ("swapped-cables", "dead-element", "one-channel", "phase-drift"):
        raise InputError(f"{scenario.origin}: array.elements = 1: {fault} needs 2 or more.")


@contextmanager
def open_room(
    scenario: Scenario,
    device: DeviceName = "pluto",
    setup: Setup = "over-the-air",
    seed: int = 0,
    fault: Fault | None = None,
) -> Iterator[Room]:
    """A room whose servers run, in threads, until the block ends."""
    room = Room(scenario, device, setup, seed, fault)
    with ExitStack() as running:
        for server in filter(None, [*room.servers.values(), room.turntable]):
            running.enter_context(server)
        yield room
