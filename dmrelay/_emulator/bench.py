"""An emulated bench: the radios, the turntable, and the paths between them."""

import math
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dmrelay._bench.drivers.interface import Tuning
from dmrelay._bench.hardware.spectrum import is_licence_free
from dmrelay._emulator.analogue import Analogue
from dmrelay._emulator.board import EmulatedBoard
from dmrelay._emulator.description import TEMPLATES
from dmrelay._emulator.effects import USUAL, EffectSizes, choose_effects
from dmrelay._emulator.equipment import Equipment, Radio
from dmrelay._emulator.faults import FaultInjector
from dmrelay._emulator.iiod import IiodServer
from dmrelay._emulator.options import DeviceName
from dmrelay._emulator.rf import Arrival, Paths
from dmrelay._emulator.rtl_tcp import RtlTcpServer
from dmrelay._emulator.server import LoopbackServer
from dmrelay._emulator.turntable import EmulatedRotator
from dmrelay._files.schema import validate
from dmrelay._model.channels import channel_of
from dmrelay._model.impairments import element_matrix
from dmrelay._model.multipath import Rays
from dmrelay._model.site import random_places
from dmrelay._phy.randomness import Keystream
from dmrelay._scenario.overrides import warn_of_ignored
from dmrelay._scenario.places import Place, Places
from dmrelay._scenario.room import Preset
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray, from_db

BENCH_FILE_MARK = "# Written by dmrelay emulate"
_PROBE_AT_AZIMUTH_ZERO_DEG = 90
# Amplitudes. The air is 2 m at 2.4 GHz between antennas of 3 dBi, whatever the scenario says.
_AIR = from_db(-40 / 2)
_CABLE = from_db(-30 / 2)
_OWN_TRANSMITTER = from_db(-45 / 2)
_PROBE_GAIN_SPREAD_DB = 3.0  # of each fixed probe's antenna and cable
_ONE_ELEMENT_GAIN_DB = 43  # with this, a probe has one element 12 dB below full scale
_FAINTEST_LEVEL = 0.5  # which takes a dongle's top gain
_TRIAL_PLACES = 2000
_LOUD_QUANTILE = 0.995  # sets the carried probe's gain. Louder places all but touch the array
_AT_NODE_DEG = 0.01
_WARM_UP_FRAMES = 30
_DRIFT_PERIOD_FRAMES = (300, 600)
_SIMULATED_ONLY = [
    "impairments.dac_bits",
    "impairments.amplifier_backoff_db",
    "impairments.carrier_offset_symbol_rates",
    "impairments.clock_offset_ppm",
    "impairments.delay_symbols",
    "impairments.phase_noise_deg",
]


class Walk:
    """Someone carries a probe round a site, and is at a new place for nearly every frame."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._scenario = scenario
        self._random = np.random.default_rng([seed, *b"walk"])
        self.pause_share = 0.1
        self.visited: list[Place] = []
        """The place in each frame so far."""

    def place(self, frame: int) -> Place:
        while len(self.visited) <= frame:
            if self.visited and self._random.random() < self.pause_share:
                self.visited.append(self.visited[-1])
            else:
                self.visited.extend(random_places(self._scenario, 1, self._random))
        return self.visited[frame]


class EmulatedBench:
    """`radios` and `servers` are keyed by role, as "relay", "source", "probe" or "probe 2".

    Methods take a probe by its place in the bench file, counted from 0.
    """

    def __init__(self, scenario: Scenario, equipment: Equipment, sizes: dict[str, float]) -> None:
        self._scenario = scenario
        self._equipment = equipment
        self._sizes = sizes
        self._centre_hz = equipment.frequency_hz(scenario)
        self._lock = threading.RLock()
        self._probes = probes = equipment.probe_roles
        seed = equipment.seed
        self._analogue = Analogue(sizes, seed)

        self.radios = equipment.radios(self._lock)
        self.servers: dict[str, IiodServer | RtlTcpServer] = {}
        self.boards: list[EmulatedBoard] = []
        """The relay's. The first leads the others."""
        self._source: EmulatedBoard | None = None
        for role, radio in self.radios.items():
            if role in probes:
                radio.surroundings = partial(self._at_probe, probes.index(role))
            if not isinstance(radio, EmulatedBoard):
                self.servers[role] = RtlTcpServer(radio)
                continue
            self.servers[role] = IiodServer(radio)
            radio.distort = self._analogue.distort
            if role.startswith("relay"):
                self.boards.append(radio)
            elif role == "source":
                self._source = radio
        if len(self.boards) == 1:
            self.boards[0].surroundings = self._at_relay
        self.receivers = [self.radios[role] for role in probes or equipment.relay_roles]
        """The probes, or on cables the relay."""
        self.turntable = None
        if equipment.has_turntable:
            self.turntable = EmulatedRotator(sizes.get("backlash_deg", 0.0))

        self._ports = sum(board.board.channels for board in self.boards)
        self._channel = channel_of(scenario)
        self._rooms = {}
        if not scenario.site:
            self._rooms = {role: Rays(scenario, sizes, seed, role) for role in (*probes, "source")}
        self.walk = Walk(scenario, seed)
        draws = Keystream.seeded(seed, "elements")
        self._feeds = element_matrix(scenario.impairments, scenario.array.elements, draws)
        self._rays_at = lru_cache(2 * len(probes) + 2)(
            lambda role, at: self._rays(role, Places.of([at]))
        )
        self._crosstalk, self._leakage = _board_leaks(self._ports, sizes, seed)

        self.probes_deg = list(equipment.probes)
        """Where each fixed probe stands now."""
        spread_db = _PROBE_GAIN_SPREAD_DB if self.probes_deg else 0.0
        random = np.random.default_rng([seed, *b"probes"])
        self.probe_gains_db = random.uniform(-spread_db, spread_db, len(probes))
        """Of each probe's antenna and cable. At minus infinity a probe hears only noise."""
        self.element_phases_deg = np.zeros(self._ports)
        """A test may add a phase to each of the relay's outputs here."""
        self._drift_periods = random.uniform(*_DRIFT_PERIOD_FRAMES, len(self.boards))
        self._drift_starts = random.random(len(self.boards))

        self.faults = FaultInjector(
            self, equipment.fault, sizes, seed, equipment.last_eavesdropper(scenario)
        )
        if self.turntable:
            self.turntable.before_move = self.faults.strike_when_due

    @property
    def frames(self) -> int:
        """How many buffers the relay has sent. Slow changes take this for their clock."""
        return self.boards[0].pushes

    def bench_file(self) -> str:
        """The text of a bench file for this bench."""
        gains_db = {role: self._rx_gain_db(n) for n, role in enumerate(self._probes)}
        rate_hz = 2.048e6 if self._equipment.probe_device == "rtl-sdr" else 8e6
        return TEMPLATES.get_template("bench.toml.jinja").render(
            mark=BENCH_FILE_MARK,
            setup=self._equipment.setup,
            frequency_hz=self._centre_hz,
            sample_rate_hz=rate_hz,
            licensed=not is_licence_free(Tuning(self._centre_hz, rate_hz, samples_per_symbol=4)),
            carried=self._probes[-1] if self._equipment.carried else None,
            servers=self.servers,
            angles_deg=dict(zip(self._probes, self._equipment.probes, strict=False)),
            rx_gains_db={"relay": 30, **gains_db},
            turntable=self.turntable,
            offset_deg=_PROBE_AT_AZIMUTH_ZERO_DEG,
        )

    def server_of(self, radio: Radio) -> LoopbackServer:
        return next(server for server in self.servers.values() if server.radio is radio)

    def move_probe(self, probe: int, angle_deg: float) -> None:
        """Carry a fixed probe to another angle. Captures that start later hear it there."""
        with self._lock:
            self.probes_deg[probe] = angle_deg

    def power_cycle(self) -> None:
        """Switch the relay off and on again."""
        for board in self.boards:
            self.server_of(board).drop_connections()
            with self._lock:
                board.restart()

    def rearrange(self, echo_db: float = -6.0) -> None:
        """Put something down beside the array, which adds an echo of this level to every path."""
        elements = len(self._feeds)
        draws = Keystream.seeded(self._equipment.seed, "rearranged", self.frames)
        echoes = draws.gaussian(elements, elements, power=from_db(echo_db) / elements)
        with self._lock:
            self._feeds = self._feeds + echoes @ self._feeds
            self._rays_at.cache_clear()

    def random_places(self, count: int, seed: int) -> Places:
        """Places of the site, drawn as the carried probe's are."""
        return random_places(self._scenario, count, np.random.default_rng([seed, *b"places"]))

    def true_gains_at(self, places: Places, probe: int = 0) -> ComplexArray:
        """From each DAC to a probe's antenna, as a probe last heard it: shape (places, elements).

        This is for tests: it holds the errors that a calibration has to find, and an arbitrary
        common scale.
        """
        gains = []
        for chain in self._last_heard:
            offset_cycles = (self._centre_hz - chain.lo_hz) / chain.rate_hz
            gains.append(chain.gains * np.exp(-2j * np.pi * chain.delays_samples * offset_cycles))
        outputs = self._outputs() * np.concatenate(gains)
        rays = self._rays(self._probes[probe], places)
        return np.asarray(rays.sum(axis=1) @ outputs)[:, : self._scenario.array.elements]

    def true_gains(self, angles_deg: ArrayLike, probe: int = 0) -> ComplexArray:
        """`true_gains_at` the angles that the turntable would report, or that a probe has."""
        true_deg = np.array(angles_deg, float, ndmin=1)
        if self.turntable:
            true_deg += self.turntable.azimuth_deg - self.turntable.true_azimuth_deg
        return self.true_gains_at(Places.of(map(self._place_at, true_deg)), probe)

    def true_probe_gains(self) -> ComplexArray:
        """`true_gains` to each fixed probe where it stands now, shape (probes, elements)."""
        return np.vstack([self.true_gains([at], n) for n, at in enumerate(self.probes_deg)])

    def rays_to(self, probe: int) -> ComplexArray:
        """From each of the relay's amplifiers to a probe's input just now, shape (rays, ports)."""
        if self.turntable:
            place = self._place_at(self._turned_deg())
        elif probe < len(self.probes_deg):
            place = self._place_at(self.probes_deg[probe])
        else:
            place = self.walk.place(self.frames)
        rays = self._rays_at(self._probes[probe], place)[0]
        return np.asarray(self._air(probe) * rays @ self._outputs())

    def _air(self, probe: int) -> float:
        return float(_AIR * from_db(self.probe_gains_db[probe] / 2))

    def _rx_gain_db(self, probe: int) -> int:
        """Eight bits leave little room, and so do a site's levels. The place then sets the gain."""
        if self._equipment.probe_device == "pluto" and not self._scenario.site:
            return 30 if self._ports <= 4 else 25
        level = float(self._scenario.array.elements)
        if not self.turntable:
            if probe < len(self.probes_deg):
                places = Places.of([self._place_at(self.probes_deg[probe])])
            else:
                places = self.random_places(_TRIAL_PLACES, self._equipment.seed)
            sizes = np.abs(self._rays(self._probes[probe], places).sum(axis=1))
            level = float(np.quantile(sizes.sum(axis=1), _LOUD_QUANTILE))
            level *= from_db(self.probe_gains_db[probe] / 2)
        level_db = 20 * math.log10(max(level, _FAINTEST_LEVEL))
        return max(0, round(_ONE_ELEMENT_GAIN_DB - level_db))

    def _at_probe(self, probe: int) -> list[Arrival]:
        self.faults.watch()
        role = self._probes[probe]
        emissions = [board.emission() for board in self.boards]
        if any(emission.spectrum is not None for emission in emissions):
            self._last_heard = [emission.chain for emission in emissions]
        by_board = np.dsplit(self.rays_to(probe)[:, None], len(self.boards))
        paths = [self._paths(gains, role) for gains in by_board]
        if self._source:
            emissions.append(self._source.emission())
            paths.append(self._paths(np.full((1, 1, 1), self._air(probe), complex)))
        senders = list(zip(emissions, paths, strict=True))
        return [self._analogue.link(senders, role), self._analogue.wifi]

    def _at_relay(self) -> list[Arrival]:
        if not self._probes:
            self.faults.watch()
        in_air = _OWN_TRANSMITTER * np.eye(self._ports)
        own = self._leakage + (in_air if self._probes else _CABLE * self._outputs())
        arrivals = [
            self._analogue.link([(self.boards[0].emission(), self._paths(own[None]))], None)
        ]
        if self._source and self._scenario.source:
            place = self._scenario.source.place
            if not self._scenario.site:
                angle_deg = place.angle_deg
                if self.turntable:  # the source stands still, so it moves round as the probe does
                    angle_deg += self._turned_deg() - self._scenario.receiver.angle_deg
                place = self._place_at(angle_deg)
            rays = _AIR * self._rays_at("source", place)[0, :, :, None]
            source = (self._source.emission(), self._paths(rays, "source"))
            arrivals += [self._analogue.link([source], "relay"), self._analogue.wifi]
        return arrivals

    def _paths(self, gains: ComplexArray, antenna: str = "") -> Paths:
        delays_s = self._rooms[antenna].delays_s if antenna in self._rooms else np.zeros(1)
        return Paths(gains, delays_s, self._centre_hz)

    def _turned_deg(self) -> float:
        """The angle of the probe, as the array on the turntable sees it."""
        assert self.turntable
        return _PROBE_AT_AZIMUTH_ZERO_DEG - self.turntable.true_azimuth_deg

    def _place_at(self, angle_deg: float) -> Place:
        """On a site, a probe at a node's angle stands at that node."""
        scenario = self._scenario
        if scenario.site:
            for node in (scenario.receiver, *scenario.eavesdroppers):
                if math.isclose(node.angle_deg, angle_deg, abs_tol=_AT_NODE_DEG):
                    return node.place
        return Place(angle_deg, scenario.probe_distance_m)

    def _rays(self, antenna: str, places: Places) -> ComplexArray:
        """From each port's antenna, about 1 in magnitude: shape (places, rays, ports)."""
        scenario = self._scenario
        if scenario.site:
            gains = self._channel.gains(places)[:, None]
            at_receiver = self._channel.gains(Places.of([scenario.receiver.place]))
            path_gain = np.sum(np.abs(at_receiver) ** 2)
        else:
            gains = self._rooms[antenna].at(places)
            path_gain = scenario.path_loss.gain(scenario.probe_distance_m)
            path_gain *= from_db(scenario.array.gain_db)
        gains = gains @ self._feeds * np.sqrt(scenario.array.elements / path_gain)
        return np.pad(gains, ((0, 0), (0, 0), (0, self._ports)))[..., : self._ports]

    def _outputs(self) -> ComplexArray:
        """From the relay's amplifiers to the far ends of their cables."""
        sizes = self._sizes
        earlier = max(0, self.frames - 1)
        warmth = min(1.0, earlier / _WARM_UP_FRAMES)
        phases_deg = sizes.get("warm_up_deg", 0) * warmth * np.linspace(-0.5, 0.5, self._ports)
        swings = np.sin(2 * np.pi * (self._drift_starts + earlier / self._drift_periods))
        phases_deg += sizes.get("board_drift_deg", 0) * swings.repeat(self._ports // len(swings))
        phasors = np.exp(1j * np.radians(phases_deg + self.element_phases_deg))
        return self.faults.on_cables(self._crosstalk * phasors)


def _board_leaks(
    ports: int, sizes: Mapping[str, float], seed: int
) -> tuple[ComplexArray, ComplexArray]:
    """From the amplifiers to the outputs, and from them to the inputs, in any phase."""
    phasors = np.exp(1j * np.angle(Keystream.seeded(seed, "leaks").gaussian(2, ports, ports)))
    crosstalk = from_db(sizes.get("crosstalk_db", -np.inf) / 2)
    leakage = from_db(sizes.get("leakage_db", -np.inf) / 2)
    numbers = np.arange(ports)
    chip_mates = numbers[:, None] == numbers ^ 1
    return np.eye(ports) + crosstalk * chip_mates * phasors[0], leakage * phasors[1]


@contextmanager
def open_emulated_bench(
    scenario: Scenario,
    device: DeviceName = "pluto",
    *,
    room: Preset | None = None,
    effects: EffectSizes = (),
    **parts: Any,
) -> Iterator[EmulatedBench]:
    """A bench whose servers run, in threads, until the block ends. `parts` are `Equipment`'s."""
    equipment = validate(Equipment, {"device": device, **parts}, "the emulator")
    if scenario.site and equipment.setup != "cabled":
        equipment = equipment.on_site(scenario)
    equipment.check(scenario)
    warn_of_ignored(scenario, "the emulator", _SIMULATED_ONLY)
    sizes = choose_effects(scenario.room, room, effects)
    if equipment.boards > 1:  # they never share their phase noise or their temperature
        for key in ("phase_jitter_deg", "board_drift_deg"):
            sizes.setdefault(key, USUAL[key])
    opened = EmulatedBench(scenario, equipment, sizes)
    with ExitStack() as running:
        for server in filter(None, [*opened.servers.values(), opened.turntable]):
            running.enter_context(server)
        yield opened
