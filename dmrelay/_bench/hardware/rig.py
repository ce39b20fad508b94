"""A bench's radios, tuned and joined, as one array to point, send through and sound."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager

import numpy as np

from dmrelay._bench.drivers.interface import Radio
from dmrelay._bench.drivers.positioner import open_positioner
from dmrelay._bench.hardware.bench_file import BenchFile
from dmrelay._bench.hardware.calibration import Conditions, Correction
from dmrelay._bench.hardware.capture import FrameCapture
from dmrelay._bench.hardware.first_hop import MeasuredFirstHop
from dmrelay._bench.hardware.port_swap import PortSwapDetector
from dmrelay._bench.hardware.preflight import (
    brief_layout,
    calibration_angle_deg,
    frame_layout,
    require_channels,
)
from dmrelay._bench.hardware.retries import ATTEMPTS, Retries
from dmrelay._bench.hardware.second_hop import Cabled, OverTheAir
from dmrelay._bench.hardware.sounding import Sounding, expected_gains
from dmrelay._errors import DeviceError, InputError
from dmrelay._phy.frame import FrameFormat
from dmrelay._phy.pulse import shape
from dmrelay._phy.receiver import Capture, Reception, receive_each
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray, Samples, from_db

_IDEAL = {"array.response": None, "array.pattern": "isotropic"}
_LOCK_ATTEMPTS = 3
_NOISE_SOUNDINGS = 5
_BRIEF_SNR = 3e5  # of a whole brief sounding. A noisier bench is sounded with whole frames


class Rig:
    """Waveforms are in units of the DACs' full scale. `amplitude` is the rms after back-off.

    `array` is what soundings are held against, and `angle_deg` the calibration's angle.
    """

    def __init__(
        self, bench: BenchFile, scenario: Scenario, radios: Mapping[str, Radio], stack: ExitStack
    ) -> None:
        self.bench, self.radios = bench, radios
        # Cables are sounded as an ideal array, as a measured one may have no gain to sound with.
        self.array = scenario.with_values(_IDEAL) if bench.setup == "cabled" else scenario
        self.relay = relay = radios["relay"]
        self.amplitude = from_db(-bench.backoff_db / 2)
        self.angle_deg = calibration_angle_deg(bench, self.array)
        require_channels(bench, scenario, relay)
        self.layout = layout = frame_layout(bench, scenario, relay)
        self.retries = Retries()
        self.hop: OverTheAir | Cabled
        if bench.positioner:
            positioner = stack.enter_context(open_positioner(bench.positioner))
            self.hop = OverTheAir(relay, radios["probe"], positioner)
        else:
            self.hop = Cabled(relay, scenario)
        self.first_hop = None
        if source := radios.get("source"):
            self.first_hop = MeasuredFirstHop(
                source, relay, scenario, layout, self.amplitude, self.retries
            )
        self._port_swaps = PortSwapDetector(self.retries)
        self.correction: Correction | None = None
        self._soundings: dict[FrameFormat, Samples] = {}
        self._brief = self._sounding_layout = brief_layout(bench, layout)
        self._reached_deg = [self.angle_deg]
        self._noises: deque[float] = deque(maxlen=_NOISE_SOUNDINGS)

    def start(self, angles_deg: Sequence[float]) -> None:
        """Plan the path, go to the calibration's angle, and tune. The transmitters come last."""
        if isinstance(self.hop, OverTheAir):
            with _blaming(self.bench.origin):
                self.hop.positioner.plan([self.angle_deg, *angles_deg])
        self.point(self.angle_deg)
        for role in ("probe", "source", "relay"):
            if radio := self.radios.get(role):
                with _blaming(f"{self.bench.origin}: {role}"):
                    radio.tune(self.bench.tuning(role))

    @property
    def conditions(self) -> Conditions:
        bench, relay = self.bench, self.relay
        return Conditions(
            setup=bench.setup,
            device=relay.model,
            serial=relay.serial,
            elements=self.layout.elements,
            frequency_hz=bench.frequency_hz,
            lo_hz=bench.tuning("relay").lo_hz,
            sample_rate_hz=bench.sample_rate_hz,
            tx_gain_db=relay.gains_db["tx_gain_db"],
            rx_gain_db=relay.gains_db["rx_gain_db"] if bench.setup == "cabled" else None,
        )

    def port(self, element: int) -> str:
        return self.relay.port(element % self.relay.channels)

    def correct(self, correction: Correction) -> None:
        """Send everything through this from now on."""
        self._port_swaps.restart(
            correction.gains / (self.correction.gains if self.correction else 1)
        )
        self.correction, self._soundings = correction, {}

    def cancel_leakage(self) -> None:
        """On cables, measure what the board leaks from outputs to inputs, and take it out."""
        if isinstance(self.hop, Cabled):
            self.hop.measure_leakage(self._sounding(), self._sounding_layout, self.retries)

    def aim(self, angles_deg: Sequence[float], scenario: Scenario | None = None) -> list[float]:
        """Put the probes at these angles, and return those that they report."""
        before = expected_gains(self.array, self._reached_deg[0])
        self._reached_deg = self.hop.point(angles_deg, scenario)
        after = expected_gains(self.array, self._reached_deg[0])
        self._port_swaps.restart(
            np.divide(after, before, out=np.ones_like(after), where=before != 0)
        )
        return self._reached_deg

    def point(self, angle_deg: float) -> None:
        """Go to an angle for `sound`."""
        self.aim([angle_deg], self.array)

    def send(self, waveform: Samples) -> None:
        """Carry one frame to the probes, as often as it takes to get it there unspoiled."""
        self._deliver(self._corrected(waveform), self.layout)

    def heard(self, probe: int) -> Capture:
        """The last frame at a probe, in units of the ADC's full scale."""
        found = self._capture.reception
        return Capture(self.hop.heard(self._capture, probe), found.timing if found else None)

    def sound_probes(self) -> list[ComplexArray | None]:
        """Each element's gain to each probe, or None where it finds no frame."""
        return [
            each.sounded.astype(complex) / self.amplitude if each else None
            for each in self._receptions()
        ]

    def sound(self) -> Sounding:
        """Send a frame of sounding alone, to where `point` last went."""
        [angle_deg], [reception] = self._reached_deg, self._receptions()
        if reception is None:
            raise DeviceError(
                f"{self.hop.listener} hears no frame at {angle_deg:g} degrees. Check the "
                "antennas and cables, and raise relay.tx_gain_db. If the radios' clocks differ by "
                "a quarter of the symbol rate or more, raise sample_rate_hz."
            )
        silent = reception.payload[:, :-1]  # the last block holds the next sounding's tails
        # Medians over slots and over soundings, which a burst that went unnoticed cannot move.
        self._noises.append(float(np.median(np.mean(np.abs(silent) ** 2, axis=(1, 2)))))
        noise_power = float(np.median(self._noises))
        energy = np.mean(np.abs(reception.sounded) ** 2) * self._brief.slots * self._brief.block
        self._sounding_layout = self._brief if energy > _BRIEF_SNR * noise_power else self.layout
        return Sounding(
            angle_deg=angle_deg,
            gains=reception.sounded.astype(complex) / self.amplitude,
            expected=expected_gains(self.array, angle_deg),
            slopes_samples=reception.element_slopes_samples(),
            noise_power=noise_power,
        )

    def sound_at(self, angle_deg: float) -> Sounding:
        self.point(angle_deg)
        return self.sound()

    def _receptions(self) -> list[Reception | None]:
        layout = self._sounding_layout
        self._deliver(self._sounding(), layout)
        if isinstance(self.hop, OverTheAir):
            return [self._capture.reception]
        return receive_each([self.heard(probe) for probe in range(len(self._reached_deg))], layout)

    def _sounding(self) -> Samples:
        layout = self._sounding_layout
        if layout not in self._soundings:
            frame = layout.sounding(layout.elements * self.amplitude**2)
            self._soundings[layout] = self._corrected(shape(frame, layout.samples_per_symbol))
        return self._soundings[layout]

    def _corrected(self, waveform: Samples) -> Samples:
        correct = self.correction
        return correct(waveform, self.layout.samples_per_symbol) if correct else waveform

    def _deliver(self, waveform: Samples, layout: FrameFormat) -> None:
        for _ in range(ATTEMPTS):
            self._capture = self._carry(waveform, layout)
            reception = self._capture.reception
            if reception is None or self._port_swaps.accepts(reception, self._poll):
                return
        raise DeviceError(
            f"{self.relay}: {ATTEMPTS} frames running sounded unlike the soundings between them. "
            "Its outputs may swap ports in long buffers: restart it, and update its firmware."
        )

    def _poll(self) -> Reception | None:
        return self._carry(self._sounding(), self._sounding_layout).reception

    def _carry(self, waveform: Samples, layout: FrameFormat) -> FrameCapture:
        """A probe that never locks is no fault here: it may stand where nothing arrives."""
        for failures in range(_LOCK_ATTEMPTS):
            capture = self.retries.run(lambda: self.hop.carry(waveform, layout))
            if capture.reception or isinstance(self.hop, Cabled):
                self.retries.counts.update(["no lock"] * failures)
                break
        return capture


@contextmanager
def open_rig(
    bench: BenchFile,
    scenario: Scenario,
    radios: Mapping[str, Radio],
    angles_deg: Sequence[float] = (),
) -> Iterator[Rig]:
    """The rig, tuned, at the calibration's angle. It must be able to reach `angles_deg`."""
    with ExitStack() as stack:
        rig = Rig(bench, scenario, radios, stack)
        rig.start(angles_deg)
        yield rig


@contextmanager
def _blaming(origin: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
