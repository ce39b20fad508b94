"""A bench's radios, tuned and joined, as one array to point, send through and sound."""

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

import numpy as np

from dmrelay._bench.drivers.positioner import open_positioner
from dmrelay._bench.hardware.cabled import Cabled
from dmrelay._bench.hardware.calibration import Conditions, Correction
from dmrelay._bench.hardware.capture import FrameCapture
from dmrelay._bench.hardware.delivery import Delivery
from dmrelay._bench.hardware.first_hop import MeasuredFirstHop
from dmrelay._bench.hardware.fixed_probes import FixedProbes
from dmrelay._bench.hardware.preflight import (
    brief_layout,
    calibration_angle_deg,
    frame_layout,
    require_channels,
    sounded_array,
)
from dmrelay._bench.hardware.radios import Radios, blaming
from dmrelay._bench.hardware.recovery import Recovery
from dmrelay._bench.hardware.retries import Retries
from dmrelay._bench.hardware.second_hop import SecondHop, Turntable
from dmrelay._bench.hardware.sounding import Sounding, expected_gains
from dmrelay._bench.hardware.spectrum import require_permission
from dmrelay._errors import DeviceError
from dmrelay._phy.frame import FrameFormat
from dmrelay._phy.pulse import shape
from dmrelay._phy.receiver import Reception
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import Samples, from_db

_NOISE_SOUNDINGS = _REFERENCE_SOUNDINGS = 5
_BRIEF_SNR = 3e5  # of a whole brief sounding. A noisier bench is sounded with whole frames


class Rig:
    """Waveforms are in units of the DACs' full scale. `amplitude` is the rms after back-off.

    `array` gives the gains that soundings are compared with. It is calibrated at `angle_deg`.
    """

    def __init__(self, radios: Radios, scenario: Scenario, stack: ExitStack) -> None:
        self.radios, self.bench, self.relay = radios, radios.bench, radios.relay
        bench, relay = self.bench, self.relay
        require_permission(bench, scenario)
        self.array = sounded_array(bench, scenario)
        self.amplitude = from_db(-bench.backoff_db / 2)
        self.angle_deg = calibration_angle_deg(bench, self.array)
        require_channels(bench, scenario, relay)
        self.layout = frame_layout(bench, scenario, relay.channels, relay.buffer_samples)
        self.brief_layout = brief_layout(bench, self.layout)
        self.retries, self.recovery = Retries(), Recovery()
        self.hop = self._open_hop(scenario, stack)
        self.first_hop = None
        if source := radios.transmitters.get("source"):
            self.first_hop = MeasuredFirstHop(
                source,
                radios.receivers["relay"],
                scenario,
                self.layout,
                self.amplitude,
                self.retries,
            )
        self.delivery = Delivery(
            self.hop, self.array, self.retries, len(bench.relays), self._sound_reference
        )
        self.correction: Correction | None = None
        self.reached_deg = [self.angle_deg]
        self._asked_deg: Sequence[float] = self.reached_deg
        self._standard: Sounding | None = None
        self._sounding_layout = self.brief_layout
        self._sounding_frames: dict[FrameFormat, Samples] = {}
        self._noises: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_NOISE_SOUNDINGS))

    def start(self, angles_deg: Sequence[float]) -> None:
        """Plan the path, go to the calibration's angle, and tune."""
        with blaming(self.bench.origin):
            self.hop.plan([self.angle_deg, *angles_deg])
        self.radios.needed = self.role  # a probe that was out of reach may be that one
        for role in [*self.radios.lost]:
            self.radios.lose(role, DeviceError(self.radios.lost.pop(role)))
        self.point(self.angle_deg)
        self.radios.tune()

    @property
    def role(self) -> str:
        """The radio that receives while the array is calibrated."""
        return self.hop.role_at(self.angle_deg)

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
            rx_gain_db=None if self.hop.in_air else relay.gains_db["rx_gain_db"],
        )

    def port(self, element: int) -> str:
        return self.relay.port(element % self.relay.channels)

    def correct(self, correction: Correction | None) -> None:
        """Send everything through this from now on."""
        new, old = (each.gains if each else np.ones(1) for each in (correction, self.correction))
        self.delivery.expect_change(np.asarray(new / old, complex))
        self.correction, self._sounding_frames = correction, {}

    def calibrate_against(self, standard: Sounding) -> None:
        """From now on, a calibration restores this sounding of a fixed probe."""
        self.angle_deg, self._standard = standard.angle_deg, standard

    def cancel_leakage(self) -> None:
        self.hop.cancel_leakage(self._sounding_frame(), self._sounding_layout)

    def aim(self, angles_deg: Sequence[float], array: Scenario | None = None) -> list[float]:
        """Put the probes at these angles, and return those that they report.

        Cables form the angles of `array`, which is `self.array` by default.
        """
        self.reached_deg = self.hop.point(angles_deg, array or self.array)
        self._asked_deg = angles_deg
        self.delivery.watch(self.reached_deg[0])
        return self.reached_deg

    def sound_other_probes(self) -> list[Sounding]:
        """`soundings_at` each fixed probe but the one that calibrates the array."""
        angles_deg = self.hop.fixed_angles_deg or ()
        return self.soundings_at([angle for angle in angles_deg if angle != self.angle_deg])

    def point(self, angle_deg: float) -> None:
        self.aim([angle_deg])

    def send(self, waveform: Samples, layout: FrameFormat) -> list[FrameCapture]:
        """What each probe heard of one frame, in units of its ADC's full scale."""
        return self._deliver(self._corrected(waveform), layout)

    def soundings(self) -> list[Sounding | None]:
        """Send a frame of soundings alone. A probe that finds no frame gives None."""
        captures = self._deliver(self._sounding_frame(), self._sounding_layout)
        found = [
            self._sounding(angle_deg, capture.reception) if capture.reception else None
            for angle_deg, capture in zip(self.reached_deg, captures, strict=True)
        ]
        chips = self.brief_layout.slots * self.brief_layout.block
        clear = all(
            np.mean(np.abs(each.gains * self.amplitude) ** 2) * chips
            > _BRIEF_SNR * each.noise_power
            for each in found
            if each
        )
        self._sounding_layout = self.brief_layout if clear else self.layout
        return found

    def soundings_at(self, angles_deg: Sequence[float]) -> list[Sounding]:
        """The soundings at those of these angles where a probe finds a frame."""
        found: list[Sounding] = []
        for first in range(0, len(angles_deg), self.hop.probes):
            self.aim(angles_deg[first : first + self.hop.probes])
            found += filter(None, self.soundings())
        return found

    def sound(self) -> Sounding:
        """The sounding where `point` last went, which must succeed."""
        [angle_deg], [sounding] = self.reached_deg, self.soundings()
        if sounding is None:
            raise DeviceError(
                f"{self.radios.all[self.hop.role_at(angle_deg)]} hears no frame at {angle_deg:g} "
                "degrees. Check the antennas and cables, and raise relay.tx_gain_db. If the "
                "radios' clocks differ by a quarter of the symbol rate or more, raise "
                "sample_rate_hz."
            )
        return sounding.against(self._standard) if self._standard else sounding

    def sound_at(self, angle_deg: float) -> Sounding:
        self.point(angle_deg)
        return self.sound()

    def _open_hop(self, scenario: Scenario, stack: ExitStack) -> SecondHop:
        radios = self.radios
        if self.bench.positioner:
            positioner = stack.enter_context(open_positioner(self.bench.positioner))
            return Turntable(self.relay, radios.receivers["probe"], positioner, self.retries)
        if self.bench.fixed_probes:
            return FixedProbes(radios, self.retries, self.recovery)
        return Cabled(self.relay, radios.receivers["relay"], scenario, self.retries)

    def _sounding(self, angle_deg: float, reception: Reception) -> Sounding:
        silent = reception.payload[:, :-1]  # the last block holds the next sounding's tails
        # Medians over slots and over soundings, which a burst that went unnoticed cannot move.
        noise_power = float(np.median(np.mean(np.abs(silent) ** 2, axis=(1, 2))))
        # An 8-bit ADC that rests between two codes is noisier in silence than under a signal.
        noise_power = min(noise_power, reception.noise_power)
        noises, gain = self._noises[self.hop.role_at(angle_deg)], self.hop.noise_gain(angle_deg)
        noises.append(noise_power / max(gain, 1e-300))
        return Sounding(
            angle_deg=angle_deg,
            gains=reception.sounded.astype(complex) / self.amplitude,
            expected=expected_gains(self.array, angle_deg),
            slopes_samples=reception.element_slopes_samples(),
            noise_power=float(np.median(noises)) * gain,
        )

    def _sounding_frame(self) -> Samples:
        layout = self._sounding_layout
        if layout not in self._sounding_frames:
            frame = layout.sounding(layout.elements * self.amplitude**2)
            self._sounding_frames[layout] = self._corrected(shape(frame, layout.samples_per_symbol))
        return self._sounding_frames[layout]

    def _corrected(self, waveform: Samples) -> Samples:
        correct = self.correction
        return correct(waveform, self.layout.samples_per_symbol) if correct else waveform

    def _deliver(self, waveform: Samples, layout: FrameFormat) -> list[FrameCapture]:
        return self.delivery.send(waveform, layout, self.reached_deg, self._sound_once)

    def _sound_once(self, angle_deg: float) -> Reception | None:
        """A sounding that nothing has checked."""
        [capture] = self.hop.carry(self._sounding_frame(), self._sounding_layout, [angle_deg])
        return capture.reception

    def _sound_reference(self) -> tuple[float, list[Reception]]:
        [angle_deg] = self.hop.point([self.angle_deg], self.array)
        receptions = [self._sound_once(angle_deg) for _ in range(_REFERENCE_SOUNDINGS)]
        self.hop.point(self._asked_deg, self.array)
        return angle_deg, [*filter(None, receptions)]


@contextmanager
def open_rig(radios: Radios, scenario: Scenario, angles_deg: Sequence[float] = ()) -> Iterator[Rig]:
    """The rig, tuned, at the calibration's angle. It must be able to reach `angles_deg`."""
    with ExitStack() as stack:
        rig = Rig(radios, scenario, stack)
        rig.start(angles_deg)
        yield rig
