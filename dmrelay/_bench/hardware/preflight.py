"""What a bench will do for a scenario, worked out before any radio is contacted."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import fft

from dmrelay._bench.drivers.drivers import driver_of
from dmrelay._bench.drivers.interface import Finding
from dmrelay._bench.drivers.positioner import Positioner
from dmrelay._bench.drivers.positioner_driver import ByHand
from dmrelay._bench.hardware.bench_file import BenchFile, blaming
from dmrelay._bench.hardware.capture import spare_symbols
from dmrelay._bench.hardware.sounding import probe_place
from dmrelay._bench.hardware.spectrum import air_findings, require_permission
from dmrelay._bench.hardware.wiring import wiring_check_place
from dmrelay._bench.interface import BenchFacts
from dmrelay._errors import InputError
from dmrelay._files.resume import differences
from dmrelay._model.channels import channel_of
from dmrelay._phy.frame import FRAME_BITS, FrameFormat
from dmrelay._relay.relay import sounding_share_mw
from dmrelay._scenario.places import Place, Places
from dmrelay._scenario.scenario import Scenario, load_scenario
from dmrelay._units import to_db

# Guesses for a desk-top bench, which the estimate of the time rests on.
ROTATOR_DEG_PER_S = 6.0
PROMPT_S = 15.0
LINK_BYTES_PER_S = 15e6
_FRAME_OVERHEAD_S = 0.2
_SAMPLE_BYTES = 4

EVEN_SUM_ROW = -2
"""Marks the place that cables are calibrated at, which hears every element alike."""
_CABLED_PROBES = 8  # angles that are formed from one capture
_PLACED_BY_HAND_DEG = 0.5  # how far off a fixed probe may stand
_WEAKEST_EXPECTED_DB = -30.0
# A third of a brief frame stays calm under the longest burst of Wi-Fi.
_BRIEF_S = 3e-3
_FEWEST_SLOTS = 8


@dataclass(frozen=True)
class BenchCost:
    """The time and the traffic of some frames on a healthy bench, and the positioner's work."""

    seconds: float
    radio_bytes: int
    moves: int = 0
    travel_deg: float = 0.0
    prompts: int = 0


class _Rehearsal(ByHand):
    """A positioner's driver that only notes where it is sent."""

    def __init__(self) -> None:
        self.path_deg: list[float] = []

    def arrive(self, reading_deg: float, from_deg: float | None) -> float:
        if from_deg is not None:
            self.path_deg.append(from_deg)
        self.path_deg.append(reading_deg)
        return reading_deg


class BenchPlan:
    """A bench file fitted to a scenario. Making one refuses a bench that must not transmit."""

    start_frames = 16
    """About how many soundings a healthy bench sends while it opens."""

    def __init__(self, bench: BenchFile, scenario: Scenario) -> None:
        require_permission(bench, scenario)
        if bench.source and scenario.source is None:
            raise InputError(
                f"{bench.origin}: the set-up two-hops needs a scenario with a [source]. Add one, "
                'or use setup = "over-the-air".'
            )
        if bench.positioner and scenario.site:
            raise InputError(
                f"{bench.origin}: positioner: turning the array would change every channel of the "
                "scenario's [site]. Remove [positioner], and give each probe its angle_deg."
            )
        self.bench = bench
        self.scenario = scenario
        self.stops = self._stops()
        """Where each fixed probe stands, under its role."""
        self.calibration_place = self._calibration_place()

    @property
    def stored(self) -> dict[str, Any]:
        """The bench file, as a run stores it."""
        return self.bench.model_dump(mode="json")

    @property
    def identity(self) -> dict[str, Any]:
        """What a run stores for `changes_since`. Addresses and the way of turning may change."""
        kept = self.stored
        if self.bench.fixed_probes:
            kept["probe"] = [table for table in kept["probe"] if not table.pop("carried")]
        for name in ("relay", "probe", "source"):
            given = kept[name] or []
            for table in given if isinstance(given, list) else [given]:
                del table["uri"]
        if self.bench.positioner:
            kept["positioner"] = self.bench.positioner.model_dump(
                include={"offset_deg", "direction"}
            )
        return kept

    def changes_since(self, identity: Mapping[str, Any] | None, *, bench_noise: bool) -> list[str]:
        """What keeps a run that stored `identity` from resuming on this bench.

        Gains and the back-off may change, as every attempt measures them again and adds noise up
        to the scenario's. With the bench's own noise, those of the second hop set the SNR.
        """
        free = ["format_version", "licensed"]
        if self.bench.setup == "two-hops":
            free += ["source.tx_gain_db", "relay.rx_gain_db"]
        if not bench_noise:
            free += ["backoff_db", "_gain_db"]
        found = differences("bench", identity, self.identity)
        return [change for change in found if not change.split()[0].endswith(tuple(free))]

    def probe_at(self, place: Place) -> str | None:
        """The role of the fixed probe that stands in for this place, if one does."""
        if place.row is not None:
            return next((role for role, stop in self.stops.items() if stop.row == place.row), None)
        role = self.bench.probe_at(place.angle_deg)
        if role not in self.stops:
            return None
        # Among echoes, a place at another distance has another channel.
        if self.scenario.site and not math.isclose(place.distance_m, self.stops[role].distance_m):
            return None
        return role

    @property
    def facts(self) -> BenchFacts:
        """Those of the usual radios: two channels a board, or as many as the air needs."""
        boards = len(self.bench.relays)
        outputs = 2 * boards
        if self.bench.setup != "cabled":
            outputs = max(outputs, self.scenario.array.elements)
        return self.facts_for(outputs, boards * driver_of(self.bench.relays[0].uri).buffer_samples)

    def facts_for(self, outputs: int, buffer_samples: int) -> BenchFacts:
        """Those of a relay with so many channels, and such a buffer."""
        bench = self.bench
        layout = self._layout(outputs, buffer_samples)
        probes = len(self.stops) or 1
        angle_error_deg = _PLACED_BY_HAND_DEG
        angle_step_deg = 0.0
        if bench.positioner:
            angle_error_deg = bench.positioner.uncertainty_deg
            if not bench.positioner.rotctld:  # a person can turn the array only to whole degrees
                angle_step_deg = 1.0
        if bench.setup == "cabled":
            probes = _CABLED_PROBES
            angle_error_deg = 0.0
        return BenchFacts(
            origin="device",
            setup=bench.setup,
            layout=layout,
            brief_layout=self._brief_layout(layout),
            probes=probes,
            sample_rate_hz=bench.sample_rate_hz,
            tolerance_db=bench.tolerance_db,
            probe_noise_mw=self.scenario.power.noise_mw,
            frequency_hz=bench.frequency_hz,
            fixed_angles_deg=tuple(stop.angle_deg for stop in self.stops.values()) or None,
            turntable=bench.positioner is not None,
            angle_error_deg=angle_error_deg,
            angle_step_deg=angle_step_deg,
        )

    @property
    def start_deg(self) -> list[float]:
        """The angles that a healthy bench visits while it opens, in order."""
        angles_deg = [self.calibration_place.angle_deg]
        if self.bench.positioner and self.scenario.array.elements > 1:
            second = wiring_check_place(self.scenario, angles_deg[0], lambda place: True)
            angles_deg.append(second.angle_deg)
        return angles_deg

    def reachable(self, angles_deg: Sequence[float], needed_deg: Sequence[float]) -> list[float]:
        """Those of these angles that a turntable reaches, on a path through the needed ones."""
        if self.bench.positioner is None:
            return list(angles_deg)
        positioner = Positioner(self.bench.positioner, _Rehearsal())
        positioner.plan([self.calibration_place.angle_deg, *needed_deg])
        return list(filter(positioner.reaches, angles_deg))

    def cost(self, frames: int, stops_deg: Sequence[float]) -> BenchCost:
        """Of so many frames, with a turntable that stops at these angles in turn."""
        seconds, radio_bytes = self._on_the_air(frames)
        table = self.bench.positioner
        if table is None:
            return BenchCost(seconds, radio_bytes)

        driver = _Rehearsal()
        positioner = Positioner(table, driver)
        positioner.plan(stops_deg)
        for angle_deg in stops_deg:
            positioner.turn(angle_deg)
        travel_deg = sum(abs(end - start) for start, end in pairwise(driver.path_deg))
        prompts = 0
        if table.rotctld:
            seconds += len(stops_deg) * table.settle_s + travel_deg / ROTATOR_DEG_PER_S
        else:
            prompts = len(stops_deg)
            seconds += prompts * PROMPT_S
        return BenchCost(seconds, radio_bytes, len(driver.path_deg), travel_deg, prompts)

    def physics(self, frames: int) -> list[Finding]:
        """The band, the time on the air and the far field, for so many frames."""
        seconds, _ = self._on_the_air(frames)
        return list(air_findings(self.bench, self.scenario, seconds))

    def _on_the_air(self, frames: int) -> tuple[float, int]:
        """The seconds and the bytes. A frame repeats while each probe in turn captures it twice."""
        layout = self.facts.layout
        periods = 2 * (len(self.stops) or 1)
        radio_bytes = frames * layout.samples * (layout.elements + periods) * _SAMPLE_BYTES
        frame_s = _FRAME_OVERHEAD_S + periods * layout.samples / self.bench.sample_rate_hz
        return frames * frame_s + radio_bytes / LINK_BYTES_PER_S, radio_bytes

    def _stops(self) -> dict[str, Place]:
        """On a site, a probe at a node's angle stands at that node. A table has no other rows."""
        angles_deg = self.bench.fixed_probes
        site = self.scenario.site
        stops = {role: probe_place(self.scenario, angle) for role, angle in angles_deg.items()}
        if site is None or not stops:
            return stops
        if not site.has_coordinates:  # as in the survey that made it
            return {next(iter(stops)): self.scenario.receiver.place}
        at_nodes: dict[str, Place] = {}
        for each in self.scenario.nodes:
            role = self.bench.probe_at(each.node.place.angle_deg)
            if role and each.role != "source":
                at_nodes.setdefault(role, each.node.place)
        return at_nodes if site.table else stops | at_nodes

    def _calibration_place(self) -> Place:
        bench = self.bench
        place = self.scenario.receiver.place
        if bench.calibration_angle_deg is not None and not self.scenario.site:
            place = probe_place(self.scenario, bench.calibration_angle_deg)
        if bench.setup == "cabled":
            return place._replace(row=EVEN_SUM_ROW)
        if bench.fixed_probes:
            role = self.probe_at(place)
            if role is None:
                raise InputError(
                    f"{bench.origin}: no probe stands at {place.angle_deg:g} degrees, where the "
                    "array is calibrated. Give one [[probe]] the angle of the scenario's receiver, "
                    "or of calibration_angle_deg if you set that."
                )
            place = self.stops[role]
        if self.scenario.site:  # where echoes may fade an element
            return place
        with blaming(f"{bench.origin}: calibration_angle_deg = {place.angle_deg:g}"):
            [gains] = channel_of(self.scenario).gains(Places.of([place]))
            levels_db = to_db(np.abs(gains) ** 2)
            if np.ptp(levels_db) > -_WEAKEST_EXPECTED_DB:
                raise InputError(
                    f"element {levels_db.argmin()} of the measured response has almost no gain "
                    "there. Choose another angle."
                )
        return place

    def _layout(self, outputs: int, buffer_samples: int) -> FrameFormat:
        """The scenario's frame, shortened if need be until it fits the radios' buffers."""
        scenario = self.scenario
        elements = scenario.array.elements
        sps = self.bench.samples_per_symbol
        if scenario.site:
            places = Places.of([scenario.receiver.place, *self.stops.values()])
        else:  # an element's own pattern is weakest along the array's axis
            table = scenario.array.response
            places = Places.on_arc(table.angles_deg if table else 0.0, scenario.receiver.distance_m)
        gains = channel_of(scenario).gains(places)
        weakest_mw = np.sum(np.abs(gains) ** 2, axis=1).min() * sounding_share_mw(scenario)
        weakest_snr = max(weakest_mw / scenario.power.noise_mw, 1e-3)
        # A buffer holds each turn of the elements on cables, and otherwise two periods.
        frames = math.ceil(elements / outputs) if self.bench.setup == "cabled" else 2
        buffer_symbols = buffer_samples // (outputs * sps)
        # A higher SNR takes shorter blocks, at the price of the lock at the weakest angles.
        for snr in weakest_snr * 2.0 ** np.arange(16):
            shortest = FrameFormat.choose(elements, sps, snr, bits=1)
            room_symbols = (buffer_symbols - spare_symbols(shortest)) // frames
            if shortest.symbols <= room_symbols:
                bits_per_symbol = scenario.waveform.constellation.bits_per_symbol
                layout = FrameFormat.choose(elements, sps, snr, FRAME_BITS, bits_per_symbol)
                spare_slots = min(0, (room_symbols - layout.symbols) // layout.slot_symbols)
                return replace(layout, slots=layout.slots + spare_slots)
        raise InputError(
            f"{scenario.origin}: array.elements = {elements}: the shortest frame does not fit the "
            "relay's buffer. Use fewer elements, or fewer samples_per_symbol."
        )

    def _brief_layout(self, layout: FrameFormat) -> FrameFormat:
        """A short frame, of a length that transforms fast."""
        if len(self.bench.relays) > 1:  # the boards' gates open once a frame, so all are alike
            return layout
        slot_s = layout.slot_symbols * layout.samples_per_symbol / self.bench.sample_rate_hz
        for slots in range(max(_FEWEST_SLOTS, math.ceil(_BRIEF_S / slot_s)), layout.slots):
            brief = replace(layout, slots=slots)
            if fft.next_fast_len(brief.samples) == brief.samples:
                return brief
        return layout


def default_scenario(bench: BenchFile, outputs: int) -> Scenario:
    """The paper's scenario with one element an output, and a receiver where a probe stands."""
    paper = load_scenario()
    fitted: dict[str, float] = {}
    if bench.setup != "cabled":
        fitted["array.elements"] = max(outputs, 2)
    if bench.fixed_probes and not bench.probe_at(paper.receiver.angle_deg):
        fitted["receiver.angle_deg"] = next(iter(bench.fixed_probes.values()))
    return paper.with_values(fitted)
