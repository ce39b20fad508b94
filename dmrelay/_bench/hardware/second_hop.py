"""From the relay's outputs to a probe at an angle: through the air, or through cables."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from dmrelay._bench.drivers.interface import Radio
from dmrelay._bench.drivers.positioner import Positioner
from dmrelay._bench.hardware.capture import (
    FrameCapture,
    capture_frame,
    interference,
    lost_samples,
    loudest,
    slots_hit,
)
from dmrelay._bench.hardware.retries import CorruptFrameError, Retries
from dmrelay._bench.hardware.sounding import DEAD_DB
from dmrelay._errors import InputError
from dmrelay._model.channels import channels
from dmrelay._phy.frame import FrameFormat
from dmrelay._phy.linear import product
from dmrelay._phy.pulse import shape
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray, FloatArray, Samples, from_db

_CHANGED_SHARE = 0.02  # a single lost sample changes a tenth


class OverTheAir:
    """The array radiates, and a probe radio listens from wherever the positioner puts it."""

    probes = 1

    def __init__(self, relay: Radio, probe: Radio, positioner: Positioner) -> None:
        self.relay, self.listener, self.positioner = relay, probe, positioner

    @property
    def angle_error_deg(self) -> float:
        return self.positioner.uncertainty_deg

    def reaches(self, angle_deg: float) -> bool:
        return self.positioner.reaches(angle_deg)

    def point(self, angles_deg: Sequence[float], scenario: Scenario | None = None) -> list[float]:
        return [self.positioner.turn(angles_deg[0])]

    def carry(self, waveform: Samples, layout: FrameFormat) -> FrameCapture:
        return capture_frame(self.relay, waveform, self.listener, layout)

    def heard(self, capture: FrameCapture, probe: int) -> Samples:
        return capture.samples.ravel()

    def noise_gain(self, probe: int) -> float:
        return 1.0


class Cabled:
    """Each output is looped to its own input, and the angle is formed from what was received.

    Elements take turns on the channels. All turns follow each other in one buffer and one capture,
    on one clock, so a single shift by whole samples aligns them, and no phase or gain is fitted.
    """

    probes = 8
    angle_error_deg = 0.0

    def __init__(self, relay: Radio, scenario: Scenario) -> None:
        self.relay = self.listener = relay
        self._scenario, self._elements = scenario, scenario.array.elements
        self._lanes = min(relay.channels, self._elements)
        self.turns = -(-self._elements // self._lanes)
        self.leakage: ComplexArray | None = None
        """What each input hears of each output, against that output's own input."""
        self._soundings: dict[FrameFormat, tuple[Samples, Samples]] = {}

    def reaches(self, angle_deg: float) -> bool:
        try:
            channels(self._scenario, angle_deg, 1.0)
        except InputError:
            return False
        return True

    def point(self, angles_deg: Sequence[float], scenario: Scenario | None = None) -> list[float]:
        """Form these angles from now on, for the array of `scenario` if one is given."""
        scenario = scenario or self._scenario
        distance_m = scenario.receiver.distance_m
        h = channels(scenario, angles_deg, distance_m)
        self._gains = h.conj() / scenario.path_loss.gain(distance_m) ** 0.5
        return list(angles_deg)

    def carry(self, waveform: Samples, layout: FrameFormat) -> FrameCapture:
        heard = self._loop(self._in_turns(waveform), layout)
        if self.leakage is not None:
            heard = product(heard, np.linalg.inv(self.leakage))
        side_by_side = np.hstack(np.split(heard, self.turns))
        return FrameCapture(np.ascontiguousarray(side_by_side[:, : self._elements]))

    def heard(self, capture: FrameCapture, probe: int) -> Samples:
        return product(capture.samples, self._gains[[probe]]).ravel()

    def noise_gain(self, probe: int) -> float:
        """The inputs' noise is weighted as the signals are. On an ideal array this is 1."""
        return float(np.sum(np.abs(self._gains[probe]) ** 2))

    def measure_leakage(self, sounding: Samples, layout: FrameFormat, retries: Retries) -> None:
        """Send on one output at a time, and take what leaks to other inputs out from now on."""

        def leaks(lane: int) -> ComplexArray:
            alone = self._in_turns(sounding) * np.eye(self._lanes, dtype=np.float32)[lane]
            heard = retries.run(lambda: self._loop(alone, layout))
            matches = heard[:, lane].conj() @ heard
            return np.asarray(matches / matches[lane], complex)

        self.leakage = np.column_stack([leaks(lane) for lane in range(self._lanes)])

    def _loop(self, sent: Samples, layout: FrameFormat) -> Samples:
        """What the inputs heard, aligned with `sent`. Raises CorruptFrameError."""
        relay, clipped_before = self.relay, self.relay.clipped_samples
        overlap = layout.preamble_symbols * layout.samples_per_symbol
        with relay.sending(sent):
            captured = relay.capture(len(sent) + overlap, self._lanes)
        heard, lane = captured[: len(sent)], loudest(captured)
        if layout not in self._soundings:
            sounding = self._in_turns(shape(layout.sounding(1.0), layout.samples_per_symbol))
            self._soundings[layout] = sounding.T.conj(), fft.fft(sounding.T).conj()
        in_time, in_frequency = self._soundings[layout]
        spectrum = fft.fft(heard[:, lane])
        lag = int(np.abs(fft.ifft(spectrum * in_frequency)).max(axis=0).argmax())
        # The signal fills a third of the band at most, so the median is about the noise.
        self._check_period(captured, len(sent), np.median(np.abs(spectrum)) ** 2 / len(sent))
        aligned = np.roll(heard, -lag, axis=0)
        for turn in np.split(aligned[:, lane], self.turns):
            slots = turn[layout.first_slot * layout.samples_per_symbol :]
            if slots_hit(slots, layout, relay.clipped_samples - clipped_before):
                raise interference(relay)
        self._check_ports(np.abs(in_time @ aligned))
        return aligned

    def _check_period(self, captured: Samples, period: int, noise_power: float) -> None:
        """With no sample lost, the capture's end repeats its start."""
        again = captured[period:].ravel()
        first = captured[: len(captured) - period].ravel()
        power = float(np.vdot(first, first).real + np.vdot(again, again).real)
        if power - 2 * abs(np.vdot(first, again)) > _CHANGED_SHARE * power + 8 * noise_power * len(
            again
        ):
            raise lost_samples(self.relay)

    def _check_ports(self, matches: FloatArray) -> None:
        """Each output, a row of `matches`, is loudest at its own input, unless it is dead."""
        alive = matches.max(axis=1) > from_db(DEAD_DB / 2) * matches.max()
        for into, row in enumerate(matches.T):
            out = int(row.argmax())
            if out != into and alive[out] and matches[out].argmax() == into:
                raise CorruptFrameError(
                    f"the cables are swapped: {self.relay.port(into, 'RX')} hears "
                    f"{self.relay.port(out)}. Loop each output to the input of the same number.",
                    "swapped ports",
                )

    def _in_turns(self, waveform: Samples) -> Samples:
        spare = self.turns * self._lanes - waveform.shape[1]
        return np.vstack(np.hsplit(np.pad(waveform, ((0, 0), (0, spare))), self.turns))
