"""An emulated bench: the radios, the turntable, the paths between them, and the faults."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from dmrelay._bench.hardware.bench_file import Setup
from dmrelay._emulator.analogue import Analogue
from dmrelay._emulator.description import BOARDS, STOCK_PLUTO
from dmrelay._emulator.effects import USUAL, EffectSizes, choose_effects
from dmrelay._emulator.iiod import IiodServer
from dmrelay._emulator.options import DeviceName, Fault
from dmrelay._emulator.rf import Arrival, Paths
from dmrelay._emulator.transceiver import Transceiver
from dmrelay._emulator.turntable import Turntable
from dmrelay._errors import InputError
from dmrelay._files.explain import suggest
from dmrelay._model.impairments import element_matrix
from dmrelay._model.multipath import Rays, frequency_hz
from dmrelay._phy.randomness import Keystream
from dmrelay._scenario.room import Preset
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray, from_db

BENCH_FILE_MARK = "# Written by dmrelay emulate"

# Amplitudes. The air is 2 m at 2.4 GHz between antennas of 3 dBi, whatever the scenario says.
_AIR, _CABLE, _OWN_TRANSMITTER, _DEAD = (from_db(-loss_db / 2) for loss_db in (40, 30, 45, 60))
_PROBE_AT_AZIMUTH_ZERO_DEG = 90.0

_WARM_UP_CAPTURES = 30
_DRIFT_START_DEG, _DRIFT_DEG_PER_CAPTURE, _DRIFT_END_DEG = 8.0, 1.3, 90.0


class EmulatedBench:
    """`radios` and `servers` are keyed by role: "relay", "probe" and "source"."""

    def __init__(
        self,
        scenario: Scenario,
        device: DeviceName,
        setup: Setup,
        seed: int,
        fault: Fault | None,
        sizes: Mapping[str, float],
    ) -> None:
        _check(scenario, device, setup, seed, fault)
        self._scenario, self._setup, self._fault = scenario, setup, fault
        self._sizes, self._centre_hz = sizes, frequency_hz(scenario)
        self._places = {place: Rays(scenario, sizes, seed, place) for place in ("probe", "source")}
        draws = Keystream.seeded(seed, "elements")
        self._feeds = element_matrix(scenario.impairments, scenario.array.elements, draws)
        self._rays_at = lru_cache(2)(self._rays)
        self.analogue = Analogue(sizes, seed)
        self._first_payload_at: int | None = None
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
        self.turntable = None if setup == "cabled" else Turntable(sizes.get("play_deg", 0.0))

        self._relay = self.radios["relay"]
        self._listener = self.radios.get("probe", self._relay)
        self._crosstalk, self._leakage = _board_leaks(self._relay.board.channels, sizes, seed)
        self._listener.overflows = fault == "overflow"
        self._relay.swap_share = self._share("swap_share", "swapped-ports")
        self._relay.underflow_share = self._share("underflow_share", "underflow")
        self._listener.unflagged_loss_share = self._share("loss_share", "lost-samples")
        self._relay.surroundings = self._at_relay
        if self.turntable:
            self._listener.surroundings = self._at_probe
            self.turntable.before_move = lambda moves: self._strike_when_due()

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
            f"frequency_hz = {self._centre_hz / 1e6:.10g}e6\nsample_rate_hz = 8e6",
            *(f'[{role}]\nuri = "{s.uri}"\n{gains[role]}' for role, s in self.servers.items()),
        ]
        if self.turntable:
            tables.append(
                f'[positioner]\nrotctld = "{self.turntable.address}"\n'
                f"offset_deg = {_PROBE_AT_AZIMUTH_ZERO_DEG:g}\ndirection = -1\n"
                "settle_s = 0\nstall_s = 2"
            )
        return "\n\n".join(tables) + "\n"

    def true_gains(self, angles_deg: ArrayLike) -> ComplexArray:
        """From each DAC to the probe's antenna when it last listened, shape (angles, elements).

        The angles are those that the turntable would report. This is for tests: it holds the
        errors that a calibration has to find, and an arbitrary common scale.
        """
        chain, scenario = self._last_heard, self._scenario
        cycles = chain.delays_samples * (self._centre_hz - chain.lo_hz) / chain.rate_hz
        outputs = self._outputs() * chain.gains * np.exp(-2j * np.pi * cycles)
        play_deg = (
            self.turntable.azimuth_deg - self.turntable.true_azimuth_deg if self.turntable else 0
        )
        rays = self._rays("probe", np.asarray(angles_deg) + play_deg)
        return np.asarray(rays.sum(axis=1) @ outputs)[:, : scenario.array.elements]

    def _share(self, key: str, fault: Fault) -> float:
        return self._sizes.get(key, USUAL[key] if self._fault == fault else 0.0)

    def _at_probe(self) -> list[Arrival]:
        self._watch()
        self._last_heard = self._relay.chain(transmit=True)
        rays = self._rays_at("probe", self._probe_angle_deg())[0, :, None] @ self._outputs()
        arrivals = [self._link(self._relay, _AIR * rays, "probe"), self.analogue.wifi]
        if source := self.radios.get("source"):
            arrivals.append(self._link(source, np.full((1, 1, 1), _AIR, complex)))
        return arrivals

    def _at_relay(self) -> list[Arrival]:
        if not self.turntable:
            self._watch()
            self._strike_when_due()
        in_air = _OWN_TRANSMITTER * np.eye(len(self._leakage))
        own = self._leakage + (in_air if self.turntable else _CABLE * self._outputs())
        paths = Paths(own[None], np.zeros(1), self._centre_hz)
        arrivals = [self.analogue.link(self._relay.emission(), paths, one_clock=True)]
        if source := self.radios.get("source"):
            # The source stands in the room, so it moves round the array as the probe does.
            apart_deg = self._scenario.source.angle_deg - self._scenario.receiver.angle_deg
            rays = self._rays_at("source", self._probe_angle_deg() + apart_deg)[0, :, :, None]
            arrivals += [self._link(source, _AIR * rays, "source"), self.analogue.wifi]
        return arrivals

    def _link(self, sender: Transceiver, gains: ComplexArray, place: str = "") -> Arrival:
        delays_s = self._places[place].delays_s if place else np.zeros(1)
        return self.analogue.link(sender.emission(), Paths(gains, delays_s, self._centre_hz))

    def _probe_angle_deg(self) -> float:
        turned_deg = self.turntable.true_azimuth_deg if self.turntable else 0.0
        return _PROBE_AT_AZIMUTH_ZERO_DEG - turned_deg

    def _rays(self, place: str, angles_deg: ArrayLike) -> ComplexArray:
        """From each port's antenna, about 1 in magnitude: shape (angles, rays, ports)."""
        scenario, ports = self._scenario, self._relay.board.channels
        path_gain = scenario.path_loss.gain(scenario.receiver.distance_m)
        gains = self._places[place].at(angles_deg) @ self._feeds
        gains *= np.sqrt(scenario.array.elements / path_gain)
        return np.pad(gains, ((0, 0), (0, 0), (0, ports)))[..., :ports]

    def _outputs(self) -> ComplexArray:
        """From the relay's amplifiers to the far ends of their cables."""
        ports = self._relay.board.channels
        warmth = min(1.0, self._listener.captures / _WARM_UP_CAPTURES)
        parted_deg = self._sizes.get("warm_up_deg", 0) * warmth * np.linspace(-0.5, 0.5, ports)
        cables = self._crosstalk * np.exp(1j * np.radians(parted_deg))
        if self._fault == "swapped-cables":
            cables[[0, 1]] = cables[[1, 0]]
        elif self._fault == "dead-element":
            cables[1] *= _DEAD
        elif self._fault == "phase-drift" and self._struck_at is not None:
            since = self._listener.captures - self._struck_at
            drift_deg = min(_DRIFT_START_DEG + _DRIFT_DEG_PER_CAPTURE * since, _DRIFT_END_DEG)
            cables[1] *= np.exp(1j * np.radians(drift_deg))
        return np.asarray(cables)

    def _watch(self) -> None:
        """Note when the first frame with a payload is heard. Soundings alone are mostly silence."""
        if self._first_payload_at is None and self._relay.pushed is not None:
            levels = np.abs(self._relay.pushed[::16].astype(int)).max(axis=1)
            if np.quantile(levels, 0.25) > 0.02 * levels.max():
                self._first_payload_at = self._listener.captures

    def _strike_when_due(self) -> None:
        if self._first_payload_at is not None and self._listener.captures > self._first_payload_at:
            self._strike()

    def _strike(self) -> None:
        """Start a late fault, once."""
        if self._struck_at is None:
            self._struck_at = self._listener.captures
            if self._fault == "disconnect":
                self.servers["relay"].drop_connections()
            elif self._fault == "stalled-rotator" and self.turntable:
                self.turntable.stalled = True


def _board_leaks(
    ports: int, sizes: Mapping[str, float], seed: int
) -> tuple[ComplexArray, ComplexArray]:
    """From the amplifiers to the outputs, and from them to the inputs, in any phase."""
    turns = np.exp(1j * np.angle(Keystream.seeded(seed, "leaks").gaussian(2, ports, ports)))
    crosstalk, leakage = (
        from_db(sizes.get(key, -np.inf) / 2) for key in ("crosstalk_db", "leakage_db")
    )
    numbers = np.arange(ports)
    chip_mates = numbers[:, None] == numbers ^ 1
    return np.eye(ports) + crosstalk * chip_mates * turns[0], leakage * turns[1]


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
def open_emulated_bench(
    scenario: Scenario,
    device: DeviceName = "pluto",
    setup: Setup = "over-the-air",
    seed: int = 0,
    fault: Fault | None = None,
    *,
    room: Preset | None = None,
    effects: EffectSizes = (),
) -> Iterator[EmulatedBench]:
    """A room whose servers run, in threads, until the block ends."""
    opened = EmulatedBench(
        scenario, device, setup, seed, fault, choose_effects(scenario.room, room, effects)
    )
    with ExitStack() as running:
        for server in filter(None, [*opened.servers.values(), opened.turntable]):
            running.enter_context(server)
        yield opened
