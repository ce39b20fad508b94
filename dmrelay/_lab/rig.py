"""A bench's radios, tuned and joined, as one array that can be sounded and calibrated."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
from scipy import fft

from dmrelay._array.channels import channels
from dmrelay._errors import DeviceError, InputError
from dmrelay._lab.bench_file import BenchFile
from dmrelay._lab.calibration import Calibration, Conditions
from dmrelay._lab.first_hop import MeasuredFirstHop
from dmrelay._lab.second_hop import MARGIN_SYMBOLS, Cabled, OverTheAir
from dmrelay._lab.sounding import (
    DEAD_DB,
    Sounding,
    check_order,
    expected_gains,
    telling_angle_deg,
)
from dmrelay._radio.interface import Radio
from dmrelay._radio.positioner import open_positioner
from dmrelay._scenario import Scenario
from dmrelay._units import ComplexArray, FloatArray, Samples, from_db, to_db
from dmrelay._waveform.frame import Layout
from dmrelay._waveform.pulse import phasors, shape
from dmrelay._waveform.receiver import receive
from dmrelay._waveform.relay import sounding_share_mw

_ROUNDS = 3  # a delay's estimate is of first order, so each round refines the last
_WEAKEST_EXPECTED_DB = -30.0
_IDEAL = {"array.response": None, "array.pattern": "isotropic"}


class Rig:
    """Waveforms are in units of the DACs' full scale. `amplitude` is the rms after back-off."""

    def __init__(
        self, bench: BenchFile, scenario: Scenario, radios: Mapping[str, Radio], stack: ExitStack
    ) -> None:
        self.bench, self.radios = bench, radios
        # Cables are sounded as an ideal array, as a measured one may have no gain to sound with.
        ideal = _IDEAL if bench.setup == "cabled" else {}
        self._sounded = scenario.with_values(ideal)
        self.relay = relay = radios["relay"]
        self.amplitude = from_db(-bench.backoff_db / 2)
        self.angle_deg = _calibration_angle_deg(bench, self._sounded)
        require_channels(bench, scenario, relay)
        self.layout = layout = _layout(bench, scenario, relay)
        self.hop: OverTheAir | Cabled
        if bench.positioner:
            turn = stack.enter_context(open_positioner(bench.positioner))
            self.hop = OverTheAir(relay, radios["probe"], turn, layout)
        else:
            self.hop = Cabled(relay, scenario, layout)
        self.first_hop = None
        if source := radios.get("source"):
            self.first_hop = MeasuredFirstHop(source, relay, scenario, layout, self.amplitude)
        self._correction: Samples | None = None

    def tune(self) -> None:
        """Set every radio up. The transmitters come last."""
        for role in ("probe", "source", "relay"):
            if radio := self.radios.get(role):
                try:
                    radio.tune(self.bench.tuning(role))
                except InputError as error:
                    raise InputError(f"{self.bench.origin}: {role}: {error}") from None

    @property
    def conditions(self) -> Conditions:
        bench, relay = self.bench, self.relay
        return Conditions(
            setup=bench.setup,
            device=relay.model,
            serial=relay.serial,
            elements=self.layout.elements,
            frequency_hz=bench.frequency_hz,
            lo_hz=relay.lo_hz,
            sample_rate_hz=bench.sample_rate_hz,
            tx_gain_db=relay.gains_db["tx_gain_db"],
            rx_gain_db=relay.gains_db["rx_gain_db"] if bench.setup == "cabled" else None,
        )

    def send(self, waveform: Samples) -> None:
        """Carry one frame, corrected, to the probes."""
        if self._correction is not None:
            spectra = fft.fft(waveform.T, self._correction.shape[1]) * self._correction
            waveform = fft.ifft(spectra, overwrite_x=True).T[: len(waveform)]
        self.hop.carry(waveform)

    def correct(self, errors: ComplexArray, delays_samples: FloatArray) -> None:
        """Undo these errors from now on. Elements are only turned down, to keep the back-off."""
        frequencies = fft.fftfreq(fft.next_fast_len(self.layout.samples))
        advances = phasors(np.outer(delays_samples - delays_samples.mean(), frequencies))
        self._correction = advances * (np.abs(errors).min() / errors).astype(np.complex64)[:, None]

    def point(self, angle_deg: float) -> None:
        """Go to an angle for `sound`."""
        if isinstance(self.hop, Cabled):
            [self._reached_deg] = self.hop.point([angle_deg], self._sounded)
        else:
            [self._reached_deg] = self.hop.point([angle_deg])

    def aim(self, angles_deg: Sequence[float]) -> list[float]:
        """Put the probes at these angles."""
        self._probes = len(angles_deg)
        return self.hop.point(angles_deg)

    def sound_probes(self) -> list[ComplexArray | None]:
        """Each element's gain to each probe, or None where it finds no frame."""
        layout = self.layout
        frame = layout.sounding(layout.elements * self.amplitude**2)
        self.send(shape(frame, layout.samples_per_symbol))
        found = [receive(self.hop.heard(probe), layout) for probe in range(self._probes)]
        return [each and each.sounded.astype(complex) / self.amplitude for each in found]

    def sound(self) -> Sounding:
        """Send a frame of sounding alone, to where `point` last went."""
        layout = self.layout
        frame = layout.sounding(layout.elements * self.amplitude**2)
        self.send(shape(frame, layout.samples_per_symbol))
        reception = receive(self.hop.heard(0), layout)
        if reception is None:
            raise DeviceError(
                f"{self.hop.listener} hears no frame at {self._reached_deg:g} degrees. Check the "
                "antennas and cables, and raise relay.tx_gain_db. If the radios' clocks differ by "
                "a quarter of the symbol rate or more, raise sample_rate_hz."
            )
        silent = reception.payload[:, :-1]  # the last block holds the next sounding's tails
        return Sounding(
            angle_deg=self._reached_deg,
            gains=reception.sounded.astype(complex) / self.amplitude,
            expected=expected_gains(self._sounded, self._reached_deg),
            delays_samples=reception.element_delays_samples(),
            noise_power=float(np.mean(np.abs(silent) ** 2)),
        )

    def calibrate(self) -> Calibration:
        """Measure the elements' errors from where `point` last went, and undo them from now on."""
        self._correction = None
        errors, delays_samples = (
            np.ones(self.layout.elements, complex),
            np.zeros(self.layout.elements),
        )
        for _ in range(_ROUNDS):
            sounding = self.sound()
            if dead := self.dead_elements(sounding):
                raise DeviceError(" ".join(dead.values()))
            errors *= sounding.errors / sounding.errors[0]
            delays_samples += sounding.delays_samples - sounding.delays_samples[0]
            self.correct(errors, delays_samples)
        return Calibration(
            measured=datetime.now(UTC).isoformat(timespec="seconds"),
            angle_deg=sounding.angle_deg,
            holds_for=self.conditions,
            gains_db=_rounded(to_db(np.abs(errors) ** 2)),
            phases_deg=_rounded(np.degrees(np.angle(errors))),
            delays_samples=_rounded(delays_samples),
        )

    def confirm(self) -> Sounding:
        """A sounding that shows that a fresh calibration took."""
        sounding = self.sound()
        if not sounding.spread.small:
            raise DeviceError(
                f"the calibration does not hold from one frame to the next: the elements drift by "
                f"{sounding.spread}. Let the radios warm up, keep the room still, or raise "
                "relay.tx_gain_db."
            )
        return sounding

    def check_wiring(self, last: Sounding) -> None:
        """Refuse swapped cables. Over the air this turns the array once more."""
        if isinstance(self.hop, Cabled):
            self.hop.check_loops()
        elif self.layout.elements > 1:
            self.point(telling_angle_deg(self._sounded, self.angle_deg))
            check_order(last, self.sound())

    def dead_elements(self, sounding: Sounding) -> dict[int, str]:
        return {
            element: f"element {element} is dead: it arrives {-level_db:.0f} dB below the "
            f"strongest. Check the cable on {self.port(element)}, and what it feeds."
            for element, level_db in enumerate(sounding.below_strongest_db)
            if level_db < DEAD_DB
        }

    def port(self, element: int) -> str:
        return self.relay.port(element % self.relay.channels)


@contextmanager
def open_rig(bench: BenchFile, scenario: Scenario, radios: Mapping[str, Radio]) -> Iterator[Rig]:
    """The rig, tuned, at the calibration's angle."""
    with ExitStack() as stack:
        rig = Rig(bench, scenario, radios, stack)
        rig.point(rig.angle_deg)
        rig.tune()
        yield rig


def _calibration_angle_deg(bench: BenchFile, scenario: Scenario) -> float:
    angle_deg = bench.calibration_angle_deg
    angle_deg = scenario.receiver.angle_deg if angle_deg is None else angle_deg
    key = f"{bench.origin}: calibration_angle_deg = {angle_deg:g}"
    try:
        levels_db = to_db(np.abs(expected_gains(scenario, angle_deg)) ** 2)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    if levels_db.min() < levels_db.max() + _WEAKEST_EXPECTED_DB:
        raise InputError(
            f"{key}: element {levels_db.argmin()} of the measured response has almost no gain "
            "there. Choose another angle."
        )
    return angle_deg


def require_channels(bench: BenchFile, scenario: Scenario, relay: Radio) -> None:
    elements = scenario.array.elements
    if relay.channels == 1 < elements:
        raise DeviceError(
            f"{relay} has one channel (1r1t), and an array needs two. {relay.more_channels}"
        )
    if elements > relay.channels and bench.setup != "cabled":
        raise InputError(
            f"{scenario.origin}: array.elements = {elements}: {relay} has {relay.channels} "
            'channels. Use fewer elements, or setup = "cabled", which carries them in turns.'
        )


def _layout(bench: BenchFile, scenario: Scenario, relay: Radio) -> Layout:
    """The scenario's frame, shortened if need be until it fits the radios' buffers."""
    elements, table = scenario.array.elements, scenario.array.response
    h = channels(scenario, table.angles_deg if table else 0.0, scenario.receiver.distance_m)
    weakest_mw = np.sum(np.abs(h) ** 2, axis=1).min() * sounding_share_mw(scenario)
    sps = bench.samples_per_symbol
    frames = -(-elements // relay.channels) if bench.setup == "cabled" else 2
    room_symbols = relay.buffer_samples // (frames * relay.channels * sps) - 2 * MARGIN_SYMBOLS
    # A higher SNR takes shorter blocks, at the price of the lock at the weakest angles.
    for snr in max(weakest_mw / scenario.power.noise_mw, 1e-3) * 2.0 ** np.arange(16):
        if Layout.choose(elements, sps, snr, bits=1).symbols <= room_symbols:
            bits = scenario.waveform.constellation.bits_per_symbol
            layout = Layout.choose(elements, sps, snr, bits_per_symbol=bits)
            spare_slots = min(0, (room_symbols - layout.symbols) // layout.slot_symbols)
            return replace(layout, slots=layout.slots + spare_slots)
    raise InputError(
        f"{scenario.origin}: array.elements = {elements}: the shortest frame does not fit a "
        "radio's buffer of 16 MiB. Use fewer elements, or fewer samples_per_symbol."
    )


def _rounded(values: FloatArray) -> tuple[float, ...]:
    return tuple((values.round(4) + 0.0).tolist())
