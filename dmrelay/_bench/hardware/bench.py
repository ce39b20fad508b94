"""The bench made of radios: it calibrates them, and matches their levels to the scenario's."""

import logging
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Literal, TypeVar

import numpy as np
from pydantic import JsonValue

from dmrelay._bench.hardware.bench_file import load_bench
from dmrelay._bench.hardware.burst import carry_burst, to_dac
from dmrelay._bench.hardware.calibration import Calibration, load_calibration
from dmrelay._bench.hardware.capture import FrameCapture
from dmrelay._bench.hardware.link_budget import LinkBudget
from dmrelay._bench.hardware.preflight import default_scenario
from dmrelay._bench.hardware.procedure import (
    apply_saved,
    calibrate_rig,
    check_wiring,
    confirm,
    free_receiver,
    start_afresh,
)
from dmrelay._bench.hardware.record import Drift, describe, probe_findings
from dmrelay._bench.hardware.rig import Rig, open_rig
from dmrelay._bench.hardware.safety import connected
from dmrelay._bench.hardware.sounding import Sounding
from dmrelay._bench.interface import Origin
from dmrelay._errors import DeviceError
from dmrelay._model.model import Model
from dmrelay._phy.randomness import Keystream
from dmrelay._phy.receiver import Capture
from dmrelay._relay import source
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray, Samples

T = TypeVar("T")

_log = logging.getLogger(__name__)
_REVIVAL_S = 5.0


class RadioBench:
    """A `Bench` on a rig. `start` is the sounding that the last calibration ended with."""

    radiates = repeats_frames = True
    pipelined = variable_frame_length = False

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
        self._asked_deg: Sequence[float] = [rig.angle_deg]
        self._captures: list[FrameCapture] = []
        self._drift: Drift | None = None
        self._calibrations, self._revived_s = int(calibration is not None), 0.0
        bench, hop = rig.bench, rig.hop
        emulated = any(radio.emulated for radio in rig.radios.all.values())
        self.origin: Origin = "emulator" if emulated else "device"
        self.layout, self.probes = rig.layout, hop.probes
        self.sample_rate_hz, self.tolerance_db = bench.sample_rate_hz, bench.tolerance_db
        self.frequency_hz: float | None = bench.frequency_hz
        self.angle_error_deg, self.angle_step_deg = hop.angle_error_deg, bench.angle_step_deg
        self.fixed_angles_deg = hop.fixed_angles_deg
        self.simultaneous_probes = hop.fixed_angles_deg is not None
        self.probe_noise_mw = budget.probe_noise_mw

    @property
    def resent_frames(self) -> int:
        return self._rig.retries.counts.total() + len(self._rig.recovery.log)

    @property
    def port_swaps(self) -> int:
        counts = self._rig.retries.counts
        return counts["swapped ports"] + counts["slipped board"]

    @property
    def lost_probes(self) -> dict[float, str]:
        angles_deg = self._rig.bench.fixed_probes
        return {angles_deg[role]: reason for role, reason in self._rig.radios.lost.items()}

    def reaches(self, angle_deg: float) -> bool:
        return self._rig.hop.reaches(angle_deg)

    def load(self, model: Model) -> None:
        self._scenario = model.scenario
        self._budget = self._budget.for_design(self._rig, model)
        if self._rig.first_hop:
            self._rig.first_hop.match(model.scenario)

    def move_probes(self, angles_deg: Sequence[float]) -> Sequence[float]:
        reached_deg = self._rig.aim(angles_deg, self._scenario)
        self._asked_deg = angles_deg
        return reached_deg

    def sound(self) -> Sequence[ComplexArray | None]:
        return [
            each.gains / self._budget.levels[self._role(probe)] if each else None
            for probe, each in enumerate(self._with_recovery(self._rig.soundings))
        ]

    def first_hop(self, symbols: Samples, noise: Keystream) -> Samples:
        if measured := self._rig.first_hop:
            return self._with_recovery(lambda: measured(symbols, noise))
        return source.first_hop(self._scenario, symbols, noise)

    def transmit(self, waveform: Samples) -> None:
        if self._rig.delivery.moving_deg is not None:
            self._revive_probes()
        scaled = waveform * self._budget.to_dac
        self._captures = self._with_recovery(lambda: self._rig.send(scaled, self.layout))

    def capture(self, probe: int, noise: Keystream, path_gain: float = 1.0) -> Capture:
        capture = self._captures[probe]
        heard = capture.samples.ravel() * (
            self._budget.from_adc(self._role(probe)) * path_gain**0.5
        )
        if (added_mw := self.probe_noise_mw - self._own_noise_mw(probe) * path_gain) > 0:
            heard += noise.gaussian(len(heard), power=added_mw * self.layout.samples_per_symbol)
        timing = capture.reception.timing if capture.reception else None
        return Capture(heard, timing, capture.time_s)

    def noise_mw(self, probe: int, path_gain: float = 1.0) -> float:
        return max(self.probe_noise_mw, self._own_noise_mw(probe) * path_gain)

    def burst(
        self, samples: Samples, noise: Keystream, samples_per_symbol: int = 2
    ) -> list[Samples | None]:
        """Send any samples, shape (count, N) in sqrt(mW), and return what each probe heard.

        An answer is aligned with the samples, as long, and in their units. Noise is added up to
        `samples_per_symbol` times the scenario's. A probe that finds no frame gives None.
        """
        step = self.layout.payload_symbols
        pieces = [
            self._short_burst(samples[first : first + step], noise, samples_per_symbol)
            for first in range(0, len(samples), step)
        ]
        answers: list[Samples | None] = []
        for probe in range(len(self._asked_deg)):
            heard = [part for piece in pieces if (part := piece[probe]) is not None]
            whole = np.concatenate([np.zeros(0, np.complex64), *heard])
            answers.append(whole if len(whole) == len(samples) else None)
        return answers

    def recalibrate(self) -> None:
        """Calibrate again without retuning the relay, and leave the probes as they were chosen."""
        restore = partial(self._renew_calibration, partial(calibrate_rig, self._rig))
        self._rig.recovery.run(restore, self._rig.radios.reconnect, check=restore)

    def check_drift(self) -> Sequence[str]:
        rig = self._rig
        end = self._with_recovery(lambda: rig.sound_at(rig.angle_deg))
        self._drift = Drift.between(self._start, end)
        others = self._with_recovery(rig.sound_other_probes)
        return self._drift.findings(rig) + probe_findings(rig, self._budget, others)

    def metadata(self) -> Mapping[str, JsonValue]:
        return describe(self._rig, self._budget, self.origin, self._calibrations) | {
            "calibration": self._calibration.model_dump(mode="json") if self._calibration else None,
            "drift_at_end": asdict(self._drift) if self._drift else None,
        }

    def _role(self, probe: int) -> str:
        return self._rig.hop.role_at(self._rig.reached_deg[probe])

    def _own_noise_mw(self, probe: int) -> float:
        gain = self._rig.hop.noise_gain(self._rig.reached_deg[probe])
        return self._budget.own_noise_mw(self._role(probe)) * gain

    def _short_burst(
        self, samples: Samples, noise: Keystream, samples_per_symbol: int
    ) -> list[Samples | None]:
        factor = to_dac(self._rig, samples)
        answers = self._with_recovery(
            lambda: carry_burst(self._rig, samples * factor, self._scenario)
        )
        change = self._budget.to_dac / factor
        for probe, heard in enumerate(answers):
            if heard is not None:
                heard *= self._budget.from_adc(self._role(probe)) * change
                own_mw = self._own_noise_mw(probe) * change**2
                added_mw = max(self.probe_noise_mw * samples_per_symbol - own_mw, 0.0)
                heard += noise.gaussian(len(heard), power=added_mw)
        return answers

    def _with_recovery(self, step: Callable[[], T]) -> T:
        return self._rig.recovery.run(step, self._rig.radios.reconnect, self._check_calibration)

    def _check_calibration(self) -> None:
        rig, calibration = self._rig, self._calibration
        if calibration and rig.delivery.moving_deg != rig.angle_deg:
            self._renew_calibration(lambda: confirm(rig, calibration))
        elif calibration and not rig.relay.keeps_phase:
            raise DeviceError(
                f"{rig.relay} was reconnected, which voids its calibration, and no probe stands "
                "still. Put the receiver back where it started, and calibrate again."
            )
        elif calibration:
            _log.warning("No probe stands still, so the calibration could not be checked.")

    def _renew_calibration(self, calibrate: Callable[[], tuple[Calibration, Sounding]]) -> None:
        rig, correction = self._rig, self._rig.correction
        try:
            calibration, start = calibrate()
        except DeviceError:  # a message must never leave through half a calibration
            rig.correct(correction)
            rig.delivery.forget(aligned=correction is not None)
            if self.fixed_angles_deg:
                self.move_probes(self._asked_deg)
            raise
        if calibration is not self._calibration:
            self._budget = self._budget.rescaled(start.level / self._start.level)
            self._calibration, self._start = calibration, start
            self._calibrations += 1
        self.move_probes(self._asked_deg)

    def _revive_probes(self) -> None:
        """A link that runs for hours tries its lost probes again every few seconds."""
        radios = self._rig.radios
        if time.monotonic() - self._revived_s > _REVIVAL_S:
            for role in radios.lost.keys() & self._budget.levels.keys():
                with suppress(DeviceError):
                    radios.reconnect_probe(role)
                    del radios.lost[role]
            self._revived_s = time.monotonic()


@contextmanager
def open_bench(
    path: str | os.PathLike[str],
    model: Model,
    angles_deg: Sequence[float] = (),
    *,
    calibration: Literal["auto", "off"] | Path = "auto",
    bench_noise: bool = False,
    moving_receiver: bool = False,
) -> Iterator[RadioBench]:
    """The bench that a file describes, calibrated. It must be able to reach `angles_deg`.

    With `moving_receiver`, the receiver's fixed probe may be carried around once the bench is
    open. Later checks and calibrations then rest on another probe, if there is one.
    """
    saved = load_calibration(calibration) if isinstance(calibration, Path) else None

    def prepare() -> RadioBench:
        if calibration == "off":
            used, start = None, start_afresh(rig)
        else:
            used, start = apply_saved(rig, saved, str(calibration)) if saved else calibrate_rig(rig)
            check_wiring(rig, start)
        budget = LinkBudget.measure(rig, start, model, bench_noise=bench_noise)
        if moving_receiver:
            start = free_receiver(rig, model.scenario.receiver.angle_deg, start)
        return RadioBench(rig, model, used, start, budget)

    with connected(load_bench(path)) as radios, open_rig(radios, model.scenario, angles_deg) as rig:
        yield rig.recovery.run(prepare, radios.reconnect)


def calibrate(bench: str | os.PathLike[str], scenario: Scenario | None = None) -> Calibration:
    """Measure each element's gain, phase and delay. This transmits.

    Args:
        bench: The bench file.
        scenario: Gives the array and the receiver's angle. By default the array is the paper's,
            with one element for each of the relay's channels unless the bench is cabled.

    >>> with dmrelay.emulate(dmrelay.load_scenario("bench-2"), "bench.toml"):
    ...     dmrelay.calibrate("bench.toml").holds_for.elements
    2
    """

    def measure() -> Calibration:
        calibration, start = calibrate_rig(rig)
        check_wiring(rig, start)
        return calibration

    with connected(load_bench(bench)) as radios:
        scenario = scenario or default_scenario(radios.bench, radios.relay.channels)
        with open_rig(radios, scenario) as rig:
            return rig.recovery.run(measure, radios.reconnect)
