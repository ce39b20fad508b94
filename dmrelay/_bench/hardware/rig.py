"""A bench's radios, tuned and joined, as one array to send through and to sound."""

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import numpy as np

from dmrelay._bench.drivers.positioner import Positioner, open_positioner
from dmrelay._bench.hardware.beam_check import BeamCheck
from dmrelay._bench.hardware.bench_file import blaming
from dmrelay._bench.hardware.cabled import Cabled
from dmrelay._bench.hardware.calibration import Conditions, Correction
from dmrelay._bench.hardware.capture import FrameCapture
from dmrelay._bench.hardware.first_hop import MeasuredFirstHop
from dmrelay._bench.hardware.preflight import BenchPlan
from dmrelay._bench.hardware.radios import Radios
from dmrelay._bench.hardware.second_hop import FixedProbes, SecondHop, Turntable
from dmrelay._bench.hardware.sounding import ArraySounding
from dmrelay._errors import DeviceError, InputError
from dmrelay._phy.frame import FrameFormat
from dmrelay._phy.pulse import shape
from dmrelay._phy.receiver import Reception
from dmrelay._scenario.places import Place
from dmrelay._units import Samples, from_db

_NOISE_SOUNDINGS = 5  # whose median is a radio's noise
_BRIEF_SNR = 3e5  # of a whole brief sounding. A noisier bench is sounded with whole frames


class DeafProbeError(DeviceError):
    """The probe that should calibrate the array gives no sounding."""


class Rig:
    """Waveforms are in units of the DACs' full scale. `amplitude` is the rms after back-off."""

    def __init__(self, radios: Radios, plan: BenchPlan, positioner: Positioner | None) -> None:
        self.radios = radios
        self.plan = plan
        self.bench = plan.bench
        self.relay = radios.relay
        self.facts = plan.facts_for(self.relay.channels, self.relay.buffer_samples)
        self.layout = self.facts.layout
        self.amplitude = from_db(-self.bench.backoff_db / 2)
        self.retries = radios.retries
        self.recovery = radios.recovery
        self.hop: SecondHop
        if positioner:
            self.hop = Turntable(radios, plan, positioner)
        elif plan.stops:
            self.hop = FixedProbes(radios, plan)
        else:
            self.hop = Cabled(radios, plan)
        self.first_hop = None
        if self.bench.source:
            self.first_hop = MeasuredFirstHop(radios, self.layout, self.amplitude)
        self.beam_check = BeamCheck(
            self.hop, self.retries, len(self.bench.relays), radios.board_channels
        )
        self.correction: Correction | None = None
        self.standard: ArraySounding | None = None
        """A fixed probe's sounding that a calibration restores, in place of the scenario's."""
        self._sounding_layout = self.facts.brief_layout
        self._sounding_frames: dict[FrameFormat, Samples] = {}
        self._noises: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_NOISE_SOUNDINGS))

    @property
    def place(self) -> Place:
        """Where the array is calibrated."""
        return self.standard.stop if self.standard else self.plan.calibration_place

    @property
    def role(self) -> str:
        """The radio that receives there."""
        return self.hop.role_at(self.place)

    @property
    def conditions(self) -> Conditions:
        return Conditions(
            setup=self.bench.setup,
            device=self.relay.model,
            serial=self.relay.serial,
            elements=self.layout.elements,
            frequency_hz=self.bench.frequency_hz,
            lo_hz=self.bench.tuning("relay").lo_hz,
            sample_rate_hz=self.bench.sample_rate_hz,
            tx_gain_db=self.relay.gains_db["tx_gain_db"],
            rx_gain_db=None if self.hop.in_air else self.relay.gains_db["rx_gain_db"],
        )

    def port(self, element: int) -> str:
        return self.relay.port(element % self.relay.channels)

    def correct(self, correction: Correction | None) -> None:
        """Send everything through this from now on."""
        new = correction.gains if correction else 1
        old = self.correction.gains if self.correction else 1
        self.beam_check.expect_change(np.asarray(new / old, complex))
        self.correction = correction
        self._sounding_frames = {}

    def cancel_leakage(self) -> None:
        if isinstance(self.hop, Cabled):
            self.hop.cancel_leakage(self._sounding_frame(), self._sounding_layout)

    def send(
        self, waveform: Samples, layout: FrameFormat, places: Sequence[Place]
    ) -> list[FrameCapture]:
        """What each probe heard of one frame, in units of its ADC's full scale."""
        return self._send_checked(self._corrected(waveform), layout, places)

    def soundings(self, places: Sequence[Place]) -> list[ArraySounding | None]:
        """Send one frame of soundings alone. A probe that finds no frame gives None."""
        captures = self._send_checked(self._sounding_frame(), self._sounding_layout, places)
        found = [
            self._sounding(stop, capture.reception) if capture.reception else None
            for stop, capture in zip(self.hop.point(places), captures, strict=True)
        ]
        clear = all(map(self._is_clear_when_brief, filter(None, found)))
        self._sounding_layout = self.facts.brief_layout if clear else self.layout
        return found

    def sound_fixed_probes(self) -> list[ArraySounding]:
        """The sounding at each fixed probe that finds a frame."""
        if not self.plan.stops:
            return []
        return list(filter(None, self.soundings(list(self.plan.stops.values()))))

    def sound(self, place: Place | None = None) -> ArraySounding:
        """A sounding that must succeed, by default where the array is calibrated."""
        place = place or self.place
        [sounding] = self.soundings([place])
        if sounding:
            return sounding.against(self.standard) if self.standard else sounding
        role = self.hop.role_at(place)
        raise DeafProbeError(
            self.radios.lost.get(role)
            or f"{self.radios.all[role]} hears no frame at {place.angle_deg:g} degrees. Check the "
            "antennas and cables, and raise relay.tx_gain_db. If the radios' clocks differ by a "
            "quarter of the symbol rate or more, raise sample_rate_hz."
        )

    def sound_carefully(self) -> ArraySounding:
        """The clearer of two soundings, since a burst within the band may spoil one unnoticed."""
        return min(self.sound(), self.sound(), key=lambda sounding: sounding.gain_variance)

    def _sounding(self, stop: Place, reception: Reception) -> ArraySounding:
        silent = reception.payload[:, :-1]  # the last block holds the next sounding's tails
        # Medians over slots and over soundings, which a burst that went unnoticed cannot move.
        noise_power = float(np.median(np.mean(np.abs(silent) ** 2, axis=(1, 2))))
        # An 8-bit ADC that rests between two codes is noisier in silence than under a signal.
        noise_power = min(noise_power, reception.noise_power)
        noises = self._noises[self.hop.role_at(stop)]
        noise_gain = self.hop.noise_gain(stop)
        noises.append(noise_power / max(noise_gain, 1e-300))
        chips = reception.layout.slots * reception.layout.block
        return ArraySounding(
            stop=stop,
            gains=reception.sounded.astype(complex) / self.amplitude,
            expected=self.hop.expected(stop),
            slopes_samples=reception.element_slopes_samples(),
            noise_power=float(np.median(noises)) * noise_gain,
            gain_variance=reception.noise_power / (chips * self.amplitude**2),
        )

    def _is_clear_when_brief(self, sounding: ArraySounding) -> bool:
        brief = self.facts.brief_layout
        power = np.mean(np.abs(sounding.gains * self.amplitude) ** 2)
        return bool(power * brief.slots * brief.block > _BRIEF_SNR * sounding.noise_power)

    def _sounding_frame(self) -> Samples:
        layout = self._sounding_layout
        if layout not in self._sounding_frames:
            frame = layout.sounding(layout.elements * self.amplitude**2)
            self._sounding_frames[layout] = self._corrected(shape(frame, layout.samples_per_symbol))
        return self._sounding_frames[layout]

    def _corrected(self, waveform: Samples) -> Samples:
        if self.correction:
            return self.correction(waveform, self.layout.samples_per_symbol)
        return waveform

    def _send_checked(
        self, waveform: Samples, layout: FrameFormat, places: Sequence[Place]
    ) -> list[FrameCapture]:
        return self.beam_check.send(waveform, layout, places, self._sound_unchecked, self.place)

    def _sound_unchecked(self, place: Place) -> Reception | None:
        [capture] = self.hop.carry(self._sounding_frame(), self._sounding_layout, [place])
        return capture.reception


@contextmanager
def open_rig(radios: Radios, plan: BenchPlan, places: Sequence[Place] = ()) -> Iterator[Rig]:
    """The rig, tuned, with a probe where it is calibrated. It must be able to reach `places`."""
    _require_channels(radios, plan)
    places = [plan.calibration_place, *places]
    with ExitStack() as stack:
        table = plan.bench.positioner
        positioner = stack.enter_context(open_positioner(table)) if table else None
        rig = Rig(radios, plan, positioner)
        with blaming(plan.bench.origin):
            if positioner:
                positioner.plan(place.angle_deg for place in places)
                rig.facts = replace(rig.facts, angle_error_deg=positioner.uncertainty_deg)
            for place in places:
                rig.hop.role_at(place)
        radios.require(rig.role)
        rig.hop.point([rig.place])
        radios.tune()
        yield rig


def _require_channels(radios: Radios, plan: BenchPlan) -> None:
    relay = radios.relay
    elements = plan.scenario.array.elements
    if relay.channels == 1 < elements:
        raise DeviceError(f"{relay} has one channel, and an array needs two. {relay.more_channels}")
    if elements > relay.channels and plan.bench.setup != "cabled":
        raise InputError(
            f"{plan.scenario.origin}: array.elements = {elements}: {relay} has {relay.channels} "
            'channels. Use fewer elements, more boards as [[relay]] tables, or setup = "cabled", '
            "which carries the elements in turns."
        )
