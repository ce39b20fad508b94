"""The bench made of radios: it calibrates them, and matches their levels to the scenario's."""

import os
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Literal, TypeVar

from pydantic import JsonValue

from dmrelay._bench.drivers.interface import CLIPPING_LIMIT
from dmrelay._bench.hardware.bench_file import load_bench
from dmrelay._bench.hardware.calibration import Calibration, load_calibration
from dmrelay._bench.hardware.capture import FrameCapture
from dmrelay._bench.hardware.link_budget import LinkBudget
from dmrelay._bench.hardware.preflight import BenchPlan, default_scenario
from dmrelay._bench.hardware.procedure import (
    apply_saved,
    calibrate_rig,
    check_wiring,
    pointing_allowance_deg,
    start_afresh,
    still_calibrated,
)
from dmrelay._bench.hardware.record import describe
from dmrelay._bench.hardware.rig import DeafProbeError, Rig, open_rig
from dmrelay._bench.hardware.safety import connected, silence_all
from dmrelay._bench.hardware.sounding import DEAD_DB, ArraySounding
from dmrelay._bench.interface import Faults, Playback, ProbeCapture, SoundedPlace
from dmrelay._errors import DeviceError
from dmrelay._model.model import Model
from dmrelay._phy.randomness import Keystream
from dmrelay._phy.receiver import Capture
from dmrelay._relay import source
from dmrelay._scenario.places import Place
from dmrelay._scenario.scenario import Scenario, as_scenario
from dmrelay._units import Samples, to_db

T = TypeVar("T")

_REVIVAL_S = 5.0
_STEADY_LEVEL_DB = 0.5


class RadioBench:
    """A `Bench` on a rig. Making one calibrates the rig, and measures its link budget.

    `open_bench` explains the arguments.
    """

    def __init__(
        self,
        rig: Rig,
        model: Model,
        calibration: Literal["auto", "off"] | Path,
        bench_noise: bool,
        moving_receiver: bool,
    ) -> None:
        self._rig = rig
        self._scenario = model.scenario
        self._calibration: Calibration | None = None
        if calibration == "off":
            self._start = start_afresh(rig)
        else:
            if isinstance(calibration, Path):
                saved = load_calibration(calibration)
                self._calibration, self._start = apply_saved(rig, saved, str(calibration))
            else:
                self._calibration, self._start = calibrate_rig(rig)
            check_wiring(rig, self._start)
        self._budget = LinkBudget(rig, self._start, model, bench_noise=bench_noise)
        self._standards: list[ArraySounding] = []
        self._calibrated_retunes = rig.relay.retunes
        self._recalibrations = 0
        self._revived_s = 0.0
        self._drift: dict[str, JsonValue] | None = None
        emulated = any(radio.emulated for radio in rig.radios.all.values())
        self.facts = replace(
            rig.facts,
            origin="emulator" if emulated else "device",
            probe_noise_mw=self._budget.probe_noise_mw,
            full_scale_mw=self._budget.to_dac**-2,
            own_noise_mw=max(map(self._budget.own_noise_mw, self._budget.levels)),
        )
        if moving_receiver:
            self._free_receiver()

    def _free_receiver(self) -> None:
        """Let the receiver's probe move. Checks and calibrations then rest on the other probes."""
        rig = self._rig
        rig.radios.needed = None
        rig.hop.hurry()  # `_revive_probes` brings them back
        [rig.beam_check.moving] = rig.hop.point([self._scenario.receiver.place])
        standing = [each for each in rig.sound_fixed_probes() if each.stop != rig.beam_check.moving]
        # A faded element would be calibrated badly, so the most even probe comes first.
        self._standards = sorted(standing, key=lambda each: -each.below_strongest_db.min())
        if standing:
            rig.standard = self._standards[0]
            self._start = rig.standard.against(rig.standard)

    def load(self, model: Model) -> None:
        self._scenario = model.scenario
        self._budget.load(model)

    def reaches(self, place: Place) -> bool:
        return self._rig.hop.reaches(place)

    def first_hop(self, symbols: Samples, noise: Keystream) -> Samples:
        if self._rig.first_hop:
            return self._with_recovery(partial(self._rig.first_hop, self._scenario, symbols, noise))
        return source.first_hop(self._scenario, symbols, noise)

    def play(self, waveform: Samples, places: Sequence[Place]) -> Playback:
        before = self.faults()
        if self._rig.beam_check.moving:
            self._revive_probes()
        layout = self.facts.layout
        if len(waveform) != layout.samples:
            layout = self.facts.brief_layout
        scaled = waveform * self._budget.to_dac
        frames = self._with_recovery(partial(self._rig.send, scaled, layout, places))
        heard = list(zip(frames, places, self._rig.hop.point(places), strict=True))
        after = self.faults()
        faults = Faults(
            after.lost_probes,
            resent_frames=after.resent_frames - before.resent_frames,
            port_swaps=after.port_swaps - before.port_swaps,
            recalibrations=after.recalibrations - before.recalibrations,
        )
        return Playback(lambda n, noise, boost: self._capture(*heard[n], noise, boost), faults)

    def sound(self, places: Sequence[Place]) -> list[SoundedPlace]:
        hop = self._rig.hop
        soundings = self._with_recovery(partial(self._rig.soundings, places))
        sounded = []
        for place, stop, sounding in zip(places, hop.point(places), soundings, strict=True):
            gains = None
            if sounding:
                gains = sounding.gains * self._budget.to_dac * self._from_adc(place, stop)
            sounded.append(SoundedPlace(stop.angle_deg, gains))
        return sounded

    def silence(self) -> None:
        self._rig.recovery.expect_retuning()
        silence_all(self._rig.radios.transmitters.values())

    def calibrate(self) -> None:
        self._rig.recovery.run(partial(self._at_any_standing_probe, self._recalibrate))

    def check_drift(self) -> Sequence[str]:
        rig = self._rig
        end = self._with_recovery(rig.sound_carefully)
        drift = end.against(self._start).spread(self._start.below_strongest_db > DEAD_DB)
        level_db = 2 * to_db(self._budget.level_change(end))
        self._drift = asdict(drift) | {"level_db": level_db}
        findings = []
        if not drift.is_small(pointing_allowance_deg(rig)):
            findings.append(
                f"The elements drifted apart by {drift} between the start and the end, so the "
                "calibration did not hold. Let the radios warm up, and fix the cables in place."
            )
        if abs(level_db) > _STEADY_LEVEL_DB:
            findings.append(
                f"The level at {rig.place.angle_deg:g} degrees drifted by {level_db:+.1f} dB "
                "between the start and the end. Let the radios warm up, and check the connectors."
            )
        clipped_share = rig.relay.clipped_samples / rig.relay.sent_samples
        if clipped_share > CLIPPING_LIMIT:
            findings.append(
                f"{clipped_share:.2%} of the relay's samples were clipped, which fills the nulls. "
                "Raise backoff_db."
            )
        # A probe that grew faint would pass for a null.
        for other in self._with_recovery(rig.sound_fixed_probes):
            change_db = 2 * to_db(self._budget.level_change(other))
            if other.stop != end.stop and abs(change_db) > rig.bench.tolerance_db:
                findings.append(
                    f"The level of the probe at {other.stop.angle_deg:g} degrees drifted by "
                    f"{change_db:+.1f} dB between the start and the end, so its SINR may be wrong "
                    "by as much. Check its antenna and its connectors."
                )
        return findings

    def faults(self) -> Faults:
        rig = self._rig
        counts = rig.retries.counts
        lost = rig.radios.lost
        return Faults(
            {stop.angle_deg: lost[role] for role, stop in rig.plan.stops.items() if role in lost},
            resent_frames=counts.total() + len(rig.recovery.log),
            port_swaps=counts["swapped ports"] + counts["slipped board"],
            recalibrations=self._recalibrations,
        )

    def metadata(self) -> Mapping[str, JsonValue]:
        record = describe(self._rig, self._budget, self.facts, self.faults())
        return record | {
            "calibrations": (self._calibration is not None) + self._recalibrations,
            "calibration": self._calibration.model_dump(mode="json") if self._calibration else None,
            "drift_at_end": self._drift,
        }

    def _from_adc(self, place: Place, stop: Place) -> float:
        """From a probe's full scale to sqrt(mW) at the place that it stands in for."""
        hop = self._rig.hop
        return float(self._budget.from_adc(hop.role_at(stop)) * hop.path_gain(place, stop) ** 0.5)

    def _capture(
        self, frame: FrameCapture, place: Place, stop: Place, noise: Keystream, boost: float
    ) -> ProbeCapture:
        """A radio's samples in the scenario's units, and with noise up to a node's."""
        hop = self._rig.hop
        role = hop.role_at(stop)
        own = frame.samples.ravel() * (self._from_adc(place, stop) * boost**0.5)
        noise_gain = hop.noise_gain(stop) * hop.path_gain(place, stop) * boost
        own_mw = self._budget.own_noise_mw(role) * noise_gain
        noise_mw = max(self.facts.probe_noise_mw, own_mw)
        added_mw = (noise_mw - own_mw) * self.facts.layout.samples_per_symbol
        noisy = own + noise.gaussian(len(own), power=added_mw)
        timing = frame.reception.timing if frame.reception else None
        return ProbeCapture(
            Capture(noisy, timing, frame.time_s),
            stop.angle_deg,
            noise_mw,
            own=Capture(own, timing, frame.time_s),
            own_noise_mw=own_mw,
            lost=self._rig.radios.lost.get(role),
        )

    def _with_recovery(self, step: Callable[[], T]) -> T:
        return self._rig.recovery.run(step, self._check_calibration)

    def _check_calibration(self) -> None:
        """After a fault or a break, keep the calibration if it holds, or else make a new one."""
        rig = self._rig

        def confirm() -> None:
            if not still_calibrated(rig):
                self._recalibrate()

        if self._calibration is None:
            return
        if rig.beam_check.moving is None:
            confirm()
            return
        if self._standards:
            with suppress(DeafProbeError):
                self._at_any_standing_probe(confirm)
                return
        if not rig.relay.keeps_phase or rig.relay.retunes != self._calibrated_retunes:
            raise DeviceError(
                f"{rig.relay} was tuned again, which voids its calibration, and no probe that "
                "works stands still. Mend one, or if the receiver is the only probe, put it back "
                "where it started. Then calibrate again."
            )

    def _at_any_standing_probe(self, step: Callable[[], None]) -> None:
        """Do `step` at the first probe that answers."""
        for standard in self._standards[:-1]:
            self._rig.standard = standard
            with suppress(DeafProbeError):
                step()
                return
        self._rig.standard = self._standards[-1] if self._standards else None
        step()

    def _recalibrate(self) -> None:
        rig = self._rig
        correction = rig.correction
        try:
            self._calibration, self._start = calibrate_rig(rig)
        except DeviceError:  # a message must never leave through half a calibration
            rig.correct(correction)
            rig.beam_check.forget(aligned=correction is not None)
            raise
        self._budget.rescale(self._start)
        self._calibrated_retunes = rig.relay.retunes
        self._recalibrations += 1

    def _revive_probes(self) -> None:
        """A link that runs for hours tries its lost probes again every few seconds."""
        radios = self._rig.radios
        if time.monotonic() - self._revived_s > _REVIVAL_S:
            for role in radios.lost.keys() & self._budget.levels.keys():
                with suppress(DeviceError):
                    radios.reconnect_probe(role)
                    del radios.lost[role]
            self._revived_s = time.monotonic()


def calibrate(
    bench: str | os.PathLike[str], scenario: Scenario | str | os.PathLike[str] | None = None
) -> Calibration:
    """Measure each element's gain, phase and delay. This transmits.

    Args:
        bench: The bench file.
        scenario: Gives the array and the receiver's angle. By default the array is the paper's,
            with one element for each of the relay's channels unless the bench is cabled.

    Returns:
        The calibration, which a sweep can use once it is saved.

    >>> with dmrelay.emulate(dmrelay.load_scenario("bench-2"), "bench.toml"):
    ...     dmrelay.calibrate("bench.toml").holds_for.elements
    2
    """

    def measure() -> Calibration:
        calibration, start = calibrate_rig(rig)
        check_wiring(rig, start)
        return calibration

    given = None if scenario is None else as_scenario(scenario)
    settings = load_bench(bench)
    with connected(settings) as radios:
        plan = BenchPlan(settings, given or default_scenario(settings, radios.relay.channels))
        with open_rig(radios, plan) as rig:
            return rig.recovery.run(measure)
