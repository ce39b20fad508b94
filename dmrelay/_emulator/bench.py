"""An emulated bench: the radios, the turntable, the paths between them, and the faults."""

import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike

from dmrelay._bench.hardware.bench_file import Setup
from dmrelay._emulator.analogue import Analogue
from dmrelay._emulator.description import BOARDS, STOCK_PLUTO
from dmrelay._emulator.effects import USUAL, EffectSizes, choose_effects
from dmrelay._emulator.equipment import PROBE_AT_AZIMUTH_ZERO_DEG, Equipment
from dmrelay._emulator.iiod import IiodServer
from dmrelay._emulator.options import DeviceName, Fault
from dmrelay._emulator.rf import Arrival, Paths
from dmrelay._emulator.transceiver import Transceiver
from dmrelay._emulator.turntable import Turntable
from dmrelay._errors import InputError
from dmrelay._model.impairments import element_matrix
from dmrelay._model.multipath import Rays, frequency_hz
from dmrelay._phy.randomness import Keystream
from dmrelay._scenario.room import Preset
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray, from_db

# Amplitudes. The air is 2 m at 2.4 GHz between antennas of 3 dBi, whatever the scenario says.
_AIR, _CABLE, _OWN_TRANSMITTER, _DEAD = (from_db(-loss_db / 2) for loss_db in (40, 30, 45, 60))
_PROBE_GAIN_SPREAD_DB = 3.0  # of each fixed probe's antenna and cable

_WARM_UP_CAPTURES = 30
_DRIFT_START_DEG, _DRIFT_DEG_PER_CAPTURE, _DRIFT_END_DEG = 8.0, 1.3, 90.0


class EmulatedBench:
    """`radios` and `servers` are keyed by role: "relay", "source", and "probe" or "probe 1" on.

    Methods take a probe by its place in the bench file, from 0.
    """

    def __init__(
        self,
        scenario: Scenario,
        equipment: Equipment,
        seed: int,
        fault: Fault | None,
        sizes: Mapping[str, float],
    ) -> None:
        equipment.check(scenario, fault)
        if seed < 0:
            raise InputError(f"seed = {seed}: negative. Give 0 or more.")
        self._scenario, self._equipment, self._fault = scenario, equipment, fault
        self._sizes, self._centre_hz = sizes, frequency_hz(scenario)
        self._probes = probes = equipment.probe_roles
        self._places = {place: Rays(scenario, sizes, seed, place) for place in (*probes, "source")}
        draws = Keystream.seeded(seed, "elements")
        self._feeds = element_matrix(scenario.impairments, scenario.array.elements, draws)
        self._rays_at = lru_cache(2 * len(self._places))(self._rays)
        self.analogue = Analogue(sizes, seed)
        self._first_payload_at: int | None = None
        self._struck_at: int | None = None

        self.probes_deg = list(equipment.probes_deg)
        """Where each fixed probe stands now."""
        spread_db = _PROBE_GAIN_SPREAD_DB if self.probes_deg else 0.0
        random = np.random.default_rng([seed, *b"probes"])
        self.probe_gains_db = random.uniform(-spread_db, spread_db, len(probes))
        """Of each probe's antenna and cable. At minus infinity a probe hears only noise."""
        if fault == "dead-probe":
            self.probe_gains_db[self._faulty_probe] = -np.inf

        boards = {"relay": STOCK_PLUTO if fault == "one-channel" else BOARDS[equipment.device]}
        boards |= dict.fromkeys(probes, STOCK_PLUTO)
        boards |= {"source": STOCK_PLUTO} if equipment.setup == "two-hops" else {}
        self._lock = threading.RLock()
        self.radios = {
            role: Transceiver(board, (seed, number), self._lock)
            for number, (role, board) in enumerate(boards.items())
        }
        self.servers = {role: IiodServer(radio) for role, radio in self.radios.items()}
        self.turntable = Turntable(sizes.get("play_deg", 0.0)) if equipment.has_turntable else None

        self._relay = self.radios["relay"]
        listeners = [self.radios[role] for role in probes or ["relay"]]
        self._listener = listeners[0]
        self._crosstalk, self._leakage = _board_leaks(self._relay.board.channels, sizes, seed)
        self._relay.swap_share = self._share("swap_share", "swapped-ports")
        self._relay.underflow_share = self._share("underflow_share", "underflow")
        for number, listener in enumerate(listeners):
            listener.overflows = fault == "overflow"
            listener.unflagged_loss_share = self._share("loss_share", "lost-samples")
            listener.surroundings = partial(self._at_probe, number)
        self._relay.surroundings = self._at_relay
        if self.turntable:
            self.turntable.before_move = lambda moves: self._strike_when_due()

    def bench_file(self) -> str:
        """The text of a bench file for this bench."""
        uris = {role: server.uri for role, server in self.servers.items()}
        rotctld = self.turntable.address if self.turntable else None
        return self._equipment.bench_file(self._scenario, uris, rotctld)

    def move_probe(self, probe: int, angle_deg: float) -> None:
        """Carry a fixed probe to another angle. Captures that start later hear it there."""
        with self._lock:
            self.probes_deg[probe] = angle_deg

    def true_gains(self, angles_deg: ArrayLike, probe: int = 0) -> ComplexArray:
        """From each DAC to a probe's antenna, as a probe last heard it: shape (angles, elements).

        The angles are those that the turntable would report. This is for tests: it holds the
        errors that a calibration has to find, and an arbitrary common scale.
        """
        chain, scenario = self._last_heard, self._scenario
        cycles = chain.delays_samples * (self._centre_hz - chain.lo_hz) / chain.rate_hz
        outputs = self._outputs() * chain.gains * np.exp(-2j * np.pi * cycles)
        play_deg = (
            self.turntable.azimuth_deg - self.turntable.true_azimuth_deg if self.turntable else 0
        )
        rays = self._rays(self._probes[probe], np.asarray(angles_deg) + play_deg)
        return np.asarray(rays.sum(axis=1) @ outputs)[:, : scenario.array.elements]

    def true_probe_gains(self) -> ComplexArray:
        """`true_gains` to each fixed probe where it stands now, shape (probes, elements)."""
        return np.vstack([self.true_gains([at], n) for n, at in enumerate(self.probes_deg)])

    @property
    def _faulty_probe(self) -> int:
        """The last one that is not the receiver."""
        receiver_deg = self._scenario.receiver.angle_deg
        others = [n for n, at in enumerate(self._equipment.probes_deg) if at != receiver_deg]
        return others[-1] if others else 0

    def _share(self, key: str, fault: Fault) -> float:
        return self._sizes.get(key, USUAL[key] if self._fault == fault else 0.0)

    def _at_probe(self, probe: int) -> list[Arrival]:
        self._watch()
        self._last_heard = self._relay.chain(transmit=True)
        role, air = self._probes[probe], _AIR * from_db(self.probe_gains_db[probe] / 2)
        angle_deg = self.probes_deg[probe] if self.probes_deg else self._turned_deg()
        rays = self._rays_at(role, angle_deg)[0, :, None] @ self._outputs()
        arrivals = [self._link(self._relay, air * rays, role), self.analogue.wifi]
        if source := self.radios.get("source"):
            arrivals.append(self._link(source, np.full((1, 1, 1), air, complex)))
        return arrivals

    def _at_relay(self) -> list[Arrival]:
        if not self._probes:
            self._watch()
        in_air = _OWN_TRANSMITTER * np.eye(len(self._leakage))
        own = self._leakage + (in_air if self._probes else _CABLE * self._outputs())
        paths = Paths(own[None], np.zeros(1), self._centre_hz)
        arrivals = [self.analogue.link(self._relay.emission(), paths, one_clock=True)]
        if source := self.radios.get("source"):
            angle_deg = self._scenario.source.angle_deg
            if self.turntable:  # the source stands still, so it moves round as the probe does
                angle_deg += self._turned_deg() - self._scenario.receiver.angle_deg
            rays = self._rays_at("source", angle_deg)[0, :, :, None]
            arrivals += [self._link(source, _AIR * rays, "source"), self.analogue.wifi]
        return arrivals

    def _link(self, sender: Transceiver, gains: ComplexArray, place: str = "") -> Arrival:
        delays_s = self._places[place].delays_s if place else np.zeros(1)
        return self.analogue.link(sender.emission(), Paths(gains, delays_s, self._centre_hz))

    def _turned_deg(self) -> float:
        """The angle of the probe, as the array on the turntable sees it."""
        assert self.turntable
        return PROBE_AT_AZIMUTH_ZERO_DEG - self.turntable.true_azimuth_deg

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
        if not self.turntable:
            self._strike_when_due()

    def _strike_when_due(self) -> None:
        if self._first_payload_at is not None and self._listener.captures > self._first_payload_at:
            self._strike()

    def _strike(self) -> None:
        """Start a late fault, once."""
        if self._struck_at is None:
            self._struck_at = self._listener.captures
            if self._fault == "disconnect":
                self.servers["relay"].drop_connections()
            elif self._fault == "lost-probe":
                self.servers[self._probes[self._faulty_probe]].unplug()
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
    probes: Iterable[float] = (),
) -> Iterator[EmulatedBench]:
    """A bench whose servers run, in threads, until the block ends."""
    equipment = Equipment(device, setup, tuple(map(float, probes)))
    sizes = choose_effects(scenario.room, room, effects)
    opened = EmulatedBench(scenario, equipment, seed, fault, sizes)
    with ExitStack() as running:
        for server in filter(None, [*opened.servers.values(), opened.turntable]):
            running.enter_context(server)
        yield opened
