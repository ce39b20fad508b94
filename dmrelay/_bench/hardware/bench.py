"""The bench made of radios: it calibrates them, and matches their levels to the scenario's."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import JsonValue

from dmrelay._bench.drivers.interface import CLIPPING_LIMIT
from dmrelay._bench.hardware.bench_file import BenchFile, load_bench
from dmrelay._bench.hardware.calibration import Calibration, load_calibration
from dmrelay._bench.hardware.link_budget import LinkBudget
from dmrelay._bench.hardware.procedure import apply_saved, calibrate_rig, check_wiring, pointing_deg
from dmrelay._bench.hardware.rig import Rig, open_rig
from dmrelay._bench.hardware.safety import connected
from dmrelay._bench.hardware.second_hop import Cabled
from dmrelay._bench.hardware.sounding import DEAD_DB, Sounding, Spread
from dmrelay._bench.interface import Origin
from dmrelay._model.model import Model
from dmrelay._phy.randomness import Keystream
from dmrelay._phy.receiver import Capture
from dmrelay._relay import source
from dmrelay._scenario.scenario import Scenario, load_scenario
from dmrelay._units import ComplexArray, Samples, to_db

_STEADY_LEVEL_DB = 0.5


class RadioBench:
    """A `Bench` on a rig. `start` is a sounding at the calibration's angle, as corrected."""

    radiates = repeats_frames = True
    pipelined = variable_frame_length = simultaneous_probes = False
    fixed_angles_deg = None

    def __init__(
        self,
        rig: Rig,
        model: Model,
        calibration: Calibration | None,
        start: Sounding,
        budget: LinkBudget,
    ) -> None:
        self._rig, self._scenario, self._calibration = rig, model.scenario, calibration
        self._start, self._budget = start, budget
        self._recheck: dict[str, JsonValue] | None = None
        emulated = any(radio.emulated for radio in rig.radios.values())
        self.origin: Origin = "emulator" if emulated else "device"
        self.layout, self.probes = rig.layout, rig.hop.probes
        self.sample_rate_hz, self.tolerance_db = rig.bench.sample_rate_hz, rig.bench.tolerance_db
        self.frequency_hz: float | None = rig.bench.frequency_hz
        self.angle_error_deg = rig.hop.angle_error_deg

    @property
    def probe_noise_mw(self) -> float:
        return self._budget.probe_noise_mw

    @property
    def resent_frames(self) -> int:
        return self._rig.retries.counts.total()

    @property
    def port_swaps(self) -> int:
        return self._rig.retries.counts["swapped ports"]

    def reaches(self, angle_deg: float) -> bool:
        return self._rig.hop.reaches(angle_deg)

    def load(self, model: Model) -> None:
        self._scenario = model.scenario
        self._budget = self._budget.for_design(self._rig, model)
        if self._rig.first_hop:
            self._rig.first_hop.match(model.scenario)

    def sound(self) -> Sequence[ComplexArray | None]:
        found = self._rig.sound_probes()
        return [None if gains is None else gains / self._start.level for gains in found]

    def move_probes(self, angles_deg: Sequence[float]) -> Sequence[float]:
        return self._rig.aim(angles_deg)

    def first_hop(self, symbols: Samples, noise: Keystream) -> Samples:
        if self._rig.first_hop:
            return self._rig.first_hop(symbols, noise)
        return source.first_hop(self._scenario, symbols, noise)

    def transmit(self, waveform: Samples) -> None:
        self._rig.send(waveform * self._budget.to_dac)

    def capture(self, probe: int, noise: Keystream, path_gain: float = 1.0) -> Capture:
        capture = self._rig.heard(probe)
        heard = capture.samples * float(self._budget.from_adc * path_gain**0.5)
        if (added_mw := self._budget.probe_noise_mw - self._own_noise_mw(probe, path_gain)) > 0:
            heard += noise.gaussian(len(heard), power=added_mw * self.layout.samples_per_symbol)
        return Capture(heard, capture.timing)

    def noise_mw(self, probe: int, path_gain: float = 1.0) -> float:
        return max(self._budget.probe_noise_mw, self._own_noise_mw(probe, path_gain))

    def check_drift(self) -> Sequence[str]:
        rig, start = self._rig, self._start
        end = rig.sound_at(rig.angle_deg)
        alive = start.below_strongest_db > DEAD_DB
        moved, later = end.errors / start.errors, (end.slopes_samples - start.slopes_samples).real
        spread, level_db = Spread.of(moved[alive], later[alive]), 2 * to_db(end.level / start.level)
        self._recheck = asdict(spread) | {"level_db": level_db}

        findings = []
        if not spread.small(pointing_deg(rig)):
            findings.append(
                f"The elements drifted apart by {spread} between the start and the end, so the "
                "calibration did not hold. Let the radios warm up, and fix the cables in place."
            )
        if abs(level_db) > _STEADY_LEVEL_DB:
            findings.append(
                f"The level at {rig.angle_deg:g} degrees drifted by {level_db:+.1f} dB between the "
                "start and the end. Let the radios warm up, and check the connectors."
            )
        if (share := rig.relay.clipped_samples / rig.relay.sent_samples) > CLIPPING_LIMIT:
            findings.append(
                f"{share:.2%} of the relay's samples were clipped, which fills the nulls. "
                "Raise backoff_db."
            )
        return findings

    def metadata(self) -> Mapping[str, JsonValue]:
        rig, radios = self._rig, self._rig.radios.values()
        budget = self._budget.record()
        if rig.first_hop:
            budget["first_hop_margin_db"] = float(rig.first_hop.margin_db)
            budget["first_hop_most_captures"] = rig.first_hop.most_captures
        if isinstance(rig.hop, Cabled) and rig.hop.leakage is not None:
            leaks = rig.hop.leakage - np.eye(len(rig.hop.leakage))
            budget["board_leakage_db"] = 2 * to_db(float(np.abs(leaks).max()))
        return {
            "setup": self._describe(),
            "devices": {radio.role: radio.record() for radio in radios},
            "calibration": self._calibration.model_dump(mode="json") if self._calibration else None,
            "drift_at_end": self._recheck,
            "link_budget": budget,
            "retries": {str(cause): count for cause, count in rig.retries.counts.items()},
            "clipped_samples": {
                "sent": sum(radio.clipped_samples for radio in radios),
                "received": sum(radio.overloaded_samples for radio in radios),
            },
            "probe_noise_dbm": to_db(self._budget.probe_noise_mw),
        }

    def _own_noise_mw(self, probe: int, path_gain: float) -> float:
        return self._budget.bench_noise_mw * self._rig.hop.noise_gain(probe) * path_gain

    def _describe(self) -> str:
        rig = self._rig
        first = "The first hop was computed."
        if rig.first_hop:
            first = "A source radio sent the first hop, and W was matched to it as it was received."
            first += "".join(
                f" The relay's {rig.relay.port(n, 'RX')} never heard it: check that antenna."
                for n in sorted(rig.first_hop.unheard)
            )
        second = "The array sent the second hop over the air, to a probe radio with its own clock."
        if isinstance(rig.hop, Cabled):
            turns = f", in {rig.hop.turns} turns" if rig.hop.turns > 1 else ""
            second = (
                f"The elements' signals went through cables{turns}, and each angle was formed in "
                "software from what was received: no antenna took part."
            )
        noise = "Noise was added to reach the scenario's SNR."
        if self._budget.added_noise_mw <= 0:
            noise = "The probe's noise was the bench's own."
        emulated = ["The radios were emulated."] if self.origin == "emulator" else []
        return " ".join([first, second, noise, *emulated, str(rig.retries)]).strip()


@contextmanager
def open_bench(
    path: str | os.PathLike[str],
    model: Model,
    angles_deg: Sequence[float] = (),
    *,
    calibration: Literal["auto", "off"] | Path = "auto",
    bench_noise: bool = False,
) -> Iterator[RadioBench]:
    """The bench that a file describes, calibrated. It must be able to reach `angles_deg`."""
    bench = load_bench(path)
    used = load_calibration(calibration) if isinstance(calibration, Path) else None
    with connected(bench) as radios, open_rig(bench, model.scenario, radios, angles_deg) as rig:
        if used:
            start = apply_saved(rig, used, str(calibration))
            check_wiring(rig, start)
        elif calibration == "auto":
            used, start = _calibrate(rig)
        else:
            start = rig.sound()
        budget = LinkBudget.measure(rig, start, model, bench_noise=bench_noise)
        yield RadioBench(rig, model, used, start, budget)


def calibrate(bench: str | os.PathLike[str], scenario: Scenario | None = None) -> Calibration:
    """Measure each element's gain, phase and delay on the bench that a file describes.

    With no scenario, the array is the paper's, with one element a channel unless it is cabled.

    >>> with dmrelay.emulate(dmrelay.load_scenario("bench-2"), "bench.toml"):
    ...     dmrelay.calibrate("bench.toml").holds_for.elements
    2
    """
    settings = load_bench(bench)
    with connected(settings) as radios:
        scenario = scenario or default_scenario(settings, radios["relay"].channels)
        with open_rig(settings, scenario, radios) as rig:
            return _calibrate(rig)[0]


def default_scenario(bench: BenchFile, channels: int) -> Scenario:
    paper = load_scenario()
    fitted = {} if bench.setup == "cabled" else {"array.elements": max(channels, 2)}
    return paper.with_values(fitted)


def _calibrate(rig: Rig) -> tuple[Calibration, Sounding]:
    calibration, start = calibrate_rig(rig)
    check_wiring(rig, start)
    return calibration, start
